"""What passes between the parts. Times are nanoseconds UTC; positions are mine-grid metres, z up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from minewatch.plans import Plan as Plan

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# P and S are first arrivals. In layers, g is the direct wave and n the head wave.
Phase: TypeAlias = Literal["P", "S", "Pg", "Sg", "Pn", "Sn"]
Kind: TypeAlias = Literal["rock", "blast", "noise"]
Level: TypeAlias = Literal["info", "warning", "critical"]


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """Evenly spaced samples of one channel, in any unit."""

    sensor: str
    channel: str
    start_ns: int
    sampling_rate: float
    samples: NDArray[np.float64]

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * 1e9 / self.sampling_rate)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.time_ns(len(self.samples))

    def part(self, start: int, stop: int | None = None) -> Waveform:
        return Waveform(self.sensor, self.channel, self.time_ns(start), self.sampling_rate, self.samples[start:stop])


class Pick(NamedTuple):
    """An onset at a sensor. `phase` is None where association is to decide it.

    The back-azimuth of such a pick is the axis of the ground's motion, so it may be 180° out.
    """

    sensor: str
    phase: Phase | None
    time_ns: int
    sigma_s: float | None = None
    back_azimuth_deg: float | None = None
    amplitude: float | None = None

    def order(self) -> tuple[int, str, str]:
        """Identifies the pick, and sorts picks the same way in whatever order they came."""
        return self.time_ns, self.sensor, self.phase or ""


class Arrival(NamedTuple):
    """A pick as part of an event. The residual is observed minus predicted."""

    pick: Pick
    phase: Phase
    residual_s: float | None
    used: bool


@dataclass(frozen=True, slots=True)
class Origin:
    """Where and when, and how far to trust it. The position is None where too few picks fix one."""

    time_ns: int
    position: tuple[float, float, float] | None
    vp_m_s: float | None
    rms_s: float | None
    covariance_m2: tuple[tuple[float, ...], ...] | None
    time_error_s: float | None
    flags: tuple[str, ...]
    arrivals: tuple[Arrival, ...]


@dataclass(frozen=True, slots=True)
class Event:
    """One revision of a seismic event."""

    id: str
    revision: int
    final: bool
    origin: Origin
    kind: Kind = "rock"
    magnitude: float | None = None

    @property
    def retracted(self) -> bool:
        """Later picks showed that there was no such event."""
        return "retracted" in self.origin.flags


class Blast(NamedTuple):
    """A source at a surveyed position. Its time is None where the firing was not timed."""

    id: str
    position: tuple[float, float, float]
    time_ns: int | None
    picks: tuple[Pick, ...] = ()


class VelocityGrid(NamedTuple):
    """Speeds in m/s, as (x, y, z), at the nodes that the rising `axes` give."""

    axes: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]
    vp: NDArray[np.float64]
    vs: NDArray[np.float64] | None


class Fault(NamedTuple):
    """Why a value was not believed."""

    check: Literal["unit", "sentinel", "range", "stuck", "spike"]
    value: float
    reason: str


@dataclass(frozen=True, slots=True)
class Reading:
    """Values from a tank, a user's meter or the inflow. None is a probe that gave no number, or one in `faults`."""

    source: str
    time_ns: int
    values: Mapping[str, float | None]
    faults: Mapping[str, Fault] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Alert:
    """A change in one condition that somebody should know of. It keeps its id until it is cleared."""

    id: str
    time_ns: int
    kind: str
    subject: str
    level: Level
    state: Literal["raised", "cleared"]
    message: str
    figures: Mapping[str, object] = field(default_factory=dict)


Input: TypeAlias = Waveform | Pick | Reading
Result: TypeAlias = Pick | Event | Reading | Plan | Alert
