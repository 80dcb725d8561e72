"""Changes in a water quality that no single reading shows: a slow drift, and a departure from the last day's range.

Both take the mean, lowest and highest value of each half hour, with NaN where there is none. `scale` is that of the
tightest limit on the parameter, if it has one.
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.water.forecast import PER_DAY

_FEWEST_DAYS, _MOST_DAYS = 5, 14
# A drift has moved by this share of its limit's scale, or without a limit by this share of its value.
_OF_SCALE, _OF_VALUE = 0.1, 0.25
# A step is no drift, so no two days in a row may bring more than this share of the change.
_IN_TWO_DAYS = 0.75
# The last half hours are left out of the usual range, since the change may have begun in them.
_LEFT_OUT, _FEWEST = 2, 6


class Drift(NamedTuple):
    """`value` is the last day's median.

    `strength` is how far that lies beyond the earlier days, over the least that counts.
    """

    value: float
    per_day: float
    days: int
    strength: float


def drift(half_hours: Floats, scale: float | None) -> Drift | None:
    """The strongest run of days, up to now, in which each day's median moved the same way.

    Water wanders for days of its own accord, so only what lies beyond the medians of the weeks before counts.
    """
    days = half_hours[len(half_hours) % PER_DAY :, 0].reshape(-1, PER_DAY)
    days = days[np.isfinite(days).sum(axis=1) >= PER_DAY / 2]
    if len(days) < _FEWEST_DAYS or not np.isfinite(half_hours[-PER_DAY:, 0]).any():
        return None
    medians, found = _medians(days), []
    scatter = float(np.median(_medians(np.abs(days - medians[:, None]))))
    for count in range(_FEWEST_DAYS, min(len(days), _MOST_DAYS) + 1):
        changes, before = np.diff(run := medians[-count:]), medians[: 1 - count]
        total = float(changes.sum())
        if total and (changes / total >= 0).all() and ((changes[1:] + changes[:-1]) / total).max() <= _IN_TWO_DAYS:
            beyond = run[-1] - before.max() if total > 0 else before.min() - run[-1]
            least = max(_OF_SCALE * scale if scale else _OF_VALUE * np.abs(run).max(), 3 * scatter, 1e-12)
            found.append(Drift(float(run[-1]), total / (count - 1), count, float(beyond / least)))
    return max(found, key=lambda each: each.strength, default=None)


def _medians(rows: Floats) -> Floats:
    """Of what is known of each row. It is many times as fast as `np.nanmedian` on so few values."""
    counts = np.isfinite(rows).sum(axis=1)
    return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), counts // 2])


def usual_range(half_hours: Floats, scale: float | None, resolution: float) -> tuple[float, float] | None:
    """Where the last day's values lay, widened by half of that span, and by enough to matter."""
    day = half_hours[-PER_DAY - _LEFT_OUT : -_LEFT_OUT]
    day = day[np.isfinite(day[:, 0])]
    if len(day) < _FEWEST:
        return None
    # A spike or two must not widen it.
    low, high = float(np.sort(day[:, 1])[len(day) // 20]), float(np.sort(day[:, 2])[-1 - len(day) // 20])
    size = max(abs(low), abs(high))
    wider = max((high - low) / 2, 3 * resolution, 0.05 * min(size, scale or size))
    return low - wider, high + wider
