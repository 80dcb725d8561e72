"""How likely each pick is to be noise or coda, judged by the other picks of its own sensor.

A pick's weight is the inverse of the rate of unrelated picks that are like it. That rate is the sensor's steady one,
or the rate around the pick in a burst. It is lower for a pick that is stronger than the sensor's others, and higher for
one made while the sensor is still ringing.
"""

import math
from typing import NamedTuple

import numpy as np

from minewatch.solvers.association.pick_rows import (
    CLAIMED_BY,
    LEAST_RATE,
    PATH,
    RMS_BEFORE,
    SENSOR,
    SIGMA,
    STRENGTH,
    TIME,
    UNLABELLED,
    VERTICAL,
    WINDOW,
)
from minewatch.solvers.jit import Bools, Floats, Ints, kernel, lean_kernel

# The steady rate is measured over this many windows, and a burst's within this share of one to each side of a pick.
MEMORY_WINDOWS, _BURST_SHARE = 12, 0.25
# The quietest sensor is taken to make this many stray picks in those windows.
_QUIETEST = 0.2
# A sensor is ringing while the ground moves this many times as much as it did before its quietest pick.
_RINGING = 3.0
# A swarm keeps this share of the sensors ringing in so many of the windows. Their usual codas are then noise, and
# ringing is measured from the geometric mean of the motion before a sensor's picks.
_SWARM_SHARE, _SWARM_WINDOWS = 0.2, 7
# An onset in a coda is no stranger than one in the quiet with this many times less signal-to-noise ratio.
_CODA_GAIN = 3.0
# The signal-to-noise ratio of a pick on noise, until the sensor has shown its own.
_USUAL_SNR = 4.0
# A sensor's weakest picks count this much, and its strongest no more than that.
_WEAKEST, _STRONGEST = 0.45, 400.0
_MOST_COMPARED = 48
# A trigger that says P, from a sensor that never says S, may have fired on S.
_S_AS_P = 0.5

# The columns that `weigh` gives: the sensor's steady rate of picks, the factor by which this one's strength makes it
# rarer, the sensor's quietest motion so far, the rate of picks around this one, and 1 if the sensor was ringing.
STEADY, RARITY, QUIET, RATE, RINGING = range(5)
# The columns of `Onsets.values`. PLAIN_WEIGHT is what an onset would have outside a coda. LONELY is the log of the part
# of its weight that it would lose if other events were passing. A path's first onset has the WIDEST of their errors.
# STACKED is the log of the weight that it has in a stack.
AT, WEIGHT, ERROR, UPRIGHT, PLAIN_WEIGHT, LONELY, STACKED, WIDEST = range(8)


class Onsets(NamedTuple):
    """Each way in which a pick could be an arrival, sorted by path and then by time.

    Those of a path run from its entry in `starts` to the next. A time is in seconds from the window's start, less the
    sensor's delay. `heard` marks the paths of sensors that have given any pick lately, so that their silence counts.
    """

    starts: Ints
    picks: Ints
    values: Floats
    heard: Bools


@kernel
def by_sensor(rows: Floats, sensors: int) -> tuple[Ints, Ints]:
    """Where each sensor's picks start, in a list of rows that keeps their order in time."""
    starts, order = np.zeros(sensors + 2, np.int64), np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        starts[int(rows[i, SENSOR]) + 2] += 1
    for sensor in range(sensors):
        starts[sensor + 2] += starts[sensor + 1]
    for i in range(len(rows)):
        sensor = int(rows[i, SENSOR])
        order[starts[sensor + 1]] = i
        starts[sensor + 1] += 1
    return starts[:-1], order


@kernel
def times_and_taken(
    rows: Floats, starts: Ints, order: Ints, window: float, window_s: float, same_s: float
) -> tuple[Floats, Bools]:
    """Each pick's time from the window's start, and whether an event has it or it repeats another.

    Triggers of one phase within `same_s` on a sensor are one onset, as picked on Z, N and E. The first stands for it,
    unless an event already has another.
    """
    times, taken = np.empty(len(rows)), np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        times[i] = (rows[i, WINDOW] - window) * window_s + rows[i, TIME]
        taken[i] = rows[i, CLAIMED_BY] < window
    for sensor in range(len(starts) - 1):
        own = order[starts[sensor] : starts[sensor + 1]]
        for k in range(len(own)):
            i = own[k]
            for step in (-1, 1):
                near = k + step
                while not taken[i] and 0 <= near < len(own) and abs(times[own[near]] - times[i]) <= same_s:
                    j = own[near]
                    stands = rows[j, CLAIMED_BY] < window or (step < 0 and not taken[j])
                    if stands and rows[i, PATH] == rows[j, PATH] and not rows[i, RMS_BEFORE]:
                        taken[i] = True
                    near += step
    return times, taken


@kernel
def weigh(rows: Floats, times: Floats, taken: Bools, starts: Ints, order: Ints, window_s: float) -> tuple[Floats, bool]:
    """Measure the free picks from the window before this one on, and say whether they are in a swarm.

    The other picks have a RARITY of 0.
    """
    measures = np.zeros((len(rows), 5))
    ringing, neighbours = np.zeros(len(rows), np.bool_), np.zeros(len(rows))
    heard, in_swarm = _mark_ringing(rows, starts, order, measures, ringing, np.zeros(MEMORY_WINDOWS + 2))
    # Each sensor's free picks of each phase, before this window and from it on.
    counts, reach = np.zeros((len(starts) - 1, 2, 2)), _BURST_SHARE * window_s
    for sensor in range(len(starts) - 1):
        own = order[starts[sensor] : starts[sensor + 1]]
        for i in own:
            counts[sensor, int(rows[i, PATH]) % 2, int(times[i] >= 0)] += not taken[i] and not ringing[i]
        for k in range(len(own)):
            i = own[k]
            if not taken[i] and times[i] >= -window_s:
                neighbours[i] = _count_near(rows, times, taken, ringing, own, k, reach)
                measures[i, RARITY] = _rarity(rows, taken, ringing, own, i)
    _add_steady_rates(rows, counts, heard, max(times[-1] - times[0], window_s), MEMORY_WINDOWS * window_s, measures)
    _add_bursts(times, ringing, neighbours, reach, measures)
    return measures, in_swarm


@lean_kernel
def _mark_ringing(
    rows: Floats, starts: Ints, order: Ints, measures: Floats, ringing: Bools, rung: Floats
) -> tuple[int, bool]:
    """Fill in QUIET and RINGING. Returns how many sensors were heard, and whether a swarm is going on.

    `ringing` marks the picks that are no part of the steady rate. `rung` counts each window's ringing sensors.
    """
    heard = windows = 0
    for sensor in range(len(starts) - 1):
        quiet, last = math.inf, -1
        heard += starts[sensor] < starts[sensor + 1]
        for i in order[starts[sensor] : starts[sensor + 1]]:
            quiet = min(quiet, rows[i, RMS_BEFORE]) if rows[i, RMS_BEFORE] else quiet
            ringing[i], measures[i, QUIET] = rows[i, RMS_BEFORE] > _RINGING * quiet, quiet
            measures[i, RINGING], window = ringing[i], int(rows[i, WINDOW]) % len(rung)
            if ringing[i] and window != last:
                rung[window], last = rung[window] + 1, window
    for sensors in rung:
        windows += sensors >= max(_SWARM_SHARE * heard, 2)
    for sensor in range(len(starts) - 1 if windows >= _SWARM_WINDOWS else 0):
        own, logs, count = order[starts[sensor] : starts[sensor + 1]], 0.0, 0
        for i in own:
            if rows[i, RMS_BEFORE] > 0:
                logs, count = logs + math.log(rows[i, RMS_BEFORE]), count + 1
        for i in own:
            measures[i, RINGING] *= rows[i, RMS_BEFORE] > _RINGING * math.exp(logs / count)
            ringing[i] = False
    return heard, windows >= _SWARM_WINDOWS


@lean_kernel
def _count_near(rows: Floats, times: Floats, taken: Bools, ringing: Bools, own: Ints, k: int, reach: float) -> int:
    """The sensor's other free picks of this phase within reach. A coda does not count against what set it off."""
    i, count = own[k], 0
    for step in (-1, 1):
        near = k + step
        while 0 <= near < len(own) and abs(times[own[near]] - times[i]) <= reach:
            j = own[near]
            count += not taken[j] and rows[j, PATH] == rows[i, PATH] and (ringing[i] or not ringing[j])
            near += step
    return count


@lean_kernel
def _rarity(rows: Floats, taken: Bools, ringing: Bools, own: Ints, i: int) -> float:
    """The inverse of the share of the sensor's free picks that are as strong. A weaker one counts for a part."""
    if not rows[i, STRENGTH]:
        return 1.0
    strength = rows[i, STRENGTH] / (_CODA_GAIN if ringing[i] else 1.0)
    count, as_strong = 1.0, min(_USUAL_SNR / strength, 1.0) ** 2 if rows[i, UNLABELLED] else _WEAKEST
    for j in own[:: len(own) // _MOST_COMPARED + 1]:
        alike = rows[j, STRENGTH] and rows[j, UNLABELLED] == rows[i, UNLABELLED]
        if alike and j != i and not taken[j] and not ringing[j]:
            count, as_strong = count + 1, as_strong + min(rows[j, STRENGTH] / strength, 1.0) ** 3
    rarity = min(_WEAKEST * count / max(as_strong, 1e-9), _STRONGEST)
    # A trigger has passed its own threshold, so being no stronger than the others says little.
    return rarity if rows[i, UNLABELLED] else max(rarity, 1.0)


@lean_kernel
def _add_steady_rates(rows: Floats, counts: Floats, heard: int, span: float, memory: float, measures: Floats) -> None:
    """A triggered record has no past, so the picks from this window on count too, less two that may be an event's.

    A sensor is given up to one pick more than it made, so that one that was quiet by luck is not trusted too far.
    """
    for phase in range(2):
        total = 0.0
        for sensor in range(len(counts)):
            counts[sensor, phase, 0] += max(counts[sensor, phase, 1] - 2, 0)
            total += min(counts[sensor, phase, 0], 3)
        extra = max(min(total / heard, 1.0) / span, _QUIETEST / memory)
        for i in range(len(rows)):
            if measures[i, RARITY] and int(rows[i, PATH]) % 2 == phase:
                measures[i, STEADY] = max(counts[int(rows[i, SENSOR]), phase, 0] / span + extra, rows[i, LEAST_RATE])


@lean_kernel
def _add_bursts(times: Floats, ringing: Bools, neighbours: Floats, reach: float, measures: Floats) -> None:
    """One other pick nearby may be the event's own other wave. More than that is a burst on the sensor.

    Where several sensors have one, a pick that stands alone is taken to do so by luck.
    """
    # For a literal 0, numba would compile a second copy of `_vote`.
    first = last = int(np.int64(0))
    active = bursting = 0.0
    for i in range(len(times)):
        while last < len(times) and times[last] <= times[i] + reach:
            share, is_burst = _vote(ringing, neighbours, reach, measures, last)
            active, bursting, last = active + share, bursting + share * is_burst, last + 1
        while times[first] < times[i] - reach:
            share, is_burst = _vote(ringing, neighbours, reach, measures, first)
            active, bursting, first = active - share, bursting - share * is_burst, first + 1
        if measures[i, RARITY]:
            widespread = min(math.sqrt(4 * max(bursting - 1.1, 0) / max(active, 1)), 1.0)
            steady = measures[i, STEADY] * 2 * reach
            own = neighbours[i] - 1 - math.sqrt(steady)
            measures[i, RATE] = max(steady, own, widespread * (neighbours[i] + 1)) / (2 * reach)


@lean_kernel
def _vote(ringing: Bools, neighbours: Floats, reach: float, measures: Floats, i: int) -> tuple[float, bool]:
    """A pick's share of its sensor's one vote, and whether it has more neighbours than the steady rate explains."""
    if not measures[i, RARITY] or ringing[i]:
        return 0.0, False
    steady = measures[i, STEADY] * 2 * reach
    return 1 / (neighbours[i] + 1), neighbours[i] >= 1.5 + steady + 2 * math.sqrt(steady)


def thin(measures: Floats, starts: Ints, order: Ints, most: int) -> bool:
    """Leave no sensor with more than so many picks weighed, by dropping its lightest. Returns whether any had."""
    thinned = False
    for sensor in (starts[1:] - starts[:-1] > most).nonzero()[0].tolist() if len(order) > most else ():
        own = order[starts[sensor] : starts[sensor + 1]]
        if len(own := own[measures[own, RARITY] > 0]) > most:
            # Equal weights are made to differ a little, so that they are thinned evenly.
            weights = measures[own, RARITY] / measures[own, RATE] * (1 + own * 0.618 % 1 / 100)
            measures[own[weights <= np.sort(weights)[-most - 1]], RARITY], thinned = 0.0, True
    return thinned


@kernel
def onsets_of(rows: Floats, times: Floats, taken: Bools, measures: Floats, delays: Floats, sensors: int) -> Onsets:
    """The free picks that have been weighed. An unlabelled one is an onset on both of its sensor's paths."""
    paths = len(delays)
    starts, heard, says_s = np.zeros(paths + 2, np.int64), np.zeros(paths, np.bool_), np.zeros(sensors, np.bool_)
    for i in range(len(rows)):
        path = int(rows[i, PATH])
        heard[path] = heard[path + (path % 2 == 0)] = True
        says_s[int(rows[i, SENSOR])] |= path % 2 == 1
    as_s = np.zeros(len(rows))
    for i in range(len(rows)):
        if not taken[i] and measures[i, RARITY]:
            path = int(rows[i, PATH])
            may_be_s = path % 2 == 0 and path < 2 * sensors and not says_s[int(rows[i, SENSOR])]
            as_s[i] = 1.0 if rows[i, UNLABELLED] else _S_AS_P * may_be_s
            starts[path + 2] += 1
            if as_s[i]:
                starts[path + 3] += 1
    for path in range(paths):
        starts[path + 2] += starts[path + 1]
    picks, values = np.empty(starts[-1], np.int64), np.zeros((starts[-1], WIDEST + 1))
    for i in range(len(rows)):
        if not taken[i] and measures[i, RARITY]:
            weight = measures[i, RARITY] / measures[i, RATE]
            for second in range(1 + (as_s[i] > 0)):
                path = int(rows[i, PATH]) + second
                at = starts[path + 1]
                starts[path + 1] += 1
                picks[at], values[at, AT] = i, times[i] - delays[path]
                values[at, WEIGHT] = values[at, PLAIN_WEIGHT] = weight * (as_s[i] if second else 1.0)
                values[at, ERROR], values[at, UPRIGHT] = rows[i, SIGMA], rows[i, VERTICAL]
    for path in range(paths):
        for i in range(starts[path], starts[path + 1]):
            values[starts[path], WIDEST] = max(values[starts[path], WIDEST], values[i, ERROR])
    return Onsets(starts[:-1], picks, values, heard)


@lean_kernel
def first_from(values: Floats, start: int, stop: int, time_s: float) -> int:
    """The first of a path's onsets that is not before this time. By bisection, with no branch to mispredict."""
    count = stop - start
    while count > 1:
        # LLVM would turn a comparison into a branch, but not the sign's bit.
        start += count // 2 & int(np.float64(values[start + count // 2 - 1, AT] - time_s).view(np.int64)) >> 63
        count -= count // 2
    return start + int(count > 0 and values[start, AT] < time_s)
