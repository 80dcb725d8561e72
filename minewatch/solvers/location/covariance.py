"""The covariance of a location, from the linearised fit and the error of the velocity."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.location.cholesky import back_substitute, factorise
from minewatch.solvers.location.event_arrays import STRETCH, UNKNOWNS, Problem
from minewatch.solvers.location.least_squares import MAX_STEPS, Fit, descend, linearise, normal_equations
from minewatch.solvers.location.pick_errors import freedom, parameter_covariance

CHI2_95 = 7.815  # in three dimensions
_VELOCITIES = 12
# How far a velocity that was given is expected to be out, at most.
_VELOCITY_DOUBT = 0.1


@kernel
def local_covariance(problem: Problem, fit: Fit) -> Floats:
    return parameter_covariance(problem, _widened(problem, fit))


@kernel
def full_covariance(problem: Problem, fit: Fit) -> Floats:
    """The local covariance, with what the velocity's own error adds."""
    covariance = local_covariance(problem, fit)
    width = problem.bounds[1, STRETCH] - problem.bounds[0, STRETCH]
    if width == 0:
        _add_velocity_bias(fit, covariance)
    elif covariance[STRETCH, STRETCH] > (0.05 * width) ** 2:
        covariance = _across_velocities(problem, fit)
    return covariance


@kernel
def add_offset(covariance: Floats, offset: Floats, share: float) -> None:
    for j in range(UNKNOWNS):
        for k in range(UNKNOWNS):
            covariance[j, k] += share * offset[j] * offset[k]


@kernel
def _widened(problem: Problem, fit: Fit) -> Fit:
    """The noise is itself estimated. Weights are lowered so that chi-square ellipsoids still hold their share.

    The factor is 3 F(0.95; 3, ν) / χ²(0.95; 3), by a fit that is within 1% for ν ≥ 3. Each rejected
    pick costs a degree of freedom, because choosing it used the residuals once already.
    """
    estimated, used = 0.0, 0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0:
            estimated += 1 - problem.sigmas[i] ** 2 * fit.weights[i]
            used += 1
    degrees = freedom(problem, fit) - min(len(fit.weights) - used, used // 4)
    widening = 1 + 3.41 / (max(degrees, 3) - 1.67) * estimated / used
    return _copy(fit, widening)


@kernel
def _copy(fit: Fit, widening: float) -> Fit:
    weights, turn_weights = fit.weights / widening, fit.turn_weights / widening
    return Fit(fit.solution.copy(), weights, fit.residuals.copy(), fit.jacobian.copy(), turn_weights, fit.turns.copy())


@kernel
def _add_velocity_bias(fit: Fit, covariance: Floats) -> None:
    """A wrong velocity moves a source by more than the residuals show, because the move hides it.

    So where freeing the velocity would improve the fit beyond chance, the move that it would bring is added.
    """
    matrix, step = np.empty((UNKNOWNS, UNKNOWNS)), np.empty(UNKNOWNS)
    normal_equations(fit, matrix, step)
    matrix[STRETCH, STRETCH] += _VELOCITY_DOUBT**-2
    for axis in range(3):
        matrix[axis, axis] += 0.1 / covariance[axis, axis]
    pull = step[STRETCH]
    factorise(matrix)
    back_substitute(matrix, step)
    if pull * step[STRETCH] > 3:
        step[STRETCH] = 0.0
        add_offset(covariance, step, 0.5)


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
