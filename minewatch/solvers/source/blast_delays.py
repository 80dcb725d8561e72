"""The even delays of a blast: an event's picks come again on its sensors, after the same lags."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from minewatch.records import Origin, Pick
from minewatch.solvers.jit import Floats, Ints

# Detonators scatter by this share of their delay, and up to two shots in a row may go unpicked.
_SCATTER, _MOST_DELAYS = 0.15, 3
# The first picks are the nearest sensors', which see each shot best.
_MOST_PICKS = 16
# This share of the picks must come again. An event beside a round may have taken some of the round's picks for its own.
_REPEATED = 0.75
# A lag is a shot where a source elsewhere would match so many picks less often than this.
_CHANCE = 3e-4
# The picks within so many tolerances of a lag say how easily chance would match it.
_NEIGHBOURHOOD = 6
# A shot shakes the sensors at least this share as hard as another of its round.
_LEAST_AMPLITUDE = 0.25


def regular_delays(origin: Origin, picks: Sequence[Pick], tolerance_ns: int, longest_ns: int) -> tuple[int, int]:
    """How many shots of this event's place and strength lie whole delays apart, itself among them, and that delay."""
    gaps = np.sort(np.diff(sorted(_shots(origin, picks, tolerance_ns, longest_ns))))
    if not len(gaps):
        return 1, 0
    delays = gaps[:, None]
    wholes = np.clip(np.rint(gaps / delays), 1, _MOST_DELAYS)
    regular = (np.abs(gaps - wholes * delays) <= _SCATTER * delays).sum(axis=1)
    return 1 + int(regular.max()), int(gaps[regular.argmax()])


def _shots(origin: Origin, picks: Sequence[Pick], tolerance_ns: int, longest_ns: int) -> list[int]:
    """The lags at which the event's picks come again, with 0 for the event itself."""
    own = [(arrival.pick, arrival.phase) for arrival in origin.arrivals if arrival.used]
    # A sensor's own S would pass for a repeat of its P.
    taken = {(pick.sensor, pick.time_ns) for pick, _ in own}
    own = own[:_MOST_PICKS]
    others: dict[str, list[Pick]] = {pick.sensor: [] for pick, _ in own}
    for pick in picks:
        if pick.sensor in others and (pick.sensor, pick.time_ns) not in taken:
            others[pick.sensor].append(pick)
    repeats = sorted(
        (other.time_ns - pick.time_ns, i, _strength(other) / _strength(pick))
        for i, (pick, phase) in enumerate(own)
        for other in others[pick.sensor]
        if abs(other.time_ns - pick.time_ns) <= longest_ns and other.phase in (None, phase)
    )
    needed, width_ns, shots = max(5, _REPEATED * len(own)), tolerance_ns // 2, [0]
    if len(repeats) < needed:
        return shots
    lags, owners, strengths = map(np.array, zip(*repeats, strict=True))
    counts = np.searchsorted(lags, lags + width_ns) - np.arange(len(lags))
    for i in sorted(np.flatnonzero(counts >= needed).tolist(), key=lambda i: -counts[i]):
        lag_ns, matched = int(lags[i + counts[i] // 2]), slice(i, i + counts[i])
        if any(abs(lag_ns - shot) <= tolerance_ns for shot in shots):
            continue
        near = owners[np.abs(lags - lag_ns) <= _NEIGHBOURHOOD * tolerance_ns]
        known = strengths[matched][np.isfinite(strengths[matched])].tolist()
        as_strong = median(known or [1.0]) >= _LEAST_AMPLITUDE
        if as_strong and _chance_of(len(set(owners[matched].tolist())), near) < _CHANCE:
            shots.append(lag_ns)
    return shots


def _strength(pick: Pick) -> float:
    return abs(pick.amplitude or pick.rms or math.nan)


def _chance_of(matched: int, near: Ints) -> float:
    """That at least so many picks would match a lag by chance, given whose repeats lie near it (Poisson's binomial)."""
    chances: Floats = np.ones(1)
    for chance in np.minimum(np.bincount(near) / (4 * _NEIGHBOURHOOD), 1):
        chances = np.convolve(chances, [1 - chance, chance])
    return float(chances[matched:].sum())
