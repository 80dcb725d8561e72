"""The modified Omori law, fitted by the maximum likelihood of Ogata (1983).

After a blast or a large event, the rate is background + K / (t + c)^p.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats

MIN_EVENTS = 15
_P = np.linspace(0.3, 2.5, 111)
_CHI2_95 = 3.841
# Most sequences have a p in this range (Utsu, Ogata and Matsu'ura, 1995). One beyond it is ever less likely.
_USUAL_P, _P_SPREAD = (0.6, 1.5), 0.3


class Estimate(NamedTuple):
    """The best value, and the ends of its 95% interval."""

    best: float
    low: float
    high: float


class Omori(NamedTuple):
    """In hours. At `back_h` the aftershocks have become as few as the background's events."""

    k: Estimate
    c_h: Estimate
    p: Estimate
    back_h: Estimate | None


def fit_omori(times_h: Floats, span_h: float, background_per_h: float | None) -> Omori | None:
    """Ogata's likelihood for events at `times_h` within `span_h`. None where they show no such decay.

    The intervals come from the likelihood's profile, since with a few dozen events it is far from Gaussian.
    """
    if len(times_h) < MIN_EVENTS or span_h <= 0:
        return None
    background = background_per_h or 0.0
    # Counts in narrow bins of log time keep the cost the same for any number of events.
    edges = np.concatenate([[0], np.geomspace(span_h * 1e-6, span_h, 90)])
    counts = np.histogram(times_h, edges)[0]
    filled, total = counts > 0, counts.sum()
    # The integral below has no value at p = 1 exactly.
    c, p = (axis.ravel() for axis in np.meshgrid(np.geomspace(span_h * 1e-6, span_h, 61), _P + 1e-6))
    shares = np.diff((edges + c[:, None]) ** (1 - p[:, None]), axis=1) / (1 - p[:, None])
    per_k = shares.sum(axis=1)
    shares, steady, counts = shares[:, filled] / per_k[:, None], background * np.diff(edges)[filled], counts[filled]
    aftershocks = np.full(len(c), max(total - background * span_h, 1.0))
    for _ in range(8 if background else 0):
        expected = aftershocks[:, None] * shares
        aftershocks = np.maximum(expected / (expected + steady) @ counts, 1e-9)
    likelihood = np.log(aftershocks[:, None] * shares + steady) @ counts - aftershocks - background * span_h
    unchanging = np.log(total / span_h * np.diff(edges)[filled]) @ counts - total
    if 2 * (likelihood.max() - unchanging) < 10:
        return None
    # A few hours of events fit a larger p with a longer c as well. What is usual then decides.
    likelihood -= ((p - np.clip(p, *_USUAL_P)) / _P_SPREAD) ** 2 / 2
    # The law does not describe a sequence whose best fit lies at the end of what was tried. But c may well be 0.
    if not _P[0] + 1e-3 < p[likelihood.argmax()] < _P[-1] or c[likelihood.argmax()] == c.max():
        return None
    inside = (room := _CHI2_95 - 2 * (likelihood.max() - likelihood)) >= 0
    c, p, k, best = c[inside], p[inside], (aftershocks / per_k)[inside], int(likelihood[inside].argmax())
    # What is left of the allowance goes to the number of aftershocks, which is Poisson's but for the background.
    expected = aftershocks[inside, None] * shares[inside]
    play = np.exp(np.sqrt(room[inside] / ((expected / (expected + steady)) ** 2 @ counts)))

    def back_h(k: Floats) -> Floats:
        return np.asarray(np.maximum((k / background) ** (1 / p) - c, 0))

    half_p, half_c = float(_P[1] - _P[0]) / 2, math.sqrt(10**0.1)
    return Omori(
        _estimate(k[best], k / play, k * play),
        _estimate(c[best], c / half_c, c * half_c),
        _estimate(p[best], p - half_p, p + half_p),
        _estimate(back_h(k)[best], back_h(k / play), back_h(k * play)) if background else None,
    )


def _estimate(best: float, lows: Floats, highs: Floats) -> Estimate:
    return Estimate(float(best), float(lows.min()), float(highs.max()))
