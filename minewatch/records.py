"""What passes between the parts. Times are nanoseconds UTC; positions are mine-grid metres, z up."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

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

    @property
    def error_m(self) -> float | None:
        """The expected distance from the truth: the root of the covariance's trace."""
        return math.sqrt(sum(row[i] for i, row in enumerate(self.covariance_m2))) if self.covariance_m2 else None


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


@dataclass(frozen=True, slots=True)
class Event:
    """One revision of a seismic event."""

    id: str
    revision: int
    final: bool
    origin: Origin
    kind: Kind = "rock"
    reason: str | None = None
    size: Size | None = None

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


class Flow(NamedTuple):
    tank: str
    user: str
    m3_h: float


class Shortfall(NamedTuple):
    user: str
    m3_h: float
    reason: str


class TankStep(NamedTuple):
    """`level_m3` is at the step's start and `end_m3` at its end. They are None where no level is known."""

    tank: str
    treated_m3_h: float
    discharge_m3_h: float
    level_m3: float | None
    end_m3: float | None


class Step(NamedTuple):
    """Steady flows for a while. `discharge_m3_h` counts the tanks' and the untreated inflow's.

    `put_off` is each user's flow below its demand that another step makes up, and is negative in that step.
    """

    time_ns: int
    hours: float
    flows: tuple[Flow, ...]
    shortfall: tuple[Shortfall, ...]
    put_off: tuple[tuple[str, float], ...]
    tanks: tuple[TankStep, ...]
    inflow_m3_h: float
    discharge_m3_h: float
    overflow_m3_h: float
    price_per_kwh: float | None
    cost_per_h: float

    @property
    def reuse_rate(self) -> float | None:
        return min(sum(flow.m3_h for flow in self.flows) / self.inflow_m3_h, 1.0) if self.inflow_m3_h else None


class Totals(NamedTuple):
    """Over the horizon. `treatment_h` is how long the busiest stage must run at its full rate."""

    hours: float
    cost: float
    reused_m3: float
    reuse_rate: float | None
    shortfall_m3: float
    discharge_m3: float
    overflow_m3: float
    treatment_h: float


class Barred(NamedTuple):
    """Those piped to a tank that may not have its water. The discharge counts as a user."""

    tank: str
    users: tuple[str, ...]
    reason: str


class Foreseen(NamedTuple):
    """`tank` is None for an overflow ahead of the tanks. `m3` is what spills or goes short within the horizon."""

    kind: Literal["overflow", "empty"]
    tank: str | None
    hours_left: float
    m3: float
    reason: str

    @property
    def warning(self) -> str:
        subject = f"Tank {self.tank}" if self.tank else "The inflow"
        will, does = ("overflow", "overflowing") if self.kind == "overflow" else ("run out", "out of usable water")
        when = f"will {will} in {self.hours_left:.3g} h" if self.hours_left else f"is {does}"
        return f"{subject} {when}: {self.reason}"


@dataclass(frozen=True, slots=True)
class Plan:
    """Which tank serves which user, now and over the horizon.

    `gap` is the relative distance of `objective_value` from the proven optimum, or from a bound on it.
    """

    steps: tuple[Step, ...]
    totals: Totals
    nearest: Totals
    foreseen: tuple[Foreseen, ...]
    barred: tuple[Barred, ...]
    objective: str
    objective_value: float
    solver: str
    gap: float | None
    notes: tuple[str, ...] = ()

    @property
    def time_ns(self) -> int:
        return self.steps[0].time_ns

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.steps[0].flows

    @property
    def shortfall(self) -> tuple[Shortfall, ...]:
        return self.steps[0].shortfall

    @property
    def cost_per_h(self) -> float:
        return self.steps[0].cost_per_h

    @property
    def reuse_rate(self) -> float | None:
        return self.steps[0].reuse_rate

    @property
    def saving(self) -> float | None:
        """As a share of what nearest-tank dispatch costs. None where only that is free."""
        saved = self.nearest.cost - self.totals.cost
        return round(saved / abs(self.nearest.cost), 6) + 0.0 if self.nearest.cost else None if saved else 0.0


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
