"""The misfit of many trial positions at once.

At each position the origin time, and the stretch where velocity is unknown, follow from a
straight-line fit of arrival on travel time. So a search has three dimensions, never five.
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Singles, inline_kernel, kernel, vector_kernel
from minewatch.solvers.location.event_arrays import (
    AXIAL,
    AZIMUTH_SIGMA,
    EAST,
    NORTH,
    ROBUST,
    SENSOR_X,
    SENSOR_Y,
    STRETCH,
    TYPICAL,
    Problem,
)
from minewatch.solvers.traveltime.lookup import fill_times

_W, _WX, _WY, _WXX, _WXY, _WYY = range(6)


class Scratch(NamedTuple):
    """Room for a batch of points. After `misfit`, it holds each point's origin time and stretch."""

    travel: Singles
    sums: Singles
    origin: Singles
    stretch: Singles
    weights: Singles


@kernel
def scratch_for(problem: Problem, points: int) -> Scratch:
    picks = len(problem.times)
    weights = np.empty(picks, np.float32)
    typical = (TYPICAL * problem.tolerance) ** 2
    for i in range(picks):
        weights[i] = typical / (typical + problem.sigmas[i] ** 2)
    return Scratch(
        np.empty((picks, points), np.float32),
        np.empty((6, points), np.float32),
        np.empty(points, np.float32),
        np.empty(points, np.float32),
        weights,
    )


@vector_kernel
def misfit(problem: Problem, scratch: Scratch, points: Singles, cost: Singles) -> None:
    """Fill `cost` for `points` (axis, point), by least squares or by the bounded loss."""
    robust = problem.refinement == ROBUST
    fit_lines(problem, scratch, points, cost, robust)
    if robust:
        _bounded_loss(problem, scratch, problem.tolerance, cost)
    # An azimuth costs what a pick does that is as many of its own errors out.
    weight = np.float32((TYPICAL * problem.tolerance / AZIMUTH_SIGMA) ** 2)
    width = np.float32((AZIMUTH_SIGMA / TYPICAL) ** 2)
    for row in range(len(problem.azimuths)):
        for p in range(len(cost)):
            miss = chord2(problem, row, points[0, p], points[1, p])
            cost[p] += miss / (miss + width) if robust else weight * miss


@inline_kernel
def chord2(problem: Problem, row: int, x: np.float32, y: np.float32) -> np.float32:
    """The squared chord between an azimuth and the direction of a point: near the angle², and quicker."""
    azimuths = problem.azimuths
    dx, dy = x - np.float32(azimuths[row, SENSOR_X]), y - np.float32(azimuths[row, SENSOR_Y])
    along = dx * np.float32(azimuths[row, EAST]) + dy * np.float32(azimuths[row, NORTH])
    cosine = (abs(along) if azimuths[row, AXIAL] else along) / np.sqrt(dx * dx + dy * dy + np.float32(1e-6))
    return np.float32(max(np.float32(2) - cosine - cosine, np.float32(0)))


@vector_kernel
def fit_lines(problem: Problem, scratch: Scratch, points: Singles, cost: Singles, robustly: bool) -> None:
    """Fill the scratch with travel times, origin times and stretches, and `cost` with the squared residuals."""
    fill_times(problem.medium, problem.paths, points, scratch.travel)
    _least_squares(problem, scratch, cost)
    if robustly:
        _refit_without_outliers(problem, scratch, 2 * problem.tolerance, cost)
        _refit_without_outliers(problem, scratch, problem.tolerance, cost)


@vector_kernel
def _least_squares(problem: Problem, scratch: Scratch, cost: Singles) -> None:
    """Sun's sum over sensor pairs is n times the scatter of residuals about their mean: O(n), not O(n²)."""
    travel, sums = scratch.travel, scratch.sums
    _clear(sums)
    total = weighted = squared = np.float32(0)
    for i in range(travel.shape[0]):
        w, y = scratch.weights[i], np.float32(problem.times[i])
        total, weighted, squared = total + w, weighted + w * y, squared + w * y * y
        for p in range(travel.shape[1]):
            # Times relative to the first path keep float32 precise for a distant source.
            x = travel[i, p] - travel[0, p]
            sums[_WX, p] += w * x
            sums[_WXX, p] += w * x * x
            sums[_WXY, p] += w * x * y
    for p in range(travel.shape[1]):
        sums[_W, p], sums[_WY, p], sums[_WYY, p] = total, weighted, squared
    _solve_lines(problem, scratch, cost)


@vector_kernel
def _refit_without_outliers(problem: Problem, scratch: Scratch, scale: float, cost: Singles) -> None:
    """Fit the lines again with Cauchy weights from the present residuals."""
    travel, sums, origin, stretch = scratch.travel, scratch.sums, scratch.origin, scratch.stretch
    _clear(sums)
    for i in range(travel.shape[0]):
        y = np.float32(problem.times[i])
        width = np.float32(scale * scale + 9 * problem.sigmas[i] ** 2)
        top = width * scratch.weights[i]
        for p in range(travel.shape[1]):
            residual = y - origin[p] - stretch[p] * travel[i, p]
            w, x = top / (width + np.float32(4) * residual * residual), travel[i, p] - travel[0, p]
            sums[_W, p] += w
            sums[_WX, p] += w * x
            sums[_WY, p] += w * y
            sums[_WXX, p] += w * x * x
            sums[_WXY, p] += w * x * y
    _solve_lines(problem, scratch, cost)


@vector_kernel
def _solve_lines(problem: Problem, scratch: Scratch, cost: Singles) -> None:
    travel, sums, origin, stretch = scratch.travel, scratch.sums, scratch.origin, scratch.stretch
    least, most = np.float32(problem.bounds[0, STRETCH]), np.float32(problem.bounds[1, STRETCH])
    for p in range(len(cost)):
        mean_x, mean_y = sums[_WX, p] / sums[_W, p], sums[_WY, p] / sums[_W, p]
        xx = sums[_WXX, p] - mean_x * sums[_WX, p]
        xy = sums[_WXY, p] - mean_x * sums[_WY, p]
        yy = sums[_WYY, p] - mean_y * sums[_WY, p]
        slope = min(max(xy / max(xx, np.float32(1e-20)), least), most)
        stretch[p] = slope
        origin[p] = mean_y - slope * (mean_x + travel[0, p])
        cost[p] = yy + slope * (slope * xx - xy - xy)


@vector_kernel
def _bounded_loss(problem: Problem, scratch: Scratch, scale: float, cost: Singles) -> None:
    """Geman and McClure's r² / (r² + c²): no pick, however wrong, costs more than 1."""
    travel, origin, stretch = scratch.travel, scratch.origin, scratch.stretch
    for p in range(len(cost)):
        cost[p] = 0
    for i in range(travel.shape[0]):
        y = np.float32(problem.times[i])
        width = np.float32(scale * scale + 9 * problem.sigmas[i] ** 2)
        for p in range(travel.shape[1]):
            residual = y - origin[p] - stretch[p] * travel[i, p]
            cost[p] += residual * residual / (residual * residual + width)


@vector_kernel
def _clear(sums: Singles) -> None:
    for row in range(sums.shape[0]):
        for p in range(sums.shape[1]):
            sums[row, p] = 0
