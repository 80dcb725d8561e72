"""Which sensors are being heard, and how far the whole network has been picked."""

from collections.abc import Iterable, Mapping

from minewatch.pipeline.seismic.picker_interface import Picker


class PickingProgress:
    def __init__(self, sensors: Iterable[str], wait_ns: int, silent_after_ns: int) -> None:
        self._sensors = list(sensors)
        self._wait_ns = wait_ns
        self._silent_after_ns = silent_after_ns
        self.heard_ns: dict[str, int] = {}
        self._triggering: set[str] = set()
        self._last_waveform_ns: int | None = None
        self._woke_ns = 0

    def heard_waveform(self, sensor: str, now_ns: int) -> None:
        if self._last_waveform_ns is None or abs(now_ns - self._last_waveform_ns) > self._wait_ns:
            self._woke_ns = now_ns
        self._last_waveform_ns = self.heard_ns[sensor] = now_ns

    def heard_trigger(self, sensor: str, now_ns: int) -> None:
        self._triggering.add(sensor)
        self.heard_ns[sensor] = now_ns

    def picked_to_ns(self, pickers: Mapping[str, Picker], now_ns: int) -> int | None:
        """The time up to which every live sensor has given all its picks, where that is known.

        It is not known while any sensor sends triggers, which say nothing of the time between them.
        After a pause in all data, as at the start or between triggered windows, every sensor is live.
        """
        reached = []
        for sensor in self._sensors:
            since_ns = min(abs(now_ns - self.heard_ns.get(sensor, 0)), abs(now_ns - self._woke_ns))
            if sensor in self._triggering:
                return None
            if since_ns <= self._silent_after_ns:
                if sensor not in pickers:
                    return None
                reached.append(pickers[sensor].picked_to_ns)
        return min(reached, default=None)
