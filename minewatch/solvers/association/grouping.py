"""Whether one anchor pick starts an event, and with which other picks."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from minewatch.records import Arrival, Origin
from minewatch.solvers.association.candidates import EXTRA_FOR_S, Candidate, Finder, Query
from minewatch.solvers.association.clutter import Chance
from minewatch.solvers.association.neighbours import Neighbours
from minewatch.solvers.association.octree import worth_more
from minewatch.solvers.association.options import PATH
from minewatch.solvers.association.pool import Pool
from minewatch.solvers.association.settling import Group, Settler
from minewatch.solvers.jit import Ints
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND, to_ns

# At this evidence, unrelated picks can make no more than one event in e⁵ seconds, and in trials far fewer.
_CONVINCING = 5.0
_PROBES = 2
# A rich event has a pick for each sensor, or this many, within this share of the tolerance.
_RICH, _RICH_SHARE = 16, 0.5
# Among codas, anything fits loosely. Only a fit within this share of the tolerance means something.
_CROWDED_SHARE = 0.3
# A small event's rival is weighed if it scores this share as much.
_CLOSE_RIVAL = 0.85
# With this many unrelated picks in a reach, an anchor needs such odds from its neighbours that chance starts only
# so many searches a second: for rich events, and in a hurry.
_DENSE, _RICH_PER_S, _HURRIED_PER_S = 16, 1.0, 0.3
# A small event has no other chance, so it gets as many as will go through this many picks a second.
_SEARCHED_PER_S = 4000.0
# Among this many picks, one more fits a source by chance.
_PICKS_TO_A_FLUKE = 8


class Grouper:
    def __init__(self, network: Network, locator: Locator, min_sensors: int) -> None:
        self._network = network
        self._chance = Chance(network)
        self._neighbours = Neighbours(network)
        self._min_sensors = min(min_sensors, len(network.index))
        self._finder = Finder(network, self._min_sensors)
        self.reach_ns, self.memory_ns = self._finder.reach_ns, self._finder.memory_ns
        self.settler = Settler(network, locator, self._min_sensors)
        self._settled = lru_cache(maxsize=64)(self.settler.settle)

    def is_crowded(self, pool: Pool, anchor: int) -> bool:
        """Whether the search for a small event would be slow here."""
        return len(self._finder.around(pool, pool.times_ns[anchor])) > 3 * _DENSE

    def group(self, pool: Pool, anchor: int, *, rich: bool, hurry: bool = False) -> Group | None:
        """The event of which `anchor` is the first pick, or a better one that would lose picks to it.

        With `rich`, only an event that much of the network saw, and that fits closely, will do.
        """
        near = self._finder.around(pool, pool.times_ns[anchor])
        if len(near) < self._min_sensors:
            return None
        promising = self._is_promising(pool, anchor, near, rich, hurry)
        for query in self._queries(pool, anchor, near, rich) if promising else ():
            candidate = self._finder.find(pool, query)
            if candidate and candidate.evidence >= _CONVINCING:
                best = self._best_rival(pool, query, candidate, rich)
                first_ns = min(match.pick.time_ns for match in best.matches)
                # A rich event's source is sure enough to gather picks by, which saves locating it twice.
                matches = best.gathered if rich and self._network.knows_s else best.matches
                return self._settled(pool.window[self._finder.around(pool, first_ns)], matches)
        return self._transient(pool, anchor) if rich else None

    def _is_promising(self, pool: Pool, anchor: int, near: Ints, rich: bool, hurry: bool) -> bool:
        """The last moments are weighed too, so that a storm of picks is known for one soon after it begins."""
        if len(near) <= _DENSE:
            return True
        time_ns, in_reach = pool.times_ns[anchor], 0.0
        before = pool.free(time_ns - self.memory_ns, time_ns - 1, echoes=False)
        for span_ns in (self.memory_ns, self.reach_ns, self.reach_ns // 8):
            count = len(before) - int(before.searchsorted(pool.span(time_ns - span_ns, time_ns).start))
            in_reach = max(in_reach, (count - count**0.5) * self.reach_ns / span_ns if count >= _DENSE else 0)
        if in_reach < _DENSE:
            return True
        p_share = (np.count_nonzero(pool.may_be_p[before]) + 1) / (len(before) + 1)
        rate_per_s = p_share * in_reach * SECOND / self.reach_ns
        searches_per_s = _HURRIED_PER_S if hurry else _RICH_PER_S if rich else _SEARCHED_PER_S / in_reach
        odds = self._neighbours.log_odds(pool.window.rows, near[pool.may_be_p[near]], anchor, rate_per_s)
        return odds >= math.log(rate_per_s / searches_per_s)

    def _transient(self, pool: Pool, anchor: int) -> Group | None:
        """Picks on most of the network at once, which no source explains. They make an event with no position."""
        time_ns, reach_ns = pool.times_ns[anchor], to_ns(self._network.tolerance_s / 2)
        picks = self._finder.together(pool, time_ns + reach_ns)
        # In a blast, picks are dense enough to coincide by chance.
        if not picks or len(pool.free(time_ns - 4 * reach_ns, time_ns + 6 * reach_ns)) > 1.5 * len(picks):
            return None
        arrivals = tuple(Arrival(pick, pick.phase or "P", None, False) for pick in picks)
        origin = Origin(round(picks[0].time_ns, -3), None, None, None, None, None, ("coincident",), arrivals)
        return Group(origin, frozenset(picks), frozenset())

    def _queries(self, pool: Pool, anchor: int, near: Ints, rich: bool) -> Iterator[Query]:
        """The searches that could show an event."""
        time_ns, path = pool.times_ns[anchor], int(pool.window.rows[anchor, PATH])
        later = near >= pool.span(time_ns, time_ns).start
        # A P pick before the anchor has had its own turn.
        picks = near[later | pool.may_be_s[near]]
        background = len(pool.free(time_ns - self.memory_ns, time_ns - 1, echoes=False))
        needed = max(self._min_sensors, self._chance.fewest(background * SECOND / self.memory_ns))
        if rich:
            sensors = len(self._network.index)
            needed = max(needed + 2, min(sensors, _RICH), min(sensors // 2, len(near) // _PICKS_TO_A_FLUKE))
            yield Query(anchor, path, picks, 0.7 * needed, needed, _RICH_SHARE)
            return
        # The P waves of a small event are often lost in the noise, while its S waves are not.
        may_be_s = self._network.knows_s and pool.may_be_s[anchor]
        clear = picks[pool.holds[picks] == 0]
        if not pool.holds[anchor]:
            yield Query(anchor, path, clear, 0.7 * needed, needed)
            if may_be_s:
                yield Query(anchor, path + 1, clear, 0.8 * (needed + EXTRA_FOR_S), needed + EXTRA_FOR_S)
        if len(clear) == len(picks):
            return
        needed = max(needed, self._chance.fewest((len(picks) - len(clear)) * SECOND / self.reach_ns))
        if not self._network.knows_s:
            yield Query(anchor, path, near[later], 0.8 * needed, needed, p_only=True)
            return
        for either in range(path, path + 1 + int(may_be_s)):
            yield Query(anchor, either, picks, 0.7 * needed, needed, _CROWDED_SHARE)

    def _best_rival(self, pool: Pool, query: Query, candidate: Candidate, rich: bool) -> Candidate:
        """A false anchor gathers picks of real events. Anchored on one of those, the real event is likelier."""
        tried, last_ns = {pool.window.picks[query.anchor]}, pool.times_ns[query.anchor] + self.reach_ns
        for _ in range(4):
            probes = [match for match in candidate.matches if match.pick not in tried and match.pick.time_ns <= last_ns]
            best = candidate
            for probe in probes[:_PROBES]:
                tried.add(probe.pick)
                near = self._finder.around(pool, probe.pick.time_ns, echoes=query.share < 1 or query.p_only)
                p_path = probe.path - probe.path % 2
                either = probe.pick.phase is None and self._network.knows_s
                for path in (p_path, p_path + 1) if either else (probe.path,):
                    to_beat = worth_more(best.score) if rich else _CLOSE_RIVAL * candidate.score
                    probing = Query(pool.place[probe.pick], path, near, to_beat, 4, query.share, query.p_only)
                    rival = self._finder.find(pool, probing)
                    if rival and rival.evidence > best.evidence + 1:
                        best = rival
            if best is candidate:
                break
            candidate = best
        return candidate
