"""The objectives of Wuestefeld et al. (2018), Geophysics 83(4):KS35, beside least squares.

They are apart from the default so that they are compiled only where they are chosen.
"""

import math

import numpy as np

from minewatch.solvers.jit import Singles, vector_kernel
from minewatch.solvers.location.event_arrays import AZIMUTH_SIGMA, TYPICAL, Problem
from minewatch.solvers.location.misfit import Scratch, chord2, fit_lines


@vector_kernel
def l1(problem: Problem, scratch: Scratch, points: Singles, cost: Singles) -> None:
    """The sum of absolute residuals over their errors, about the origin time that makes it least."""
    _fill_residuals(problem, scratch, points, cost, True)
    residuals = scratch.travel
    _least_absolute(problem, scratch, residuals, cost)
    for row in range(len(problem.azimuths)):
        for p in range(len(cost)):
            cost[p] += math.sqrt(chord2(problem, row, points[0, p], points[1, p])) / AZIMUTH_SIGMA


@vector_kernel
def equal_differential_time(problem: Problem, scratch: Scratch, points: Singles, cost: Singles) -> None:
    """-n log of the sum over pairs of exp(-(r_i - r_j)² / 2 s²) / s, where s² is the pair's variance.

    That is the negative logarithm of NonLinLoc's likelihood, so the azimuths' chi-square / 2 adds to it.
    """
    _fill_residuals(problem, scratch, points, cost, True)
    residuals = scratch.travel
    _least_absolute(problem, scratch, residuals, cost)
    picks = len(problem.times)
    for p in range(len(cost)):
        cost[p] = 1e-6
    for i in range(picks):
        for j in range(i):
            variance = _variance(problem, i) + _variance(problem, j)
            height = TYPICAL * problem.tolerance / math.sqrt(variance)
            for p in range(len(cost)):
                exponent = (residuals[i, p] - residuals[j, p]) ** 2 / (2 * variance)
                if exponent < 20:
                    cost[p] += height * math.exp(-exponent)
    for p in range(len(cost)):
        cost[p] = -picks * math.log(cost[p]) + _azimuth_chi2(problem, points, p) / 2


@vector_kernel
def one_plus(problem: Problem, scratch: Scratch, points: Singles, cost: Singles) -> None:
    """(1 + mean time misfit) (1 + mean azimuth misfit) - 1: our reading of the paper's description."""
    _fill_residuals(problem, scratch, points, cost, False)
    residuals = scratch.travel
    for p in range(len(cost)):
        times = 0.0
        for i in range(len(problem.times)):
            times += residuals[i, p] ** 2 / _variance(problem, i) / len(problem.times)
        azimuths = _azimuth_chi2(problem, points, p) / max(len(problem.azimuths), 1)
        cost[p] = times + azimuths + times * azimuths


@vector_kernel
def _variance(problem: Problem, pick: int) -> float:
    return float((TYPICAL * problem.tolerance) ** 2 + problem.sigmas[pick] ** 2)


@vector_kernel
def _azimuth_chi2(problem: Problem, points: Singles, p: int) -> float:
    total = np.float32(0)
    for row in range(len(problem.azimuths)):
        total += chord2(problem, row, points[0, p], points[1, p])
    return float(total) / AZIMUTH_SIGMA**2


@vector_kernel
def _fill_residuals(problem: Problem, scratch: Scratch, points: Singles, cost: Singles, robustly: bool) -> None:
    """From the line fit, in the place of the travel times."""
    fit_lines(problem, scratch, points, cost, robustly)
    residuals = scratch.travel
    for i in range(len(problem.times)):
        for p in range(len(cost)):
            residuals[i, p] = problem.times[i] - scratch.origin[p] - scratch.stretch[p] * residuals[i, p]


@vector_kernel
def _least_absolute(problem: Problem, scratch: Scratch, residuals: Singles, cost: Singles) -> None:
    """Move each origin time to the weighted median, which is at one of the picks."""
    trial, shift = scratch.sums[0], scratch.sums[1]
    for j in range(len(problem.times)):
        for p in range(len(cost)):
            trial[p] = 0
        for i in range(len(problem.times)):
            weight = np.float32(1 / math.sqrt(_variance(problem, i)))
            for p in range(len(cost)):
                trial[p] += weight * abs(residuals[i, p] - residuals[j, p])
        for p in range(len(cost)):
            if j == 0 or trial[p] < cost[p]:
                cost[p], shift[p] = trial[p], residuals[j, p]
    for p in range(len(cost)):
        scratch.origin[p] += shift[p]
