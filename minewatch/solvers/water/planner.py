"""Pose the problem, solve it, check the answer, and make a plan of it."""

from collections.abc import Iterator
from datetime import tzinfo
from itertools import cycle
from typing import NamedTuple

import numpy as np

from minewatch.records.plans import Plan, Totals
from minewatch.records.times import local_time
from minewatch.settings.water import Water
from minewatch.solvers.jit import Floats
from minewatch.solvers.water import objectives, plan_records
from minewatch.solvers.water.discharge_means import standing_means
from minewatch.solvers.water.exact_solver import ExactSolver
from minewatch.solvers.water.expected_flows import FlowForecaster
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.level_set_points import by_set_points
from minewatch.solvers.water.linear_programme import TimeLimit
from minewatch.solvers.water.local_clock import MINUTE
from minewatch.solvers.water.mixing import turnovers
from minewatch.solvers.water.plan_audit import breaches
from minewatch.solvers.water.plant_state import PlantState
from minewatch.solvers.water.posing import holds_end_ns, pose, why_barred
from minewatch.solvers.water.problem_arrays import (
    Problem,
    Schedule,
    condensed,
    highest_at_the_end,
    negligible_m3_h,
)
from minewatch.solvers.water.pump_solver import switch_pumps
from minewatch.solvers.water.rule_based_dispatch import nearest_tank
from minewatch.solvers.water.shortfall_reasons import Reasons
from minewatch.solvers.water.swarm_solver import SwarmSolver
from minewatch.solvers.water.tank_level_forecast import foreseen

# Of the demand. A squared penalty always leaves a trace of it unmet.
_WORTH_A_NOTE = 1e-4
_OUT_OF_TIME = "the search ran out of time, so another plan may spill less or cost less: raise `water.time_limit_s`"


class _Answer(NamedTuple):
    schedule: Schedule
    solver: str
    value: float
    gap: float | None
    notes: tuple[str, ...]
    totals: Totals
    nearest: Totals


class Planner:
    """There is always a plan: where a solver fails, or its answer fails the check, dispatch by rule stands in."""

    def __init__(self, plant: Water, zone: tzinfo | None = None) -> None:
        self._plant, self._zone = plant, zone
        self._swarm = None if plant.solver == "exact" else SwarmSolver(plant.solver, plant.swarm)
        self._forecaster = FlowForecaster(plant)
        self._last: tuple[list[bytes], _Answer] | None = None

    def plan(self, state: PlantState, now_ns: int) -> Plan:
        plant = self._plant
        horizon = Horizon(plant, self._zone, now_ns, holds_end_ns(plant, state))
        problem = condensed(pose(plant, state, horizon, self._forecaster.over(horizon, state)))
        key = _fingerprint(problem)
        if self._last is None or self._last[0] != key:
            self._last = key, self._solve(problem)
        answer = self._last[1]
        reasons = Reasons(plant, state, problem, answer.schedule)
        # A condensed problem's one step stands for them all.
        answered = cycle(plan_records.steps(plant, problem, answer.schedule, reasons))
        times = zip(answered, horizon.edges_ns.tolist(), horizon.hours.tolist(), horizon.price.tolist(), strict=False)
        steps = tuple(
            step._replace(time_ns=time_ns, hours=hours, price_per_kwh=per_kwh if plant.tariff else None)
            for step, time_ns, hours, per_kwh in times
        )
        return Plan(
            steps,
            answer.totals,
            answer.nearest,
            foreseen(reasons, plan_records.noticeable_shortfall(problem, answer.schedule)),
            reasons.barred(),
            plant.objective,
            answer.value,
            answer.solver,
            answer.gap,
            (*state.notes, *answer.notes, *self._notes(state, horizon, problem, answer.schedule)),
            tuple(turnovers(plant, state, problem, answer.schedule, horizon)),
            tuple(standing_means(plant, state, problem, answer.schedule, horizon)),
            plan_records.margins(plant, problem),
        )

    def _notes(self, state: PlantState, horizon: Horizon, problem: Problem, schedule: Schedule) -> Iterator[str]:
        plant = self._plant
        for number, pump in enumerate(plant.pumps):
            if reason := why_barred(plant, state, pump):
                yield f'pump "{pump.id}" {reason}'
            elif (problem.pumps.held_on[:, number] > schedule.on[:, number]).any():
                yield (
                    f'pump "{pump.id}" has to stop before its minimum run time is over, or a '
                    "limit of its dam or of the discharge would be broken"
                )
        if plant.tariff and plant.tariff.series and (lacking := horizon.periods <= len(plant.tariff.periods)).any():
            since = local_time(int(horizon.clock.utc[lacking][0]) * MINUTE, self._zone, dated=True, seconds=False)
            yield f"the price series has no price for {since}, so the tariff's own prices are used where it has none"

    def _solve(self, problem: Problem) -> _Answer:
        goal, solver = objectives.goal(problem, self._plant.objective), str(self._plant.solver)
        notes: list[str] = []
        bound: float | None
        switching = None
        try:
            if self._plant.pumps:
                switching = switch_pumps(problem, TimeLimit(self._plant.time_limit_s))
            exact = ExactSolver(problem, switching.on if switching else None)
            schedule, bound = exact.best(goal)
            if self._swarm:
                found = self._swarm.search(problem, goal)
                schedule = exact.nearest_to(found)
                moved = np.abs(np.hstack([schedule.flow - found.flow, schedule.treat - found.treat]))
                if moved.max() > _WORTH_A_NOTE * problem.demand.sum(axis=1).max() + negligible_m3_h(problem):
                    notes.append(
                        f"flows of the swarm's plan were moved by up to {moved.max():.3g} m³/h to make it feasible"
                    )
            if broken := breaches(problem, schedule):
                raise ArithmeticError(f"its plan breaks {', '.join(broken)}")
        except ArithmeticError as error:
            stand_in = "dispatch by level set-points" if self._plant.pumps else "nearest-tank dispatch"
            notes = [f"the {solver} solver failed, so this is {stand_in}: {error}"]
            schedule, solver, bound, switching = _by_rule(problem, problem.target), "nearest", None, None
        value = objectives.value(problem, goal, schedule)
        gap = None if bound is None else round(max(value - bound, 0) / (abs(bound) or abs(value) or 1.0), 6)
        if switching:
            gap = switching.gap and round(switching.gap, 6)
            notes += [_OUT_OF_TIME] * (gap is None)
        # Where the plan may choose its last levels, this aims for the same, so that neither saves by running down.
        nearest = _by_rule(problem, np.clip(schedule.level[-1], problem.target, highest_at_the_end(problem)))
        totals = plan_records.totals(problem, schedule), plan_records.totals(problem, nearest)
        return _Answer(schedule, solver, float(f"{value:.10g}"), gap, tuple(notes), *totals)


def _by_rule(problem: Problem, levels: Floats) -> Schedule:
    return by_set_points(problem, levels) if len(problem.pumps.kw) else nearest_tank(problem, levels)


def _fingerprint(parts: tuple[object, ...]) -> list[bytes]:
    return [
        own
        for part in parts
        for own in (_fingerprint(part) if isinstance(part, tuple) else [np.asarray(part).tobytes()])
    ]
