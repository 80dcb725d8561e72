"""Refine a template into the source that has the most evidence.

The size of the model's error is not known, so the source is fitted by Gauss-Newton steps at one size after another.
"""

import math

import numpy as np

from minewatch.solvers.association.evidence import (
    BELIEF,
    BEST,
    BEST_ODDS,
    COSINE,
    FEWEST_SENSORS,
    ODDS,
    ON_SURFACE,
    ORIGIN,
    RATIO,
    S_SHARE,
    SHARE,
    SHORTEST_S,
    STEEP,
    STRETCH,
    UNKNOWNS,
    Trial,
    X,
    Y,
    Z,
    evidence_for,
    odds_of,
    prior_penalty,
    speed_sigma,
    within_reach,
)
from minewatch.solvers.association.model_error import LEAST_SHARE, MOST_SHARE, error_s
from minewatch.solvers.association.moveout_templates import SPEED_SIGMA, MediumArrays
from minewatch.solvers.association.pick_weights import AT, LONELY
from minewatch.solvers.jit import Bools, Floats, Ints, kernel, lean_kernel
from minewatch.solvers.traveltime.lookup import Medium, time_and_gradient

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
# The ratio of P to S speed is scanned in steps of this size, between these multiples of the given one.
_RATIO_STEP, _LEAST_RATIO, _MOST_RATIO = 0.04, 0.76, 1.7
# The best source so far is followed by its evidence, its number of sensors, and its rank among rivals.
_EVIDENCE, _COUNT, _RANK = range(STEEP + 1, STEEP + 4)


@kernel
def refine(
    medium_arrays: MediumArrays,
    bounds: Floats,
    terms: Floats,
    onsets: tuple[Ints, Ints, Floats, Bools],
    taken: Bools,
    paths: Ints,
    centre: Floats,
    anchor: int,
    anchor_path: int,
) -> tuple[float, float, Floats, Ints]:
    """The fields of a `Candidate`, from the centre of a template's cell. Only `paths` count, and they are reordered."""
    medium, (starts, picks, values, heard) = Medium(*medium_arrays), onsets
    room = np.zeros((BELIEF + 1, len(heard))), np.empty((UNKNOWNS, UNKNOWNS)), np.empty(UNKNOWNS)
    trial = Trial(medium, bounds, terms, starts, picks, values, taken, paths, *room)
    origin = (
        values[anchor, AT]
        - centre[STRETCH] * time_and_gradient(medium, anchor_path, centre[X], centre[Y], centre[Z])[0]
    )
    source, best = np.zeros(_EVIDENCE), np.full(_RANK + 1, -math.inf)
    _copy(centre, source)
    source[ORIGIN], source[RATIO], source[SHARE], source[S_SHARE] = origin, 1.0, _FIRST_SHARE, _FIRST_SHARE
    source[STEEP] = terms[ON_SURFACE]
    _copy(source, best)
    # A cell's centre may be too far from the source for its picks to be in reach. But a wide reach also takes in
    # unrelated picks, so both ways are tried.
    wide = source.copy()
    near = _settle(trial, source, best)
    if best[_EVIDENCE] > _HOPELESS / 2:
        for share in (4 * _FIRST_SHARE, 2 * _FIRST_SHARE, 2 * _FIRST_SHARE):
            wide[SHARE] = wide[S_SHARE] = share
            evidence_for(trial, wide)
            _move(bounds, trial.step, wide)
        wide[SHARE] = wide[S_SHARE] = _FIRST_SHARE
        if _settle(trial, wide, best) > near:
            _copy(wide, source)
    _try_errors(trial, source, best)
    if best[_EVIDENCE] > -2 * _GIVEN_UP:
        # Under slow ground, P moves Z alone whatever its path, but a site may surprise. And S may scatter far more.
        for change in range(2):
            _copy(best, source)
            if change:
                source[SHARE] /= 2
            else:
                source[STEEP] = 1 - source[STEEP]
            _settle(trial, source, best)
    _copy(best, source)
    evidence_for(trial, source)
    members, count = np.empty((len(trial.order), 2), np.int64), 0
    for path in trial.order:
        if trial.table[BELIEF, path] > 0.5:
            members[count, 0], members[count, 1] = picks[int(trial.table[BEST, path])], path
            count += 1
    _copy(source, wide)
    if best[_EVIDENCE] > 0 and source[S_SHARE] >= _FIRST_SHARE and _is_diffuse(trial, wide, best, count):
        best[_EVIDENCE] = 0.0
    return best[_EVIDENCE] - _RATE_ERROR * max(count - _MANY, 0), best[_RANK], source, members[:count]


@lean_kernel
def _try_errors(trial: Trial, source: Floats, best: Floats) -> None:
    """The error is halved for as long as that pays. Where it never does, it is doubled."""
    factor, scanned = 0.5, False
    while True:
        here = _settle(trial, source, best)
        if not scanned and best[_EVIDENCE] > -_GIVEN_UP:
            scanned = True
            if _scan_ratio(trial, source):
                continue
        given_up = here < best[_RANK] - _GIVEN_UP or best[_EVIDENCE] < _HOPELESS
        if given_up or not LEAST_SHARE <= source[SHARE] * factor <= MOST_SHARE:
            fits_tightly = best[SHARE] < _FIRST_SHARE and best[_COUNT] >= trial.terms[FEWEST_SENSORS]
            if factor > 1 or fits_tightly or best[_EVIDENCE] < -_GIVEN_UP:
                return
            _copy(best, source)
            source[SHARE], factor = _FIRST_SHARE, 2.0
        source[SHARE] = source[S_SHARE] = source[SHARE] * factor


@lean_kernel
def _settle(trial: Trial, source: Floats, best: Floats) -> float:
    """Move the source until its rank stops rising, and return the highest that it had."""
    most = -math.inf
    for _ in range(_MOST_STEPS):
        evidence = evidence_for(trial, source) - prior_penalty(trial.bounds, source, trial.terms)
        rank, count = evidence, 0
        for path in trial.order:
            if trial.table[BELIEF, path] > 0.5:
                rank -= trial.values[int(trial.table[BEST, path]), LONELY]
                count += path % 2 == 0 or trial.table[BELIEF, path - 1] <= 0.5
        rank -= _TOO_FEW * (count < trial.terms[FEWEST_SENSORS])
        if rank > best[_RANK]:
            _copy(source, best)
            best[_EVIDENCE], best[_RANK], best[_COUNT] = evidence, rank, count
        _move(trial.bounds, trial.step, source)
        if rank < most + 0.5:
            return max(most, rank)
        most = rank
    return most


@lean_kernel
def _is_diffuse(trial: Trial, vague: Floats, best: Floats, members: int) -> bool:
    """`vague` is a copy of the source, to work on."""
    crowded = 0
    vague[SHARE] = vague[S_SHARE] = _DIFFUSE_SHARE
    evidence = evidence_for(trial, vague)
    for path in trial.order:
        crowded += trial.table[ODDS, path] > trial.table[BEST_ODDS, path]
    return bool(evidence > best[_EVIDENCE] and (crowded > members / 2 or members >= _MANY))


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
def _scan_ratio(trial: Trial, source: Floats) -> bool:
    """Where most sensors have a P pick and no S, set the ratio of speeds at which their S picks fit clearly better."""
    _, _, terms, starts, picks, values, taken, order, table, _, _ = trial
    lacking = 0
    for path in order:
        lacking += (-2 if path % 2 else 1) * (table[BELIEF, path] > 0.5)
    best, chosen, present = -math.inf, 1.0, 0.0
    for k in range(-1, int((_MOST_RATIO - _LEAST_RATIO) / _RATIO_STEP) if lacking > 0 else -1):
        ratio = _LEAST_RATIO + k * _RATIO_STEP if k >= 0 else source[RATIO]
        total = -2 * math.log(1 + ((ratio - 1) / speed_sigma(RATIO, source, terms)) ** 2 / 3)
        for path in order:
            if path % 2 and table[BELIEF, path - 1] > 0.5:
                travel_s, odds = table[RATIO, path] * ratio, 0.0
                variance = error_s(source[S_SHARE], travel_s, terms[SHORTEST_S], True) ** 2
                first, last = within_reach(starts, values, path, source[ORIGIN] + travel_s, variance)
                for i in range(first, last):
                    if not taken[picks[i]] and picks[i] != picks[int(table[BEST, path - 1])]:
                        odds += odds_of(values, i, source[ORIGIN] + travel_s, variance, True, table[COSINE, path])[0]
                total += math.log(1 + odds) if odds else 0.0
        present = total if k < 0 else present
        if total > best:
            best, chosen = total, ratio
    if best < present + 2:
        return False
    source[RATIO] = chosen
    return True
