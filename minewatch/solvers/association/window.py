"""The picks near one moment, as arrays, and the ways in which a source can explain them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from minewatch.records import Origin, Phase, Pick
from minewatch.solvers.association.octree import best_source
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND

TIME = attrgetter("time_ns")

# Where `vs` is not given, S is expected at √3 times the P time, but far more loosely.
_GUESSED_S_WIDTH = 2.5
# Residuals are measured from a coarse source and a noisy anchor, so finer ones prove no more.
_FINEST_FIT = 0.2


class Match(NamedTuple):
    """A pick on a path. `miss` is its residual, or its own vagueness, over the network's tolerance."""

    pick: Pick
    path: int
    miss: float

    @property
    def phase(self) -> Phase:
        return self.pick.phase or ("S" if self.path % 2 else "P")


class Candidate(NamedTuple):
    score: float
    matches: tuple[Match, ...]


def span(timed: Sequence[Pick] | Sequence[Origin], start_ns: int, stop_ns: int) -> slice:
    """The part of a sequence in time order that lies between two times, both included."""
    return slice(bisect_left(timed, start_ns, key=TIME), bisect_right(timed, stop_ns, key=TIME))


@lru_cache(maxsize=4096)
def _options(network: Network, pick: Pick) -> tuple[tuple[int, float, float, float, float], ...]:
    """For each path that the pick may be on: the path, its delay, the sigma, and east and north of the azimuth."""
    path, axis = network.path(pick.sensor, pick.phase or "P"), (0.0, 0.0)
    if pick.back_azimuth_deg is not None:
        axis = math.sin(math.radians(pick.back_azimuth_deg)), math.cos(math.radians(pick.back_azimuth_deg))
    first = (path, network.delay_s(pick.sensor, path), pick.sigma_s or 0.0, *axis)
    return (first,) if pick.phase else (first, (path + 1, network.delay_s(pick.sensor, path + 1), first[2], 0.0, 0.0))


class Window:
    """An unlabelled pick is an option on both its sensor's paths, unless `p_only`.

    `share` narrows the network's tolerance, but not what a pick's own uncertainty adds to it.
    """

    def __init__(
        self, network: Network, picks: Sequence[Pick], reference_ns: int, share: float = 1.0, *, p_only: bool = False
    ) -> None:
        self._network = network
        self.picks = picks
        self._reference_ns = reference_ns
        rows = [(i, *row) for i, pick in enumerate(picks) for row in _options(network, pick)[: 1 if p_only else 2]]
        table = np.array(rows).reshape(-1, 6)
        table = table[np.argsort(table[:, 1], kind="stable")]
        self._picks: Ints = table[:, 0].astype(np.int64)
        self._paths: Ints = table[:, 1].astype(np.int64)
        times_s = np.array([pick.time_ns - reference_ns for pick in picks]) / SECOND
        self._times: Floats = times_s[self._picks] - table[:, 2]
        self._axes: Floats = table[:, 4:].copy()
        sigmas = table[:, 3]
        widths = np.hypot(share, np.minimum(2.5 * sigmas / network.tolerance_s, 3))
        if not network.knows_s:
            widths = np.where(self._paths % 2, np.hypot(widths, _GUESSED_S_WIDTH), widths)
        self._tolerances: Floats = network.tolerance_s * widths
        # A vague pick fits many sources, so it says less for any one of them.
        self._weights: Floats = np.maximum(widths, 1) ** -0.5

    def search(self, anchor: Pick, path: int, bounds: Floats, to_beat: float) -> Candidate | None:
        """The best source for which `anchor` lies on `path`, if its score beats the given one."""
        network = self._network
        anchor_s = network.seconds(anchor, path, self._reference_ns)
        options = self._paths, self._picks, self._times - anchor_s, self._tolerances, self._weights, self._axes
        score, source = best_source(*(*network.medium, bounds, path, *options, to_beat))
        if not score:
            return None
        travel = network.travel_times(source) * source[3]
        return Candidate(score, tuple(self.matches(self._reference_ns, travel - travel[path] + anchor_s)))

    def matches(self, origin_ns: int, travel_s: Floats, widen: float = 1.0) -> list[Match]:
        """The best fits first, with each path and each pick taken at most once."""
        residuals = self._times - (origin_ns - self._reference_ns) / SECOND - travel_s[self._paths]
        fits = np.abs(residuals) / self._tolerances
        near = np.flatnonzero(fits < widen)
        # A guessed S time gives way to a P time.
        guessed = (self._paths[near] % 2 == 1) & (not self._network.knows_s)
        near = near[np.lexsort(((fits[near] ** 2 - widen**2) * self._weights[near], guessed))]
        misses = np.maximum(np.abs(residuals), _FINEST_FIT * self._tolerances) / self._network.tolerance_s
        matches, paths, picks = [], set(), set()
        for path, i, miss in zip(*(a[near].tolist() for a in (self._paths, self._picks, misses)), strict=True):
            if path not in paths and i not in picks:
                paths.add(path)
                picks.add(i)
                matches.append(Match(self.picks[i], path, miss))
        return matches
