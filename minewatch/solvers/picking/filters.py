"""Causal filters that keep their state between packets, so packet size never changes the output."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Floats, inline_kernel, kernel, lean_kernel

SPIKE_LOOKAHEAD = 7
# Filtered samples are kept as float32, which this leaves room in.
_LARGEST = 1e30


@lean_kernel
def live_span(samples: Floats, dead_after: int) -> tuple[int, int, bool]:
    """Where the first stretch of real signal starts and stops, and whether a dead stretch ends it.

    Dead is NaN, 24 zeros in a row (a filled gap), or any one value `dead_after` times. A run of
    equal values at the end may yet prove dead, so the span stops short of it.
    """
    # Nearly always, a count that vectorises shows that only the end needs a close look.
    doubts = 0
    for i in range(len(samples)):
        doubts += not abs(samples[i]) < _LARGEST
    for i in range(0, len(samples) - 7, 8):
        doubts += samples[i] == samples[i + 7] and samples[i] == samples[i + 2] == samples[i + 4] == samples[i + 5]
    start = 0
    run_start = 0 if doubts or dead_after < 16 else max(len(samples) - 16, 0)
    for i in range(run_start, len(samples)):
        if samples[i] != samples[run_start]:
            run_start = i
        run = i - run_start + 1
        if not abs(samples[i]) < _LARGEST or run >= dead_after or (run >= 24 and samples[i] == 0):
            if run_start > start:
                return start, run_start, True
            start = i + 1
    return start, max(run_start, start), False


@lean_kernel
def despike(samples: Floats, count: int, state: Floats) -> None:
    """Bridge spikes of up to three samples among the first `count`, looking `SPIKE_LOOKAHEAD` past them.

    A spike leaps and is at once quiet again, which nothing behind an anti-alias filter can do.
    `state` is the last sample and the mean step between samples.
    """
    last, mean_step = state[0], state[1]
    for i in range(count):
        last, mean_step = despike_step(samples, i, last, mean_step)
    state[0], state[1] = last, mean_step


@inline_kernel
def despike_step(samples: Floats, i: int, last: float, mean_step: float) -> tuple[float, float]:
    """Sample `i` after any bridging, and the new mean step."""
    if abs(samples[i] - last) > 5 * mean_step:
        _bridge(samples[i:], last)
    # Written so that the next step waits for only one product and one sum.
    return samples[i], min(mean_step * (255 / 256) + abs(samples[i] - last) / 256, mean_step * (259 / 256))


@lean_kernel
def _bridge(samples: Floats, last: float) -> None:
    best, calmest, leap = 0, 0.25, 0.0
    for width in range(1, min(4, len(samples) - 3)):
        leap = max(leap, abs(samples[width - 1] - last))
        restless = 0.0
        for j in range(width, width + 4):
            restless = max(restless, abs(samples[j] - last))
        if restless < calmest * leap:
            best, calmest = width, restless / leap / 2
    for j in range(best):
        samples[j] = last + (samples[best] - last) * (j + 1) / (best + 1)


def butterworth(low: float, high: float) -> Floats:
    """A second-order band-pass between shares of the sampling rate, as scipy's sections. scipy.signal is slow to load.

    The first section has a double zero at the Nyquist frequency, and the second at 0 Hz.
    """
    low, high = math.tan(math.pi * low), math.tan(math.pi * high)
    centre = cmath.rect((high - low) / 2, 0.75 * math.pi)
    spread = cmath.sqrt(centre**2 - low * high)
    analogue = sorted((centre + spread, centre - spread), key=abs, reverse=True)
    gain = (high - low) ** 2 / abs((1 - analogue[0]) * (1 - analogue[1])) ** 2
    upper, lower = ((1 + pole) / (1 - pole) for pole in analogue)
    return np.array(
        [[gain, 2 * gain, gain, 1, -2 * upper.real, abs(upper) ** 2], [1, -2, 1, 1, -2 * lower.real, abs(lower) ** 2]]
    )


@inline_kernel
def band_step(x: Any, terms: Any, state: Any) -> tuple[Any, Any]:
    """One sample, or a quad of them, through `butterworth` in transposed direct form II, and the new state.

    `terms` are the gain and each section's two feedback terms.
    """
    gain, pa, pb, qa, qb = terms
    u0, u1, v0, v1 = state
    x = gain * x
    y = x + u0
    out = y + v0
    return out, (x + x + u1 - pa * y, x - pb * y, v1 - (y + y) - qa * out, y - qb * out)


def band_terms(sections: Floats) -> Floats:
    return np.array([sections[0, 0], *sections[0, 4:], *sections[1, 4:]])


@kernel
def band_pass(samples: Floats, offset: float, sections: Floats, state: Floats) -> Floats:
    """`samples - offset` through the sections of `butterworth`."""
    out = np.empty(len(samples))
    terms = sections[0, 0], sections[0, 4], sections[0, 5], sections[1, 4], sections[1, 5]
    memory = state[0], state[1], state[2], state[3]
    for i in range(len(samples)):
        out[i], memory = band_step(samples[i] - offset, terms, memory)
    state[0], state[1], state[2], state[3] = memory
    return out


def fit_hum(block: Floats, turns: NDArray[np.complex128]) -> tuple[NDArray[np.complex128], Floats]:
    """Each tone's phasor at the start of a block that spans a multiple of 0.1 s, and what the tones leave.

    A tone's turn is what one sample does to its phasor. An event late in the block also projects onto
    the tones, so a tone is kept only if taking it away makes the first half quieter.
    """
    phasors, half = np.zeros(len(turns), complex), len(block) // 2
    for k, turn in enumerate(turns):
        tone = np.cumprod(np.full(len(block), turn)) / turn
        phasor = 2 * np.vdot(tone, block) / len(block)
        rest = block - (phasor * tone).real
        if rest[:half] @ rest[:half] < 0.9 * (block[:half] @ block[:half]):
            phasors[k], block = phasor, rest
    return phasors, block
