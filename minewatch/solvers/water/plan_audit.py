"""The check that every plan passes before it is published, whichever solver made it."""

import numpy as np

from minewatch.solvers.water.problem_arrays import Problem, Schedule, noticeable_m3_h, summed, supplied


def breaches(problem: Problem, schedule: Schedule) -> list[str]:
    """The kinds of limit that are broken. Quality needs no test, since a problem lists no pipe that would break it."""
    flow, treat, discharge, overflow, level = schedule
    hours, nodes = problem.hours[:, None], len(problem.outlet)
    stored = np.diff(level, axis=0, prepend=problem.level[None]) / hours
    gained = np.column_stack([treat - stored, problem.inflow - overflow])
    lost = summed(flow, problem.pipe_tank, nodes) + summed(treat, problem.feeder, nodes) + discharge
    excess = {
        "a flow's direction": -np.column_stack([flow, treat, discharge, overflow]),
        "a pipe's capacity": flow - problem.pipe_max,
        "a treatment rate": treat - problem.rate,
        "a demand": supplied(problem, schedule) - problem.demand * (1 + problem.variation),
        "the discharge's quality": discharge[:, ~problem.outlet],
        "the discharge's limit": discharge.sum(axis=1) - problem.discharge_max,
        "a tank's maximum": (level - problem.top) / hours,
        "a tank's minimum or reserve": (problem.floor - level) / hours,
        "the balance": np.abs(gained - lost),
    }
    # Written so that NaN fails.
    return [name for name, amount in excess.items() if not (amount <= noticeable_m3_h(problem)).all()]
