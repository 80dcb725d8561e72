"""One sensor's picks, from however many components it has."""

from typing import NamedTuple

import numpy as np

from minewatch.records import Pick, Waveform
from minewatch.settings.seismic import Picking
from minewatch.solvers.jit import Singles
from minewatch.solvers.picking.channel import Channel
from minewatch.solvers.picking.measures import mean, power, variance
from minewatch.solvers.picking.onset import Onset, find_onset
from minewatch.solvers.picking.polarisation import motion_axis_deg
from minewatch.solvers.picking.segment import Segment
from minewatch.solvers.picking.weak import find_weak_onset

# Slower channels carry temperature, battery voltage and the like.
MIN_SAMPLING_RATE = 20.0
MAX_CHANNELS = 24
_MOST_KEPT_NS = 30_000_000_000


class _Trigger(NamedTuple):
    time_ns: int
    channel: str
    segment: Segment
    seen_ns: int


class SensorPicker:
    """Any component may trigger. The onset is then picked on all together, once each has caught up.

    A component that stays behind for `hold_ns`, by the caller's clock, is not waited for again
    until it is heard from.
    """

    def __init__(self, sensor: str, settings: Picking, hold_ns: int, turned_deg: float | None = None) -> None:
        self._turned_deg = turned_deg
        self._sensor = sensor
        self._settings = settings
        self._hold_ns = hold_ns
        self._channels: dict[str, Channel] = {}
        self._heard_ns: dict[str, int] = {}
        self._triggers: list[_Trigger] = []
        self._first_heard_ns: int | None = None
        self._last_length = 0
        self._last_onset_ns = 0

    @property
    def alive(self) -> bool:
        """Whether some component carries more than a constant."""
        return any(channel.alive for channel in self._channels.values())

    @property
    def unbroken_ns(self) -> int:
        """The length of the longest run of packets that is still going on."""
        return max((channel.end_ns - channel.run_start_ns for channel in self._channels.values()), default=0)

    @property
    def picked_to_ns(self) -> int:
        """No pick before this is still to come."""
        reached = [trigger.time_ns - self._lookback_ns(trigger.segment) for trigger in self._triggers]
        for name in self._heard_ns:
            channel = self._channels[name]
            lookback_ns = self._lookback_ns(channel.segments[-1]) if channel.segments else 0
            reached.append(channel.filtered_to_ns - lookback_ns)
        return min(reached, default=0)

    def extend(self, waveform: Waveform, now_ns: int) -> None:
        name = waveform.channel
        if waveform.sampling_rate < MIN_SAMPLING_RATE or not len(waveform.samples):
            return
        if name not in self._channels:
            if len(self._channels) >= MAX_CHANNELS:
                stalest = min(self._channels, key=lambda other: self._heard_ns.get(other, 0))
                del self._channels[stalest]
                self._heard_ns.pop(stalest, None)
            self._channels[name] = Channel(self._settings)
        if self._first_heard_ns is None:
            self._first_heard_ns = now_ns
        if all(abs(now_ns - heard_ns) > self._hold_ns for heard_ns in self._heard_ns.values()):
            # After a pause, as between triggered windows, every component gets its time again.
            self._heard_ns = dict.fromkeys(self._channels, now_ns)
        self._heard_ns[name] = now_ns
        self._queue(name, self._channels[name].extend(waveform), now_ns)

    def picks(self, now_ns: int, *, last: bool = False) -> list[Pick]:
        """The picks that are ready. With `last`, no more data will come, and all of them are."""
        if last:
            for name, channel in self._channels.items():
                self._queue(name, channel.close(), now_ns)
        self._heard_ns = {
            name: heard_ns
            for name, heard_ns in self._heard_ns.items()
            if not last and abs(now_ns - heard_ns) <= self._patience_ns(name)
        }
        picks = []
        self._triggers.sort(key=lambda trigger: trigger[:2])
        while self._triggers and self._is_ready(self._triggers[0], now_ns):
            if pick := self._pick(self._triggers.pop(0)):
                picks.append(pick)
        return picks

    def look_again(self, due_ns: int, reach_ns: int) -> Pick | None:
        """An onset within reach of a predicted time, even one too weak to have triggered."""
        for name in sorted(self._channels):
            for segment in self._channels[name].segments:
                tuning = segment.tuning
                earliest, latest = segment.sample_at(due_ns - reach_ns), segment.sample_at(due_ns + reach_ns)
                start, stop = earliest - tuning.before // 2, latest + tuning.after
                if start in segment.kept and stop - 1 in segment.kept:
                    windows = np.array(list(self._windows(segment, start, stop).values()), float)
                    onset = find_weak_onset(windows, earliest - start, latest - start, tuning)
                    return onset and self._to_pick(segment, start, onset)
        return None

    def forget(self, kept_ns: int, needed_from_ns: int | None, now_ns: int) -> None:
        """Drop the samples that lie `kept_ns` behind the picks, and before `needed_from_ns`."""
        if self._heard_ns and not self._is_new(now_ns):
            reached_ns = self.picked_to_ns
            from_ns = min(reached_ns - kept_ns, max(needed_from_ns or reached_ns, reached_ns - _MOST_KEPT_NS))
            for channel in self._channels.values():
                channel.forget_before(from_ns)

    def _patience_ns(self, name: str) -> int:
        """A slow channel takes longer to fill a record."""
        segments = self._channels[name].segments
        return self._hold_ns + (min(segments[-1].tuning.span_ns(500), self._hold_ns) if segments else 0)

    def _is_new(self, now_ns: int) -> bool:
        """Whether components that have never been heard may still be on their way."""
        first_ns = self._first_heard_ns
        return len(self._channels) < 3 and first_ns is not None and abs(now_ns - first_ns) < self._hold_ns / 2

    def _queue(self, name: str, triggers: list[tuple[int, Segment]], now_ns: int) -> None:
        self._triggers += [_Trigger(time_ns, name, segment, now_ns) for time_ns, segment in triggers]

    def _is_ready(self, trigger: _Trigger, now_ns: int) -> bool:
        if not self._heard_ns or abs(now_ns - trigger.seen_ns) > 2 * self._hold_ns:
            return True
        tuning = trigger.segment.tuning
        needed_ns = trigger.time_ns + tuning.span_ns(tuning.after + 1)
        caught_up = all(self._channels[name].filtered_to_ns >= needed_ns for name in self._heard_ns)
        return caught_up and not self._is_new(now_ns)

    @staticmethod
    def _lookback_ns(segment: Segment) -> int:
        return segment.tuning.span_ns(segment.tuning.before + 1)

    def _pick(self, trigger: _Trigger) -> Pick | None:
        segment, tuning = trigger.segment, trigger.segment.tuning
        at = segment.sample_at(trigger.time_ns)
        start, stop = max(at - tuning.before, segment.kept.start), min(at + tuning.after, segment.kept.stop)
        # The first cycles of the last arrival are no new one.
        last, busy = segment.sample_at(self._last_onset_ns), self._last_length
        if last - tuning.before < at < last + busy or not start < at < stop:
            return None
        components, first = self._windows(segment, start, stop), start
        windows = np.array(list(components.values()), float)
        onset = find_onset(windows, at - start, tuning)
        if start < last < at and (onset is None or start + onset.sample < last + busy):
            skip = last + busy // 4 - start
            start, onset = start + skip, find_onset(windows[:, skip:].copy(), at - start - skip, tuning)
        if onset is None or last - busy < start + onset.sample < last + busy:
            return None
        self._last_length = max(round(1.5 * onset.period), tuning.sta)
        rows = {name[-1:]: row for row, name in enumerate(components)}
        axis_deg = motion_axis_deg(windows, rows, start - first + onset.sample, round(onset.period), self._turned_deg)
        pick = self._to_pick(segment, start, onset)._replace(back_azimuth_deg=axis_deg)
        self._last_onset_ns = pick.time_ns
        return pick

    def _to_pick(self, segment: Segment, start: int, onset: Onset) -> Pick:
        time_ns = round(segment.time_ns(start + onset.sample), -3)
        sigma_s, period_s = (round(samples / segment.tuning.sampling_rate, 6) for samples in onset[1:])
        return Pick(self._sensor, None, time_ns, sigma_s, period_s=period_s)

    def _windows(self, lead: Segment, start: int, stop: int) -> dict[str, Singles]:
        """The same span from each channel that has all of it at the same rate."""
        windows, start_ns = {}, lead.time_ns(start)
        for name in sorted(self._channels):
            for segment in self._channels[name].segments:
                first = segment.sample_at(start_ns)
                last = first + stop - start
                same_rate = segment.tuning.sampling_rate == lead.tuning.sampling_rate
                if same_rate and first in segment.kept and last - 1 in segment.kept:
                    windows[name] = segment.window(first, last)
                    break
        return windows or {"": lead.window(start, stop)}


def compile_kernels() -> None:
    """Pick a made-up arrival in every way, so that the first real one waits for no compiler."""
    picker, after = SensorPicker("", Picking(), 0), np.maximum(np.arange(-1000.0, 500), 0)
    for seed, channel in enumerate("ZNE"):
        samples = np.random.default_rng(seed).normal(size=len(after)) + 100 * np.sin(after / 8)
        picker.extend(Waveform("", channel, 0, 1000.0, samples), 0)
    picker.picks(0, last=True)
    picker.look_again(1_000_000_000, 10_000_000)
    # Only a slow arrival with a step ahead of it would reach these from Python.
    power(after, mean(after) + variance(after))
