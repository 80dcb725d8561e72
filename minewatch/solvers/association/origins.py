"""From the picks that belong together to an origin: a located event, unlocated shaking, or a transient."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from minewatch.records import Arrival, Origin, Phase, Pick
from minewatch.records.times import SECOND, to_ns
from minewatch.solvers.association.candidates import SAME_ONSET, Candidate
from minewatch.solvers.association.evidence import ORIGIN, RATIO, S_SHARE, SHARE, STRETCH
from minewatch.solvers.association.model_error import SHORTEST_SHARE, Misfit, error_s
from minewatch.solvers.jit import Floats
from minewatch.solvers.location.locator import Located, Locator
from minewatch.solvers.traveltime.sensor_network import Network

# Each cached location holds its picks, so a large network keeps fewer.
_CACHED_SENSORS = 8192


class Group(NamedTuple):
    """`members` are this event's alone. `misfit` is None where no source was found."""

    window: int
    origin: Origin
    members: frozenset[Pick]
    misfit: Misfit | None = None


class Groups:
    def __init__(self, network: Network, locator: Locator, window_ns: int) -> None:
        self._network = network
        self._locator = locator
        self._window_ns = window_ns
        self._shortest_s = SHORTEST_SHARE * network.crossing_s
        # Each new pick has its window searched again, and most events come out as before.
        self._locate = lru_cache(maxsize=min(_CACHED_SENSORS // len(network.index) + 1, 256))(self._locate_anew)

    def located(self, window: int, candidate: Candidate, picks: Sequence[Pick], strays: Sequence[Pick]) -> Group | None:
        """`picks` are the candidate's members. The swarm locates them, with the errors that the candidate showed."""
        phases: list[Phase] = [
            "S" if path % 2 and (pick.phase or "P") == "P" else pick.phase or "P"
            for pick, path in zip(picks, candidate.members[:, 1].tolist(), strict=True)
        ]
        named = tuple(sorted(zip(picks, phases, strict=True), key=lambda pair: pair[0].order()))
        misfit = self._misfit(window, candidate.source, named)
        located = self._locate(named, misfit)
        origin = located.origin
        if origin.position is None:
            return None
        if strays:
            wrong = self._locator.unused(located, [(pick, pick.phase or "P") for pick in strays])
            origin = replace(origin, arrivals=tuple(sorted([*origin.arrivals, *wrong], key=lambda a: a.pick.order())))
        return Group(window, origin, frozenset(picks), misfit)

    def transient(self, window: int, picks: Sequence[Pick]) -> Group:
        """Picks on most of the network at once, which no source explains. They make an event with no position."""
        arrivals = tuple(Arrival(pick, pick.phase or "P", None, False) for pick in picks)
        origin = Origin(round(picks[0].time_ns, -3), None, None, None, None, None, ("coincident",), arrivals)
        return Group(window, origin, frozenset(picks))

    def unlocated(self, window: int, picks: Sequence[Pick]) -> Group:
        """At the sensor that was reached first. The covariance says that it may be anywhere in the volume."""
        network = self._network
        place = network.positions[network.index[picks[0].sensor]]
        farthest_m = np.abs(network.bounds[:, :3] - place).max(axis=0)
        # Then the 95% ellipsoid holds the farthest corner, and so all of the volume.
        covariance = tuple(map(tuple, np.diag(farthest_m**2 / 2.5).tolist()))
        x, y, z = (place + network.origin).tolist()
        arrivals = tuple(Arrival(pick, pick.phase or "P", None, True) for pick in picks)
        time_ns, error = round(picks[0].time_ns, -3), float(np.linalg.norm(farthest_m)) / network.vp_m_s / 2
        origin = Origin(time_ns, (x, y, z), None, None, covariance, error, ("unlocated",), arrivals)
        return Group(window, origin, frozenset(picks))

    def source_of(self, origin: Origin, window: int, share: float) -> Floats:
        """A published origin as a source in a window's time."""
        assert origin.position is not None
        time_s = (origin.time_ns - window * self._window_ns) / SECOND
        stretch = self._locator.recall(origin).stretch
        return np.array([*np.subtract(origin.position, self._network.origin), stretch, time_s, 1.0, share])

    def latecomers(self, origin: Origin, picks: Sequence[Pick], share: float) -> list[Pick]:
        """The picks that are a final event's own onsets picked again, or that fit the arrivals which it lacks."""
        network, same_ns = self._network, to_ns(SAME_ONSET * self._network.tolerance_s)
        own = {(a.pick.sensor, a.phase[0]): a.pick for a in origin.arrivals if a.used or a.residual_s is None}
        has_source = origin.position is not None and not origin.unlocated
        travel_s = self._locator.travel_times(self._locator.recall(origin)).tolist() if has_source else []

        def belongs(pick: Pick, phase: Phase) -> bool:
            if known := own.get((pick.sensor, phase[0])):
                return abs(pick.time_ns - known.time_ns) <= same_ns or pick.is_among([known.time_ns])
            if not has_source:
                return -same_ns <= pick.time_ns - origin.time_ns <= (self._window_ns if origin.unlocated else same_ns)
            path = network.path(pick.sensor, phase)
            sigma_s = math.hypot(error_s(share, travel_s[path], self._shortest_s, phase[0] == "S"), pick.sigma_s or 0)
            miss_s = network.seconds(pick, path, origin.time_ns) - travel_s[path]
            return bool(abs(miss_s) <= max(3 * sigma_s, network.tolerance_s))

        either: tuple[Phase, ...] = ("P", "S")
        return [
            p for p in picks if any(belongs(p, phase) for phase in (either if p.phase in (None, "P") else [p.phase]))
        ]

    def _misfit(self, window: int, source: Floats, picks: Sequence[tuple[Pick, Phase]]) -> Misfit:
        """Rounded, so that the same picks are seldom located twice."""
        network, step_ns = self._network, to_ns(self._shortest_s / 4) + 1
        origin_ns = (window * self._window_ns + to_ns(source[ORIGIN])) // step_ns * step_ns
        middle_s = median((pick.time_ns - origin_ns) / SECOND for pick, _ in picks)
        stretch = float(source[STRETCH])
        beyond = max(network.bounds[0, STRETCH] - stretch, stretch - network.bounds[1, STRETCH], 0)
        speeds = round(float(beyond), 2), round(abs(float(source[RATIO]) - 1), 2)
        return Misfit(origin_ns, middle_s, self._shortest_s, float(source[SHARE]), float(source[S_SHARE]), *speeds)

    def _locate_anew(self, picks: Sequence[tuple[Pick, Phase]], misfit: Misfit) -> Located:
        return self._locator.locate(picks, model_error_s=misfit.weighting_s)
