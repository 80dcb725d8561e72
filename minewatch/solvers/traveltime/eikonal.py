"""First arrivals on a regular grid, by fast marching on the factored eikonal equation.

The unknown is time over straight-line distance (Fomel, Luo and Zhao 2009; Treister and Haber
2016). It is smooth at the source, where plain fast marching makes most of its error.
"""

import heapq
import math

import numpy as np

from minewatch.solvers.jit import Bools, Floats, Ints, kernel, lean_kernel


@kernel
def mean_slowness(slowness: Floats, steps: Floats, source: Floats) -> Floats:
    """Time over distance at each node. `source` is in metres from the first node, along the array's axes."""
    shape = np.array(slowness.shape)
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    local = slowness.ravel()
    mean, times = np.zeros(local.size), np.full(local.size, np.inf)
    known = np.zeros(local.size, np.bool_)
    nearest = 0
    for axis in range(3):
        nearest += min(max(round(source[axis] / steps[axis]), 0), shape[axis] - 1) * strides[axis]
    at, terms = np.empty(3, np.int64), np.empty((3, 4))
    mean[nearest], times[nearest] = local[nearest], local[nearest] * _place(nearest, strides, steps, source, at, terms)
    front = [(times[nearest], nearest)]
    while front:
        _, node = heapq.heappop(front)
        if known[node]:
            continue
        known[node] = True
        for axis in range(3):
            index = node // strides[axis] % shape[axis]
            for side in (-1, 1):
                other = node + side * strides[axis]
                if 0 <= index + side < shape[axis] and not known[other]:
                    distance = _place(other, strides, steps, source, at, terms)
                    if distance < 1.01 * steps.max():
                        value = (local[other] + local[nearest]) / 2
                    else:
                        value = _update(other, distance, at, terms, shape, strides, steps, local, mean, times, known)
                    mean[other] = value
                    if value * distance != times[other]:
                        times[other] = value * distance
                        heapq.heappush(front, (times[other], other))
    return mean.reshape(slowness.shape)


@lean_kernel
def _place(node: int, strides: Ints, steps: Floats, source: Floats, at: Ints, terms: Floats) -> float:
    """Fill the node's indices, and its offsets from the source as `terms[:, 0]`. Returns its distance."""
    for axis in range(3):
        at[axis], node = node // strides[axis], node % strides[axis]
        terms[axis, 0] = at[axis] * steps[axis] - source[axis]
    return math.sqrt(terms[0, 0] ** 2 + terms[1, 0] ** 2 + terms[2, 0] ** 2)


@lean_kernel
def _update(
    node: int,
    distance: float,
    at: Ints,
    terms: Floats,
    shape: Ints,
    strides: Ints,
    steps: Floats,
    local: Floats,
    mean: Floats,
    times: Floats,
    known: Bools,
) -> float:
    """Solve sum((a m - b)²) = slowness² for the mean slowness m, with a term for each upwind axis.

    `terms` gains a, b and the upwind neighbour's time, which is -1 for an axis that has none.
    """
    fallback = math.inf
    for axis in range(3):
        direction, scale = terms[axis, 0] / distance, distance / steps[axis]
        # In the source's own plane of nodes neither neighbour is upwind, yet the wave runs at a slant.
        terms[axis, 1] = abs(direction) if abs(terms[axis, 0]) < steps[axis] else 0.0
        terms[axis, 2], terms[axis, 3] = 0.0, -1.0
        for side in (-1, 1):
            near = node + side * strides[axis]
            if not (0 <= at[axis] + side < shape[axis] and known[near]) or 0 <= terms[axis, 3] <= times[near]:
                continue
            weight, behind, far = 1.0, mean[near], near + side * strides[axis]
            if 0 <= at[axis] + 2 * side < shape[axis] and known[far] and times[far] <= times[near]:
                # Second order only where the rock is smooth: across a contact it overshoots.
                bend = abs(local[node] - 2 * local[near] + local[far])
                if bend < 0.02 * local[node]:
                    weight, behind = 1.5, 2 * mean[near] - 0.5 * mean[far]
            terms[axis, 1], terms[axis, 2] = weight * scale - side * direction, behind * scale
            terms[axis, 3] = times[near]
            fallback = min(fallback, (times[near] + steps[axis] * local[node]) / distance)

    for _ in range(3):
        aa = ab = bb = 0.0
        latest = 0
        for axis in range(3):
            a, b = terms[axis, 1], terms[axis, 2]
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
            latest = axis if terms[axis, 3] > terms[latest, 3] else latest
        if terms[latest, 3] < 0:
            break
        discriminant = ab * ab - aa * (bb - local[node] ** 2)
        if discriminant >= 0:
            value, upwind = (ab + math.sqrt(discriminant)) / aa, True
            for axis in range(3):
                upwind &= terms[axis, 1] * value >= terms[axis, 2]
            if upwind:
                return float(value)
        terms[latest, 1], terms[latest, 2], terms[latest, 3] = 0.0, 0.0, -1.0
    return fallback
