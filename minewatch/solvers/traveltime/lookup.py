"""The kernels through which every solver asks for travel times.

A path is one phase to one sensor. Positions are metres from the network's local origin.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints, Singles, inline_kernel, kernel, lean_kernel, vector_kernel

# The columns of `paths`, after the sensor's x, y and z.
SLOWNESS, TABLE, WAVE, SCALE = range(3, 7)
FIRST, DIRECT, HEAD = range(3)
# The last axis of `heads`.
INTERCEPT, CRITICAL, REFRACTOR = range(3)
NO_HEAD_WAVE = 1e6


class Medium(NamedTuple):
    """Uniform where there are no tables.

    A table holds time over straight-line distance, which stays smooth right up to the sensor. It
    is (z, y, x) for a grid, with `frame` the first x and y and their steps. For layers and profiles
    it is (z, 1, offset), with offsets that grow as squares up to `frame[0]`. A layered table holds
    the direct wave only: head waves are straight lines in offset, so they are kept exactly.
    """

    paths: Floats
    tables: Singles
    heads: Floats  # (table, refractor, z, 3)
    levels: Floats  # the z of each row, rising
    frame: Floats


@inline_kernel
def time_and_gradient(medium: Medium, path: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The travel time, and its derivatives by the source's x, y and z."""
    if len(medium.tables):
        return _from_table(medium, path, x, y, z)
    paths = medium.paths
    dx, dy, dz = x - paths[path, 0], y - paths[path, 1], z - paths[path, 2]
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    slope = paths[path, SLOWNESS] / max(distance, 1e-9)
    return distance * paths[path, SLOWNESS], dx * slope, dy * slope, dz * slope


@inline_kernel
def steepest_slope(medium: Medium, path: int) -> float:
    """The most that the travel time changes for a metre's move of a source in rock."""
    return float(medium.paths[path, SLOWNESS])


@vector_kernel
def fill_times(medium: Medium, paths: Ints, points: Singles, times: Singles) -> None:
    """Fill `times` (path, point) for `points` (axis, point)."""
    if len(medium.tables):
        for p in range(points.shape[1]):
            at_x, at_y, at_z = np.float64(points[0, p]), np.float64(points[1, p]), np.float64(points[2, p])
            k = _row_below(medium.levels, at_z)
            for i in range(len(paths)):
                times[i, p] = _from_row(medium, paths[i], k, at_x, at_y, at_z)[0]
        return
    rows = medium.paths
    for i in range(len(paths)):
        path = paths[i]
        x, y, z = np.float32(rows[path, 0]), np.float32(rows[path, 1]), np.float32(rows[path, 2])
        slowness = np.float32(rows[path, SLOWNESS])
        for p in range(points.shape[1]):
            dx, dy, dz = points[0, p] - x, points[1, p] - y, points[2, p] - z
            times[i, p] = np.sqrt(dx * dx + dy * dy + dz * dz) * slowness


@kernel
def rays_from(paths: Floats, tables: Singles, heads: Floats, levels: Floats, frame: Floats, point: Floats) -> Floats:
    """The travel time and its three derivatives (rows) along every path (columns) from one point."""
    medium, rays = Medium(paths, tables, heads, levels, frame), np.empty((4, len(paths)))
    for path in range(len(paths)):
        rays[0, path], rays[1, path], rays[2, path], rays[3, path] = time_and_gradient(
            medium, path, point[0], point[1], point[2]
        )
    return rays


@lean_kernel
def _from_table(medium: Medium, path: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    return _from_row(medium, path, _row_below(medium.levels, z), x, y, z)


@inline_kernel
def _row_below(levels: Floats, z: float) -> int:
    k, above = 0, len(levels) - 1
    while above - k > 1:
        halfway = (k + above) // 2
        k, above = (halfway, above) if levels[halfway] <= z else (k, halfway)
    return k


@inline_kernel
def _from_row(medium: Medium, path: int, k: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """Inlined, so that a caller who wants the time alone does not pay for the gradient."""
    paths, levels = medium.paths, medium.levels
    table, scale = int(paths[path, TABLE]), paths[path, SCALE]
    dx, dy, dz = x - paths[path, 0], y - paths[path, 1], z - paths[path, 2]
    offset = math.sqrt(dx * dx + dy * dy + 1e-12)
    distance = math.sqrt(offset * offset + dz * dz)
    height = levels[k + 1] - levels[k]
    up = (z - levels[k]) / height
    per_z = 1 / height if 0 <= up <= 1 else 0.0

    if medium.tables.shape[2] == 1:
        slowness, by_offset, by_up = _in_section(medium, table, k, min(max(up, 0.0), 1.0), offset)
        by_x, by_y = by_offset * dx / offset, by_offset * dy / offset
    else:
        slowness, by_x, by_y, by_up = _in_grid(medium, table, k, min(max(up, 0.0), 1.0), x, y)
    time, along = slowness * distance, slowness / distance
    gx, gy, gz = along * dx + distance * by_x, along * dy + distance * by_y, along * dz + distance * by_up * per_z

    heads, wave = medium.heads, paths[path, WAVE]
    # A path that asks for the head wave gets the direct one only where there is none.
    best = 1e3 if wave == HEAD else time
    for h in range(0 if wave == DIRECT else heads.shape[1]):
        low, high = heads[table, h, k, INTERCEPT], heads[table, h, k + 1, INTERCEPT]
        refractor = heads[table, h, k, REFRACTOR]
        arrival = offset * refractor + low + (high - low) * up
        if max(low, high) < NO_HEAD_WAVE and arrival < best:
            critical = heads[table, h, k, CRITICAL] * (1 - up) + heads[table, h, k + 1, CRITICAL] * up
            if offset >= critical:
                best = time = arrival
                gx, gy, gz = refractor * dx / offset, refractor * dy / offset, (high - low) / height
    return time * scale, gx * scale, gy * scale, gz * scale


@inline_kernel
def _in_section(medium: Medium, table: int, k: int, up: float, offset: float) -> tuple[float, float, float]:
    """The table's value, and its derivatives by offset and by `up`. It is constant beyond its end."""
    values, last = medium.tables, medium.tables.shape[3] - 1
    unit = medium.frame[0] / (last * last)
    i = min(int(math.sqrt(offset / unit)), last - 1)
    width = unit * (2 * i + 1)
    out = min((offset - unit * i * i) / width, 1.0)
    a, b = values[table, k, 0, i], values[table, k, 0, i + 1]
    c, d = values[table, k + 1, 0, i], values[table, k + 1, 0, i + 1]
    low, high = a + (b - a) * out, c + (d - c) * out
    by_offset = ((b - a) * (1 - up) + (d - c) * up) / width if out < 1 else 0.0
    return low + (high - low) * up, by_offset, high - low


@inline_kernel
def _in_grid(medium: Medium, table: int, k: int, up: float, x: float, y: float) -> tuple[float, float, float, float]:
    """The table's value, and its derivatives by x, y and `up`. It is constant beyond its sides."""
    values, frame = medium.tables, medium.frame
    u, v = (x - frame[0]) / frame[2], (y - frame[1]) / frame[3]
    i, j = min(max(int(u), 0), values.shape[3] - 2), min(max(int(v), 0), values.shape[2] - 2)
    east, north = min(max(u - i, 0.0), 1.0), min(max(v - j, 0.0), 1.0)
    value = by_x = by_y = by_up = 0.0
    for corner in range(8):
        ci, cj, ck = corner & 1, corner >> 1 & 1, corner >> 2
        wx, wy, wz = east if ci else 1 - east, north if cj else 1 - north, up if ck else 1 - up
        here = values[table, k + ck, j + cj, i + ci]
        value += here * wx * wy * wz
        by_x += here * (2 * ci - 1) * wy * wz
        by_y += here * wx * (2 * cj - 1) * wz
        by_up += here * wx * wy * (2 * ck - 1)
    return value, by_x / frame[2] if east == u - i else 0.0, by_y / frame[3] if north == v - j else 0.0, by_up
