"""The check that every plan passes before it is published, whichever solver made it."""

import numpy as np

from minewatch.solvers.water.problem_arrays import (
    Problem,
    Schedule,
    discharged,
    mean_windows,
    noticeable_m3_h,
    pumped,
    summed,
    supplied,
)
from minewatch.solvers.water.pump_rules import keeps_the_rules


def breaches(problem: Problem, schedule: Schedule) -> list[str]:
    """The kinds of limit that are broken. Quality needs no test, since a problem lists no pipe that would break it."""
    flow, treat, discharge, overflow, level, spill, on = schedule
    hours, nodes = problem.hours[:, None], len(problem.outlet)
    stored = np.diff(level, axis=0, prepend=problem.level[None]) / hours
    (drawn, delivered), let_go = pumped(problem, on), discharged(problem, schedule)
    gained = np.column_stack(
        [treat + problem.own_inflow + delivered[:, :-1] - spill - stored, problem.inflow - overflow]
    )
    lost = summed(flow, problem.pipe_tank, nodes) + summed(treat, problem.feeder, nodes) + discharge + drawn
    excess_m3 = np.einsum("lts,sn,ln->lt", mean_windows(problem), hours * let_go, problem.means.excess)
    excess = {
        "a flow's direction": -np.column_stack([flow, treat, discharge, overflow, spill]),
        "a pipe's capacity": flow - problem.pipe_max,
        "a treatment rate": treat - problem.rate,
        "a demand": supplied(problem, schedule) - problem.demand * (1 + problem.variation),
        "the discharge's quality": discharge[:, ~problem.outlet],
        "the discharge's limit": let_go.sum(axis=1) - problem.discharge_max,
        "a limit on the discharge's mean": (excess_m3 - problem.means.credit_m3) / problem.hours.sum(),
        "a tank's maximum": (level - problem.top) / hours,
        "a tank's minimum or reserve": (problem.floor - level) / hours,
        "the balance": np.abs(gained - lost),
    }
    # Written so that NaN fails.
    broken = [name for name, amount in excess.items() if not (amount <= noticeable_m3_h(problem)).all()]
    return broken + ["a pump's rules"] * (not keeps_the_rules(problem, on))
