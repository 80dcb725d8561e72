"""The direction of a P wave, from the covariance of three components' motion."""

import math
from collections.abc import Mapping

import numpy as np

from minewatch.solvers.jit import Floats, lean_kernel
from minewatch.solvers.picking.window_statistics import mean, variance

_MIN_LINEARITY = 0.8
_MIN_HORIZONTAL_GAIN = 9.0


def motion_axis_deg(
    windows: Floats, rows: Mapping[str, int], onset: int, length: int, turned_deg: float | None
) -> float | None:
    """The azimuth, from 0 to 180°, of the line along which the ground first moved.

    `rows` of the windows are by the last letter of their channel. `turned_deg` is the azimuth of N, or of 1.
    None where the orientation is unknown, or the motion is not clearly along one line.
    """
    first, second = "NE" if "N" in rows or turned_deg is None else "12"
    if not (first in rows and second in rows and "Z" in rows):
        return None
    products = np.empty((3, 3))
    if not _stands_out(windows, (rows[first], rows[second], rows["Z"]), onset, length, products):
        return None
    energies, directions = np.linalg.eigh(products)
    north, east, _ = directions[:, -1].tolist()
    # Near the vertical, the least noise turns the azimuth right round.
    if energies[1] > (1 - _MIN_LINEARITY) * energies[2] or math.hypot(north, east) < 0.25:
        return None
    return round((math.degrees(math.atan2(east, north)) + (turned_deg or 0)) % 180, 1)


@lean_kernel
def _stands_out(windows: Floats, rows: tuple[int, int, int], onset: int, length: int, products: Floats) -> bool:
    """Whether the first two components move clearly. `products` gets the sums of all three's products."""
    start, stop = max(onset - length, 0), min(onset + length, windows.shape[1])
    for i in range(3):
        for j in range(i + 1):
            one, other = windows[rows[i]], windows[rows[j]]
            one_level, other_level, product = mean(one[start:onset]), mean(other[start:onset]), 0.0
            for k in range(onset, stop):
                product += (one[k] - one_level) * (other[k] - other_level)
            products[i, j] = products[j, i] = product
    noise = variance(windows[rows[0], :onset]) + variance(windows[rows[1], :onset])
    return bool((products[0, 0] + products[1, 1]) / (stop - onset) >= _MIN_HORIZONTAL_GAIN * noise)
