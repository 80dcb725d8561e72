"""An event's final location, from P and S onsets that are picked again where its first location predicts them."""

from collections.abc import Iterator
from dataclasses import replace

from minewatch.pipeline.seismic.detection import Detector
from minewatch.records import Origin, Phase, Pick, PicksBetween
from minewatch.records.node_messages import OnsetWindow
from minewatch.records.times import to_ns
from minewatch.solvers.association.origins import Group
from minewatch.solvers.location.clock_offsets import ClockOffsets
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.location.lost_sensors import LostSensors
from minewatch.solvers.traveltime.sensor_network import Network

_PHASES: tuple[Phase, ...] = ("P", "S")
# An onset is sought within this many standard errors of its predicted time, and within these many tolerances.
_SIGMAS, _LEAST_REACH, _MOST_REACH = 3.0, 1 / 3, 2.0


class FinalLocator:
    """Has ObsPy pick each P and S onset near its predicted time, and locates the event again from those.

    Sensors whose timing is out get little weight.
    """

    def __init__(self, network: Network, locator: Locator, detector: Detector, picks_between: PicksBetween) -> None:
        self._network = network
        self._locator = locator
        self._detector = detector
        self._pickers, self._left_out = detector.pickers, detector.health.left_out
        self._picks_between = picks_between
        self.timing = ClockOffsets(network)
        self.lost = LostSensors(network)

    def locate(self, event_id: str, group: Group, now_ns: int, *, may_wait: bool) -> Origin | None:
        """None while a picker has yet to give its onsets."""

        def windows() -> Iterator[OnsetWindow]:
            return (window for window, _, _ in self._windows(group))

        if may_wait and not self._detector.has_final_onsets(event_id, group.origin, windows, now_ns):
            return None
        origin, extra_errors_s = group.origin, self.timing.extra_errors_s
        if group.misfit is None:
            return origin
        onsets = self._final_onsets(group)
        if onsets or any(arrival.pick.sensor in extra_errors_s for arrival in origin.arrivals):
            arrivals = [a for a in origin.arrivals if (a.pick.sensor, a.phase) not in onsets]
            # Wrong picks were already judged. Offering them again would only dilute the right ones.
            wrong = [
                a for a in arrivals if not a.used and a.residual_s is not None and a.pick.sensor not in extra_errors_s
            ]
            picks = [(a.pick, a.phase) for a in arrivals if a not in wrong]
            picks += [(pick, phase) for (_, phase), pick in onsets.items()]
            located = self._locator.locate(picks, extra_errors_s, group.misfit.weighting_s)
            if located.origin.position is not None:
                rest = self._locator.unused(located, [(a.pick, a.phase) for a in wrong])
                both = sorted([*located.origin.arrivals, *rest], key=lambda arrival: arrival.pick.order())
                origin = replace(located.origin, arrivals=tuple(both))
        self.timing.observe(origin)
        return origin

    def _windows(self, group: Group) -> Iterator[tuple[OnsetWindow, Phase, Pick | None]]:
        """The window of each onset, its phase, and the streaming pick that the event has there."""
        network, origin, misfit = self._network, group.origin, group.misfit
        if not self._pickers or misfit is None:
            return
        travel_s = self._locator.travel_times(self._locator.recall(origin)).tolist()
        kept = [a for a in origin.arrivals if a.used or a.residual_s is None]
        own = {(a.pick.sensor, a.phase[0]): a.pick for a in kept}
        # Without a velocity, or from beyond the volume, the predicted times are too vague to find weak onsets by.
        predicts = origin.vp_m_s is not None and "edge" not in origin.flags
        for sensor in sorted(self._pickers.keys() - self._left_out):
            after_ns = None
            for phase in _PHASES:
                path, pick = network.path(sensor, phase), own.get((sensor, phase))
                due_ns = origin.time_ns + to_ns(travel_s[path] + network.delay_s(sensor, path))
                reach_s = _SIGMAS * misfit.error_s(due_ns, phase == "S")
                reach_s = min(max(reach_s, _LEAST_REACH * network.tolerance_s), _MOST_REACH * network.tolerance_s)
                if pick and pick.phase is None:
                    # The window holds the streaming pick, however far the model misses it.
                    reach_ns = max(to_ns(reach_s), abs(pick.time_ns - due_ns) + to_ns(2 * (pick.sigma_s or 0)))
                    yield OnsetWindow(sensor, due_ns, reach_ns, pick.time_ns), phase, pick
                elif pick is None and predicts and (phase == "P" or network.knows_s):
                    # An onset that triggered here is another event's, or was judged to be no arrival.
                    near = self._picks_between(due_ns - to_ns(2 * reach_s), due_ns + to_ns(2 * reach_s))
                    if not any(other.sensor == sensor for other in near):
                        yield OnsetWindow(sensor, due_ns, to_ns(reach_s), after_ns=after_ns), phase, None
                after_ns = pick.time_ns if pick else due_ns

    def _final_onsets(self, group: Group) -> dict[tuple[str, Phase], Pick]:
        found: dict[tuple[str, Phase], Pick] = {}
        for window, phase, streamed in self._windows(group):
            if pick := self._pickers[window.sensor].final_onset(window):
                timed = streamed and streamed._replace(time_ns=pick.time_ns, sigma_s=pick.sigma_s)
                found[window.sensor, phase] = timed or pick
        return found
