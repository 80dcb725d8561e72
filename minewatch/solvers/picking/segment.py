"""One unbroken stretch of one channel: its filters, its trigger and its recent samples."""

from bisect import bisect_right
from collections import deque

import numpy as np

from minewatch.records import Waveform
from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import (
    SPIKE_LOOKAHEAD,
    band_pass,
    cancel_hum,
    despike,
    fit_hum,
)
from minewatch.solvers.picking.trigger import Trigger
from minewatch.solvers.picking.tuning import Tuning

# miniSEED 2 without blockette 1001 rounds start times to 100 µs.
STAMP_ERROR_NS = 100_000


class Segment:
    """Samples are numbered from the segment's first."""

    def __init__(self, start_ns: int, tuning: Tuning) -> None:
        self.tuning = tuning
        self.filtered = 0
        self._received = 0
        self._waiting: Floats = np.empty(0)
        self._clock = [(0, start_ns)]
        self._kept: deque[Floats] = deque()
        self._first_kept = 0
        self._triggers: list[Trigger] = []

    def time_ns(self, sample: float) -> int:
        index, time_ns = self._clock[max(bisect_right(self._clock, sample, key=lambda c: c[0]) - 1, 0)]
        return time_ns + round((sample - index) * 1e9 / self.tuning.sampling_rate)

    def sample_at(self, time_ns: int) -> int:
        index, anchor_ns = self._clock[max(bisect_right(self._clock, time_ns, key=lambda c: c[1]) - 1, 0)]
        return index + round((time_ns - anchor_ns) * self.tuning.sampling_rate / 1e9)

    @property
    def kept(self) -> range:
        """The samples that `window` can give."""
        return range(self._first_kept, self.filtered)

    def extend(self, waveform: Waveform) -> list[int]:
        """Take the next samples, and return the times of any triggers."""
        # Count samples rather than trust each rounded stamp, but follow a clock that really drifts.
        drift_ns = abs(waveform.start_ns - self.time_ns(self._received))
        if drift_ns > max(self.tuning.span_ns(1) // 2, STAMP_ERROR_NS):
            self._clock.append((self._received, waveform.start_ns))
        self._received += len(waveform.samples)
        self._waiting = np.concatenate([self._waiting, waveform.samples])
        if not self._triggers and len(self._waiting) < self.tuning.warm_up + SPIKE_LOOKAHEAD:
            return []
        return self._advance(len(self._waiting) - SPIKE_LOOKAHEAD)

    def close(self) -> list[int]:
        """Filter what was held back, and return the times of any triggers."""
        if not self._triggers and len(self._waiting) < 6 * self.tuning.sta:
            return []
        return self._advance(len(self._waiting))

    def window(self, start: int, stop: int) -> Floats:
        # From the newest, since that is where most windows lie.
        parts, end = [], self.filtered
        for chunk in reversed(self._kept):
            end -= len(chunk)
            if end < stop:
                parts.append(chunk[max(start - end, 0) : stop - end])
            if end <= start:
                break
        return np.concatenate(parts[::-1])

    def forget_before(self, time_ns: int) -> None:
        sample = self.sample_at(time_ns)
        while self._kept and self._first_kept + len(self._kept[0]) < sample:
            self._first_kept += len(self._kept.popleft())
        while len(self._clock) > 1 and self._clock[1][0] <= self._first_kept:
            del self._clock[0]

    def _advance(self, count: int) -> list[int]:
        if count <= 0:
            return []
        tuning = self.tuning
        if not self._triggers:
            self._triggers = self._settle(self._waiting[: tuning.warm_up])
        despike(self._waiting, count, self._spikes)
        clean = band_pass(self._waiting[:count], self._offset, tuning.sections, self._band)
        cancel_hum(clean, self._tones, self._level, tuning.sampling_rate)
        triggers = [sample for trigger in self._triggers for sample in trigger.feed(clean, self.filtered)]
        self._waiting = self._waiting[count:].copy()
        self._kept.append(clean)
        self.filtered += count
        return [self.time_ns(sample) for sample in triggers]

    def _settle(self, block: Floats) -> list[Trigger]:
        """Learn offset, hum and noise from the first block, so that a triggered window needs no run-up."""
        tuning, half = self.tuning, len(block) // 2
        steps = np.abs(np.diff(block[:half]))
        self._spikes = np.array([np.median(block[:3]), max(float(np.median(steps)), steps.mean() / 8, 1e-100)])
        self._offset = float(self._spikes[0])
        self._band = np.zeros(4)
        block = block.copy()
        despike(block, len(block), self._spikes.copy())
        trial = band_pass(block, self._offset, tuning.sections, self._band.copy())
        self._tones = fit_hum(trial, tuning.hum_hz, tuning.sampling_rate)
        cancel_hum(trial, self._tones.copy(), np.zeros(1), tuning.sampling_rate)
        noise = max(float(np.mean(trial[:half] ** 2)), 1e-200)
        self._level = np.array([0.8 * noise**0.5])
        return [Trigger(band, tuning.ratio, trial[:half]) for band in tuning.bands]
