"""One unbroken stretch of one channel: its filters, its trigger and its recent samples."""

from bisect import bisect_right
from collections import deque

import numpy as np

from minewatch.solvers.jit import Floats, Singles
from minewatch.solvers.picking.filters import SPIKE_LOOKAHEAD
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
        self._most_drift_ns = max(tuning.span_ns(1) // 2, STAMP_ERROR_NS)
        self._waiting: Floats = np.empty(0)
        self._clock = [(0, start_ns)]
        self._kept: deque[Singles] = deque()
        self._first_kept = 0
        self._trigger: Trigger | None = None

    def time_ns(self, sample: float) -> int:
        index, time_ns = self._clock[-1]
        if sample < index:
            index, time_ns = self._clock[max(bisect_right(self._clock, sample, key=lambda c: c[0]) - 1, 0)]
        return time_ns + round((sample - index) * 1e9 / self.tuning.sampling_rate)

    def sample_at(self, time_ns: int) -> int:
        index, anchor_ns = self._clock[-1]
        if time_ns < anchor_ns:
            index, anchor_ns = self._clock[max(bisect_right(self._clock, time_ns, key=lambda c: c[1]) - 1, 0)]
        return index + round((time_ns - anchor_ns) * self.tuning.sampling_rate / 1e9)

    @property
    def kept(self) -> range:
        """The samples that `window` can give."""
        return range(self._first_kept, self.filtered)

    def extend(self, start_ns: int, samples: Floats) -> list[int]:
        """Take the next samples, and return the times of any triggers."""
        # Count samples rather than trust each rounded stamp, but follow a clock that really drifts.
        if abs(start_ns - self.time_ns(self._received)) > self._most_drift_ns:
            self._clock.append((self._received, start_ns))
        self._received += len(samples)
        self._waiting = np.concatenate([self._waiting, samples])
        if self._trigger is None and len(self._waiting) < self.tuning.warm_up + SPIKE_LOOKAHEAD:
            return []
        return self._advance(len(self._waiting) - SPIKE_LOOKAHEAD)

    def close(self) -> list[int]:
        """Filter what was held back, and return the times of any triggers."""
        if self._trigger is None and len(self._waiting) < 6 * self.tuning.sta:
            return []
        return self._advance(len(self._waiting))

    def window(self, start: int, stop: int) -> Singles:
        # From the newest, since that is where most windows lie.
        parts, end = [], self.filtered
        for chunk in reversed(self._kept):
            end -= len(chunk)
            if end < stop:
                parts.append(chunk[max(start - end, 0) : stop - end])
            if end <= start:
                break
        return np.concatenate(parts[::-1]) if len(parts) > 1 else parts[0]

    def forget_before(self, time_ns: int) -> None:
        sample = self.sample_at(time_ns)
        while self._kept and self._first_kept + len(self._kept[0]) < sample:
            self._first_kept += len(self._kept.popleft())
        while len(self._clock) > 1 and self._clock[1][0] <= self._first_kept:
            del self._clock[0]

    def _advance(self, count: int) -> list[int]:
        if count <= 0:
            return []
        if self._trigger is None:
            self._trigger = Trigger(self.tuning, self._waiting[: self.tuning.warm_up])
        clean, triggers = self._trigger.feed(self._waiting, count, self.filtered)
        self._waiting = self._waiting[count:].copy()
        self._kept.append(clean)
        self.filtered += count
        return [self.time_ns(sample) for sample in triggers] if triggers else triggers
