"""When each pump runs.

Pumps that are alike are searched as one number of running pumps, and are then given their turns. That spares HiGHS all
the plans that differ only in which of them runs.
"""

from contextlib import suppress

import numpy as np

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water.linear_programme import Programme, TimeLimit
from minewatch.solvers.water.problem_arrays import Problem, Pumps
from minewatch.solvers.water.pump_rules import add_rules
from minewatch.solvers.water.pump_search import PumpSearch, Switching, changed_orders


def switch_pumps(problem: Problem, limit: TimeLimit) -> Switching:
    """Raises `ArithmeticError` where HiGHS finds no plan in its time."""
    pumps = problem.pumps
    traits = (
        pumps.source,
        pumps.target,
        pumps.m3_h,
        pumps.kw,
        pumps.min_run_h,
        pumps.min_rest_h,
        pumps.barred.all(axis=0),
    )
    _, first, kind = np.unique(np.column_stack(traits), axis=0, return_index=True, return_inverse=True)
    if len(first) < len(kind):
        alike = _together(pumps, first, kind)
        running, gap = PumpSearch(problem._replace(pumps=alike)).best(limit.part(0.95))
        # Only the limits on starts can keep the turns from working out.
        with suppress(ArithmeticError):
            return Switching(_turns(problem, kind, running, limit), gap)
    return PumpSearch(problem).best(limit)


def _together(pumps: Pumps, first: Ints, kind: Ints) -> Pumps:
    """One entry for each kind of pump. `first` is a pump of each kind."""
    counted = pumps._replace(was_on=np.nan_to_num(pumps.was_on))._asdict()
    sums = {
        name: np.stack([counted[name][..., kind == each].sum(axis=-1) for each in range(len(first))], axis=-1)
        for name in ("units", "was_on", "held_on", "barred", "starts_left", "ordered")
    }
    return Pumps(**{name: values[..., first] for name, values in counted.items()} | sums)


def _turns(problem: Problem, kind: Ints, running: Floats, limit: TimeLimit) -> Floats:
    """Which pumps of each kind run: those that were ordered to, and then those with the most starts left."""
    pumps, programme = problem.pumps, Programme()
    on = programme.variables(1 - pumps.barred)
    programme.add(programme.rows(running)[:, kind], on)
    starts, cut_short = add_rules(programme, problem, on)
    scarcity = 1 / (1 + np.minimum(pumps.starts_left[0], 100)) + 1e-3 * np.arange(len(kind)) / len(kind)
    terms = (cut_short, 1e3), (starts, 1 + 0.1 * scarcity), changed_orders(programme, problem, on, 10.0)
    return np.round(programme.search(programme.weights(*terms), on, limit, 0.01).values[on])
