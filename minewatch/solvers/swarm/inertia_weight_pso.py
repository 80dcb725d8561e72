"""The particle swarm of Liu et al. (2021), Sensors 21:4114, and its three rules for inertia."""

import math

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Floats, Singles, inline_kernel, vector_kernel
from minewatch.solvers.swarm.adaptive_pso import two_uniforms, xorshift

MOST_INERTIA, LEAST_INERTIA = 0.95, 0.4
_PULL = 2.0  # the papers' C1 and C2
# The papers give no speed limit, and without one these settings diverge.
_SPEED_LIMIT = 0.1
_VECTOR = 32


@inline_kernel
def linear_inertia(progress: float) -> float:
    """LDIW, equation 14."""
    return MOST_INERTIA - (MOST_INERTIA - LEAST_INERTIA) * progress


@inline_kernel
def quadratic_inertia(progress: float) -> float:
    """EDIW, equation 15, which the paper calls exponential."""
    return linear_inertia(progress * progress)


def padded_rows(particles: int, dimensions: int) -> Singles:
    """A row a particle, of a whole number of vectors, so that the loop over a row has no slow tail."""
    return np.zeros((particles, -(-dimensions // _VECTOR) * _VECTOR), np.float32)


@vector_kernel
def adaptive_inertia(position: Singles, leader: int, spread: Singles, rows: Singles) -> float:
    """ADIW, equations 16 to 19: 1 / (1 + 1.5 exp(-3.35 f)), where f = (s - min s) / (max s - min s).

    A particle's s is its summed distance to the others. The paper's indices do not say whose s it is.
    We take the leader's, so that f is small once the swarm has gathered round it. `spread` has room
    for a value a particle, and `rows` is from `padded_rows`.
    """
    dimensions, particles = position.shape
    for p in range(particles):
        spread[p] = 0
        for d in range(dimensions):
            rows[p, d] = position[d, p]
    for p in range(particles):
        total = np.float32(0)
        for q in range(p):
            square = np.float32(0)
            for d in range(rows.shape[1]):
                square += (rows[p, d] - rows[q, d]) * (rows[p, d] - rows[q, d])
            distance = np.sqrt(square)
            total += distance
            spread[q] += distance
        spread[p] = total
    least = most = spread[0]
    for p in range(particles):
        least, most = min(least, spread[p]), max(most, spread[p])
    evolution = (spread[leader] - least) / (most - least) if most > least else 0.0
    return 1 / (1 + 1.5 * math.exp(-3.35 * evolution))


@vector_kernel
def move(
    position: Singles,
    velocity: Singles,
    own_best: Singles,
    best: Singles,
    inertia: Singles,
    random: NDArray[np.uint32],
    bounds: Floats,
) -> None:
    """Equations 10 and 11, with an inertia for each particle. `bounds` is the lower row, then the upper."""
    pull = np.float32(_PULL)
    for d in range(position.shape[0]):
        floor, ceiling, target = np.float32(bounds[0, d]), np.float32(bounds[1, d]), best[d]
        limit = (ceiling - floor) * np.float32(_SPEED_LIMIT)
        for p in range(position.shape[1]):
            bits = xorshift(random[p])
            random[p] = bits
            r1, r2 = two_uniforms(bits)
            here = position[d, p]
            step = inertia[p] * velocity[d, p] + pull * (r1 * (own_best[d, p] - here) + r2 * (target - here))
            there = min(max(here + min(max(step, -limit), limit), floor), ceiling)
            position[d, p], velocity[d, p] = there, there - here
