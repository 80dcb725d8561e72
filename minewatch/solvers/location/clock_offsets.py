"""Find the sensor whose picks are steadily early or late, as those of a drifting clock are."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from minewatch.records import Origin
from minewatch.solvers.location.cholesky import inverse
from minewatch.solvers.location.event_arrays import TYPICAL
from minewatch.solvers.traveltime.sensor_network import Network

_MEMORY = 0.88  # the weight that an event keeps when the next one comes
_MIN_EVENTS = 8
_NAMED_AT_SIGMAS = 4.5
_STANDS_OUT = 4.5
# What is added to a pick's error can only grow this far, so that one wild pick names nobody.
_MOST_TOLERANCES = 1.5


class _History(NamedTuple):
    """Sums over a sensor's picks that fade with age. `others` is of the variance of each event's other picks."""

    weights: float = 0
    total: float = 0
    squares: float = 0
    others: float = 0
    events: int = 0


class Learned(NamedTuple):
    """A copy of all that a watch remembers."""

    history: dict[str, _History]
    offsets_s: dict[str, float]
    extra_errors_s: dict[str, float]


class ClockOffsets:
    """A location absorbs part of one sensor's offset and spreads part over the rest. So each sensor's
    offset is estimated as if it alone had one, and only the clearest is named at a time.

    `extra_errors_s` is the least error of each named sensor's picks. It moves in rare steps, so that
    a location does not depend on every event before it, and parts of a recording can be replayed apart.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._history: dict[str, _History] = {}
        self.offsets_s: dict[str, float] = {}
        self.measured_s: dict[str, float] = {}
        self.extra_errors_s: dict[str, float] = {}

    def observe(self, origin: Origin) -> None:
        """Take a final event, in which the sensors named so far were given little weight."""
        network = self._network
        arrivals = [arrival for arrival in origin.arrivals if arrival.residual_s is not None]
        trusted = np.array([a.used and a.pick.sensor not in self.offsets_s for a in arrivals])
        if origin.position is None or set(origin.flags) - {"depth_unresolved"} or trusted.sum() < 6:
            return
        rays = network.rays(np.array(origin.position) - network.origin)
        design = rays[:, [network.path(a.pick.sensor, a.phase) for a in arrivals]].T * network.vp_m_s
        design[:, 0] = 1
        spread = (design @ inverse(design[trusted].T @ design[trusted]) * design).sum(axis=1)
        limit_s = _MOST_TOLERANCES * network.tolerance_s
        # The residual from a fit without each pick, and the inverse of its relative variance.
        weights = np.where(trusted, np.maximum(1 - spread, 1e-3), 1 / (1 + spread))
        residuals_s = np.array([arrival.residual_s for arrival in arrivals])
        alone_s, fitted = residuals_s / np.where(trusted, weights, 1), residuals_s[trusted] @ residuals_s[trusted]
        sensors = np.array([network.index[arrival.pick.sensor] for arrival in arrivals])
        own = np.bincount(sensors, trusted * residuals_s * alone_s)[sensors]
        others = np.maximum(fitted - own, 0) / (trusted.sum() - 5)
        rows = zip(arrivals, weights.tolist(), alone_s.clip(-limit_s, limit_s).tolist(), others.tolist(), strict=True)
        for arrival, weight, miss_s, variance in rows:
            old = self._history.get(arrival.pick.sensor, _History())
            self._history[arrival.pick.sensor] = _History(
                _MEMORY * old.weights + weight,
                _MEMORY * old.total + weight * miss_s,
                _MEMORY * old.squares + weight * miss_s**2,
                _MEMORY * old.others + weight * variance,
                old.events + 1,
            )
        self._judge()
        self._extra_error()

    def restore(self, sensor: str, offset_s: float) -> None:
        self.offsets_s[sensor] = offset_s
        self._extra_error()

    @property
    def learned(self) -> Learned:
        return Learned(dict(self._history), dict(self.offsets_s), dict(self.extra_errors_s))

    @learned.setter
    def learned(self, learned: Learned) -> None:
        self._history = dict(learned.history)
        self.offsets_s, self.extra_errors_s = dict(learned.offsets_s), dict(learned.extra_errors_s)

    def _extra_error(self) -> None:
        """Twice the offset, rounded up to the tolerance times a power of two. It only grows while a sensor is named."""
        tolerance_s = self._network.tolerance_s
        self.extra_errors_s = {
            sensor: max(
                tolerance_s * 2.0 ** math.ceil(math.log2(max(2 * abs(offset_s) / tolerance_s, 1))),
                self.extra_errors_s.get(sensor, 0),
            )
            for sensor, offset_s in self.offsets_s.items()
        }

    def _judge(self) -> None:
        offsets, clarity = {}, {}
        for sensor, (weights, total, squares, _, count) in self._history.items():
            if count >= _MIN_EVENTS:
                offsets[sensor] = total / weights
                scatter = max(squares - total**2 / weights, 1e-12) * (1 - _MEMORY)
                clarity[sensor] = abs(offsets[sensor]) * math.sqrt((1 + _MEMORY) * weights / scatter)
        self.measured_s = offsets
        if not offsets:
            return
        # Real rock gives every sensor some offset. Only one that stands out from the rest is a fault.
        usual_s = [abs(offset_s) for sensor, offset_s in offsets.items() if sensor not in self.offsets_s]
        least_s = max(TYPICAL * self._network.tolerance_s, 2.5 * median(usual_s or [0.0]))
        for sensor in self.offsets_s.keys() & offsets.keys():
            self.offsets_s[sensor] = offsets[sensor]
            if abs(offsets[sensor]) < least_s / 2:
                del self.offsets_s[sensor]
        # In a wrong model every sensor misses, and steadily so while events come from one place. A bad clock misses
        # by far more than the others do, with it or without it.
        unnamed = {sensor: self._history[sensor] for sensor in offsets if sensor not in self.offsets_s}
        usual = median([each.squares / each.weights for each in unnamed.values()] or [0.0])
        suspects = [
            sensor
            for sensor, each in unnamed.items()
            if abs(offsets[sensor]) > max(least_s, _STANDS_OUT * math.sqrt(min(usual, each.others / each.weights)))
        ]
        worst = max(suspects, key=clarity.__getitem__, default=None)
        room = len(self.offsets_s) < len(self._network.index) // 5
        if worst and room and clarity[worst] > _NAMED_AT_SIGMAS:
            self.offsets_s[worst] = offsets[worst]
            # The others' records were bent by the sensor that is now named.
            self._history = {sensor: self._history[sensor] for sensor in self.offsets_s if sensor in self._history}
