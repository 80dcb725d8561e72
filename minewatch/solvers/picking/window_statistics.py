"""What is measured in a window of samples. An empty stretch gives NaN."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, lean_kernel


def median(values: Floats) -> float:
    """numpy's own takes ten times as long on a few hundred."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


@lean_kernel
def mean(samples: Floats) -> float:
    total = 0.0
    for sample in samples:
        total += sample
    return total / len(samples)


@lean_kernel
def power(samples: Floats, level: float) -> float:
    """The mean square about a level."""
    total = 0.0
    for sample in samples:
        total += (sample - level) * (sample - level)
    return total / len(samples)


@lean_kernel
def variance(samples: Floats) -> float:
    return power(samples, mean(samples))


@lean_kernel
def gain(window: Floats, noise_stop: int, signal_start: int) -> float:
    """The rise of energy, about the level of the noise."""
    level = mean(window[:noise_stop])
    return power(window[signal_start:], level) / max(power(window[:noise_stop], level), 1e-24)


@lean_kernel
def period_of(windows: Floats, start: int, stop: int, longest: int) -> float:
    """From the energy of the signal and of its slope, over steps of two samples to weigh noise less."""
    slope = level = 0.0
    for row in range(len(windows)):
        samples = windows[row, start:stop]
        level += variance(samples) * len(samples) if len(samples) else 0.0
        for i in range(2, len(samples)):
            slope += (samples[i] - samples[i - 2]) ** 2 / 4
    return min(max(2 * math.pi * math.sqrt(level / max(slope, 1e-30)), 4.0), float(longest))


@lean_kernel
def add_aic(window: Floats, first: int, aic: Floats) -> None:
    """Add Maeda's AIC, as ObsPy's `aic_simple` gives it, for last quiet samples from `first` on.

    AIC(k) = (k + 1) log var(x[:k + 1]) + (n - k - 2) log var(x[k + 1:]), with Welford's running variances.
    """
    count = len(window)
    level = squares = 0.0
    for k in range(min(first + len(aic), count)):
        step = window[k] - level
        level += step * (1 / (k + 1))
        squares += step * (window[k] - level)
        if k >= first:
            aic[k - first] += (k + 1) * math.log(squares / (k + 1))
    level = squares = 0.0
    for k in range(count - 2, first - 1, -1):
        step, later = window[k + 1] - level, count - k - 1
        level += step * (1 / later)
        squares += step * (window[k + 1] - level)
        if k - first < len(aic) and later > 1:
            aic[k - first] += (later - 1) * math.log(squares / later)
