"""What the simulated mine's geophones record."""

import math
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from minewatch.records import Waveform
from minewatch.simulator import brune
from minewatch.simulator.mine import Mine, Source
from minewatch.times import SECOND

_NOISE_COUNTS = 20.0
_FULL_SCALE = 2**23 - 1
_RINGS_FOR_S = 0.4
# A pulse between two samples leaves a faint trace in those before it.
_LEAD = 200
_AXES = {"E": 0, "N": 1, "Z": 2}


class Recorder:
    """Continuous 24-bit counts: noise, an offset, mains hum, spikes, and P and S waves with their codas.

    `hum` is in units of the noise. `dead` names channels, as "S03.GPZ", that give one constant.
    """

    def __init__(
        self,
        mine: Mine,
        start_ns: int,
        *,
        sampling_rate: float = 6000,
        components: str = "ZNE",
        hum: float = 5.0,
        hum_hz: float = 50.02,
        spikes_per_s: float = 0.2,
        dead: Collection[str] = (),
        seed: int = 0,
    ) -> None:
        self._mine = mine
        self._start_ns = start_ns
        self._rate = sampling_rate
        self._components = components
        self._axes = [_AXES[component] for component in components]
        self._hum, self._hum_hz = hum, hum_hz
        self._spikes_per_s = spikes_per_s
        self._dead = dead
        self._rng = np.random.default_rng(seed)
        self._hum_phases = self._rng.uniform(0, 2 * np.pi, (len(mine.sensors), len(components), 1))
        self._offsets = self._rng.normal(0, 3000, self._hum_phases.shape)
        self._recorded = 0
        self._ringing: list[tuple[int, int, NDArray[np.float64]]] = []

    def add(self, sources: Iterable[Source]) -> None:
        """Sources must not precede what has been recorded."""
        for source in sources:
            for row, sensor in enumerate(self._mine.sensors):
                self._ringing += [(row, *self._arrival(source, sensor, s_wave)) for s_wave in (False, True)]

    def record(self, duration_s: float) -> list[Waveform]:
        """The next stretch of every channel."""
        first, count = self._recorded, round(duration_s * self._rate)
        self._recorded += count
        data = self._rng.normal(size=(*self._offsets.shape[:2], count))
        data += self._mains(first, count)
        spikes = self._rng.poisson(self._spikes_per_s * data.size / self._rate)
        data.flat[self._rng.integers(data.size, size=spikes)] += self._rng.uniform(-300, 300, spikes)
        for row, start, motion in self._ringing:
            lo, hi = max(start, first), min(start + motion.shape[1], first + count)
            if lo < hi:
                data[row, :, lo - first : hi - first] += motion[:, lo - start : hi - start]
        self._ringing = [entry for entry in self._ringing if entry[1] + entry[2].shape[1] > self._recorded]
        counts = np.clip(np.rint(data * _NOISE_COUNTS + self._offsets), -_FULL_SCALE, _FULL_SCALE)

        start_ns = self._start_ns + round(first * SECOND / self._rate)
        waveforms = []
        for row, sensor in enumerate(self._mine.sensors):
            for column, component in enumerate(self._components):
                dead = f"{sensor}.GP{component}" in self._dead
                samples = np.zeros(count) if dead else counts[row, column]
                waveforms.append(Waveform(sensor, f"GP{component}", start_ns, self._rate, samples))
        return waveforms

    def _mains(self, first: int, count: int) -> NDArray[np.float64]:
        """With a fifth as much of the third harmonic. By the sum of angles, all channels share their sines."""
        orders, sizes = np.array([1, 3]), self._hum * np.array([1, 0.2])
        angles = np.outer(orders, 2 * np.pi * self._hum_hz * np.arange(first, first + count) / self._rate)
        phases = orders * self._hum_phases
        weights = np.concatenate([sizes * np.cos(phases), sizes * np.sin(phases)], axis=2)
        return np.asarray(np.einsum("sck,kt->sct", weights, np.vstack([np.sin(angles), np.cos(angles)])))

    def _arrival(self, source: Source, sensor: str, s_wave: bool) -> tuple[int, NDArray[np.float64]]:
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
        amplitude = source.strength * 100 / distance * math.exp(-math.pi * hz * delay_s / brune.QUALITY / 2)
        amplitude *= rng.uniform(0.4, 1.0) * (3.0 if s_wave else 1.0)

        # Until the coda is lost in the noise.
        rings_s = min(12 / hz * math.log(3 + 3 * amplitude), _RINGS_FOR_S)
        t = (np.arange(round(rings_s * self._rate)) + start - onset) / self._rate
        pulse = np.sin(2 * np.pi * hz * t) * np.exp(-hz * t / 1.2) * -np.expm1(-8 * hz * t)
        shape = pulse[: round(6 * self._rate / hz)]
        scattered = np.array([np.convolve(rng.normal(size=len(t)), shape)[: len(t)] for _ in self._axes])
        coda = scattered / np.linalg.norm(shape) * 0.12 * np.exp(-hz * t / 12) * -np.expm1(-hz * t)
        # The coda is faded out, or its end would be an arrival.
        return start, amplitude * (np.outer(direction[self._axes], pulse) + coda * (1 - (t / rings_s) ** 4))

    def _brune(
        self, source: Source, ray: NDArray[np.float64], distance: float, late: float, s_wave: bool
    ) -> NDArray[np.float64]:
        """Through the mine's instrument, with a tenth as much again scattered into a coda."""
        assert source.magnitude is not None
        mine, instrument = self._mine, self._mine.instrument
        t = (np.arange(round(_RINGS_FOR_S * self._rate) + _LEAD) + late) / self._rate
        speed, hz = (mine.vs_m_s, source.frequency_hz) if s_wave else (mine.vp_m_s, 1.5 * source.frequency_hz)
        pulse = brune.velocity(source.magnitude, hz, distance, speed, t)
        after = t - t[0]
        paths = self._rng.normal(size=(len(self._axes), len(t))) * np.exp(-after / 0.02) * -np.expm1(-after / 0.004)
        paths *= 0.1 / np.linalg.norm(paths, axis=1, keepdims=True)
        paths[:, 0] = brune.radiation(source.time_ns, ray, s_wave=s_wave)[self._axes]
        s = 2j * np.pi * np.fft.rfftfreq(2 * len(t), 1 / self._rate)
        natural = 2 * np.pi * instrument.get("natural_hz", 1e-9)
        shape = s**2 / (s**2 + 2 * instrument.get("damping", 0.7) * natural * s + natural**2)
        shape = s if instrument.get("kind") == "accelerometer" else shape
        counts = np.fft.irfft(np.fft.rfft(paths, 2 * len(t)) * np.fft.rfft(pulse, 2 * len(t)) * shape)[:, : len(t)]
        return np.asarray(
            counts
            * instrument["sensitivity"]
            / _NOISE_COUNTS
            * np.minimum(after / -t[0] * 2, 1)
            * (1 - (after / after[-1]) ** 4)
        )
