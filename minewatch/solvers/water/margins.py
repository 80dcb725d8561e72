"""The room that a plan leaves in each tank for the errors of its forecasts."""

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.water.expected_flows import Flows
from minewatch.solvers.water.forecast import error_within_m3
from minewatch.solvers.water.problem_arrays import Problem

# Of the usable volume, for the margins at the top and at the bottom. The rest is left to plan with.
_WIDEST_ABOVE, _WIDEST_BELOW = 0.75, 0.15


def with_margins(problem: Problem, flows: Flows) -> Problem:
    """The next plan can put right what one step brings, so a margin is that step's error, unless pumps fall behind."""
    tanks, step_h = len(problem.rate), float(problem.hours.max())
    variance = flows.own_error_m3**2
    if len(heads := np.flatnonzero((problem.feeder == tanks) & (problem.rate > 0) & (problem.top > 0))):
        # Inflow that may leave untreated is no danger to a tank.
        variance[heads[np.argmax(problem.top[heads])]] += flows.error_m3**2 * (not problem.outlet[tanks])
    users, nearest = np.unique(problem.pipe_user, return_index=True)
    np.add.at(variance, problem.pipe_tank[nearest], flows.demand_error_m3[users] ** 2)
    low, high = problem.low.copy(), problem.high.copy()
    for tank in np.flatnonzero(variance.any(axis=1) & (problem.top > problem.reserve)).tolist():
        error_m3, usable_m3 = np.sqrt(variance[tank]), problem.top[tank] - problem.reserve[tank]
        in_a_step = error_within_m3(error_m3, step_h)
        above = _until_pumps_catch_up(problem, tank, error_m3) if tank in problem.pumps.source else in_a_step
        high[:, tank] = np.minimum(high[:, tank], problem.top[tank] - np.minimum(above, _WIDEST_ABOVE * usable_m3))
        low[:, tank] = np.minimum(low[:, tank] + min(in_a_step, _WIDEST_BELOW * usable_m3), high[:, tank])
    return problem._replace(low=low, high=high)


def _until_pumps_catch_up(problem: Problem, tank: int, error_m3: Floats) -> Floats:
    """By step: the most that the dam could still rise by, if its inflow runs high and all its pumps then run."""
    pumps, hours = problem.pumps, problem.hours
    own = (pumps.source == tank) & ~pumps.barred.all(axis=0)
    # It takes a step to see the error, and the pumps may then still be resting.
    answer_h = hours.max() + pumps.min_rest_h[own].max(initial=0)
    ends_h, gain_m3 = np.cumsum(hours), np.cumsum(hours * (problem.own_inflow[:, tank] - pumps.m3_h[own].sum()))
    later_h = ends_h - ends_h[:, None]
    rise_m3 = gain_m3 - gain_m3[:, None] + error_within_m3(error_m3, answer_h + later_h)
    return np.asarray(np.where(later_h >= 0, rise_m3, 0).max(axis=1))
