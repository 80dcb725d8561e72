"""Whether picks look like one wave."""

import math

from minewatch.solvers.association.options import PERIOD
from minewatch.solvers.jit import Floats, lean_kernel

# The logarithm of one wave's period scatters by this much between sensors, in nine events of ten.
_PERIOD_SIGMA, _LIKE_PERIODS = 0.25, 0.9


@lean_kernel
def all_periods(rows: Floats) -> tuple[float, float]:
    """The mean and the variance of their logarithms, leaning to a wide spread while the picks are few."""
    count = total = squares = 0.0
    for i in range(len(rows)):
        if rows[i, PERIOD]:
            value = math.log(rows[i, PERIOD])
            count, total, squares = count + 1, total + value, squares + value**2
    mean = total / max(count, 1)
    return mean, max((squares - count * mean**2 + 1) / (count + 4), _PERIOD_SIGMA**2)


@lean_kernel
def log_likeness(gains: Floats, periods: Floats, usual: float, spread: float) -> float:
    """What the picks' periods count against an event. One wave's are alike, and chance picks' as varied as any.

    They never count for it, since a piece of some other event's wave has like periods too.
    """
    odds, within = 0.0, _PERIOD_SIGMA**2
    for phase in range(2):
        count = total = squares = 0.0
        for path in range(phase, len(gains), 2):
            if gains[path] > 0 and periods[path]:
                value = math.log(periods[path]) - usual
                count, total, squares = count + 1, total + value, squares + value**2
        if count:
            of_mean = within + count * (spread - within)
            alike = (squares - total**2 / count) / within + total**2 / count / of_mean
            alike += (count - 1) * math.log(within) + math.log(of_mean)
            ratio = min((squares / spread + count * math.log(spread) - alike) / 2, 0.0)
            odds += math.log(_LIKE_PERIODS * math.exp(ratio) + 1 - _LIKE_PERIODS)
    return odds
