"""What a picker node does: waveforms in, and picks, amplitudes and progress out."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from minewatch.pipeline.alerts.state import AlertState
from minewatch.pipeline.seismic.event_waveforms import OverlapTrimmer
from minewatch.pipeline.seismic.local_pickers import LocalPickers
from minewatch.pipeline.seismic.sensor_health import REVIEW_NS, HealthMonitor
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import Pick, Waveform
from minewatch.records.node_messages import (
    VITALS,
    FromNode,
    NodeReply,
    NodeReport,
    NodeRequest,
    NodeSamples,
)
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.picker_nodes import Node
from minewatch.settings.seismic import Seismic
from minewatch.solvers.association.time_windows import reach_ns
from minewatch.solvers.seismic_model import SeismicModel
from minewatch.solvers.source.instrument_response import Instruments

_PROGRESS_NS, _HEARTBEAT_NS = SECOND // 10, SECOND
# An amplitude is the peak of this many periods from the onset.
_PERIODS = 2
_MOST_SAMPLES = 50_000


class NodePipeline:
    """Synchronous, with no clock of its own: `take` inputs, then `advance`."""

    def __init__(self, settings: Seismic, model: SeismicModel, node: Node, alerts: AlertState) -> None:
        self._node = node
        self._alerts = alerts
        wait_ns = to_ns(settings.association.wait_s)
        # The service asks once its own wait for the other sensors is over, for a span that began before that.
        self._asked_within_ns, self._span_ns = 2 * wait_ns, 4 * reach_ns(model.network) + SECOND
        kept_ns = self._asked_within_ns + self._span_ns
        self._waveforms = WaveformBuffer(kept_ns)
        self._health = HealthMonitor(settings, self._waveforms)
        self.local_pickers = LocalPickers(settings, self._waveforms, self._health, kept_ns)
        self._calibrated = Instruments(settings.sensors, model.responses).calibrated
        self._utc_offset_ns = 0
        self.heard_ns: dict[str, int] = {}
        self._unreported: set[str] = set()
        self._picks: list[Pick] = []
        self._requests: list[NodeRequest] = []
        self._reached: deque[tuple[int, int]] = deque()
        self._unsent = OverlapTrimmer(len(node.sensors))
        self._reported_ns = self._vitals_ns = 0

    def set_utc_offset(self, offset_ns: int) -> None:
        self._utc_offset_ns = offset_ns

    def take(self, item: object, now_ns: int) -> None:
        if isinstance(item, NodeRequest):
            self._requests.append(item)
        elif isinstance(item, Waveform):
            self.local_pickers.take(item, now_ns, self._utc_offset_ns)
            self.heard_ns[item.sensor] = now_ns
            self._unreported.add(item.sensor)

    def restore(self, waveforms: Iterable[tuple[Waveform, int]], known: Sequence[Pick], now_ns: int) -> None:
        """Carry on after a restart, from the last waveforms, each with when it came, and what they gave."""
        for waveform, came_ns in waveforms:
            self.take(waveform, came_ns)
            self._picks += self.local_pickers.picked_again(waveform.sensor, came_ns, known, None, now_ns)

    def advance(self, now_ns: int) -> list[Pick | FromNode]:
        self._health.review(now_ns + self._utc_offset_ns)
        picks = [self._with_amplitude(pick) for pick in (*self._picks, *self.local_pickers.picks(now_ns))]
        requests, self._requests, self._picks = self._requests, [], []
        results: list[Pick | FromNode] = [*picks, *(reply for request in requests for reply in self._replies(request))]
        if picks or now_ns - self._reported_ns >= (_PROGRESS_NS if self._unreported else _HEARTBEAT_NS):
            results.append(self._report(picks, now_ns))
        return results

    def _report(self, picks: Sequence[Pick], now_ns: int) -> NodeReport:
        pickers, vitals = self.local_pickers.pickers, {}
        heard, self._unreported, self._reported_ns = sorted(self._unreported), set(), now_ns
        progress = self.local_pickers.progress(heard)
        if now_ns - self._vitals_ns >= REVIEW_NS:
            self._vitals_ns = now_ns
            for name in pickers:
                figures = vars(self._health.vitals[name])
                vitals[name] = {key: figures[key] for key in VITALS} | {"faults": sorted(figures["faults"])}
        self._forget(min((state.picked_to_ns for state in progress.values()), default=None), now_ns)
        troubles = tuple(alert.message[:1000] for alert in self._alerts.raised.values())
        return NodeReport(self._node.id, tuple(picks), progress, vitals, troubles)

    def _forget(self, reached_ns: int | None, now_ns: int) -> None:
        """By how far picking had come a while ago, since a backlog is picked far faster than it was recorded."""
        if reached_ns is not None:
            self._reached.append((now_ns, reached_ns))
        while self._reached and now_ns - self._reached[0][0] > self._asked_within_ns:
            self._reached.popleft()
        needed_ns = self._reached[0][1] - self._span_ns if self._reached else None
        self.local_pickers.forget(needed_ns, now_ns)
        self._waveforms.forget(needed_ns, now_ns)

    def _with_amplitude(self, pick: Pick) -> Pick:
        """In counts, on the component that moves most. Without a sensitivity it would be taken for m/s."""
        if pick.sensor not in self._calibrated or not pick.period_s:
            return pick
        length_ns, peak = to_ns(_PERIODS * pick.period_s), 0.0
        for run in self._waveforms.cut(pick.sensor, pick.time_ns - length_ns, pick.time_ns + length_ns):
            before, after = (run.between(*span).samples for span in ((0, pick.time_ns), (pick.time_ns, run.end_ns)))
            if len(before) and len(after) and (swing := float(np.abs(after - before.mean()).max())) < 1e100:
                peak = max(peak, swing)
        return pick._replace(amplitude=float(f"{peak:.4g}") or None)

    def _replies(self, request: NodeRequest) -> Iterator[NodeSamples | NodeReply]:
        pickers = self.local_pickers.pickers
        for sensor in pickers if request.span_ns else ():
            for run in self._unsent.parts(self._waveforms.cut(sensor, *request.span_ns or (0, 0))):
                for start in range(0, len(run.samples), _MOST_SAMPLES):
                    yield NodeSamples(request.node, run.part(start, start + _MOST_SAMPLES))
        found = (
            pickers[window.sensor].final_onset(window) if window.sensor in pickers else None
            for window in request.windows
        )
        yield NodeReply(request.node, request.token, tuple(found))
