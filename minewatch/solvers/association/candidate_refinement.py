"""Refine a template into the source that has the most evidence.

The size of the model's error is not known, so the source is fitted by Gauss-Newton steps at one size after another.
"""

import math

from minewatch.solvers.association.evidence import (
    BELIEF,
    BEST,
    BEST_ODDS,
    FEWEST_SENSORS,
    ODDS,
    ON_SURFACE,
    ORIGIN,
    RATIO,
    S_SHARE,
    SHARE,
    SHORTEST_S,
    STEEP,
    STEEPNESS,
    STRETCH,
    TRAVEL,
    UNKNOWNS,
    Trial,
    X,
    Y,
    Z,
    evidence_for,
    odds_of,
    prior_penalty,
    ray_from,
    speed_sigma,
    within_reach,
)
from minewatch.solvers.association.model_error import LEAST_SHARE, MOST_SHARE, variance_s2
from minewatch.solvers.association.moveout_templates import SPEED_SIGMA
from minewatch.solvers.association.pick_weights import AT, LONELY
from minewatch.solvers.jit import Floats, lean_kernel

_FIRST_SHARE, _MOST_STEPS = 0.032, 6
# Among other picks, those that fit no better than with this much error show only that the sensors were busy.
_DIFFUSE_SHARE = 0.3
# So do this many picks, even where they stand alone.
_MANY = 12
# Each pick beyond those counts this much less, since a small error in the rate of noise would add up over them.
_RATE_ERROR = 0.25
# No further size of error is tried once the evidence has fallen this far below its best, or to the second figure.
_GIVEN_UP, _HOPELESS = 3.0, -18.0
# Four picks fit some source exactly. A looser fit that has enough sensors is preferred, unless it is this much worse.
_TOO_FEW = 10.0
# Picks on fewer sensors than this fit some source at any size of error, so that a smaller one shows nothing more.
_FIT_ANY = 4
# The ratio of P to S speed is scanned in steps of this size, between these multiples of the given one.
_RATIO_STEP, _LEAST_RATIO, _MOST_RATIO = 0.04, 0.76, 1.7
# The best source so far is followed by its evidence, its rank among rivals, and its numbers of sensors and of picks.
EVIDENCE, RANK, _SENSORS, MEMBERS = range(STEEP + 1, STEEP + 5)
BEST_SIZE = MEMBERS + 1


@lean_kernel
def refine(
    trial: Trial, count: int, centre: Floats, anchor: int, anchor_path: int, source: Floats, wide: Floats, best: Floats
) -> None:
    """Fill in `best` and the trial's members, from the centre of a template's cell and on so many of the trial's paths.

    `source` and `wide` are room to work in.
    """
    travel_s = ray_from(trial.medium, anchor_path, centre[X], centre[Y], centre[Z])[0]
    _copy(centre, source)
    source[ORIGIN], source[RATIO] = trial.values[anchor, AT] - centre[STRETCH] * travel_s, 1.0
    source[SHARE], source[S_SHARE], source[STEEP] = _FIRST_SHARE, _FIRST_SHARE, trial.terms[ON_SURFACE]
    _copy(source, best)
    best[EVIDENCE], best[RANK], best[_SENSORS], best[MEMBERS] = -math.inf, -math.inf, 0.0, 0.0
    # A cell's centre may be too far from the source for its picks to be in reach. But a wide reach also takes in
    # unrelated picks, so both ways are tried.
    _copy(source, wide)
    near = _settle(trial, count, source, best)
    if best[EVIDENCE] > _HOPELESS / 2:
        for share in (4 * _FIRST_SHARE, 2 * _FIRST_SHARE, 2 * _FIRST_SHARE):
            wide[SHARE] = wide[S_SHARE] = share
            evidence_for(trial, count, wide)
            _move(trial.bounds, trial.step, wide)
        wide[SHARE] = wide[S_SHARE] = _FIRST_SHARE
        if _settle(trial, count, wide, best) > near:
            _copy(wide, source)
    elif best[_SENSORS] < _FIT_ANY:
        return
    _try_errors(trial, count, source, best)
    if best[EVIDENCE] > -2 * _GIVEN_UP:
        # Under slow ground, P moves Z alone whatever its path, but a site may surprise. And S may scatter far more.
        for change in range(2):
            _copy(best, source)
            if change:
                source[SHARE] /= 2
            else:
                source[STEEP] = 1 - source[STEEP]
            _settle(trial, count, source, best)
    _copy(best, wide)
    if best[EVIDENCE] > 0 and best[S_SHARE] >= _FIRST_SHARE and _is_diffuse(trial, count, wide, best):
        best[EVIDENCE] = 0.0
    best[EVIDENCE] -= _RATE_ERROR * max(best[MEMBERS] - _MANY, 0.0)


@lean_kernel
def _try_errors(trial: Trial, count: int, source: Floats, best: Floats) -> None:
    """The error is halved for as long as that pays. Where it never does, it is doubled."""
    factor, scanned = 0.5, False
    while True:
        here = _settle(trial, count, source, best)
        if not scanned and best[EVIDENCE] > -_GIVEN_UP:
            scanned = True
            if _scan_ratio(trial, count, source):
                continue
        given_up = here < best[RANK] - _GIVEN_UP or best[EVIDENCE] < _HOPELESS
        if given_up or not LEAST_SHARE <= source[SHARE] * factor <= MOST_SHARE:
            fits_tightly = best[SHARE] < _FIRST_SHARE and best[_SENSORS] >= trial.terms[FEWEST_SENSORS]
            if factor > 1 or fits_tightly or best[EVIDENCE] < -_GIVEN_UP:
                return
            _copy(best, source)
            source[SHARE], factor = _FIRST_SHARE, 2.0
        source[SHARE] = source[S_SHARE] = source[SHARE] * factor


@lean_kernel
def _settle(trial: Trial, count: int, source: Floats, best: Floats) -> float:
    """Move the source until its rank stops rising, and return the highest that it had."""
    most, order, table = -math.inf, trial.order[:count], trial.table
    for _ in range(_MOST_STEPS):
        evidence = evidence_for(trial, count, source) - prior_penalty(trial.bounds, source, trial.terms)
        rank, sensors = evidence, 0
        for path in order:
            if table[path, BELIEF] > 0.5:
                rank -= trial.values[int(table[path, BEST]), LONELY]
                sensors += path % 2 == 0 or table[path - 1, BELIEF] <= 0.5
        rank -= _TOO_FEW * (sensors < trial.terms[FEWEST_SENSORS])
        if rank > best[RANK]:
            _copy(source, best)
            k = 0
            for path in order:
                if table[path, BELIEF] > 0.5:
                    trial.members[k, 0], trial.members[k, 1], k = trial.picks[int(table[path, BEST])], path, k + 1
            best[EVIDENCE], best[RANK], best[_SENSORS], best[MEMBERS] = evidence, rank, sensors, k
        _move(trial.bounds, trial.step, source)
        if rank < most + 0.5:
            return max(most, rank)
        most = rank
    return most


@lean_kernel
def _is_diffuse(trial: Trial, count: int, vague: Floats, best: Floats) -> bool:
    """`vague` is a copy of the source, to work on."""
    crowded, members = 0, best[MEMBERS]
    vague[SHARE] = vague[S_SHARE] = _DIFFUSE_SHARE
    evidence = evidence_for(trial, count, vague)
    for path in trial.order[:count]:
        crowded += trial.table[path, ODDS] > trial.table[path, BEST_ODDS]
    return bool(evidence > best[EVIDENCE] and (crowded > members / 2 or members >= _MANY))


@lean_kernel
def _copy(values: Floats, into: Floats) -> None:
    for j in range(min(len(values), len(into))):
        into[j] = values[j]


@lean_kernel
def _move(bounds: Floats, step: Floats, source: Floats) -> None:
    """No farther than the first of the bounds that the step meets, unless the source is on that one already."""
    part = 1.0
    for j in range(3):
        room = bounds[int(step[j] > 0), j] - source[j]
        part = min(part, room / step[j]) if room and step[j] else part
    for j in range(UNKNOWNS):
        source[j] += part * step[j]
    for j in range(3):
        source[j] = min(max(source[j], bounds[0, j]), bounds[1, j])
    slack = 0.0 if bounds[1, STRETCH] > bounds[0, STRETCH] else 4 * SPEED_SIGMA
    source[STRETCH] = min(max(source[STRETCH], bounds[0, STRETCH] - slack), bounds[1, STRETCH] + slack)
    source[RATIO] = min(max(source[RATIO], _LEAST_RATIO), _MOST_RATIO)


@lean_kernel
def _scan_ratio(trial: Trial, count: int, source: Floats) -> bool:
    """Where most sensors have a P pick and no S, set the ratio of speeds at which their S picks fit clearly better."""
    terms, starts, picks, values, table = trial.terms, trial.starts, trial.picks, trial.values, trial.table
    order, lacking = trial.order[:count], 0
    for path in order:
        lacking += (-2 if path % 2 else 1) * (table[path, BELIEF] > 0.5)
    best, chosen, present = -math.inf, 1.0, 0.0
    for k in range(-1, int((_MOST_RATIO - _LEAST_RATIO) / _RATIO_STEP) if lacking > 0 else -1):
        ratio = _LEAST_RATIO + k * _RATIO_STEP if k >= 0 else source[RATIO]
        total = -2 * math.log(1 + ((ratio - 1) / speed_sigma(RATIO, source, terms)) ** 2 / 3)
        for path in order:
            is_s = path % 2 == 1
            if is_s and table[path - 1, BELIEF] > 0.5:
                travel_s, odds = table[path, TRAVEL] * source[STRETCH] * ratio, 0.0
                due_s, variance = (
                    source[ORIGIN] + travel_s,
                    variance_s2(source[S_SHARE], travel_s, terms[SHORTEST_S], is_s),
                )
                i, latest_s = within_reach(starts, values, table, path, due_s, variance)
                while i < starts[path + 1] and values[i, AT] < latest_s:
                    if not trial.taken[picks[i]] and picks[i] != picks[int(table[path - 1, BEST])]:
                        odds += odds_of(values, i, due_s, variance, is_s, table[path, STEEPNESS])[0]
                    i += 1
                total += math.log(1 + odds) if odds else 0.0
        present = total if k < 0 else present
        if total > best:
            best, chosen = total, ratio
    if best < present + 2:
        return False
    source[RATIO] = chosen
    return True
