"""Pose the problem, solve it, check the answer, and make a plan of it."""

from datetime import tzinfo
from itertools import cycle
from typing import NamedTuple

import numpy as np

from minewatch.records.plans import Plan, Totals
from minewatch.settings.water import Water
from minewatch.solvers.water import objectives, plan_records
from minewatch.solvers.water.exact_solver import ExactSolver
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.plan_audit import breaches
from minewatch.solvers.water.plant_state import PlantState
from minewatch.solvers.water.problem_arrays import (
    Problem,
    Schedule,
    condensed,
    highest_at_the_end,
    negligible_m3_h,
    pose,
)
from minewatch.solvers.water.rule_based_dispatch import nearest_tank
from minewatch.solvers.water.shortfall_reasons import Reasons
from minewatch.solvers.water.swarm_solver import SwarmSolver
from minewatch.solvers.water.tank_level_forecast import foreseen

# Of the demand. A squared penalty always leaves a trace of it unmet.
_WORTH_A_NOTE = 1e-4


class _Answer(NamedTuple):
    schedule: Schedule
    solver: str
    value: float
    gap: float | None
    notes: tuple[str, ...]
    totals: Totals
    nearest: Totals


class Planner:
    """There is always a plan: where a solver fails, or its answer fails the check, nearest-tank dispatch stands in."""

    def __init__(self, plant: Water, zone: tzinfo | None = None) -> None:
        self._plant, self._zone = plant, zone
        self._swarm = None if plant.solver == "exact" else SwarmSolver(plant.solver, plant.swarm)
        self._last: tuple[list[bytes], _Answer] | None = None

    def plan(self, state: PlantState, now_ns: int) -> Plan:
        plant = self._plant
        horizon = Horizon(plant, self._zone, now_ns)
        price = horizon.price(plant.tariff)
        problem = condensed(pose(plant, state, horizon, price))
        key = [np.asarray(part).tobytes() for part in problem]
        if self._last is None or self._last[0] != key:
            self._last = key, self._solve(problem)
        answer = self._last[1]
        reasons = Reasons(plant, state, problem, answer.schedule)
        # A condensed problem's one step stands for them all.
        answered = cycle(plan_records.steps(plant, problem, answer.schedule, reasons))
        times = zip(answered, horizon.edges_ns.tolist(), horizon.hours.tolist(), price.tolist(), strict=False)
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
            (*state.notes, *answer.notes),
        )

    def _solve(self, problem: Problem) -> _Answer:
        goal, solver = objectives.goal(problem, self._plant.objective), str(self._plant.solver)
        notes: list[str] = []
        bound: float | None
        try:
            exact = ExactSolver(problem)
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
            notes = [f"the {solver} solver failed, so this is nearest-tank dispatch: {error}"]
            schedule, solver, bound = nearest_tank(problem, problem.target), "nearest", None
        value = objectives.value(problem, goal, schedule)
        gap = None if bound is None else round(max(value - bound, 0) / (abs(bound) or abs(value) or 1.0), 6)
        # Where the plan may choose its last levels, this aims for the same, so that neither saves by running down.
        nearest = nearest_tank(problem, np.clip(schedule.level[-1], problem.target, highest_at_the_end(problem)))
        totals = plan_records.totals(problem, schedule), plan_records.totals(problem, nearest)
        return _Answer(schedule, solver, float(f"{value:.10g}"), gap, tuple(notes), *totals)
