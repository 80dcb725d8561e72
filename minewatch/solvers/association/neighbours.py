"""A quick test of whether a pick could be an event's first, for when unrelated picks are dense.

A wave that reaches one sensor first reaches each other one within the travel time between the two. Near sensors
leave chance little room to do the same.
"""

import math
from functools import lru_cache

import numpy as np

from minewatch.solvers.association.options import PART_S, PATH, WHOLE_S
from minewatch.solvers.jit import Floats, Ints, kernel
from minewatch.solvers.traveltime.network import Network

# The chance that a sensor within an event's reach picks it.
_PICKS_IT = 0.8
# Rock between two sensors may be this much slower than the model's mean.
_SLOWER = 1.15


class Neighbours:
    def __init__(self, network: Network) -> None:
        self._network = network
        delays_s = np.ptp([(0, 0), *network.delays_s.values()])
        self._slack_s = float(network.tolerance_s / 2 + delays_s)
        self._of = lru_cache(maxsize=2048)(self._nearest_first)

    def log_odds(self, rows: Floats, picks: Ints, anchor: int, rate_per_s: float) -> float:
        """Unrelated picks at this rate on the whole network reach odds of x no more than once in x anchors."""
        sensors = len(self._network.index)
        order, lags_s = self._of(int(rows[anchor, PATH]) // 2 % sensors)
        return _log_odds(rows, picks, anchor, order, lags_s, self._slack_s, rate_per_s / sensors)

    def _nearest_first(self, sensor: int) -> tuple[Ints, Floats]:
        network = self._network
        distances = np.linalg.norm(network.positions - network.positions[sensor], axis=1)
        order = np.argsort(distances, kind="stable")
        return order[order != sensor], distances * _SLOWER * network.bounds[1, 3] / network.vp_m_s


@kernel
def _log_odds(
    rows: Floats, picks: Ints, anchor: int, order: Ints, lags_s: Floats, slack_s: float, rate: float
) -> float:
    """The likelihood ratio for the number of nearest sensors that makes it highest."""
    followed = np.zeros(len(lags_s), np.bool_)
    for i in picks:
        sensor = int(rows[i, PATH]) // 2 % len(lags_s)
        lag_s = (rows[i, WHOLE_S] - rows[anchor, WHOLE_S]) + (rows[i, PART_S] - rows[anchor, PART_S])
        followed[sensor] |= -slack_s <= lag_s <= lags_s[sensor] + slack_s
    best = total = 0.0
    for sensor in order:
        chance = -math.expm1(-rate * (lags_s[sensor] + 2 * slack_s))
        total += math.log(1 - _PICKS_IT + _PICKS_IT / chance if followed[sensor] else 1 - _PICKS_IT)
        best = max(best, total)
    return best
