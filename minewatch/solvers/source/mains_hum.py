"""Mains hum in a stretch of samples that is at hand as a whole."""

from functools import lru_cache

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.frequency_bands import hum_tones_hz

# Only a rate of megahertz gives more samples, and their table of tones would take hundreds of megabytes.
_LONGEST = 1 << 18
# A tone is hum if it has this share of the variance.
STANDS_OUT = 0.05


def hum_after(noise: Floats, count: int, sampling_rate: float) -> Floats:
    """The mains tones that stand out of each row of noise, carried on for `count` samples from its start."""
    if count > _LONGEST:
        return np.zeros((len(noise), count))
    tones = hum_tones(count, sampling_rate)
    amplitudes = noise @ tones[:, : noise.shape[1]].T * (2 / noise.shape[1])
    powers = np.square(amplitudes).reshape(len(noise), 2, -1).sum(axis=1) / 2
    stands_out = np.tile(powers > STANDS_OUT * noise.var(axis=1, keepdims=True), 2)
    rows = np.flatnonzero(stands_out.any(axis=0))
    return np.asarray((amplitudes * stands_out)[:, rows] @ tones[rows, :count])


def hum_tones(count: int, sampling_rate: float) -> Floats:
    """A row for each tone's cosine and then for each one's sine, of `count` samples or more. None for too many."""
    if count > _LONGEST:
        return np.empty((0, count))
    return _tones(count, sampling_rate) if count >> 15 else _usual_tones(1 << count.bit_length(), sampling_rate)


def _tones(count: int, sampling_rate: float) -> Floats:
    angles = 2 * np.pi / sampling_rate * np.outer(hum_tones_hz(sampling_rate), np.arange(count))
    return np.concatenate([np.cos(angles), np.sin(angles)])


_usual_tones = lru_cache(maxsize=16)(_tones)
