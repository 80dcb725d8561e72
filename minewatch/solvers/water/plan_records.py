"""From a solver's arrays to the records that are published."""

from typing import Any

import numpy as np

from minewatch.records.plans import Flow, Shortfall, Step, TankStep, Totals
from minewatch.settings.water import Water
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.objectives import treatment_h
from minewatch.solvers.water.problem_arrays import (
    Problem,
    Schedule,
    cost_per_h,
    negligible_m3_h,
    noticeable_m3_h,
    shortfall,
    supplied,
)
from minewatch.solvers.water.shortfall_reasons import Reasons


def _tidy(values: Floats | float) -> Any:
    """Python numbers, to the millilitre, with no negative zero."""
    return (np.round(values, 6) + 0.0).tolist()


def totals(problem: Problem, schedule: Schedule) -> Totals:
    hours, inflow_m3 = problem.hours, problem.hours @ problem.inflow
    reused_m3 = hours @ schedule.flow.sum(axis=1)
    return Totals(
        hours=_tidy(hours.sum()),
        cost=_tidy(hours @ cost_per_h(problem, schedule)),
        reused_m3=_tidy(reused_m3),
        reuse_rate=_tidy(min(reused_m3 / inflow_m3, 1.0)) if inflow_m3 else None,
        shortfall_m3=_tidy(hours @ noticeable_shortfall(problem, schedule).sum(axis=1)),
        discharge_m3=_tidy(hours @ schedule.discharge.sum(axis=1)),
        overflow_m3=_tidy(hours @ schedule.overflow),
        treatment_h=_tidy(treatment_h(problem, schedule)),
    )


def noticeable_shortfall(problem: Problem, schedule: Schedule) -> Floats:
    short = shortfall(problem, schedule)
    return np.where(short > noticeable_m3_h(problem), short, 0)


def steps(plant: Water, problem: Problem, schedule: Schedule, reasons: Reasons) -> list[Step]:
    """With no time or price yet, since the answer to one problem may serve many plans."""
    tiny, noticeable = negligible_m3_h(problem), noticeable_m3_h(problem)
    ids = [tank.id for tank in plant.tanks]
    pipes = [
        (pipe, ids[problem.pipe_tank[pipe]], plant.users[problem.pipe_user[pipe]].id)
        for pipe in np.lexsort((problem.pipe_tank, problem.pipe_user)).tolist()
    ]
    levels = [
        [m3 if top else None for m3, top in zip(row, problem.top, strict=True)]
        for row in _tidy(np.vstack([problem.level, schedule.level]))
    ]
    flow, treat, discharge, overflow = (_tidy(values) for values in schedule[:4])
    short, discharged = _tidy(noticeable_shortfall(problem, schedule)), _tidy(schedule.discharge.sum(axis=1))
    varying = [(j, plant.users[j].id) for j in np.flatnonzero(problem.variation).tolist()]
    put_off = _tidy(problem.demand - supplied(problem, schedule) - short)
    inflow, cost = _tidy(problem.inflow), _tidy(cost_per_h(problem, schedule))
    return [
        Step(
            time_ns=0,
            hours=0.0,
            flows=tuple(Flow(tank, user, flow[t][pipe]) for pipe, tank, user in pipes if flow[t][pipe] > tiny),
            shortfall=tuple(
                Shortfall(plant.users[j].id, m3_h, reasons.for_shortfall(t, j))
                for j, m3_h in enumerate(short[t])
                if m3_h
            ),
            put_off=tuple((user, put_off[t][j]) for j, user in varying if abs(put_off[t][j]) > noticeable),
            tanks=tuple(map(TankStep, ids, treat[t], discharge[t], levels[t], levels[t + 1])),
            inflow_m3_h=inflow[t],
            discharge_m3_h=discharged[t],
            overflow_m3_h=overflow[t],
            price_per_kwh=None,
            cost_per_h=cost[t],
        )
        for t in range(len(problem.hours))
    ]
