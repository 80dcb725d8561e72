"""The samples of one channel, and the instrument response that turns them into ground motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# miniSEED 2 without blockette 1001 rounds start times to 100 µs.
STAMP_ERROR_NS = 100_000


def stamp_slack_ns(sampling_rate: float) -> int:
    """How far from the end of one packet the next may start, and still follow on."""
    return round(0.75e9 / sampling_rate) + STAMP_ERROR_NS


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """Evenly spaced samples of one channel, in any unit. Counts may come as float32, where that holds them exactly.

    `counted_from_ns` is given by a source that times samples by counting them: the stamp that it counts from.
    """

    sensor: str
    channel: str
    start_ns: int
    sampling_rate: float
    samples: NDArray[Any]
    counted_from_ns: int | None = None

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * 1e9 / self.sampling_rate)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.time_ns(len(self.samples))

    def widened(self) -> Waveform:
        """With its samples as float64, which arithmetic on them needs."""
        return self if self.samples.dtype == float else replace(self, samples=self.samples.astype(float))

    def part(self, start: int, stop: int | None = None) -> Waveform:
        return Waveform(self.sensor, self.channel, self.time_ns(start), self.sampling_rate, self.samples[start:stop])

    @classmethod
    def joined(cls, run: Sequence[Waveform]) -> Waveform:
        """Packets of one channel that follow on from each other."""
        import numpy as np

        return replace(run[0], samples=np.concatenate([part.samples for part in run])) if len(run) > 1 else run[0]

    def between(self, start_ns: int, stop_ns: int) -> Waveform:
        """To the nearest samples."""
        start, stop = (
            max(round((at_ns - self.start_ns) * self.sampling_rate / 1e9), 0) for at_ns in (start_ns, stop_ns)
        )
        return self.part(start, stop)


@dataclass(frozen=True, slots=True, eq=False)
class Response:
    """One channel's counts per m/s, or per m/s², are `sensitivity` times `shape`, which is tabled at `hz`."""

    sensor: str
    channel: str
    start_ns: int
    end_ns: int
    accelerometer: bool
    sensitivity: float
    hz: NDArray[np.float64]
    shape: NDArray[np.complex128]
