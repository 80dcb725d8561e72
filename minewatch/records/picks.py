"""An onset at a sensor, and a surveyed blast with its picks."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

# P and S are first arrivals. In layers, g is the direct wave and n the head wave.
Phase: TypeAlias = Literal["P", "S", "Pg", "Sg", "Pn", "Sn"]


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

    @property
    def reach_ns(self) -> int:
        """Another pick of its sensor that is this near is the same onset, as far as its own error can tell."""
        return int(3e9 * (self.sigma_s or 0))

    def is_among(self, times_ns: Iterable[int]) -> bool:
        return any(abs(self.time_ns - time_ns) <= self.reach_ns for time_ns in times_ns)


# Looks up the picks between two times, both included.
PicksBetween: TypeAlias = Callable[[int, int], Sequence[Pick]]


class Blast(NamedTuple):
    """A source at a surveyed position. Its time is None where the firing was not timed."""

    id: str
    position: tuple[float, float, float]
    time_ns: int | None
    picks: tuple[Pick, ...] = ()
