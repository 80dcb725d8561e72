"""One Brune spectrum, fitted to all the sensors' at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.source.motion import Spectrum

_CORNERS = 160
# Corners that fit within this many variances of the best cannot be told from it.
_CHI2_95 = 3.84


class Brune(NamedTuple):
    """`plateaus` are in m·s, one for each spectrum. A corner outside the band, or loosely held, is None.

    With the corner below the band, the plateaus are only lower bounds.
    """

    plateaus: Floats
    corner_hz: float | None
    below_band: bool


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
    logs = np.log(np.concatenate([spectrum.amplitude for spectrum in spectra])) + np.log1p((hz / corners[:, None]) ** 2)
    decay, weights = np.pi * hz * np.array(travel_s)[owner], np.ones(len(hz))
    for _ in range(5):
        averaging = (owner[:, None] == np.arange(len(spectra))) * weights[:, None] / np.bincount(owner, weights)
        centred, centred_decay = logs - (logs @ averaging)[:, owner], decay - (decay @ averaging)[owner]
        loss = np.maximum(-(centred @ (weights * centred_decay)) / (weights @ centred_decay**2), 0)
        if quality:
            loss[:] = 1 / quality
        residuals = centred + loss[:, None] * centred_decay
        misfits = residuals**2 @ weights
        best = int(misfits.argmin())
        # A spike or a resonance at one sensor must not bend the fit.
        squares = residuals[best] ** 2 + 1e-12
        by_sensor = np.bincount(owner, squares) / np.bincount(owner)
        weights = (
            1 / (1 + squares / (16 * np.median(squares))) / (1 + (by_sensor / (3 * np.median(by_sensor))) ** 2)[owner]
        )
    plausible = corners[misfits <= misfits[best] * (1 + _CHI2_95 / max(len(hz) - len(spectra) - 2, 1))]
    in_band = lowest_hz <= corners[best] <= highest_hz and plausible[-1] < 1.5 * plausible[0]
    plateaus = np.exp((logs[best] + loss[best] * decay) @ averaging)
    return Brune(plateaus, float(corners[best]) if in_band else None, bool(corners[best] < lowest_hz))
