"""Whether picks that fit one source could have done so by chance."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from minewatch.solvers.traveltime.network import Network

# How many events one anchor may be expected to make out of unrelated picks.
_FALSE_EVENTS = 1e-3
_GOOD_MISS = 0.2


class Chance:
    """Counts the distinct sources that the search can tell apart, times the odds that one is fitted by luck.

    So a quiet network accepts the fewest picks that locate, and a noisy one asks for more.
    """

    def __init__(self, network: Network) -> None:
        self._tolerance_s = network.tolerance_s
        self.fewest = lru_cache(maxsize=1024)(self._fewest)
        self._paths = len(network.index) * 2
        widths = np.ptp(network.bounds, axis=0)
        cell_m = 2 * network.tolerance_s * network.vp_m_s
        cells = [*(widths[:3] / cell_m), widths[3] * np.ptp(network.positions, axis=0).max() / cell_m / 2]
        # Beyond the array's own size, farther sources all look alike.
        self._cells = [min(float(count), 12.0) for count in cells]

    def rules_out_luck(self, misses: Sequence[float], rate_per_s: float) -> bool:
        """`misses` are residuals over tolerances. `rate_per_s` counts unrelated picks on all sensors."""
        for count, miss in enumerate(sorted(misses), start=1):
            if count >= 4 and self._false_events(count, miss, rate_per_s) < _FALSE_EVENTS:
                return True
        return False

    def _fewest(self, rate_per_s: float) -> int:
        """No smaller number of picks, however well it fits, rules out luck."""
        count = 4
        while count < self._paths and self._false_events(count, _GOOD_MISS, rate_per_s) >= _FALSE_EVENTS:
            count += 1
        return count

    def _false_events(self, count: int, miss: float, rate_per_s: float) -> float:
        odds = -math.expm1(-2 * miss * self._tolerance_s * rate_per_s / self._paths)
        sources = math.prod(max(cells / miss, 1.0) for cells in self._cells)
        others = count - 1
        if odds * (self._paths - 1) >= others:
            return math.inf
        if odds == 0:
            return 0.0
        log_ways = math.lgamma(self._paths) - math.lgamma(count) - math.lgamma(self._paths - others)
        log_luck = log_ways + others * math.log(odds) + (self._paths - count) * math.log1p(-odds)
        return sources * math.exp(log_luck)
