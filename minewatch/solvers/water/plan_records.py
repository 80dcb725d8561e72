"""From a solver's arrays to the records that are published."""

from typing import Any

import numpy as np

from minewatch.records.plans import Flow, Margin, PumpStep, Shortfall, Step, TankStep, Totals
from minewatch.settings.water import Water
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.objectives import treatment_h
from minewatch.solvers.water.problem_arrays import (
    Problem,
    Schedule,
    cost_per_h,
    discharged,
    negligible_m3_h,
    new_peak_kw,
    noticeable_m3_h,
    power_kw,
    shortfall,
    supplied,
    total_inflow,
)
from minewatch.solvers.water.shortfall_reasons import Reasons


def _tidy(values: Floats | float) -> Any:
    """Python numbers, to the millilitre, with no negative zero."""
    return (np.round(values, 6) + 0.0).tolist()


def totals(problem: Problem, schedule: Schedule) -> Totals:
    hours, inflow_m3 = problem.hours, problem.hours @ total_inflow(problem)
    reused_m3 = hours @ schedule.flow.sum(axis=1)
    return Totals(
        hours=_tidy(hours.sum()),
        cost=_tidy(hours @ cost_per_h(problem, schedule)),
        reused_m3=_tidy(reused_m3),
        reuse_rate=_tidy(min(reused_m3 / inflow_m3, 1.0)) if inflow_m3 else None,
        shortfall_m3=_tidy(hours @ noticeable_shortfall(problem, schedule).sum(axis=1)),
        discharge_m3=_tidy(hours @ discharged(problem, schedule).sum(axis=1)),
        overflow_m3=_tidy(hours @ _overflow(schedule)),
        treatment_h=_tidy(treatment_h(problem, schedule)),
        energy_kwh=_tidy(hours @ power_kw(problem, schedule)),
        peak_charge=_tidy(problem.power.per_kw * new_peak_kw(problem, schedule)),
    )


def _overflow(schedule: Schedule) -> Floats:
    return np.asarray(schedule.overflow + schedule.spill.sum(axis=1))


def margins(plant: Water, problem: Problem) -> tuple[Margin, ...]:
    kept = np.flatnonzero((problem.high[0] < problem.ceiling) | (problem.low[0] > problem.reserve)).tolist()
    above, below = (
        np.round(m3, 1).tolist() for m3 in (problem.top - problem.high[0], problem.low[0] - problem.reserve)
    )
    return tuple(Margin(plant.tanks[i].id, above[i], below[i]) for i in kept)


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
    let_go, short = discharged(problem, schedule), _tidy(noticeable_shortfall(problem, schedule))
    flow, treat, discharge, own_inflow, spill = map(
        _tidy, (schedule.flow, schedule.treat, let_go, problem.own_inflow, schedule.spill)
    )
    all_discharge, overflow, power = map(_tidy, (let_go.sum(axis=1), _overflow(schedule), power_kw(problem, schedule)))
    varying = [(j, plant.users[j].id) for j in np.flatnonzero(problem.variation).tolist()]
    put_off = _tidy(problem.demand - supplied(problem, schedule) - short)
    inflow, cost = _tidy(total_inflow(problem)), _tidy(cost_per_h(problem, schedule))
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
            tanks=tuple(map(TankStep, ids, treat[t], discharge[t], levels[t], levels[t + 1], own_inflow[t], spill[t])),
            inflow_m3_h=inflow[t],
            discharge_m3_h=all_discharge[t],
            overflow_m3_h=overflow[t],
            price_per_kwh=None,
            cost_per_h=cost[t],
            pumps=tuple(PumpStep(pump.id, bool(on)) for pump, on in zip(plant.pumps, schedule.on[t], strict=True)),
            power_kw=power[t],
        )
        for t in range(len(problem.hours))
    ]
