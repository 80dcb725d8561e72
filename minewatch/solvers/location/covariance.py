"""The covariance of a location, from the linearised fit and the range of the velocity."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel, lean_kernel
from minewatch.solvers.location.event_arrays import STRETCH, UNKNOWNS, Problem
from minewatch.solvers.location.least_squares import MAX_STEPS, Fit, descend, linearise
from minewatch.solvers.location.pick_errors import freedom, parameter_covariance

CHI2_95 = 7.815  # in three dimensions
_VELOCITIES = 12


@kernel
def local_covariance(problem: Problem, fit: Fit) -> Floats:
    return parameter_covariance(problem, _widened(problem, fit))


@kernel
def full_covariance(problem: Problem, fit: Fit) -> Floats:
    """The local covariance, or a mixture where the velocity is loosely held."""
    covariance = local_covariance(problem, fit)
    width = problem.bounds[1, STRETCH] - problem.bounds[0, STRETCH]
    if width > 0 and covariance[STRETCH, STRETCH] > (0.05 * width) ** 2:
        covariance = _across_velocities(problem, fit)
    return covariance


@lean_kernel
def add_offset(covariance: Floats, offset: Floats, share: float) -> None:
    for j in range(UNKNOWNS):
        for k in range(UNKNOWNS):
            covariance[j, k] += share * offset[j] * offset[k]


@kernel
def _widened(problem: Problem, fit: Fit) -> Fit:
    """The noise is itself estimated. Weights are lowered so that chi-square ellipsoids still hold their share.

    Each rejected pick costs a degree of freedom, because choosing it used the residuals once already.
    """
    estimated, used = 0.0, 0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0:
            estimated += 1 - problem.sigmas[i] ** 2 * fit.weights[i]
            used += 1
    degrees = freedom(problem, fit) - min(len(fit.weights) - used, used // 4)
    return _copy(fit, small_sample_widening(float(degrees), estimated / used))


@kernel
def small_sample_widening(degrees: float, estimated_share: float) -> float:
    """3 F(0.95; 3, ν) / χ²(0.95; 3), by a fit that is within 1% for ν ≥ 3, on the share that was estimated."""
    return 1 + 3.41 / (max(degrees, 3) - 1.67) * estimated_share


@kernel
def _copy(fit: Fit, widening: float) -> Fit:
    weights, turn_weights = fit.weights / widening, fit.turn_weights / widening
    return Fit(fit.solution.copy(), weights, fit.residuals.copy(), fit.jacobian.copy(), turn_weights, fit.turns.copy())


@kernel
def _across_velocities(problem: Problem, fit: Fit) -> Floats:
    """The covariance as a mixture of fits at fixed velocities, each weighed by its likelihood.

    A loosely held velocity drags the position along a curve, of which the tangent says little.
    """
    fit = _widened(problem, fit)
    least = linearise(problem, fit)
    low, high = problem.bounds[0, STRETCH], problem.bounds[1, STRETCH]
    bounds = problem.bounds.copy()
    fixed = Problem(problem.medium, bounds, *problem[2:])
    mixture, total = np.zeros((UNKNOWNS, UNKNOWNS)), 0.0
    for step in range(_VELOCITIES):
        trial = _copy(fit, 1.0)
        stretch = low + (high - low) * (step + 0.5) / _VELOCITIES
        bounds[0, STRETCH] = bounds[1, STRETCH] = trial.solution[STRETCH] = stretch
        likelihood = math.exp(-min(max(descend(fixed, trial, MAX_STEPS) - least, 0.0), 200.0) / 2)
        covariance = parameter_covariance(fixed, trial)
        add_offset(covariance, trial.solution - fit.solution, 1.0)
        for j in range(UNKNOWNS):
            for k in range(UNKNOWNS):
                mixture[j, k] += likelihood * covariance[j, k]
        total += likelihood
    return mixture / total
