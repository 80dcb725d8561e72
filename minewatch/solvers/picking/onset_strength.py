"""How strong an onset is, and how much of its motion is vertical. Association weighs each pick by these."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import band_step, band_terms
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.simd.float64x4 import fused_kernel, if_above, larger, load, store

# The noise is measured over this many of the trigger's short averages.
_NOISE_STAS = 8
_MOST_SNR = 1e6
_WORKING_ROWS = 4


class Strength(NamedTuple):
    """The fields of `Pick` that have these names."""

    snr: float
    rms: float
    rms_before: float
    vertical_share: float | None


def measure_strength(
    windows: Floats, vertical_row: int | None, onset: int, period: int, tuning: BandSettings
) -> Strength:
    """Of the components (rows). The vertical share needs three of them."""
    row = vertical_row if vertical_row is not None and len(windows) == 3 else -1
    room = np.empty((windows.shape[1] + _WORKING_ROWS, 4))
    snr, rms, rms_before, share = _measure(windows, onset, period, tuning.sta, _terms(tuning), row, room)
    # Rounded, so that a restart, whose filters begin afresh, gives the same figures.
    rounded = map(float, f"{snr:.3g} {rms:.3g} {rms_before:.3g}".split())
    return Strength(next(rounded), next(rounded), next(rounded), round(share, 2) if share >= 0 else None)


@lru_cache(maxsize=64)
def _terms(tuning: BandSettings) -> Floats:
    """The rows of `band_step`, with a column for each band after the first column. The last band fills the row."""
    return np.array([band_terms(tuning.bands[min(i, len(tuning.bands) - 1)].sections) for i in (0, 0, 1, 2)]).T.copy()


@fused_kernel
def _measure(
    windows: Floats, onset: int, period: int, sta: int, bands: Floats, vertical_row: int, room: Floats
) -> tuple[float, float, float, float]:
    """The signal-to-noise ratio is the best of any component in any band, the unfiltered one included.

    The signal is the greatest mean square over a period. The bands run side by side, with the unfiltered one first.
    """
    quiet_from, quiet_to = max(onset - _NOISE_STAS * sta, 0), max(onset - 2, 2 * sta)
    length, stop = max(period, sta // 2), min(onset + max(2 * period, 2 * sta), windows.shape[1])
    terms = load(bands, 0), load(bands, 1), load(bands, 2), load(bands, 3), load(bands, 4)
    store(room, 0, 1.0)
    room[0, 0], energies = 0.0, room[_WORKING_ROWS:]
    is_filtered = load(room, 0)
    zero = rise = gained = vertical = after = before = is_filtered * 0.0
    for row in range(len(windows)):
        memory, noise, signal, total = (zero, zero, zero, zero), zero, zero, zero
        for i in range(stop):
            banded, memory = band_step(windows[row, i] - windows[row, 0], terms, memory)
            banded = if_above(is_filtered, 0.0, banded, windows[row, i])
            store(energies, i, banded * banded)
        # About zero, since part of a slow coda's cycle would be mistaken for an offset.
        for i in range(quiet_from, min(quiet_to, stop)):
            noise += load(energies, i)
        for i in range(onset, stop):
            total += load(energies, i) - (load(energies, i - length) if i - length >= onset else zero)
            signal = larger(signal, total)
        noise, signal = noise / (min(quiet_to, stop) - quiet_from), signal / max(min(length, stop - onset), 1)
        rise, gained = larger(signal / larger(noise, 1e-200), rise), gained + larger(signal - noise, 0.0)
        vertical = larger(signal - noise, 0.0) if row == vertical_row else vertical
        after, before = after + signal, before + noise
    for number, quad in enumerate((rise, vertical / gained, after, before)):
        store(room, number, quad)
    best, share = 1.0, -1.0
    for band in range(4):
        if room[0, band] > best:
            best, share = room[0, band], room[1, band] if vertical_row >= 0 else -1.0
    return min(math.sqrt(best), _MOST_SNR), math.sqrt(room[2, 0]), math.sqrt(room[3, 0]), share
