"""Waveforms and triggers in, picks and events out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Protocol

from minewatch.daemon.nodes.remote import Nodes
from minewatch.daemon.seismic.assessor import Assessor
from minewatch.daemon.seismic.health import HealthWatch
from minewatch.daemon.seismic.listeners import Listeners, Picker
from minewatch.daemon.seismic.liveness import Liveness
from minewatch.daemon.seismic.review import Reviewer
from minewatch.daemon.seismic.rock import load_network, load_responses
from minewatch.daemon.seismic.traces import Traces
from minewatch.records import Event, Pick, Refusal, Waveform
from minewatch.relay import Answer, Ask, FromNode, Look, Report, Samples
from minewatch.settings.nodes import Node
from minewatch.settings.seismic import Seismic
from minewatch.solvers.association.associator import Associator
from minewatch.solvers.association.groups import Group
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.source.kind import Classifier
from minewatch.solvers.source.sizer import Sizer
from minewatch.times import SECOND, to_ns


class Memory(Protocol):
    """What earlier results are known, beyond those that the pipeline holds."""

    def has_event(self, event_id: str) -> bool: ...

    def earlier(self, start_ns: int, stop_ns: int, stored_before_ns: int) -> tuple[list[Pick], list[Event]]: ...


class SeismicPipeline:
    """Synchronous, with no clock of its own: `take` inputs, then `advance`.

    The caller's clock times the waits. With `utc_offset_ns` added, it is the time of day.
    """

    def __init__(
        self, settings: Seismic, memory: Memory | None = None, zone: tzinfo | None = None, nodes: Sequence[Node] = ()
    ) -> None:
        self.settings = settings
        self.network = load_network(settings)
        self.utc_offset_ns = 0
        self._memory = memory
        self._wait_ns = to_ns(settings.association.wait_s)
        self.nodes = Nodes(nodes, self._wait_ns)
        self.pickers: dict[str, Picker] = {}
        locator = Locator(self.network, settings.location)
        left_out: set[str] = set()
        self.reviewer = Reviewer(self.network, locator, self.pickers, left_out)
        id_taken = memory.has_event if memory else lambda _: False
        sizer = Sizer(settings, self.network, locator, load_responses(settings))
        alarming = sizer.instruments.levels(settings.sensors, settings.rules.strong_ppv_m_s)
        review = self.reviewer.review
        self.associator = Associator(self.network, locator, settings.association, id_taken, review, alarming)
        self.liveness = Liveness(self.network.index, self._wait_ns, to_ns(settings.silent_after_s))
        # An event's samples are needed from before its origin until it is final.
        self._span_ns = horizon_ns = self.associator.horizon_ns + self.associator.reach_ns
        self.traces = Traces(self._wait_ns + horizon_ns + 2 * SECOND)
        self.health = HealthWatch(settings, self.traces, left_out)
        self._listeners = Listeners(settings, self.traces, self.health, self._wait_ns + horizon_ns)
        self.classifier = Classifier(settings, self.network, self.associator.reach_ns, zone)
        picks_between = self.associator.picks_between
        self._assessor = Assessor(sizer, self.classifier, self.traces, picks_between, left_out, settings.rules)
        self._wants_samples = bool(settings.keep_waveforms_mb or sizer.instruments.calibrated)
        self._picks: list[Pick] = []
        self._needed_ns: int | None = None

    def take(self, item: Waveform | Pick | FromNode, now_ns: int) -> None:
        if isinstance(item, Waveform):
            self.pickers[item.sensor] = self._listeners.take(item, now_ns, self.utc_offset_ns)
            self.liveness.heard_waveform(item.sensor, now_ns)
        elif isinstance(item, Pick):
            self.health.heard(item, now_ns + self.utc_offset_ns)
            self.liveness.heard_trigger(item.sensor, now_ns)
            self._picks.append(item)
        elif isinstance(item, Samples):
            self.traces.add(item.waveform, now_ns)
        elif isinstance(item, Answer):
            self.nodes.take_answer(item)
        else:
            self._take_report(item, now_ns)

    def advance(self, now_ns: int, *, last: bool = False) -> list[Pick | Event | Refusal]:
        """New picks, the revisions that they and the passing of time bring, and what was refused. `last` closes all."""
        # Only now, so that the caller could still cut out the last events' samples.
        self.traces.forget(self._needed_ns, now_ns)
        self.health.review(now_ns + self.utc_offset_ns)
        picks, self._picks = [*self._picks, *self._listeners.picks(now_ns, last=last)], []
        if (usable := self._usable(picks)) and self.associator.held_from_ns:
            # Picks can come long after their event, as when a node or a digitiser has been cut off.
            self.associator.recall(*self._earlier(usable, self.associator.held_from_ns), now_ns)
        events = self.associator.add(usable, now_ns, last=last)
        picked_to_ns = self.liveness.picked_to_ns(self.pickers, now_ns)
        events += self.associator.finalise(
            now_ns, picked_to_ns, last=last, can_review=partial(self._can_review, now_ns)
        )
        for event in events:
            if event.final:
                self.nodes.close(event.id)
        # Samples are kept until the events in them are final, for their final onsets.
        open_ns, horizon_ns = self.associator.earliest_open_ns, self._span_ns
        needed_ns = min((time_ns - horizon_ns for time_ns in (open_ns, picked_to_ns) if time_ns), default=None)
        self._listeners.forget(needed_ns, now_ns)
        self._needed_ns = open_ns and open_ns - horizon_ns - SECOND
        events = self._assessor.assess(events)
        refusals = self.associator.refusals(now_ns, picked_to_ns, last=last)
        self.associator.forget(now_ns)
        return [*picks, *events, *refusals]

    def take_asks(self) -> list[Ask]:
        asks, self.nodes.asks = self.nodes.asks, []
        return asks

    def restore(
        self,
        samples: Iterable[tuple[Waveform | Samples, int]],
        last_picks: Sequence[Pick],
        open_events: Sequence[Event],
        now_ns: int,
    ) -> list[Event]:
        """Carry on after a restart, from the last samples, each with when it came, and what they gave."""
        needed_ns = min((event.origin.time_ns - self._span_ns - SECOND for event in open_events), default=None)
        for item, came_ns in samples:
            self.take(item, came_ns)
            if isinstance(item, Waveform):
                self._picks += self._listeners.picked_again(item.sensor, came_ns, last_picks, needed_ns, now_ns)
            else:
                self.traces.forget(needed_ns, came_ns)
        picks, events = self._earlier((a.pick for event in open_events for a in event.origin.arrivals), now_ns + 1)
        self._assessor.restore(events)
        return self._assessor.assess(self.associator.restore(picks, events, now_ns))

    def _take_report(self, report: Report, now_ns: int) -> None:
        self._picks += report.picks
        for sensor, remote in self.nodes.take_report(report, now_ns).items():
            self.pickers[sensor] = remote
            self.liveness.heard_waveform(sensor, now_ns)
        for sensor, figures in report.vitals.items():
            vars(self.health.vitals[sensor]).update(figures)
        if report.vitals:
            self.health.leave_out_faulty()

    def _can_review(self, now_ns: int, event_id: str, group: Group) -> bool:
        needs = partial(self._needs, group)
        return not self.nodes.sensors or self.nodes.have_answered(event_id, group.origin, needs, now_ns)

    def _needs(self, group: Group) -> tuple[list[Look], tuple[int, int] | None]:
        looks = [look for look, _, _ in self.reviewer.looks(group, self.associator.picks_between)]
        time_ns, reach_ns = group.origin.time_ns, self.associator.reach_ns
        span_ns = time_ns - max(reach_ns, SECOND // 2), time_ns + max(self._span_ns, SECOND // 2)
        return looks, span_ns if self._wants_samples else None

    def _earlier(self, picks: Iterable[Pick], stored_before_ns: int) -> tuple[list[Pick], list[Event]]:
        """The stored picks and events that these picks could have to do with."""
        memory = self._memory
        found = (
            [memory.earlier(*span, stored_before_ns) for span in self.associator.spans_touched(picks)] if memory else []
        )
        old = self._usable(pick for picks, _ in found for pick in picks)
        return old, self._of_known_sensors(event for _, events in found for event in events)

    def _usable(self, picks: Iterable[Pick]) -> list[Pick]:
        return [pick for pick in picks if pick.sensor in self.network.index and pick.sensor not in self.health.left_out]

    def _of_known_sensors(self, events: Iterable[Event]) -> list[Event]:
        """The sensor table may have changed since they were stored."""
        kept = []
        for event in events:
            if arrivals := tuple(a for a in event.origin.arrivals if a.pick.sensor in self.network.index):
                kept.append(replace(event, origin=replace(event.origin, arrivals=arrivals)))
        return kept
