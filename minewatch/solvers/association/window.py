"""The picks near one moment, as arrays, and the ways in which a source can explain them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minewatch.records import Phase, Pick
from minewatch.solvers.association.octree import best_source
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND


class Match(NamedTuple):
    """A pick on a path. `miss` is its residual over its tolerance."""

    pick: Pick
    path: int
    miss: float

    @property
    def phase(self) -> Phase:
        return "S" if self.path % 2 else "P"


class Candidate(NamedTuple):
    score: float
    matches: list[Match]


class Window:
    """An unlabelled pick is an option on its sensor's P path and, where `vs` is known, on its S path."""

    def __init__(self, network: Network, picks: Sequence[Pick], reference_ns: int) -> None:
        self._network = network
        self.picks = picks
        self._reference_ns = reference_ns
        options = []
        for i, pick in enumerate(picks):
            path = 2 * network.index[pick.sensor]
            if pick.phase != "S":
                options.append((path, i))
            if pick.phase != "P" and network.knows_s:
                options.append((path + 1, i))
        options.sort()
        self._paths: Ints
        self._paths, self._picks = np.array(options, dtype=np.int64).reshape(-1, 2).T.copy()
        self._times: Floats = np.array([(p.time_ns - reference_ns) / SECOND for p in picks])[self._picks]
        sigmas = np.array([p.sigma_s or 0.0 for p in picks])[self._picks]
        # A vague pick would fit any source, so its tolerance grows only so far.
        self._tolerances: Floats = np.hypot(network.tolerance_s, np.minimum(3 * sigmas, 3 * network.tolerance_s))

    def search(self, anchor: Pick, path: int, bounds: Floats, to_beat: float) -> Candidate | None:
        """The best source for which `anchor` lies on `path`, if its score beats the given one."""
        anchor_s = (anchor.time_ns - self._reference_ns) / SECOND
        network = self._network
        score, source = best_source(
            network.medium.paths,
            bounds,
            path,
            self._paths,
            self._picks,
            self._times - anchor_s,
            self._tolerances,
            to_beat,
        )
        if not score:
            return None
        travel = network.travel_times(source).ravel() * source[3]
        return Candidate(score, self.matches(anchor.time_ns, travel - travel[path]))

    def matches(self, origin_ns: int, travel_s: Floats, widen: float = 1.0) -> list[Match]:
        """The best fits first, with each path and each pick taken at most once."""
        residuals = self._times - (origin_ns - self._reference_ns) / SECOND - travel_s[self._paths]
        misses = np.abs(residuals) / self._tolerances
        near = np.flatnonzero(misses < widen)
        near = near[np.argsort(misses[near], kind="stable")]
        matches, paths, picks = [], set(), set()
        for path, i, miss in zip(*(a[near].tolist() for a in (self._paths, self._picks, misses)), strict=True):
            if path not in paths and i not in picks:
                paths.add(path)
                picks.add(i)
                matches.append(Match(self.picks[i], path, miss))
        return matches
