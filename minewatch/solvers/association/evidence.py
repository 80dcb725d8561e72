"""How much likelier the picks are with a source than without it.

Without it, each path has unrelated picks, at the rates that their weights stand for. With it, the nearer sensors are
likely to have one more, close to the predicted time. The source is integrated out by Laplace's method, so picks count
only for what they show beyond fixing it. The P speed as a whole and the ratio of P to S speed may both give a little.
"""

import math
from typing import NamedTuple, TypeAlias

from minewatch.solvers.association.model_error import MOST_SHARE, error_s
from minewatch.solvers.association.pick_weights import AT, ERROR, UPRIGHT, WEIGHT, WIDEST, first_from
from minewatch.solvers.jit import Bools, Floats, Ints, lean_kernel
from minewatch.solvers.location.cholesky import back_substitute, factorise
from minewatch.solvers.traveltime.lookup import Medium, time_and_gradient
from minewatch.solvers.traveltime.tables import MARGIN

# A source is a vector of these. The first six are fitted, of which RATIO multiplies the S times. SHARE is the model's
# error for this event, and S_SHARE that of its S waves. STEEP is 1 where rays turn upwards before they arrive.
X, Y, Z, STRETCH, ORIGIN, RATIO, SHARE, S_SHARE, STEEP = range(9)
UNKNOWNS = 6
# The rows of the working table, with a column for each path. The first six are the slopes of its time.
DUE, ODDS, BEST, BEST_ODDS, MISS, PRECISION, DISTANCE, COSINE, BELIEF = range(UNKNOWNS, UNKNOWNS + 9)
# The terms that a search is given.
SHORTEST_S, INTERVAL_S, RATIO_SIGMA, FEWEST_SENSORS, ON_SURFACE, USUAL_SHARE, LOG_SPREAD = range(7)

# Each sensor within an event's reach picks P with one of these chances, and S with one too. Beyond it, with the last.
_CHANCES = (0.9, 0.6, 0.3, 0.03)
_ByChance: TypeAlias = tuple[float, float, float, float]
_LARGE = 1e60
# Misses follow Student's t with three degrees of freedom, up to this many standard errors.
_FARTHEST, _T_PEAK = 6.0, 0.3676
# So few onsets are quicker to try than to search.
_FEW_ONSETS = 2
# The log of the odds against a source at the outer edge of the margin around the volume.
_OUTSIDE = 5.0
# And against rays that are steep underground or flat on the surface, and against less error in P than its S suggests.
_OTHER_RAYS, _TIGHTER_P = 2.0, 0.5


class Trial(NamedTuple):
    """What sources are tried against, and room to work in. `order` lists the paths that count, nearest first."""

    medium: Medium
    bounds: Floats
    terms: Floats
    starts: Ints
    picks: Ints
    values: Floats
    taken: Bools
    order: Ints
    table: Floats
    normal: Floats
    step: Floats


@lean_kernel
def evidence_for(trial: Trial, source: Floats) -> float:
    """The log of the odds, where an event is expected once in `INTERVAL_S`. It fills in the trial's table and step."""
    medium, bounds, terms, starts, picks, values, taken, order, table, normal, step = trial
    _predict(medium, source, order, table)
    _match(starts, picks, values, taken, source, terms, order, table)
    return _fit(order, table, normal, step) + _integrate(bounds, terms, source, normal, step)


@lean_kernel
def motion_factor(vertical_share: float, is_s: bool, upright: float) -> float:
    """How much likelier this motion is for the wave than for any pick, on a ray with this cosine from the vertical.

    A steep P moves Z, and a steep S does not. Sensors may be mounted any way, so this never rules a pick out.
    """
    if vertical_share < 0:
        return 1.0
    trust = 0.92 * upright**2
    return 1 - trust + trust * ((1 - vertical_share) / 0.6 if is_s else vertical_share / 0.4)


@lean_kernel
def prior_penalty(bounds: Floats, source: Floats, terms: Floats) -> float:
    """The log of the odds against the model being this far out, and against a source this far beyond the volume.

    An error above the usual one is the less likely. `bounds` include the margin around the volume.
    """
    share, outside = source[S_SHARE], 0.0
    for j in range(3):
        margin = (bounds[1, j] - bounds[0, j]) * MARGIN / (1 + 2 * MARGIN)
        outside = max(outside, 1 - min(source[j] - bounds[0, j], bounds[1, j] - source[j]) / margin)
    choices = _OTHER_RAYS * (source[STEEP] != terms[ON_SURFACE]) + _TIGHTER_P * (source[SHARE] != share)
    spread = terms[LOG_SPREAD] if share < terms[USUAL_SHARE] else math.log(2)
    return float((math.log(share / terms[USUAL_SHARE]) / spread) ** 2 / 2 + _OUTSIDE * outside + choices)


@lean_kernel
def speed_sigma(unknown: int, source: Floats, terms: Floats) -> float:
    """How far the P speed, or the ratio of speeds, may be out. That goes with the model's other errors."""
    share = min(source[SHARE], MOST_SHARE)
    sigma = math.sqrt(share * max(share, terms[USUAL_SHARE]))
    return max(sigma, terms[RATIO_SIGMA]) if unknown == RATIO else sigma


@lean_kernel
def _predict(medium: Medium, source: Floats, order: Ints, table: Floats) -> None:
    """Each path's time and slopes. The paths are then sorted by distance, which changes little between steps."""
    for k in range(len(order)):
        path = order[k]
        travel, gx, gy, gz = time_and_gradient(medium, path, source[X], source[Y], source[Z])
        ratio = source[RATIO] if path % 2 else 1.0
        scale = ratio * source[STRETCH]
        table[X, path], table[Y, path], table[Z, path] = gx * scale, gy * scale, gz * scale
        table[STRETCH, path], table[ORIGIN, path] = travel * ratio, 1.0
        table[RATIO, path], table[DUE, path] = travel * source[STRETCH] * (path % 2), travel * scale
        dx, dy = source[X] - medium.paths[path, 0], source[Y] - medium.paths[path, 1]
        dz = source[Z] - medium.paths[path, 2]
        distance = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-6
        table[DISTANCE, path], table[COSINE, path] = distance, max(abs(dz) / distance, source[STEEP])
        while k and table[DISTANCE, order[k - 1]] > distance:
            order[k], k = order[k - 1], k - 1
        order[k] = path


@lean_kernel
def within_reach(starts: Ints, values: Floats, path: int, due_s: float, variance: float) -> tuple[int, int]:
    """The range of a path's onsets beyond which none has any odds."""
    start, stop = starts[path], starts[path + 1]
    if stop - start <= _FEW_ONSETS:
        return start, stop
    reach_s = _FARTHEST * math.sqrt(variance + values[start, WIDEST] ** 2)
    return first_from(values, start, stop, due_s - reach_s), first_from(values, start, stop, due_s + reach_s)


@lean_kernel
def odds_of(values: Floats, i: int, due_s: float, variance: float, is_s: bool, upright: float) -> tuple[float, float]:
    """The odds that an onset is the arrival and not an unrelated pick, and its weight in a least-squares step."""
    precision = 1 / (variance + values[i, ERROR] ** 2)
    squared = (values[i, AT] - due_s) ** 2 * precision
    if squared > _FARTHEST**2:
        return 0.0, 0.0
    tail = 3 / (3 + squared)
    density = _T_PEAK * tail * tail * math.sqrt(precision)
    return density * values[i, WEIGHT] * motion_factor(values[i, UPRIGHT], is_s, upright), 4 / 3 * tail * precision


@lean_kernel
def _match(
    starts: Ints, picks: Ints, values: Floats, taken: Bools, source: Floats, terms: Floats, order: Ints, table: Floats
) -> None:
    """Each path's odds, summed over its onsets, and the likeliest of them."""
    for path in order:
        is_s, due_s = path % 2 == 1, source[ORIGIN] + table[DUE, path]
        variance = error_s(source[S_SHARE if is_s else SHARE], table[DUE, path], terms[SHORTEST_S], is_s) ** 2
        table[ODDS, path] = table[BEST_ODDS, path] = 0.0
        first, last = within_reach(starts, values, path, due_s, variance)
        for i in range(first, last):
            odds, precision = odds_of(values, i, due_s, variance, is_s, table[COSINE, path])
            if odds and not taken[picks[i]]:
                table[ODDS, path] += odds
                if odds > table[BEST_ODDS, path]:
                    table[BEST, path], table[BEST_ODDS, path] = i, odds
                    table[MISS, path], table[PRECISION, path] = values[i, AT] - due_s, precision
    # Beside the source, one pick can fit both P and S. It is the likelier of the two.
    for path in order:
        if path % 2 and table[BEST_ODDS, path] and table[BEST_ODDS, path - 1]:  # noqa: SIM102
            if picks[int(table[BEST, path])] == picks[int(table[BEST, path - 1])]:
                loser = path - (table[BEST_ODDS, path - 1] < table[BEST_ODDS, path])
                table[ODDS, loser] = table[BEST_ODDS, loser] = 0.0


@lean_kernel
def _fit(order: Ints, table: Floats, normal: Floats, step: Floats) -> float:
    """The log of the odds at this source, for the reach and the chances that suit it best.

    So silence beside the source counts against it, and silence far away does not. The belief in each path's pick
    follows, and the normal equations of a step towards those picks.
    """
    # Each chance's odds within the reach, over those beyond it, for P and for S. Logarithms are dear, so these are
    # products, and one is taken only where a product grows too large.
    p = s = (1.0, 1.0, 1.0, 1.0)
    far, taken_out, beyond, log_beyond = _CHANCES[-1], 0.0, 1.0, 0.0
    bar, best, best_taken_out, reach, best_p, best_s = -1.0, 0.0, 0.0, 0, p, s
    for k in range(len(order)):
        odds = table[ODDS, order[k]]
        outside = 1 - far + far * odds
        if order[k] % 2:
            s = _with_path(s, odds, 1 / outside)
        else:
            p = _with_path(p, odds, 1 / outside)
        if not odds:
            log_beyond -= far
            continue
        most_p, most_s = max(p[0], p[1], p[2]), max(s[0], s[1], s[2], s[3])
        total, beyond = most_p * most_s, beyond * outside
        if total > bar:
            bar, best, best_taken_out, reach, best_p, best_s = total, total, taken_out, k + 1, p, s
        if not (1 / _LARGE < total < _LARGE and beyond < _LARGE) and total:
            p = p[0] / most_p, p[1] / most_p, p[2] / most_p, 1.0
            s = s[0] / most_s, s[1] / most_s, s[2] / most_s, s[3] / most_s
            bar, taken_out = bar / total, taken_out + math.log(total)
            beyond, log_beyond = 1.0, log_beyond + math.log(beyond)
    chance_p, chance_s = _likeliest((best_p[0], best_p[1], best_p[2], 0.0)), _likeliest(best_s)
    for j in range(UNKNOWNS):
        step[j] = 0.0
        for m in range(UNKNOWNS):
            normal[j, m] = 0.0
    for k in range(len(order)):
        path = order[k]
        chance = far if k >= reach else chance_s if path % 2 else chance_p
        table[BELIEF, path] = chance * table[BEST_ODDS, path] / (1 - chance + chance * table[ODDS, path])
        weight = table[BELIEF, path] * table[PRECISION, path]
        if weight > 0:
            slopes = table[0, path], table[1, path], table[2, path], table[3, path], table[4, path], table[5, path]
            miss_s = table[MISS, path]
            for j in range(UNKNOWNS):
                step[j] += weight * slopes[j] * miss_s
                for m in range(UNKNOWNS):
                    normal[j, m] += weight * slopes[j] * slopes[m]
    return math.log(best * beyond / len(order)) + best_taken_out + log_beyond if best else -math.inf


@lean_kernel
def _with_path(gains: _ByChance, odds: float, scale: float) -> _ByChance:
    first, second, third, _ = _CHANCES
    return (
        gains[0] * ((1 - first + first * odds) * scale),
        gains[1] * ((1 - second + second * odds) * scale),
        gains[2] * ((1 - third + third * odds) * scale),
        gains[3],
    )


@lean_kernel
def _likeliest(gains: _ByChance) -> float:
    best = 0
    for c in range(len(gains)):
        best = c if gains[c] > gains[best] else best
    return _CHANCES[best]


@lean_kernel
def _integrate(bounds: Floats, terms: Floats, source: Floats, normal: Floats, step: Floats) -> float:
    """The log of the share of all sources that fit as this one does. `step` becomes the Gauss-Newton step."""
    share = math.log(2 * math.pi) / 2 - math.log(terms[INTERVAL_S])
    normal[ORIGIN, ORIGIN] += 2 * math.pi / terms[INTERVAL_S] ** 2
    for j in range(UNKNOWNS):
        if j == ORIGIN:
            continue
        # A flat prior counts as the normal one that has its height.
        sigma = 0.0 if j == RATIO else (bounds[1, j] - bounds[0, j]) / math.sqrt(2 * math.pi)
        if not sigma:
            sigma = speed_sigma(j, source, terms)
            # With heavy tails, since a speed in a site file may be far out.
            squared = ((source[j] - 1) / sigma) ** 2
            step[j] += (1 - source[j]) / sigma**2 / (1 + squared / 3)
            share -= 2 * math.log(1 + squared / 3)
        normal[j, j] += sigma**-2
        share -= math.log(sigma)
    factorise(normal)
    back_substitute(normal, step)
    for j in range(UNKNOWNS):
        share -= math.log(normal[j, j])
    return share
