"""Readings in, plans out."""

from typing import NamedTuple

from minewatch.records import Plan, Reading
from minewatch.settings.water import DEMAND, INFLOW, Water
from minewatch.solvers.water.exact import least_cost_plan
from minewatch.solvers.water.state import PlantState
from minewatch.times import to_ns


class Measured(NamedTuple):
    """`last_value` is the latest that was a number."""

    time_ns: int
    value: float | None
    last_value: float | None


class WaterPipeline:
    """Synchronous, with no clock of its own: `take` readings, then `advance`.

    The site file's figures stand until a reading replaces them. A quality that then goes stale or
    missing is unknown. A flow that does falls back on the site file, since a plan needs a number.
    """

    def __init__(self, settings: Water) -> None:
        self.settings = settings
        self._stale_ns = to_ns(settings.stale_after_s)
        self._wanted = {(user.id, DEMAND) for user in settings.users} | {("", INFLOW)}
        limited = {name for user in settings.users for name in user.limits}
        self._wanted |= {(tank.id, name) for tank in settings.tanks for name in {*limited, *tank.limits}}
        self.measured: dict[tuple[str, str], Measured] = {}
        self.plan: Plan | None = None
        self._pipes: list[bool] = []

    def take(self, reading: Reading, now_ns: int) -> bool:
        """Whether the reading was fresh. An old one, as a broker may have retained, changes nothing."""
        if fresh := now_ns - reading.time_ns <= self._stale_ns:
            self.restore(reading, now_ns)
        return fresh

    def restore(self, reading: Reading, now_ns: int) -> None:
        # A probe whose clock runs ahead must not stay fresh for ever.
        time_ns = min(reading.time_ns, now_ns)
        for name, value in reading.values.items():
            key = ("" if name == INFLOW else reading.source, name)
            held = self.measured.get(key)
            if key in self._wanted and (held is None or not time_ns < held.time_ns <= now_ns):
                self.measured[key] = Measured(time_ns, value, held.last_value if held and value is None else value)

    def advance(self, now_ns: int) -> Plan | None:
        """A plan when the period is over, or at once when it changes which tank may serve which user."""
        settings, state = self.settings, self.state(now_ns)
        pipes = [state.may_serve(tank, user) for tank in settings.tanks for user in settings.users]
        if self.plan and pipes == self._pipes and abs(now_ns - self.plan.time_ns) < to_ns(settings.period_s):
            return None
        self._pipes, self.plan = pipes, least_cost_plan(settings, state, now_ns)
        return self.plan

    def is_stale(self, measured: Measured, now_ns: int) -> bool:
        return now_ns - measured.time_ns > self._stale_ns

    def state(self, now_ns: int) -> PlantState:
        settings, notes = self.settings, []
        inflow = settings.inflow_m3_h
        demand = {user.id: user.demand_m3_h for user in settings.users}
        quality = {tank.id: dict(tank.quality) for tank in settings.tanks}
        for (source, name), measured in sorted(self.measured.items()):
            if measured.value is None or self.is_stale(measured, now_ns):
                fault = "has no value" if measured.value is None else "is stale"
                outcome = "the site file's figure is used" if name in (INFLOW, DEMAND) else "it is unknown"
                notes.append(f"{source} {name} {fault}, so {outcome}".strip())
                quality.get(source, {}).pop(name, None)
            elif name == INFLOW:
                inflow = measured.value
            elif name == DEMAND and source in demand:
                demand[source] = measured.value
            else:
                quality[source][name] = measured.value
        return PlantState(inflow, demand, quality, tuple(notes))
