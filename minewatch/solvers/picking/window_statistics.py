"""What is measured in a window of samples. An empty stretch gives NaN."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, lean_kernel, sum_kernel


def median(values: Floats) -> float:
    """numpy's own takes ten times as long on a few hundred."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


@sum_kernel
def mean(samples: Floats) -> float:
    total = 0.0
    for i in range(len(samples)):
        total += samples[i]
    return total / len(samples)


@sum_kernel
def power(samples: Floats, level: float) -> float:
    """The mean square about a level."""
    total = 0.0
    for i in range(len(samples)):
        total += (samples[i] - level) * (samples[i] - level)
    return total / len(samples)


@sum_kernel
def dot(short: Floats, long: Floats) -> float:
    total = 0.0
    for i in range(len(short)):
        total += short[i] * long[i]
    return total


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
def _multiply_variances(window: Floats, first: int, before: Floats, after: Floats) -> None:
    """Multiply by var(x[:k + 1]) and by var(x[k + 1:]), for each k from `first` on.

    The sums are of the distances from the sample at their own end, so that an offset costs no digits.
    """
    count = len(window)
    total = squares = 0.0
    for k in range(min(first + len(before), count)):
        step, share = window[k] - window[0], 1 / (k + 1)
        total, squares = total + step, squares + step * step
        if k >= first:
            before[k - first] *= (squares - total * total * share) * share
    total = squares = 0.0
    for k in range(count - 2, first - 1, -1):
        step, share = window[k + 1] - window[count - 1], 1 / (count - k - 1)
        total, squares = total + step, squares + step * step
        if k - first < len(after) and k < count - 2:
            after[k - first] *= (squares - total * total * share) * share


@lean_kernel
def add_aic(windows: Floats, stop: int, first: int, aic: Floats, room: Floats) -> None:
    """Add the rows' curves of Maeda's AIC, as ObsPy's `aic_simple` gives them, for last quiet samples from `first` on.

    AIC(k) = (k + 1) log var(x[:k + 1]) + (n - k - 2) log var(x[k + 1:]), where n is `stop`. Three rows share each
    logarithm, since more could underflow. Rows of zeros are left out. `room` has two rows as long as `aic`.
    """
    for top in range(0, len(windows), 3):
        for k in range(len(aic)):
            room[0, k] = room[1, k] = 1.0
        for row in range(top, min(top + 3, len(windows))):
            if power(windows[row, :stop], 0.0) > 0:
                _multiply_variances(windows[row, :stop], first, room[0], room[1])
        for k in range(first, first + len(aic)):
            aic[k - first] += (k + 1) * math.log(room[0, k - first]) + (stop - k - 2) * math.log(room[1, k - first])
