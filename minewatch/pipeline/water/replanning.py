"""Readings in, plans out."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from minewatch.pipeline.water.history import PlantHistory
from minewatch.pipeline.water.ledger import Ledger
from minewatch.pipeline.water.present_state import PresentState
from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.pipeline.water.pump_states import PumpStates
from minewatch.records import Plan, Reading
from minewatch.records.plans import Step, step_at
from minewatch.records.times import HOUR, SECOND, to_ns
from minewatch.records.water_history import INTERVAL_NS, Carryover, Interval, PumpState
from minewatch.settings.water import Water
from minewatch.settings.water_probes import INFLOW, LEVEL
from minewatch.solvers.water.planner import Planner
from minewatch.solvers.water.plant_state import PlantState

# A flow that moves by the first share of itself, or a level by the second of its tank, calls for a new plan.
_FLOW_MOVED, _LEVEL_MOVED = 0.2, 0.1
_SOONEST_NS = 5 * SECOND
# The ledger is brought up to date at most this often for a reading, and at least this often without one.
_FOR_A_READING_NS, _UNASKED_NS = SECOND // 2, 10 * SECOND
# Of a plan, this much is stored for the next run. Later orders bind nobody.
_CARRIED_NS = 6 * HOUR

# Starts a plan on another thread, so that no event waits for it.
RunInBackground: TypeAlias = Callable[[Callable[[], Plan]], Future[Plan]]


class _Begun(NamedTuple):
    plan: Future[Plan]
    open_ways: list[object]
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
    """Synchronous, with no clock of its own: `take` readings, `advance`, and then store what `take_records` gives."""

    def __init__(
        self, settings: Water, zone: tzinfo | None = None, run_in_background: RunInBackground | None = None
    ) -> None:
        self._run_in_background = run_in_background or _run_here
        self._begun: _Begun | None = None
        self.settings = settings
        self.instruments = ProbeStates(settings)
        self.pumps = PumpStates(settings, self.instruments)
        self.history = PlantHistory(settings, zone)
        self.plan: Plan | None = None
        self._ledger = Ledger(settings, zone, self.instruments, self.pumps)
        self._present = PresentState(settings, self.instruments)
        self._planner = Planner(settings, zone)
        self._planned_for = PlantState.stated(settings)
        self._orders: tuple[Step, ...] = ()
        self._open_ways: list[object] = []
        # By tank: when its level was last measured, and by how much earlier plans have moved it since.
        self._drift: dict[str, tuple[int, float]] = {}
        self._stores = [tank.id for tank in settings.tanks if tank.max_m3]
        self._intervals: dict[int, Interval] = {}
        self._carried: tuple[tuple[Step, ...], dict[str, PumpState]] = (), {}

    def restore(self, intervals: Iterable[Interval], carryover: Carryover | None, now_ns: int) -> None:
        """From the store: the last month's half hours in order, and what the last plan left."""
        self.history.add(self._ledger.restored(intervals, now_ns), now_ns)
        if carryover:
            self.pumps.restore(carryover.pumps, now_ns)
            self._planned_for = replace(self._planned_for, owed_m3=carryover.owed_m3)
            # Orders are by the tanks' places, which the site file may have changed.
            ids = [tank.id for tank in self.settings.tanks]
            self._orders = tuple(step for step in carryover.steps if [entry.tank for entry in step.tanks] == ids)

    def take(self, reading: Reading, now_ns: int) -> Reading | None:
        """The reading as it is believed, or None if it is already stale."""
        self.catch_up(now_ns, _FOR_A_READING_NS)
        believed = self.instruments.take(reading, now_ns)
        if believed and believed.source in self._stores and believed.values.get(LEVEL) is not None:
            self._ledger.note_level(believed.source, self.instruments.measured[believed.source, LEVEL].last_value or 0)
        # An order that falls due at this very moment may yet be changed by the plan that is due with it.
        self.pumps.update(None, now_ns)
        return believed

    def catch_up(self, now_ns: int, after_ns: int = _UNASKED_NS) -> None:
        """Bring the ledger up to now, if it is further behind than `after_ns`."""
        until_ns = self._ledger.until_ns
        if until_ns is None or abs(now_ns - until_ns) >= after_ns or now_ns // INTERVAL_NS != until_ns // INTERVAL_NS:
            self._ledger.accrue(now_ns, self._orders)

    def review(self, now_ns: int) -> None:
        """After the readings of one moment, and before anything is judged by them."""
        self.catch_up(now_ns)
        self.instruments.review(now_ns)
        if not 0 <= now_ns - self.history.open_ns < INTERVAL_NS:
            self._close_books(now_ns)

    def advance(self, now_ns: int) -> Plan | None:
        """A plan when the period is over, and at once when the last one no longer fits the plant."""
        self._begun = self._begun or self._begin(now_ns)
        if self._begun is None or not self._begun.plan.done():
            return None
        begun, self._begun = self._begun, None
        self.plan = begun.plan.result()
        self.catch_up(now_ns, 0)
        self._drift |= begun.drift
        self._open_ways, self._planned_for, self._orders = begun.open_ways, begun.state, self.plan.steps
        self.pumps.update(step_at(self._orders, now_ns), now_ns)
        return self.plan

    def take_records(self) -> list[Interval | Carryover]:
        """What has changed since the last call."""
        records: list[Interval | Carryover] = [*self._intervals.values()]
        self._intervals = {}
        if self._carried[0] is not self._orders or self._carried[1] != self.pumps.states:
            self._carried = self._orders, dict(self.pumps.states)
            steps = tuple(step for step in self._orders if step.time_ns - self._orders[0].time_ns < _CARRIED_NS)
            records.append(Carryover(steps, dict(self._planned_for.owed_m3), self._carried[1]))
        return records

    def state(self, now_ns: int) -> PlantState:
        """All that a plan is made from."""
        self.catch_up(now_ns, 0)
        self._close_books(now_ns)
        state = self._present.at(now_ns, self._moved_m3)
        inferred = ((tank.id, self.inferred_inflow_m3_h(tank.id, now_ns)) for tank in self.settings.catchments)
        return replace(
            state,
            own_inflow_m3_h={tank: m3_h for tank, m3_h in inferred if m3_h is not None} | dict(state.own_inflow_m3_h),
            owed_m3=self._owed_m3(now_ns),
            orders=self._orders,
            notes=(*state.notes, *self.pumps.notes(now_ns)),
            pumps=dict(self.pumps.states),
            out_of_service=self.pumps.out_of_service,
            past=self.history.flows(),
            discharged=self.history.discharged(),
            peak_kw=self.history.peak_kw(),
        )

    def inferred_inflow_m3_h(self, tank: str, now_ns: int) -> float | None:
        """Of a tank with no meter that works: the lower of its last two half hours, since a level probe is noisy."""
        last = self.history.over((tank, INFLOW))[-2:, 0]
        is_known = tank and len(last) == 2 and np.isfinite(last).all()
        return max(float(last.min()), 0.0) if is_known and not self.instruments.fresh((tank, INFLOW), now_ns) else None

    def _close_books(self, now_ns: int) -> None:
        changed = self._ledger.take_changed()
        self.history.add(changed, now_ns)
        self._intervals |= {interval.start_ns: interval for interval in changed}

    def _begin(self, now_ns: int) -> _Begun | None:
        settings, present, out = self.settings, self._present.at(now_ns, self._moved_m3), self.pumps.out_of_service
        open_ways: list[object] = [
            present.may_serve(tank, outlet) for outlet in settings.outlets for tank in settings.tanks
        ]
        # What is known of a tank that stays barred decides whether it is turned over.
        open_ways += [out, present.recovering, {tank: set(known) for tank, known in present.quality.items()}]
        if self.plan and open_ways == self._open_ways and not self._is_due(self.plan, present, now_ns):
            return None
        state = self.state(now_ns)
        drift = {
            tank: (measured.last_ns, self._moved_m3(tank, measured.last_ns, now_ns))
            for tank in self._stores
            if (measured := self.instruments.measured.get((tank, LEVEL)))
        }
        return _Begun(self._run_in_background(partial(self._planner.plan, state, now_ns)), open_ways, state, drift)

    def _is_due(self, plan: Plan, state: PlantState, now_ns: int) -> bool:
        age_ns, before = abs(now_ns - plan.time_ns), self._planned_for
        if age_ns >= to_ns(self.settings.period_s):
            return True
        # The retained plan's present step is what a control system follows.
        if any(step.time_ns <= now_ns and _orders(step) != _orders(plan.steps[0]) for step in plan.steps[1:]):
            return True
        if age_ns < _SOONEST_NS:
            return False
        for pump, ordered in plan.steps[0].pumps:
            if (now := self.pumps.states.get(pump)) and now.on != ordered and now != before.pumps.get(pump):
                return True
        flows = [(before.inflow_m3_h, state.inflow_m3_h)]
        flows += [(before.demand_m3_h.get(user.id), state.demand_m3_h.get(user.id)) for user in self.settings.users]
        flows += [(before.own_inflow_m3_h.get(tank), m3_h) for tank, m3_h in state.own_inflow_m3_h.items()]
        least_m3_h = 0.01 * plan.steps[0].inflow_m3_h
        return any(_has_moved(old, new, max(_FLOW_MOVED * (old or 0), least_m3_h)) for old, new in flows) or any(
            _has_moved(before.level_m3.get(tank.id), state.level_m3.get(tank.id), _LEVEL_MOVED * tank.max_m3)
            for tank in self.settings.tanks
        )

    def _followed(self, since_ns: int, now_ns: int) -> list[tuple[Step, float]]:
        """The last plan's steps between these times, each with the hours of it that have passed."""
        spans = (
            (step, min(step.hours, (now_ns - step.time_ns) / HOUR) - max((since_ns - step.time_ns) / HOUR, 0))
            for step in self._orders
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


def _has_moved(old: float | None, new: float | None, by: float) -> bool:
    return old is not new if old is None or new is None else abs(new - old) > by


def _orders(step: Step) -> object:
    return step.flows, step.discharge_m3_h, [tank.treated_m3_h for tank in step.tanks], step.pumps
