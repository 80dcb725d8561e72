"""Search, refine and appraise: the whole of locating one event, in one compiled call."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, Ints, Singles, kernel
from minewatch.solvers.location.cholesky import inverse, quadratic_form
from minewatch.solvers.location.covariance import CHI2_95, add_offset, full_covariance, local_covariance
from minewatch.solvers.location.event_arrays import GIVEN, LEAST_SQUARES, STRETCH, TYPICAL, Problem
from minewatch.solvers.location.least_squares import MAX_STEPS, Fit, descend, fit_at
from minewatch.solvers.location.mirror_solutions import mirror_starts
from minewatch.solvers.location.pick_errors import descend_robustly, freedom, mark_outliers, screen, weigh
from minewatch.solvers.location.swarm_search import swarm_search
from minewatch.solvers.traveltime.lookup import Medium

# A second solution is reported where it is at least a twentieth as likely as the first.
_TWIN_CHI2 = 6.0
_SEARCHES = 4
_MOVE = np.True_  # not a literal, for which numba would compile a second copy
# Fast layers and voids fold the misfit into many valleys.
_SEARCHES_IN_TABLES = 8


@kernel
def solve(
    rows: Floats,
    tables: Singles,
    heads: Floats,
    levels: Floats,
    frame: Floats,
    bounds: Floats,
    paths: Ints,
    times: Floats,
    sigmas: Floats,
    azimuths: Floats,
    tolerance: float,
    refinement: int,
    start: Floats,
) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """Returns the solution, its covariance, the residuals, the weights, and whether it has a twin.

    The swarm searches unless a `start` is given. The arguments are a `Problem`, spread out, because
    numba takes longer to unpack a tuple than to locate.
    """
    medium = Medium(rows, tables, heads, levels, frame)
    problem = Problem(medium, bounds, paths, times, sigmas, azimuths, tolerance, refinement)
    seed = int(np.abs(times).sum() * 1e6)
    fit = _polish(problem, start if len(start) else swarm_search(problem, seed, np.empty(0)), refinement != GIVEN)
    rival = fit
    for search in range(1, 0 if len(start) else _SEARCHES_IN_TABLES if len(tables) else _SEARCHES):
        if not len(tables) and _is_convincing(problem, fit):
            break
        around = fit.solution if len(tables) and search >= _SEARCHES_IN_TABLES - 2 else np.empty(0)
        fit, rival = _rank(problem, fit, rival, _polish(problem, swarm_search(problem, seed + search, around), _MOVE))
    for image in mirror_starts(problem, fit.solution):
        fit, rival = _rank(problem, fit, rival, _polish(problem, image, _MOVE))

    covariance = full_covariance(problem, fit)
    ambiguous = _apart(problem, fit, rival) and _excess(problem, fit, rival) < _TWIN_CHI2
    if ambiguous:
        # Stretch the ellipsoid until it holds the twin, so that no reader takes the choice for certain.
        offset = rival.solution - fit.solution
        offset[STRETCH] = 0.0  # each twin has a well-resolved velocity of its own
        add_offset(covariance, offset, max(1.05 / CHI2_95, 0.5 / (1 + math.exp(_excess(problem, fit, rival) / 2))))
    return fit.solution, covariance, fit.residuals, fit.weights, ambiguous


@kernel
def _rank(problem: Problem, fit: Fit, rival: Fit, other: Fit) -> tuple[Fit, Fit]:
    """The best of the three, and the best that lies apart from it. A solution that was given stays."""
    if problem.refinement != GIVEN and _excess(problem, fit, other) < 0:
        fit, other = other, fit
    if _apart(problem, fit, other) and (not _apart(problem, fit, rival) or _excess(problem, rival, other) < 0):
        rival = other
    return fit, rival


@kernel
def _polish(problem: Problem, start: Floats, move: bool | np.bool_) -> Fit:
    fit = fit_at(problem, start)
    if not move:
        mark_outliers(problem, fit)
    elif problem.refinement == LEAST_SQUARES:
        descend(problem, fit, MAX_STEPS)
    else:
        descend_robustly(problem, fit)
        screen(problem, fit)
    doubt = max(3.0 - freedom(problem, fit), 0.0)
    weigh(problem, fit, doubt)
    # With sigmas or azimuths, the estimated noise changes the weights' ratios, and so the solution.
    for _ in range(2 if move and (problem.sigmas.max() > 0 or len(problem.azimuths)) else 0):
        descend(problem, fit, MAX_STEPS)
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

    Where the two reject different picks, a pick costs no more than one that is plainly wrong.
    """
    scale = min(_common_variance(problem, fit), _common_variance(problem, other))
    cap = math.inf
    if _differ_in_picks(fit, other):
        # Fewer picks always fit better, so their noise is no fair measure.
        scale = max(scale, (TYPICAL * problem.tolerance) ** 2)
        cap = 13.0
    excess = 0.0
    for i in range(len(fit.weights)):
        if fit.weights[i] > 0 or other.weights[i] > 0:
            variance = problem.sigmas[i] ** 2 + scale
            excess += min(other.residuals[i] ** 2 / variance, cap) - min(fit.residuals[i] ** 2 / variance, cap)
    for i in range(len(fit.turns)):
        weight = max(fit.turn_weights.max(), other.turn_weights.max())
        most = math.inf if problem.refinement == LEAST_SQUARES else 13.0
        excess += min(weight * other.turns[i, 0] ** 2, most) - min(weight * fit.turns[i, 0] ** 2, most)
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
    return quadratic_form(inverse(local_covariance(problem, fit)[:3, :3].copy()), offset) > CHI2_95
