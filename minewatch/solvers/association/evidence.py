"""How much likelier the picks are with an event than without one.

Without it, each path has unrelated picks at its own rate. With it, the nearer sensors have one more,
close to the predicted time. The source is integrated out by Laplace's method, so picks count only
for what they show beyond fixing it.
"""

import math

import numpy as np

from minewatch.solvers.association.clutter import clutter_rates
from minewatch.solvers.association.options import (
    GUESSED_S_WIDTH,
    PART_S,
    PERIOD,
    SIGMA,
    WHOLE_S,
    Rock,
    best_matches,
    options_of,
)
from minewatch.solvers.association.periods import all_periods, log_likeness
from minewatch.solvers.jit import Floats, Ints, kernel, lean_kernel
from minewatch.solvers.location.linear import back_substitute, factorise
from minewatch.solvers.location.problem import ORIGIN, STRETCH, UNKNOWNS
from minewatch.solvers.traveltime.medium import rays_from

# The model's error is not known, so it is halved this many times from the tolerance, with two steps at each.
_HALVINGS = 5
# A coda adds this many picks in each tolerance of its length.
_ECHO_RATE = 0.015


@kernel
def log_evidence(
    rock: Rock,
    rows: Floats,
    echoes: Ints,
    anchor: Floats,
    start: Floats,
    sensors: int,
    min_sensors: int,
    memory_s: float,
    p_only: bool,
) -> tuple[float, Floats]:
    """The log of the odds, if one event a second were expected, for a source near `start`; and the matches
    within two tolerances of the best such source.

    `rows` are the unclaimed picks from `memory_s` before the anchor. `start` is timed from the anchor.
    """
    medium, bounds, tolerance, knows_s = rock
    options = options_of(rows, anchor[WHOLE_S], anchor[PART_S], tolerance, np.float64(1.0), knows_s, p_only)
    source, best, gathered = start.copy(), -np.inf, np.empty((0, 3))
    gains, normal, move = np.empty(2 * sensors), np.empty((UNKNOWNS, UNKNOWNS)), np.empty(UNKNOWNS)
    periods, (usual, spread) = np.zeros(len(gains)), all_periods(rows)
    due, taken = _due(rays_from(*medium, source), source), np.zeros(len(rows), np.bool_)
    for pick_matched in best_matches(options, due, np.float64(1.0), knows_s)[:, 0]:
        taken[int(pick_matched)] = True
    rates, nearest = clutter_rates(options, taken, len(due), sensors, memory_s, tolerance), _nearest_first(due, sensors)
    for step in range(2 * _HALVINGS):
        rays = rays_from(*medium, source)
        matches = best_matches(options, _due(rays, source), np.float64(2.0), knows_s)
        gains[:], normal[:], move[:] = 0, 0, 0
        for m in range(len(matches)):
            pick, path, residual = int(matches[m, 0]), int(matches[m, 1]), matches[m, 2]
            guess = 0.0 if knows_s else path % 2 * GUESSED_S_WIDTH / 2
            variance = tolerance**2 * (0.25 ** (1 + step // 2) + guess**2) + rows[pick, SIGMA] ** 2
            rate = rates[path] + (_ECHO_RATE / tolerance if echoes[pick] else 0.0)
            gain = -(residual**2 / variance + math.log(2 * math.pi * variance)) / 2 - math.log(rate)
            if gain > gains[path % len(gains)] and residual**2 < 16 * variance:
                gains[path % len(gains)], periods[path % len(gains)] = gain, rows[pick, PERIOD]
                _add_pick(normal, move, rays, path, source[STRETCH], residual, variance)
        if normal[ORIGIN, ORIGIN] == 0:
            break
        likeness = log_likeness(gains, periods, usual, spread)
        total = _pattern(gains, nearest, min_sensors) + likeness + _step(normal, move, bounds, source)
        if total > best:
            best, gathered = total, matches
    return best, gathered


@kernel
def _due(rays: Floats, source: Floats) -> Floats:
    due = np.empty(rays.shape[1])
    for path in range(len(due)):
        due[path] = rays[0, path] * source[STRETCH] + source[ORIGIN]
    return due


@kernel
def _nearest_first(due: Floats, sensors: int) -> Ints:
    """By insertion, since numba takes seconds to compile `argsort`."""
    order = np.empty(sensors, np.int64)
    for sensor in range(sensors):
        at = sensor
        while at and due[2 * order[at - 1]] > due[2 * sensor]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = sensor
    return order


@lean_kernel
def _add_pick(
    normal: Floats, move: Floats, rays: Floats, path: int, stretch: float, residual: float, variance: float
) -> None:
    slopes = rays[1, path] * stretch, rays[2, path] * stretch, rays[3, path] * stretch, rays[0, path], 1.0
    for j in range(UNKNOWNS):
        move[j] += slopes[j] * residual / variance
        for k in range(j + 1):
            normal[j, k] += slopes[j] * slopes[k] / variance


@lean_kernel
def _step(normal: Floats, move: Floats, bounds: Floats, source: Floats) -> float:
    """Move the source by Gauss-Newton. Returns the log of the share of sources that fit, times their span in time."""
    share = UNKNOWNS * math.log(2 * math.pi) / 2
    for j in range(ORIGIN):
        width = max(bounds[1, j] - bounds[0, j], 1e-6)
        normal[j, j] += 2 * math.pi / width**2
        share -= math.log(width)
    factorise(normal)
    back_substitute(normal, move)
    for j in range(UNKNOWNS):
        share -= math.log(normal[j, j])
        source[j] += move[j]
        if j < ORIGIN:
            source[j] = min(max(source[j], bounds[0, j]), bounds[1, j])
    return share


@lean_kernel
def _pattern(gains: Floats, nearest: Ints, min_sensors: int) -> float:
    """The picks' gains, less the surprise of those missing.

    An event reaches some number of the nearest sensors, each of which picks P and S with two unknown
    chances. So silence beside the source counts against it, and silence far away does not.
    """
    best, total, p, s, seen = -np.inf, 0.0, 0, 0, 0
    for n in range(1, len(nearest) + 1):
        path = 2 * nearest[n - 1]
        on_p, on_s = gains[path], gains[path + 1]
        total, p, s, seen = total + on_p + on_s, p + (on_p > 0), s + (on_s > 0), seen + (on_p + on_s > 0)
        if seen >= min_sensors and on_p + on_s > 0:
            ways = math.lgamma(p + 1) + math.lgamma(n - p + 1) + math.lgamma(s + 1) + math.lgamma(n - s + 1)
            best = max(best, total + ways - 2 * math.lgamma(n + 2))
    return best - math.log(len(nearest))
