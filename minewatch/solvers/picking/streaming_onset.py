"""The onset within a triggered window and its uncertainty, by the AIC of Maeda (1985)."""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, kernel, lean_kernel
from minewatch.solvers.picking.filters import band_pass
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.window_statistics import add_aic, dot, gain, mean, period_of, power, variance

_EDGE = 4
_MIN_GAIN = 4.0
# With this rise of energy, an arrival needs no narrower band to stand out.
_PLAIN_GAIN = 20.0
# An arrival is slow if its period is this many of the trigger's short averages.
_SLOW = 2


class Onset(NamedTuple):
    """In samples. `sample` counts from the start of the window."""

    sample: int
    sigma: float
    period: float


@kernel
def find_onset(
    windows: Floats, trigger: int, lengths: tuple[int, int, int], high_band: Floats
) -> tuple[int, float, float]:
    """The fields of the one `Onset` that the components (rows) share. Its sample is -1 where energy does not rise.

    The parts of the window that are used scale with the arrival's own period, because the same
    rate may sample it 5 times a cycle or 80.
    """
    if not 2 * _EDGE <= trigger < windows.shape[1]:
        return -1, 0.0, 0.0
    part, start, stop, latest, period = _narrowed(windows, trigger, lengths, high_band)
    sample, spread = _aic_onset(part, stop, latest)
    row, sample, sigma = _judged(part, stop, sample, spread, period, lengths[0], _MIN_GAIN)
    if row < 0:
        return -1, 0.0, 0.0
    return start + sample, sigma, _own_period(part[row : row + 1], sample, stop, period, lengths[2])


def find_obspy_onset(windows: Floats, trigger: int, tuning: BandSettings, min_gain: float) -> Onset | None:
    """The same, but ObsPy's picker splits the window."""
    if not 2 * _EDGE <= trigger < windows.shape[1]:
        return None
    part, start, stop, latest, period = _narrowed(windows, trigger, tuning.lengths, tuning.bands[0].sections)
    row, sample, sigma = _judged(part, stop, *_obspy_aic_onset(part, stop, latest), period, tuning.sta, min_gain)
    if row < 0:
        return None
    if tuning.picker == "baer":
        sample = _baer_onset(part[row, :stop], tuning) or sample
    return Onset(start + sample, sigma, _own_period(part[row : row + 1], sample, stop, period, tuning.after))


@kernel
def _judged(
    windows: Floats, stop: int, sample: int, spread: float, period: float, sta: int, min_gain: float
) -> tuple[int, int, float]:
    """The clearest row, or -1 if none gains enough at the sample. Then the arrival's real start, and its error."""
    row, rise = _clearest(windows, 0, sample, sample, stop)
    if rise < min_gain:
        return -1, 0, 0.0
    if period >= _SLOW * sta:
        sample, spread = _weak_first_swing(windows[row : row + 1], sample, spread, period)
        sample, spread = _past_ripple(windows[row, :stop], sample, spread, period)
    # Noise hides the start of a weak arrival for a part of its rise.
    hidden = 0.2 * period / math.sqrt(rise)
    return row, sample, math.sqrt(0.25 + spread * spread + hidden * hidden)


@kernel
def _narrowed(
    windows: Floats, trigger: int, lengths: tuple[int, int, int], high_band: Floats
) -> tuple[Floats, int, int, int, float]:
    """The components and the samples that show the onset best, and the arrival's period.

    They begin at the first of the three numbers. The others count from there: where the first cycle ends, and the
    latest that the onset can be.
    """
    sta, before, after = lengths
    windows = _above_rumble(windows, trigger, sta, high_band)
    period = period_of(windows, trigger - _EDGE, windows.shape[1], after)
    start, reach = max(trigger - max(before // 2, round(6 * period)), 0), max(sta, round(period))
    part, trigger = np.empty((len(windows), min(trigger + reach, windows.shape[1]) - start)), trigger - start
    for row in range(len(part)):
        for i in range(part.shape[1]):
            part[row, i] = windows[row, start + i]
    latest, quiet = trigger + round(period / 2), max(trigger - 2 * reach, trigger // 2)
    # Whitening lifts high frequencies, of which a slow arrival has none.
    part = part[: _keep_rising(part, quiet, trigger - _EDGE, period < _SLOW * sta)]
    sample, _ = _aic_onset(part, part.shape[1], latest)
    # What follows the first cycle is often far larger, and draws the pick late. So the caller looks again without it.
    return part, start, min(sample + max(round(0.75 * sta), round(period)), part.shape[1]), latest, period


@kernel
def _above_rumble(windows: Floats, trigger: int, sta: int, high_band: Floats) -> Floats:
    """Scaled to a peak of 1, and in the highest band alone where slower noise or a coda hides the arrival."""
    wide, peak = np.empty(windows.shape), 1e-300
    for row in range(len(windows)):
        for i in range(windows.shape[1]):
            if abs(windows[row, i]) > peak:
                peak = abs(windows[row, i])
    for row in range(len(windows)):
        for i in range(windows.shape[1]):
            wide[row, i] = windows[row, i] / peak
    start, noise_stop = max(trigger - 8 * sta, 0), max(trigger - sta, trigger // 2)
    signal_start = max(trigger - sta // 2, noise_stop)
    wide_rise = _clearest(wide, start, noise_stop, signal_start, trigger + sta)[1]
    if wide_rise >= _PLAIN_GAIN:
        return wide
    high = np.empty(windows.shape)
    for row in range(len(wide)):
        for i, sample in enumerate(band_pass(wide[row], wide[row, 0], high_band, np.zeros(4))):
            high[row, i] = sample
    return high if _clearest(high, start, noise_stop, signal_start, trigger + sta)[1] > 2 * wide_rise else wide


@lean_kernel
def _clearest(windows: Floats, start: int, noise_stop: int, signal_start: int, stop: int) -> tuple[int, float]:
    """The row whose energy rises most, and by how much."""
    best, most = 0, 0.0
    for row in range(len(windows)):
        rise = gain(windows[row, start:stop], noise_stop - start, signal_start - start)
        if rise > most:
            best, most = row, rise
    return best, most


@kernel
def _keep_rising(windows: Floats, noise_stop: int, signal_start: int, whiten: bool) -> int:
    """Move the rows whose energy doubles, or else the best, to the top, and count them.

    With `whiten`, a row is replaced by what an autoregressive model of its noise fails to predict, if that shows more.
    """
    rises, white, needed = np.empty(len(windows)), np.empty(windows.shape[1]), 0.0
    for row in range(len(windows)):
        rises[row] = gain(windows[row], noise_stop, signal_start)
        if whiten and noise_stop >= 16:
            _whiten(windows[row], noise_stop, white)
            white_rise = gain(white, noise_stop, signal_start)
            if white_rise > rises[row]:
                rises[row] = white_rise
                for i in range(len(white)):
                    windows[row, i] = white[i]
        needed = max(needed, min(rises[row], 2.0))
    kept = 0
    for row in range(len(windows)):
        if rises[row] >= needed:
            for i in range(len(white)):
                windows[kept, i] = windows[row, i]
            kept += 1
    return kept


@lean_kernel
def _whiten(window: Floats, noise_stop: int, white: Floats) -> None:
    noise = window[:noise_stop]
    r0, r1, r2 = 1e-30 + 1.01 * dot(noise, noise), dot(noise[1:], noise), dot(noise[2:], noise)
    a2 = (r0 * r2 - r1 * r1) / (r0 * r0 - r1 * r1)
    a1 = r1 / r0 * (1 - a2)
    for i in range(len(window) - 2):
        white[i + 2] = window[i + 2] - a1 * window[i + 1] - a2 * window[i]
    white[0], white[1] = white[2], white[3]


@kernel
def _aic_onset(windows: Floats, stop: int, latest: int) -> tuple[int, float]:
    """Maeda's AIC is -2 log likelihood, so the components' curves add, and their width is the error."""
    aic = np.zeros(max(min(latest + 1, stop - _EDGE) - _EDGE, 1))
    add_aic(windows, min(stop, windows.shape[1]), _EDGE, aic, np.empty((2, len(aic))))
    return _lowest(aic)


def _obspy_aic_onset(windows: Floats, stop: int, latest: int) -> tuple[int, float]:
    """The same, from the curves of ObsPy's `aic_simple`."""
    # Imported late, because it brings in Matplotlib and much of SciPy.
    from obspy.signal.trigger import aic_simple

    aic = np.zeros(max(min(latest + 1, stop - _EDGE) - _EDGE, 1))
    for row in windows[:, :stop] if stop > _EDGE else ():
        if row.any():
            aic += aic_simple(row)[_EDGE : _EDGE + len(aic)]
    return _lowest(aic)


@lean_kernel
def _lowest(aic: Floats) -> tuple[int, float]:
    """The first sample of the arrival and its standard error, from an AIC curve that starts at `_EDGE`."""
    best = 0
    for i in range(len(aic)):
        aic[i] = aic[i] if math.isfinite(aic[i]) else 1e30
        best = i if aic[i] < aic[best] else best
    moment = weight = 0.0
    for i in range(len(aic)):
        # Filtered samples are not independent: count every other one.
        likelihood = math.exp((aic[best] - aic[i]) / 4) if aic[i] - aic[best] < 160 else 0.0
        moment, weight = moment + likelihood * (i - best) ** 2, weight + likelihood
    # The curve is lowest at the last quiet sample.
    return best + _EDGE, math.sqrt(moment / weight)


@lean_kernel
def _own_period(clearest: Floats, sample: int, stop: int, period: float, longest: int) -> float:
    """A quick arrival just ahead of a large, slow one has not that one's period, and must not mask it."""
    own = period_of(clearest, sample, min(sample + max(round(0.6 * period), 2 * _EDGE), stop), longest)
    return own if own < 0.4 * period else period


@kernel
def _past_ripple(window: Floats, sample: int, spread: float, period: float) -> tuple[int, float]:
    """A faint, quick ripple just ahead of a slow arrival is another wave, such as the one through the air."""
    count = min(round(0.6 * period), len(window) - sample)
    if count <= 4 * _EDGE:
        return sample, spread
    first_swing, level = np.empty((1, count)), mean(window[max(sample - 8, 0) : sample + 1])
    for i in range(count):
        first_swing[0, i] = window[sample + i] - level
    split, split_spread = _aic_onset(first_swing, count, count)
    ripple, swing = first_swing[0, :split], first_swing[0, split:]
    oscillates = split > _EDGE + 1 and mean(ripple) ** 2 < variance(ripple)
    is_faint = power(swing, 0.0) > _MIN_GAIN * power(ripple, 0.0)
    return (sample + split, split_spread) if oscillates and is_faint else (sample, spread)


@kernel
def _weak_first_swing(clearest: Floats, sample: int, spread: float, period: float) -> tuple[int, float]:
    """A half cycle that stands clear of the noise just before the onset is the arrival's real start."""
    if sample <= 4 * _EDGE:
        return sample, spread
    split, split_spread = _aic_onset(clearest, sample, sample)
    noise, swing = clearest[0, :split], clearest[0, split:sample]
    is_half_cycle = 0.25 * period <= len(swing) <= 0.8 * period
    stands_clear = (mean(swing) - mean(noise)) ** 2 > 2 * variance(noise)
    return (split, split_spread) if is_half_cycle and stands_clear else (sample, spread)


def _baer_onset(window: Floats, tuning: BandSettings) -> int | None:
    """Baer and Kradolfer's picker, which fails at very small or large amplitudes, and answers 1 for no pick."""
    from obspy.signal.trigger import pk_baer

    lead = min(3 * tuning.sta, len(window) // 2)
    scaled = window * 100 / max(float(np.std(window[:lead])), 1e-5)
    sample, _ = pk_baer(scaled, tuning.sampling_rate, tuning.sta // 4, tuning.sta // 2, 7.0, 12.0, lead, lead)
    return int(sample) - 1 if sample > 1 else None
