"""The motion that a P or S wave and its coda make at a sensor, in units of the usual noise."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from minewatch.records.times import SECOND
from minewatch.simulator import brune_source
from minewatch.simulator.mine import Mine, Source

NOISE_COUNTS = 20.0
# How long an arrival lasts at most in ideal rock, and in rock that scatters.
_RINGS_FOR_S, _SCATTERS_FOR_S = 0.4, 3.0
# A scattered coda fades more slowly by this share of the travel time.
_CODA_GROWTH = 0.3
# A pulse between two samples leaves a faint trace in those before it.
_LEAD = 200


class Arrivals:
    """`axes` number the components, as x, y and z. Samples count from `start_ns`."""

    def __init__(
        self, mine: Mine, start_ns: int, sampling_rate: float, axes: Sequence[int], rng: np.random.Generator
    ) -> None:
        self._mine = mine
        self._start_ns = start_ns
        self._rate = sampling_rate
        self._axes = list(axes)
        self._rng = rng

    def of(self, source: Source, sensor: str, *, s_wave: bool) -> tuple[int, NDArray[np.float64]]:
        """Its first sample, and a damped sine along or across the ray, then scattered energy."""
        mine, rng = self._mine, self._rng
        ray = np.subtract(mine.sensors[sensor], source.position)
        distance = max(float(np.linalg.norm(ray)), 10.0)
        onset = (mine.arrival_ns(source, sensor, "S" if s_wave else "P") - self._start_ns) * self._rate / SECOND
        start = math.ceil(onset)
        if source.magnitude is not None:
            return start - _LEAD, self._brune(source, ray / distance, distance, start - _LEAD - onset, s_wave)
        direction = np.cross(ray, rng.normal(size=3)) if s_wave else ray
        direction = direction / max(float(np.linalg.norm(direction)), 1e-9) * rng.choice([-1, 1])
        hz = min(source.frequency_hz * (0.7 if s_wave else 1.0), self._rate / 8)
        delay_s = distance / (mine.vs_m_s if s_wave else mine.vp_m_s)
        amplitude = source.strength * 100 / distance * math.exp(-math.pi * hz * delay_s / brune_source.QUALITY / 2)
        amplitude *= rng.uniform(0.4, 1.0) * (3.0 if s_wave else 1.0)

        # Until the coda is lost in the noise.
        level, fades_s, most_s = 0.12, 12 / hz, _RINGS_FOR_S
        if mine.conditions.coda_s:
            level, fades_s, most_s = 0.3, fades_s + self._coda_s(delay_s), _SCATTERS_FOR_S
        rings_s = min(fades_s * math.log(3 + 3 * amplitude), most_s)
        t = (np.arange(round(rings_s * self._rate)) + start - onset) / self._rate
        pulse = np.sin(2 * np.pi * hz * t) * np.exp(-hz * t / 1.2) * -np.expm1(-8 * hz * t)
        shape = pulse[: round(6 * self._rate / hz)]
        scattered = np.array([np.convolve(rng.normal(size=len(t)), shape)[: len(t)] for _ in self._axes])
        coda = scattered / np.linalg.norm(shape) * level * np.exp(-t / fades_s) * -np.expm1(-hz * t)
        # The coda is faded out, or its end would be an arrival.
        return start, amplitude * (np.outer(direction[self._axes], pulse) + coda * (1 - (t / rings_s) ** 4))

    def _coda_s(self, travel_s: float) -> float:
        return self._mine.conditions.coda_s + _CODA_GROWTH * travel_s

    def _brune(
        self, source: Source, ray: NDArray[np.float64], distance: float, late: float, s_wave: bool
    ) -> NDArray[np.float64]:
        """Through the mine's instrument, with a coda. In rock that scatters, that holds as much energy as the pulse."""
        assert source.magnitude is not None
        mine, instrument = self._mine, self._mine.instrument
        speed, hz = (mine.vs_m_s, source.frequency_hz) if s_wave else (mine.vp_m_s, 1.5 * source.frequency_hz)
        scattered, fades_s, lasts_s = 0.1, 0.02, _RINGS_FOR_S
        if mine.conditions.coda_s:
            scattered, fades_s = 3**-0.5, self._coda_s(distance / speed)
            # In a few lengths only, whose transforms are quick.
            count = 1 << math.ceil(math.log2(min(fades_s * max(10 + 3 * source.magnitude, 6), 2) * self._rate + _LEAD))
            lasts_s = (count - _LEAD) / self._rate
        t = (np.arange(round(lasts_s * self._rate) + _LEAD) + late) / self._rate
        pulse = brune_source.velocity(source.magnitude, hz, distance, speed, t)
        after = t - t[0]
        paths = self._rng.normal(size=(len(self._axes), len(t))) * np.exp(-after / fades_s) * -np.expm1(-after / 0.004)
        paths *= scattered / np.linalg.norm(paths, axis=1, keepdims=True)
        paths[:, 0] = brune_source.radiation(source.time_ns, ray, s_wave=s_wave)[self._axes]
        s = 2j * np.pi * np.fft.rfftfreq(2 * len(t), 1 / self._rate)
        natural = 2 * np.pi * instrument.get("natural_hz", 1e-9)
        shape = s**2 / (s**2 + 2 * instrument.get("damping", 0.7) * natural * s + natural**2)
        shape = s if instrument.get("kind") == "accelerometer" else shape
        counts = np.fft.irfft(np.fft.rfft(paths, 2 * len(t)) * np.fft.rfft(pulse, 2 * len(t)) * shape)[:, : len(t)]
        return np.asarray(
            counts
            * instrument["sensitivity"]
            / NOISE_COUNTS
            * np.minimum(after / -t[0] * 2, 1)
            * (1 - (after / after[-1]) ** 4)
        )
