"""How strong an onset is, and how much of its motion is vertical. Association weighs each pick by these."""

import math

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import band_step
from minewatch.solvers.simd.float64x4 import fused_kernel, if_above, larger, load, store

# The noise is measured over this many of the trigger's short averages.
_NOISE_STAS = 8
_MOST_SNR = 1e6
WORKING_ROWS = 4


@fused_kernel
def measure_strength(
    windows: Floats, onset: int, period: int, sta: int, bands: Floats, vertical_row: int, room: Floats
) -> tuple[float, float, float, float]:
    """`Pick`'s snr, rms, rms_before and vertical share, of the components (rows). Without a vertical, the last is -1.

    The signal is the greatest mean square over a period. Its ratio to the noise is the best of any component in any
    band. The bands run side by side, with the unfiltered one first. `room` has four columns, and `WORKING_ROWS` more
    rows than there are samples.
    """
    quiet_from, quiet_to = max(onset - _NOISE_STAS * sta, 0), max(onset - 2, 2 * sta)
    length, stop = max(period, sta // 2), min(onset + max(2 * period, 2 * sta), windows.shape[1])
    terms = load(bands, 0), load(bands, 1), load(bands, 2), load(bands, 3), load(bands, 4)
    store(room, 0, 1.0)
    room[0, 0], energies = 0.0, room[WORKING_ROWS:]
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
