"""What the simulated mine's geophones record."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from minewatch.records import Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.waves_and_coda import NOISE_COUNTS, Arrivals

_FULL_SCALE = 2**23 - 1
_AXES = {"E": 0, "N": 1, "Z": 2}


class Recorder:
    """24-bit counts: noise, an offset, mains hum, spikes, and P and S waves with their codas.

    The options are those of `_Digitiser`. The mine's conditions may put some sensors on a slower one.
    """

    def __init__(
        self, mine: Mine, start_ns: int, *, sampling_rate: float = 6000, seed: int = 0, **options: Any
    ) -> None:
        every = mine.conditions.slow_every
        slow = dict(list(mine.sensors.items())[every - 1 :: every]) if every else {}
        fast = {name: place for name, place in mine.sensors.items() if name not in slow}
        self._digitisers = [
            _Digitiser(replace(mine, sensors=sensors), start_ns, sampling_rate=rate, seed=own_seed, **options)
            for sensors, rate, own_seed in ((fast, sampling_rate, seed), (slow, sampling_rate / 3, seed + 1000))
            if sensors
        ]

    def add(self, sources: Iterable[Source]) -> None:
        """Sources must not precede what has been recorded."""
        for source in sources:
            for digitiser in self._digitisers:
                digitiser.add(source)

    def record(self, duration_s: float) -> list[Waveform]:
        """The next stretch of every channel."""
        return [waveform for digitiser in self._digitisers for waveform in digitiser.record(duration_s)]

    def record_triggered(self, source: Source, before_s: float = 0.4, duration_s: float = 2.0) -> list[Waveform]:
        """Only the window around a source, as a system keeps it that records on a trigger."""
        for digitiser in self._digitisers:
            digitiser.skip_to(source.time_ns - to_ns(before_s))
        self.add([source])
        return self.record(duration_s)


class _Digitiser:
    """`hum` is in units of the usual noise. `dead` names channels, as "S03.GPZ", that give one constant."""

    def __init__(
        self,
        mine: Mine,
        start_ns: int,
        *,
        sampling_rate: float,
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
        self._hum, self._hum_hz = hum, hum_hz
        self._spikes_per_s = spikes_per_s
        self._dead = dead
        self._rng = np.random.default_rng(seed)
        self._hum_phases = self._rng.uniform(0, 2 * np.pi, (len(mine.sensors), len(components), 1))
        self._offsets = self._rng.normal(0, 3000, self._hum_phases.shape)
        self._arrivals = Arrivals(mine, start_ns, sampling_rate, [_AXES[name] for name in components], self._rng)
        # Apart, so that the conditions do not change what else is drawn.
        self._noise_rng = np.random.default_rng([seed, 1])
        self._levels = mine.conditions.noise_spread ** self._noise_rng.normal(size=len(mine.sensors))
        self._recorded = 0
        self._ringing: list[tuple[int, int, NDArray[np.float64]]] = []

    def add(self, source: Source) -> None:
        for row, sensor in enumerate(self._mine.sensors):
            self._ringing += [(row, *self._arrivals.of(source, sensor, s_wave=s_wave)) for s_wave in (False, True)]

    def skip_to(self, time_ns: int) -> None:
        self._recorded = max(self._recorded, round((time_ns - self._start_ns) * self._rate / SECOND))

    def record(self, duration_s: float) -> list[Waveform]:
        first, count = self._recorded, round(duration_s * self._rate)
        self._recorded += count
        data = self._rng.normal(size=(*self._offsets.shape[:2], count)) * self._levels[:, None, None]
        self._add_bursts(first, count)
        data += self._mains(first, count)
        spikes = self._rng.poisson(self._spikes_per_s * data.size / self._rate)
        data.flat[self._rng.integers(data.size, size=spikes)] += self._rng.uniform(-300, 300, spikes)
        for row, start, motion in self._ringing:
            lo, hi = max(start, first), min(start + motion.shape[1], first + count)
            if lo < hi:
                data[row, :, lo - first : hi - first] += motion[:, lo - start : hi - start]
        self._ringing = [entry for entry in self._ringing if entry[1] + entry[2].shape[1] > self._recorded]
        counts = np.clip(np.rint(data * NOISE_COUNTS + self._offsets), -_FULL_SCALE, _FULL_SCALE)

        start_ns = self._start_ns + round(first * SECOND / self._rate)
        waveforms = []
        for row, sensor in enumerate(self._mine.sensors):
            for column, component in enumerate(self._components):
                dead = f"{sensor}.GP{component}" in self._dead
                samples = np.zeros(count) if dead else counts[row, column]
                waveforms.append(Waveform(sensor, f"GP{component}", start_ns, self._rate, samples))
        return waveforms

    def _add_bursts(self, first: int, count: int) -> None:
        """Rattles of machines and drips. Each is at one sensor, begins as sharply as an arrival, and is mostly weak."""
        rng, rates = self._noise_rng, self._mine.conditions.bursts_per_s * self._levels
        for row in np.repeat(np.arange(len(rates)), rng.poisson(rates * count / self._rate)).tolist():
            period, fades = rng.uniform(6, 30), rng.uniform(2, 12)
            cycles = np.arange(round(5 * fades * period)) / period
            swing = np.sin(math.tau * cycles) * np.exp(-cycles / fades) * self._levels[row] * 2 * (1 + rng.pareto(2.5))
            motion = np.outer(rng.normal(size=len(self._components)), swing)
            self._ringing.append((row, first + int(rng.integers(count)), motion))

    def _mains(self, first: int, count: int) -> NDArray[np.float64]:
        """With a fifth as much of the third harmonic. By the sum of angles, all channels share their sines."""
        orders, sizes = np.array([1, 3]), self._hum * np.array([1, 0.2])
        angles = np.outer(orders, 2 * np.pi * self._hum_hz * np.arange(first, first + count) / self._rate)
        phases = orders * self._hum_phases
        weights = np.concatenate([sizes * np.cos(phases), sizes * np.sin(phases)], axis=2)
        return np.asarray(np.einsum("sck,kt->sct", weights, np.vstack([np.sin(angles), np.cos(angles)])))
