"""The first stage: waveforms, triggers and the messages of picker nodes in, and picks out.

Later stages see one `Picker` for each sensor, whether it runs on this computer or on a node.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from minewatch.pipeline.seismic.local_pickers import LocalPickers
from minewatch.pipeline.seismic.picker_interface import Picker
from minewatch.pipeline.seismic.picking_progress import PickingProgress
from minewatch.pipeline.seismic.remote_pickers import RemotePickers
from minewatch.pipeline.seismic.sensor_health import REVIEW_NS, HealthMonitor
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import Event, Origin, Pick, Waveform
from minewatch.records.node_messages import FromNode, NodeSamples, OnsetWindow
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.picker_nodes import Node
from minewatch.settings.seismic import Seismic

SeismicInput: TypeAlias = Waveform | Pick | FromNode
# After a restart, an open event waits this long for samples that have been asked for again.
_AWAITED_NS = 20 * SECOND


class Detector:
    """`reach_ns` is how long an event takes to cross the network. With `sizes_waveforms`, samples give magnitudes."""

    def __init__(self, settings: Seismic, reach_ns: int, nodes: Sequence[Node], sizes_waveforms: bool) -> None:
        wait_ns = to_ns(settings.association.wait_s)
        # An event's samples are needed from before its origin until it is final.
        self._span_ns = span_ns = 3 * reach_ns
        self.sensors = frozenset(sensor.id for sensor in settings.sensors)
        self.waveforms = WaveformBuffer(wait_ns + span_ns + 2 * SECOND)
        self.health = HealthMonitor(settings, self.waveforms)
        self.progress = PickingProgress(self.sensors, wait_ns, to_ns(settings.silent_after_s))
        self.local = LocalPickers(settings, self.waveforms, self.health, wait_ns + span_ns)
        around_ns = (reach_ns, span_ns) if settings.keep_waveforms_mb or sizes_waveforms else None
        self.remote = RemotePickers(nodes, self.waveforms, self.health, wait_ns, around_ns)
        self.pickers: dict[str, Picker] = {}
        self._waiting: list[Pick] = []
        self._needed_from_ns: int | None = None
        self._abreast_ns: int | None = None
        self._furthest_ns = 0
        self._without_samples: set[str] = set()
        self._awaited_until_ns = 0

    def take(self, item: SeismicInput, now_ns: int, utc_offset_ns: int) -> None:
        if isinstance(item, Pick):
            self.health.heard(item, now_ns + utc_offset_ns)
            self.progress.heard_trigger(item.sensor, now_ns)
            self._waiting.append(item)
        elif isinstance(item, Waveform):
            self._note_heard(item.sensor, self.local.take(item, now_ns, utc_offset_ns), now_ns)
        else:
            for sensor, picker in self.remote.take(item, now_ns).items():
                self._note_heard(sensor, picker, now_ns)

    def new_picks(self, now_ns: int, utc_offset_ns: int, *, last: bool = False) -> list[Pick]:
        # Only now, so that the caller could still cut out the last events' samples.
        self.waveforms.forget(self._needed_from_ns, now_ns, picked_before_ns=self._abreast_ns)
        self.health.review(now_ns + utc_offset_ns)
        waiting, self._waiting = self._waiting, []
        return [*waiting, *self.remote.picks(), *self.local.picks(now_ns, last=last)]

    def usable(self, picks: Iterable[Pick]) -> list[Pick]:
        """Without those of sensors that are faulty, or no longer in the sensor table."""
        return [pick for pick in picks if pick.sensor in self.sensors and pick.sensor not in self.health.left_out]

    def picked_to_ns(self, now_ns: int) -> int | None:
        return self.progress.picked_to_ns(self.pickers, now_ns)

    def has_final_onsets(
        self, event_id: str, origin: Origin, windows: Callable[[], Iterable[OnsetWindow]], now_ns: int
    ) -> bool:
        """Whether every picker can now give its onsets in an event's windows. A local one can, but after a restart."""
        if event_id in self._without_samples and now_ns < self._awaited_until_ns:
            pickers = [self.pickers.get(pick.sensor) for pick in self._local_onsets(origin)]
            if not all(picker and picker.picked_to_ns >= origin.time_ns + self._span_ns for picker in pickers):
                return False
        return self.remote.have_replied(event_id, origin, windows, now_ns)

    def release(
        self,
        events: Iterable[Event],
        open_from_ns: int | None,
        picked_to_ns: int | None,
        now_ns: int,
        *,
        searched: bool,
    ) -> None:
        """Drop what only final events needed. Samples are kept for the events from `open_from_ns` on.

        They are also kept for the length of the wait, in case late picks make an event. None can where every sensor
        streams and all picks are `searched`, and the samples of a large network then take half the memory.
        """
        for event in events:
            if event.final:
                self.remote.close(event.id)
        needed_ns = min((time_ns - self._span_ns for time_ns in (open_from_ns, picked_to_ns) if time_ns), default=None)
        is_abreast = searched and self._streams_move_on(picked_to_ns)
        self.local.forget(needed_ns, now_ns, self._span_ns + SECOND // 2 if is_abreast else None)
        self._needed_from_ns = needed_ns - SECOND if is_abreast and needed_ns else self._samples_from_ns(open_from_ns)
        self._abreast_ns = now_ns if is_abreast else None

    def restore(
        self,
        samples: Iterable[tuple[Waveform | NodeSamples, int]],
        last_picks: Sequence[Pick],
        open_from_ns: int | None,
        now_ns: int,
        utc_offset_ns: int,
    ) -> None:
        """Take the last run's samples again, each with when it came. They give only the picks that it had not made."""
        needed_ns = self._samples_from_ns(open_from_ns)
        for item, came_ns in samples:
            self.take(item, came_ns, utc_offset_ns)
            if isinstance(item, Waveform):
                self._waiting += self.local.picked_again(item.sensor, came_ns, last_picks, needed_ns, now_ns)
            else:
                self.waveforms.forget(needed_ns, came_ns)

    def await_samples(self, events: Iterable[Event], now_ns: int) -> None:
        """Keep these events open until their samples have come again, unless `restore` has brought those."""
        self._awaited_until_ns = now_ns + _AWAITED_NS
        self._without_samples = {
            event.id for event in events if any(p.sensor not in self.pickers for p in self._local_onsets(event.origin))
        }

    def _streams_move_on(self, picked_to_ns: int | None) -> bool:
        """Whether every sensor streams, and none has gone back to earlier data, which the others may yet do too."""
        if picked_to_ns is None or picked_to_ns < self._furthest_ns - SECOND:
            return False
        self._furthest_ns = max(self._furthest_ns, picked_to_ns)
        return all(self.pickers[name].unbroken_ns >= REVIEW_NS for name in self.pickers.keys() - self.health.streaming)

    def _local_onsets(self, origin: Origin) -> list[Pick]:
        elsewhere = set().union(*self.remote.sensors.values())
        return [a.pick for a in origin.arrivals if a.pick.phase is None and a.pick.sensor not in elsewhere]

    def _samples_from_ns(self, origin_ns: int | None) -> int | None:
        return origin_ns and origin_ns - self._span_ns - SECOND

    def _note_heard(self, sensor: str, picker: Picker, now_ns: int) -> None:
        self.pickers[sensor] = picker
        self.progress.heard_waveform(sensor, now_ns)
