"""The ground under the water."""

from typing import NamedTuple

from minewatch.solvers.jit import Floats


class Bathymetry(NamedTuple):
    """`depth_m` is [y, x], from the south-west, and `x0_m` and `y0_m` are the centre of its first cell.

    Depth is below still water. Zero or less is dry ground that high above it, and NaN is a wall.
    """

    depth_m: Floats
    x0_m: float
    y0_m: float
    dx_m: float
    dy_m: float
