"""The last look at an event before it is final."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace

from minewatch.daemon.seismic.listeners import Picker
from minewatch.records import Origin, Phase, Pick, PicksBetween
from minewatch.relay import Look
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.location.timing import TimingWatch
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND, to_ns

_PHASES: tuple[Phase, ...] = ("P", "S")


class Reviewer:
    """Adds the weak onsets that the event predicts, and gives little weight to sensors whose timing is out."""

    def __init__(self, network: Network, locator: Locator, pickers: Mapping[str, Picker], left_out: Set[str]) -> None:
        self._left_out = left_out
        self._network = network
        self._locator = locator
        self._pickers = pickers
        self.timing = TimingWatch(network)

    def review(self, origin: Origin, picks_between: PicksBetween) -> Origin:
        if origin.position is None:
            return origin
        weak = self._weak_onsets(origin, picks_between)
        doubts_s = self.timing.doubts_s
        if weak or any(arrival.pick.sensor in doubts_s for arrival in origin.arrivals):
            replaced = {(pick.sensor, phase) for pick, phase in weak}
            arrivals = [a for a in origin.arrivals if (a.pick.sensor, a.phase) not in replaced]
            # Wrong picks were already judged. Offering them again would only dilute the right ones.
            wrong = [a for a in arrivals if not a.used and a.residual_s is not None and a.pick.sensor not in doubts_s]
            located = self._locator.locate([*((a.pick, a.phase) for a in arrivals if a not in wrong), *weak], doubts_s)
            if located.origin.position is not None:
                rest = self._locator.unused(located, [(a.pick, a.phase) for a in wrong])
                both = sorted([*located.origin.arrivals, *rest], key=lambda arrival: arrival.pick.order())
                origin = replace(located.origin, arrivals=tuple(both))
        self.timing.observe(origin)
        return origin

    def looks(self, origin: Origin, picks_between: PicksBetween) -> Iterator[tuple[Look, Phase]]:
        """Where the event predicts an onset that it lacks."""
        network = self._network
        if not self._pickers or origin.position is None or origin.vp_m_s is None or "edge" in origin.flags:
            return
        travel_s = self._locator.travel_times(self._locator.recall(origin))
        reach_ns = to_ns(min(max(4 * (origin.rms_s or 0), network.tolerance_s / 3), network.tolerance_s))
        used = {(arrival.pick.sensor, arrival.phase[0]) for arrival in origin.arrivals if arrival.used}
        for sensor in sorted(self._pickers.keys() - self._left_out):
            for phase in _PHASES[: 1 + network.knows_s]:
                if (sensor, phase) in used:
                    continue
                path = network.path(sensor, phase)
                due_ns = origin.time_ns + round((travel_s[path] + network.delay_s(sensor, path)) * SECOND)
                # An onset that triggered is this event's already, or another's.
                near = picks_between(due_ns - 2 * reach_ns, due_ns + 2 * reach_ns)
                if not any(pick.sensor == sensor for pick in near):
                    yield Look(sensor, due_ns, reach_ns), phase

    def _weak_onsets(self, origin: Origin, picks_between: PicksBetween) -> list[tuple[Pick, Phase]]:
        found: list[tuple[Pick, Phase]] = []
        for (sensor, due_ns, reach_ns), phase in self.looks(origin, picks_between):
            pick = self._pickers[sensor].look_again(due_ns, reach_ns)
            if pick and not any(other.sensor == sensor and other.time_ns > due_ns - reach_ns for other, _ in found):
                found.append((pick, phase))
        return found
