"""Whether a trigger marks a new arrival, and all that is measured of it.

An event makes dozens of triggers on each sensor, so one call to a kernel does all the work for a trigger.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Singles, kernel, lean_kernel
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.onset_strength import WORKING_ROWS, measure_strength
from minewatch.solvers.picking.polarisation import motion_axis_deg
from minewatch.solvers.picking.streaming_onset import Onset, find_onset
from minewatch.solvers.picking.window_statistics import variance

# For this many times an arrival's masking length, its coda is still building up.
_CODA_LENGTHS = 3


class NewArrival(NamedTuple):
    """After the onset, the fields of `Pick` that have these names."""

    onset: Onset
    back_azimuth_deg: float | None
    snr: float
    rms: float
    rms_before: float
    vertical_share: float | None


def new_arrival(
    windows: Singles,
    channels: Sequence[str],
    trigger: int,
    last: int,
    masked: int,
    tuning: BandSettings,
    turned_deg: float | None,
) -> NewArrival | None:
    """Each row of `windows` is one of the `channels`. The `last` onset masks so many samples on either side of it.

    `turned_deg` is the azimuth of N, or of 1.
    """
    rows, bands = _rows(tuple(channels), turned_deg is not None), tuning.strength_terms
    found = _measured(windows, rows, trigger, last, masked, tuning.lengths, tuning.bands[0].sections, bands)
    sample, sigma, period, axis_deg, snr, rms, rms_before, share = found
    if sample < 0:
        return None
    azimuth_deg = None if math.isnan(axis_deg) else round((axis_deg + (turned_deg or 0)) % 180, 1)
    # Rounded, so that a restart, whose filters begin afresh, gives the same figures.
    snr, rms, rms_before = map(float, f"{snr:.3g} {rms:.3g} {rms_before:.3g}".split())
    onset = Onset(sample, sigma, period)
    return NewArrival(onset, azimuth_deg, snr, rms, rms_before, round(share, 2) if share >= 0 else None)


@lru_cache(maxsize=256)
def _rows(channels: tuple[str, ...], is_oriented: bool) -> tuple[int, int, int]:
    """Those of the two horizontals and the vertical, by the last letter of their channel. A missing one is -1."""
    rows = {name[-1:]: row for row, name in enumerate(channels)}
    first, second = "12" if is_oriented and "N" not in rows else "NE"
    return rows.get(first, -1), rows.get(second, -1), rows.get("Z", -1)


@kernel
def _measured(
    singles: Singles,
    rows: tuple[int, int, int],
    trigger: int,
    last: int,
    masked: int,
    lengths: tuple[int, int, int],
    high_band: Floats,
    bands: Floats,
) -> tuple[int, float, float, float, float, float, float, float]:
    """The fields of an `Onset`, the axis of the motion, and the strength. The first is -1 where nothing is new."""
    windows = _widened(singles, singles.shape[1])
    sample, sigma, period = find_onset(windows, trigger, lengths, high_band)
    if 0 < last < trigger and sample < last + masked:
        # That was the last arrival again, so look behind its start.
        skip = last + masked // 4
        sample, sigma, period = find_onset(
            _widened(singles, singles.shape[1] - skip), trigger - skip, lengths, high_band
        )
        sample += skip * (sample >= 0)
    length = round(period)
    in_coda = 0 <= last < sample < last + max(_CODA_LENGTHS * masked, lengths[2])
    is_coda = in_coda and len(windows) > 1 and not _outgrows(windows, last, sample, length)
    if sample < 0 or abs(sample - last) < masked or is_coda:
        return -1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    is_triaxial = min(rows[0], rows[1], rows[2]) >= 0
    axis_deg = motion_axis_deg(windows, rows, sample, length, np.empty((3, 3))) if is_triaxial else math.nan
    vertical, room = rows[2] if len(windows) == 3 else -1, np.empty((windows.shape[1] + WORKING_ROWS, 4))
    snr, rms, rms_before, share = measure_strength(windows, sample, length, lengths[0], bands, vertical, room)
    return sample, sigma, period, axis_deg, snr, rms, rms_before, share


@kernel
def _widened(singles: Singles, count: int) -> Floats:
    """The last so many samples of each row."""
    windows = np.empty((len(singles), count))
    for row in range(len(windows)):
        own = singles[row, singles.shape[1] - count :]
        for i in range(len(own)):
            windows[row, i] = own[i]
    return windows


@lean_kernel
def _outgrows(windows: Floats, last: int, onset: int, period: int) -> bool:
    """A coda spreads to the components that its wave spared. Only a new arrival adds to the energy of them all."""
    growth = 0.0
    for row in range(len(windows)):
        growth += variance(windows[row, onset : onset + period]) - 2 * variance(windows[row, last:onset])
    return growth > 0
