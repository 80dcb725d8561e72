"""Stack the weights of picks along the moveout templates of one of them, the anchor.

This is the migration of QuakeMigrate and Qseek, done on onsets and not on whole traces. A template's score is a rough
logarithm of the odds that the picks which fit it have one source.
"""

import math

import numpy as np

from minewatch.solvers.association.evidence import WINDOW_S, Trial, motion_factor
from minewatch.solvers.association.moveout_templates import EARLIEST, LATEST, LEAST_ERROR, LOG_PER_S, PER_S, Moveouts
from minewatch.solvers.association.packed_moveouts import (
    BLOCK,
    bits,
    lags_of,
    larger,
    largest,
    load,
    smaller,
    store,
)
from minewatch.solvers.association.pick_weights import AT, ERROR, PLAIN_WEIGHT, STACKED, UPRIGHT, WEIGHT, first_from
from minewatch.solvers.jit import Floats, Ints, Singles, lean_kernel, vector_kernel
from minewatch.solvers.simd.float64x4 import fused_kernel

# The chances that a sensor within an event's reach picks its P and its S.
_PICKS_P, _PICKS_S = 0.65, 0.35
_LOGS_OF_MISSING = math.log(1 - _PICKS_P), math.log(1 - _PICKS_S)
# The columns of the list of a path's picks.
_LAG, _LOG_ODDS, _SHARPEST = range(3)
LISTED_COLUMNS = 3
# A float's bits give its logarithm to within 0.03, and unlike `log` they vectorise.
_LOG_PER_BIT, _LOG_OFFSET = math.log(2) / (1 << 23), 126.957 * math.log(2)


@lean_kernel
def weigh_for_stack(starts: Ints, values: Floats, upright: float, least_weight: float) -> None:
    """Fill in STACKED, for rays that arrive with this cosine from the vertical.

    Picks that come too thickly for templates to tell apart have the least weight, since a close fit may yet do so.
    """
    for path in range(len(starts) - 1):
        chance = _PICKS_S if path % 2 else _PICKS_P
        for i in range(starts[path], starts[path + 1]):
            weight = max(math.sqrt(values[i, WEIGHT] * values[i, PLAIN_WEIGHT]), least_weight)
            weight *= motion_factor(values[i, UPRIGHT], path % 2 == 1, upright * upright)
            values[i, STACKED] = math.log(weight * chance / (1 - chance) / math.sqrt(math.pi))


@lean_kernel
def stack(
    trial: Trial, moveouts: Moveouts, anchor: int, own: int, blocks: int, least: float, listed: Singles, sums: Singles
) -> tuple[float, int, int]:
    """The score and the number of the best template for an onset on the path `own`, and the blocks that reach `least`.

    A set of blocks has a bit for each, and only the given `blocks` are stacked. `listed` and `sums` are working room.
    Paths come nearest first, so the best of a template's running totals is that of an event which reached only so far.
    """
    starts, picks, values, taken, heard = trial.starts, trial.picks, trial.values, trial.taken, trial.heard
    paths, limits, count = moveouts.paths, moveouts.limits, len(sums) // 2
    for row in range(len(sums)):
        store(sums, row, 0.0)
    silence, counted, at = 0.0, 0.0, values[anchor, AT]
    for slot in range(paths.shape[1]):
        # For a literal 0, numba would compile a second copy of `_add_path`.
        path, sharp, blunt = paths[own, slot], int(np.int64(0)), len(listed)
        if path == own:
            continue
        per_s, log_per_s = limits[own, slot, PER_S], limits[own, slot, LOG_PER_S]
        # Direct and head waves are stacked as first arrivals.
        for wave in range(path, len(heard), len(paths)):
            i = first_from(values, starts[wave], starts[wave + 1], at + limits[own, slot, EARLIEST])
            while i < starts[wave + 1] and values[i, AT] <= at + limits[own, slot, LATEST]:
                if not taken[picks[i]] and picks[i] != picks[anchor]:
                    if values[i, ERROR] <= limits[own, slot, LEAST_ERROR]:
                        k, sharp = sharp, sharp + 1
                    else:
                        k = blunt = blunt - 1
                        listed[k, _SHARPEST] = math.sqrt(0.5) / (values[i, ERROR] * per_s)
                    listed[k, _LAG], listed[k, _LOG_ODDS] = (values[i, AT] - at) * per_s, values[i, STACKED] + log_per_s
                i += 1
        silence += _LOGS_OF_MISSING[path % 2] * heard[path]
        if sharp or blunt < len(listed):
            first = (own * paths.shape[1] + slot) * count
            _add_path(moveouts.packed, first, blocks, listed, sharp, blunt, silence - counted, sums)
            counted = silence
    prior = math.log(values[anchor, WEIGHT] / (trial.terms[WINDOW_S] * count * BLOCK))
    return _best_template(sums, prior + counted, least)


@fused_kernel
def _add_path(
    packed: Singles, first: int, blocks: int, listed: Singles, sharp: int, blunt: int, silence: float, sums: Singles
) -> None:
    """A path gains the logarithm of its best pick's weight times a normal density.

    The picks before `sharp` are timed better than any template, and those from `blunt` on are not. `silence` is the log
    of the chance that this path, and those since the last that was added, were all silent. `sums` has each block's
    total and then its best so far, both with the silence so far taken out.
    """
    for block in range(len(sums) // 2):
        if blocks >> block & 1:
            sharpness = load(packed, first + block)
            lags, log_width = lags_of(sharpness), _LOG_OFFSET - bits(sharpness) * _LOG_PER_BIT
            scaled, gain = lags * sharpness, log_width
            for k in range(sharp):
                miss = listed[k, _LAG] * sharpness - scaled
                gain = larger(gain, listed[k, _LOG_ODDS] - miss * miss)
            gain -= log_width
            for k in range(blunt, len(listed)):
                lesser = smaller(sharpness, listed[k, _SHARPEST])
                miss = (listed[k, _LAG] - lags) * lesser
                gain = larger(gain, bits(lesser) * _LOG_PER_BIT + (listed[k, _LOG_ODDS] - _LOG_OFFSET) - miss * miss)
            total = load(sums, 2 * block) + gain
            store(sums, 2 * block, total)
            store(sums, 2 * block + 1, larger(load(sums, 2 * block + 1) - silence, total))


@vector_kernel
def _best_template(sums: Singles, prior: float, least: float) -> tuple[float, int, int]:
    top, top_block, reaching, lane = -1.0, 0, 0, 0
    for block in range(len(sums) // 2):
        best = largest(load(sums, 2 * block + 1))
        reaching |= (best + prior >= least) << block
        if best > top:
            top, top_block = best, block
    while lane < BLOCK - 1 and sums[2 * top_block + 1, lane] < top:
        lane += 1
    return top + prior, top_block * BLOCK + lane, reaching
