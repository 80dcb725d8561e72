"""What passes between the parts. Times are nanoseconds UTC; positions are mine-grid metres, z up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, get_args

from minewatch.plans import Plan as Plan

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# P and S are first arrivals. In layers, g is the direct wave and n the head wave.
Phase: TypeAlias = Literal["P", "S", "Pg", "Sg", "Pn", "Sn"]
Kind: TypeAlias = Literal["rock", "blast", "noise"]
Level: TypeAlias = Literal["info", "warning", "critical"]
LEVELS: tuple[Level, ...] = get_args(Level)
Change: TypeAlias = Literal["raised", "escalated", "updated", "corrected", "acknowledged", "cleared"]

# miniSEED 2 without blockette 1001 rounds start times to 100 µs.
STAMP_ERROR_NS = 100_000


def stamp_slack_ns(sampling_rate: float) -> int:
    """How far from the end of one packet the next may start, and still follow on."""
    return round(0.75e9 / sampling_rate) + STAMP_ERROR_NS


def channel_name(location: str, channel: str) -> str:
    return f"{location}.{channel}".lstrip(".")


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """Evenly spaced samples of one channel, in any unit.

    `counted_from_ns` is given by a source that times samples by counting them: the stamp that it counts from.
    """

    sensor: str
    channel: str
    start_ns: int
    sampling_rate: float
    samples: NDArray[np.float64]
    counted_from_ns: int | None = None

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * 1e9 / self.sampling_rate)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.time_ns(len(self.samples))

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


class Pick(NamedTuple):
    """An onset at a sensor. `phase` is None where association is to decide it.

    The back-azimuth of such a pick is the axis of the ground's motion, so it may be 180° out. The fields from
    `period_s` on are known only where we picked the waveform. The period is that of the first cycles. `snr` is the
    rise in amplitude at the onset, in the band that shows it best. `rms` and `rms_before` are the ground's motion just
    after and just before it, in the trace's own unit. `vertical_share` is the part of the new energy that is on Z.
    `recorded_s` is how long the trace had been running, up to a limit.
    """

    sensor: str
    phase: Phase | None
    time_ns: int
    sigma_s: float | None = None
    back_azimuth_deg: float | None = None
    amplitude: float | None = None
    period_s: float | None = None
    snr: float | None = None
    rms: float | None = None
    rms_before: float | None = None
    vertical_share: float | None = None
    recorded_s: float | None = None

    def order(self) -> tuple[int, str, str]:
        """Identifies the pick, and sorts picks the same way in whatever order they came."""
        return self.time_ns, self.sensor, self.phase or ""

    def is_among(self, times_ns: Iterable[int]) -> bool:
        """Whether one of these picks of its sensor is the same onset, as far as its own error can tell."""
        return any(abs(self.time_ns - time_ns) <= 3e9 * (self.sigma_s or 0) for time_ns in times_ns)


# Looks up the picks between two times, both included.
PicksBetween: TypeAlias = Callable[[int, int], Sequence[Pick]]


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

    @property
    def unlocated(self) -> bool:
        """Strong shaking that no source was found for. Its position is that of the sensor that it reached first."""
        return "unlocated" in self.flags

    @property
    def error_m(self) -> float | None:
        return expected_error_m(self.covariance_m2)


class Refusal(NamedTuple):
    """A candidate that was not taken for an event, or a span whose search reached its ceiling.

    `evidence` is the natural logarithm of the odds that the picks share a source.
    """

    time_ns: int
    reason: Literal["too_few_sensors", "too_few_p_picks", "weak_evidence", "in_coda", "ceiling"]
    sensors: tuple[str, ...] = ()
    position: tuple[float, float, float] | None = None
    evidence: float | None = None


def expected_error_m(covariance_m2: Sequence[Sequence[float]] | None) -> float | None:
    """The distance from the truth: the root of the covariance's trace."""
    return math.sqrt(sum(row[i] for i, row in enumerate(covariance_m2))) if covariance_m2 else None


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


class Shaking(NamedTuple):
    """One sensor's peak particle velocity. A sensor that clipped has none, only the velocity at which it did."""

    sensor: str
    distance_m: float
    ppv_m_s: float | None
    clipped_at_m_s: float | None


class Size(NamedTuple):
    """What could not be measured is None. `scale` says which magnitude stands for the event."""

    sensors: tuple[Shaking, ...]
    scale: Literal["Mw", "ML"] | None = None
    mw: float | None = None
    ml: float | None = None
    moment_n_m: float | None = None
    corner_hz: float | None = None
    energy_j: float | None = None
    potency_m3: float | None = None
    apparent_stress_pa: float | None = None
    apparent_volume_m3: float | None = None

    @property
    def magnitude(self) -> float | None:
        return self.mw if self.scale == "Mw" else self.ml

    @property
    def ppv_m_s(self) -> float | None:
        """The highest at any sensor. It is a lower bound if a sensor clipped."""
        return max((sensor.ppv_m_s or sensor.clipped_at_m_s or 0 for sensor in self.sensors), default=None)

    @property
    def clipped(self) -> int:
        return sum(sensor.clipped_at_m_s is not None for sensor in self.sensors)


class Entry(NamedTuple):
    """What statistics need of a final event."""

    time_ns: int
    position: tuple[float, float, float]
    kind: Kind
    magnitude: float | None = None
    moment_n_m: float | None = None
    energy_j: float | None = None
    apparent_volume_m3: float | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """One revision of a seismic event. `reason` is for its kind, and `planned` marks a blast that was expected."""

    id: str
    revision: int
    final: bool
    origin: Origin
    kind: Kind = "rock"
    reason: str | None = None
    planned: bool = False
    size: Size | None = None

    @property
    def flags(self) -> tuple[str, ...]:
        return self.origin.flags + ("clipped",) * bool(self.size and self.size.clipped) + ("planned",) * self.planned

    @property
    def entry(self) -> Entry | None:
        if self.kind == "noise" or self.origin.position is None:
            return None
        size = self.size or Size(())
        measures = size.magnitude, size.moment_n_m, size.energy_j, size.apparent_volume_m3
        return Entry(self.origin.time_ns, self.origin.position, self.kind, *measures)

    @property
    def magnitude(self) -> float | None:
        return self.size.magnitude if self.size else None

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
    since_ns: int
    figures: Mapping[str, object] = field(default_factory=dict)
    change: Change = "raised"
    acknowledged: tuple[str | None, int] | None = None  # by whom, and when


class Acknowledgement(NamedTuple):
    """Of the alert with this kind and subject, or this id, or both."""

    key: tuple[str, str] | None
    id: str | None
    by: str | None


class Drill(NamedTuple):
    """A request for a test alert. The token comes back in it."""

    level: Level
    duration_s: float
    token: str | None


class Summary(NamedTuple):
    """The present figures of one sensor, or of one zone."""

    kind: Literal["health", "statistics"]
    subject: str
    time_ns: int
    figures: Mapping[str, object]


Input: TypeAlias = Waveform | Pick | Reading
Command: TypeAlias = Acknowledgement | Drill
Published: TypeAlias = Event | Plan | Alert | Summary
Result: TypeAlias = Pick | Refusal | Reading | Published
