"""The coming flow of one inflow or demand, and how far out that may be, from its own half-hourly means.

The daily pattern is the median of the earlier days at each time of day, and on the first day the site file's. How
the last half hour, three hours and day departed from it is carried forward by a regression for each lead. Each past day
is judged by the days before it alone, so the errors are those that forecasts really had.
"""

from typing import NamedTuple

import numpy as np

from minewatch.records.times import HOUR
from minewatch.records.water_history import INTERVAL_NS
from minewatch.solvers.jit import Bools, Floats, Ints

PER_DAY = 24 * HOUR // INTERVAL_NS
_PER_HOUR = HOUR // INTERVAL_NS
_PATTERN_DAYS = 14
# With less than this, the last reading is all there is to go by.
_FEWEST = 3 * _PER_HOUR
# A margin is this many standard errors.
_SIGMAS = 3.0
# Until there are errors to go by, a flow is taken to be out by this share. That belief weighs as much as half a day.
_FIRST_ERROR, _BELIEF = 0.15, PER_DAY / 2


class Past(NamedTuple):
    """A flow's mean in each half hour up to `stop_ns`, in m³/h. It is NaN where nothing was measured."""

    stop_ns: int
    means: Floats


class Forecast(NamedTuple):
    """`expected` and the daily `pattern` alone are by half hour from `start_ns`, in m³/h.

    `highest` is the most that the pattern reaches within an hour of that start. `error_m3` is the margin for the volume
    of the next half hour, of the next two, and so on for a day.
    """

    start_ns: int
    expected: Floats
    pattern: Floats
    highest: float
    error_m3: Floats


def first_error_m3(usual_m3_h: float) -> Floats:
    """The margins of a flow that has no record yet. Its errors are taken to last for about an hour."""
    hours = np.arange(1, PER_DAY + 1) / _PER_HOUR
    return np.asarray(_SIGMAS * _FIRST_ERROR * usual_m3_h * np.minimum(hours, np.sqrt(hours)))


def error_within_m3(error_m3: Floats, hours: Floats | float) -> Floats:
    return np.asarray(np.interp(hours, np.arange(len(error_m3) + 1) / _PER_HOUR, np.append(0, error_m3)))


def forecast(past_flow: Past, stated: Floats, local: Ints) -> Forecast | None:
    """None where too little was measured.

    `stated` is the site file's flow and `local` numbers the local half hours, for the past and then for a day or more.
    """
    means = past_flow.means
    past, known = len(means), np.isfinite(means)
    if known.sum() < _FEWEST:
        return None
    size = max(float(np.abs(means[known]).mean()), 1e-9)
    stated = stated if stated[:past][known].any() else np.ones(len(stated))
    learnt = _from_earlier_days(means, local, np.nan)
    is_learnt = np.isfinite(learnt)
    pattern = np.where(is_learnt, learnt, stated * means[known].mean() / stated[:past][known].mean())
    departure = means - pattern[:past]
    # The last day is set against the pattern that it has already gone into, or it would count twice.
    compared = (pattern[:past], _FEWEST), (pattern[PER_DAY : past + PER_DAY], PER_DAY)
    shares = [
        _recent(means - own, span) / np.maximum(_recent(own + 0 * means, span), size / 4) for own, span in compared
    ]
    lately = np.nan_to_num(np.column_stack([departure, *shares]))
    leads = np.arange(1, PER_DAY + 1)
    targets = np.arange(past)[:, None] + leads
    terms = np.stack([np.ones(targets.shape), pattern[targets], pattern[targets]], axis=2) * lately[:, None]
    outcomes = np.append(departure, np.full(PER_DAY, np.nan))[targets]
    # A departure from the site file's pattern says nothing of one from the learnt pattern.
    terms *= (is_learnt[targets] == is_learnt[:past, None])[:, :, None]
    weights = _fitted(terms, np.where(is_learnt[:past, None], outcomes, np.nan), leads, size)
    ahead = np.minimum(np.arange(len(pattern) - past), PER_DAY - 1)
    carried = weights[ahead] * lately[-1] * (is_learnt[past:] == is_learnt[past - 1])[:, None]
    expected = pattern[past:] * (1 + carried[:, 1:].sum(axis=1)) + carried[:, 0]
    errors_m3 = np.cumsum(outcomes - (terms * weights).sum(axis=2), axis=1) / _PER_HOUR
    highest = float(pattern[past - _PER_HOUR : past + _PER_HOUR + 1].max())
    return Forecast(past_flow.stop_ns, expected, pattern[past:], highest, _margins(errors_m3, is_learnt[:past], size))


def _from_earlier_days(values: Floats, local: Ints, otherwise: float) -> Floats:
    """At each time, the median of that time of day on the last days before it that have a value there."""
    day, slot = np.divmod(local - local[0] // PER_DAY * PER_DAY, PER_DAY)
    table = np.full((day.max() + 1 + _PATTERN_DAYS, PER_DAY), np.nan)
    table[day[: len(values)] + _PATTERN_DAYS, slot[: len(values)]] = values
    # Days that lie further ahead than tomorrow have tomorrow's pattern.
    last = np.minimum(day, day[len(values) - 1] + 1)
    earlier = np.sort(table[last[:, None] + np.arange(_PATTERN_DAYS), slot[:, None]], axis=1)
    count, rows = np.isfinite(earlier).sum(axis=1), np.arange(len(day))
    return np.where(count > 0, (earlier[rows, (count - 1) // 2] + earlier[rows, count // 2]) / 2, otherwise)


def _recent(values: Floats, span: int) -> Floats:
    """The mean of what is known of the span that ends at each time."""
    sums, counts = (
        np.convolve(each, np.ones(span))[: len(values)] for each in (np.nan_to_num(values), np.isfinite(values))
    )
    return np.asarray(np.divide(sums, counts, out=np.full(len(values), np.nan), where=counts > 0))


def _fitted(terms: Floats, outcomes: Floats, leads: Ints, size: float) -> Floats:
    """The weight of each term, by lead.

    A ridge regression draws them towards the belief that a departure fades over hours, but a day's stays.
    """
    recent = 0.6 * np.exp(-leads / (6 * _PER_HOUR))
    belief = np.column_stack([0 * recent, recent, 0.9 - recent])
    used = np.where(np.isfinite(outcomes)[:, :, None], terms, 0)
    gram = np.einsum("nli,nlj->lij", used, used)
    # The belief counts for as much as two days of departures by a twentieth.
    ridge = 2 * PER_DAY * (size / 20) ** 2
    moments = np.einsum("nli,nl->li", used, np.nan_to_num(outcomes)) + ridge * belief
    weights = np.maximum(np.linalg.solve(gram + ridge * np.eye(belief.shape[1]), moments[:, :, None])[:, :, 0], 0)
    # No departure is taken to grow.
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1))


def _margins(errors_m3: Floats, is_learnt: Bools, size: float) -> Floats:
    """Errors count for half as much after a week. Those of the first day, and the belief, fade faster."""
    weight = np.isfinite(errors_m3) * 0.5 ** (np.arange(len(errors_m3))[::-1, None] / (7 * PER_DAY))
    fading = 0.25 ** (weight[is_learnt].sum(axis=0) / PER_DAY)
    weight[~is_learnt] *= fading
    squares = (weight * np.nan_to_num(_SIGMAS * errors_m3) ** 2).sum(axis=0)
    squares += _BELIEF * fading * first_error_m3(size) ** 2
    return np.asarray(np.maximum.accumulate(np.sqrt(squares / (weight.sum(axis=0) + _BELIEF * fading))))


def usual_highest(highs: Floats, local: Ints) -> float | None:
    """What a flow usually reaches in the half hour after these, each of which gives its highest reading.

    A shift may start an hour early or late, so it is the highest within an hour. None before a whole day is known.
    """
    if np.isfinite(highs[: -2 * _PER_HOUR]).sum() < PER_DAY - 4 * _PER_HOUR:
        return None
    padded = np.pad(highs, _PER_HOUR, constant_values=np.nan)
    around = np.fmax.reduce(np.lib.stride_tricks.sliding_window_view(padded, 2 * _PER_HOUR + 1), axis=1)
    usual = _from_earlier_days(around, local, np.nanmax(highs))
    # A flow that has stood above its pattern for a whole day has a new level.
    last_day = (highs / np.maximum(usual[: len(highs)], 1e-9))[-PER_DAY:]
    raised = np.nanquantile(last_day, 0.1) if np.isfinite(last_day).sum() > PER_DAY / 2 else 1.0
    return float(usual[len(highs)] * max(raised, 1.0))
