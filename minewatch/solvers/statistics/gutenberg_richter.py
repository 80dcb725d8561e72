"""The Gutenberg-Richter law, log N = a - b M, by the maximum likelihood of Aki (1965), and the energy index."""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats

MIN_EVENTS = 30
_STEP, _STEPS_AHEAD = 0.1, 5


class GutenbergRichter(NamedTuple):
    """`error` is the standard error of `b`."""

    completeness: float
    b: float
    error: float


def fit_gutenberg_richter(magnitudes: Floats) -> GutenbergRichter | None:
    """Aki's maximum-likelihood b, above the magnitude from which it stops rising.

    Below completeness small events are missing, and b comes out too low. So the cut starts at the
    commonest magnitude, rises until b agrees with its mean over the next half unit, and takes one step more.
    """
    if len(magnitudes) < MIN_EVENTS:
        return None
    magnitudes = np.sort(magnitudes)
    # Magnitudes that were rounded stand for a bin, which begins half a step lower.
    rounding = next((step for step in (0.1, 0.01) if np.allclose(magnitudes / step, np.rint(magnitudes / step))), 0)
    bins, counts = np.unique(np.floor(magnitudes / _STEP + 1e-6), return_counts=True)
    fits = []
    for cut in np.arange(bins[counts.argmax()], bins[-1]) * _STEP:
        above = magnitudes[np.searchsorted(magnitudes, cut - 1e-9) :]
        if len(above) < MIN_EVENTS or above[0] == above[-1]:
            break
        b = (1 - 1 / len(above)) / math.log(10) / float(above.mean() - cut + rounding / 2)
        fits.append(GutenbergRichter(round(float(cut), 1), b, b / math.sqrt(len(above) - 2)))
    for i, fit in enumerate(fits):
        if np.mean([later.b for later in fits[i : i + _STEPS_AHEAD]]) - fit.b <= fit.error / 2:
            return fits[min(i + 1, len(fits) - 1)]
    return None


def energy_index(moments_n_m: Floats, energies_j: Floats, latest: int = 20) -> float | None:
    """How much energy the latest events radiated, over what events of their moment usually do here. A median."""
    if len(moments_n_m) < 2 * latest or np.ptp(moments_n_m) == 0:
        return None
    log_moments, log_energies = np.log10(moments_n_m), np.log10(energies_j)
    residuals = log_energies - np.polyval(np.polyfit(log_moments, log_energies, 1), log_moments)
    return float(10 ** np.median(residuals[-latest:]))
