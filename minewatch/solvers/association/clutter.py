"""The rate of picks that have nothing to do with a candidate event."""

import math
from functools import lru_cache

import numpy as np

from minewatch.solvers.association.options import Options
from minewatch.solvers.jit import Bools, Floats, kernel
from minewatch.solvers.traveltime.network import Network

# In tolerances: how long a sensor rings after an arrival, how far ahead of a candidate a burst of
# noise is looked for, and the shortest burst.
_RINGING, _LEAD, _SHORTEST_BURST = 3.0, 2.0, 10.0
# A network that has been silent is credited with this many picks.
_FEWEST_PICKS = 0.1
# `Chance` asks how often picks would fit to this share of the tolerance, and what is often.
_GOOD_MISS, _FALSE_EVENTS = 0.2, 1e-3


@kernel
def clutter_rates(
    options: Options, taken: Bools, paths: int, sensors: int, memory_s: float, tolerance: float
) -> Floats:
    """Picks a second on each path: over the `memory_s` before the `taken` ones or among them, whichever is more.

    Counts on one path are few, so each is averaged with the network's mean.
    """
    first, last = np.inf, -np.inf
    for i in range(len(options.paths)):
        if taken[options.picks[i]]:
            first, last = min(first, options.times[i] - _LEAD * tolerance), max(last, options.times[i])
    before, among, stray = np.zeros(paths), np.zeros(paths), np.zeros(len(taken), np.bool_)
    matched = strays = 0
    ringing_path, ringing_to = -1, 0.0
    for i in range(len(options.paths)):
        path, pick, time = options.paths[i], options.picks[i], options.times[i]
        if taken[pick]:
            ringing_path, ringing_to = path, time + _RINGING * tolerance
        elif time <= last:
            before[path] += 1
            if time >= first and not (path == ringing_path and time < ringing_to):
                among[path] += 1
                stray[pick] = True
    for pick in range(len(taken)):
        matched, strays = matched + taken[pick], strays + stray[pick]
    # One stray is no burst. If there is one, the candidate's own picks may be part of it.
    excess = max(strays - 1, 0)
    per_stray = (excess + min(excess, matched) / 2) / max(strays, 1) / max(last - first, _SHORTEST_BURST * tolerance)
    rates = np.empty(paths)
    for phase in range(2):
        mean_before = mean_among = 0.0
        for path in range(phase, paths, 2):
            mean_before, mean_among = mean_before + before[path] / sensors, mean_among + among[path] / sensors
        for path in range(phase, paths, 2):
            steady = max((before[path] + mean_before) / 2, _FEWEST_PICKS / sensors) / memory_s
            rates[path] = max(steady, (among[path] + mean_among) / 2 * per_stray)
    return rates


class Chance:
    """How many unrelated picks will fit some source by luck. A search need not look for fewer."""

    def __init__(self, network: Network) -> None:
        self._tolerance_s = network.tolerance_s
        self.fewest = lru_cache(maxsize=1024)(self._fewest)
        self._paths = len(network.index) * 2
        widths = np.ptp(network.bounds, axis=0)
        cell_m = 2 * network.tolerance_s * network.vp_m_s
        cells = [*(widths[:3] / cell_m), widths[3] * np.ptp(network.positions, axis=0).max() / cell_m / 2]
        # Beyond the array's own size, farther sources all look alike.
        self._sources = math.prod(max(min(float(count), 12.0) / _GOOD_MISS, 1.0) for count in cells)

    def _fewest(self, rate_per_s: float) -> int:
        """`rate_per_s` counts the unrelated picks on all sensors."""
        count, odds = 4, -math.expm1(-2 * _GOOD_MISS * self._tolerance_s * rate_per_s / self._paths)
        while odds and count < self._paths and self._is_common(count - 1, odds):
            count += 1
        return count

    def _is_common(self, others: int, odds: float) -> bool:
        """Whether so many picks often fit beside the anchor, at one or another of the sources."""
        tries = self._paths - 1
        log_ways = math.lgamma(tries + 1) - math.lgamma(others + 1) - math.lgamma(tries - others + 1)
        return odds * tries >= others or (
            self._sources * math.exp(log_ways + others * math.log(odds) + (tries - others) * math.log1p(-odds))
            >= _FALSE_EVENTS
        )
