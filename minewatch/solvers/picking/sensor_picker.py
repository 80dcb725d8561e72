"""One sensor's picks, from however many components it has."""

from bisect import bisect_left, insort
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from minewatch.records import Pick, Waveform
from minewatch.records.channels import MIN_SAMPLING_RATE
from minewatch.records.node_messages import OnsetWindow
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Picking
from minewatch.solvers.jit import Singles
from minewatch.solvers.picking.contiguous_packets import Triggers
from minewatch.solvers.picking.final_onset import find_final_onset
from minewatch.solvers.picking.packet_ordering import MOST_KEPT_NS, Channel
from minewatch.solvers.picking.streaming_onset import Onset
from minewatch.solvers.picking.trace_segment import Segment
from minewatch.solvers.picking.triggered_arrival import new_arrival

MAX_CHANNELS = 24
_MOST_ONSETS = 64
# So many samples show how often noise makes a pick.
_LONG_RECORD = 12_000
_FORGET_AFTER_SAMPLES = 1 << 15


class _Trigger(NamedTuple):
    time_ns: int
    channel: str
    segment: Segment
    seen_ns: int


class SensorPicker:
    """Any component may trigger. The onset is then picked on all together, once each has caught up.

    A component that stays behind for `hold_ns`, by the caller's clock, is not waited for again
    until it is heard from. Channels beyond `MAX_CHANNELS` are ignored while the others are in use.
    """

    def __init__(self, sensor: str, settings: Picking, hold_ns: int, turned_deg: float | None = None) -> None:
        self._turned_deg = turned_deg
        self._sensor = sensor
        self._settings = settings
        self._hold_ns = hold_ns
        self._channels: dict[str, Channel] = {}
        self._awaited_ns: dict[str, int] = {}
        self._triggers: list[_Trigger] = []
        self._first_heard_ns: int | None = None
        self._heard_ns = 0
        # The recent onsets' times, in order, and for how many samples each masks another.
        self._onsets: list[tuple[int, int]] = []
        # The callers ask at every tick, and mostly nothing has happened since the last.
        self._picked_to_ns: int | None = None
        self._checked_ns = self._forgot_ns = self._unforgotten = 0

    @property
    def alive(self) -> bool:
        """Whether some component carries more than a constant."""
        return any(channel.latest.alive for channel in self._channels.values())

    @property
    def unbroken_ns(self) -> int:
        """The length of the longest run of packets that is still going on."""
        return max([0, *map(Channel.unbroken_ns, self._channels.values())])

    @property
    def picked_to_ns(self) -> int:
        """No pick before this is still to come."""
        if self._picked_to_ns is None:
            reached = [self._channels[name].picked_to_ns for name in self._awaited_ns]
            for trigger in self._triggers:
                reached.append(trigger.time_ns - trigger.segment.tuning.lookback_ns)
            self._picked_to_ns = min(reached) if reached else 0
        return self._picked_to_ns

    def extend(self, waveform: Waveform, now_ns: int) -> None:
        name, count = waveform.channel, len(waveform.samples)
        if waveform.sampling_rate < MIN_SAMPLING_RATE or not count:
            return
        if (channel := self._channels.get(name) or self._new_channel(name, now_ns)) is None:
            return
        if abs(now_ns - self._heard_ns) > self._hold_ns or not self._awaited_ns:
            # After a pause, as between triggered windows, every component gets its time again.
            self._awaited_ns = dict.fromkeys(self._channels, now_ns)
        self._awaited_ns[name] = self._heard_ns = now_ns
        self._picked_to_ns = None
        self._unforgotten += count
        if triggers := channel.extend(waveform, now_ns):
            self._queue(name, triggers, now_ns)

    def picks(self, now_ns: int, *, last: bool = False) -> list[Pick]:
        """The picks that are ready. With `last`, no more data will come, and all of them are."""
        if not (self._triggers or last or abs(now_ns - self._checked_ns) >= self._hold_ns // 8):
            return []
        self._checked_ns, self._picked_to_ns = now_ns, None
        for name, channel in self._channels.items():
            if last or not channel.is_settled:
                self._queue(name, channel.settle(now_ns, last=last), now_ns)
        for name, heard_ns in list(self._awaited_ns.items()):
            quiet_ns = abs(now_ns - heard_ns)
            if last or (quiet_ns > self._hold_ns and quiet_ns > self._patience_ns(name)):
                del self._awaited_ns[name]
        picks: list[Pick] = []
        triggers, self._triggers = sorted(self._triggers, key=itemgetter(0, 1)), []
        reached_ns = min([self._channels[name].surely_reached_ns for name in self._awaited_ns], default=0)
        for trigger in triggers:
            # In order, except that a backfill's triggers do not hold up live ones.
            queued = self._triggers and trigger.time_ns - self._triggers[-1].time_ns < SECOND
            if queued or not self._is_ready(trigger, reached_ns, now_ns):
                self._triggers.append(trigger)
            elif pick := self._pick(trigger):
                picks.append(pick)
        return picks

    def final_onset(self, window: OnsetWindow) -> Pick | None:
        """ObsPy's onset in a window around a predicted time, even one too weak to have triggered."""
        for channel in self._channels.values():
            for segment in channel.segments():
                tuning = segment.tuning
                earliest, latest = (segment.sample_at(window.due_ns + side * window.reach_ns) for side in (-1, 1))
                triggered = None if window.triggered_ns is None else segment.sample_at(window.triggered_ns)
                first, last = (earliest, latest) if triggered is None else (triggered, triggered)
                quiet_from = first - tuning.before if window.after_ns is None else segment.sample_at(window.after_ns)
                start = max(first - tuning.before, quiet_from, segment.first_kept)
                stop = min(last + tuning.after + tuning.sta, segment.filtered)
                if start < first and last < stop and segment.holds(start, stop):
                    windows = self._windows(segment, start, stop)[1].astype(float)
                    hint = None if triggered is None else triggered - start
                    onset = find_final_onset(windows, earliest - start, latest - start, hint, tuning)
                    return onset and self._to_pick(segment, start, onset)
        return None

    def forget(self, kept_ns: int, needed_from_ns: int | None, now_ns: int) -> None:
        """Drop the samples that lie `kept_ns` behind the picks, and before `needed_from_ns`."""
        due = abs(now_ns - self._forgot_ns) >= SECOND or self._unforgotten > _FORGET_AFTER_SAMPLES
        if due and not self._is_new(now_ns):
            self._forgot_ns, self._unforgotten = now_ns, 0
            wanted_ns = [self.picked_to_ns - kept_ns, needed_from_ns or 0]
            triggered_ns = [trigger.time_ns for trigger in self._triggers]
            for channel in self._channels.values():
                channel.forget(kept_ns, wanted_ns, triggered_ns, now_ns)

    def _new_channel(self, name: str, now_ns: int) -> Channel | None:
        if len(self._channels) >= MAX_CHANNELS:
            stalest = max(self._channels, key=lambda other: abs(now_ns - self._channels[other].heard_ns))
            if abs(now_ns - self._channels[stalest].heard_ns) < MOST_KEPT_NS:
                return None
            del self._channels[stalest]
            self._awaited_ns.pop(stalest, None)
        if self._first_heard_ns is None:
            self._first_heard_ns = now_ns
        channel = Channel(self._settings, self._hold_ns)
        self._channels = dict(sorted([*self._channels.items(), (name, channel)]))
        return channel

    def _patience_ns(self, name: str) -> int:
        """A slow channel takes longer to fill a record."""
        run = self._channels[name].latest
        return self._hold_ns + (min(run.tuning.span_ns(500), self._hold_ns) if run.segments else 0)

    def _is_new(self, now_ns: int) -> bool:
        """Whether components that have never been heard may still be on their way."""
        first_ns = self._first_heard_ns
        return len(self._channels) < 3 and first_ns is not None and abs(now_ns - first_ns) < self._hold_ns / 2

    def _queue(self, name: str, triggers: Triggers, now_ns: int) -> None:
        self._triggers += [_Trigger(time_ns, name, segment, now_ns) for time_ns, segment in triggers]

    def _is_ready(self, trigger: _Trigger, reached_ns: int, now_ns: int) -> bool:
        """Every awaited channel is known to have `reached_ns`."""
        if not self._awaited_ns or abs(now_ns - trigger.seen_ns) > 2 * self._hold_ns:
            return True
        needed_ns = trigger.time_ns + trigger.segment.tuning.lookahead_ns
        if needed_ns > reached_ns and not all(self._channels[name].has_reached(needed_ns) for name in self._awaited_ns):
            return False
        return not self._is_new(now_ns)

    def _last_onset(self, trigger: _Trigger) -> tuple[int, int]:
        """The latest that could mask this one. Any far ahead of it belongs to another run."""
        segment = trigger.segment
        count = bisect_left(self._onsets, (trigger.time_ns + segment.tuning.before_ns, 0))
        return self._onsets[count - 1] if count else (segment.time_ns(0) - MOST_KEPT_NS, 0)

    def _note_onset(self, time_ns: int, length: int) -> None:
        insort(self._onsets, (time_ns, length))
        if len(self._onsets) > _MOST_ONSETS:
            del self._onsets[0 if self._onsets[_MOST_ONSETS // 2][0] <= time_ns else -1]

    def _pick(self, trigger: _Trigger) -> Pick | None:
        segment, tuning = trigger.segment, trigger.segment.tuning
        at = segment.sample_at(trigger.time_ns)
        start, stop = max(at - tuning.before, segment.first_kept), min(at + tuning.after, segment.filtered)
        # The first cycles of the last arrival are no new one.
        last_ns, busy = self._last_onset(trigger)
        last = segment.sample_at(last_ns)
        if last - tuning.before < at < last + busy or not start < at < stop:
            return None
        channels, windows = self._windows(segment, start, stop)
        arrival = new_arrival(windows, channels, at - start, last - start, busy, tuning, self._turned_deg)
        if arrival is None:
            return None
        onset, azimuth_deg, *strength = arrival
        recorded_s = round(min(start + onset.sample, _LONG_RECORD) / tuning.sampling_rate, 2)
        pick = self._to_pick(segment, start, onset, azimuth_deg, *strength, recorded_s)
        self._note_onset(pick.time_ns, max(round(1.5 * onset.period), tuning.sta))
        return pick

    def _to_pick(
        self, segment: Segment, start: int, onset: Onset, azimuth_deg: float | None = None, *measured: float | None
    ) -> Pick:
        """`measured` are the fields of a `Pick` that follow its period."""
        time_ns, rate = round(segment.time_ns(start + onset.sample), -3), segment.tuning.sampling_rate
        sigma_s, period_s = round(onset.sigma / rate, 6), round(onset.period / rate, 6)
        return Pick(self._sensor, None, time_ns, sigma_s, azimuth_deg, None, period_s, *measured)

    def _windows(self, lead: Segment, start: int, stop: int) -> tuple[list[str], Singles]:
        """The channels that have all of a span at the same rate, and a row of its samples for each."""
        names, parts, start_ns, count = [], [], lead.time_ns(start), stop - start
        for name, channel in self._channels.items():
            if own := channel.parts(start_ns, count, lead.tuning.sampling_rate):
                names.append(name)
                parts += own
        return names or [""], np.concatenate(parts or lead.parts(start, stop)).reshape(-1, count)


def compile_kernels() -> None:
    """Pick a made-up arrival in every way, so that the first real one waits for no compiler."""
    picker, after = SensorPicker("", Picking(), 0), np.maximum(np.arange(-1000.0, 500), 0)
    for seed, channel in enumerate("ZNE"):
        samples = np.random.default_rng(seed).normal(size=len(after)) + 100 * np.sin(after / 8)
        picker.extend(Waveform("", channel, 0, 1000.0, samples), 0)
    picker.picks(0, last=True)
    picker.final_onset(OnsetWindow("", 1_000_000_000, 10_000_000))
