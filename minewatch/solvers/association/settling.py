"""From the picks that a coarse source explains to a located group."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from minewatch.records import Arrival, Origin, Phase, Pick
from minewatch.solvers.association.window import Match, Window
from minewatch.solvers.location.locator import Located, Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND

# In tolerances: how far from its predicted time a pick is offered to the locator, how far it is
# still listed as a wrong pick of the event, and how long the coda of an S wave goes on triggering.
_OFFERED = 2.0
_STRAY = 8.0
_CODA = 40.0
# An event has its whole coda once nine sensors in ten, or this many, have picked it.
_STRONG = 16
# A sensor is lone at this many times the distance of the next farthest.
_LONE = 4.0


class Group(NamedTuple):
    """`members` are this event's alone. `echoes` are probably its doing too, but another may take them."""

    origin: Origin
    members: frozenset[Pick]
    echoes: frozenset[Pick]


def _members(origin: Origin) -> frozenset[Pick]:
    """A guessed S, and any pick of a source held at the edge, cannot be judged by its residual."""
    at_edge = "edge" in origin.flags
    return frozenset(a.pick for a in origin.arrivals if a.used or a.residual_s is None or at_edge)


class Settler:
    def __init__(self, network: Network, locator: Locator, min_sensors: int) -> None:
        self._network = network
        self._locator = locator
        self._min_sensors = min_sensors
        self._places = dict(zip(network.index, network.positions.tolist(), strict=True))

    def settle(self, window: Window, matches: tuple[Match, ...]) -> Group | None:
        """Locate, and gather the picks again from the better position, until they stay the same."""
        network = self._network
        chosen = self._checkable(matches)
        located = self._locator.locate(list(chosen.items()))
        if located.origin.position is None:
            return None
        if not network.knows_s:
            chosen, located = self._by_p_alone(window, chosen, located)
        for _ in range(2):
            gathered = window.matches(network, located.origin.time_ns, self._locator.travel_times(located), _OFFERED)
            again = self._checkable(gathered)
            if "edge" in located.origin.flags:
                # The source may lie outside, where the coarse search found it.
                taken = {(pick.sensor, phase) for pick, phase in again.items()}
                again = {p: phase for p, phase in chosen.items() if (p.sensor, phase) not in taken} | again
            if again == chosen or len(again) < self._min_sensors:
                break
            relocated = self._locator.locate(list(again.items()))
            if relocated.origin.position is None:
                break
            chosen, located = again, relocated

        members = _members(located.origin)
        if len({pick.sensor for pick in members}) < self._min_sensors:
            return None
        arrivals = sorted(
            [*located.origin.arrivals, *self._strays(window, located, chosen)], key=lambda a: a.pick.order()
        )
        return self._group(
            located._replace(origin=replace(located.origin, arrivals=tuple(arrivals))), members, window.picks
        )

    def recalled(self, origin: Origin, after: Iterable[Pick]) -> Group:
        """The group of a final event, from its origin and the picks that follow it."""
        if origin.position is None:
            return Group(origin, _members(origin), frozenset())
        return self._group(self._locator.recall(origin), _members(origin), after)

    def _group(self, located: Located, members: frozenset[Pick], near: Iterable[Pick]) -> Group:
        coda = self._coda(near, located, len({pick.sensor for pick in members}))
        return Group(located.origin, members, frozenset({*(a.pick for a in located.origin.arrivals), *coda}) - members)

    def _by_p_alone(
        self, window: Window, chosen: dict[Pick, Phase], located: Located
    ) -> tuple[dict[Pick, Phase], Located]:
        """A wrong guess of `vs` draws the search to a source that loses P picks. Try with those too."""
        window = window[np.array([chosen.get(pick, "P")[0] == "P" for pick in window.picks])]
        travel_s = self._locator.travel_times(located)
        wide = window.matches(self._network, located.origin.time_ns, travel_s, _STRAY, p_only=True)
        p_waves = self._checkable([match for match in wide if match.phase[0] == "P"])
        if len(p_waves) <= max(self._close_p_picks(located), self._min_sensors):
            return chosen, located
        other = self._locator.locate(list(p_waves.items()))
        return (p_waves, other) if self._close_p_picks(other) > self._close_p_picks(located) else (chosen, located)

    def _close_p_picks(self, located: Located) -> int:
        return sum(
            a.used
            and a.phase[0] == "P"
            and abs(a.residual_s or 0) < self._network.tolerance_s + 2 * (a.pick.sigma_s or 0)
            for a in located.origin.arrivals
        )

    def _checkable(self, matches: Sequence[Match]) -> dict[Pick, Phase]:
        """Without a lone sensor far beyond the rest. The location would bend to fit its pick, right or wrong."""
        chosen = {match.pick: match.phase for match in matches}
        sensors = sorted({pick.sensor for pick in chosen})
        if len(sensors) > self._min_sensors:
            places = [self._places[sensor] for sensor in sensors]
            centre = [sum(axis) / len(places) for axis in zip(*places, strict=True)]
            distances = [math.dist(place, centre) for place in places]
            (second_m, _), (farthest_m, farthest) = sorted(zip(distances, sensors, strict=True))[-2:]
            if farthest_m > _LONE * second_m:
                return {pick: phase for pick, phase in chosen.items() if pick.sensor != farthest}
        return chosen

    def latecomers(self, origin: Origin, picks: Sequence[Pick]) -> list[Pick]:
        """The picks that fit arrivals which a final event lacks, or are its own onsets picked again."""
        if origin.position is None:
            return [pick for pick in picks if abs(pick.time_ns - origin.time_ns) <= self._network.tolerance_s * SECOND]
        network, travel = self._network, self._locator.travel_times(self._locator.recall(origin))
        travel[[network.path(a.pick.sensor, a.phase) for a in origin.arrivals if a.used]] = np.inf
        used_ns: dict[str, list[int]] = {}
        for arrival in origin.arrivals:
            used_ns.setdefault(arrival.pick.sensor, []).extend([arrival.pick.time_ns] * arrival.used)
        again = [pick for pick in picks if pick.is_among(used_ns.get(pick.sensor, ()))]
        return again + [match.pick for match in Window.of(network, picks).matches(network, origin.time_ns, travel)]

    def _strays(self, window: Window, located: Located, chosen: dict[Pick, Phase]) -> list[Arrival]:
        """For each arrival that the event lacks, the nearest pick that could be a wrong one of it."""
        network, origin_ns, travel = self._network, located.origin.time_ns, self._locator.travel_times(located)
        travel[[network.path(pick.sensor, phase) for pick, phase in chosen.items()]] = np.inf
        rest = window[np.array([pick not in chosen for pick in window.picks])]
        strays = rest.matches(network, origin_ns, travel, _STRAY)
        return self._locator.unused(located, [(match.pick, match.phase) for match in strays])

    def _coda(self, picks: Iterable[Pick], located: Located, sensors: int) -> Iterator[Pick]:
        """The unlabelled picks made while this event was shaking their sensor.

        An event that few sensors picked is barely above the noise, and its coda is soon below it.
        """
        strength = min(sensors / min(0.9 * len(self._places), _STRONG), 1.0) ** 2
        network, travel = self._network, self._locator.travel_times(located)
        for pick in picks:
            if pick.phase is None:
                p_path = network.path(pick.sensor, "P")
                p_time, s_time = travel[p_path], travel[p_path + 1]
                delay = (pick.time_ns - located.origin.time_ns) / SECOND
                if p_time < delay < s_time + strength * max(_CODA * network.tolerance_s, s_time):
                    yield pick
