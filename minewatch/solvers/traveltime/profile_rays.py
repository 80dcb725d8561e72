"""First arrivals where speed is linear in elevation between nodes, and constant beyond them.

Rays there are arcs of circles, whose offsets and times have closed forms. A fan of them is shot from the sensor. Each
reaches a level directly, and again after turning below or above. Between neighbouring rays the square of the time is
a cubic in offset, which is exact in uniform rock. Where a branch of the fan ends, a wave runs on along the fastest
level that it reached, as a head wave does. That fills the shadow of a slow zone.
"""

import math

import numpy as np

from minewatch.solvers.jit import Floats, Ints, lean_kernel

# A ray that is this much steeper than level passes, and one that is this much flatter turns.
_GRAZING = 1e-10
# Offset grows without limit as a ray flattens in uniform rock, so the fan closes in on such rays by halves.
_CLOSING_IN = 1 + 0.5 ** np.arange(24)
_MOST_CLOSED_IN_ON = 16
_EVEN_RAYS = 64
_DIRECT = 2


def first_times(heights: Floats, speeds: Floats, sensor_z: float, levels: Floats, offsets: Floats) -> Floats:
    """(level, offset). `heights` fall, and `levels` and `offsets` rise."""
    z = np.unique(np.r_[heights, levels, sensor_z])
    at_z, sensor = np.interp(z, heights[::-1], speeds[::-1]), int(np.searchsorted(z, sensor_z))
    squares = np.full((len(levels), len(offsets)), np.inf)
    fan, rows = _fan(heights, speeds, at_z, at_z[sensor]), np.searchsorted(z, levels)
    _shoot(fan, z, at_z, sensor, rows, offsets, np.empty((len(z), 2)), np.full((len(levels), 3, 4), -1.0), squares)
    return np.asarray(np.sqrt(squares))


def _fan(heights: Floats, speeds: Floats, at_z: Floats, at_sensor: float) -> Floats:
    """Horizontal slownesses, rising from that of a vertical ray to that of a level one."""
    evenness = np.abs(np.diff(speeds)) / np.diff(heights) ** 2
    most_even = np.argsort(evenness)[:_MOST_CLOSED_IN_ON]
    flat = np.r_[at_sensor, speeds[[0, -1]], speeds[most_even], speeds[most_even + 1]]
    apparent = np.r_[
        at_z * (1 + _GRAZING),
        speeds * (1 - _GRAZING),
        np.outer(flat, _CLOSING_IN).ravel(),
        np.linspace(at_sensor, speeds.max(), _EVEN_RAYS) * (1 + _GRAZING),
    ]
    steep = np.linspace(0, 1 / at_sensor, _EVEN_RAYS, endpoint=False)
    return np.unique(np.r_[steep, 1 / apparent[apparent > at_sensor * (1 + _GRAZING / 2)]])


@lean_kernel
def _shoot(
    fan: Floats,
    z: Floats,
    speeds: Floats,
    sensor: int,
    rows: Ints,
    offsets: Floats,
    legs: Floats,
    last: Floats,
    squares: Floats,
) -> None:
    """Lower `squares` (level, offset) to the square of each arrival's time.

    `legs` is room for a ray's offset and time at each of `z`. `last` (level, branch) holds the offset, the time and the
    slowness of the last ray to arrive, and the node after which it turned. It starts at -1.
    """
    for p in fan:
        below, above = _trace(p, z, speeds, sensor, -1, legs), _trace(p, z, speeds, sensor, 1, legs)
        for level in range(len(rows)):
            row = rows[level]
            if not below[0] <= row <= above[0]:
                continue
            for branch in range(3):
                x, t, end = legs[row, 0], legs[row, 1], 0
                if branch != _DIRECT:
                    end, turn_x, turn_t = above if branch else below
                    if turn_x < 0:
                        continue
                    sign = -1 if (row > sensor) == (branch == 1) else 1
                    x, t = 2 * turn_x + sign * x, 2 * turn_t + sign * t
                before = last[level, branch]
                if branch == _DIRECT:
                    if before[3] >= 0:
                        _between(before[0], before[1], before[2], x, t, p, offsets, squares[level])
                elif before[3] >= 0 and abs(end - before[3]) <= 1:
                    _between(x, t, p, before[0], before[1], before[2], offsets, squares[level])
                else:
                    _beyond(x, t, p, offsets, squares[level])
                before[0], before[1], before[2], before[3] = x, t, p, end
    for level in range(len(rows)):
        flattest = last[level, _DIRECT]
        _beyond(flattest[0], flattest[1], flattest[2], offsets, squares[level])


@lean_kernel
def _trace(p: float, z: Floats, speeds: Floats, node: int, step: int, legs: Floats) -> tuple[int, float, float]:
    """Fill `legs` one way from `node`. Returns the last node reached, and the offset and time of the turn, or -1."""
    x = t = legs[node, 0] = legs[node, 1] = 0.0
    cosine = math.sqrt(1 - (p * speeds[node]) ** 2)
    while 0 <= node + step < len(z):
        near, far, height = speeds[node], speeds[node + step], abs(z[node + step] - z[node])
        turns, onward = p * far >= 1, 0.0
        if turns:
            height, far = height * (1 / p - near) / (far - near), 1 / p
        else:
            onward = math.sqrt(1 - (p * far) ** 2)
        # The time is log(far (1 + cosine) / (near (1 + onward))) over the gradient. This form holds with no gradient.
        slowness = (1 + (near + far) / (far * cosine + near * onward)) / (near * (1 + onward))
        bend = (far - near) * slowness
        x += height * p * (near + far) / (cosine + onward)
        t += height * slowness * (math.log1p(bend) / bend if bend else 1.0)
        if turns:
            return node, x, t
        node, cosine = node + step, onward
        legs[node, 0], legs[node, 1] = x, t
    return node, -1.0, -1.0


@lean_kernel
def _between(
    x0: float, t0: float, p0: float, x1: float, t1: float, p1: float, offsets: Floats, squares: Floats
) -> None:
    """Hermite's cubic through two rays. A branch that runs backwards is never the first to arrive."""
    if x0 >= x1 or x0 > offsets[-1]:
        return
    width, slope0, slope1 = x1 - x0, 2 * t0 * p0, 2 * t1 * p1
    chord = (t1 - t0) * (t1 + t0) / width
    second, third = 3 * chord - 2 * slope0 - slope1, slope0 + slope1 - 2 * chord
    i, above = 0, len(offsets) - 1
    while i < above:
        halfway = (i + above) // 2
        i, above = (halfway + 1, above) if offsets[halfway] < x0 else (i, halfway)
    while i < len(offsets) and offsets[i] <= x1:
        share = (offsets[i] - x0) / width
        squares[i] = min(squares[i], t0 * t0 + share * width * (slope0 + share * (second + share * third)))
        i += 1


@lean_kernel
def _beyond(x: float, t: float, p: float, offsets: Floats, squares: Floats) -> None:
    for i in range(len(offsets)):
        if offsets[i] >= x:
            squares[i] = min(squares[i], (t + p * (offsets[i] - x)) ** 2)
