"""The global search for an event's position, with the adaptive particle swarm of Sun et al. (2019)."""

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.location.event_arrays import ORIGIN, STRETCH, UNKNOWNS, Problem
from minewatch.solvers.location.misfit import misfit, scratch_for
from minewatch.solvers.swarm.adaptive_pso import fly, remember, scatter

_PARTICLES = 64
_STEPS = 10


@kernel
def swarm_search(problem: Problem, seed: int, around: Floats) -> Floats:
    """The best solution that the adaptive swarm finds, in the whole volume or `around` an earlier one."""
    low, high = problem.bounds[0, :3].copy(), problem.bounds[1, :3].copy()
    for axis in range(min(len(around), 3)):
        reach = (high[axis] - low[axis]) / 10
        low[axis], high[axis] = max(low[axis], around[axis] - reach), min(high[axis], around[axis] + reach)
    steps = 2 * _STEPS if len(problem.medium.tables) else _STEPS
    swarm = scatter(low, high, _PARTICLES, seed)
    scratch = scratch_for(problem, _PARTICLES)
    solution = np.empty(UNKNOWNS)
    for step in range(steps):
        misfit(problem, scratch, swarm.position, swarm.cost)
        leader = remember(swarm)
        if swarm.cost[leader] == swarm.best_cost[leader]:
            for axis in range(3):
                solution[axis] = swarm.position[axis, leader]
            solution[STRETCH], solution[ORIGIN] = scratch.stretch[leader], scratch.origin[leader]
        fly(swarm, leader, low, high, (step + 1) / steps)
    return solution
