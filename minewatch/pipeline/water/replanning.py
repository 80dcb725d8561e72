"""Readings in, plans out."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import NamedTuple, TypeAlias

from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.records import Plan, Reading
from minewatch.records.plans import Step
from minewatch.records.times import HOUR, SECOND, to_ns
from minewatch.settings.water import Water
from minewatch.settings.water_probes import DEMAND, INFLOW, LEVEL
from minewatch.solvers.water.planner import Planner
from minewatch.solvers.water.plant_state import PlantState

# A flow that moves by the first share of itself, or a level by the second of its tank, calls for a new plan.
_FLOW_MOVED, _LEVEL_MOVED = 0.2, 0.1
_SOONEST_NS = 5 * SECOND

# Starts a plan on another thread, so that no event waits for it.
RunInBackground: TypeAlias = Callable[[Callable[[], Plan]], Future[Plan]]


class _Begun(NamedTuple):
    plan: Future[Plan]
    pipes: list[bool]
    state: PlantState
    drift: dict[str, tuple[int, float]]


def _run_here(solve: Callable[[], Plan]) -> Future[Plan]:
    done = Future[Plan]()
    done.set_result(solve())
    return done


def compile_swarms(settings: Water) -> None:
    """The exact solver has no kernels."""
    if settings.solver != "exact":
        brief = settings.model_copy(update={"swarm": settings.swarm.model_copy(update={"iterations": 2})})
        Planner(brief).plan(PlantState.stated(brief), 0)


class WaterPipeline:
    """Synchronous, with no clock of its own: `take` readings, then `advance`.

    The site file's figures stand until a reading replaces them. A quality or level that then goes stale,
    missing or faulty is unknown. A flow that does falls back on the site file, since a plan needs a number.
    """

    def __init__(
        self, settings: Water, zone: tzinfo | None = None, run_in_background: RunInBackground | None = None
    ) -> None:
        self._run_in_background = run_in_background or _run_here
        self._begun: _Begun | None = None
        self.settings = settings
        self.instruments = ProbeStates(settings)
        self.plan: Plan | None = None
        self._planner = Planner(settings, zone)
        self._planned_for = self._stated = PlantState.stated(settings)
        self._pipes: list[bool] = []
        # By tank: when its level was last measured, and by how much earlier plans have moved it since.
        self._drift: dict[str, tuple[int, float]] = {}
        self._stores = [tank.id for tank in settings.tanks if tank.max_m3]
        unstated = {(tank, LEVEL) for tank in self._stores if tank not in self._stated.level_m3}
        for outlet in settings.outlets:
            for tank in filter(outlet.piped_to, settings.tanks):
                unstated |= {(tank.id, name) for name in outlet.limits.keys() - tank.quality.keys()}
        self._unstated = sorted(unstated)

    def take(self, reading: Reading, now_ns: int) -> Reading | None:
        """The reading as it is believed, or None if it is already stale."""
        return self.instruments.take(reading, now_ns)

    def advance(self, now_ns: int) -> Plan | None:
        """A plan when the period is over, and at once when the last one no longer fits the plant."""
        self._begun = self._begun or self._begin(now_ns)
        if self._begun is None or not self._begun.plan.done():
            return None
        begun, self._begun = self._begun, None
        self.plan = begun.plan.result()
        self._drift |= begun.drift
        self._pipes, self._planned_for = begun.pipes, begun.state
        return self.plan

    def _begin(self, now_ns: int) -> _Begun | None:
        settings, state = self.settings, self.state(now_ns)
        pipes = [state.may_serve(tank, outlet) for tank in settings.tanks for outlet in settings.outlets]
        if self.plan and pipes == self._pipes and not self._is_due(self.plan, state, now_ns):
            return None
        state = replace(state, owed_m3=self._owed_m3(now_ns), orders=self.plan.steps if self.plan else ())
        drift = {
            tank: (measured.time_ns, self._moved_m3(tank, measured.time_ns, now_ns))
            for tank in self._stores
            if (measured := self.instruments.measured.get((tank, LEVEL)))
        }
        return _Begun(self._run_in_background(partial(self._planner.plan, state, now_ns)), pipes, state, drift)

    def state(self, now_ns: int) -> PlantState:
        instruments, notes = self.instruments, []
        quality = {tank: dict(known) for tank, known in self._stated.quality.items()}
        levels, flows, suspect, bounds = dict(self._stated.level_m3), {}, {}, {}
        inflows: dict[str, float | None] = {}
        for key, measured in sorted(instruments.measured.items()):
            source, name = key
            if key not in instruments.needed:
                continue
            trouble, fault = instruments.trouble(key, now_ns), instruments.fault(key)
            label = name if name == INFLOW and len(instruments.meters) == 1 else f"{source} {name}"
            if name == INFLOW:
                inflows[source] = None if trouble else measured.value
            if trouble or measured.value is None:
                notes.append(f"{label} {trouble}, so {_outcome(name)}")
                quality.get(source, {}).pop(name, None)
                if name == LEVEL:
                    levels.pop(source, None)
                continue
            if fault:
                notes.append(f"{label} awaits a second reading: {fault.reason}")
                suspect[key] = fault.value
            if measured.bound:
                bounds[key] = measured.bound
            if name == DEMAND:
                flows[source] = max(measured.value, 0.0)
            elif name != INFLOW and source in quality:
                quality[source][name] = measured.value
            if name == LEVEL and source in self._stores:
                levels[source] = measured.value + self._moved_m3(source, measured.time_ns, now_ns)
        unread = (key for key in self._unstated if key not in instruments.measured)
        notes += [f"{tank} {name} has no reading yet, so {_outcome(name)}" for tank, name in unread]
        inflow_m3_h = self._inflow_m3_h(inflows)
        if len(inflows) > 1 and None not in inflows.values():
            notes.append(f"the inflow is the sum of the meters {', '.join(inflows)}")
        return PlantState(quality, levels, inflow_m3_h, flows, suspect, notes=tuple(notes), bounds=bounds)

    def _inflow_m3_h(self, meters: Mapping[str, float | None]) -> float | None:
        """Where a meter is out, the site file's figure stands, unless the others alone show more."""
        total_m3_h = sum(max(value, 0.0) for value in meters.values() if value is not None)
        return (
            total_m3_h if meters and (None not in meters.values() or total_m3_h > self.settings.inflow_m3_h) else None
        )

    def _is_due(self, plan: Plan, state: PlantState, now_ns: int) -> bool:
        age_ns, before = abs(now_ns - plan.time_ns), self._planned_for
        if age_ns >= to_ns(self.settings.period_s):
            return True
        # The retained plan's present step is what a control system follows.
        if any(step.time_ns <= now_ns and _orders(step) != _orders(plan.steps[0]) for step in plan.steps[1:]):
            return True
        if age_ns < _SOONEST_NS:
            return False
        flows = [(before.inflow_m3_h, state.inflow_m3_h)]
        flows += [(before.demand_m3_h.get(user.id), state.demand_m3_h.get(user.id)) for user in self.settings.users]
        least_m3_h = 0.01 * plan.steps[0].inflow_m3_h
        return any(_has_moved(old, new, max(_FLOW_MOVED * (old or 0), least_m3_h)) for old, new in flows) or any(
            _has_moved(before.level_m3.get(tank.id), state.level_m3.get(tank.id), _LEVEL_MOVED * tank.max_m3)
            for tank in self.settings.tanks
        )

    def _followed(self, since_ns: int, now_ns: int) -> list[tuple[Step, float]]:
        """The last plan's steps between these times, each with the hours of it that have passed."""
        spans = (
            (step, min(step.hours, (now_ns - step.time_ns) / HOUR) - max((since_ns - step.time_ns) / HOUR, 0))
            for step in (self.plan.steps if self.plan else ())
            if step.time_ns < now_ns
        )
        return [(step, hours) for step, hours in spans if hours > 0]

    def _moved_m3(self, tank: str, measured_ns: int, now_ns: int) -> float:
        """What the plans have put in since the level was measured. Without it, each would spend the same stock."""
        since_ns, moved_m3 = self._drift.get(tank, (0, 0.0))
        moved_m3 *= since_ns == measured_ns
        for step, hours in self._followed(measured_ns, now_ns):
            for entry in step.tanks:
                if entry.tank == tank and entry.level_m3 is not None and entry.end_m3 is not None:
                    moved_m3 += (entry.end_m3 - entry.level_m3) * hours / step.hours
        return moved_m3

    def _owed_m3(self, now_ns: int) -> dict[str, float]:
        """What a plan puts off is owed by the next, or a rolling horizon would put it off for ever."""
        owed_m3 = dict(self._planned_for.owed_m3)
        for step, hours in self._followed(0, now_ns):
            for user, m3_h in step.put_off:
                owed_m3[user] = owed_m3.get(user, 0.0) + m3_h * hours
        return owed_m3


def _outcome(parameter: str) -> str:
    if parameter in (INFLOW, DEMAND):
        return "the site file's figure is used"
    return "it is unknown" + ", and the tank is neither filled nor drawn down" * (parameter == LEVEL)


def _has_moved(old: float | None, new: float | None, by: float) -> bool:
    return old is not new if old is None or new is None else abs(new - old) > by


def _orders(step: Step) -> object:
    return step.flows, step.discharge_m3_h, [tank.treated_m3_h for tank in step.tanks]
