"""The best layout for each number of sensors, up to the one that is wanted."""

from typing import NamedTuple

import numpy as np

from minewatch.errors import InputError
from minewatch.solvers.jit import Floats
from minewatch.solvers.network_design.placement.allowed_region import Region
from minewatch.solvers.network_design.placement.layout_search import Search
from minewatch.solvers.network_design.placement.objective import PlacementObjective
from minewatch.solvers.traveltime.tables import Each

_MOST_COUNTS = 12
_STARTS = 4
# So many shakes, times the number of sensors, for the count that is wanted.
_SHAKES, _MOST_SHAKES = 48, 10


class Layout(NamedTuple):
    """The new sensors, and the goal's result for each source."""

    places: Floats
    results: Floats


def room_m(region: Region, installed: Floats, count: int) -> float:
    """A spacing that so many new sensors can surely keep, from each other and from the installed."""
    from scipy.spatial.distance import cdist

    free = region.sample(max(2000, 10 * count), np.random.default_rng(0))
    gaps_m = cdist(free, installed).min(axis=1, initial=2 * region.span_m + 1)
    for _ in range(count - 1):
        gaps_m = np.minimum(gaps_m, np.linalg.norm(free - free[gaps_m.argmax()], axis=1))
    return float(gaps_m.max())


def best_layouts(
    goal: PlacementObjective, region: Region, installed: Floats, counts: range, spacing_m: float, seed: int, each: Each
) -> list[Layout]:
    """For up to a dozen of the counts, with the last. Each is searched for afresh, so one need not contain another.

    The searches run on a few sources that stand for all. Their results are judged on all, and polished on more.
    """
    chosen = sorted({counts[round(i)] for i in np.linspace(0, len(counts) - 1, _MOST_COUNTS)} - {0})
    coarse, judge = goal.thinned(goal.FEW), Search(goal, region, installed, spacing_m, seed)

    def search(task: tuple[int, int]) -> Floats:
        count, start = task
        finder = Search(coarse, region, installed, spacing_m, [seed, *task])
        return finder.refine(finder.grown(np.empty((0, 3)), count) if start == 1 else finder.swarm(count))

    def shake(task: tuple[int, int]) -> Floats:
        """A start that is refined under the sharper costs only, since the roundest lead most starts to one optimum.

        It is the best layout of the next count less a sensor or, for the last count, its own less a few or a new one.
        """
        i, turn = task
        count, finder = chosen[i], Search(coarse, region, installed, spacing_m, [seed, 0, *task])
        start = np.random.default_rng([seed, *task]).permutation(best[min(i + 1, len(best) - 1)])
        if len(start) == count:
            start = finder.swarm(count) if turn % 2 else start[: max(count - 1 - turn % 3, 0)]
        return finder.refine(finder.grown(start[:count], count), slice(-4, None))

    def polish(places: Floats) -> Floats:
        for turn in range(3 if coarse is not goal else 0):
            finer = goal.thinned(goal.FEW * 2, judge.results(places))
            polished = Search(finer, region, installed, spacing_m, [seed, turn]).refine(places, slice(-3, None))
            before, places = judge.rank(places)[1], min(places, polished, key=judge.rank)
            if judge.rank(places)[1] > 0.997 * before:
                break
        return places

    def best_of(found: list[Floats]) -> list[Floats]:
        return [min((places for places in found if len(places) == count), key=judge.rank) for count in chosen]

    # Loads the goal's kernels once, for all the workers.
    judge.rank(region.nearest(goal.sources[:1]))
    # The longest first, so that the cores finish together.
    tasks = [(count, start) for count in reversed(chosen) for start in range(_STARTS if count == chosen[-1] else 1)]
    found = list(each(search, tasks))
    best = best_of(found)
    shakes = [(len(best) - 1, turn) for turn in range(min(_SHAKES // chosen[-1], _MOST_SHAKES))]
    found += each(shake, shakes + [(i, 0) for i in reversed(range(len(best) - 1))])
    best = list(each(polish, best_of(found)[::-1]))[::-1]
    for i in range(1, len(best)):
        # More sensors must never look worse for a search's bad luck.
        finder = Search(coarse, region, installed, spacing_m, seed)
        if judge.rank(grown := finder.grown(best[i - 1], len(best[i]))) < judge.rank(best[i]):
            best[i] = polish(min(grown, finder.refine(grown), key=judge.rank))
    if judge.is_crowded(best[-1]):
        raise InputError(f"found no room for {chosen[-1]} sensors {spacing_m:g} m apart: lower --spacing or --count")
    return [Layout(places, judge.results(places)) for places in [np.empty((0, 3))] * (0 in counts) + best]
