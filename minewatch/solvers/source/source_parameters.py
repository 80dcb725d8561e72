"""An event's moment, energy and magnitudes, from its Brune spectrum. Mw is that of Hanks and Kanamori (1979)."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from minewatch.records import Event, Shaking, Size
from minewatch.records.events import BELOW_NOISE, LOWER_BOUND
from minewatch.settings.sizing import LocalMagnitude, Sizing

# The root-mean-square radiation of a double couple.
RADIATION = {"P": 0.52, "S": 0.63}
# For a site with no formula, where no moment is measured. docs/background/size.md has its origin.
_FROM_AMPLITUDE = LocalMagnitude(log_ppv=1.1, log_distance=1.74, constant=-0.5)
# How much larger an event may be than a magnitude that is only a lower bound.
_BEYOND_BOUND = 1.0


class Radiated(NamedTuple):
    """What one kind of wave says of the source. `log_error` is the standard error of the moment's natural logarithm."""

    moment_n_m: float
    corner_hz: float | None
    energy_j: float | None
    log_error: float = 0.0
    lower_bound: bool = False


def moment_magnitude(moment_n_m: float) -> float:
    return (math.log10(moment_n_m) - 9.1) / 1.5


def radiated(phase: str, reduced_m2_s: float, corner_hz: float | None, speed_m_s: float, settings: Sizing) -> Radiated:
    """From plateau times distance. The energy is that of the whole Brune spectrum, beyond the band too."""
    reduced_m2_s /= 2 if settings.free_surface else 1
    impedance = 4 * math.pi * settings.density_kg_m3 * speed_m_s
    energy_j = corner_hz and impedance * reduced_m2_s**2 * 2 * (math.pi * corner_hz) ** 3
    return Radiated(impedance * speed_m_s**2 * reduced_m2_s / RADIATION[phase], corner_hz, energy_j)


def with_moment_of_both(s_wave: Radiated, p_wave: Radiated | None) -> Radiated:
    """The geometric mean, since a collapse or a blast sends more P than a slip does. Their gap adds to the error."""
    if p_wave is None or p_wave.lower_bound or s_wave.lower_bound:
        return s_wave
    half = math.log(p_wave.moment_n_m / s_wave.moment_n_m) / 2
    return s_wave._replace(moment_n_m=s_wave.moment_n_m * math.exp(half), log_error=math.hypot(s_wave.log_error, half))


def size_of(
    shaking: Sequence[Shaking], s_wave: Radiated | None, p_wave: Radiated | None, vs_m_s: float, settings: Sizing
) -> Size:
    """S gives the corner. P adds its energy, where its own corner is resolved."""
    size, rigidity_pa = Size(tuple(shaking)), settings.density_kg_m3 * vs_m_s**2
    if s_wave:
        moment_n_m, corner_hz, energy_j, log_error, lower_bound = s_wave
        size = size._replace(mw_error=log_error / math.log(10) / 1.5, flags=(LOWER_BOUND,) * lower_bound)
        size = size._replace(
            mw=moment_magnitude(moment_n_m), moment_n_m=moment_n_m, potency_m3=moment_n_m / rigidity_pa
        )
        if energy_j:
            energy_j += (p_wave and p_wave.energy_j) or 0
            stress_pa = rigidity_pa * energy_j / moment_n_m
            size = size._replace(corner_hz=corner_hz, energy_j=energy_j, apparent_stress_pa=stress_pa)
            size = size._replace(apparent_volume_m3=moment_n_m / (2 * stress_pa))
    formula = settings.local_magnitude or (None if s_wave else _FROM_AMPLITUDE)
    size = size._replace(ml=_local_magnitude(size, formula) if formula else None)
    if size.ml is not None and (size.mw is None or settings.prefer == "ml"):
        # The nearest sensors clip first, and the median then rests on those that were shaken least.
        lower_bound = LOWER_BOUND in size.flags or 4 * size.clipped > len(size.sensors)
        return size._replace(scale="ML", flags=(LOWER_BOUND,) * lower_bound)
    return size._replace(scale=None if size.mw is None else "Mw")


def largest_magnitude(event: Event) -> float | None:
    """The magnitude that a rule must reckon with, which doubt raises. None where nothing bounds it."""
    size, origin = event.size, event.origin
    if size is None:
        return None
    if size.off_scale:
        return math.inf
    if size.magnitude is not None:
        return size.magnitude + _BEYOND_BOUND * (LOWER_BOUND in size.flags)
    if BELOW_NOISE in size.flags:
        return -math.inf
    # With no moment or no distances, the shaking still shows how large a source can have been.
    farthest = (s._replace(distance_m=s.distance_m + 2 * (origin.error_m or 0)) for s in size.sensors)
    return _local_magnitude(Size(tuple(farthest)), _FROM_AMPLITUDE)


def _local_magnitude(size: Size, formula: LocalMagnitude) -> float | None:
    """The median over the sensors. None where the formula needs something that was not measured."""
    total = formula.constant
    terms = (formula.log_moment, size.moment_n_m), (formula.log_energy, size.energy_j)
    for factor, value in (*terms, (formula.log_potency, size.potency_m3)):
        if factor and not value:
            return None
        total += factor * math.log10(value or 1)
    if not formula.log_ppv:
        return total
    by_sensor = [
        formula.log_ppv * math.log10(sensor.ppv_m_s)
        + formula.log_distance * math.log10(sensor.distance_m)
        + formula.distance_km * sensor.distance_m / 1000
        for sensor in size.sensors
        if sensor.ppv_m_s
    ]
    return total + median(by_sensor) if by_sensor else None
