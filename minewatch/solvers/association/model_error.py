"""How far a right pick may miss because the velocity model is wrong, and what the site's own events say of that.

The error is a share of the travel time. The smallest scatter is that of a short path, so it never falls to zero.
"""

import math
from bisect import bisect_left, insort
from statistics import median
from typing import NamedTuple

from minewatch.records import Origin
from minewatch.records.times import SECOND
from minewatch.solvers.jit import dual_kernel
from minewatch.solvers.traveltime.sensor_network import Network

# S speeds are known less well than P speeds, and S onsets are picked in the coda of P.
_S_FACTOR = 2.0
# The shortest path counts as this share of the P time between a typical pair of sensors.
SHORTEST_SHARE = 0.5
# A site's tolerance is this many standard errors, on a path as long as that time.
_TOLERANCE_SIGMAS = 5.0
# The error of one event differs from the site's by about this factor, and by more while that is only a guess.
_SPREAD, _SPREAD_OF_GUESS = 2.5, 5.0
LEAST_SHARE, MOST_SHARE = 0.001, 0.26
# The share of its error that weighs a pick in a location.
_WEIGHTING = 0.3
# Beyond so many times an event's middle travel time, a path has this error besides.
_FAR, _FAR_ERROR = 3.0, 0.1
_FEWEST_EVENTS, _MOST_EVENTS = 6, 50
# A new run is shown so many of the events before it. Not all of them say anything of the model.
RECALLED_EVENTS = 4 * _MOST_EVENTS
_PERIOD_NS = 5 * SECOND


@dual_kernel
def error_s(share: float, travel_s: float, shortest_s: float, is_s: bool) -> float:
    """One standard error of a predicted time."""
    return share * math.sqrt(travel_s * travel_s + shortest_s * shortest_s) * (_S_FACTOR if is_s else 1.0)


@dual_kernel
def variance_s2(share: float, travel_s: float, shortest_s: float, is_s: bool) -> float:
    """The square of `error_s`, without taking a root."""
    share *= _S_FACTOR if is_s else 1.0
    return share * share * (travel_s * travel_s + shortest_s * shortest_s)


class Expected(NamedTuple):
    """The share of a travel time by which the model is expected to miss, and the logarithm of its spread."""

    share: float
    log_spread: float


class ModelError:
    """The median over the last events, rounded to a power of two times the first guess.

    It changes only every 5 s of the data's time, and counts only events from `lag_ns` before, which are final by then.
    So a live run and a replay use the same figure for the same event.
    """

    def __init__(self, network: Network, lag_ns: int, *, learns: bool) -> None:
        self._network = network
        self._lag_ns = lag_ns
        self._learns = learns
        share = min(network.tolerance_s / _TOLERANCE_SIGMAS / network.crossing_s, MOST_SHARE)
        self.guess = Expected(share, math.log(_SPREAD_OF_GUESS if learns else _SPREAD))
        # Each event's time and share, in order of time.
        self.samples: list[tuple[int, float]] = []

    @property
    def latest(self) -> float | None:
        """The share that the last events show. Another thread may ask."""
        shares = [share for _, share in self.samples[-_MOST_EVENTS:]]
        return median(shares) if len(shares) >= _FEWEST_EVENTS else None

    def at(self, time_ns: int) -> Expected:
        count = self._known_at(time_ns)
        if count < _FEWEST_EVENTS or not self._learns:
            return self.guess
        share = median(share for _, share in self.samples[max(count - _MOST_EVENTS, 0) : count])
        doublings = round(math.log2(min(max(share, LEAST_SHARE), MOST_SHARE) / self.guess.share))
        return Expected(self.guess.share * 2.0**doublings, math.log(_SPREAD))

    def observe(self, origin: Origin) -> None:
        """Take a final event. One with under two picks to spare, or outside the volume, says nothing of the model."""
        network = self._network
        used = [(a, a.residual_s) for a in origin.arrivals if a.used and a.residual_s is not None]
        spare = len(used) - 4 - bool(network.bounds[1, 3] > network.bounds[0, 3])
        if spare < 2 or "edge" in origin.flags or "retracted" in origin.flags:
            return
        total, shortest_s = 0.0, SHORTEST_SHARE * network.crossing_s
        for (pick, phase, _, _), residual_s in used:
            travel_s = (pick.time_ns - origin.time_ns) / SECOND
            total += (residual_s / error_s(1.0, travel_s, shortest_s, phase[0] == "S")) ** 2
        # Rounded, so that an event that comes back from the store gives the same.
        if (sample := (origin.time_ns, float(f"{math.sqrt(total / spare):.3g}"))) not in self.samples:
            insort(self.samples, sample)
        # By this event's time and not the newest, so that one with a wild date makes it forget nothing.
        del self.samples[: max(min(self._known_at(origin.time_ns), len(self.samples) - 1) - RECALLED_EVENTS, 0)]

    def _known_at(self, time_ns: int) -> int:
        return bisect_left(self.samples, ((time_ns - self._lag_ns) // _PERIOD_NS * _PERIOD_NS,))


class Misfit(NamedTuple):
    """How the model missed one event: by a share of each P and S time, in its P speed, and in its S speed too.

    Errors of speed move the middle of an event's P picks no more than its origin time can make up for.
    """

    origin_ns: int
    middle_s: float
    shortest_s: float
    share: float
    s_share: float
    p_speed: float
    s_speed: float

    def weighting_s(self, time_ns: int, is_s: bool) -> float:
        """The part of the error that sets a pick's weight in the location, which finds the rest from its residuals.

        Much of a model's error is shared by neighbouring paths. Near picks alone would turn that into a wrong position.
        But a path that is far longer than the others goes through rock that they say nothing of.
        """
        beyond_s = max((time_ns - self.origin_ns) / SECOND - _FAR * max(self.middle_s, self.shortest_s), 0)
        return _WEIGHTING * self.error_s(time_ns, is_s) + _FAR_ERROR * beyond_s

    def error_s(self, time_ns: int, is_s: bool) -> float:
        """Of an arrival at this time."""
        travel_s = (time_ns - self.origin_ns) / SECOND
        scatter_s = error_s(self.s_share if is_s else self.share, travel_s, self.shortest_s, is_s)
        return math.hypot(scatter_s, self.p_speed * (travel_s - self.middle_s), self.s_speed * travel_s * is_s)
