"""The pickers that run on nodes. All that the locating service knows of their protocol is here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from minewatch.pipeline.seismic.sensor_health import HealthMonitor
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import Origin, Pick
from minewatch.records.node_messages import FromNode, NodeReply, NodeReport, NodeRequest, OnsetWindow, PickerProgress
from minewatch.records.times import SECOND
from minewatch.settings.picker_nodes import Node


class RemotePicker:
    """Stands for a sensor's picker on a node, with what that last said."""

    def __init__(self) -> None:
        self.picked_to_ns, self.alive, self.unbroken_ns = PickerProgress(0, False, 0)
        self.found: dict[OnsetWindow, Pick] = {}

    def final_onset(self, window: OnsetWindow) -> Pick | None:
        return self.found.get(window)


@dataclass
class _PendingRequest:
    origin: Origin
    asked_ns: int
    unanswered: dict[str, NodeRequest] = field(default_factory=dict)


class RemotePickers:
    """Final onsets need samples, which stay on the nodes. So the nodes are asked, and the event waits a little.

    `around_ns` is how much of the samples before and after an event's origin they are to send, if any.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        waveforms: WaveformBuffer,
        health: HealthMonitor,
        wait_ns: int,
        around_ns: tuple[int, int] | None,
    ) -> None:
        self.sensors = {node.id: frozenset(node.sensors) for node in nodes}
        self.pickers: dict[str, RemotePicker] = {}
        self.heard_ns: dict[str, int] = {}
        self.troubles: dict[str, tuple[str, ...]] = {}
        self._waveforms, self._health, self._wait_ns, self._around_ns = waveforms, health, wait_ns, around_ns
        self._picks: list[Pick] = []
        self._requests: list[NodeRequest] = []
        self._pending: dict[str, _PendingRequest] = {}

    def take(self, message: FromNode, now_ns: int) -> Mapping[str, RemotePicker]:
        """Returns the pickers whose sensors have been heard."""
        if isinstance(message, NodeReport):
            return self._take_report(message, now_ns)
        if isinstance(message, NodeReply):
            self._take_reply(message)
        else:
            self._waveforms.add(message.waveform, now_ns)
        return {}

    def picks(self) -> list[Pick]:
        """Those that were reported since the last call."""
        picks, self._picks = self._picks, []
        return picks

    def take_requests(self) -> list[NodeRequest]:
        """Those that have yet to be sent to the nodes."""
        requests, self._requests = self._requests, []
        return requests

    def have_replied(
        self, event_id: str, origin: Origin, windows: Callable[[], Iterable[OnsetWindow]], now_ns: int
    ) -> bool:
        """Or have been waited for long enough. The first call for an origin asks those that are being heard."""
        if not self.sensors:
            return True
        pending = self._pending.get(event_id)
        if pending is None or pending.origin.arrivals != origin.arrivals:
            pending = self._pending[event_id] = _PendingRequest(origin, now_ns)
            wanted, span_ns = [window for window in windows() if window.sensor in self.pickers], self._span_ns(origin)
            for node, heard_ns in self.heard_ns.items():
                own = tuple(window for window in wanted if window.sensor in self.sensors[node])
                if (own or span_ns) and now_ns - heard_ns <= self._wait_ns:
                    pending.unanswered[node] = NodeRequest(node, f"{event_id} {now_ns}", own, span_ns)
            self._requests += pending.unanswered.values()
        return not pending.unanswered or now_ns - pending.asked_ns >= self._wait_ns

    def close(self, event_id: str) -> None:
        if pending := self._pending.pop(event_id, None):
            # What lies before this event is of no use to those after it.
            for picker in self.pickers.values():
                picker.found = {at: pick for at, pick in picker.found.items() if at.due_ns > pending.origin.time_ns}

    def _span_ns(self, origin: Origin) -> tuple[int, int] | None:
        if self._around_ns is None:
            return None
        before_ns, after_ns = (max(length_ns, SECOND // 2) for length_ns in self._around_ns)
        return origin.time_ns - before_ns, origin.time_ns + after_ns

    def _take_report(self, report: NodeReport, now_ns: int) -> Mapping[str, RemotePicker]:
        self._picks += report.picks
        self.heard_ns[report.node], self.troubles[report.node] = now_ns, report.troubles
        for sensor, progress in report.progress.items():
            picker = self.pickers.setdefault(sensor, RemotePicker())
            picker.picked_to_ns, picker.alive, picker.unbroken_ns = progress
        for sensor, figures in report.vitals.items():
            vars(self._health.vitals[sensor]).update(figures)
        if report.vitals:
            self._health.leave_out_faulty()
        return {sensor: self.pickers[sensor] for sensor in report.progress}

    def _take_reply(self, reply: NodeReply) -> None:
        pending = self._pending.get(reply.token.partition(" ")[0])
        request = pending and pending.unanswered.get(reply.node)
        if pending and request and request.token == reply.token:
            del pending.unanswered[reply.node]
            for window, pick in zip(request.windows, reply.found, strict=False):
                if pick and pick.sensor == window.sensor:
                    self.pickers[window.sensor].found[window] = pick
