"""The recursive STA/LTA trigger (Allen 1978), with the filters that come before it.

Raw samples go in, and clean ones and triggers come out, in one call that keeps its state between packets.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Floats, Ints, Singles, lean_kernel
from minewatch.solvers.picking.filters import band_pass, band_step, band_terms, despike, despike_step, fit_hum
from minewatch.solvers.picking.frequency_bands import BandSettings
from minewatch.solvers.picking.window_statistics import median
from minewatch.solvers.simd.float64x4 import any_above, fused_kernel, if_above, larger, load, smaller, store, total

_HUM_MEMORY_S = 0.5
# The tones are tracked with an error that is clipped at this many times its mean size.
_HUM_CLIP = 3.0
# A new trigger inside a coda needs this much more energy than the coda has lately had.
_RISE = 3.0
# The long average takes in at most this many times itself, so that a large event does not leave the channel deaf.
LTA_CEILING = 9.0

# Rows of four: one column for each band, or four of the eight tones' real parts and then their imaginary parts.
_TERMS, _STA_GAIN, _DECAY, _DELAY, _TURN, _PUSH, _WIDE, _SCALARS, _DESIGN_ROWS = 0, 5, 6, 7, 8, 12, 16, 18, 20
_MEMORY, _SHORT, _LONG, _PEAK, _WAIT, _TONES, _WIDE_MEMORY, _SPIKES, _HUM, _RECENT = 0, 4, 5, 6, 7, 8, 12, 13, 14, 15


class Trigger:
    """One channel's chain: despike, band-pass, cancel hum, then a recursive STA/LTA in each band.

    It learns offset, hum and noise from a first block, so that a triggered window needs no run-up.
    """

    def __init__(self, tuning: BandSettings, block: Floats, ceiling: float = LTA_CEILING) -> None:
        self._design = _design(tuning, ceiling)
        self._shortest = 2 * tuning.sta
        half, turns = len(block) // 2, _turns(tuning)
        steps = np.abs(np.diff(block[:half]))
        offset, mean_step = median(block[:3]), max(median(steps), steps.mean() / 8, 1e-100)
        block = block.copy()
        despike(block, len(block), np.array([offset, mean_step]))
        phasors, rest = fit_hum(band_pass(block, offset, tuning.sections, np.zeros(4)), turns)
        noise = rest[:half]
        longest = max(2 * band.sta for band in tuning.bands)
        self._state = state = np.zeros((_RECENT + (1 << (longest - 1).bit_length()), 4))
        energies = [_energy(band_pass(noise, 0.0, band.sections, np.zeros(4))) for band in tuning.bands]
        state[_SHORT:_WAIT] = state[_RECENT:] = _four(energies)
        state[_WAIT] = half
        state[_TONES:_WIDE_MEMORY] = _rows(phasors * turns**2)
        state[_SPIKES, :3] = offset, mean_step, half
        state[_HUM] = phasors.real.sum(), (phasors * turns).real.sum(), _HUM_CLIP * 0.8 * _energy(noise) ** 0.5, offset

    @property
    def ratios(self) -> Floats:
        """Each band's STA over its LTA."""
        return np.asarray(self._state[_SHORT] / self._state[_LONG])

    def feed(self, samples: Floats, count: int, first: int) -> tuple[Singles, list[int]]:
        """The first `count` samples cleaned, and the numbers of those that trigger, counting from `first`.

        Spikes are bridged in place.
        """
        clean, found = np.empty(count, np.float32), np.empty(4 * (count // self._shortest + 1), np.int64)
        triggers = _run(samples, first, self._design, self._state, clean, found)
        return clean, found[:triggers].tolist() if triggers else []


def _energy(samples: Floats) -> float:
    return max(float(samples @ samples) / len(samples), 1e-200)


def _four(values: list[float] | list[Floats]) -> Floats:
    """The last band is repeated to fill a row."""
    return np.array([values[min(i, len(values) - 1)] for i in range(4)], float).T


def _turns(tuning: BandSettings) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * np.array(tuning.hum_hz) / tuning.sampling_rate))


def _rows(phasors: NDArray[np.complex128]) -> Floats:
    rows = np.zeros((2, 8))
    rows[:, : len(phasors)] = phasors.real, phasors.imag
    return rows.reshape(4, 4)


@lru_cache(maxsize=64)
def _design(tuning: BandSettings, ceiling: float) -> Floats:
    design, turns = np.zeros((_DESIGN_ROWS, 4)), _turns(tuning)
    sta, gain = _four([float(band.sta) for band in tuning.bands]), 2 / (_HUM_MEMORY_S * tuning.sampling_rate)
    design[_TERMS:_STA_GAIN] = _four([band_terms(band.sections) for band in tuning.bands])
    design[_STA_GAIN:_TURN] = 1 / sta, 1 - 0.25 / sta, 2 * sta
    design[_TURN:_PUSH], design[_PUSH:_WIDE] = _rows(turns), _rows(gain * turns**3)
    design[_WIDE:_SCALARS].flat[:5] = band_terms(tuning.sections)
    design[_SCALARS, :3] = gain, gain * turns.real.sum(), gain * (turns**2).real.sum()
    design[_SCALARS + 1, :3] = tuning.ratio, ceiling, tuning.bands[0].lta
    return design


@fused_kernel
def _clean(samples: Floats, design: Floats, state: Floats, clean: Singles) -> None:
    """Despike, band-pass, and subtract the mains tones.

    Each tone is a phasor that the clipped error pushes, since a notch would ring after each large event.
    The phasors run two samples ahead, so that no sample waits for their sum.
    """
    wide = design[_WIDE, 0], design[_WIDE, 1], design[_WIDE, 2], design[_WIDE, 3], design[_WIDE + 1, 0]
    gain, push_1, push_2 = design[_SCALARS, 0], design[_SCALARS, 1], design[_SCALARS, 2]
    hum, next_hum, limit, offset = state[_HUM, 0], state[_HUM, 1], state[_HUM, 2], state[_HUM, 3]
    memory = state[_WIDE_MEMORY, 0], state[_WIDE_MEMORY, 1], state[_WIDE_MEMORY, 2], state[_WIDE_MEMORY, 3]
    re_0, re_1 = load(state, _TONES), load(state, _TONES + 1)
    im_0, im_1 = load(state, _TONES + 2), load(state, _TONES + 3)
    last, mean_step = state[_SPIKES, 0], state[_SPIKES, 1]
    for i in range(len(clean)):
        last, mean_step = despike_step(samples, i, last, mean_step)
        value, memory = band_step(last - offset, wide, memory)
        value -= hum
        clean[i] = value
        error = min(max(value, -limit), limit)
        limit = min(abs(value), limit) * (_HUM_CLIP * gain) + limit * (1 - gain)
        hum, next_hum = next_hum + push_1 * error, total(re_0 + re_1) + push_2 * error
        cos_0, cos_1 = load(design, _TURN), load(design, _TURN + 1)
        sin_0, sin_1 = load(design, _TURN + 2), load(design, _TURN + 3)
        re_0, re_1, im_0, im_1 = (
            error * load(design, _PUSH) + (re_0 * cos_0 - im_0 * sin_0),
            error * load(design, _PUSH + 1) + (re_1 * cos_1 - im_1 * sin_1),
            error * load(design, _PUSH + 2) + (re_0 * sin_0 + im_0 * cos_0),
            error * load(design, _PUSH + 3) + (re_1 * sin_1 + im_1 * cos_1),
        )
    state[_SPIKES, 0], state[_SPIKES, 1] = last, mean_step
    state[_HUM, 0], state[_HUM, 1], state[_HUM, 2] = hum, next_hum, max(limit, 1e-120)
    for k in range(4):
        state[_WIDE_MEMORY, k] = memory[k]
        store(state, _TONES + k, (re_0, re_1, im_0, im_1)[k])


@fused_kernel
def _triggers(clean: Singles, first: int, design: Floats, state: Floats, found: Ints) -> int:
    """Put in `found` the samples at which a band's energy rises well above the noise and the coda, and count them.

    The averages are recursive (Withers et al. 1998), and the long one starts as a plain mean. There is no
    off threshold to wait for, so an S wave or a second event triggers anew. Once a coda has died away,
    the long average still remembers it, so the quiet itself stands for the noise.
    """
    ratio, ceiling, lta = design[_SCALARS + 1, 0], design[_SCALARS + 1, 1], design[_SCALARS + 1, 2]
    terms = load(design, 0), load(design, 1), load(design, 2), load(design, 3), load(design, 4)
    sta_gain, decay, delay = load(design, _STA_GAIN), load(design, _DECAY), load(design, _DELAY)
    near, far, mask = int(design[_DELAY, 0]), int(design[_DELAY, 3]), len(state) - _RECENT - 1
    memory = load(state, _MEMORY), load(state, _MEMORY + 1), load(state, _MEMORY + 2), load(state, _MEMORY + 3)
    short, long, peak, wait = load(state, _SHORT), load(state, _LONG), load(state, _PEAK), load(state, _WAIT)
    count, seen = 0, state[_SPIKES, 2] + first
    for i in range(len(clean)):
        banded, memory = band_step(np.float64(clean[i]), terms, memory)
        energy = banded * banded
        seen = min(seen + 1, lta)
        short += (energy - short) * sta_gain
        long += (smaller(energy, ceiling * long) - long) * (1 / seen)
        number = first + i
        lately = load(state, _RECENT + ((number - near) & mask))
        lately = if_above(delay, near, load(state, _RECENT + ((number - far) & mask)), lately)
        store(state, _RECENT + (number & mask), short)
        peak = larger(peak * decay, lately)
        if any_above(larger(wait, short - _RISE * peak), 0.0):
            needed = if_above(wait, 0.0, np.inf, larger(ratio * smaller(long, 1.5 * peak), _RISE * peak))
            peak = if_above(wait, 0.0, larger(peak, short), peak)
            wait = if_above(short, needed, delay, larger(wait - 1.0, 0.0))
            if any_above(short, needed) and count < len(found):
                found[count] = number
                count += 1
    for k in range(4):
        store(state, _MEMORY + k, memory[k])
        store(state, _SHORT + k, (short, long, peak, wait)[k])
    return count


@lean_kernel
def _run(samples: Floats, first: int, design: Floats, state: Floats, clean: Singles, found: Ints) -> int:
    _clean(samples, design, state, clean)
    return _triggers(clean, first, design, state, found)
