"""The state of a channel, from half a second or so of its samples."""

import math
from typing import NamedTuple

import numpy as np

from minewatch.records import Waveform
from minewatch.solvers.jit import Floats, kernel, vector_kernel
from minewatch.solvers.picking.frequency_bands import HUM_PERIOD_S
from minewatch.solvers.picking.window_statistics import dot
from minewatch.solvers.source.ground_motion import is_clipped
from minewatch.solvers.source.mains_hum import STANDS_OUT, hum_tones


class ChannelQuality(NamedTuple):
    """Root-mean-square counts. The noise is what the hum leaves."""

    noise: float
    hum: float
    clipped: bool


def quality_of(waveform: Waveform, clip_counts: float | None) -> ChannelQuality | None:
    """From the quietest tenth of a second, since an event is no fault. None where the samples are too few."""
    length = round(HUM_PERIOD_S * waveform.sampling_rate)
    samples = waveform.samples
    if length < 8 or len(samples) < length:
        return None
    if not abs(samples.sum()) < 1e100:
        samples = np.nan_to_num(np.clip(samples, -1e100, 1e100))
    blocks = np.ascontiguousarray(samples[len(samples) % length :], float).reshape(-1, length)
    clipped = is_clipped(blocks[0], clip_counts) and all(is_clipped(part, clip_counts) for part in (samples, *blocks))
    return ChannelQuality(*_noise_and_hum(blocks, hum_tones(length, waveform.sampling_rate)), clipped)


def compile_kernels() -> None:
    """So that the first review of health waits for no compiler."""
    quality_of(Waveform("", "", 0, 1000.0, np.arange(100.0)), None)


@kernel
def _noise_and_hum(blocks: Floats, tones: Floats) -> tuple[float, float]:
    """As `hum_after` finds the tones, for the one quietest row."""
    variances = np.empty(len(blocks))
    for row in range(len(blocks)):
        variances[row] = _variance(blocks[row])
    quietest, least, length = blocks[variances.argmin()], variances.min(), blocks.shape[1]
    noise, hum, count = quietest - _mean(quietest), np.zeros(length), len(tones) // 2
    for k in range(count):
        cosine, sine = tones[k], tones[count + k]
        a, b = 2 * dot(noise, cosine) / length, 2 * dot(noise, sine) / length
        if (a * a + b * b) / 2 > STANDS_OUT * least:
            for i in range(length):
                hum[i] += a * cosine[i] + b * sine[i]
    return math.sqrt(_variance(noise - hum)), math.sqrt(_variance(hum))


@vector_kernel
def _mean(values: Floats) -> float:
    """From the first, so that a constant's mean is exactly itself."""
    total = 0.0
    for i in range(len(values)):
        total += values[i] - values[0]
    return float(values[0] + total / len(values))


@vector_kernel
def _variance(values: Floats) -> float:
    mean, total = _mean(values), 0.0
    for i in range(len(values)):
        total += (values[i] - mean) ** 2
    return total / len(values)
