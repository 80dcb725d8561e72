"""Ways to find the least of a cost within a box. None knows what the cost is.

A cost takes points as (axis, point). The grids, the octree and the cooling schedule follow
Wuestefeld et al. (2018).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.swarm.adaptive_pso import fly, remember, scatter

Cost: TypeAlias = Callable[[Floats], Floats]
Minimiser: TypeAlias = Callable[[Cost, Floats, Floats, int], Floats]

_NEIGHBOURS = np.indices((3, 3, 3)).reshape(3, -1) - 1.0
_FINEST = 1e-4  # of the box's longest side


def swarm(cost: Cost, low: Floats, high: Floats, seed: int) -> Floats:
    """The best of three adaptive swarms."""
    leaders = []
    for run in range(3):
        flock = scatter(low, high, 128, seed + run)
        for step in range(25):
            flock.cost[:] = cost(flock.position.astype(float))
            leader = remember(flock)
            fly(flock, leader, low, high, (step + 1) / 25)
        leaders.append(flock.best_position[:, leader])
    return _best(cost, np.array(leaders, dtype=float).T)


def full_grid(cost: Cost, low: Floats, high: Floats, _: int) -> Floats:
    """Every one of about 125,000 nodes."""
    return _best(cost, _grid(low, high, 125_000)[0])


def nested_grid(cost: Cost, low: Floats, high: Floats, _: int) -> Floats:
    """A coarse grid, then ever finer ones around its best node."""
    points, step = _grid(low, high, 4000)
    best = _best(cost, points)
    around = np.indices((9, 9, 9)).reshape(3, -1) - 4.0
    while step > _FINEST * np.max(high - low):
        step /= 2
        best = _best(cost, _inside(best[:, None] + step * around, low, high))
    return best


def directed_grid(cost: Cost, low: Floats, high: Floats, _: int) -> Floats:
    """From the centre, downhill from node to node. It stays in the first valley that it finds."""
    return walk_downhill(cost, (low + high) / 2, float(np.max(high - low)) / 8, low, high)


def octree(cost: Cost, low: Floats, high: Floats, _: int) -> Floats:
    """From each of the three best nodes of a coarse grid, cubes that recentre and shrink to 80% each time."""
    points, step = _grid(low, high, 1000)
    centres = points[:, np.argsort(cost(points))[:3]]
    while step > _FINEST * np.max(high - low):
        step *= 0.8
        cubes = centres[:, :, None] + step * _NEIGHBOURS[:, None]
        cubes = _inside(cubes.reshape(3, -1), low, high).reshape(cubes.shape)
        centres = cubes[:, np.arange(3), np.argmin(cost(cubes.reshape(3, -1)).reshape(3, -1), axis=1)]
    return _best(cost, centres)


def differential_evolution(cost: Cost, low: Floats, high: Floats, seed: int) -> Floats:
    from scipy.optimize import differential_evolution as evolve

    bounds = list(zip(low, high, strict=True))
    options = {"popsize": 25, "maxiter": 60, "tol": 1e-4, "polish": False, "updating": "deferred"}
    return np.asarray(evolve(cost, bounds, vectorized=True, seed=seed % 2**32, **options).x)


def simulated_annealing(cost: Cost, low: Floats, high: Floats, seed: int) -> Floats:
    """64 Metropolis chains. At each step of the schedule the temperature falls to 80%, and the leap to 90%."""
    rng = np.random.default_rng(seed)
    chains = rng.uniform(low, high, (64, 3)).T
    energy = cost(chains)
    temperature, leap = float(np.std(energy)) + 1e-12, (high - low)[:, None] / 3
    for _ in range(50):
        for _ in range(3):
            tried = _inside(chains + leap * rng.normal(size=chains.shape), low, high)
            tried_energy = cost(tried)
            taken = tried_energy - energy < temperature * rng.exponential(size=len(energy))
            chains[:, taken], energy[taken] = tried[:, taken], tried_energy[taken]
        temperature, leap = 0.8 * temperature, 0.9 * leap
    return _best(cost, chains)


def walk_downhill(cost: Cost, start: Floats, step: float, low: Floats, high: Floats) -> Floats:
    """Move to the best of the 26 neighbours, and halve the step where none is better."""
    here = start
    for _ in range(300):
        points = _inside(here[:, None] + step * _NEIGHBOURS, low, high)
        costs = cost(points)
        if costs.min() < costs[13]:
            here = points[:, np.argmin(costs)]
        elif (step := step / 2) < _FINEST * np.max(high - low) / 10:
            break
    return here


def _grid(low: Floats, high: Floats, nodes: int) -> tuple[Floats, float]:
    """The centres of about that many cubic cells, and their side."""
    step = float(np.prod(high - low) / nodes) ** (1 / 3)
    # A volume that is thinner than a cell gets one layer of cells, and they grow to match.
    while np.prod(counts := np.ceil((high - low) / step)) > 1.5 * nodes:
        step *= 1.1
    cells = np.indices(counts.astype(int).tolist()).reshape(3, -1) + 0.5
    return low[:, None] + cells * ((high - low) / counts)[:, None], step


def _inside(points: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray(np.clip(points, low[:, None], high[:, None]))


def _best(cost: Cost, points: Floats) -> Floats:
    return np.asarray(points[:, np.argmin(cost(points))])


MINIMISERS: dict[str, Minimiser] = {
    "pso": swarm,
    "full-grid": full_grid,
    "nested-grid": nested_grid,
    "directed-grid": directed_grid,
    "octree": octree,
    "differential-evolution": differential_evolution,
    "simulated-annealing": simulated_annealing,
}
