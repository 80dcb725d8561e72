"""An event's moment, energy and magnitudes, from its Brune spectrum. Mw is that of Hanks and Kanamori (1979)."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from minewatch.records import Shaking, Size
from minewatch.settings.sizing import LocalMagnitude, Sizing

# The root-mean-square radiation of a double couple.
RADIATION = {"P": 0.52, "S": 0.63}
# For a site with no formula, where no moment is measured. docs/size.md has its origin.
_FROM_AMPLITUDE = LocalMagnitude(log_ppv=1.1, log_distance=1.74, constant=-0.5)


class Radiated(NamedTuple):
    """What one kind of wave says of the source."""

    moment_n_m: float
    corner_hz: float | None
    energy_j: float | None


def moment_magnitude(moment_n_m: float) -> float:
    return (math.log10(moment_n_m) - 9.1) / 1.5


def radiated(phase: str, reduced_m2_s: float, corner_hz: float | None, speed_m_s: float, settings: Sizing) -> Radiated:
    """From plateau times distance. The energy is that of the whole Brune spectrum, beyond the band too."""
    reduced_m2_s /= 2 if settings.free_surface else 1
    impedance = 4 * math.pi * settings.density_kg_m3 * speed_m_s
    energy_j = corner_hz and impedance * reduced_m2_s**2 * 2 * (math.pi * corner_hz) ** 3
    return Radiated(impedance * speed_m_s**2 * reduced_m2_s / RADIATION[phase], corner_hz, energy_j)


def size_of(
    shaking: Sequence[Shaking], s_wave: Radiated | None, p_wave: Radiated | None, vs_m_s: float, settings: Sizing
) -> Size:
    """S gives the moment and the corner. P adds its energy, where its own corner is resolved."""
    size, rigidity_pa = Size(tuple(shaking)), settings.density_kg_m3 * vs_m_s**2
    if s_wave:
        moment_n_m, corner_hz, energy_j = s_wave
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
        return size._replace(scale="ML")
    return size._replace(scale=None if size.mw is None else "Mw")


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
