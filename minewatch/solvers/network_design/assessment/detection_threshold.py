"""The smallest event that a sensor would pick, by its distance."""

import math

import numpy as np

from minewatch.settings.seismic import Seismic
from minewatch.solvers.jit import Floats
from minewatch.solvers.source.source_parameters import RADIATION

_STRESS_DROP_PA = 1e6
_QUALITY = 150.0
_HIGHEST_HZ = 2400.0
_MAGNITUDES = np.linspace(-7, 7, 141)
_DISTANCES_M = np.geomspace(1, 3e5, 120)


class DetectionThreshold:
    """A Brune source, whose P wave spreads and is attenuated along a straight ray.

    The peak velocity is taken as the integral of the amplitude spectrum, over the band that is picked. It must
    stand over the noise by the trigger's ratio.
    """

    def __init__(self, settings: Seismic, vp_m_s: float, noise_m_s: float) -> None:
        size, (low_hz, high_hz) = settings.size, settings.picking.band_hz or (0.5, _HIGHEST_HZ)
        hz = np.geomspace(low_hz, high_hz, 200)
        moments_n_m = 10 ** (1.5 * _MAGNITUDES[:, None] + 9.1)
        radii_m = np.cbrt(7 * moments_n_m / (16 * _STRESS_DROP_PA))
        corners_hz = 1.5 * 2.34 * vp_m_s / 3**0.5 / (2 * math.pi * radii_m)
        plateaus = (
            moments_n_m * RADIATION["P"] * (1 + size.free_surface) / (4 * math.pi * size.density_kg_m3 * vp_m_s**3)
        )
        spectra = plateaus * 2 * math.pi * hz / (1 + (hz / corners_hz) ** 2)
        loss = np.exp(-math.pi * hz[:, None] * _DISTANCES_M / vp_m_s / (size.quality or _QUALITY)) / _DISTANCES_M
        log_peaks = np.log(2 * (spectra * np.gradient(hz)) @ loss + 1e-300)
        needed = math.log(settings.picking.trigger_ratio * noise_m_s)
        self._smallest = np.array([np.interp(needed, column, _MAGNITUDES) for column in log_peaks.T])

    def magnitude(self, distances_m: Floats) -> Floats:
        return np.asarray(np.interp(np.log(np.maximum(distances_m, 1)), np.log(_DISTANCES_M), self._smallest))

    def reach_m(self, magnitude: float) -> float:
        return math.exp(np.interp(magnitude, self._smallest, np.log(_DISTANCES_M)))

    def detectable(self, sensors: Floats, points: Floats, min_sensors: int) -> Floats:
        """The smallest moment magnitude that enough sensors would pick at each point. Infinite if they are too few."""
        from scipy.spatial import KDTree

        if len(sensors) < min_sensors:
            return np.full(len(points), np.inf)
        return self.magnitude(KDTree(sensors).query(points, [min_sensors])[0][:, 0])
