"""What a wrong velocity model adds to a location's covariance.

A wrong model moves a source by far more than its residuals show, because the move hides most of the error. So the
model's error is taken as a Gaussian process over the rays, as by Tarantola and Valette (1982), made of the errors that
rock has: in speed, in Vp/Vs, with depth, across the mine, with the dip of the ray, and along the path to each sensor.
Its size against the pick noise is unknown. Each size is weighed by its restricted likelihood (Patterson and Thompson,
1971), and so is a model that is right.
"""

import math

import numpy as np

from minewatch.solvers.jit import Floats, Ints, kernel
from minewatch.solvers.location.cholesky import back_substitute, factorise, inverse
from minewatch.solvers.location.covariance import small_sample_widening
from minewatch.solvers.location.event_arrays import ORIGIN, STRETCH, TYPICAL, UNKNOWNS
from minewatch.solvers.location.least_squares import count_used

# The sizes of the model's error that are tried, as multiples of the pick noise.
_RATIOS = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
# The chance that the model is wrong, before the residuals are seen.
_PRIOR_WRONG = 0.18
# Against an error in speed: that with depth, that along one sensor's path, and each of the lesser kinds.
_DEPTH, _PATH, _LESSER = 3.0, 0.35, 0.4
# Larger shares of the travel time than this are ever less likely.
_LARGEST_SHARE = 0.1
# The columns of the design: the kinds of error, the unknowns of the location, and the residual.
_KINDS = 7
_RESIDUAL = _KINDS + UNKNOWNS


@kernel
def model_covariance(
    rays: Floats,
    offsets: Floats,
    paths: Ints,
    residuals: Floats,
    weights: Floats,
    bounds: Floats,
    tolerance: float,
) -> Floats:
    """The mean square of the move that the model's error causes, over the five unknowns.

    For each pick, `rays` holds the travel time and its gradient, and `offsets` the way from the source to the sensor.
    """
    usual = weights.sum() / count_used(weights)
    # A pick that was rejected for a small miss is evidence of a wrong model. One that misses by far is a wrong pick.
    weights = weights.copy()
    for i in range(len(weights)):
        if weights[i] == 0 and abs(residuals[i]) < tolerance:
            weights[i] = usual
    design, path_errors, travel_s = _design(rays, offsets, paths, residuals, weights)
    free_velocity = bounds[1, STRETCH] > bounds[0, STRETCH]
    spare = count_used(weights) - 4 - free_velocity
    # Few picks are joined by imagined residuals of the size that their weights state.
    doubt = max(3.0 - spare, 0.0)
    degrees = max(spare, 0) + doubt
    whole, by_sensor = _normal_equations(design, path_errors, paths)

    logs, moments = np.empty(len(_RATIOS)), np.zeros((len(_RATIOS), UNKNOWNS, UNKNOWNS))
    for k, ratio in enumerate(_RATIOS):
        factor, log_determinant = _factorised(whole, by_sensor, ratio, bounds)
        variance = (factor[_RESIDUAL, _RESIDUAL] ** 2 + doubt + 1e-12) / degrees
        noise_s = math.sqrt(variance / usual)
        logs[k] = -(log_determinant + degrees * math.log(variance)) / 2
        logs[k] += math.log(_PRIOR_WRONG / (len(_RATIOS) - 1) if k else 1 - _PRIOR_WRONG)
        # Picks are seldom much worse than is typical, so large residuals point to the model.
        logs[k] -= 1.5 * max(math.log(noise_s / (2 * TYPICAL * tolerance)), 0) ** 2
        logs[k] -= 2 * max(math.log(ratio * noise_s / (_LARGEST_SHARE * travel_s) + 1e-9), 0) ** 2
        if k:
            _fill_moment(factor, variance * small_sample_widening(degrees, 1.0), moments[k])

    chances = np.exp(logs - logs.max())
    added = np.zeros((UNKNOWNS, UNKNOWNS))
    for k in range(len(_RATIOS)):
        for i in range(UNKNOWNS):
            for j in range(UNKNOWNS):
                # The event's own velocity is reported as it was fitted.
                added[i, j] += chances[k] / chances.sum() * moments[k, i, j] * (STRETCH not in (i, j))
    return added


@kernel
def _design(
    rays: Floats, offsets: Floats, paths: Ints, residuals: Floats, weights: Floats
) -> tuple[Floats, Floats, float]:
    """Each pick's row and the error of its own path, both weighted, and the typical travel time."""
    count, length2, time2 = count_used(weights), 1e-6, 1e-18
    distances = np.empty(len(paths))
    for i in range(len(paths)):
        distances[i] = math.sqrt(offsets[i, 0] ** 2 + offsets[i, 1] ** 2 + offsets[i, 2] ** 2 + 1e-6)
        length2 += (weights[i] > 0) * distances[i] ** 2 / count
        time2 += (weights[i] > 0) * rays[0, i] ** 2 / count
    length, travel_s = math.sqrt(length2), math.sqrt(time2)
    design, path_errors = np.empty((len(paths), _RESIDUAL + 1)), np.empty(len(paths))
    for i in range(len(paths)):
        row, root, rise = design[i], math.sqrt(weights[i]), offsets[i, 2] / length
        error = root * rays[0, i] / travel_s / math.sqrt(weights.sum() / count)
        row[0], row[1] = error, _LESSER * error * (paths[i] % 2)
        row[2], row[3] = _DEPTH * error * rise, error * rise**2
        row[4], row[5] = _LESSER * error * offsets[i, 0] / length, _LESSER * error * offsets[i, 1] / length
        row[6] = _LESSER * error * (offsets[i, 2] / distances[i]) ** 2
        for axis in range(3):
            row[_KINDS + axis] = root * rays[1 + axis, i]
        row[_KINDS + STRETCH], row[_KINDS + ORIGIN], row[_RESIDUAL] = root * rays[0, i], root, root * residuals[i]
        path_errors[i] = _PATH * error * length / distances[i]
    return design, path_errors, travel_s


@kernel
def _normal_equations(design: Floats, path_errors: Floats, paths: Ints) -> tuple[Floats, Floats]:
    """Their lower triangle, and a row for each sensor's path error, which ends with that error's own square."""
    columns = design.shape[1]
    whole, by_sensor = np.zeros((columns, columns)), np.zeros((len(paths), columns + 1))
    rows, count = np.full(max(paths) // 2 + 1, -1), 0
    for i in range(len(paths)):
        if rows[paths[i] // 2] < 0:
            rows[paths[i] // 2], count = count, count + 1
        shared = by_sensor[rows[paths[i] // 2]]
        shared[columns] += path_errors[i] ** 2
        for j in range(columns):
            shared[j] += path_errors[i] * design[i, j]
            for k in range(j + 1):
                whole[j, k] += design[i, j] * design[i, k]
    return whole, by_sensor[:count]


@kernel
def _factorised(whole: Floats, by_sensor: Floats, ratio: float, bounds: Floats) -> tuple[Floats, float]:
    """The Cholesky factor for one size of error, with the path errors eliminated, and the log of the determinant."""
    matrix, log_determinant = whole.copy(), 0.0
    for shared in by_sensor:
        pivot = 1 + ratio**2 * shared[-1]
        log_determinant += math.log(pivot)
        for j in range(len(matrix)):
            part = ratio**2 / pivot * shared[j]
            for k in range(j + 1):
                matrix[j, k] -= part * shared[k]
    for j in range(len(matrix)):
        for k in range(min(j + 1, _KINDS)):
            matrix[j, k] *= ratio * (ratio if j < _KINDS else 1)
        matrix[j, j] += j < _KINDS
    for axis in range(ORIGIN):
        width = bounds[1, axis] - bounds[0, axis]
        matrix[_KINDS + axis, _KINDS + axis] += 6 / width**2 if width else 1e30
    factorise(matrix)
    for j in range(_RESIDUAL):
        log_determinant += 2 * math.log(matrix[j, j])
    return matrix, log_determinant


@kernel
def _fill_moment(factor: Floats, variance: float, moment: Floats) -> None:
    """The square of the move that this size of error implies, plus the variance of that move."""
    own, normal = factor[_KINDS:_RESIDUAL, _KINDS:_RESIDUAL].copy(), np.zeros((UNKNOWNS, UNKNOWNS))
    move = np.zeros(UNKNOWNS)
    for i in range(UNKNOWNS):
        for k in range(i + 1):
            move[i] += own[i, k] * factor[_RESIDUAL, _KINDS + k]
            for j in range(k, i + 1):
                normal[i, j] += own[i, k] * own[j, k]
    back_substitute(own, move)
    covariance = inverse(normal)
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            moment[i, j] = move[i] * move[j] + variance * covariance[i, j]
