"""The last look at an event before it is final."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace

from minewatch.daemon.seismic.listeners import Picker
from minewatch.records import Origin, Phase, Pick, PicksBetween
from minewatch.relay import Look
from minewatch.solvers.association.groups import Group
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.location.timing import TimingWatch
from minewatch.solvers.traveltime.network import Network
from minewatch.times import to_ns

_PHASES: tuple[Phase, ...] = ("P", "S")
# An onset is sought within this many standard errors of its predicted time, and within these many tolerances.
_SIGMAS, _LEAST_REACH, _MOST_REACH = 3.0, 1 / 3, 2.0


class Reviewer:
    """Has ObsPy pick each P and S onset near its predicted time, and locates the event again from those.

    Sensors whose timing is out get little weight.
    """

    def __init__(self, network: Network, locator: Locator, pickers: Mapping[str, Picker], left_out: Set[str]) -> None:
        self._left_out = left_out
        self._network = network
        self._locator = locator
        self._pickers = pickers
        self.timing = TimingWatch(network)

    def review(self, group: Group, picks_between: PicksBetween) -> Origin:
        origin, doubts_s = group.origin, self.timing.doubts_s
        if group.misfit is None:
            return origin
        onsets = self._final_onsets(group, picks_between)
        if onsets or any(arrival.pick.sensor in doubts_s for arrival in origin.arrivals):
            arrivals = [a for a in origin.arrivals if (a.pick.sensor, a.phase) not in onsets]
            # Wrong picks were already judged. Offering them again would only dilute the right ones.
            wrong = [a for a in arrivals if not a.used and a.residual_s is not None and a.pick.sensor not in doubts_s]
            picks = [(a.pick, a.phase) for a in arrivals if a not in wrong]
            picks += [(pick, phase) for (_, phase), pick in onsets.items()]
            located = self._locator.locate(picks, doubts_s, group.misfit.weighting_s)
            if located.origin.position is not None:
                rest = self._locator.unused(located, [(a.pick, a.phase) for a in wrong])
                both = sorted([*located.origin.arrivals, *rest], key=lambda arrival: arrival.pick.order())
                origin = replace(located.origin, arrivals=tuple(both))
        self.timing.observe(origin)
        return origin

    def looks(self, group: Group, picks_between: PicksBetween) -> Iterator[tuple[Look, Phase, Pick | None]]:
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
                    yield Look(sensor, due_ns, reach_ns, pick.time_ns), phase, pick
                elif pick is None and predicts and (phase == "P" or network.knows_s):
                    # An onset that triggered here is another event's, or was judged to be no arrival.
                    near = picks_between(due_ns - to_ns(2 * reach_s), due_ns + to_ns(2 * reach_s))
                    if not any(other.sensor == sensor for other in near):
                        yield Look(sensor, due_ns, to_ns(reach_s), after_ns=after_ns), phase, None
                after_ns = pick.time_ns if pick else due_ns

    def _final_onsets(self, group: Group, picks_between: PicksBetween) -> dict[tuple[str, Phase], Pick]:
        found: dict[tuple[str, Phase], Pick] = {}
        for look, phase, streamed in self.looks(group, picks_between):
            if pick := self._pickers[look.sensor].final_onset(look):
                timed = streamed and streamed._replace(time_ns=pick.time_ns, sigma_s=pick.sigma_s)
                found[look.sensor, phase] = timed or pick
        return found
