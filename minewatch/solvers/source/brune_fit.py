"""One source spectrum of Brune (1970), fitted to all the sensors' spectra at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.window_statistics import median
from minewatch.solvers.source.ground_motion import Spectrum

_CORNERS = 160
# Corners that fit within this many variances of the best cannot be told from it.
_CHI2_95 = 3.84
# A corner is given where those span less than this factor.
_WIDEST = 2.5


class Brune(NamedTuple):
    """`plateaus` are in m·s, one for each spectrum. A corner outside the band, or loosely held, is None.

    With the corner below the band, the plateaus are only lower bounds. `log_error` is the standard error that they
    share, as a natural logarithm: that of the corner, and of a shape that is not Brune's.
    """

    plateaus: Floats
    corner_hz: float | None
    below_band: bool
    best_corner_hz: float
    log_error: float


def fit_brune(spectra: Sequence[Spectrum], travel_s: Sequence[float], quality: float | None) -> Brune:
    """Ω(f) = Ω₀ exp(-π f t / Q) / (1 + (f / fc)²), with one corner fc and one Q, and an Ω₀ for each sensor.

    Attenuation grows with the travel time t and the corner does not, which tells the two apart. For
    each trial corner, the rest is linear in the logarithm.
    """
    owner = np.concatenate([np.full(len(spectrum.hz), i) for i, spectrum in enumerate(spectra)])
    hz = np.concatenate([spectrum.hz for spectrum in spectra])
    # The band is what two sensors have.
    lowest_hz, highest_hz = sorted(s.hz[0] for s in spectra)[1], sorted(s.hz[-1] for s in spectra)[-2]
    corners = np.geomspace(lowest_hz / 2, highest_hz * 5, _CORNERS)
    # Sensors share their frequencies, and the logarithms would be half of the work.
    distinct_hz, which = np.unique(hz, return_inverse=True)
    shapes = np.log1p((distinct_hz[:, None] / corners) ** 2)
    data = np.log(np.concatenate([spectrum.amplitude for spectrum in spectra]))
    # Each sensor's level is free, and is taken out first so that the sums of squares do not cancel.
    level = np.bincount(owner, data) / np.bincount(owner)
    logs = (data - level[owner])[:, None] + shapes[which]
    logs_squared, owned = logs**2, np.arange(len(spectra))[:, None] == owner
    decay, weights = np.pi * hz * np.array(travel_s)[owner], np.ones(len(hz))
    for _ in range(5):
        totals = np.bincount(owner, weights)
        averaging = owned * (weights / totals[owner])
        means, mean_decay = averaging @ logs, averaging @ decay
        centred_decay = decay - mean_decay[owner]
        cross, spread = (weights * centred_decay) @ logs, weights @ centred_decay**2
        loss = np.full(_CORNERS, 1 / quality) if quality else np.maximum(-cross / spread, 0)
        misfits = np.maximum(weights @ logs_squared - totals @ means**2 + loss * (2 * cross + loss * spread), 0)
        best = int(misfits.argmin())
        # A spike or a resonance at one sensor must not bend the fit.
        squares = (logs[:, best] - means[owner, best] + loss[best] * centred_decay) ** 2 + 1e-12
        by_sensor = np.bincount(owner, squares) / np.bincount(owner)
        weights = 1 / (1 + squares / (16 * median(squares))) / (1 + (by_sensor / (3 * median(by_sensor))) ** 2)[owner]
    fitting = misfits <= misfits[best] * (1 + _CHI2_95 / max(len(hz) - len(spectra) - 2, 1))
    plausible = corners[fitting]
    in_band = lowest_hz <= corners[best] <= highest_hz and plausible[-1] < _WIDEST * plausible[0]
    plateaus = np.exp(level + means[:, best] + loss[best] * mean_decay)
    levels = (means.mean(axis=0) + loss * mean_decay.mean())[fitting]
    log_error = float(np.hypot(np.ptp(levels) / 4, np.sqrt(median(squares))))
    corner_hz = float(corners[best])
    return Brune(plateaus, corner_hz if in_band else None, bool(corner_hz < lowest_hz), corner_hz, log_error)
