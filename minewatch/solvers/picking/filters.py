"""Causal filters that keep their state between packets, so packet size never changes the output."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel

SPIKE_LOOKAHEAD = 7
_HUM_MEMORY_S = 0.5
_COS, _SIN, _STEP_COS, _STEP_SIN, _IN_PHASE, _QUADRATURE = range(6)


@kernel
def live_span(samples: Floats, dead_after: int) -> tuple[int, int, bool]:
    """Where the first stretch of real signal starts and stops, and whether a dead stretch ends it.

    Dead is NaN, 24 zeros in a row (a filled gap), or any one value `dead_after` times. A run of
    equal values at the end may yet prove dead, so the span stops short of it.
    """
    start, run_start = 0, 0
    for i in range(len(samples)):
        if samples[i] != samples[run_start]:
            run_start = i
        run = i - run_start + 1
        if not abs(samples[i]) < 1e100 or run >= dead_after or (run >= 24 and samples[i] == 0):
            if run_start > start:
                return start, run_start, True
            start = i + 1
    return start, max(run_start, start), False


@kernel
def despike(samples: Floats, count: int, state: Floats) -> None:
    """Bridge spikes of up to three samples among the first `count`, looking `SPIKE_LOOKAHEAD` past them.

    A spike leaps and is at once quiet again, which nothing behind an anti-alias filter can do.
    `state` is the last sample and the mean step between samples.
    """
    last, mean_step = state[0], state[1]
    for i in range(count):
        leap = abs(samples[i] - last)
        if leap > 5 * mean_step:
            best, calmest = 0, 0.25
            for width in range(1, min(4, len(samples) - i - 3)):
                leap = max(leap, abs(samples[i + width - 1] - last))
                restless = 0.0
                for j in range(i + width, i + width + 4):
                    restless = max(restless, abs(samples[j] - last))
                if restless < calmest * leap:
                    best, calmest = width, restless / leap / 2
            for j in range(best):
                samples[i + j] = last + (samples[i + best] - last) * (j + 1) / (best + 1)
        mean_step += (min(abs(samples[i] - last), 4 * mean_step) - mean_step) / 256
        last = samples[i]
    state[0], state[1] = last, mean_step


@kernel
def band_pass(samples: Floats, offset: float, sections: Floats, state: Floats) -> Floats:
    """Two second-order sections, on `samples - offset`, in transposed direct form II."""
    out = np.empty(len(samples))
    p0, p1, p2, _, pa, pb = sections[0]
    q0, q1, q2, _, qa, qb = sections[1]
    u0, u1, v0, v1 = state
    for i in range(len(samples)):
        x = samples[i] - offset
        y = p0 * x + u0
        u0, u1 = p1 * x - pa * y + u1, p2 * x - pb * y
        out[i] = q0 * y + v0
        v0, v1 = q1 * y - qa * out[i] + v1, q2 * y - qb * out[i]
    state[0], state[1], state[2], state[3] = u0, u1, v0, v1
    return out


def fit_hum(block: Floats, frequencies_hz: tuple[float, ...], sampling_rate: float) -> Floats:
    """The canceller's first state, from a block that spans a multiple of 0.1 s.

    An event late in the block also projects onto the tones. So a tone is kept only if taking it
    away makes the first half quieter.
    """
    steps = 2 * np.pi * np.array(frequencies_hz) / sampling_rate
    tones = np.zeros((6, len(steps)))
    tones[_COS], tones[_STEP_COS], tones[_STEP_SIN] = 1, np.cos(steps), np.sin(steps)
    half = len(block) // 2
    for k, step in enumerate(steps):
        basis = np.array([np.cos(step * np.arange(len(block))), np.sin(step * np.arange(len(block)))])
        amplitudes = 2 * (basis @ block) / len(block)
        rest = block - amplitudes @ basis
        if rest[:half] @ rest[:half] < 0.9 * (block[:half] @ block[:half]):
            tones[_IN_PHASE:, k], block = amplitudes, rest
    return tones


@kernel
def cancel_hum(samples: Floats, tones: Floats, level: Floats, sampling_rate: float) -> None:
    """Subtract tracked mains tones in place. `level[0]` is the mean size of what remains.

    The tracker sees a clipped error. A notch filter would ring for a second after each large event.
    """
    gain, typical = 2 / (_HUM_MEMORY_S * sampling_rate), level[0]
    for i in range(len(samples)):
        for k in range(tones.shape[1]):
            samples[i] -= tones[_IN_PHASE, k] * tones[_COS, k] + tones[_QUADRATURE, k] * tones[_SIN, k]
        error = min(max(samples[i], -3 * typical), 3 * typical)
        typical += (abs(error) - typical) * gain
        for k in range(tones.shape[1]):
            cos, sin = tones[_COS, k], tones[_SIN, k]
            tones[_IN_PHASE, k] += gain * error * cos
            tones[_QUADRATURE, k] += gain * error * sin
            # Holds the oscillator on the unit circle through months of rounding.
            scale = 1.5 - 0.5 * (cos * cos + sin * sin)
            tones[_COS, k] = (cos * tones[_STEP_COS, k] - sin * tones[_STEP_SIN, k]) * scale
            tones[_SIN, k] = (sin * tones[_STEP_COS, k] + cos * tones[_STEP_SIN, k]) * scale
    level[0] = max(typical, math.ldexp(1.0, -400))
