"""The search for the best places of a given number of sensors.

A swarm over all their coordinates finds a good arrangement, but stalls before it is tuned, as that of
Ferrolino et al. (2020) did beyond four sensors. So its answer is refined by moving one sensor at a time,
under a cost whose corners are rounded at first and sharpen by degrees.
"""

import numpy as np
from scipy.spatial.distance import cdist

from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.placement.allowed_region import Region
from minewatch.solvers.network_design.placement.objective import NEVER_S, PlacementObjective
from minewatch.solvers.swarm.adaptive_pso import fly, remember, scatter

_PARTICLES, _FLIGHTS = 40, 25
_NEAR_TRIES, _FAR_TRIES = 24, 160
_MOST_SWEEPS = 25
_STRIDES = np.geomspace(0.1, 3, _NEAR_TRIES)[:, None]
_LEAPS = np.array([0.0, 0.5, 1, 2, 4, 8])


class Search:
    """No two sensors come closer than `spacing_m`, if that can be helped."""

    def __init__(
        self, goal: PlacementObjective, region: Region, installed: Floats, spacing_m: float, seed: int | list[int]
    ) -> None:
        self._goal, self._region, self._installed, self._spacing_m = goal, region, installed, spacing_m
        self._fixed = goal.tally(goal.readings(installed))
        self._rng = np.random.default_rng(seed)

    def swarm(self, count: int) -> Floats:
        region = self._region
        low, high = np.tile(region.low, count), np.tile(region.high, count)
        flock = scatter(low, high, _PARTICLES, int(self._rng.integers(1 << 24)))
        # Half start at the sources, which may fill only a corner of the region.
        beside = self._rng.choice(self._goal.sources, (_PARTICLES // 2, count))
        flock.position[:, ::2] = region.nearest(beside).reshape(_PARTICLES // 2, -1).T
        for step in range(_FLIGHTS):
            flock.cost[:] = self._costs(region.nearest(flock.position.T.reshape(-1, count, 3).astype(float)))
            leader = remember(flock)
            fly(flock, leader, low, high, (step + 1) / _FLIGHTS)
        return region.nearest(flock.best_position[:, leader].reshape(count, 3).astype(float))

    def refine(self, layout: Floats, stages: slice = slice(None)) -> Floats:
        """The best layout that is met on the way, through these stages of the goal's softness."""
        best, reach_m = layout, np.full(len(layout), self._region.span_m / 10)
        for softness in self._goal.SOFTNESS[stages]:
            width = softness * (self._costs(layout[None])[0] % NEVER_S)
            layout = self._settle(layout.copy(), reach_m, width, max(softness, 0.05) / 200)
            best = min(layout, best, key=self.rank)
        return best

    def grown(self, layout: Floats, count: int) -> Floats:
        """With more sensors, each where it helps most."""
        while len(layout) < count:
            tries = self._far_tries()
            width = self._goal.SOFTNESS[0] * (self._costs(layout[None])[0] % NEVER_S) if len(layout) else 0.0
            layout = np.vstack([layout, tries[self._best_of(tries, layout, self._goal.readings(layout), width)[0]]])
        return layout

    def rank(self, layout: Floats) -> tuple[bool, float]:
        """Sorts the best layout first."""
        return self.is_crowded(layout), float(self._costs(layout[None])[0])

    def is_crowded(self, layout: Floats) -> bool:
        gaps_m = cdist(layout, np.vstack([layout, self._installed]))
        np.fill_diagonal(gaps_m, np.inf)
        return bool(np.any(gaps_m < self._spacing_m))

    def results(self, layout: Floats) -> Floats:
        goal = self._goal
        return np.asarray(goal.by_source(self._fixed, goal.readings(layout)[None])[0])

    def _costs(self, layouts: Floats, width: float = 0.0) -> Floats:
        goal = self._goal
        readings = goal.readings(layouts.reshape(-1, 3))
        readings = readings.reshape(*layouts.shape[:2], *readings.shape[1:])
        return goal.cost(goal.by_source(self._fixed, readings, width), width)

    def _settle(self, layout: Floats, reach_m: Floats, width: float, least_gain: float) -> Floats:
        """Sweep over the sensors until that stops paying. The first sweep and the last also try far places."""
        history, costs, far = [layout.copy()], [np.inf, np.inf], True
        for _ in range(_MOST_SWEEPS):
            cost = self._sweep(layout, reach_m, width, far=far)
            # Sensors in a chain creep, each waiting for the next. Carrying all their moves on saves many sweeps.
            history.append(layout.copy())
            leaps = self._region.nearest(layout + _LEAPS[:, None, None] * (layout - history[max(len(history) - 3, 0)]))
            leap = leaps[np.argmin(self._costs(leaps, width))]
            layout = layout if self.is_crowded(leap) else leap
            stalled = costs[-2] - cost <= least_gain * abs(cost % NEVER_S)
            if stalled and far:
                break
            costs.append(cost)
            far = stalled
        return layout

    def _sweep(self, layout: Floats, reach_m: Floats, width: float, *, far: bool) -> float:
        """Move each sensor in turn to the best of some tries, and adapt how far it looks. Returns the cost."""
        rng, readings, cost = self._rng, self._goal.readings(layout), np.inf
        for i in rng.permutation(len(layout)):
            steps = rng.normal(size=(_NEAR_TRIES, 3)) * reach_m[i] * _STRIDES
            # Some moves keep to an axis or two, which is the only way along a face or an edge of the region.
            steps[::2] *= rng.random((_NEAR_TRIES // 2, 3)) < 0.6
            tries = np.vstack([layout[i], self._region.nearest(layout[i] + steps), *([self._far_tries()] * far)])
            others = np.arange(len(layout)) != i
            best, cost, readings[i] = self._best_of(tries, layout[others], readings[others], width)
            moved_m = float(np.linalg.norm(tries[best] - layout[i]))
            layout[i], reach_m[i] = tries[best], max(0.5 * (reach_m[i] + moved_m), self._region.span_m * 1e-5)
        return cost

    def _far_tries(self) -> Floats:
        beside = self._region.nearest(self._rng.choice(self._goal.sources, _FAR_TRIES // 4))
        return np.vstack([self._region.sample(_FAR_TRIES * 3 // 4, self._rng), beside])

    def _best_of(self, tries: Floats, others: Floats, readings: Floats, width: float) -> tuple[int, float, Floats]:
        """Which try suits one more sensor best, with the cost and its readings."""
        goal, tried = self._goal, self._goal.readings(tries)
        tally = goal.tally(np.concatenate([self._fixed, readings]))
        costs = goal.cost(goal.by_source(tally, tried[:, None], width), width)
        gaps_m = cdist(tries, np.vstack([others, self._installed])).min(axis=1, initial=self._spacing_m)
        best = int(np.lexsort([costs, -gaps_m])[0])
        return best, float(costs[best]), tried[best]
