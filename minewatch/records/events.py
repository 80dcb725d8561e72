"""A seismic event with its origin and its size, and a candidate that was turned down."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from minewatch.records.picks import Phase, Pick
from minewatch.records.reviews import Kind, Review

SIZE_FLAGS = BELOW_NOISE, LOWER_BOUND, IMPLAUSIBLE = "below_noise", "magnitude_lower_bound", "size_implausible"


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


class Shaking(NamedTuple):
    """One sensor's peak particle velocity. A sensor that clipped has none, only the velocity at which it did."""

    sensor: str
    distance_m: float
    ppv_m_s: float | None
    clipped_at_m_s: float | None


class Size(NamedTuple):
    """What could not be measured is None. `scale` says which magnitude stands for the event.

    `flags` qualify it, and `implausible_sensors` are those that reported more or less motion than rock can have.
    """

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
    mw_error: float | None = None
    flags: tuple[str, ...] = ()
    implausible_sensors: tuple[str, ...] = ()

    @property
    def magnitude(self) -> float | None:
        return self.mw if self.scale == "Mw" else self.ml

    @property
    def ppv_m_s(self) -> float | None:
        """The highest at any sensor. It is a lower bound if a sensor clipped."""
        return max((sensor.ppv_m_s or sensor.clipped_at_m_s or 0 for sensor in self.sensors), default=None)

    @property
    def off_scale(self) -> bool:
        """An event that clips most of the network is too large to measure, not too small."""
        return self.mw is None and 2 * self.clipped > len(self.sensors)

    @property
    def clipped(self) -> int:
        return sum(sensor.clipped_at_m_s is not None for sensor in self.sensors)


class CatalogueEntry(NamedTuple):
    """What statistics need of a final event. Another system's may have no position."""

    time_ns: int
    position: tuple[float, float, float] | None
    kind: Kind
    magnitude: float | None = None
    moment_n_m: float | None = None
    energy_j: float | None = None
    apparent_volume_m3: float | None = None
    id: str = ""
    imported: bool = False


@dataclass(frozen=True, slots=True)
class Event:
    """One revision of a seismic event. `reason` is for its kind, and `planned` marks a blast that was expected.

    An event that was revised after it became final has the origin time that it first had as `first_time_ns`.
    """

    id: str
    revision: int
    final: bool
    origin: Origin
    kind: Kind = "rock"
    reason: str | None = None
    planned: bool = False
    size: Size | None = None
    imported: bool = False
    review: Review | None = None
    first_time_ns: int | None = None

    @property
    def flags(self) -> tuple[str, ...]:
        of_size = ("clipped",) * bool(self.size.clipped) + self.size.flags if self.size else ()
        of_history = ("imported",) * self.imported + ("reviewed",) * bool(self.review)
        return self.origin.flags + of_size + ("planned",) * self.planned + of_history

    @property
    def entry(self) -> CatalogueEntry | None:
        if self.kind == "noise":
            return None
        size = self.size or Size(())
        measures = size.magnitude, size.moment_n_m, size.energy_j, size.apparent_volume_m3
        return CatalogueEntry(self.origin.time_ns, self.origin.position, self.kind, *measures, self.id, self.imported)

    @property
    def magnitude(self) -> float | None:
        return self.size.magnitude if self.size else None

    @property
    def retracted(self) -> bool:
        """Later picks showed, or a person decided, that there was no such event."""
        return "retracted" in self.origin.flags
