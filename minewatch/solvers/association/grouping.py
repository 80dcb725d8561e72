"""Whether one anchor pick starts an event, and with which other picks."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from minewatch.records import Pick
from minewatch.solvers.association.chance import Chance
from minewatch.solvers.association.octree import worth_more
from minewatch.solvers.association.settling import Group, Settler
from minewatch.solvers.association.window import Candidate, Match, Window, span
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.solvers.traveltime.tables import MARGIN
from minewatch.times import SECOND, to_ns

_PROBES = 2
# A rich event has a pick for each sensor, or this many, within this share of the tolerance.
_RICH, _RICH_SHARE = 16, 0.5
_EXTRA_FOR_S = 2


class _Query(NamedTuple):
    anchor: Pick
    path: int
    picks: tuple[Pick, ...]
    to_beat: float
    share: float = 1.0
    p_only: bool = False


class Grouper:
    def __init__(self, network: Network, locator: Locator, min_sensors: int) -> None:
        self._network = network
        self._chance = Chance(network)
        self._min_sensors = min(min_sensors, len(network.index))
        self.reach_ns = to_ns(network.longest_moveout_s() + 2 * network.tolerance_s)
        # An event just outside the volume is reported on its edge, rather than as something else inside.
        self._bounds = network.bounds.copy()
        self._bounds[:, :3] += np.outer([-MARGIN, MARGIN], np.ptp(network.bounds[:, :3], axis=0))
        # Each new pick has the last second or so swept again, and most of that comes out as before.
        self._search = lru_cache(maxsize=2048)(self._search_anew)
        self.settler = Settler(network, locator, self._min_sensors)
        self._settled = lru_cache(maxsize=256)(self.settler.settle)

    def group(
        self, anchor: Pick, free: Sequence[Pick], echoes: Collection[Pick], background_per_s: float, *, rich: bool
    ) -> Group | None:
        """The event of which `anchor` is the first pick, or a better one that would lose picks to it.

        `free` are the unclaimed picks around the anchor, in order. `echoes` among them are weak
        evidence. With `rich`, only an event that much of the network saw, and that fits closely, will do.
        """
        # A P pick before the anchor has had its own turn.
        near = tuple(
            pick
            for pick in self._around(anchor, free)
            if pick.time_ns >= anchor.time_ns or (pick.phase or "S")[0] == "S"
        )
        later = [pick for pick in near if pick.time_ns >= anchor.time_ns]
        for query, needed in self._queries(anchor, near, echoes, background_per_s, rich):
            if len(query.picks) < needed or len({pick.sensor for pick in query.picks}) < self._min_sensors:
                continue
            candidate = self._search(query)
            if candidate is None or len(candidate.matches) < needed:
                continue
            rivals = free if rich or query.p_only else [pick for pick in free if pick not in echoes]
            matches = self._best_rival(query, rivals, candidate).matches
            if self._is_event(matches, later, echoes, background_per_s):
                first = min((match.pick for match in matches), key=Pick.order)
                return self._settled(self._around(first, free), matches)
        return None

    def _queries(
        self, anchor: Pick, near: tuple[Pick, ...], echoes: Collection[Pick], background_per_s: float, rich: bool
    ) -> Iterator[tuple[_Query, int]]:
        """The searches that could show an event, each with the number of picks that it needs."""
        path = self._network.path(anchor.sensor, anchor.phase or "P")
        needed = max(self._min_sensors, self._chance.fewest(background_per_s))
        if rich:
            needed = max(needed + 2, min(len(self._network.index), _RICH))
            yield _Query(anchor, path, near, 0.7 * needed, _RICH_SHARE), needed
            return
        clear = tuple(pick for pick in near if pick not in echoes)
        if anchor not in echoes:
            yield _Query(anchor, path, clear, 0.7 * needed), needed
            if anchor.phase is None and self._network.knows_s:
                # The P waves of a small event are often lost in the noise, while its S waves are not.
                yield _Query(anchor, path + 1, clear, 0.8 * (needed + _EXTRA_FOR_S)), needed + _EXTRA_FOR_S
        if len(clear) < len(near):
            needed = max(needed, self._chance.fewest(2 * (len(near) - len(clear)) * SECOND / self.reach_ns))
            later = tuple(pick for pick in near if pick.time_ns >= anchor.time_ns)
            yield _Query(anchor, path, later, 0.8 * needed, p_only=True), needed

    def _around(self, anchor: Pick, picks: Sequence[Pick]) -> tuple[Pick, ...]:
        return tuple(picks[span(picks, anchor.time_ns - self.reach_ns // 2, anchor.time_ns + self.reach_ns)])

    def _search_anew(self, query: _Query) -> Candidate | None:
        window = Window(self._network, query.picks, query.anchor.time_ns, query.share, p_only=query.p_only)
        return window.search(query.anchor, query.path, self._bounds, query.to_beat)

    def _best_rival(self, query: _Query, free: Sequence[Pick], candidate: Candidate) -> Candidate:
        """A false anchor gathers picks of real events. Anchored on one of those, the real event scores more."""
        tried = {query.anchor}
        for _ in range(4):
            others = [match for match in candidate.matches if match.pick not in tried]
            probes = [match for match in others if match.pick.time_ns - query.anchor.time_ns <= self.reach_ns]
            best = candidate
            for probe in probes[:_PROBES]:
                tried.add(probe.pick)
                near, p_path = self._around(probe.pick, free), probe.path - probe.path % 2
                either = probe.pick.phase is None and self._network.knows_s and not query.p_only
                for path in (p_path, p_path + 1) if either else (probe.path,):
                    if len(near) > (to_beat := worth_more(best.score)):
                        rival = query._replace(anchor=probe.pick, path=path, picks=near, to_beat=to_beat)
                        best = self._search(rival) or best
            if best is candidate:
                break
            candidate = best
        return candidate

    def _is_transient(self, matched: set[Pick], around: Sequence[Pick]) -> bool:
        """An electrical transient reaches every sensor at once, and some of them are equally far from any point."""
        reach_ns = to_ns(self._network.tolerance_s / 2)
        times_ns = sorted(pick.time_ns for pick in matched)
        for moment_ns in (times_ns[0], times_ns[len(times_ns) // 2]):
            together = {pick for pick in around if abs(pick.time_ns - moment_ns) <= reach_ns}
            most = len({pick.sensor for pick in together}) >= 0.6 * len(self._network.index)
            if most and len(together - matched) >= 3 and 2 * len(together & matched) >= len(matched):
                return True
        return False

    def _is_event(
        self, matches: Sequence[Match], around: Sequence[Pick], echoes: Collection[Pick], background_per_s: float
    ) -> bool:
        """Either its picks outside earlier events' codas stand out, or its P picks stand out from the codas."""
        p_waves = [match for match in matches if match.phase[0] == "P"]
        s_suffices = self._network.knows_s and len(matches) >= self._min_sensors + _EXTRA_FOR_S
        if len(p_waves) < 3 and not s_suffices:
            return False
        matched = {match.pick for match in matches}
        if self._is_transient(matched, around):
            return False
        last_ns = max(pick.time_ns for pick in matched)
        # Picks mixed in with the candidate's own, and left unexplained, show a burst of noise.
        among = [pick for pick in around if pick.time_ns <= last_ns and pick not in matched]
        clear = [match for match in matches if match.pick not in echoes]
        in_codas = len(matches) - len(clear)
        cases = [(clear, sum(pick not in echoes for pick in among) - 2)]
        if in_codas:
            cases.append((p_waves, len(among) + in_codas))
        span_s = max((last_ns - min(pick.time_ns for pick in matched)) / SECOND, 20 * self._network.tolerance_s)
        # An unlabelled pick had two paths to fit.
        chances = 2 if matches[0].pick.phase is None else 1
        return any(
            len({match.pick.sensor for match in evidence}) >= self._min_sensors
            and self._chance.rules_out_luck(
                [match.miss for match in evidence], chances * max(background_per_s, unrelated / span_s)
            )
            for evidence, unrelated in cases
        )
