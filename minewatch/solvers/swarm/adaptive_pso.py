"""The adaptive particle swarm of Sun et al. (2019), Nonlin. Processes Geophys. 26:163.

The caller owns the loop: it fills `cost` for `position`, then calls `remember` and `fly`. So one
swarm serves any objective and can still be cached. Arrays are (dimension, particle) in float32,
which lets every loop over particles vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Floats, Singles, inline_kernel, kernel, vector_kernel

_INERTIA_STEP = 1.05  # Sun's p
_ACCELERATION = 2.0  # Sun's C: the sum of c1 and c2
_INTERVALS = 3.0  # Sun's N: a step covers at most the range over N
_INERTIA, _FIRST_SPEED, _SPEED = range(3)


class Swarm(NamedTuple):
    position: Singles
    velocity: Singles
    cost: Singles
    best_position: Singles
    best_cost: Singles
    random: NDArray[np.uint32]
    adaptation: Floats


@inline_kernel
def xorshift(state: np.uint32) -> np.uint32:
    state = np.uint32(state ^ (state << np.uint32(13)))
    state = np.uint32(state ^ (state >> np.uint32(17)))
    return np.uint32(state ^ (state << np.uint32(5)))


@inline_kernel
def two_uniforms(state: np.uint32) -> tuple[np.float32, np.float32]:
    unit = np.float32(1 / 65536)
    return np.float32(np.int32(state >> 16)) * unit, np.float32(np.int32(state & 0xFFFF)) * unit


@kernel
def scatter(low: Floats, high: Floats, particles: int, seed: int) -> Swarm:
    """Start particles uniformly within the bounds, at random speeds up to the limit."""
    shape = (len(low), particles)
    position, velocity = np.empty(shape, np.float32), np.empty(shape, np.float32)
    random = np.empty(particles, np.uint32)
    for p in range(particles):
        mixed = ((seed & 0xFFFFFF) * 4099 + p + 1) * 0x45D9F3B & 0xFFFFFFFF
        mixed = (mixed ^ (mixed >> 16)) * 0x45D9F3B & 0xFFFFFFFF
        random[p] = (mixed ^ (mixed >> 16)) | 1
    for d in range(len(low)):
        start, width = np.float32(low[d]), np.float32(high[d] - low[d])
        limit = width / np.float32(_INTERVALS)
        for p in range(particles):
            random[p] = xorshift(random[p])
            where, how_fast = two_uniforms(random[p])
            position[d, p] = start + where * width
            velocity[d, p] = (how_fast + how_fast - np.float32(1)) * limit
    adaptation = np.empty(3)
    adaptation[_INERTIA] = 1.0
    adaptation[_FIRST_SPEED] = adaptation[_SPEED] = 0.5  # the mean of |uniform(-1, 1)|, in speed limits
    cost, best_cost = np.empty(particles, np.float32), np.full(particles, 3e38, np.float32)
    return Swarm(position, velocity, cost, position.copy(), best_cost, random, adaptation)


@vector_kernel
def remember(swarm: Swarm) -> int:
    """Update each particle's best from `cost`, and return the particle with the best of all."""
    position, best_position = swarm.position, swarm.best_position
    cost, best_cost = swarm.cost, swarm.best_cost
    for d in range(position.shape[0]):
        for p in range(len(cost)):
            best_position[d, p] = position[d, p] if cost[p] < best_cost[p] else best_position[d, p]
    for p in range(len(cost)):
        best_cost[p] = min(cost[p], best_cost[p])
    leader, least = 0, best_cost[0]
    for p in range(len(cost)):
        if best_cost[p] < least:
            leader, least = p, best_cost[p]
    return leader


@vector_kernel
def fly(swarm: Swarm, leader: int, low: Floats, high: Floats, progress: float) -> None:
    """Move every particle one step. `progress` runs from 0 to 1 over the search.

    Inertia is divided or multiplied by 1.05 to hold the mean speed on a target that decays to
    nothing. As that speed falls, the pull passes from each particle's own best to the leader's.
    The paper's formulas were not available, so the target, v0 exp(-(2 progress)²), is our own.
    """
    position, velocity, best, random = swarm.position, swarm.velocity, swarm.best_position, swarm.random
    state = swarm.adaptation
    slowed = min(state[_SPEED] / state[_FIRST_SPEED], 1.0)
    too_fast = slowed > math.exp(-4 * progress * progress)
    state[_INERTIA] *= 1 / _INERTIA_STEP if too_fast else _INERTIA_STEP
    inertia = np.float32(state[_INERTIA])
    own_pull = np.float32(_ACCELERATION * 0.5 * slowed)
    leader_pull = np.float32(_ACCELERATION) - own_pull
    dimensions, particles = position.shape
    speed = 0.0
    for d in range(dimensions):
        floor, ceiling, target = np.float32(low[d]), np.float32(high[d]), best[d, leader]
        limit = (ceiling - floor) / np.float32(_INTERVALS)
        moved = np.float32(0)
        for p in range(particles):
            bits = xorshift(random[p])
            random[p] = bits
            r1, r2 = two_uniforms(bits)
            here = position[d, p]
            step = inertia * velocity[d, p]
            step += own_pull * r1 * (best[d, p] - here) + leader_pull * r2 * (target - here)
            there = min(max(here + min(max(step, -limit), limit), floor), ceiling)
            position[d, p], velocity[d, p] = there, there - here
            moved += abs(there - here)
        speed += float(moved) / max(float(limit), 1e-30)
    state[_SPEED] = speed / (dimensions * particles)
