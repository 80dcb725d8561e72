"""From one anchor pick to one located group of picks."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from minewatch.records import Origin, Phase, Pick
from minewatch.solvers.association.chance import Chance
from minewatch.solvers.association.window import Candidate, Match, Window
from minewatch.solvers.jit import Floats
from minewatch.solvers.location.locator import Located, Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND, to_ns

# A pick this many tolerances from an arrival that the event lacks is taken for a poor pick of it.
_STRAY = 8.0
_VP_OVER_VS = np.arange(1.45, 2.3, 0.01)
_PROBES = 3


class Group(NamedTuple):
    """`members` are this event's alone. `echoes` are probably its doing too, but another event may take them."""

    origin: Origin
    members: frozenset[Pick]
    echoes: frozenset[Pick]


class Grouper:
    def __init__(self, network: Network, locator: Locator, min_sensors: int) -> None:
        self._network = network
        self._locator = locator
        self._chance = Chance(network)
        self._min_sensors = min(min_sensors, len(network.index))
        self.reach_ns = to_ns(network.longest_moveout_s() + 2 * network.tolerance_s)
        # An event just outside the volume is reported on its edge, rather than as something else inside.
        self._bounds = network.bounds.copy()
        self._bounds[:, :3] += np.outer([-0.15, 0.15], np.ptp(network.bounds[:, :3], axis=0))

    def group(
        self, anchor: Pick, free: Sequence[Pick], echoes: Collection[Pick], background_per_s: float
    ) -> Group | None:
        """The event for which `anchor` is a P arrival, or a better one that would lose picks to it.

        `free` are the unclaimed picks around the anchor, in order. `echoes` among them count as no evidence.
        """
        later = [pick for pick in free if 0 <= pick.time_ns - anchor.time_ns <= self.reach_ns]
        if len({pick.sensor for pick in later if pick not in echoes}) < self._min_sensors:
            return None
        network = self._network
        paths = len(network.index) * (2 if network.knows_s else 1)
        needed = max(self._min_sensors, self._chance.fewest(background_per_s / paths))
        window = Window(network, free, anchor.time_ns)
        candidate = window.search(anchor, network.path(anchor.sensor, "P"), self._bounds, 0.8 * needed)
        if candidate is None:
            return None
        candidate = self._best_rival(window, anchor, candidate)

        matched = {match.pick for match in candidate.matches}
        last_ns = max(pick.time_ns for pick in matched)
        # Picks mixed in with the candidate's own, and left unexplained, show a burst of noise.
        among = sum(pick.time_ns <= last_ns and pick not in matched and pick not in echoes for pick in later)
        rate = max(background_per_s, (among - 2) * SECOND / self.reach_ns)
        if not self._is_event([m for m in candidate.matches if m.pick not in echoes], rate / paths):
            return None
        return self._settle(window, candidate.matches)

    def _is_event(self, matches: list[Match], rate_per_path: float) -> bool:
        return (
            len({match.pick.sensor for match in matches}) >= self._min_sensors
            and sum(match.phase == "P" for match in matches) >= 3
            and self._chance.rules_out_luck([match.miss for match in matches], rate_per_path)
        )

    def _best_rival(self, window: Window, anchor: Pick, candidate: Candidate) -> Candidate:
        """A false anchor gathers picks of real events. Anchored on one of those, the real event scores more."""
        tried = {anchor}
        for _ in range(4):
            others = [m for m in candidate.matches if m.pick not in tried]
            probes = [m for m in others if m.pick.time_ns - anchor.time_ns <= self.reach_ns][:_PROBES]
            best = candidate
            for probe in probes:
                tried.add(probe.pick)
                path = probe.path - probe.path % 2
                either = probe.pick.phase is None and self._network.knows_s
                for option in (path, path + 1) if either else (probe.path,):
                    best = window.search(probe.pick, option, self._bounds, best.score + 0.5) or best
            if best is candidate:
                break
            candidate = best
        return candidate

    def _settle(self, window: Window, matches: list[Match]) -> Group | None:
        """Locate, gather the picks again from the better position, and locate once more."""
        chosen = {match.pick: match.phase for match in matches}
        located = self._locator.locate(list(chosen.items()))
        if located.origin.position is None:
            return None
        if "edge" not in located.origin.flags:
            again = {m.pick: m.phase for m in window.matches(located.origin.time_ns, self._travel(located))}
            if len(again) >= min(len(chosen), self._min_sensors) and again != chosen:
                relocated = self._locator.locate(list(again.items()))
                if relocated.origin.position is not None:
                    chosen, located = again, relocated

        strays = self._strays(window, located, chosen)
        if strays:
            located = self._locator.locate([*chosen.items(), *strays.items()])
        used = {arrival.pick for arrival in located.origin.arrivals if arrival.used}
        members = frozenset(used | (chosen.keys() if "edge" in located.origin.flags else set()))
        if len({pick.sensor for pick in members}) < self._min_sensors:
            return None
        return Group(located.origin, members, frozenset(chosen.keys() | strays.keys()) - members)

    def _travel(self, located: Located) -> Floats:
        point = np.array(located.origin.position) - self._network.origin
        return self._network.travel_times(point).ravel() * located.stretch

    def _strays(self, window: Window, located: Located, chosen: dict[Pick, Phase]) -> dict[Pick, Phase]:
        """For each arrival that the event lacks, the nearest pick that could be a poor one of it."""
        network, origin_ns, travel = self._network, located.origin.time_ns, self._travel(located)
        rest = [pick for pick in window.picks if pick not in chosen]
        if not rest:
            return {}
        open_paths = travel.copy()
        open_paths[[network.path(pick.sensor, phase) for pick, phase in chosen.items()]] = np.inf
        strays: dict[Pick, Phase] = {}
        if not network.knows_s:
            strays = dict.fromkeys(self._s_waves(rest, origin_ns, travel), "S")
            rest = [pick for pick in rest if pick not in strays]
        matches = Window(network, rest, origin_ns).matches(origin_ns, open_paths, _STRAY)
        return strays | {match.pick: match.phase for match in matches}

    def _s_waves(self, picks: list[Pick], origin_ns: int, travel: Floats) -> list[Pick]:
        """With no `vs` given, the picks that any one ratio of speeds explains, so that they make no second event."""
        network = self._network
        picks = [pick for pick in picks if pick.phase != "P"]
        delays = np.array([(pick.time_ns - origin_ns) / SECOND for pick in picks])
        p_times = travel[[network.path(pick.sensor, "P") for pick in picks]]
        widths = 2 * network.tolerance_s + 3 * np.array([pick.sigma_s or 0.0 for pick in picks])
        misses = np.abs(delays - np.outer(_VP_OVER_VS, p_times)) / widths
        best = misses[np.argmax(np.maximum(1 - misses**2, 0).sum(axis=1))]
        nearest = {picks[i].sensor: picks[i] for i in np.argsort(-best, kind="stable") if best[i] < 1}
        return list(nearest.values())
