"""What a plan minimises, once it serves all the demand that it can."""

from typing import NamedTuple

import numpy as np

from minewatch.settings.water import Objective
from minewatch.solvers.jit import Floats, dual_kernel
from minewatch.solvers.water.problem_arrays import Problem, Schedule, new_peak_kw, path_cost, summed, total_inflow

# Both papers weigh their first term 0.6 and their second 0.4.
FIRST_WEIGHT, SECOND_WEIGHT = 0.6, 0.4
LEAST_MERIT = 0.01
_TOKEN_PRICE = 1e-3


class Goal(NamedTuple):
    """A linear part, by step and per m³; a weight on the treatment time; and a term of Liu's for some tanks.

    `reuse_m3` is the most that each tank could supply, and 0 for a tank that has no such term.
    `pumps` is for an hour's running, and `per_kw` for a rise of the month's peak demand.
    """

    flow: Floats
    treat: Floats
    discharge: Floats
    time: float
    reuse_m3: Floats
    pumps: Floats
    per_kw: float


def goal(problem: Problem, objective: Objective) -> Goal:
    """`zhang` is equation 6 of Zhang et al. (2022), and `liu` equation 1 of Liu et al. (2021):

    zhang = 0.6 cost / (Z S) + 0.4 Σ t_i / H
    liu = Σ 1 / (0.6 C_i / S_i + 0.4 (H - max t_i) / H)

    H is the horizon, S the inflow in it, and Z the cost of the dearest tank's water. Tank i treats for
    t_i hours at its full rate, and supplies C_i of the S_i that it could.
    """
    tanks, hours = len(problem.rate), problem.hours
    per_kw = problem.power.share * problem.power.per_kw
    # Where electricity has no price, pumps still use as little of it as they can.
    pumps = problem.pumps.cost if problem.pumps.cost.any() else problem.pumps.cost + _TOKEN_PRICE * problem.pumps.kw
    cost = Goal(problem.pipe_cost, problem.treat_cost, problem.discharge_cost, 0.0, np.zeros(tanks), pumps, per_kw)
    if objective == "cost":
        return cost
    if objective == "zhang":
        dearest = np.abs(hours @ path_cost(problem)).max() / hours.sum()
        weight = FIRST_WEIGHT / ((dearest or 1.0) * (hours @ total_inflow(problem) or 1.0))
        treat = weight * cost.treat + SECOND_WEIGHT * hours_per_m3(problem) / hours.sum()
        return cost._replace(
            flow=weight * cost.flow, treat=treat, discharge=weight * cost.discharge, per_kw=float(weight * per_kw)
        )
    free = cost._replace(flow=0 * cost.flow, treat=0 * cost.treat, discharge=0 * cost.discharge, per_kw=0.0)
    if objective == "time":
        return free._replace(time=1.0)
    wanted_m3 = hours @ np.minimum(problem.demand[:, problem.pipe_user], problem.pipe_max)
    at_hand_m3 = problem.rate * hours.sum() + hours @ problem.own_inflow + problem.level - problem.floor
    return free._replace(reuse_m3=np.minimum(summed(wanted_m3, problem.pipe_tank, tanks), at_hand_m3))


def hours_per_m3(problem: Problem) -> Floats:
    return np.divide(1, problem.rate, out=np.zeros(len(problem.rate)), where=problem.rate > 0)


def treatment_h(problem: Problem, schedule: Schedule) -> float:
    """Liu's equation 24: the longest of the stages' volumes over their rates."""
    return float((problem.hours @ schedule.treat * hours_per_m3(problem)).max())


@dual_kernel
def merit(share_reused: float, share_of_time: float) -> float:
    return FIRST_WEIGHT * share_reused + SECOND_WEIGHT * (1 - share_of_time)


@dual_kernel
def reciprocal(value: float) -> float:
    """1 / value, continued along its tangent near zero, where an idle tank in a busy plant would be infinite."""
    return 1 / value if value >= LEAST_MERIT else (2 - value / LEAST_MERIT) / LEAST_MERIT


def merits(problem: Problem, aim: Goal, schedule: Schedule) -> list[float]:
    """The denominators of Liu's terms."""
    reused_m3 = summed(problem.hours @ schedule.flow, problem.pipe_tank, len(problem.rate))
    busy = treatment_h(problem, schedule) / problem.hours.sum()
    return [merit(reused_m3[i] / aim.reuse_m3[i], busy) for i in np.flatnonzero(aim.reuse_m3)]


def value(problem: Problem, aim: Goal, schedule: Schedule) -> float:
    per_h = (aim.flow * schedule.flow).sum(axis=1) + (aim.treat * schedule.treat).sum(axis=1)
    linear = problem.hours @ (
        per_h + aim.discharge * schedule.discharge.sum(axis=1) + (aim.pumps * schedule.on).sum(axis=1)
    )
    linear += aim.per_kw * new_peak_kw(problem, schedule)
    return float(
        linear + aim.time * treatment_h(problem, schedule) + sum(map(reciprocal, merits(problem, aim, schedule)))
    )
