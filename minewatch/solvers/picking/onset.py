"""The onset within a triggered window, by ObsPy's pickers, and its uncertainty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.tuning import Tuning

_EDGE = 4


class Onset(NamedTuple):
    """In samples from the start of the window."""

    sample: float
    sigma: float


def find_onset(windows: Sequence[Floats], trigger: int, tuning: Tuning) -> Onset | None:
    """The one onset that the components share, at or before `trigger`. None where energy does not rise."""
    # ObsPy's pickers fail at very small and very large amplitudes.
    windows = [window / peak for window in windows if (peak := np.abs(window).max()) > 0]
    if not windows or trigger < 2 * _EDGE:
        return None
    first = _aic_onset(windows, trigger)
    # What follows the first swing is often far larger, and draws the pick late. Look again without it.
    stop = min(round(first.sample) + tuning.sta // 2 + _EDGE, len(windows[0]))
    onset = _aic_onset([window[:stop] for window in windows], trigger)

    split = round(onset.sample)
    gains = [np.mean(w[split:] ** 2) / max(np.mean(w[:split] ** 2), 1e-30) for w in windows]
    clearest = windows[int(np.argmax(gains))]
    if max(gains) < 2:
        return None
    sample = onset.sample
    if tuning.picker == "baer":
        sample = _baer_onset(clearest, tuning) or sample
    # Noise hides the start of a weak arrival for a part of its rise.
    hidden = 0.25 * tuning.sta / np.sqrt(max(gains))
    return Onset(sample, float(np.sqrt(0.5**2 + onset.sigma**2 + hidden**2)))


def _aic_onset(windows: Sequence[Floats], trigger: int) -> Onset:
    """Maeda's AIC is -2 log likelihood, so the components' curves add, and their width is the error."""
    from obspy.signal.trigger import aic_simple

    last = max(min(trigger + 1, len(windows[0]) - _EDGE), _EDGE + 1)
    aic = np.nan_to_num(sum(aic_simple(window)[_EDGE:last] for window in windows), nan=1e30, neginf=1e30)
    best = int(np.argmin(aic))
    # Filtered samples are not independent: count every other one.
    likelihood = np.exp((aic[best] - aic) / 4)
    spread = np.sqrt(np.average((np.arange(len(aic)) - best) ** 2, weights=likelihood))
    # The curve is lowest at the last quiet sample.
    return Onset(best + _EDGE, float(spread))


def _baer_onset(window: Floats, tuning: Tuning) -> float | None:
    """Baer and Kradolfer's picker, which answers with sample 1 where it finds nothing."""
    from obspy.signal.trigger import pk_baer

    lead = min(2 * tuning.sta, len(window) // 3)
    scaled = window * 100 / max(float(np.std(window[:lead])), 1e-5)
    sample, _ = pk_baer(scaled, tuning.sampling_rate, tuning.sta // 4, tuning.sta // 2, 7.0, 12.0, lead, lead)
    return float(sample - 1) if sample > 1 else None
