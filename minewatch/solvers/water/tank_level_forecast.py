"""The overflows and the empty tanks that a plan foresees, and the time left before each."""

from collections.abc import Iterator

import numpy as np

from minewatch.records.plans import Foreseen
from minewatch.records.text import quoted, rounded
from minewatch.solvers.jit import Bools, Floats
from minewatch.solvers.water.problem_arrays import Problem, lowest_at_the_end
from minewatch.solvers.water.shortfall_reasons import Reasons, floor_in_words

# Of the tank's volume, so that a level probe's noise about a limit raises no alarm.
_LEVEL_SLACK = 0.01


def foreseen(reasons: Reasons, short: Floats) -> tuple[Foreseen, ...]:
    """Soonest first. `short` is by step and user."""
    found = {
        (entry.kind, entry.tank): entry
        for entry in (*_emptying(reasons, short), *_overflowing(reasons), *_spilling(reasons))
    }
    for entry in _already(reasons):
        later = found.get((entry.kind, entry.tank), entry)
        found[entry.kind, entry.tank] = entry._replace(m3=later.m3)
    return tuple(sorted(found.values(), key=lambda entry: entry.hours_left))


def _already(reasons: Reasons) -> Iterator[Foreseen]:
    for tank in reasons.plant.tanks:
        if (level_m3 := reasons.state.level_m3.get(tank.id)) is None:
            continue
        holds = f"it holds {level_m3:z.0f} m³"
        if level_m3 > tank.max_m3 * (1 + _LEVEL_SLACK):
            yield Foreseen("overflow", tank.id, 0.0, 0.0, f"{holds}, above its maximum of {rounded(tank.max_m3, 6)} m³")
        if level_m3 < tank.floor_m3 - _LEVEL_SLACK * tank.max_m3:
            yield Foreseen("empty", tank.id, 0.0, 0.0, f"{holds}, below {floor_in_words(tank)}")


def _emptying(reasons: Reasons, short: Floats) -> Iterator[Foreseen]:
    """A tank that is run down to save money is no alarm. One whose users go short is, and one that stays down."""
    problem, plant = reasons.problem, reasons.plant
    if not reasons.empty[1:].any():
        return
    waiting, keeps_stock = _waiting(reasons, short), lowest_at_the_end(problem) > problem.reserve
    for i, tank in enumerate(plant.tanks):
        empty, lack_m3 = reasons.empty[1:, i], problem.hours * (short * waiting[i]).sum(axis=1)
        stays_down = np.logical_and.accumulate(empty[::-1])[::-1] & keeps_stock[i]
        if len(steps := np.flatnonzero(empty & (np.cumsum(lack_m3) > 0) | stays_down)):
            step = steps[0]
            drawn_m3 = reasons.levels[step, i] - reasons.levels[step + 1, i]
            users = quoted(plant.users[j].id for j in np.flatnonzero(waiting[i].any(axis=0)))
            outcome = f"with too little for {users}" if users else "and cannot be refilled"
            hours_left = _hours_left(problem, step, drawn_m3, lack_m3[step])
            reason = f"it falls to {floor_in_words(tank)}, {outcome}"
            yield Foreseen("empty", tank.id, hours_left, round(float(lack_m3.sum()), 3), reason)


def _waiting(reasons: Reasons, short: Floats) -> Bools:
    """By tank, step and user: whether the user would take more from that tank, or through it."""
    problem = reasons.problem
    wanting = (short[:, problem.pipe_user] > 0) & ~reasons.pipe_full
    waiting = np.zeros((len(problem.rate), *short.shape), dtype=bool)
    for node in range(len(problem.rate)):
        pipes = problem.pipe_tank == node
        for step in np.flatnonzero(wanting[:, pipes].any(axis=1)).tolist():
            for i in reasons.upstream(step, node):
                waiting[i, step, problem.pipe_user[pipes & wanting[step]]] = True
    return waiting


def _overflowing(reasons: Reasons) -> Iterator[Foreseen]:
    """Treatment can be turned down, so it is the inflow that spills: from the first full tank that takes it, if any."""
    problem, overflow = reasons.problem, reasons.schedule.overflow
    if len(steps := np.flatnonzero(overflow > reasons.tiny)):
        step, spilt_m3 = steps[0], problem.hours * overflow
        heads = np.flatnonzero(reasons.full[step + 1] & (problem.feeder == len(problem.rate)))
        tank = reasons.plant.tanks[heads[0]].id if len(heads) else None
        stored_m3 = (reasons.levels[step + 1] - reasons.levels[step])[heads].sum()
        hours_left = _hours_left(problem, step, stored_m3, spilt_m3[step])
        yield Foreseen("overflow", tank, hours_left, round(float(spilt_m3.sum()), 3), reasons.for_overflow(step))


def _spilling(reasons: Reasons) -> Iterator[Foreseen]:
    problem = reasons.problem
    for i, tank in enumerate(reasons.plant.tanks):
        if len(steps := np.flatnonzero(reasons.schedule.spill[:, i] > reasons.tiny)):
            step, spilt_m3 = steps[0], problem.hours * reasons.schedule.spill[:, i]
            hours_left = _hours_left(
                problem, step, reasons.levels[step + 1, i] - reasons.levels[step, i], spilt_m3[step]
            )
            yield Foreseen("overflow", tank.id, hours_left, round(float(spilt_m3.sum()), 3), reasons.for_spill(step, i))


def _hours_left(problem: Problem, step: int, before_m3: float, after_m3: float) -> float:
    """Within its step, the tank takes or gives the first part of the volume, and the rest spills or lacks."""
    share = before_m3 / (before_m3 + after_m3) if before_m3 > 0 else 0.0
    return round(float(problem.hours[:step].sum() + share * problem.hours[step]), 3)
