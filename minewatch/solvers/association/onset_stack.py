"""Stack the weights of picks along the moveout templates of one of them, the anchor.

This is the migration of QuakeMigrate and Qseek, done on onsets and not on whole traces. A template's score is a rough
logarithm of the odds that the picks which fit it have one source.
"""

import math

import numpy as np

from minewatch.solvers.association.evidence import motion_factor
from minewatch.solvers.association.pick_weights import AT, ERROR, PLAIN_WEIGHT, UPRIGHT, WEIGHT
from minewatch.solvers.jit import Bools, Floats, Ints, Singles, kernel, vector_kernel

# The chances that a sensor within an event's reach picks its P and its S.
_PICKS_P, _PICKS_S = 0.65, 0.35


@kernel
def stack(
    moveouts: tuple[Ints, Floats, Singles, Singles, Floats],
    onsets: tuple[Ints, Ints, Floats, Bools],
    taken: Bools,
    anchors: Ints,
    anchor_paths: Ints,
    upright: float,
    least_weight: float,
) -> tuple[Floats, Ints]:
    """The score and the number of the best template, for each of the onsets that `anchors` numbers.

    `upright` is the cosine from the vertical at which rays are taken to arrive. Picks that come too thickly for
    templates to tell apart count with the `least_weight`, since a close fit may yet do so.
    """
    paths, _, lags, sharpness, spans = moveouts
    starts, picks, values, heard = onsets
    scores, cells = np.empty(len(anchors)), np.empty(len(anchors), np.int64)
    sums = np.zeros((3, lags.shape[2]), np.float32)
    gains, totals, bests = sums[0], sums[1], sums[2]
    for n in range(len(anchors)):
        anchor, own = anchors[n], anchor_paths[n]
        totals[:], bests[:], missed = 0, 0, 0.0
        for slot in range(paths.shape[1]):
            path = paths[own, slot]
            chance, count = _PICKS_S if path % 2 else _PICKS_P, 0
            earliest, latest = values[anchor, AT] + spans[own, slot, 0], values[anchor, AT] + spans[own, slot, 1]
            # Direct and head waves are stacked as first arrivals.
            for wave in range(path, len(heard) if path != own else 0, len(paths)):
                for i in range(starts[wave], starts[wave + 1]):
                    usable = not taken[picks[i]] and picks[i] != picks[anchor]
                    if usable and earliest <= values[i, AT] <= latest:
                        weight = max(math.sqrt(values[i, WEIGHT] * values[i, PLAIN_WEIGHT]), least_weight)
                        weight *= motion_factor(values[i, UPRIGHT], path % 2 == 1, upright)
                        level = math.log(weight * chance / (1 - chance) / math.sqrt(2 * math.pi))
                        lag, most = values[i, AT] - values[anchor, AT], 1 / max(values[i, ERROR], 1e-9)
                        _add_pick(lags[own, slot], sharpness[own, slot], lag, level, most, gains)
                        count += 1
            missed += math.log(1 - chance) if heard[path] and path != own else 0.0
            if count:
                _add_path(gains, missed, totals, bests)
                missed = 0.0
        best = 0
        for cell in range(len(bests)):
            best = cell if bests[cell] > bests[best] else best
        scores[n], cells[n] = bests[best], best
    return scores, cells


@vector_kernel
def _add_pick(lags: Singles, sharpness: Singles, lag: float, level: float, sharpest: float, gains: Singles) -> None:
    """Keep each template's best gain on this path: the logarithm of the pick's weight times a normal density."""
    # A float's bits are its logarithm to within 0.03, and unlike `log` they vectorise.
    bits, scale = sharpness.view(np.int32), np.float32(math.log(2) / (1 << 23))
    offset, at, most = np.float32(level - 126.957 * math.log(2)), np.float32(lag), np.float32(sharpest)
    ceiling = np.float32(level + math.log(sharpest))
    for cell in range(len(gains)):
        miss = (at - lags[cell]) * min(sharpness[cell], most)
        gain = min(np.float32(bits[cell]) * scale + offset, ceiling) - np.float32(0.5) * miss * miss
        # As a sum, since a plain maximum becomes a masked store, which some processors take four times as long over.
        gains[cell] += max(gain - gains[cell], np.float32(0))


@vector_kernel
def _add_path(gains: Singles, missed: float, totals: Singles, bests: Singles) -> None:
    """Paths come nearest first, so the best of the running totals is that of an event which reached only so far."""
    cost = np.float32(missed)
    for cell in range(len(gains)):
        totals[cell] += gains[cell] + cost
        bests[cell] += max(totals[cell] - bests[cell], np.float32(0))
        gains[cell] = 0
