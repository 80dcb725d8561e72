"""The ground's velocity at a sensor, from a double couple with a Brune spectrum, in rock that attenuates."""

import math

import numpy as np
from numpy.typing import NDArray

DENSITY_KG_M3 = 2700.0
QUALITY = 150.0


def moment_n_m(magnitude: float) -> float:
    return float(10 ** (1.5 * magnitude + 9.1))


def corner_hz(magnitude: float, stress_drop_pa: float, vs_m_s: float) -> float:
    radius_m = (7 * moment_n_m(magnitude) / (16 * stress_drop_pa)) ** (1 / 3)
    return float(2.34 * vs_m_s / (2 * math.pi * radius_m))


def radiation(seed: int, ray: NDArray[np.float64], *, s_wave: bool) -> NDArray[np.float64]:
    """The direction and relative size of the motion along a unit `ray`, for a fault that the seed orients."""
    normal, slip, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0].T
    push = normal * (slip @ ray) + slip * (normal @ ray)
    along = ray * (ray @ push)
    return np.asarray(push - along if s_wave else along)


def velocity(
    magnitude: float, corner: float, distance_m: float, speed_m_s: float, times_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """In m/s at unit radiation, at evenly spaced times that count from the arrival.

    Attenuation and the digitiser's anti-alias filter are minimum-phase, so nothing comes before the arrival.
    """
    step_s, count = times_s[1] - times_s[0], 4 * len(times_s)
    hz = np.fft.rfftfreq(count, step_s)
    log_gain = -math.pi * hz * distance_m / speed_m_s / QUALITY - np.log1p((hz * step_s / 0.43) ** 40) / 2
    cepstrum = np.fft.irfft(log_gain)
    cepstrum[1 : count // 2] *= 2
    cepstrum[count // 2 + 1 :] = 0
    plateau = moment_n_m(magnitude) / (4 * math.pi * DENSITY_KG_M3 * speed_m_s**3 * distance_m)
    displacement = plateau / (1 + 1j * hz / corner) ** 2 * np.exp(np.fft.rfft(cepstrum) + 2j * np.pi * hz * times_s[0])
    return np.asarray(np.fft.irfft(2j * np.pi * hz * displacement)[: len(times_s)] / step_s)
