"""The six searches of the two water papers, behind one interface.

The caller owns the loop, as with the locator's swarm, whose arrays and random numbers these share:

    search, count = begin(...), particles
    while count:
        search.trial_cost[:count] = objective(search.trial[:, :count])
        count = advance(search)
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints, Singles, dual_kernel, lean_kernel
from minewatch.solvers.swarm.adaptive_pso import Swarm, remember, scatter
from minewatch.solvers.swarm.genetic_algorithm import breed, rank, select
from minewatch.solvers.swarm.inertia_weight_pso import (
    MOST_INERTIA,
    adaptive_inertia,
    linear_inertia,
    move,
    padded_rows,
    quadratic_inertia,
)

LDIW, EDIW, ADIW, GA, GAPSO, TSA_GAPSO = range(6)
METHODS = {"ldiw-pso": LDIW, "ediw-pso": EDIW, "adiw-pso": ADIW, "ga": GA, "gapso": GAPSO, "tsa-gapso": TSA_GAPSO}
_SPENT, _ASKED, _STAGE = range(3)
_WHOLE, _CHILDREN, _RESCUED = range(3)


class Search(NamedTuple):
    """`best` and `best_cost` are the answer so far. `chosen` says whose each trial is."""

    method: int
    evaluations: int
    bounds: Floats
    swarm: Swarm
    trial: Singles
    trial_cost: Singles
    best: Singles
    best_cost: Singles
    state: Ints
    chosen: Ints
    rows: Singles
    inertia: Singles
    excellence: Singles
    spare: Singles


def begin(method: int, low: Floats, high: Floats, particles: int, iterations: int, seed: int) -> Search:
    """Every method gets `particles` × `iterations` evaluations, however many it spends on a generation."""
    swarm = scatter(low, high, particles, seed)
    # A plain swarm is evaluated where it stands.
    trial, trial_cost = (swarm.position, swarm.cost) if method < GA else (swarm.position.copy(), swarm.cost.copy())
    return Search(
        method,
        particles * iterations,
        np.array([low, high]),
        swarm,
        trial,
        trial_cost,
        np.zeros(len(low), np.float32),
        np.zeros(1, np.float32),
        np.array([0, particles, _WHOLE]),
        np.arange(particles),
        padded_rows(particles, len(low)),
        *np.zeros((3, particles), np.float32),
    )


@lean_kernel
def advance(search: Search) -> int:
    """Take the trials' costs and make the next trials. Returns how many, which is 0 once the evaluations are spent."""
    swarm, state = search.swarm, search.state
    state[_SPENT] += state[_ASKED]
    degraded = _take_trials(search) if search.method >= GA else 0
    leader = remember(swarm)
    search.best_cost[0] = swarm.best_cost[leader]
    for d in range(len(search.best)):
        search.best[d] = swarm.best_position[d, leader]
    progress, count = state[_SPENT] / search.evaluations, len(swarm.cost)
    if search.method < GA:
        inertia = linear_inertia(progress) if search.method == LDIW else quadratic_inertia(progress)
        if search.method == ADIW:
            first = state[_SPENT] == count
            inertia = MOST_INERTIA if first else adaptive_inertia(swarm.position, leader, search.spare, search.rows)
        for p in range(count):
            search.inertia[p] = inertia
        move(
            swarm.position,
            swarm.velocity,
            swarm.best_position,
            search.best,
            search.inertia,
            swarm.random,
            search.bounds,
        )
    elif degraded and search.method != GA:
        _rescue(search, degraded, progress)
        state[_STAGE], count = _RESCUED, degraded
    else:
        rank(swarm.cost, search.excellence)
        select(swarm.cost, swarm.random, search.spare, search.chosen)
        breed(swarm, search.chosen, search.excellence, search.method == TSA_GAPSO, search.bounds, search.trial)
        state[_STAGE] = _CHILDREN
    state[_ASKED] = min(count, search.evaluations - state[_SPENT])
    return int(state[_ASKED])


@dual_kernel
def _take_trials(search: Search) -> int:
    """Put the trials into the population. Lists in `chosen`, and counts, the children that are no better for it."""
    swarm, chosen, asked = search.swarm, search.chosen, search.state[_ASKED]
    position, trial, degraded = swarm.position, search.trial, 0
    if search.state[_STAGE] == _RESCUED:
        for k in range(asked):
            if search.trial_cost[k] < swarm.cost[chosen[k]]:
                swarm.cost[chosen[k]] = search.trial_cost[k]
                for d in range(position.shape[0]):
                    position[d, chosen[k]] = trial[d, k]
        return 0
    for d in range(position.shape[0]):
        for p in range(asked):
            position[d, p] = trial[d, p]
    for p in range(asked):
        if search.state[_STAGE] == _CHILDREN and search.trial_cost[p] >= swarm.cost[p]:
            chosen[degraded] = p
            degraded += 1
        swarm.cost[p] = search.trial_cost[p]
    return degraded


@dual_kernel
def _rescue(search: Search, degraded: int, progress: float) -> None:
    """Zhang's steps 4 and 5: a child that did not improve takes a swarm's step, and keeps it if that is better."""
    swarm, trial = search.swarm, search.trial
    rank(swarm.cost, search.excellence)
    for p in range(len(swarm.cost)):
        # Equation 26 in place of the fall with time, for the two-stage adaptive method.
        search.inertia[p] = linear_inertia(search.excellence[p] if search.method == TSA_GAPSO else progress)
    # Moving them all vectorises, and is quicker than moving the chosen ones.
    move(trial, swarm.velocity, swarm.best_position, search.best, search.inertia, swarm.random, search.bounds)
    for k in range(degraded):
        for d in range(trial.shape[0]):
            trial[d, k] = trial[d, search.chosen[k]]
