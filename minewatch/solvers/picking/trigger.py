"""A recursive STA/LTA trigger that keeps its state between packets."""

import numpy as np

from minewatch.solvers.jit import Floats, Ints, kernel
from minewatch.solvers.picking.filters import band_pass
from minewatch.solvers.picking.tuning import Band

_SHORT, _LONG, _SEEN = range(3)
# A new trigger inside a coda needs this much more energy than the coda has lately had.
_RISE = 3.0
_LTA_CEILING = 9.0


class Trigger:
    """One band of one channel. It starts from a sample of the noise, and so needs no run-up."""

    def __init__(self, band: Band, ratio: float, noise: Floats) -> None:
        self._band = band
        self._ratio = ratio
        self._filter = np.zeros(4)
        energy = max(float(np.mean(band_pass(noise, 0.0, band.sections, np.zeros(4)) ** 2)), 1e-200)
        self._averages = np.array([energy, energy, len(noise)])
        self._recent = np.full(2 * band.sta, energy)
        self._coda = np.array([energy, len(noise)])

    def feed(self, samples: Floats, first: int) -> list[int]:
        """The numbers of the samples that trigger, where `first` is the number of the first one given."""
        band = self._band
        filtered = band_pass(samples, 0.0, band.sections, self._filter)
        shorts, longs = sta_lta(filtered, band.sta, band.lta, _LTA_CEILING, self._averages)
        return list(find_triggers(shorts, longs, self._ratio, first, self._recent, self._coda).tolist())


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

    There is no off threshold to wait for, so an S wave or a second event triggers anew. Once a
    coda has died away, the long average still remembers it, so the quiet itself stands for the noise.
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
        elif shorts[i] > ratio * min(longs[i], 1.5 * peak) and shorts[i] > _RISE * peak:
            found[count] = first + i
            count += 1
            wait = len(recent)
    coda[0], coda[1] = peak, wait
    return found[:count]
