"""The direction of a P wave, from the covariance of three components' motion."""

import math

from minewatch.solvers.jit import Floats, lean_kernel
from minewatch.solvers.picking.window_statistics import mean, variance

_MIN_LINEARITY = 0.8
_MIN_HORIZONTAL_GAIN = 9.0
# Where the motion is along one line, each divides the error by five or more.
_ITERATIONS = 16


@lean_kernel
def motion_axis_deg(windows: Floats, rows: tuple[int, int, int], onset: int, length: int, products: Floats) -> float:
    """The angle, from the first of the `rows` towards the second, of the line along which the ground first moved.

    The third is the vertical. NaN where the motion is not clearly along one line. `products` is room for 3 by 3.
    """
    if not _stands_out(windows, rows, onset, length, products):
        return math.nan
    xx, yy, zz = products[0, 0], products[1, 1], products[2, 2]
    xy, xz, yz = products[0, 1], products[0, 2], products[1, 2]
    # The greatest eigenvalue, by power iteration from the largest component.
    largest = 0 if xx >= max(yy, zz) else 1 if yy >= zz else 2
    x, y, z, most = 1.0 * (largest == 0), 1.0 * (largest == 1), 1.0 * (largest == 2), 0.0
    for _ in range(_ITERATIONS):
        x, y, z = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
        most = math.sqrt(x * x + y * y + z * z)
        x, y, z = x / most, y / most, z / most
    # The other two follow from the sum of all three, and the sum of their products in pairs.
    rest = xx + yy + zz - most
    product = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz - most * rest
    second = rest / 2 + math.sqrt(max(rest * rest / 4 - product, 0.0))
    # Near the vertical, the least noise turns the azimuth right round.
    is_clear = second <= (1 - _MIN_LINEARITY) * most and math.sqrt(x * x + y * y) >= 0.25
    return math.degrees(math.atan2(y, x)) if is_clear else math.nan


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
