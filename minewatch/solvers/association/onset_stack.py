"""Stack the weights of picks along the moveout templates of one of them, the anchor.

This is the migration of QuakeMigrate and Qseek, done on onsets and not on whole traces. A template's score is a rough
logarithm of the odds that the picks which fit it have one source.
"""

import math

import numpy as np

from minewatch.solvers.association.evidence import motion_factor
from minewatch.solvers.association.pick_weights import AT, ERROR, PLAIN_WEIGHT, UPRIGHT, WEIGHT, first_from
from minewatch.solvers.jit import Bools, Floats, Ints, Singles, kernel, vector_kernel
from minewatch.solvers.simd.float32x16 import LANES, below, bits, larger, load, smaller, store

# The chances that a sensor within an event's reach picks its P and its S.
_PICKS_P, _PICKS_S = 0.65, 0.35
_LOGS_OF_MISSING = math.log(1 - _PICKS_P), math.log(1 - _PICKS_S)
# The columns of the list of picks to stack. The last pick on each path has the log of the chance that it and the paths
# since the last with a pick were all silent. The others have 1 there.
_LAG, _ODDS, _SHARPEST, _SILENCE = range(4)
# A float's bits give its logarithm to within 0.03, and unlike `log` they vectorise.
_LOG_PER_BIT, _LOG_OFFSET = math.log(2) / (1 << 23), 126.957 * math.log(2)


@kernel
def stack(
    moveouts: tuple[Ints, Floats, Singles, Singles, Floats],
    onsets: tuple[Ints, Ints, Floats, Bools],
    taken: Bools,
    anchors: Ints,
    anchor_paths: Ints,
    terms: tuple[float, float, float],
    scores: Floats,
    cells: Ints,
) -> None:
    """Fill in the score and the number of the best template, for each of the onsets that `anchors` numbers.

    The `terms` are the cosine from the vertical at which rays are taken to arrive, the least weight, and the length of
    a window. Picks that come too thickly for templates to tell apart have that weight, since a close fit may yet do so.
    """
    paths, centres, lags, sharpness, spans = moveouts
    (starts, picks, values, heard), (upright, least_weight, window_s) = onsets, terms
    listed, slots = np.empty((len(picks), 4), np.float32), np.empty(len(picks), np.int64)
    room = np.empty((2, LANES), np.float32)
    for n in range(len(anchors)):
        anchor, own = anchors[n], anchor_paths[n]
        count, silence, at = 0, 0.0, values[anchor, AT]
        for slot in range(paths.shape[1]):
            path, before = paths[own, slot], count
            chance = _PICKS_S if path % 2 else _PICKS_P
            # Direct and head waves are stacked as first arrivals.
            for wave in range(path, len(heard) if path != own else 0, len(paths)):
                i = first_from(values, starts[wave], starts[wave + 1], at + spans[own, slot, 0])
                while i < starts[wave + 1] and values[i, AT] <= at + spans[own, slot, 1]:
                    if not taken[picks[i]] and picks[i] != picks[anchor]:
                        weight = max(math.sqrt(values[i, WEIGHT] * values[i, PLAIN_WEIGHT]), least_weight)
                        weight *= motion_factor(values[i, UPRIGHT], path % 2 == 1, upright)
                        listed[count, _ODDS] = weight * chance / (1 - chance) / math.sqrt(2 * math.pi)
                        listed[count, _SHARPEST] = 1 / max(values[i, ERROR], 1e-9)
                        listed[count, _LAG], listed[count, _SILENCE], slots[count] = values[i, AT] - at, 1, slot
                        count += 1
                    i += 1
            silence += _LOGS_OF_MISSING[path % 2] if heard[path] and path != own else 0.0
            if count > before:
                listed[count - 1, _SILENCE], silence = silence, 0.0
        score, cells[n] = _best_template(lags[own], sharpness[own], paths.shape[1], listed, slots[:count], room)
        scores[n] = score + math.log(values[anchor, WEIGHT] / (window_s * centres.shape[1]))


@vector_kernel
def _best_template(
    lags: Singles, sharpness: Singles, width: int, listed: Singles, slots: Ints, room: Singles
) -> tuple[float, int]:
    """A path gains the logarithm of its best pick's weight times a normal density.

    Paths come nearest first, so the best of the running totals is that of an event which reached only so far.
    """
    store(room, 0, 0.0)
    zero = top = top_block = load(room, 0)
    for block in range(len(lags) // width):
        gain = total = best = zero
        for k in range(len(slots)):
            row = block * width + slots[k]
            sharp = smaller(load(sharpness, row), listed[k, _SHARPEST])
            miss = (listed[k, _LAG] - load(lags, row)) * sharp
            gain = larger(gain, bits(sharp * listed[k, _ODDS]) * _LOG_PER_BIT - _LOG_OFFSET - 0.5 * miss * miss)
            if listed[k, _SILENCE] <= 0:
                total += gain + listed[k, _SILENCE]
                gain, best = zero, larger(best, total)
        top, top_block = larger(top, best), larger(top_block, below(top, best) * block)
    store(room, 0, top)
    store(room, 1, top_block)
    lane = 0
    for other in range(LANES):
        lane = other if room[0, other] > room[0, lane] else lane
    return float(room[0, lane]), int(room[1, lane]) * LANES + lane
