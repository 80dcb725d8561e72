"""Shallow water: exact solutions, a plain numpy form of the scheme, and how far the solver is from them."""

import numpy as np
from scipy.optimize import brentq

from minewatch.solvers.network_design.shallow_water.arrival_times import Wave, arrival_times
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from minewatch.solvers.network_design.shallow_water.finite_volumes import (
    COURANT,
    DRY_M,
    WALL_M,
    cells,
    step,
    still_water,
)
from minewatch.solvers.simd.float64x8 import LANES

G = 9.81
DIRECTIONS = {"x": (1, 0), "y": (0, 1), "diagonal": (0.5**0.5, 0.5**0.5)}


class Pool:
    """The kernel on the whole of a grid of metre cells, from water at rest with these depths."""

    def __init__(self, bed_m, water_m=None, dy_m=1.0, manning=0.0):
        self.water, self._like = still_water(Bathymetry(bed_m, 0, 0, 1.0, dy_m), manning), bed_m
        self.strips = np.flatnonzero((self.water.depth.reshape(-1, LANES) > WALL_M).any(axis=1)) * LANES
        if water_m is not None:
            self["level"][:] = np.nan_to_num(water_m) - self["depth"]

    def __getitem__(self, name):
        return cells(getattr(self.water, name), self._like)

    @property
    def water_m(self):
        return self["level"] + self["depth"]

    def step(self, most_s=1e9):
        return step(self.water, self.strips, float(most_s))

    def run(self, seconds):
        while seconds > 0:
            seconds -= self.step(seconds)
        return self


class NumpyPool:
    """The same scheme without friction, on whole arrays. What two faces share is worked out once."""

    def __init__(self, bed_m, water_m, dy_m=1.0):
        self.bed, self.level, self.steps_m = bed_m, water_m - bed_m, (1.0, dy_m)
        rows, columns = bed_m.shape
        self.u, self.v = np.zeros((rows, columns + 1)), np.zeros((rows + 1, columns))
        self.flux_x, self.flux_y = self.u.copy(), self.v.copy()
        self.sill_x, self.sill_y = np.minimum(bed_m[:, 1:], bed_m[:, :-1]), np.minimum(bed_m[1:], bed_m[:-1])

    def step(self):
        (dx, dy), level = self.steps_m, self.level
        # The transposes are views, and numpy goes through them in the order of memory.
        ways = (
            (self.u, self.flux_x, self.flux_y, level, self.sill_x, dx, dy),
            (self.v.T, self.flux_y.T, self.flux_x.T, level.T, self.sill_y.T, dy, dx),
        )
        flows = []
        for u, flux, _, top, sill, ahead_m, _ in ways:
            flux[:, 1:-1] = u[:, 1:-1] * np.maximum(np.where(u[:, 1:-1] > 0, top[:, :-1], top[:, 1:]) + sill, 0)
            speed = abs(u)
            flows.append(np.maximum(np.maximum(speed[:, 1:], speed[:, :-1]), np.diff(u)) / ahead_m)
        dt = COURANT / (np.sqrt(G * (dx**-2 + dy**-2) * (level + self.bed)) + flows[0] + flows[1].T).max()
        level -= np.diff(self.flux_x) * (dt / dx) + np.diff(self.flux_y, axis=0) * (dt / dy)
        np.maximum(level, -self.bed, out=level)
        depth = level + self.bed
        for (u, flux, cross, top, sill, ahead_m, aside_m), h in zip(ways, (depth, depth.T), strict=True):
            inner, through, gain = u[:, 1:-1], flux[:, 1:] + flux[:, :-1], np.diff(u) * (-dt / ahead_m)
            brought = np.maximum(through[:, :-1], 0) * gain[:, :-1] + np.minimum(through[:, 1:], 0) * gain[:, 1:]
            through, gain = cross[1:-1, 1:] + cross[1:-1, :-1], np.diff(inner, axis=0) * (-dt / aside_m)
            brought[1:] += np.maximum(through, 0) * gain
            brought[:-1] += np.minimum(through, 0) * gain
            inner += brought / np.maximum(h[:, 1:] + h[:, :-1], DRY_M) - G * dt / ahead_m * np.diff(top)
            inner *= np.maximum(top[:, 1:], top[:, :-1]) + sill > DRY_M
        return dt


def rough_bed(size, seed=0):
    """A fifth of it is dry."""
    y, x = np.mgrid[:size, :size] / size
    return 1 + np.sin(9 * x) * np.cos(7 * y) + np.random.default_rng(seed).normal(0, 1, (size, size))


def splashed(size):
    """A rough bed, and its water with a mound on it that is three times as high as the water is deep."""
    y, x = np.mgrid[:size, :size] / size - 0.4
    bed_m = rough_bed(size)
    return bed_m, np.maximum(bed_m + 3 * np.exp(-((np.hypot(x, y) / 0.15) ** 2)), 0)


def _channel(direction, length):
    """Each cell's distance along the direction from the middle, and the line of cells that no wall disturbs."""
    east, north = DIRECTIONS[direction]
    y, x = np.mgrid[: length if north else 1, : length if east else 1]
    along = (x - x.mean()) * east + (y - y.mean()) * north
    if direction != "diagonal":
        return along, np.isfinite(along)
    return along + 0.5**1.5, (x == y) & (abs(along) < 0.35 * length)


def dam_break(speeds_m_s, upstream_m, downstream_m):
    """Depth against distance over time: Ritter's solution onto a dry bed, and Stoker's onto a wet one."""
    c = np.sqrt(G * upstream_m)
    fan = np.clip((2 * c - speeds_m_s) / 3, 0, c) ** 2 / G
    if not downstream_m:
        return fan

    def mismatch(h):
        return 2 * (c - np.sqrt(G * h)) - (h - downstream_m) * np.sqrt(G * (h + downstream_m) / (2 * h * downstream_m))

    middle_m = brentq(mismatch, downstream_m, upstream_m)
    bore_m_s = middle_m * 2 * (c - np.sqrt(G * middle_m)) / (middle_m - downstream_m)
    return np.where(speeds_m_s < bore_m_s, np.maximum(fan, middle_m), downstream_m)


def dam_break_error(direction, downstream_m, length):
    """In L1, as a share of the water in the reach that the flood has disturbed."""
    along, line = _channel(direction, length)
    seconds = 0.16 * length / np.sqrt(G)
    pool = Pool(np.zeros(along.shape), np.where(along < 0, 1.0, downstream_m)).run(seconds)
    exact = dam_break(along / seconds, 1.0, downstream_m)
    return abs(pool.water_m - exact)[line].sum() / exact[line & (exact < 1) & (exact > downstream_m)].sum()


def speed_error(direction, length=200, depth_m=4.0):
    """Of the crest of a low ridge of water, as a share of sqrt(g h)."""
    along, line = _channel(direction, length)
    seconds = 0.25 * length / np.sqrt(G * depth_m)
    pool = Pool(np.full(along.shape, depth_m), depth_m + 1e-3 * np.exp(-((along / 6) ** 2))).run(seconds)
    places, levels = along[line & (along > 0)], pool["level"][line & (along > 0)]
    top = slice(levels.argmax() - 1, levels.argmax() + 2)
    curve = np.polyfit(places[top], levels[top], 2)
    return -curve[1] / (2 * curve[0]) / (0.25 * length) - 1


def flat_errors(size, depth_m=10.0):
    """Each cell's distance from a source near the middle, and how late its time is. Both are in cells."""
    at = size / 2 + 0.3
    y, x = np.mgrid[:size, :size] - at
    times = arrival_times(Bathymetry(np.full((size, size), depth_m), 0, 0, 1.0, 1.0), at, at, Wave())
    return np.hypot(x, y), times * np.sqrt(G * depth_m) - np.hypot(x, y)


def slope_errors(size, shallow_m=2.0, deep_m=50.0):
    """Distance in cells, and each time's error as a share of the ray's, over a plane bed.

    Where depth is linear in x the rays are cycloids: the brachistochrone, for a gravity of g times half the slope.
    """
    slope, at = (deep_m - shallow_m) / (size - 1), size / 2
    y, x = np.mgrid[:size, :size]
    depth_m = shallow_m + slope * x
    times = arrival_times(Bathymetry(depth_m, 0, 0, 1.0, 1.0), at, at - 0.5, Wave())
    ends = np.sort([depth_m / slope, np.full(x.shape, shallow_m / slope + at)], axis=0)
    # Bisect on the ray's angle where it is deeper. Beyond π it has turned.
    low, high = np.zeros(x.shape), np.full(x.shape, 2 * np.pi)
    for _ in range(50):
        last = (low + high) / 2
        radius = ends[1] / (1 - np.cos(last))
        first = np.arccos(1 - ends[0] / radius)
        too_far = radius * (last - np.sin(last) - first + np.sin(first)) > abs(y - at + 0.5)
        low, high = np.where(too_far, low, last), np.where(too_far, last, high)
    exact = (last - first) * np.sqrt(2 * radius / (G * slope))
    return np.hypot(x - at, y - at + 0.5), times / exact - 1
