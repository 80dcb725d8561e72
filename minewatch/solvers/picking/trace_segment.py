"""One unbroken stretch of one channel: its filters, its trigger and its recent samples."""

from bisect import bisect_right
from collections import deque

import numpy as np

from minewatch.records import STAMP_ERROR_NS
from minewatch.solvers.jit import Floats, Singles
from minewatch.solvers.picking.filters import SPIKE_LOOKAHEAD
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.sta_lta_trigger import Trigger


class Segment:
    """Samples are numbered from the segment's first. The `filtered` ones end at `filtered_to_ns`."""

    def __init__(self, start_ns: int, tuning: BandSettings) -> None:
        self.tuning = tuning
        self.filtered, self.filtered_to_ns = 0, start_ns
        self._received = 0
        self._most_drift_ns = max(tuning.span_ns(1) // 2, STAMP_ERROR_NS)
        self._waiting: Floats = np.empty(0)
        # From which sample and time each holds, and the sample and stamp that it counts from.
        self._clock = [(0, start_ns, 0, start_ns)]
        self._kept: deque[Singles] = deque()
        self.first_kept = 0
        self._trigger: Trigger | None = None

    def time_ns(self, sample: float) -> int:
        first, _, index, time_ns = self._clock[-1]
        if sample < first:
            _, _, index, time_ns = self._clock[max(bisect_right(self._clock, sample, key=lambda c: c[0]) - 1, 0)]
        return time_ns + round((sample - index) * 1e9 / self.tuning.sampling_rate)

    def sample_at(self, time_ns: int) -> int:
        _, first_ns, index, anchor_ns = self._clock[-1]
        if time_ns < first_ns:
            _, _, index, anchor_ns = self._clock[max(bisect_right(self._clock, time_ns, key=lambda c: c[1]) - 1, 0)]
        return index + round((time_ns - anchor_ns) * self.tuning.sampling_rate / 1e9)

    @property
    def kept(self) -> int:
        return self.filtered - self.first_kept

    def holds(self, start: int, stop: int) -> bool:
        """Whether `parts` can give these samples."""
        return self.first_kept <= start < stop <= self.filtered

    def extend(self, start_ns: int, samples: Floats, counted_from_ns: int | None) -> list[int]:
        """Take the next samples, and return the times of any triggers."""
        # Count samples rather than trust each rounded stamp, but follow a clock that really drifts.
        if abs(start_ns - self.time_ns(self._received)) > self._most_drift_ns:
            self._clock.append((self._received, start_ns, self._received, start_ns))
        if counted_from_ns is not None and counted_from_ns != self._clock[-1][3]:
            # On the source's own count, a sample has the same time wherever reading began.
            counted = round((start_ns - counted_from_ns) * self.tuning.sampling_rate / 1e9)
            self._clock.append((self._received, start_ns, self._received - counted, counted_from_ns))
        self._received += len(samples)
        self._waiting = np.concatenate((self._waiting, samples))
        is_warm = self._trigger is not None or len(self._waiting) >= self.tuning.warm_up + SPIKE_LOOKAHEAD
        triggers = self._advance(len(self._waiting) - SPIKE_LOOKAHEAD) if is_warm else []
        self.filtered_to_ns = self.time_ns(self.filtered)
        return triggers

    def close(self) -> list[int]:
        """Filter what was held back, and return the times of any triggers."""
        too_short = self._trigger is None and len(self._waiting) < 6 * self.tuning.sta
        triggers = [] if too_short else self._advance(len(self._waiting))
        self._trigger = None
        return triggers

    def parts(self, start: int, stop: int) -> list[Singles]:
        """The pieces in which these samples are kept."""
        # From the newest, since that is where most windows lie.
        parts, end = [], self.filtered
        for chunk in reversed(self._kept):
            end -= len(chunk)
            if end < stop:
                parts.append(chunk[max(start - end, 0) : stop - end])
            if end <= start:
                break
        return parts[::-1]

    def forget_before(self, sample: int) -> None:
        while self._kept and self.first_kept + len(self._kept[0]) <= sample:
            self.first_kept += len(self._kept.popleft())
        while len(self._clock) > 1 and self._clock[1][0] <= self.first_kept:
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
