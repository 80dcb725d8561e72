"""The direction of a P wave, from the motion of three components."""

import math
from collections.abc import Mapping

import numpy as np

from minewatch.solvers.jit import Floats

_MIN_LINEARITY = 0.8
_MIN_HORIZONTAL_GAIN = 9.0


def motion_axis_deg(
    components: Mapping[str, Floats], onset: int, length: int, turned_deg: float | None
) -> float | None:
    """The azimuth, from 0 to 180°, of the line along which the ground first moved.

    `components` are by the last letter of their channel. `turned_deg` is the azimuth of N, or of 1.
    None where the orientation is unknown, or the motion is not clearly along one line.
    """
    names = "NEZ" if "N" in components or turned_deg is None else "12Z"
    if not components.keys() >= set(names):
        return None
    motion = np.array([components[name] for name in names])
    motion = motion - motion[:, max(onset - length, 0) : onset].mean(axis=1, keepdims=True)
    signal, noise = motion[:, onset : onset + length], motion[:, :onset] - motion[:, :onset].mean(axis=1, keepdims=True)
    if not signal.size or np.mean(signal[:2] ** 2) < _MIN_HORIZONTAL_GAIN * np.mean(noise[:2] ** 2):
        return None
    energies, directions = np.linalg.eigh(signal @ signal.T)
    north, east, _ = directions[:, -1]
    # Near the vertical, the least noise turns the azimuth right round.
    if energies[1] > (1 - _MIN_LINEARITY) * energies[2] or math.hypot(north, east) < 0.25:
        return None
    return round((math.degrees(math.atan2(east, north)) + (turned_deg or 0)) % 180, 1)
