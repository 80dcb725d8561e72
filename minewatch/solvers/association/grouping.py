"""Whether one anchor pick starts an event, and with which other picks."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from minewatch.records import Pick
from minewatch.solvers.association.chance import Chance
from minewatch.solvers.association.settling import Group, Settler
from minewatch.solvers.association.window import Candidate, Match, Window
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND, to_ns

_PROBES = 2
_RICH = 16
_EXTRA_FOR_S = 2


class Grouper:
    def __init__(self, network: Network, locator: Locator, min_sensors: int) -> None:
        self._network = network
        self._chance = Chance(network)
        self._min_sensors = min(min_sensors, len(network.index))
        self.reach_ns = to_ns(network.longest_moveout_s() + 2 * network.tolerance_s)
        # An event just outside the volume is reported on its edge, rather than as something else inside.
        self._bounds = network.bounds.copy()
        self._bounds[:, :3] += np.outer([-0.15, 0.15], np.ptp(network.bounds[:, :3], axis=0))
        # Each new pick has the last second or so swept again, and most of that comes out as before.
        self._search = lru_cache(maxsize=512)(self._search_anew)
        self._settled = lru_cache(maxsize=128)(Settler(network, locator, self._min_sensors).settle)

    def group(
        self,
        anchor: Pick,
        free: Sequence[Pick],
        echoes: Collection[Pick],
        background_per_s: float,
        *,
        rich: bool,
    ) -> Group | None:
        """The event for which `anchor` is a P arrival, or a better one that would lose picks to it.

        `free` are the unclaimed picks around the anchor, in order. `echoes` among them are weak
        evidence. With `rich`, only an event that much of the network saw will do.
        """
        near = self._around(anchor, free)
        later = [pick for pick in near if pick.time_ns >= anchor.time_ns]
        needed = max(self._min_sensors, self._chance.fewest(background_per_s))
        if rich:
            needed = max(needed + 2, min(len(self._network.index), _RICH))
        if len(later) < needed or len({pick.sensor for pick in later}) < self._min_sensors:
            return None
        # A P pick before the anchor has had its own turn.
        options = tuple(pick for pick in near if pick.time_ns >= anchor.time_ns or pick.phase != "P")
        p_path = self._network.path(anchor.sensor, "P")
        candidate = self._search(anchor, p_path, options, 0.7 * needed)
        if not rich and anchor.phase is None and self._network.knows_s and anchor not in echoes:
            # The P waves of a small event are often lost in the noise, while its S waves are not.
            to_beat = max(0.8 * (needed + _EXTRA_FOR_S), candidate.score + 1 if candidate else 0)
            candidate = self._search(anchor, p_path + 1, options, to_beat) or candidate
        if candidate is None or len(candidate.matches) < needed:
            return None
        candidate = self._best_rival(anchor, free, candidate)

        if not self._is_event(candidate.matches, later, echoes, background_per_s):
            return None
        first = min((match.pick for match in candidate.matches), key=Pick.order)
        return self._settled(self._around(first, free), candidate.matches)

    def _around(self, anchor: Pick, picks: Sequence[Pick]) -> tuple[Pick, ...]:
        start_ns, stop_ns = anchor.time_ns - self.reach_ns // 2, anchor.time_ns + self.reach_ns
        return tuple(pick for pick in picks if start_ns <= pick.time_ns <= stop_ns)

    def _search_anew(self, anchor: Pick, path: int, picks: tuple[Pick, ...], to_beat: float) -> Candidate | None:
        return Window(self._network, picks, anchor.time_ns).search(anchor, path, self._bounds, to_beat)

    def _is_event(
        self,
        matches: Sequence[Match],
        around: Sequence[Pick],
        echoes: Collection[Pick],
        background_per_s: float,
    ) -> bool:
        """Either its picks outside earlier events' codas stand out, or its P picks stand out from the codas."""
        p_waves = [match for match in matches if match.phase == "P"]
        s_suffices = self._network.knows_s and len(matches) >= self._min_sensors + _EXTRA_FOR_S
        if len(p_waves) < 3 and not s_suffices:
            return False
        matched = {match.pick for match in matches}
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
                [match.miss for match in evidence],
                chances * max(background_per_s, unrelated / span_s),
            )
            for evidence, unrelated in cases
        )

    def _best_rival(self, anchor: Pick, free: Sequence[Pick], candidate: Candidate) -> Candidate:
        """A false anchor gathers picks of real events. Anchored on one of those, the real event scores more."""
        tried = {anchor}
        for _ in range(4):
            others = [m for m in candidate.matches if m.pick not in tried]
            probes = [m for m in others if m.pick.time_ns - anchor.time_ns <= self.reach_ns][:_PROBES]
            best = candidate
            for probe in probes:
                tried.add(probe.pick)
                near, p_path = self._around(probe.pick, free), probe.path - probe.path % 2
                either = probe.pick.phase is None and self._network.knows_s
                for path in (p_path, p_path + 1) if either else (probe.path,):
                    if len(near) > best.score + 1:
                        best = self._search(probe.pick, path, near, best.score + 1) or best
            if best is candidate:
                break
            candidate = best
        return candidate
