"""The kernels through which every solver asks for travel times.

A path is one phase to one sensor. Positions are metres from the network's local origin.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Singles, inline_kernel, kernel, vector_kernel


class Medium(NamedTuple):
    paths: Floats  # a row each: the sensor's x, y and z, and the slowness in s/m


@inline_kernel
def travel_time(medium: Medium, path: int, x: float, y: float, z: float) -> float:
    paths = medium.paths
    dx, dy, dz = x - paths[path, 0], y - paths[path, 1], z - paths[path, 2]
    return float(math.sqrt(dx * dx + dy * dy + dz * dz) * paths[path, 3])


@inline_kernel
def time_and_gradient(medium: Medium, path: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The travel time, and its derivatives by the source's x, y and z."""
    paths = medium.paths
    dx, dy, dz = x - paths[path, 0], y - paths[path, 1], z - paths[path, 2]
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    slope = paths[path, 3] / max(distance, 1e-9)
    return distance * paths[path, 3], dx * slope, dy * slope, dz * slope


@vector_kernel
def fill_times(medium: Medium, paths: np.ndarray, points: Singles, times: Singles) -> None:
    """Fill `times` (path, point) for `points` (axis, point)."""
    rows = medium.paths
    for i in range(len(paths)):
        path = paths[i]
        x, y, z = np.float32(rows[path, 0]), np.float32(rows[path, 1]), np.float32(rows[path, 2])
        slowness = np.float32(rows[path, 3])
        for p in range(points.shape[1]):
            dx, dy, dz = points[0, p] - x, points[1, p] - y, points[2, p] - z
            times[i, p] = np.sqrt(dx * dx + dy * dy + dz * dz) * slowness


@kernel
def times_from(medium: Medium, x: float, y: float, z: float) -> Floats:
    """The travel time along every path from one point."""
    times = np.empty(len(medium.paths))
    for path in range(len(times)):
        times[path] = travel_time(medium, path, x, y, z)
    return times


@inline_kernel
def steepest_slope(medium: Medium, path: int) -> float:
    """The most that the travel time changes for a metre's move of the source."""
    return float(medium.paths[path, 3])
