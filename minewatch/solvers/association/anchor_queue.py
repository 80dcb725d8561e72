"""Go through a window's anchors, the best stack first, until one is refined into a candidate that has any evidence.

Nearly all anchors are noise, so that they are stacked, refined and discarded without a return to Python.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.association.candidate_refinement import EVIDENCE, MEMBERS, refine
from minewatch.solvers.association.evidence import TABLE_COLUMNS, UNKNOWNS, Trial
from minewatch.solvers.association.moveout_templates import AROUND, MediumArrays, Moveouts
from minewatch.solvers.association.onset_stack import LISTED_COLUMNS, stack
from minewatch.solvers.association.packed_moveouts import BLOCK
from minewatch.solvers.association.pick_rows import SENSOR, UNLABELLED
from minewatch.solvers.association.tournament import play_again
from minewatch.solvers.jit import Bools, Floats, Ints, Singles, kernel, lean_kernel
from minewatch.solvers.traveltime.lookup import Medium

# Every pick of so many windows is an anchor. Later events matter only if large, so one sensor in a few serves.
_ANCHORED, _LATER_ONE_IN = 1.25, 4
# A stack is refined if the log of its rough odds reaches this. A close fit then raises them a great deal.
_PROMISING = -4.0
# On a large network, a source is tried on all sensors only if it has this much evidence on those around its anchor.
_WORTH_ALL = -6.0
# A pick that has been in this many failed candidates starts no more.
_MOST_TRIES = 2
# An anchor's onset and path, its best template, how many events had been taken when it was stacked, and the blocks of
# templates that were promising then. Taking an event lowers scores, so no other block can become promising.
ONSET, PATH, _CELL, _STACKED_AFTER, _BLOCKS = range(5)
_ALL_BLOCKS = -1
# Why a search stopped, where it gives no anchor's number.
EXHAUSTED, AT_CEILING, TRIED_ENOUGH = -1, -2, -3


class Queue(NamedTuple):
    """An anchor is `waiting` with its score, with infinity until it has one, and with minus infinity when it has left.

    `tries` counts the failed candidates that each pick has been in.
    """

    anchors: Ints
    scores: Floats
    waiting: Floats
    tries: Ints


@kernel
def anchors_of(
    rows: Floats, times: Floats, starts: Ints, picks: Ints, sensors: int, knows_s: bool, window_s: float
) -> Ints:
    """The onsets to stack from. The S of a small event often stands out where its P does not."""
    anchors, count = np.empty((len(picks), _BLOCKS + 1), np.int64), 0
    for path in range(len(starts) - 1):
        for onset in range(starts[path], starts[path + 1]):
            i = picks[onset]
            is_sampled = times[i] < _ANCHORED * window_s or int(rows[i, SENSOR]) % _LATER_ONE_IN == 0
            if times[i] >= 0 and is_sampled and path % 2 <= rows[i, UNLABELLED] * knows_s:
                anchors[count, ONSET], anchors[count, PATH] = onset, path % (2 * sensors)
                anchors[count, _STACKED_AFTER], anchors[count, _BLOCKS] = -1, _ALL_BLOCKS
                count += 1
    return anchors[:count]


@kernel
def next_candidate(
    medium_arrays: MediumArrays,
    template_arrays: tuple[Ints, Ints, Floats, Singles, Floats],
    onsets: tuple[Ints, Ints, Floats, Bools],
    queue: tuple[Ints, Floats, Floats, Ints],
    taken: Bools,
    bounds: Floats,
    terms: Floats,
    costs: tuple[float, float, float],
    accepted: int,
    most: int,
    best: Floats,
    members: Ints,
) -> tuple[int, int, float]:
    """The number of the anchor, how many others were refined before it, and the work. It fills `best` and `members`.

    The `costs` are the work of a stack, that of each path in a refinement, and the most that may be done. So many
    events have been `accepted`, and no more than `most` anchors are refined.
    """
    moveouts, (starts, picks, values, heard) = Moveouts(*template_arrays), onsets
    (anchors, scores, waiting, tries), (stack_work, path_work, most_work) = queue, costs
    table, order, winners = (
        np.zeros((len(heard), TABLE_COLUMNS)),
        np.zeros(len(heard), np.int64),
        np.zeros(2 * len(waiting), np.int64),
    )
    room = order, members, table, np.zeros(len(heard)), np.zeros((UNKNOWNS, UNKNOWNS)), np.zeros(UNKNOWNS)
    trial = Trial(Medium(*medium_arrays), bounds, terms, starts, picks, values, heard, taken, *room)
    listed = np.empty((len(picks), LISTED_COLUMNS), np.float32)
    sums = np.empty((2 * moveouts.centres.shape[1] // BLOCK, BLOCK), np.float32)
    source, wide = np.zeros(EVIDENCE), np.zeros(EVIDENCE)
    for n in range(len(waiting)):
        play_again(winners, waiting, n)
    work, failed = 0.0, 0
    while len(waiting) and waiting[winners[1]] >= _PROMISING:
        n = winners[1]
        anchor, own, waiting[n] = anchors[n, ONSET], anchors[n, PATH], -math.inf
        if not taken[picks[anchor]] and tries[picks[anchor]] < _MOST_TRIES:
            if work > most_work:
                return AT_CEILING, failed, work
            if anchors[n, _STACKED_AFTER] < accepted:
                score, anchors[n, _CELL], anchors[n, _BLOCKS] = stack(
                    trial, moveouts, anchor, own, anchors[n, _BLOCKS], _PROMISING, listed, sums
                )
                waiting[n] = scores[n] = score
                anchors[n, _STACKED_AFTER], work = accepted, work + stack_work
            else:
                for everywhere in range(len(moveouts.around) <= 2 * AROUND, 2):
                    count = _list_heard(moveouts.around[own // 2], everywhere, heard, order)
                    refine(trial, count, moveouts.centres[own // 2, anchors[n, _CELL]], anchor, own, source, wide, best)
                    work += 4 + count * path_work
                    if best[EVIDENCE] < _WORTH_ALL:
                        break
                if best[EVIDENCE] >= 0:
                    return n, failed, work
                for k in range(int(best[MEMBERS])):
                    tries[members[k, 0]] += 1
                failed += 1
                if failed == most:
                    return TRIED_ENOUGH, failed, work
        play_again(winners, waiting, n)
    return EXHAUSTED, failed, work


@lean_kernel
def _list_heard(around: Ints, everywhere: int, heard: Bools, order: Ints) -> int:
    """Put in `order` the paths that are heard, of those `around` or of all. Returns how many there are."""
    count = 0
    for k in range(len(heard) if everywhere else len(around)):
        order[count] = k if everywhere else around[k]
        count += heard[order[count]]
    return count
