"""How much likelier the picks are with a source than without it.

Without it, each path has unrelated picks, at the rates that their weights stand for. With it, the nearer sensors are
likely to have one more, close to the predicted time. The source is integrated out by Laplace's method, so picks count
only for what they show beyond fixing it. The P speed as a whole and the ratio of P to S speed may both give a little.
"""

import math
from typing import NamedTuple, TypeAlias

from minewatch.solvers.association.model_error import MOST_SHARE, variance_s2
from minewatch.solvers.association.pick_weights import AT, ERROR, UPRIGHT, WEIGHT, WIDEST
from minewatch.solvers.jit import Bools, Floats, Ints, lean_kernel
from minewatch.solvers.location.cholesky import back_substitute, factorise
from minewatch.solvers.traveltime.lookup import Medium, time_and_gradient
from minewatch.solvers.traveltime.tables import MARGIN

# A source is a vector of these. The first six are fitted, of which RATIO multiplies the S times. SHARE is the model's
# error for this event, and S_SHARE that of its S waves. STEEP is 1 where rays turn upwards before they arrive.
X, Y, Z, STRETCH, ORIGIN, RATIO, SHARE, S_SHARE, STEEP = range(9)
UNKNOWNS = 6
# The columns of the working table, with a row for each path. The first four are its unstretched slopes and time.
# STEEPNESS is the square of the ray's cosine from the vertical. SKIPPED counts the onsets that were last too early.
TRAVEL, DUE, ODDS, BEST, BEST_ODDS, MISS, PRECISION, STEEPNESS, BELIEF, SKIPPED = range(3, 13)
TABLE_COLUMNS = 13
# The terms that a search is given.
SHORTEST_S, INTERVAL_S, RATIO_SIGMA, FEWEST_SENSORS, ON_SURFACE, WINDOW_S, USUAL_SHARE, LOG_SPREAD = range(8)

# Each sensor within an event's reach picks P with one of these chances, and S with one too. Beyond it, with the last.
_CHANCES = (0.9, 0.6, 0.3, 0.03)
_ByChance: TypeAlias = tuple[float, float, float, float]
_LARGE = 1e60
# Misses follow Student's t with three degrees of freedom, up to this many standard errors.
_FARTHEST, _T_PEAK = 6.0, 0.3676
# A list of paths is first sorted in strides of one in so many of them.
_STRIDES = 48
# The log of the odds against a source at the outer edge of the margin around the volume.
_OUTSIDE = 5.0
# And against rays that are steep underground or flat on the surface, and against less error in P than its S suggests.
_OTHER_RAYS, _TIGHTER_P = 2.0, 0.5


class Trial(NamedTuple):
    """What sources are tried against, and room to work in.

    `order` begins with the paths that count, nearest first, and `distances` has the square of each one's distance.
    """

    medium: Medium
    bounds: Floats
    terms: Floats
    starts: Ints
    picks: Ints
    values: Floats
    heard: Bools
    taken: Bools
    order: Ints
    members: Ints
    table: Floats
    distances: Floats
    normal: Floats
    step: Floats


@lean_kernel
def evidence_for(trial: Trial, count: int, source: Floats) -> float:
    """The log of the odds on so many paths, where an event is expected once in `INTERVAL_S`.

    It fills in the trial's table and step.
    """
    order, table, normal, step = trial.order[:count], trial.table, trial.normal, trial.step
    _predict(trial.medium, source, order, table, trial.distances)
    _sort(order, trial.distances)
    _match(trial.starts, trial.picks, trial.values, trial.taken, source, trial.terms, order, table)
    return _fit(source, order, table, normal, step) + _integrate(trial.bounds, trial.terms, source, normal, step)


@lean_kernel
def motion_factor(vertical_share: float, is_s: bool, steepness: float) -> float:
    """How much likelier this motion is for the wave than for any pick, on a ray of this STEEPNESS.

    A steep P moves Z, and a steep S does not. Sensors may be mounted any way, so this never rules a pick out.
    """
    if vertical_share < 0:
        return 1.0
    trust = 0.92 * steepness
    return 1 - trust + trust * ((1 - vertical_share) * (1 / 0.6) if is_s else vertical_share * (1 / 0.4))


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
def ray_from(medium: Medium, path: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """`time_and_gradient`, compiled once for all its callers here."""
    return time_and_gradient(medium, path, x, y, z)


@lean_kernel
def _predict(medium: Medium, source: Floats, order: Ints, table: Floats, distances: Floats) -> None:
    x, y, z, steep = source[X], source[Y], source[Z], source[STEEP]
    p_scale, s_scale = source[STRETCH], source[RATIO] * source[STRETCH]
    for k in range(len(order)):
        path = order[k]
        travel, gx, gy, gz = ray_from(medium, path, x, y, z)
        dx, dy, dz = x - medium.paths[path, 0], y - medium.paths[path, 1], z - medium.paths[path, 2]
        squared = dx * dx + dy * dy + dz * dz + 1e-12
        table[path, X], table[path, Y], table[path, Z], table[path, TRAVEL] = gx, gy, gz, travel
        table[path, DUE] = travel * (s_scale if path % 2 else p_scale)
        table[path, STEEPNESS] = 1.0 if steep else dz * dz / squared
        # A sensor's P comes before its S.
        distances[k] = squared * (1 + 1e-12 * path)


@lean_kernel
def _sort(order: Ints, distances: Floats) -> None:
    """Shell's sort, which has little to do, since the order changes little between steps."""
    stride = len(order) // _STRIDES + 1
    while stride:
        for last in range(stride, len(order)):
            k, path, distance = last, order[last], distances[last]
            while k >= stride and distances[k - stride] > distance:
                order[k], distances[k], k = order[k - stride], distances[k - stride], k - stride
            order[k], distances[k] = path, distance
        stride = (stride + 2) // 4


@lean_kernel
def within_reach(
    starts: Ints, values: Floats, table: Floats, path: int, due_s: float, variance: float
) -> tuple[int, float]:
    """The first of a path's onsets that can have any odds, and the time after which none has."""
    start, stop = starts[path], starts[path + 1]
    if start == stop:
        return stop, due_s
    reach_s = _FARTHEST * math.sqrt(variance + values[start, WIDEST] * values[start, WIDEST])
    # One trial's times are close to the last one's, so a walk from there is shorter than a bisection.
    first = start + int(table[path, SKIPPED])
    while first > start and values[first - 1, AT] >= due_s - reach_s:
        first -= 1
    while first < stop and values[first, AT] < due_s - reach_s:
        first += 1
    table[path, SKIPPED] = first - start
    return first, due_s + reach_s


@lean_kernel
def odds_of(values: Floats, i: int, due_s: float, variance: float, is_s: bool, steepness: float) -> tuple[float, float]:
    """The odds that an onset is the arrival and not an unrelated pick, and its weight in a least-squares step."""
    miss_s = values[i, AT] - due_s
    variance += values[i, ERROR] * values[i, ERROR]
    if miss_s * miss_s > _FARTHEST * _FARTHEST * variance:
        return 0.0, 0.0
    precision = 3 / (3 * variance + miss_s * miss_s)
    density = _T_PEAK * precision * precision * variance * math.sqrt(variance)
    return density * values[i, WEIGHT] * motion_factor(values[i, UPRIGHT], is_s, steepness), 4 / 3 * precision


@lean_kernel
def _match(
    starts: Ints, picks: Ints, values: Floats, taken: Bools, source: Floats, terms: Floats, order: Ints, table: Floats
) -> None:
    """Each path's odds, summed over its onsets, and the likeliest of them."""
    origin_s, p_share, s_share, shortest_s = source[ORIGIN], source[SHARE], source[S_SHARE], terms[SHORTEST_S]
    for path in order:
        is_s, due_s, total, best = path % 2 == 1, origin_s + table[path, DUE], 0.0, 0.0
        variance = variance_s2(s_share if is_s else p_share, table[path, DUE], shortest_s, is_s)
        i, latest_s = within_reach(starts, values, table, path, due_s, variance)
        while i < starts[path + 1] and values[i, AT] < latest_s:
            if not taken[picks[i]]:
                odds, precision = odds_of(values, i, due_s, variance, is_s, table[path, STEEPNESS])
                total += odds
                if odds > best:
                    best, table[path, BEST] = odds, i
                    table[path, MISS], table[path, PRECISION] = values[i, AT] - due_s, precision
            i += 1
        table[path, ODDS], table[path, BEST_ODDS] = total, best
    # Beside the source, one pick can fit both P and S. It is the likelier of the two.
    for path in order:
        if path % 2 and table[path, BEST_ODDS] and table[path - 1, BEST_ODDS]:  # noqa: SIM102
            if picks[int(table[path, BEST])] == picks[int(table[path - 1, BEST])]:
                loser = path - (table[path - 1, BEST_ODDS] < table[path, BEST_ODDS])
                table[loser, ODDS] = table[loser, BEST_ODDS] = 0.0


@lean_kernel
def _fit(source: Floats, order: Ints, table: Floats, normal: Floats, step: Floats) -> float:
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
        odds = table[order[k], ODDS]
        outside = 1 - far + far * odds
        scale = 1 / outside
        if order[k] % 2:
            s = _with_path(s, odds, scale)
        else:
            p = _with_path(p, odds, scale)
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
        table[path, BELIEF] = 0.0
        if table[path, BEST_ODDS]:
            chance, is_s = far if k >= reach else chance_s if path % 2 else chance_p, path % 2
            belief = chance * table[path, BEST_ODDS] / (1 - chance + chance * table[path, ODDS])
            table[path, BELIEF], ratio, travel = belief, source[RATIO] if is_s else 1.0, table[path, TRAVEL]
            weight, miss_s, scale = belief * table[path, PRECISION], table[path, MISS], ratio * source[STRETCH]
            gx, gy, gz = table[path, X] * scale, table[path, Y] * scale, table[path, Z] * scale
            slopes = gx, gy, gz, travel * ratio, 1.0, travel * source[STRETCH] * is_s
            for j in range(UNKNOWNS):
                step[j] += weight * slopes[j] * miss_s
                for m in range(j + 1):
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
    against = terms[INTERVAL_S] / math.sqrt(2 * math.pi)
    normal[ORIGIN, ORIGIN] += 1 / (against * against)
    for j in range(UNKNOWNS):
        if j == ORIGIN:
            continue
        # A flat prior counts as the normal one that has its height.
        sigma = 0.0 if j == RATIO else (bounds[1, j] - bounds[0, j]) / math.sqrt(2 * math.pi)
        if not sigma:
            sigma = speed_sigma(j, source, terms)
            # With heavy tails, since a speed in a site file may be far out.
            tail = 1 + (source[j] - 1) * (source[j] - 1) / (3 * sigma * sigma)
            step[j] += (1 - source[j]) / (sigma * sigma * tail)
            against *= tail * tail
        normal[j, j] += 1 / (sigma * sigma)
        against *= sigma
    factorise(normal)
    back_substitute(normal, step)
    for j in range(UNKNOWNS):
        against *= normal[j, j]
    return -math.log(against)
