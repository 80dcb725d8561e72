"""The onset within a triggered window, by ObsPy's pickers, and its uncertainty."""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.picking.filters import band_pass
from minewatch.solvers.picking.tuning import Tuning

_EDGE = 4
_MIN_GAIN = 4.0
# With this rise of energy, an arrival needs no narrower band to stand out.
_PLAIN_GAIN = 20.0


class Onset(NamedTuple):
    """In samples. `sample` counts from the start of the window."""

    sample: int
    sigma: float
    period: float


def find_onset(windows: Floats, trigger: int, tuning: Tuning, min_gain: float = _MIN_GAIN) -> Onset | None:
    """The one onset that the components (rows) share. None where energy does not rise at it.

    The parts of the window that are used scale with the arrival's own period, because the same
    rate may sample it 5 times a cycle or 80.
    """
    peak = np.abs(windows).max()
    if trigger < 2 * _EDGE or peak == 0:
        return None
    # ObsPy's pickers fail at very small and very large amplitudes.
    windows = _above_rumble(windows / peak, trigger, tuning)
    period = _period(windows[:, trigger - _EDGE :], tuning)
    start = max(trigger - max(tuning.before // 2, round(6 * period)), 0)
    reach = max(tuning.sta, round(period))
    windows, trigger = windows[:, start : trigger + reach], trigger - start
    latest = trigger + round(period / 2)

    quiet, slow = max(trigger - 2 * reach, trigger // 2), period >= 2 * tuning.sta
    # Whitening lifts high frequencies, of which a slow arrival has none.
    if not slow:
        windows = np.array([_clearer(window, quiet, trigger - _EDGE) for window in windows])
    rises = np.array([_gain(window, quiet, trigger - _EDGE) for window in windows])
    windows = windows[rises >= min(2, rises.max())]
    sample, _ = _aic_onset(windows, latest)
    # What follows the first cycle is often far larger, and draws the pick late. Look again without it.
    windows = windows[:, : sample + max(round(0.75 * tuning.sta), round(period))]
    sample, spread = _aic_onset(windows, latest)

    gains = [_gain(window, sample, sample) for window in windows]
    if max(gains) < min_gain:
        return None
    clearest = windows[int(np.argmax(gains))]
    if slow:
        sample, spread = _weak_first_swing(clearest, sample, period) or (sample, spread)
        sample, spread = _past_ripple(clearest, sample, period) or (sample, spread)
    if tuning.picker == "baer":
        sample = _baer_onset(clearest, tuning) or sample
    # Noise hides the start of a weak arrival for a part of its rise.
    hidden = 0.2 * period / math.sqrt(max(gains))
    return Onset(start + sample, math.hypot(0.5, spread, hidden), _own_period(clearest[sample:], period, tuning))


def _above_rumble(windows: Floats, trigger: int, tuning: Tuning) -> Floats:
    """The highest band alone, where slower noise or an earlier coda hides the arrival in the wide one."""
    noise = slice(max(trigger - 8 * tuning.sta, 0), max(trigger - tuning.sta, trigger // 2))
    signal = slice(max(trigger - tuning.sta // 2, noise.stop), trigger + tuning.sta)

    def gain(view: Floats) -> float:
        return max(
            _gain(row[noise.start : signal.stop], noise.stop - noise.start, signal.start - noise.start) for row in view
        )

    if (wide := gain(windows)) >= _PLAIN_GAIN:
        return windows
    high = np.array([band_pass(row, float(row[0]), tuning.bands[0].sections, np.zeros(4)) for row in windows])
    return high if gain(high) > 2 * wide else windows


def _own_period(arrival: Floats, period: float, tuning: Tuning) -> float:
    """A quick arrival just ahead of a large, slow one has not that one's period, and must not mask it."""
    own = _period(arrival[None, : max(round(0.6 * period), 2 * _EDGE)], tuning)
    return own if own < 0.4 * period else period


def _past_ripple(window: Floats, sample: int, period: float) -> tuple[int, float] | None:
    """A faint, quick ripple just ahead of a slow arrival is another wave, such as the one through the air."""
    first_swing = window[sample : sample + round(0.6 * period)] - window[max(sample - 8, 0) : sample + 1].mean()
    if len(first_swing) <= 4 * _EDGE:
        return None
    split, spread = _aic_onset(first_swing[None], len(first_swing))
    ripple, swing = first_swing[:split], first_swing[split:]
    oscillates = split > _EDGE + 1 and ripple.mean() ** 2 < ripple.var()
    return (sample + split, spread) if oscillates and np.mean(swing**2) > _MIN_GAIN * np.mean(ripple**2) else None


def _weak_first_swing(window: Floats, sample: int, period: float) -> tuple[int, float] | None:
    """A half cycle that stands clear of the noise just before the onset is the arrival's real start."""
    if sample <= 4 * _EDGE:
        return None
    split, spread = _aic_onset(window[None, :sample], sample)
    noise, swing = window[:split], window[split:sample]
    half_cycle = 0.25 * period <= len(swing) <= 0.8 * period
    return (split, spread) if half_cycle and (swing.mean() - noise.mean()) ** 2 > 2 * noise.var() else None


def _period(windows: Floats, tuning: Tuning) -> float:
    """From the energy of the signal and of its slope, over steps of two samples to weigh noise less."""
    slope = float(np.sum((windows[:, 2:] - windows[:, :-2]) ** 2)) / 4
    level = float(np.sum((windows - windows.mean(axis=1, keepdims=True)) ** 2))
    return min(max(2 * math.pi * math.sqrt(level / max(slope, 1e-30)), 4.0), float(tuning.after))


def _gain(window: Floats, noise_stop: int, signal_start: int) -> float:
    noise = window[:noise_stop] - (level := window[:noise_stop].mean())
    signal = window[signal_start:] - level
    return float(signal @ signal / len(signal) / max(noise @ noise / len(noise), 1e-24))


def _clearer(window: Floats, noise_stop: int, signal_start: int) -> Floats:
    """The window, or what an autoregressive model of its noise fails to predict, if that shows more."""
    if noise_stop < 16:
        return window
    noise = window[:noise_stop]
    r0, r1, r2 = 1.01 * (noise @ noise) + 1e-30, noise[1:] @ noise[:-1], noise[2:] @ noise[:-2]
    a2 = (r0 * r2 - r1 * r1) / (r0 * r0 - r1 * r1)
    white = np.convolve(window, np.array([1, -r1 / r0 * (1 - a2), -a2]))[: len(window)]
    white[:2] = white[2:4]
    better = _gain(white, noise_stop, signal_start) > _gain(window, noise_stop, signal_start)
    return white if better else window


def _aic_onset(windows: Floats, latest: int) -> tuple[int, float]:
    """Maeda's AIC is -2 log likelihood, so the components' curves add, and their width is the error."""
    from obspy.signal.trigger import aic_simple

    stop = max(min(latest + 1, windows.shape[1] - _EDGE), _EDGE + 1)
    aic = np.sum([aic_simple(window)[_EDGE:stop] for window in windows if window.any()], axis=0)
    aic[~np.isfinite(aic)] = 1e30
    best = int(np.argmin(aic))
    # Filtered samples are not independent: count every other one.
    likelihood = np.exp((aic[best] - aic) / 4)
    spread = math.sqrt(likelihood @ (np.arange(len(aic)) - best) ** 2 / likelihood.sum())
    # The curve is lowest at the last quiet sample.
    return best + _EDGE, spread


def _baer_onset(window: Floats, tuning: Tuning) -> int | None:
    """Baer and Kradolfer's picker, which answers with sample 1 where it finds nothing."""
    from obspy.signal.trigger import pk_baer

    lead = min(3 * tuning.sta, len(window) // 2)
    scaled = window * 100 / max(float(np.std(window[:lead])), 1e-5)
    sample, _ = pk_baer(scaled, tuning.sampling_rate, tuning.sta // 4, tuning.sta // 2, 7.0, 12.0, lead, lead)
    return int(sample) - 1 if sample > 1 else None
