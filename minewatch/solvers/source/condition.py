"""The state of a channel, from half a second or so of its samples."""

from typing import NamedTuple

import numpy as np

from minewatch.records import Waveform
from minewatch.solvers.picking.tuning import HUM_PERIOD_S
from minewatch.solvers.source.hum import hum_after
from minewatch.solvers.source.motion import is_clipped


class Condition(NamedTuple):
    """Root-mean-square counts. The noise is what the hum leaves."""

    noise: float
    hum: float
    clipped: bool


def condition_of(waveform: Waveform, clip_counts: float | None) -> Condition | None:
    """From the quietest tenth of a second, since an event is no fault. None where the samples are too few."""
    length = round(HUM_PERIOD_S * waveform.sampling_rate)
    samples = np.nan_to_num(np.clip(waveform.samples, -1e100, 1e100))
    if length < 8 or len(samples) < length:
        return None
    blocks = samples[len(samples) % length :].reshape(-1, length)
    quietest = blocks[blocks.var(axis=1).argmin()][None]
    quietest = quietest - quietest.mean()
    hum = hum_after(quietest, length, waveform.sampling_rate)
    clipped = is_clipped(samples, clip_counts) and all(is_clipped(block, clip_counts) for block in blocks)
    return Condition(float((quietest - hum).std()), float(hum.std()), clipped)
