"""An event's final onset on one sensor, picked with ObsPy where the located event says that it should be.

The picker is `aic_simple` (Maeda 1985), or `pk_baer` (Baer and Kradolfer 1987).
"""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel
from minewatch.solvers.picking.filters import band_pass
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.streaming_onset import Onset, find_obspy_onset

# Noise has one short window in which to pass, not a whole day, so this share of the trigger's ratio is enough in a
# window as long as its short average. Each doubling of the window gives noise more chances.
_SHARE_OF_RATIO, _PER_DOUBLING = 0.7, 0.1
_MIN_GAIN = 2.2


def find_final_onset(
    windows: Floats, earliest: int, latest: int, triggered: int | None, tuning: BandSettings
) -> Onset | None:
    """An onset between two samples of the components (rows).

    It is sought at the arrival that `triggered`, or else where energy rises most in any band.
    """
    rise = _strongest_rise(windows, earliest, latest, tuning) if triggered is None else triggered + tuning.sta // 4
    onset = find_obspy_onset(windows, rise, tuning, _MIN_GAIN) if rise else None
    return onset if onset and earliest <= onset.sample <= latest else None


def _strongest_rise(windows: Floats, earliest: int, latest: int, tuning: BandSettings) -> int | None:
    doublings = math.log2(max((latest - earliest) / tuning.sta, 1))
    best, trigger = (_SHARE_OF_RATIO + _PER_DOUBLING * doublings) * tuning.ratio, None
    # Fewer samples than this say too little of the noise.
    for band in tuning.bands if earliest >= 2 * tuning.sta else ():
        rise, at = _best_rise(windows, earliest, latest, band.sections, band.sta)
        if rise > best:
            best, trigger = rise, at
    return trigger


@kernel
def _best_rise(windows: Floats, earliest: int, latest: int, sections: Floats, sta: int) -> tuple[float, int]:
    """The most that a short average of one band stands above the noise, and where it first comes near that."""
    best, trigger, stop = 0.0, 0, min(latest + 1, windows.shape[1] - sta)
    for row in range(len(windows)):
        energy, total = band_pass(windows[row], windows[row, 0], sections, np.zeros(4)), 0.0
        for i in range(len(energy)):
            total += energy[i] * energy[i]
            energy[i] = total
        quiet_from = max(earliest // 4, earliest - 6 * sta)
        noise, most = (energy[earliest] - energy[quiet_from]) / (earliest - quiet_from), 0.0
        for i in range(earliest, stop):
            most = max(most, energy[i + sta] - energy[i])
        if noise > 0 and most / sta > best * noise:
            best, first = most / sta / noise, earliest
            while energy[first + sta] - energy[first] < 0.7 * most:
                first += 1
            trigger = first + sta // 2
    return best, trigger
