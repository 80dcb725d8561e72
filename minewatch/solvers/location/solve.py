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
from minewatch.solvers.location.problem import ROBUST, STRETCH, Problem
from minewatch.solvers.location.refine import Fit, descend, fit_at
from minewatch.solvers.location.search import swarm_search
from minewatch.solvers.location.twins import twin_starts
from minewatch.solvers.traveltime.medium import Medium

CHI2_95 = 7.815  # in three dimensions
# A second solution is reported where it is at least a twentieth as likely as the first.
_TWIN_CHI2 = 6.0
_SEARCHES = 4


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

    rival = fit
    for start in twin_starts(problem, fit.solution):
        other = _polish(problem, start)
        if _excess(problem, fit, other) < 0:
            fit, other = other, fit
        if _apart(problem, fit, other) and (
            not _apart(problem, fit, rival) or _excess(problem, rival, other) < 0
        ):
            rival = other

    covariance = _covariance(problem, fit)
    ambiguous = _apart(problem, fit, rival) and _excess(problem, fit, rival) < _TWIN_CHI2
    if ambiguous:
        # Stretch the ellipsoid until it holds the twin, so that no reader takes the choice for certain.
        for j in range(len(covariance)):
            for k in range(len(covariance)):
                apart = (rival.solution[j] - fit.solution[j]) * (rival.solution[k] - fit.solution[k])
                covariance[j, k] += apart / 4
    return fit.solution, covariance, fit.residuals, fit.weights, ambiguous


@kernel
def _polish(problem: Problem, start: Floats) -> Fit:
    fit = fit_at(problem, start)
    if problem.objective == ROBUST:
        descend_robustly(problem, fit)
        screen(problem, fit)
    else:
        descend(problem, fit)
        if problem.sigmas.max() > 0:
            weigh(problem, fit, 1.0)
            descend(problem, fit)
    weigh(problem, fit, max(3.0 - freedom(problem, fit), 0.0))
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
def _covariance(problem: Problem, fit: Fit) -> Floats:
    """Widened because the noise is itself estimated, so that chi-square ellipsoids hold their share.

    The factor is 3 F(0.95; 3, ν) / χ²(0.95; 3), by a fit that is within 1% for ν ≥ 3.
    """
    degrees = max(freedom(problem, fit), 3)
    widening = 1 + 3.41 / (degrees - 1.67)
    estimated, used = 0.0, 0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0:
            estimated += 1 - problem.sigmas[i] ** 2 * fit.weights[i]
            used += 1
    widening = 1 + (widening - 1) * estimated / used
    widened = Fit(fit.solution, fit.weights / widening, fit.residuals, fit.jacobian)
    return parameter_covariance(problem, widened)
