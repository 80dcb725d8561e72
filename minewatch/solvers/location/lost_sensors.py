"""Find the sensor whose picks have stopped fitting events altogether, as after a step of its clock."""

import math
from collections.abc import Collection

from minewatch.records import Origin
from minewatch.solvers.traveltime.sensor_network import Network

# A sensor is named once the natural logarithm of the odds against its run of misses reaches this.
_SURPRISE = 14.0
_NEIGHBOURS, _BEST_RATE, _MEMORY = 5, 0.9, 0.9


class LostSensors:
    """`missed` counts, for each sensor, the events in a row that it should have had a pick in.

    The chance of a pick is the share of the sensors at about its distance that had one, or its own past share if that
    is lower. So neither small events nor a sensor that was always poor name anybody.
    """

    def __init__(self, network: Network) -> None:
        self._positions = positions = dict(
            zip(network.index, (network.positions + network.origin).tolist(), strict=True)
        )
        self._rates = dict.fromkeys(positions, _BEST_RATE)
        self._surprise = dict.fromkeys(positions, 0.0)
        self.missed = dict.fromkeys(positions, 0)
        self.named = frozenset[str]()

    def restore(self, sensor: str, missed: int) -> None:
        if sensor in self.missed:
            self._surprise[sensor], self.missed[sensor] = _SURPRISE, missed
            self.named |= {sensor}

    def observe(self, origin: Origin, heard: Collection[str]) -> None:
        """Take a final event. Only the sensors that were `heard` since the last one can miss it."""
        if (position := origin.position) is None or origin.unlocated:
            return
        used = {arrival.pick.sensor for arrival in origin.arrivals if arrival.used}
        by_distance = sorted(self._positions, key=lambda sensor: math.dist(position, self._positions[sensor]))
        picked = [sensor in used for sensor in by_distance]
        for rank, sensor in enumerate(by_distance):
            if picked[rank]:
                kept = _MEMORY ** self.missed[sensor] if self._surprise[sensor] < _SURPRISE else 1.0
                self._rates[sensor] = min(_MEMORY * kept * self._rates[sensor] + 1 - _MEMORY, _BEST_RATE)
                self._surprise[sensor], self.missed[sensor] = 0.0, 0
                continue
            first = max(min(rank - 1, len(picked) - _NEIGHBOURS - 1), 0)
            around = picked[first : first + _NEIGHBOURS + 1]
            if sensor in heard and (share := sum(around) / (len(around) - 1)) > 0.5:
                self._surprise[sensor] -= math.log(1 - min(share, self._rates[sensor]))
                self.missed[sensor] += 1
        self.named = frozenset(sensor for sensor, surprise in self._surprise.items() if surprise >= _SURPRISE)
