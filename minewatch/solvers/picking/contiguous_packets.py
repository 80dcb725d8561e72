"""Packets of one channel that follow on from each other."""

import math
from collections import deque

import numpy as np

from minewatch.records import Waveform, stamp_slack_ns
from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import live_span
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.trace_segment import Segment

Triggers = list[tuple[int, Segment]]

_MARK_SAMPLES, _MOST_MARKS = 8, 128
_MOST_SEGMENTS = 256
_NOTHING: Floats = np.empty(0)


class Run:
    """A filled gap or a dead stretch ends a segment, and the run goes on.

    A few samples of each recent packet are remembered, which tells a repeat from a clock that stepped back.
    """

    def __init__(self, start_ns: int, tuning: BandSettings) -> None:
        self.tuning = tuning
        self.start_ns = self.end_ns = start_ns
        self.slack_ns = stamp_slack_ns(tuning.sampling_rate)
        self.segments: list[Segment] = []
        self.alive = False
        self.is_trusted = True
        self.packets = self.heard_ns = self.packet_ns = 0
        self._open: Segment | None = None
        self._held, self._held_ns = _NOTHING, 0
        self._first_mark = (0, b"")
        self._marks: deque[tuple[int, bytes]] = deque(maxlen=_MOST_MARKS)

    @property
    def filtered_to_ns(self) -> int:
        """No trigger before this is still to come."""
        return self._open.filtered_to_ns if self._open else self.end_ns

    def has_rate(self, waveform: Waveform) -> bool:
        return math.isclose(waveform.sampling_rate, self.tuning.sampling_rate, rel_tol=1e-4)

    def goes_on_with(self, waveform: Waveform) -> bool:
        return abs(waveform.start_ns - self.end_ns) <= self.slack_ns and self.has_rate(waveform)

    def overlaps(self, waveform: Waveform) -> bool:
        inside = waveform.start_ns < self.end_ns - self.slack_ns and waveform.end_ns > self.start_ns + self.slack_ns
        return inside and self.is_trusted and self.has_rate(waveform)

    def is_repeated_by(self, waveform: Waveform) -> bool | None:
        """Whether the packet has the samples that came for its times, but for an offset. None if that is forgotten."""
        play = math.ceil(self.slack_ns * waveform.sampling_rate / 1e9)
        for time_ns, mark in (*reversed(self._marks), self._first_mark):
            at = round((time_ns - waveform.start_ns) * waveform.sampling_rate / 1e9)
            if 0 <= at <= len(waveform.samples) - _MARK_SAMPLES and len(mark) == 8 * _MARK_SAMPLES:
                nearby = waveform.samples[max(at - play, 0) : at + _MARK_SAMPLES + play].astype(float)
                with np.errstate(all="ignore"):
                    steps = np.diff(np.frombuffer(mark))
                    misses = np.lib.stride_tricks.sliding_window_view(np.diff(nearby), len(steps)) - steps
                    if not np.square(misses).sum(axis=1).min() > 1e-3 * (steps @ steps):
                        return True
                # At the packet's edge, a rounded stamp may have put the mark just outside.
                if len(nearby) == _MARK_SAMPLES + 2 * play:
                    return False
        return None

    def extend(self, waveform: Waveform, now_ns: int) -> Triggers:
        count, start_ns, period_ns = len(waveform.samples), waveform.start_ns, 1e9 / waveform.sampling_rate
        held, samples = len(self._held), np.concatenate((self._held, waveform.samples))
        if not self.packets:
            self._first_mark = start_ns, samples[:_MARK_SAMPLES].tobytes()
        self.packet_ns = round(count * period_ns)
        self.end_ns, self.heard_ns = start_ns + self.packet_ns, now_ns
        self.packets += 1
        if count >= _MARK_SAMPLES:
            self._marks.append((self.end_ns - round(_MARK_SAMPLES * period_ns), samples[-_MARK_SAMPLES:].tobytes()))
        if held:
            starts_segment = self._open is None and held < self.tuning.warm_up
            start_ns = self._held_ns if starts_segment else start_ns - round(held * period_ns)
        return self._take_live_spans(samples, start_ns, period_ns, waveform.counted_from_ns)

    def close(self) -> Triggers:
        """End the open segment, and return its last triggers."""
        segment, self._open, self._held = self._open, None, _NOTHING
        return [(time_ns, segment) for time_ns in segment.close()] if segment else []

    def forget_before(self, time_ns: int, most_samples: int) -> int:
        """Keep no more than `most_samples`, and return how many that is."""
        room = most_samples
        for segment in reversed(self.segments):
            segment.forget_before(max(segment.sample_at(time_ns), segment.filtered - room))
            room -= segment.kept
        if len(self.segments) > 1 or self._open is None:
            self.segments = [s for s in self.segments if s is self._open or s.kept][-_MOST_SEGMENTS:]
        return most_samples - room

    def _take_live_spans(
        self, samples: Floats, start_ns: int, period_ns: float, counted_from_ns: int | None
    ) -> Triggers:
        triggers, warm_up, done = [], self.tuning.warm_up, 0
        while True:
            start, stop, dead_follows = live_span(samples[done:] if done else samples, warm_up)
            if start > 0:
                triggers += self.close()
                self.alive = False
            start, done = done + start, done + stop
            if done > start:
                self.alive, time_ns = True, start_ns + round(start * period_ns)
                if self._open is None:
                    self._open = Segment(time_ns, self.tuning)
                    self.segments.append(self._open)
                for trigger_ns in self._open.extend(time_ns, samples[start:done], counted_from_ns):
                    triggers.append((trigger_ns, self._open))
            if not dead_follows:
                break
        # A dead stretch that reaches the packet's end is held too, so that its rest is known for dead.
        done = max(done - warm_up, 0) if start == len(samples) else done
        self._held, self._held_ns = samples[done:].copy(), start_ns + round(done * period_ns)
        return triggers
