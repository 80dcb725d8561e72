"""What makes a real mine harder to monitor than the one that its site file describes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_WAVES = 4


@dataclass(frozen=True)
class Conditions:
    """The defaults are ideal rock and equal sensors, for trying one mechanism at a time. `REAL` is for judging results.

    Travel times miss the site file's by `velocity_error` of themselves, as a root mean square. An arrival's coda fades
    by a factor of e in `coda_s`, and more slowly far from the source. The sensors' levels of noise differ by the factor
    `noise_spread`, and each has bursts of it. One sensor in `slow_every` is sampled at a third of the rate. One event
    in `large_every` is a hundred times as strong as it would have been.
    """

    velocity_error: float = 0.0
    coda_s: float = 0.0
    noise_spread: float = 1.0
    bursts_per_s: float = 0.0
    slow_every: int = 0
    large_every: int = 0
    seed: int = 0

    def stretch(self, start: tuple[float, ...], end: tuple[float, ...], *, s_wave: bool) -> float:
        """A path's true time over the model's. The rock's slowness is a sum of waves, averaged along the straight ray.

        S is out by as much as P, and by half as much again on its own.
        """
        if not self.velocity_error:
            return 1.0
        error = 0.0
        for size, phase, *wave in self._waves[: _WAVES * (1 + s_wave)]:
            middle = sum(k * (a + b) / 2 for k, a, b in zip(wave, start, end, strict=True))
            half = sum(k * (b - a) / 2 for k, a, b in zip(wave, start, end, strict=True))
            error += size * math.cos(middle + phase) * (math.sin(half) / half if half else 1.0)
        return 1 + self.velocity_error * error

    @cached_property
    def _waves(self) -> list[list[float]]:
        """Of 0.7 to 4 km, so that part of the error is shared by the whole mine, and part by neighbouring paths."""
        rng = np.random.default_rng([self.seed, 2])
        directions = rng.normal(size=(2 * _WAVES, 3))
        lengths_m = np.tile(np.geomspace(700, 4000, _WAVES), 2) * np.linalg.norm(directions, axis=1)
        sizes, phases = np.repeat([0.77, 0.38], _WAVES), rng.uniform(0, math.tau, 2 * _WAVES)
        return list(np.column_stack([sizes, phases, math.tau * directions / lengths_m[:, None]]).tolist())


REAL = Conditions(velocity_error=0.05, coda_s=0.04, noise_spread=1.7, bursts_per_s=2.0, slow_every=4, large_every=20)
