"""After a restart, waveforms come again that the last run has picked. They warm the pickers up, and give no picks."""

from collections.abc import Callable, Iterable, Mapping

from minewatch.pipeline.seismic.picker_interface import Picker
from minewatch.records import Pick
from minewatch.records.node_messages import PickerProgress
from minewatch.records.times import SECOND

# What comes again is taken to have come within this time of a sensor's first packet.
_REPEATS_NS = 60 * SECOND


class AlreadyPicked:
    """`picked` is how far the last run had come when it last said so. `is_stored` tells of its later picks.

    Within what was picked, a new picker has yet to learn the noise, and may find other onsets than the last one did.
    """

    def __init__(self, picked: Mapping[str, PickerProgress], is_stored: Callable[[Pick], bool]) -> None:
        self.ahead = dict(picked)
        self._is_stored = is_stored
        self._first_heard_ns: dict[str, int] = {}

    def heard(self, sensor: str, now_ns: int) -> None:
        self._first_heard_ns.setdefault(sensor, now_ns)

    def without_repeats(self, picks: Iterable[Pick], pickers: Mapping[str, Picker], now_ns: int) -> list[Pick]:
        new = [pick for pick in picks if not (self._may_repeat(pick.sensor, now_ns) and self._is_repeat(pick))]
        for sensor in self.ahead.keys() & pickers.keys():
            if pickers[sensor].picked_to_ns >= self.ahead[sensor].picked_to_ns or not self._may_repeat(sensor, now_ns):
                del self.ahead[sensor]
        return new

    def _may_repeat(self, sensor: str, now_ns: int) -> bool:
        return now_ns - self._first_heard_ns.get(sensor, now_ns) < _REPEATS_NS

    def _is_repeat(self, pick: Pick) -> bool:
        known = self.ahead.get(pick.sensor)
        return bool(known and 0 < known.picked_to_ns - pick.time_ns <= known.unbroken_ns) or self._is_stored(pick)
