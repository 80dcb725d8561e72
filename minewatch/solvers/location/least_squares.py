"""Weighted least squares from a nearby start, by the Levenberg-Marquardt method, in float64."""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, kernel, lean_kernel
from minewatch.solvers.location.cholesky import back_substitute, factorise
from minewatch.solvers.location.event_arrays import (
    AXIAL,
    AZIMUTH_SIGMA,
    EAST,
    NORTH,
    ORIGIN,
    SENSOR_X,
    SENSOR_Y,
    STRETCH,
    TYPICAL,
    UNKNOWNS,
    Problem,
    X,
    Y,
    Z,
)
from minewatch.solvers.traveltime.lookup import time_and_gradient

# numba compiles a kernel anew for each Python literal that it is passed, but not for a numpy number.
MAX_STEPS, FEW_STEPS = np.int64(60), np.int64(2)
# A pull towards the middle of the velocity range, so faint that it only settles exact ties.
_TIE_BREAK_S = 1e-8


class Fit(NamedTuple):
    """A solution and its linearisation, updated in place. A pick of weight 0 is left out."""

    solution: Floats
    weights: Floats
    residuals: Floats
    jacobian: Floats
    turn_weights: Floats
    turns: Floats  # for each azimuth: its residual in radians, and the derivatives by x and y


@lean_kernel
def count_used(weights: Floats) -> int:
    """As `np.count_nonzero`, which takes numba most of a second to compile."""
    count = 0
    for weight in weights:
        count += weight != 0
    return count


@kernel
def fit_at(problem: Problem, solution: Floats) -> Fit:
    picks = len(problem.times)
    weights, azimuths = np.empty(picks), len(problem.azimuths)
    for i in range(picks):
        weights[i] = 1 / ((TYPICAL * problem.tolerance) ** 2 + problem.sigmas[i] ** 2)
    turn_weights, turns = np.full(azimuths, AZIMUTH_SIGMA**-2), np.empty((azimuths, 3))
    fit = Fit(solution.copy(), weights, np.empty(picks), np.empty((picks, UNKNOWNS)), turn_weights, turns)
    linearise(problem, fit)
    return fit


@lean_kernel
def linearise(problem: Problem, fit: Fit) -> float:
    """Bring residuals and Jacobian up to the solution, and return the weighted sum of squares."""
    solution, jacobian, residuals, weights = fit.solution, fit.jacobian, fit.residuals, fit.weights
    medium, paths, times = problem.medium, problem.paths, problem.times
    stretch, total, weight = solution[STRETCH], 0.0, 0.0
    for i in range(len(times)):
        travel, gx, gy, gz = time_and_gradient(medium, paths[i], solution[X], solution[Y], solution[Z])
        residuals[i] = times[i] - solution[ORIGIN] - stretch * travel
        jacobian[i, X], jacobian[i, Y], jacobian[i, Z] = stretch * gx, stretch * gy, stretch * gz
        jacobian[i, STRETCH], jacobian[i, ORIGIN] = travel, 1.0
        total += weights[i] * residuals[i] ** 2
        weight += weights[i]
    azimuths, turns = problem.azimuths, fit.turns
    for i in range(len(azimuths)):
        dx, dy = solution[X] - azimuths[i, SENSOR_X], solution[Y] - azimuths[i, SENSOR_Y]
        along, across = (
            dx * azimuths[i, EAST] + dy * azimuths[i, NORTH],
            dy * azimuths[i, EAST] - dx * azimuths[i, NORTH],
        )
        flip = -1.0 if azimuths[i, AXIAL] and along < 0 else 1.0
        offset2 = dx * dx + dy * dy + 1e-2
        turns[i, 0], turns[i, 1], turns[i, 2] = math.atan2(flip * across, flip * along), dy / offset2, -dx / offset2
        total += fit.turn_weights[i] * turns[i, 0] ** 2
    return float(total + weight * (_TIE_BREAK_S * (stretch - 1)) ** 2)


@lean_kernel
def normal_equations(fit: Fit, matrix: Floats, vector: Floats) -> None:
    """Fill the lower triangle of JᵀWJ, and JᵀWr."""
    jacobian, weights, residuals = fit.jacobian, fit.weights, fit.residuals
    for j in range(UNKNOWNS):
        vector[j] = 0.0
        for k in range(UNKNOWNS):
            matrix[j, k] = 0.0
    for i in range(len(weights)):
        for j in range(UNKNOWNS):
            weighted = weights[i] * jacobian[i, j]
            vector[j] += weighted * residuals[i]
            for k in range(j + 1):
                matrix[j, k] += weighted * jacobian[i, k]
    for i in range(len(fit.turns)):
        for j in range(2):
            weighted = fit.turn_weights[i] * fit.turns[i, 1 + j]
            vector[j] += weighted * fit.turns[i, 0]
            for k in range(j + 1):
                matrix[j, k] += weighted * fit.turns[i, 1 + k]
    pull = matrix[ORIGIN, ORIGIN] * _TIE_BREAK_S**2
    matrix[STRETCH, STRETCH] += pull
    vector[STRETCH] -= pull * (fit.solution[STRETCH] - 1)


@lean_kernel
def hold(matrix: Floats, vector: Floats, unknown: int) -> None:
    """Take one unknown out of the normal equations, so that its step is 0."""
    for other in range(UNKNOWNS):
        matrix[unknown, other] = matrix[other, unknown] = 0.0
    matrix[unknown, unknown], vector[unknown] = 1e100, 0.0


@kernel
def descend(problem: Problem, fit: Fit, max_steps: np.int64) -> float:
    """Levenberg-Marquardt within the bounds. Returns the weighted sum of squares that it reached."""
    solution, bounds = fit.solution, problem.bounds
    matrix, step, before = np.empty((UNKNOWNS, UNKNOWNS)), np.empty(UNKNOWNS), np.empty(UNKNOWNS)
    cost, damping = linearise(problem, fit), 1e-7
    for _ in range(max_steps):
        expected = _damped_step(fit, bounds, damping, matrix, step)
        if expected < 1e-9 * cost:
            break
        for j in range(UNKNOWNS):
            before[j] = solution[j]
            solution[j] += step[j]
            if j != ORIGIN:
                solution[j] = min(max(solution[j], bounds[0, j]), bounds[1, j])
        _centre_origin(problem, fit)
        reached = linearise(problem, fit)
        if reached < cost:
            damping *= 0.1 if cost - reached > 0.5 * expected else 4.0
            cost = reached
        else:
            for j in range(UNKNOWNS):
                solution[j] = before[j]
            linearise(problem, fit)
            damping = max(damping * 10, 1e-4)
    return cost


@lean_kernel
def _centre_origin(problem: Problem, fit: Fit) -> None:
    """The best origin time is exact at any position, which straightens the valley that the steps follow."""
    linearise(problem, fit)
    total = weight = 0.0
    for i in range(len(fit.weights)):
        total += fit.weights[i] * fit.residuals[i]
        weight += fit.weights[i]
    fit.solution[ORIGIN] += total / weight


@lean_kernel
def _damped_step(fit: Fit, bounds: Floats, damping: float, matrix: Floats, step: Floats) -> float:
    """Fill `step`, holding unknowns that press on a bound. Returns the fall in cost that it promises."""
    normal_equations(fit, matrix, step)
    # All three axes are damped alike, or the one that the picks say least about would leap.
    spatial = damping * (matrix[X, X] + matrix[Y, Y] + matrix[Z, Z]) / 3
    for j in range(3):
        matrix[j, j] += spatial
    matrix[STRETCH, STRETCH] *= 1 + 0.1 * damping
    for j in range(ORIGIN):
        at_low, at_high = fit.solution[j] <= bounds[0, j], fit.solution[j] >= bounds[1, j]
        if (at_low and step[j] <= 0) or (at_high and step[j] >= 0):
            hold(matrix, step, j)
    g0, g1, g2, g3, g4 = step[0], step[1], step[2], step[3], step[4]
    factorise(matrix)
    back_substitute(matrix, step)
    return float(g0 * step[0] + g1 * step[1] + g2 * step[2] + g3 * step[3] + g4 * step[4])
