"""An arrival too weak to trigger, sought where a located event says that it should be."""

import numpy as np

from minewatch.solvers.jit import Floats, kernel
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
        rise, at = _best_rise(windows, earliest, latest, band.sections, band.sta)
        if rise > best:
            best, trigger = rise, at
    onset = find_onset(windows, trigger, tuning, _MIN_GAIN) if trigger else None
    return onset if onset and earliest <= onset.sample <= latest else None


@kernel
def _best_rise(windows: Floats, earliest: int, latest: int, sections: Floats, sta: int) -> tuple[float, int]:
    """The most that a short average of one band stands above the noise, and where it first comes near that."""
    best, trigger, stop = 0.0, 0, min(latest + 1, windows.shape[1] - sta)
    for row in range(len(windows)):
        energy, total = band_pass(windows[row], windows[row, 0], sections, np.zeros(4)), 0.0
        for i in range(len(energy)):
            total += energy[i] * energy[i]
            energy[i] = total
        noise, most = (energy[earliest] - energy[earliest // 4]) / (earliest - earliest // 4), 0.0
        for i in range(earliest, stop):
            most = max(most, energy[i + sta] - energy[i])
        if noise > 0 and most / sta > best * noise:
            best, first = most / sta / noise, earliest
            while energy[first + sta] - energy[first] < 0.7 * most:
                first += 1
            trigger = first + sta // 2
    return best, trigger
