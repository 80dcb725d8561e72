"""The picks that an event accounts for, beyond its own arrivals."""

import math

import numpy as np

from minewatch.solvers.association.evidence import ORIGIN, RATIO, STRETCH
from minewatch.solvers.association.model_error import error_s
from minewatch.solvers.association.pick_rows import PATH, RMS, SENSOR
from minewatch.solvers.association.pick_weights import LONELY, PLAIN_WEIGHT, RARITY, RATE, RINGING, WEIGHT
from minewatch.solvers.jit import Bools, Floats, Ints, kernel, lean_kernel
from minewatch.solvers.traveltime.sensor_network import Network

# A coda lasts until this many S travel times after the origin.
_CODA_TRAVEL_TIMES = 2.0
# An onset this near to the predicted S, as a share of its travel time, may well be that S.
_NEAR_S = 0.15
# Picks are not spread evenly through a coda, so the rate where one lies is higher than the mean.
_CAUTION = 1.5
# Strength makes a pick no more than this much rarer among those of other events.
_RAREST_AMONG_EVENTS = 4.0


def arrival_times(network: Network, source: Floats) -> Floats:
    """On every path, for a source as `evidence` gives it."""
    travel_s = network.travel_times(source[:STRETCH]) * source[STRETCH]
    travel_s[1::2] *= source[RATIO]
    return np.asarray(source[ORIGIN] + travel_s + network.path_delays_s)


@kernel
def add_coda(
    rows: Floats,
    times: Floats,
    taken: Bools,
    due: Floats,
    terms: tuple[float, float, float],
    shaken: Bools,
    coda_rates: Floats,
) -> None:
    """Mark the picks made while an event was shaking their sensors, and give them the rate at which it makes picks.

    That rate is what the network shows: the free picks in the coda, over the time that the coda lasts on all sensors.
    It is measured apart around the predicted arrivals, where picks that the model missed crowd together. Elsewhere an
    onset that we picked is left alone, since it shows for itself whether its sensor was ringing.
    `terms` are the origin time, the model's error and the shortest path.
    """
    origin, share, shortest = terms
    parts, seen = np.full(len(rows), -1, np.int64), np.zeros(len(due), np.bool_)
    counts, seconds = np.zeros((2, 2)), np.zeros(2)
    for i in range(len(rows)):
        path = 2 * int(rows[i, SENSOR])
        p_s, s_s, after = due[path] - origin, due[path + 1] - origin, times[i] - origin
        end = _CODA_TRAVEL_TIMES * s_s + shortest
        if not 0 <= after + shortest <= end + shortest:
            continue
        near_p = 3 * error_s(share, p_s, shortest, False)
        near_s = 2 * near_p + _NEAR_S * s_s
        if after >= p_s - near_p - _NEAR_S * p_s:
            shaken[i], near = True, abs(after - p_s) <= near_p or abs(after - s_s) <= near_s
            if not seen[path]:
                seen[path] = True
                seconds[0], seconds[1] = seconds[0] + end - p_s, seconds[1] + min(2 * (near_p + near_s), end - p_s)
            if not taken[i] and (near or not rows[i, RMS]):
                parts[i] = near
                counts[parts[i], int(rows[i, PATH]) % 2] += 1
    for i in range(len(rows)):
        if parts[i] >= 0:
            rate = _CAUTION * counts[parts[i], int(rows[i, PATH]) % 2] / seconds[parts[i]]
            coda_rates[i] = max(coda_rates[i], rate)


@lean_kernel
def discount_coda(
    picks: Ints, values: Floats, measures: Floats, coda_rates: Floats, ringing_rate: float, busy_rate: float
) -> None:
    """Set each onset's weight by the rate of all unrelated picks that are like it, those of codas included.

    Strength makes a pick rarer among those of a ringing sensor, but not among an event's own strong waves.
    """
    for i in range(len(picks)):
        pick = measures[picks[i]]
        rate = max(pick[RATE], ringing_rate * pick[RINGING], coda_rates[picks[i]] * max(pick[RARITY], 1.0))
        values[i, WEIGHT] = values[i, PLAIN_WEIGHT] * pick[RATE] / rate
        lonely = busy_rate / rate * max(pick[RARITY] / _RAREST_AMONG_EVENTS, 1.0)
        values[i, LONELY] = math.log(lonely) if lonely > 1 else 0.0


def nearest_misses(rows: Floats, times: Floats, eligible: Bools, due: Floats, members: Ints, reach: float) -> Ints:
    """On each path on which an event has no pick, the nearest eligible one within reach."""
    reaches, paths = np.full(len(due), reach), rows[:, PATH].astype(np.int64)
    reaches[members[:, 1]] = 0.0
    misses = np.abs(times - due[paths])
    near = (eligible & (misses < reaches[paths])).nonzero()[0]
    near = near[np.lexsort((misses[near], paths[near]))]
    return near[np.unique(paths[near], return_index=True)[1]] if len(near) > 1 else near
