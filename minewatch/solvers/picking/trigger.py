"""A recursive STA/LTA trigger that keeps its state between packets."""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Floats, Ints, kernel

_SHORT, _LONG, _SEEN = range(3)
# A new trigger inside a coda needs this much more energy than the coda has lately had.
_RISE = 3.0


class TriggerState(NamedTuple):
    averages: Floats
    recent: Floats  # a ring of the last short averages
    coda: Floats  # the decaying peak of those that have left the ring, and samples until re-arming


def start_trigger(noise_energy: float, samples_behind_it: int, sta: int) -> TriggerState:
    return TriggerState(
        np.array([noise_energy, noise_energy, samples_behind_it], dtype=float),
        np.full(2 * sta, noise_energy),
        np.array([noise_energy, samples_behind_it], dtype=float),
    )


@kernel
def sta_lta(samples: Floats, sta: int, lta: int, ceiling: float, averages: Floats) -> tuple[Floats, Floats]:
    """Short and long recursive averages of the energy (Withers et al. 1998).

    Until `lta` samples have been seen the long one is a plain mean, so it is usable at once. It
    takes in at most `ceiling` times itself, so that a large event does not leave the channel deaf.
    """
    shorts, longs = np.empty(len(samples)), np.empty(len(samples))
    short, long, seen = averages[_SHORT], averages[_LONG], averages[_SEEN]
    for i in range(len(samples)):
        energy = samples[i] * samples[i]
        seen += 1
        short += (energy - short) * (1 / sta)
        long += (min(energy, ceiling * long) - long) * (1 / min(seen, lta))
        shorts[i], longs[i] = short, long
    averages[_SHORT], averages[_LONG], averages[_SEEN] = short, long, seen
    return shorts, longs


@kernel
def find_triggers(shorts: Floats, longs: Floats, ratio: float, first: int, recent: Floats, coda: Floats) -> Ints:
    """The samples at which energy rises well above both the noise and the recent coda.

    There is no off threshold to wait for, so an S wave or a second event triggers anew.
    """
    found, count = np.empty(len(shorts) // len(recent) + 1, np.int64), 0
    peak, wait = coda[0], coda[1]
    decay, slot = 1 - 0.5 / len(recent), first % len(recent)
    for i in range(len(shorts)):
        peak = max(peak * decay, recent[slot])
        recent[slot] = shorts[i]
        slot = slot + 1 if slot + 1 < len(recent) else 0
        if wait > 0:
            wait -= 1
            peak = max(peak, shorts[i])
        elif shorts[i] > ratio * longs[i] and shorts[i] > _RISE * peak:
            found[count] = first + i
            count += 1
            wait = len(recent)
    coda[0], coda[1] = peak, wait
    return found[:count]
