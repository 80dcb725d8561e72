"""Each channel's samples, counted from one stamp for as long as its records follow on.

The picker times live data in the same way. Counted once for a whole recording, a sample has the same time
wherever reading begins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from minewatch.adapters.inputs.channel_map import ChannelMap
from minewatch.records import STAMP_ERROR_NS, Waveform, stamp_slack_ns
from minewatch.records.channels import ChannelId

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]

_SAME_RATE = 1e-4
# Looking no further than this many records keeps a file of short windows from taking quadratic time.
_AHEAD = 1024


class Count(NamedTuple):
    """The place of a sample in its channel: `counted` samples after the stamp `from_ns`."""

    sensor: str
    channel: str
    sampling_rate: float
    from_ns: int
    counted: int

    def time_ns(self, later: int = 0) -> int:
        return self.from_ns + round((self.counted + later) * 1e9 / self.sampling_rate)

    def waveform(self, samples: Floats, later: int = 0) -> Waveform:
        return Waveform(self.sensor, self.channel, self.time_ns(later), self.sampling_rate, samples, self.from_ns)


@dataclass
class Clock:
    """Takes one channel's records, roughly in order of time. `first` is its earliest sample."""

    first: Count
    _next: Count | None = None
    _reached: int = 0

    def follow(self, starts_ns: Ints, lengths: Ints, rates: Floats) -> Iterator[tuple[int, int, Count]]:
        """The first and the stop of each run of these records that follow on, and where its count stands."""
        first = 0
        while first < len(starts_ns):
            count, ahead = self._count_at(int(starts_ns[first]), float(rates[first])), slice(first, first + _AHEAD)
            rate, ends = count.sampling_rate, np.cumsum(lengths[ahead])
            errors_ns = starts_ns[ahead] - count.time_ns() - (ends - lengths[ahead]) * (1e9 / rate)
            breaks = (np.abs(errors_ns) > _allowed_ns(rate)) | (np.abs(rates[ahead] - rate) > _SAME_RATE * rate)
            breaks[0] = False
            records = int(breaks.argmax()) or len(breaks)
            self._next = count._replace(counted=count.counted + int(ends[records - 1]))
            self._reached = max(self._reached, self._next.counted)
            yield first, first + records, count
            first += records

    def _count_at(self, start_ns: int, rate: float) -> Count:
        known = self._next
        if known and math.isclose(rate, known.sampling_rate, rel_tol=_SAME_RATE):
            end = known._replace(counted=self._reached)
            for count in (known, end):
                if abs(start_ns - count.time_ns()) <= _allowed_ns(rate):
                    return count
            # Samples that come again keep their times. A smaller step back is a clock that drifts.
            if known.from_ns <= start_ns < end.time_ns() - stamp_slack_ns(rate):
                return known._replace(counted=round((start_ns - known.from_ns) * known.sampling_rate / 1e9))
        self._reached = 0
        fresh = self.first._replace(sampling_rate=rate, from_ns=start_ns)
        self.first = min(self.first, fresh, key=lambda count: count.from_ns)
        return fresh


def _allowed_ns(sampling_rate: float) -> float:
    return max(0.5e9 / sampling_rate, STAMP_ERROR_NS)


class Clocks:
    """One for each channel that a sensor uses. Every channel that comes by is added to `met`."""

    def __init__(self, channel_map: ChannelMap) -> None:
        self._channel_map = channel_map
        self._clocks: dict[tuple[str, str], Clock] = {}
        self._taken_for: set[tuple[ChannelId, str | None]] = set()
        self.met: set[ChannelId] = set()

    def follow(self, channel: ChannelId, starts_ns: Ints, lengths: Ints, rates: Floats) -> list[tuple[int, int, Count]]:
        """The records are in order of time."""
        start_ns, end_ns = int(starts_ns[0]), int(starts_ns[-1]) + round(lengths[-1] * 1e9 / rates[-1])
        self._channel_map.hear(channel, float(rates.max()), start_ns, end_ns)
        sensor = self._channel_map.use(channel).sensor
        self.met.add(channel)
        self._taken_for.add((channel, sensor))
        if sensor is None:
            return []
        if (key := (sensor, channel.name)) not in self._clocks:
            self._clocks[key] = Clock(Count(*key, float(rates[0]), start_ns, 0))
        return list(self._clocks[key].follow(starts_ns, lengths, rates))

    def is_settled(self) -> bool:
        """Whether each channel was taken as it would be now that all have been heard."""
        return all(self._channel_map.use(channel).sensor == sensor for channel, sensor in self._taken_for)

    @property
    def firsts(self) -> list[Count]:
        return [clock.first for clock in self._clocks.values()]
