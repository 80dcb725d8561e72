"""An arrival too weak to trigger, sought where a located event says that it should be."""

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import band_pass
from minewatch.solvers.picking.onset import Onset, find_onset
from minewatch.solvers.picking.tuning import Tuning

# Noise has one short window in which to pass, not a whole day, so this share of the trigger's ratio is enough.
_SHARE_OF_RATIO = 0.7
_MIN_GAIN = 2.2


def find_weak_onset(windows: Floats, earliest: int, latest: int, tuning: Tuning) -> Onset | None:
    """An onset between two samples of the components (rows), if energy rises there in any band."""
    best, trigger = _SHARE_OF_RATIO * tuning.ratio, None
    for band in tuning.bands:
        for window in windows:
            energy = np.cumsum(band_pass(window, float(window[0]), band.sections, np.zeros(4)) ** 2)
            noise = (energy[earliest] - energy[earliest // 4]) / (earliest - earliest // 4)
            short = (energy[earliest + band.sta :] - energy[earliest : -band.sta])[: latest - earliest + 1] / band.sta
            if len(short) and noise > 0 and short.max() > best * noise:
                best = short.max() / noise
                trigger = earliest + int(np.argmax(short > 0.7 * short.max())) + band.sta // 2
    onset = find_onset(windows, trigger, tuning, _MIN_GAIN) if trigger else None
    return onset if onset and earliest <= onset.sample <= latest else None
