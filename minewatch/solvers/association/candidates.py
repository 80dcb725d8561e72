"""The source that best explains the picks around an anchor, and the evidence for it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from minewatch.records import Pick
from minewatch.solvers.association.evidence import log_evidence
from minewatch.solvers.association.octree import best_source
from minewatch.solvers.association.options import COLUMNS, Rock
from minewatch.solvers.association.pool import Pool
from minewatch.solvers.association.window import Match
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.network import Network
from minewatch.solvers.traveltime.tables import MARGIN
from minewatch.times import SECOND, to_ns

# An event with fewer than three P picks needs this many more S picks.
EXTRA_FOR_S = 2
# The rate of unrelated picks is measured over this many reaches before each anchor.
_BACKGROUND_REACHES = 8


class Query(NamedTuple):
    """A search among `picks` for a source that puts `anchor` on `path`, at a `share` of the tolerance."""

    anchor: int
    path: int
    picks: Ints
    to_beat: float
    needed: int
    share: float = 1.0
    p_only: bool = False


class Candidate(NamedTuple):
    """`matches` are the search's. `gathered` are those of the refined source, more loosely."""

    score: float
    evidence: float
    matches: tuple[Match, ...]
    gathered: tuple[Match, ...]


def reach_ns(network: Network) -> int:
    """How long after its first pick an event can have others."""
    return to_ns(network.longest_moveout_s() + 2 * network.tolerance_s)


class Finder:
    def __init__(self, network: Network, min_sensors: int) -> None:
        self._network = network
        self._min_sensors = min_sensors
        self.reach_ns = reach_ns(network)
        self.memory_ns = _BACKGROUND_REACHES * self.reach_ns
        # An event just outside the volume is reported on its edge, rather than as something else inside.
        bounds = network.bounds.copy()
        bounds[:, :3] += np.outer([-MARGIN, MARGIN], np.ptp(network.bounds[:, :3], axis=0))
        self._rock: Rock = (network.medium[:], bounds, network.tolerance_s, network.knows_s)
        # Each new pick has the last second or so swept again, and most of that comes out as before.
        self._search = lru_cache(maxsize=512)(self._search_anew)

    def around(self, pool: Pool, time_ns: int, *, echoes: bool = True) -> Ints:
        """The unclaimed picks that an event with a pick at this time could have."""
        return pool.free(time_ns - self.reach_ns // 2, time_ns + self.reach_ns, echoes=echoes)

    def find(self, pool: Pool, query: Query) -> Candidate | None:
        anchor, path, picks, to_beat, needed, share, p_only = query
        if len(picks) < max(needed, to_beat):
            return None
        rows, time_ns = pool.window.rows, pool.times_ns[anchor]
        table = rows[anchor].tobytes() + rows.take(picks, 0).tobytes()
        score, source, found = self._search(table, path, to_beat, share, p_only)
        if len(found) < needed:
            return None
        matches = tuple(pool.window[picks].named(found))
        s_suffices = self._network.knows_s and len(matches) >= self._min_sensors + EXTRA_FOR_S
        if not s_suffices and sum(match.path % 2 == 0 for match in matches) < 3:
            return None
        free = pool.free(time_ns - self.memory_ns, time_ns + self.reach_ns)
        terms = len(self._network.index), self._min_sensors, self.memory_ns / SECOND, p_only
        window = pool.window[free]
        evidence, gathered = log_evidence(self._rock, window.rows, pool.holds[free], rows[anchor], source, *terms)
        evidence = -math.inf if self._is_transient(pool, matches) else evidence
        return Candidate(score, evidence, matches, tuple(window.named(gathered)))

    def _search_anew(
        self, table: bytes, path: int, to_beat: float, share: float, p_only: bool
    ) -> tuple[float, Floats, Floats]:
        rows = np.frombuffer(bytearray(table)).reshape(-1, COLUMNS)
        return best_source(self._rock, rows[1:], rows[0], path, to_beat, share, p_only)

    def together(self, pool: Pool, moment_ns: int) -> list[Pick]:
        """The unclaimed picks at this moment, if most of the network has one."""
        slack_ns, most = to_ns(self._network.tolerance_s / 2), max(0.6 * len(self._network.index), self._min_sensors)
        span = pool.span(moment_ns - slack_ns, moment_ns + slack_ns)
        if span.stop - span.start < most:
            return []
        picks: list[Pick] = pool.window.picks[pool.free(moment_ns - slack_ns, moment_ns + slack_ns)].tolist()
        return picks if len({pick.sensor for pick in picks}) >= most else []

    def _is_transient(self, pool: Pool, matches: tuple[Match, ...]) -> bool:
        """An electrical transient reaches every sensor at once, and some of them are equally far from any point."""
        times_ns = sorted(match.pick.time_ns for match in matches)
        for moment_ns in (times_ns[0], times_ns[len(times_ns) // 2]):
            if together := self.together(pool, moment_ns):
                shared = len({match.pick for match in matches}.intersection(together))
                if len(together) - shared >= 3 and 2 * shared >= len(matches):
                    return True
        return False
