"""Picks that no source explains, and that must not be passed over: strong shaking, and electrical transients."""

import math
from bisect import bisect_right

import numpy as np

from minewatch.solvers.association.pick_rows import RMS, SENSOR, STRENGTH
from minewatch.solvers.association.pick_weights import QUIET, RARITY, RATE
from minewatch.solvers.jit import Bools, Floats, Ints, kernel

# Shaking is strong at this many times a sensor's noise, or if it is this much rarer than its other triggers.
_STRONG_SNR, _STRONG_RARITY = 20.0, 50.0
# Within shaking that is already strong, a new onset must be this many times stronger still.
_RENEWED = 10.0
# Motion above a sensor's own level of alarm has at least this logarithm of odds, whatever the sensor did before.
_ALARMING = 7.0
FEWEST_SENSORS = 3
# The log of the odds at which strong onsets on several sensors are one event.
_LEAST_ODDS = 6.0
# A transient reaches this share of the sensors that are being heard.
_MOST_OF_NETWORK = 0.6


@kernel
def strong_onsets(
    rows: Floats, times: Floats, starts: Ints, order: Ints, measures: Floats, alarming: Floats, window_s: float
) -> Floats:
    """For each pick with which strong shaking begins on its sensor, the log of the odds against that being chance.

    `alarming` holds each sensor's level of alarm, for our own onsets and for the amplitudes of triggers.
    """
    odds = np.zeros(len(rows))
    for sensor in range(len(starts) - 1):
        strongest, lately = 0.0, -math.inf
        for i in order[starts[sensor] : starts[sensor + 1]]:
            size = rows[i, RMS] or rows[i, STRENGTH]
            alarms = size >= alarming[sensor, int(not rows[i, RMS])]
            snr = max(rows[i, STRENGTH], size / measures[i, QUIET]) if rows[i, RMS] else 0.0
            if alarms or snr >= _STRONG_SNR or (not rows[i, RMS] and measures[i, RARITY] >= _STRONG_RARITY):
                strongest = strongest if times[i] - lately < 2 * window_s else 0.0
                if size > _RENEWED * strongest and measures[i, RARITY]:
                    odds[i] = max(math.log(measures[i, RARITY] / measures[i, RATE] / window_s), _ALARMING * alarms)
                strongest, lately = max(strongest, size), times[i]
    return odds


def strong_shaking(rows: Floats, times: Floats, odds: Floats, heard: int, window_s: float) -> list[Ints]:
    """Groups of strong onsets within a window of each other, on more sensors than chance explains."""
    strong = np.flatnonzero(odds > 0)
    if len(strong) < FEWEST_SENSORS:
        return []
    times_s, sensors, own_odds = times[strong].tolist(), rows[strong, SENSOR].tolist(), odds[strong].tolist()
    groups, start = [], 0
    while start + FEWEST_SENSORS <= len(strong):
        stop = bisect_right(times_s, times_s[start] + window_s)
        firsts = sorted({sensors[k]: k for k in reversed(range(start, stop))}.values())
        ways = math.log(math.comb(max(heard, len(firsts)), len(firsts)))
        if len(firsts) >= FEWEST_SENSORS and sum(own_odds[k] for k in firsts) - ways >= _LEAST_ODDS:
            groups.append(strong[firsts])
            start = stop
        else:
            start += 1
    return groups


@kernel
def coincidences(
    rows: Floats, times: Floats, taken: Bools, in_all: int, heard: int, fewest: int, within_s: float, since_s: float
) -> Ints:
    """Number from 1 each set of picks that most of the network made at one moment. Other picks get 0.

    The network has so many sensors `in_all`, of which so many are `heard`.
    """
    numbers, seen = np.zeros(len(rows), np.int64), np.full(in_all, -1, np.int64)
    needed = max(_MOST_OF_NETWORK * heard, fewest)
    count = first = last = 0
    while first < len(rows) and times[first] < since_s:
        first = last = first + 1
    while first < len(rows):
        while last < len(rows) and times[last] <= times[first] + within_s:
            last += 1
        sensors = around = 0
        for i in range(first, last if last - first >= needed else first):
            if not taken[i] and seen[int(rows[i, SENSOR])] != first:
                sensors, seen[int(rows[i, SENSOR])] = sensors + 1, first
        # In a blast, picks are dense enough to coincide by chance.
        for step in (-1, 1):
            i = first + min(step, 0) if sensors >= needed else -1
            while 0 <= i < len(rows) and abs(times[i] - times[first] - within_s / 2) <= 2.5 * within_s:
                around, i = around + (not taken[i]), i + step
        if sensors >= needed and around <= 1.5 * sensors:
            count += 1
            for i in range(first, last):
                numbers[i] = count * (not taken[i])
            first = last
        else:
            first += 1
    return numbers
