"""The nonlinear shallow-water equations, by staggered, momentum-conserving finite volumes (Ferrolino et al. 2020).

Levels are at the centres of cells. Each cell also holds the velocity and the flux through its east and north faces.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Floats, Ints, inline_kernel, lean_kernel
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from minewatch.solvers.simd.float64x8 import (
    LANES,
    Lanes,
    filled,
    if_above,
    larger,
    largest,
    load,
    root,
    rough_inverse_cube_root,
    size,
    smaller,
    store,
)

GRAVITY_M_S2 = 9.81
COURANT = 0.9
# No water crosses a face that is shallower than this.
DRY_M = 1e-6
# A wall is ground that no water can climb.
WALL_M = -1e6


class Water(NamedTuple):
    """Flat arrays, in rows of `width`, with walls all round. `level` is above still water, or the dry ground's."""

    depth: Floats
    level: Floats
    u: Floats
    v: Floats
    next_u: Floats
    next_v: Floats
    flux_x: Floats
    flux_y: Floats
    width: int
    dx_m: float
    dy_m: float
    manning: float


def still_water(bed: Bathymetry, manning: float = 0.0) -> Water:
    depth, level, u, v, next_u, next_v, flux_x, flux_y = padded(8, bed.depth_m)
    depth[:] = WALL_M
    cells(depth, bed.depth_m)[:] = np.nan_to_num(bed.depth_m, nan=WALL_M)
    np.maximum(-depth, 0, out=level)
    width = _padded_shape(bed.depth_m)[1]
    return Water(depth, level, u, v, next_u, next_v, flux_x, flux_y, width, *map(float, (bed.dx_m, bed.dy_m, manning)))


def padded(count: int, like: NDArray[Any]) -> Floats:
    """Flat arrays of zeros, of whole tiles of STRIP by STRIP cells with a ring of tiles round them.

    They start on a cache line, and are one block so that the system can give them huge pages.
    """
    length = count * math.prod(_padded_shape(like))
    spare = np.zeros(length + LANES)
    first = -spare.ctypes.data // 8 % LANES
    return spare[first : first + length].reshape(count, -1)


def cells(flat: Floats, like: NDArray[Any]) -> Floats:
    """A view of a padded array without its padding."""
    return flat.reshape(_padded_shape(like))[LANES : LANES + like.shape[0], LANES : LANES + like.shape[1]]


def _padded_shape(grid: NDArray[Any]) -> tuple[int, int]:
    rows, columns = ((math.ceil(count / LANES) + 2) * LANES for count in grid.shape)
    return rows, columns


@lean_kernel
def step(water: Water, strips: Ints, most_s: float) -> float:
    """Advance these strips by as long as is stable, up to `most_s`. Returns how long that was."""
    rate = _fluxes(water, strips)
    dt_s = COURANT / rate if rate * most_s > COURANT else most_s
    _levels(water, strips, dt_s)
    _velocities(water, strips, dt_s)
    return dt_s


@lean_kernel
def _fluxes(water: Water, strips: Ints) -> float:
    """Take up the new velocities. Returns the most cells a second that a wave and the flow under it can cross.

    All of a cell's outflows count, so a step cannot take more water from it than it holds.
    """
    per_x, per_y, width = 1 / water.dx_m, 1 / water.dy_m, water.width
    gravity, fastest = GRAVITY_M_S2 * (per_x**2 + per_y**2), filled(0.0)
    for at in strips:
        level, depth = load(water.level, at), load(water.depth, at)
        u, v = load(water.next_u, at), load(water.next_v, at)
        west, south = load(water.next_u, at - 1), load(water.next_v, at - width)
        store(water.u, at, u)
        store(water.v, at, v)
        store(water.flux_x, at, _flux(u, level, depth, load(water.level, at + 1), load(water.depth, at + 1)))
        store(water.flux_y, at, _flux(v, level, depth, load(water.level, at + width), load(water.depth, at + width)))
        flow_x = larger(larger(size(u), size(west)), u - west)
        flow_y = larger(larger(size(v), size(south)), v - south)
        fastest = larger(fastest, root(gravity * (level + depth)) + flow_x * per_x + flow_y * per_y)
    return float(largest(fastest))


@inline_kernel
def _flux(speed: Lanes, level: Lanes, depth: Lanes, next_level: Lanes, next_depth: Lanes) -> Lanes:
    """Of the upwind water, only what stands above the higher of the two beds can cross."""
    return speed * larger(if_above(speed, 0.0, level, next_level) + smaller(depth, next_depth), 0.0)


@lean_kernel
def _levels(water: Water, strips: Ints, dt_s: float) -> None:
    per_x, per_y = dt_s / water.dx_m, dt_s / water.dy_m
    for at in strips:
        out_x = load(water.flux_x, at) - load(water.flux_x, at - 1)
        out_y = load(water.flux_y, at) - load(water.flux_y, at - water.width)
        level = load(water.level, at) - (out_x * per_x + out_y * per_y)
        # Only rounding can take it below the ground.
        store(water.level, at, larger(level, 0.0 - load(water.depth, at)))


@lean_kernel
def _velocities(water: Water, strips: Ints, dt_s: float) -> None:
    per_x, per_y, width = dt_s / water.dx_m, dt_s / water.dy_m, water.width
    drag = dt_s * GRAVITY_M_S2 * water.manning**2
    u, v, flux_x, flux_y = water.u, water.v, water.flux_x, water.flux_y
    for at in strips:
        store(water.next_u, at, _velocity(water, u, v, flux_x, flux_y, at, 1, width, per_x, per_y, drag))
        store(water.next_v, at, _velocity(water, v, u, flux_y, flux_x, at, width, 1, per_y, per_x, drag))


@inline_kernel
def _velocity(
    water: Water,
    speeds: Floats,
    cross_speeds: Floats,
    flux: Floats,
    cross_flux: Floats,
    at: int,
    ahead: int,
    aside: int,
    per_ahead: float,
    per_aside: float,
    drag: float,
) -> Lanes:
    """At the face between `at` and `at + ahead`. Water that flows in from each side brings its velocity with it.

    Dividing by the mean depth after the step, not before it, is what conserves momentum.
    """
    speed, through = load(speeds, at), load(flux, at)
    behind = larger(through + load(flux, at - ahead), 0.0) * (load(speeds, at - ahead) - speed)
    before = smaller(through + load(flux, at + ahead), 0.0) * (load(speeds, at + ahead) - speed)
    right = larger(load(cross_flux, at - aside) + load(cross_flux, at - aside + ahead), 0.0)
    left = smaller(load(cross_flux, at) + load(cross_flux, at + ahead), 0.0)
    sideways = right * (load(speeds, at - aside) - speed) - left * (load(speeds, at + aside) - speed)
    brought = (behind - before) * per_ahead + sideways * per_aside

    level, next_level = load(water.level, at), load(water.level, at + ahead)
    depth, next_depth = load(water.depth, at), load(water.depth, at + ahead)
    both_depths = larger((level + depth) + (next_level + next_depth), DRY_M)
    new = speed + brought / both_depths - GRAVITY_M_S2 * per_ahead * (next_level - level)
    over_sill = larger(level, next_level) + smaller(depth, next_depth)
    if drag > 0:
        across = 0.5 * (load(cross_speeds, at) + load(cross_speeds, at - aside + ahead))
        new = _slowed(new, across, larger(over_sill, DRY_M), drag)
    return if_above(over_sill, DRY_M, new, 0.0)


@inline_kernel
def _slowed(speed: Lanes, across: Lanes, depth: Lanes, drag: float) -> Lanes:
    """Manning's friction, g n² |u| u / h^(4/3), taken at the end of the step so that a thin film cannot overshoot."""
    power = rough_inverse_cube_root(depth)
    for _ in range(2):
        power = power * (4 / 3 - (1 / 3) * depth * power * power * power)
    slowing = drag * root(speed * speed + across * across) * (power * power) * (power * power)
    return speed / (0.5 + root(0.25 + slowing))
