"""Search, refine and appraise: the whole of locating one event, in one compiled call."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, Ints, kernel
from minewatch.solvers.location.linear import inverse, quadratic_form
from minewatch.solvers.location.noise import (
    TYPICAL,
    descend_robustly,
    freedom,
    parameter_covariance,
    screen,
    weigh,
)
from minewatch.solvers.location.problem import ROBUST, STRETCH, UNKNOWNS, Problem
from minewatch.solvers.location.refine import Fit, descend, fit_at
from minewatch.solvers.location.search import swarm_search
from minewatch.solvers.location.twins import twin_starts
from minewatch.solvers.traveltime.medium import Medium

CHI2_95 = 7.815  # in three dimensions
# A second solution is reported where it is at least a twentieth as likely as the first.
_TWIN_CHI2 = 6.0
_SEARCHES = 4
_VELOCITIES = 12


@kernel
def solve(
    rows: Floats, bounds: Floats, paths: Ints, times: Floats, sigmas: Floats, tolerance: float, objective: int
) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """Returns the solution, its covariance, the residuals, the weights, and whether it has a twin.

    The arguments are plain arrays because numba takes longer to unpack a tuple than to locate.
    """
    problem = Problem(Medium(rows), bounds, paths, times, sigmas, tolerance, objective)
    seed = int(np.abs(times).sum() * 1e6)
    fit = _polish(problem, swarm_search(problem, seed))
    for search in range(1, _SEARCHES):
        if _is_convincing(problem, fit):
            break
        other = _polish(problem, swarm_search(problem, seed + search))
        if _excess(problem, fit, other) < 0:
            fit = other

    rival, contested = fit, False
    for start in twin_starts(problem, fit.solution):
        other = _polish(problem, start)
        if _excess(problem, fit, other) < 0:
            fit, other = other, fit
        contested = _apart(problem, fit, rival)
        if _apart(problem, fit, other) and (not contested or _excess(problem, rival, other) < 0):
            rival, contested = other, True

    covariance = _covariance(problem, fit)
    if covariance[STRETCH, STRETCH] > (0.05 * (bounds[1, STRETCH] - bounds[0, STRETCH])) ** 2 > 0:
        covariance = _across_velocities(problem, fit)
    ambiguous = contested and _excess(problem, fit, rival) < _TWIN_CHI2
    if ambiguous:
        # Stretch the ellipsoid until it holds the twin, so that no reader takes the choice for certain.
        offset = rival.solution - fit.solution
        offset[STRETCH] = 0.0  # each twin has a well-resolved velocity of its own
        _add_offset(covariance, offset, 0.25)
    return fit.solution, covariance, fit.residuals, fit.weights, ambiguous


@kernel
def _polish(problem: Problem, start: Floats) -> Fit:
    fit = fit_at(problem, start)
    if problem.objective == ROBUST:
        descend_robustly(problem, fit)
        screen(problem, fit)
    else:
        descend(problem, fit)
    doubt = max(3.0 - freedom(problem, fit), 0.0)
    weigh(problem, fit, doubt)
    # With sigmas stated, the common share changes the weights' ratios, and so the solution.
    for _ in range(2 if problem.sigmas.max() > 0 else 0):
        descend(problem, fit)
        weigh(problem, fit, doubt)
    return fit


@kernel
def _is_convincing(problem: Problem, fit: Fit) -> bool:
    """Whether so many picks fit so well that another search could hardly do better."""
    used, total = 0, 0.0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0:
            used += 1
            total += fit.residuals[i] ** 2 / ((TYPICAL * problem.tolerance) ** 2 + problem.sigmas[i] ** 2)
    degrees = freedom(problem, fit)
    return degrees >= 6 and used >= 0.8 * len(fit.weights) and total < 2 * degrees


@kernel
def _excess(problem: Problem, fit: Fit, other: Fit) -> float:
    """By how much the other's chi-square exceeds this fit's, at the noise of the better one.

    Under the robust objective a pick costs no more than one that is plainly wrong.
    """
    scale = min(_common_variance(problem, fit), _common_variance(problem, other))
    if problem.objective == ROBUST and _differ_in_picks(fit, other):
        # Fewer picks always fit better, so their noise is no fair measure.
        scale = max(scale, (TYPICAL * problem.tolerance) ** 2)
    cap = 13.0 if problem.objective == ROBUST and _differ_in_picks(fit, other) else math.inf
    excess = 0.0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0 or other.weights[i] > 0:
            variance = problem.sigmas[i] ** 2 + scale
            excess += min(other.residuals[i] ** 2 / variance, cap) - min(fit.residuals[i] ** 2 / variance, cap)
    # Between exact twins, prefer the velocity nearer the middle of its range.
    return float(excess + 1e-2 * (abs(other.solution[STRETCH] - 1) - abs(fit.solution[STRETCH] - 1)))


@kernel
def _differ_in_picks(fit: Fit, other: Fit) -> bool:
    differ = False
    for i in range(len(fit.weights)):
        differ |= (fit.weights[i] > 0) != (other.weights[i] > 0)
    return differ


@kernel
def _common_variance(problem: Problem, fit: Fit) -> float:
    best = np.argmax(fit.weights)
    return float(max(1 / fit.weights[best] - problem.sigmas[best] ** 2, 1e-12))


@kernel
def _apart(problem: Problem, fit: Fit, other: Fit) -> bool:
    """Whether the other solution lies outside this one's 95% ellipsoid."""
    offset = other.solution[:3] - fit.solution[:3]
    if np.abs(offset).max() < 0.1:
        return False
    return quadratic_form(inverse(_covariance(problem, fit)[:3, :3].copy()), offset) > CHI2_95


@kernel
def _widened(problem: Problem, fit: Fit) -> Fit:
    """The noise is itself estimated. Weights are lowered so that chi-square ellipsoids still hold their share.

    The factor is 3 F(0.95; 3, ν) / χ²(0.95; 3), by a fit that is within 1% for ν ≥ 3.
    """
    estimated, used = 0.0, 0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0:
            estimated += 1 - problem.sigmas[i] ** 2 * fit.weights[i]
            used += 1
    widening = 1 + 3.41 / (max(freedom(problem, fit), 3) - 1.67) * estimated / used
    return Fit(fit.solution, fit.weights / widening, fit.residuals, fit.jacobian)


@kernel
def _covariance(problem: Problem, fit: Fit) -> Floats:
    return parameter_covariance(problem, _widened(problem, fit))


@kernel
def _across_velocities(problem: Problem, fit: Fit) -> Floats:
    """The covariance as a mixture of fits at fixed velocities, each weighed by its likelihood.

    A loosely held velocity drags the position along a curve, of which the tangent says little.
    """
    weights = _widened(problem, fit).weights
    least = np.sum(weights * fit.residuals**2)
    low, high = problem.bounds[0, STRETCH], problem.bounds[1, STRETCH]
    bounds = problem.bounds.copy()
    fixed = Problem(problem.medium, bounds, *problem[2:])
    mixture, total = np.zeros((UNKNOWNS, UNKNOWNS)), 0.0
    for step in range(_VELOCITIES):
        bounds[:, STRETCH] = low + (high - low) * (step + 0.5) / _VELOCITIES
        trial = Fit(fit.solution.copy(), weights, fit.residuals.copy(), fit.jacobian.copy())
        trial.solution[STRETCH] = bounds[0, STRETCH]
        likelihood = math.exp(-min(max(descend(fixed, trial) - least, 0.0), 200.0) / 2)
        covariance = parameter_covariance(fixed, trial)
        _add_offset(covariance, trial.solution - fit.solution, 1.0)
        mixture += likelihood * covariance
        total += likelihood
    return mixture / total


@kernel
def _add_offset(covariance: Floats, offset: Floats, share: float) -> None:
    for j in range(UNKNOWNS):
        for k in range(UNKNOWNS):
            covariance[j, k] += share * offset[j] * offset[k]
