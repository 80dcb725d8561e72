"""How strong an onset is, and how much of its motion is vertical. Association weighs each pick by these."""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, kernel, lean_kernel
from minewatch.solvers.picking.filters import band_pass
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.window_statistics import power

# The noise is measured over this many of the trigger's short averages.
_NOISE_STAS = 8
_MOST_SNR = 1e6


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
    *sizes, share = _measure(windows, onset, period, tuning.sta, tuning.band_sections, row)
    # Rounded, so that a restart, whose filters begin afresh, gives the same figures.
    snr, rms, rms_before = (float(f"{size:.3g}") for size in sizes)
    return Strength(snr, rms, rms_before, round(share, 2) if share >= 0 else None)


@kernel
def _measure(
    windows: Floats, onset: int, period: int, sta: int, bands: Floats, vertical_row: int
) -> tuple[float, float, float, float]:
    """The signal-to-noise ratio is the best of any component in any band, the unfiltered one included."""
    quiet_from, quiet_to = max(onset - _NOISE_STAS * sta, 0), max(onset - 2, 2 * sta)
    length, stop = max(period, sta // 2), min(onset + max(2 * period, 2 * sta), windows.shape[1])
    best, share, after, before = 1.0, -1.0, 0.0, 0.0
    for band in range(-1, len(bands)):
        rise = gained = vertical = 0.0
        for row in range(len(windows)):
            samples = windows[row, :stop].copy()
            if band >= 0:
                samples = band_pass(samples, samples[0], bands[band], np.zeros(4))
            # About zero, since part of a slow coda's cycle would be mistaken for an offset.
            noise, signal = power(samples[quiet_from:quiet_to], 0.0), _loudest(samples[onset:], length)
            rise, gained = max(rise, signal / max(noise, 1e-200)), gained + max(signal - noise, 0.0)
            vertical = max(signal - noise, 0.0) if row == vertical_row else vertical
            if band < 0:
                after, before = after + signal, before + noise
        if rise > best:
            best, share = rise, vertical / gained if vertical_row >= 0 else -1.0
    return min(math.sqrt(best), _MOST_SNR), math.sqrt(after), math.sqrt(before), share


@lean_kernel
def _loudest(samples: Floats, length: int) -> float:
    """The greatest mean square over any run of this length."""
    most = total = 0.0
    for i in range(len(samples)):
        total += samples[i] ** 2 - (samples[i - length] ** 2 if i >= length else 0.0)
        most = max(most, total)
    return most / max(min(length, len(samples)), 1)
