"""From a channel's counts to the ground's velocity."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from minewatch.records import Response
from minewatch.records.channels import code_of
from minewatch.settings.sensors import Sensor

# Where the response has fallen to this share of its best, dividing by it would amplify noise and its own error.
_USABLE = 0.2
_HZ = np.geomspace(1e-3, 1e6, 541)


class Instruments:
    """A StationXML response goes before the sensor table's sensitivity."""

    def __init__(self, sensors: Sequence[Sensor], responses: Iterable[Response]) -> None:
        self._sensors = {sensor.id: sensor for sensor in sensors}
        self._stated = {sensor.id: _stated(sensor) for sensor in sensors if sensor.sensitivity}
        self._read: dict[tuple[str, str], list[Response]] = {}
        for response in responses:
            self._read.setdefault((response.sensor, code_of(response.channel)), []).append(response)
        self.calibrated = self._stated.keys() | {sensor for sensor, _ in self._read}

    def response(self, sensor: str, channel: str, time_ns: int) -> Response | None:
        """Files and digitisers often disagree on the location code, so it only settles a tie."""
        known = [r for r in self._read.get((sensor, code_of(channel)), ()) if r.start_ns <= time_ns < r.end_ns]
        stated = self._stated.get(sensor) if self._sensors[sensor].has_sensitivity_for(channel) else None
        return max(known, key=lambda response: response.channel == channel, default=stated)

    def velocity(self, sensor: Sensor, amplitude: float, time_ns: int) -> float | None:
        """A trigger's amplitude in m/s. It is in counts where the sensor has a sensitivity."""
        read = (self.response(name, channel, time_ns) for name, channel in self._read if name == sensor.id)
        response = _of_geophone(filter(None, read), self._stated.get(sensor.id))
        if sensor.is_accelerometer or (response and response.accelerometer):
            return None
        return abs(amplitude) / (response.sensitivity if response else 1)

    def levels(self, sensors: Iterable[Sensor], velocity_m_s: float) -> dict[str, tuple[float, float]]:
        """A velocity in the units of each geophone's waveforms, and of its triggers. It is infinite where unknown."""
        levels = {}
        for sensor in sensors:
            read = (responses[-1] for (name, _), responses in self._read.items() if name == sensor.id)
            response = _of_geophone(read, self._stated.get(sensor.id))
            if not (sensor.is_accelerometer or (response and response.accelerometer)):
                counts = velocity_m_s * response.sensitivity if response else math.inf
                levels[sensor.id] = counts, counts if response else velocity_m_s
        return levels


def _of_geophone(responses: Iterable[Response], otherwise: Response | None) -> Response | None:
    """An accelerometer's is given only where the sensor has no other."""
    return min(responses, key=lambda response: response.accelerometer, default=otherwise)


def _stated(sensor: Sensor) -> Response:
    assert sensor.sensitivity
    shape = np.ones(len(_HZ), complex)
    if sensor.natural_hz and not sensor.is_accelerometer:
        s = 1j * _HZ / sensor.natural_hz
        shape = s**2 / (s**2 + 2 * sensor.damping * s + 1)
    return Response(sensor.id, "", 0, 1 << 63, sensor.is_accelerometer, sensor.sensitivity, _HZ, shape)


def at_unit_sensitivity(response: Response) -> Response:
    """The same object for every channel of one make, so that what is worked out for one of them serves them all."""
    return _at_unit_sensitivity(response.accelerometer, response.hz.tobytes(), response.shape.tobytes())


@lru_cache(maxsize=256)
def _at_unit_sensitivity(accelerometer: bool, hz: bytes, shape: bytes) -> Response:
    return Response("", "", 0, 1 << 63, accelerometer, 1.0, np.frombuffer(hz), np.frombuffer(shape, np.complex128))


@lru_cache(maxsize=64)
def velocity_per_count(response: Response, count: int, sampling_rate: float) -> NDArray[np.complex128]:
    """The factor on the spectrum of `count` samples. It is 0 where the instrument is deaf."""
    hz = np.fft.rfftfreq(count, 1 / sampling_rate)
    shape = np.interp(hz, response.hz, response.shape)
    usable = (np.abs(shape) >= _USABLE) & (hz > 0)
    counts = response.sensitivity * shape * (2j * np.pi * hz if response.accelerometer else 1)
    factors: NDArray[np.complex128] = np.divide(1, counts, out=np.zeros(len(hz), complex), where=usable)
    return factors
