"""Water outside a limit, and demand that cannot be met."""

from collections.abc import Iterator

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Plan
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Limit, Tank


def quality_findings(pipeline: WaterPipeline) -> Findings:
    """By the last value of each parameter, however old: a probe that stops does not make water good."""
    conditions = {}
    for tank in pipeline.settings.tanks:
        breaches, words = [], []
        for user, name, limit in _limits_to_keep(pipeline.settings, tank):
            measured = pipeline.instruments.measured.get((tank.id, name))
            value = measured.last_value if measured else tank.quality.get(name)
            if value is not None and (breach := limit.breach(value, measured.bound if measured else None)):
                breaches.append({"parameter": name, "value": value, "user": user, **limit.model_dump()})
                words.append(f"{name} {breach}" + (f", the limit for {user}" if user else ""))
        if breaches:
            news = tuple((breach["parameter"], breach["user"]) for breach in breaches)
            message = f"Tank {tank.id}: {'; '.join(words)}"
            conditions[tank.id] = Condition("warning", message, {"breaches": breaches}, news)
    return Findings("water_quality", conditions, "Tank {} is within its limits again")


def _limits_to_keep(plant: Water, tank: Tank) -> Iterator[tuple[str | None, str, Limit]]:
    """The tank's own, and those of each user it is meant for.

    Every tank is piped to a user that lists none, but a coarse tank was never meant for a clean user.
    """
    yield from ((None, name, limit) for name, limit in tank.limits.items())
    for user in filter(lambda user: user.piped_to(tank), plant.outlets):
        unfit = any(limit.breach(tank.quality[name]) for name, limit in user.limits.items() if name in tank.quality)
        if user.tanks is not None or not unfit:
            yield from ((user.name, name, limit) for name, limit in user.limits.items())


def shortfall_findings(plant: Water, plan: Plan) -> Findings:
    first = min(user.priority for user in plant.users)
    priorities = {user.id: user.priority for user in plant.users}
    conditions = {
        short.user: Condition(
            "critical" if priorities[short.user] == first else "warning",
            f"{short.user} is {short.m3_h:.4g} m³/h short: {short.reason}",
            {"m3_h": short.m3_h, "reason": short.reason},
            f"{short.m3_h:.1g}",
        )
        for short in plan.shortfall
    }
    return Findings("shortfall", conditions, "{} is fully supplied again")
