"""From the picks that a coarse source explains to a located group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from minewatch.records import Arrival, Origin, Phase, Pick
from minewatch.solvers.association.window import Match, Window
from minewatch.solvers.jit import Floats
from minewatch.solvers.location.locator import Located, Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND

# In tolerances: how far from its predicted time a pick is offered to the locator, how far it is
# still listed as a wrong pick of the event, and how long the coda of an S wave goes on triggering.
_OFFERED = 2.0
_STRAY = 8.0
_CODA = 40.0


class Group(NamedTuple):
    """`members` are this event's alone. `echoes` are probably its doing too, but another may take them."""

    origin: Origin
    members: frozenset[Pick]
    echoes: frozenset[Pick]


class Settler:
    def __init__(self, network: Network, locator: Locator, min_sensors: int) -> None:
        self._network = network
        self._locator = locator
        self._min_sensors = min_sensors

    def settle(self, picks: tuple[Pick, ...], matches: tuple[Match, ...]) -> Group | None:
        """Locate, and gather the picks again from the better position, until they stay the same."""
        window = Window(self._network, picks, picks[0].time_ns)
        chosen = {match.pick: match.phase for match in matches}
        located = self._locator.locate(list(chosen.items()))
        if located.origin.position is None:
            return None
        for _ in range(2):
            gathered = window.matches(located.origin.time_ns, self._travel(located), _OFFERED)
            again = {match.pick: match.phase for match in gathered}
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

        # A guessed S, and any pick of a source held at the edge, cannot be judged by its residual.
        at_edge = "edge" in located.origin.flags
        members = frozenset(a.pick for a in located.origin.arrivals if a.used or a.residual_s is None or at_edge)
        if len({pick.sensor for pick in members}) < self._min_sensors:
            return None
        arrivals = sorted(
            [*located.origin.arrivals, *self._strays(picks, located, chosen)], key=lambda a: a.pick.order()
        )
        echoes = frozenset({*(arrival.pick for arrival in arrivals), *self._coda(picks, located)}) - members
        return Group(replace(located.origin, arrivals=tuple(arrivals)), members, echoes)

    def _travel(self, located: Located) -> Floats:
        point = np.array(located.origin.position) - self._network.origin
        return self._network.travel_times(point) * located.stretch

    def _strays(self, picks: Sequence[Pick], located: Located, chosen: dict[Pick, Phase]) -> Iterator[Arrival]:
        """For each arrival that the event lacks, the nearest pick that could be a wrong one of it."""
        network, origin_ns, travel = self._network, located.origin.time_ns, self._travel(located)
        travel[[network.path(pick.sensor, phase) for pick, phase in chosen.items()]] = np.inf
        rest = Window(network, [pick for pick in picks if pick not in chosen], origin_ns)
        for match in rest.matches(origin_ns, travel, _STRAY):
            residual_s = network.seconds(match.pick, match.path, origin_ns) - float(travel[match.path])
            timed = match.phase[0] == "P" or network.knows_s
            yield Arrival(match.pick, match.phase, residual_s if timed else None, False)

    def _coda(self, picks: Sequence[Pick], located: Located) -> Iterator[Pick]:
        """The unlabelled picks made while this event was shaking their sensor."""
        network, travel = self._network, self._travel(located)
        for pick in picks:
            if pick.phase is None:
                p_path = network.path(pick.sensor, "P")
                p_time, s_time = travel[p_path], travel[p_path + 1]
                delay = (pick.time_ns - located.origin.time_ns) / SECOND
                if p_time < delay < s_time + max(_CODA * network.tolerance_s, s_time):
                    yield pick
