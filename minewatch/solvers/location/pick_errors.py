"""How large the errors of an event's picks are, and which picks are simply wrong.

A pick's variance is the one stated with it plus a share common to the event, which stands for
the velocity model's error and for whatever was not stated. The residuals give that share.
"""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.location.cholesky import inverse, quadratic_form
from minewatch.solvers.location.event_arrays import (
    AXIAL,
    AZIMUTH_SIGMA,
    LEAST_SQUARES,
    ORIGIN,
    STRETCH,
    TYPICAL,
    UNKNOWNS,
    Problem,
)
from minewatch.solvers.location.least_squares import (
    FEW_STEPS,
    MAX_STEPS,
    Fit,
    count_used,
    descend,
    hold,
    normal_equations,
)

_FLOOR_S = 1e-6
_REJECT_SIGMAS = 3.6
# Until they agree, azimuths from our own picker are doubted more than those that a user gives.
_MEASURED_SIGMA = math.radians(30)


@kernel
def freedom(problem: Problem, fit: Fit) -> int:
    """Picks in use, less unknowns."""
    free_velocity = problem.bounds[1, STRETCH] > problem.bounds[0, STRETCH]
    return count_used(fit.weights) - (5 if free_velocity else 4)


@kernel
def weigh(problem: Problem, fit: Fit, doubt: float) -> float:
    """Set the weights of the picks in use to their inverse variances, and return the common share.

    The share makes chi-square equal its degrees of freedom (Paule and Mandel's rule). `doubt` adds
    that many imagined residuals of the typical size.
    """
    sigmas, weights, residuals = problem.sigmas, fit.weights, fit.residuals
    target = max(freedom(problem, fit), 0) + doubt
    typical = (TYPICAL * problem.tolerance) ** 2
    stated = sigmas.min() ** 2
    share = _FLOOR_S**2
    for _ in range(30):
        chi2 = doubt * max(typical, stated) / (stated + share)
        slope = chi2 / (stated + share)
        for i in range(len(weights)):
            if weights[i] > 0:
                weights[i] = 1 / (sigmas[i] ** 2 + share)
                chi2 += weights[i] * residuals[i] ** 2
                slope += (weights[i] * residuals[i]) ** 2
        if chi2 < 1.001 * target:
            break
        # Newton's step on 1 / chi-square, which is exact where no sigma is stated.
        share += (chi2 / target - 1) * chi2 / slope
    if len(fit.turns):
        _weigh_azimuths(problem, fit)
    return share


@kernel
def _weigh_azimuths(problem: Problem, fit: Fit) -> None:
    """By their own scatter, so that sensors that are turned the wrong way only lose their say."""
    turns = fit.turns[:, 0].copy()
    limit = max(5.5 * _kth_smallest(turns, len(turns) // 2 + 1), 3 * AZIMUTH_SIGMA)
    if problem.refinement == LEAST_SQUARES:
        limit = math.inf
    # A position can fit any two azimuths, so those say nothing of their scatter.
    total, count = (_MEASURED_SIGMA if problem.azimuths[0, AXIAL] else AZIMUTH_SIGMA) ** 2, -1
    for turn in turns:
        if abs(turn) <= limit:
            total, count = total + turn * turn, count + 1
    for i in range(len(turns)):
        fit.turn_weights[i] = max(count, 1) / total if abs(turns[i]) <= limit else 0.0


@kernel
def parameter_covariance(problem: Problem, fit: Fit) -> Floats:
    """The inverse of the normal matrix. The bounds count as a weak prior, which keeps it finite."""
    matrix, vector = np.empty((UNKNOWNS, UNKNOWNS)), np.empty(UNKNOWNS)
    normal_equations(fit, matrix, vector)
    for j in range(ORIGIN):
        width = problem.bounds[1, j] - problem.bounds[0, j]
        if width > 0:
            matrix[j, j] += 6 / width**2
        else:
            hold(matrix, vector, j)
    return inverse(matrix)


@kernel
def descend_robustly(problem: Problem, fit: Fit) -> None:
    """Minimise the bounded loss while its scale shrinks to the residuals', then keep the picks near it."""
    weights, residuals = fit.weights, fit.residuals
    picks = len(weights)
    core = min(picks, max((picks + 6) // 2, 5))
    scale = problem.tolerance
    for turn in range(6):
        for i in range(picks):
            width = scale**2 + 9 * problem.sigmas[i] ** 2
            weights[i] = width / (width + residuals[i] ** 2) ** 2
        for i in range(len(fit.turns)):
            width = (AZIMUTH_SIGMA / TYPICAL * scale / problem.tolerance) ** 2
            fit.turn_weights[i] = width / (width + fit.turns[i, 0] ** 2) ** 2
        descend(problem, fit, FEW_STEPS)
        if turn > 0:
            scale = max(3 * _kth_smallest(residuals, core), 0.5 * scale, 0.25 * problem.tolerance)
    keep_within(problem, fit, max(scale, _kth_smallest(residuals, core)))


@kernel
def keep_within(problem: Problem, fit: Fit, reach: float) -> None:
    for i in range(len(fit.weights)):
        fit.weights[i] = 1.0 if abs(fit.residuals[i]) <= reach + 3 * problem.sigmas[i] else 0.0


@kernel
def mark_outliers(problem: Problem, fit: Fit) -> None:
    """Without moving the solution: leave out the picks that lie far beyond the better half."""
    core = min(len(fit.weights), max((len(fit.weights) + 6) // 2, 5))
    keep_within(problem, fit, max(4 * _kth_smallest(fit.residuals, core), problem.tolerance / 2))


@kernel
def _kth_smallest(residuals: Floats, k: int) -> float:
    """Of the absolute values, counting from 1. Bisection on the count compiles far faster than a sort."""
    low, high = 0.0, np.abs(residuals).max()
    for _ in range(24):
        trial, count = (low + high) / 2, 0
        for residual in residuals:
            count += abs(residual) <= trial
        if count == k:
            high = 0.0
            for residual in residuals:
                high = max(high, abs(residual)) if abs(residual) <= trial else high
            break
        low, high = (low, trial) if count > k else (trial, high)
    return float(high)


@kernel
def screen(problem: Problem, fit: Fit) -> None:
    """Take back the picks that the others predict, and drop those that they do not, until none changes.

    Each pick is judged by its residual from a fit without it, against Student's t.
    """
    weights, residuals = fit.weights, fit.residuals
    doubt = 2.0
    for _ in range(12):
        weigh(problem, fit, doubt)
        descend(problem, fit, MAX_STEPS)
        share = weigh(problem, fit, doubt)
        covariance = parameter_covariance(problem, fit)
        degrees = freedom(problem, fit) + doubt
        worst, worst_t, taken_back = -1, _student(degrees - 1), False
        for i in range(len(weights)):
            variance = problem.sigmas[i] ** 2 + share
            predicted = quadratic_form(covariance, fit.jacobian[i])
            if weights[i] == 0:
                if abs(residuals[i]) < _student(degrees) * math.sqrt(variance + predicted):
                    weights[i], taken_back = 1 / variance, True
            elif degrees - doubt >= 2:
                squared = residuals[i] ** 2 / max(variance - predicted, 0.01 * variance)
                t = math.sqrt(squared * (degrees - 1) / max(degrees - squared, 0.2))
                if t > worst_t:
                    worst, worst_t = i, t
        if not taken_back:
            if worst < 0:
                return
            weights[worst] = 0.0


@kernel
def _student(degrees: float) -> float:
    """The t that is as rare as `_REJECT_SIGMAS` is for a normal error (Fisher's expansion)."""
    z, degrees = _REJECT_SIGMAS, max(degrees, 1.0)
    return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)
