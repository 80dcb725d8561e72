"""Water outside a limit, a discharge close to the limit on its mean, and demand that cannot be met."""

from collections.abc import Iterable, Iterator, Mapping

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.probe_state import OWN
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Alert, Plan
from minewatch.records.text import listed, rounded
from minewatch.settings.water import Water
from minewatch.settings.water_plant import OUTFALL, Limit, Tank
from minewatch.solvers.water.mixing import meant_for
from minewatch.solvers.water.plant_state import is_close

MEAN = "discharge_mean"
# Of a limit on a mean: where the warning comes, and where it clears.
_CLOSE, _CLEAR = 0.9, 0.85


def quality_findings(pipeline: WaterPipeline) -> Findings:
    """By the last value of each parameter, however old: a probe that stops does not make water good."""
    conditions = {}
    for tank in pipeline.settings.tanks:
        breaches, users_of = [], dict[str, list[str | None]]()
        for user, name, limit in _limits_to_keep(pipeline.settings, tank):
            measured = pipeline.instruments.measured.get((tank.id, name))
            value = measured.last_value if measured else tank.quality.get(name)
            breach = value is not None and limit.breach(value, measured.bound if measured else None)
            if not breach and (tank.id, user or OWN, name) in pipeline.instruments.recovering:
                breach = f"{value:zg} is only just back within the limit"
            if breach:
                breaches.append({"parameter": name, "value": value, "user": user, "min": limit.min, "max": limit.max})
                users_of.setdefault(f"{name} {breach}", []).append(user)
        if breaches:
            news = tuple((breach["parameter"], breach["user"]) for breach in breaches)
            words = "; ".join(_with_users(breach, users) for breach, users in users_of.items())
            message = f'Tank "{tank.id}": {words}. Check the treatment, and take a sample'
            conditions[tank.id] = Condition("warning", message, {"breaches": breaches}, news)
    return Findings("water_quality", conditions, 'Tank "{}" is within its limits again')


def _with_users(breach: str, users: Iterable[str | None]) -> str:
    """None stands for the tank's own limit."""
    names = ("the tank" if user is None else "the discharge" if user == OUTFALL else f'"{user}"' for user in users)
    return f"{breach}{'' if breach.endswith('limit') else ', the limit'} for {listed(names)}"


def well_within_limits(pipeline: WaterPipeline) -> set[str]:
    """The tanks with no value close to a limit. A breach after that is a new one, and not the last one hovering."""
    measured = pipeline.instruments.measured
    return {
        tank.id
        for tank in pipeline.settings.tanks
        if not any(
            (last := measured.get((tank.id, name))) and last.last_value is not None and is_close(limit, last.last_value)
            for _, name, limit in _limits_to_keep(pipeline.settings, tank)
        )
    }


def _limits_to_keep(plant: Water, tank: Tank) -> Iterator[tuple[str | None, str, Limit]]:
    """The tank's own, and those of each user it is meant for."""
    yield from ((None, name, limit) for name, limit in tank.limits.items())
    for user in meant_for(plant, tank):
        yield from ((user.name, name, limit) for name, limit in user.limits.items())


def mean_findings(plan: Plan, raised: Mapping[tuple[str, str], Alert]) -> Findings:
    """Water that is itself below the limit cannot bring a mean to it."""
    conditions: dict[str, Condition] = {}
    for entry in sorted(plan.discharge_means, key=lambda entry: (entry.mean or 0) / entry.max):
        name, days, most, mean, planned, worst_now = entry
        reached = max(mean or 0, planned or 0) / most if mean or planned else 1.0
        span = f"{name} of the discharge over {days} days" if days > 1 else f"{name} of the discharge over a day"
        if mean is not None and mean > most:
            message = (
                f"The mean {span} is {rounded(mean, 4)}, above its limit of {most:g}. "
                "Check what the permit requires after a breach"
            )
            conditions[name] = Condition("critical", message, entry._asdict())
        elif worst_now is not None and worst_now > most and reached >= (_CLEAR if (MEAN, name) in raised else _CLOSE):
            message = (
                f"The mean {span} would pass its limit of {most:g} if water at {rounded(worst_now, 4)} went on being "
                "discharged. The plan holds back as much of it as it must, so discharge no more than planned"
            )
            conditions[name] = Condition("warning", message, entry._asdict())
    return Findings(MEAN, conditions, "The mean {} of the discharge is no longer close to its limit")


def shortfall_findings(plant: Water, plan: Plan) -> Findings:
    first = min(user.priority for user in plant.users) if plant.users else 0
    priorities = {user.id: user.priority for user in plant.users}
    outlooks = "".join(f'. Tank "{entry.tank}" is off specification: {entry.outlook}' for entry in plan.turnover)
    conditions = {
        short.user: Condition(
            "critical" if priorities[short.user] == first else "warning",
            f'User "{short.user}" is {rounded(short.m3_h, 4)} m³/h short of water: {short.reason}{outlooks}. '
            "Arrange another supply if the user cannot wait",
            {"m3_h": short.m3_h, "reason": short.reason},
            f"{short.m3_h:.1g}",
        )
        for short in plan.shortfall
    }
    return Findings("shortfall", conditions, 'User "{}" is fully supplied again')
