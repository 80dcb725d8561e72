"""The Gutenberg-Richter law, log N = a - b M, by the maximum likelihood of Aki (1965), and the energy index."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats

MIN_EVENTS = 30
_STEP, _STEPS_AHEAD = 0.1, 5
# Steps above the commonest magnitude: the most that completeness lies at, and where it lies in a curved catalogue.
_MOST_STEPS, _USUAL_STEPS = 4, 2
# A bend is a change in b of so many standard errors, and of this share.
_BEND_SIGMAS, _BEND_SHARE = 3.5, 0.15


class GutenbergRichter(NamedTuple):
    """`error` is the standard error of `b`. Where the line bends, `bend` is a higher magnitude and the b from there."""

    completeness: float
    b: float
    error: float
    bend: tuple[float, float] | None = None


def fit_gutenberg_richter(magnitudes: Floats) -> GutenbergRichter | None:
    """Aki's maximum-likelihood b, above the magnitude from which it stops rising.

    Below completeness small events are missing, and b comes out too low. So the cut starts at the
    commonest magnitude, rises until b agrees with its mean over the next half unit, and takes one step more.
    In a curved catalogue b never stops rising, and the cut is the commonest magnitude plus 0.2 (Woessner and
    Wiemer, 2005).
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
    if not fits:
        return None
    for i, fit in enumerate(fits[:_MOST_STEPS]):
        if np.mean([later.b for later in fits[i : i + _STEPS_AHEAD]]) - fit.b <= fit.error / 2:
            stable = _with_bend(fits[min(i + 1, len(fits) - 1) :])
            if stable.bend is None:
                return stable
    return _with_bend(fits[min(_USUAL_STEPS, len(fits) - 1) :])


def _with_bend(fits: Sequence[GutenbergRichter]) -> GutenbergRichter:
    """The first fit, with the higher cut whose b differs most clearly from its own, if any does."""
    first = fits[0]

    def sigmas(fit: GutenbergRichter) -> float:
        # The events above the higher cut are among the first fit's, so the variances subtract.
        variance = (fit.error / fit.b) ** 2 - (first.error / first.b) ** 2
        return abs(math.log(fit.b / first.b)) / math.sqrt(max(variance, 1e-12))

    bent = [fit for fit in fits[1:] if sigmas(fit) > _BEND_SIGMAS and abs(fit.b / first.b - 1) > _BEND_SHARE]
    clearest = max(bent, key=sigmas, default=None)
    return first._replace(bend=clearest and (clearest.completeness, clearest.b))


def energy_index(moments_n_m: Floats, energies_j: Floats, latest: int = 20) -> float | None:
    """How much energy the latest events radiated, over what events of their moment usually do here. A median."""
    if len(moments_n_m) < 2 * latest or np.ptp(moments_n_m) == 0:
        return None
    log_moments, log_energies = np.log10(moments_n_m), np.log10(energies_j)
    residuals = log_energies - np.polyval(np.polyfit(log_moments, log_energies, 1), log_moments)
    return float(10 ** np.median(residuals[-latest:]))
