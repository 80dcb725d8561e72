"""Sort the picks of one window into events. The strongest takes its picks first, and the rest are sought in what is left.

The work has a ceiling. Anchors are tried in the order of their weights, so those that it cuts off are the weakest.
"""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

import numpy as np

from minewatch.settings.seismic import Association
from minewatch.solvers.association import clutter, coda, shaking
from minewatch.solvers.association.clutter import RINGING, WEIGHT
from minewatch.solvers.association.evidence import ORIGIN, SHARE
from minewatch.solvers.association.model_error import SHORTEST_SHARE, Expected
from minewatch.solvers.association.pick_rows import RMS, SENSOR, UNLABELLED
from minewatch.solvers.association.refinement import refine
from minewatch.solvers.association.stack import stack
from minewatch.solvers.association.templates import GUESSED_RATIO_DOUBT, Templates
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.network import Network

# Triggers of one phase on one sensor are one onset within this share of the tolerance, and so is a transient.
SAME_ONSET, _SAME_MOMENT = 0.75, 0.5
# A coda makes this many picks in the time that P takes between a typical pair of sensors.
_CODA_PICKS = 2.5
# A stack is refined if the log of its rough odds reaches this. A close fit then raises them a great deal.
_PROMISING = -4.0
# So many of the best stacks are refined before the best of them is taken, since one may be only part of its event.
_RIVALS = 3
_ROUNDS = 3
# In a stack, a pick counts as if unrelated ones came no more often than one in this share of that time.
_LEAST_WEIGHT = 0.6
# A small network is allowed as much work as one of this many sensors.
_FEWEST_SENSORS_PAID_FOR = 32
# An event with fewer than three P picks needs this many more picks than `min_sensors`.
_EXTRA_FOR_S = 2
# In tolerances: how far from its predicted time a pick is still listed as a wrong pick of an event.
_STRAY = 8.0

Reason = Literal["too_few_sensors", "too_few_p_picks", "weak_evidence", "in_coda"]


class Candidate(NamedTuple):
    """`members` are rows of a pick's index and its path. Times in `source` count from the window's start."""

    evidence: float
    source: Floats
    members: Ints


@dataclass
class Sorting:
    """What became of a window's picks, which are known by their index. `work` counts searches.

    Each of the `events` comes with the picks that may be wrong ones of it.
    """

    events: list[tuple[Candidate, Ints]] = field(default_factory=list)
    transients: list[Ints] = field(default_factory=list)
    unlocated: list[Ints] = field(default_factory=list)
    refused: list[tuple[Candidate, Reason]] = field(default_factory=list)
    work: float = 0.0
    hit_ceiling: bool = False


class Sorter:
    """What the searches of all windows share. `alarming` has the levels of `shaking.strong_onsets`, by sensor."""

    def __init__(
        self,
        network: Network,
        settings: Association,
        window_s: float,
        share: float,
        alarming: Mapping[str, tuple[float, float]],
    ) -> None:
        self.network, self.window_s, self.sensors = network, window_s, len(network.index)
        self.templates = Templates(network, 2 * share)
        self.medium = network.medium[:]
        # Sensors that all lie in the top quarter of the volume see their events from above.
        self.on_surface = bool(network.positions[:, 2].min() >= network.bounds[1, 2] / 2)
        self.ratio_doubt = 0.0 if network.knows_s else GUESSED_RATIO_DOUBT
        self.min_sensors, self.min_evidence = min(settings.min_sensors, self.sensors), settings.min_evidence
        self.shortest_s, self.coda_rate = SHORTEST_SHARE * network.crossing_s, _CODA_PICKS / network.crossing_s
        self.alarming = np.array([alarming.get(name, (math.inf, math.inf)) for name in network.index])
        self.searches_per_s = settings.max_searches_per_s * max(self.sensors, _FEWEST_SENSORS_PAID_FOR)
        # A search goes through two windows. Short ones are given a little more, so that one event always fits.
        self.ceiling = max(2 * self.searches_per_s * window_s, 16 * self.sensors)
        self.refinement_work = 2 + self.sensors / 8

    def sort(self, rows: Floats, window: int, earlier: Iterable[Floats], expected: Expected) -> Sorting:
        """`rows` are in order of time, up to the end of the next window. `earlier` are sources that are already known."""
        return _Search(self, rows, window, earlier, expected).run()


class _Search:
    def __init__(self, sorter: Sorter, rows: Floats, window: int, earlier: Iterable[Floats], usual: Expected) -> None:
        self._sorter, self._rows, network = sorter, rows, sorter.network
        self._terms = np.array(
            [sorter.shortest_s, sorter.window_s, sorter.ratio_doubt, sorter.min_sensors, sorter.on_surface, *usual]
        )
        self._by_sensor = clutter.by_sensor(rows, sorter.sensors)
        same_s = SAME_ONSET * network.tolerance_s
        self._times, self._taken = clutter.times_and_taken(
            rows, *self._by_sensor, float(window), sorter.window_s, same_s
        )
        self._shaken, self._coda_rates = np.zeros(len(rows), bool), np.zeros(len(rows))
        self._heard = np.diff(self._by_sensor[0]) > 0
        self._earlier = earlier
        self._result = Sorting()
        self._accepted: list[tuple[Candidate, Floats]] = []
        self._refused: list[Candidate] = []

    def run(self) -> Sorting:
        sorter, rows, times, taken, result = self._sorter, self._rows, self._times, self._taken, self._result
        free = self._free()
        if free < shaking.FEWEST_SENSORS:
            return result
        for source in self._earlier:
            self._mark_coda(source)
        within_s = _SAME_MOMENT * sorter.network.tolerance_s
        self._moments = shaking.coincidences(rows, times, taken, self._heard, sorter.min_sensors, within_s)
        for _ in range(_ROUNDS):
            self._weigh()
            self._take_events()
            # The picks that events have taken no longer count as clutter, which may let weaker events stand out.
            before, free = free, self._free()
            if free < shaking.FEWEST_SENSORS or free > 0.9 * before or result.hit_ceiling:
                break
        self._sort_leftovers(free)
        reach_s = _STRAY * sorter.network.tolerance_s
        eligible = ~taken & (rows[:, RMS] * self._coda_rates == 0)
        for candidate, due in self._accepted:
            strays = coda.nearest_misses(rows, times, eligible, due, candidate.members, reach_s)
            result.events.append((candidate, strays[strays >= 0]))
        return result

    def _free(self) -> int:
        return int(np.count_nonzero(~self._taken[self._times.searchsorted(-self._sorter.window_s) :]))

    def _weigh(self) -> None:
        sorter, rows, times, taken = self._sorter, self._rows, self._times, self._taken
        self._measures = clutter.weigh(rows, times, taken, *self._by_sensor, sorter.window_s)
        np.maximum(self._coda_rates, self._measures[:, RINGING] * sorter.coda_rate, out=self._coda_rates)
        delays = sorter.network.path_delays_s
        self._onsets = clutter.onsets_of(rows, times, taken, self._measures, delays, sorter.sensors)
        self._discount_coda()

    def _discount_coda(self) -> None:
        coda.discount_coda(self._onsets.picks, self._onsets.values, self._measures, self._coda_rates)

    def _anchors(self) -> tuple[Ints, Ints]:
        """The onsets to stack from, and their paths. The S of a small event often stands out where its P does not."""
        sorter, (starts, picks, values, _) = self._sorter, self._onsets
        paths = np.repeat(np.arange(len(starts) - 1) % (2 * sorter.sensors), np.diff(starts))
        as_s = self._rows[picks, UNLABELLED] * sorter.network.knows_s
        anchors = np.flatnonzero((self._times[picks] >= 0) & (paths % 2 <= as_s))
        if len(anchors) > (most := int(sorter.ceiling - self._result.work) // 2):
            self._result.hit_ceiling = True
            # Equal weights are thinned evenly, so that an event with many picks keeps some of them.
            anchors = anchors[np.lexsort((anchors * 0.618 % 1, -values[anchors, WEIGHT]))[: max(most, 0)]]
        return anchors, paths[anchors]

    def _stack(self, anchors: Ints, paths: Ints) -> tuple[Floats, Ints]:
        sorter, moveouts = self._sorter, self._sorter.templates.moveouts
        self._result.work += len(anchors)
        upright = 1.0 if sorter.on_surface else 0.6
        scores, cells = stack(
            moveouts[:],
            self._onsets[:],
            self._taken,
            anchors,
            paths,
            upright,
            _LEAST_WEIGHT * sorter.network.crossing_s,
        )
        chance = sorter.window_s * moveouts.centres.shape[1]
        return scores + np.log(self._onsets.values[anchors, WEIGHT] / chance), cells

    def _take_events(self) -> None:
        """Stacks wait in one queue and refined sources in another. Either is done again if it has lost picks meanwhile."""
        sorter, taken, result, picks = self._sorter, self._taken, self._result, self._onsets.picks
        anchors, paths = self._anchors()
        sorter.templates.prepare(paths)
        scores, cells = self._stack(anchors, paths)
        accepted = len(self._accepted)
        waiting = [
            (-scores[n], n, int(cells[n]), accepted) for n in np.flatnonzero(scores >= _PROMISING).tolist()
        ]  # fmt: skip
        heapq.heapify(waiting)
        ready: list[tuple[float, int, Candidate, int, int]] = []
        tries, serial, rivals = np.zeros(len(taken), int), count(), 0
        while waiting or ready:
            if ready and (rivals >= _RIVALS or not waiting):
                _, _, candidate, n, accepted = heapq.heappop(ready)
                if accepted == len(self._accepted):
                    self._accept(candidate)
                    rivals = 0
                else:
                    heapq.heappush(waiting, (-scores[n], n, 0, -1))
                continue
            _, n, cell, accepted = heapq.heappop(waiting)
            if taken[picks[anchors[n]]] or tries[picks[anchors[n]]] >= _RIVALS:
                continue
            if result.work > sorter.ceiling:
                result.hit_ceiling, waiting = True, []
            elif accepted < len(self._accepted):
                scores[n : n + 1], cells[n : n + 1] = self._stack(anchors[n : n + 1], paths[n : n + 1])
                if scores[n] >= _PROMISING:
                    heapq.heappush(waiting, (-scores[n], n, int(cells[n]), len(self._accepted)))
            else:
                candidate = self._refine(int(anchors[n]), int(paths[n]), cell)
                rivals += bool(ready)
                if self._is_event(candidate):
                    rivals = max(rivals, 1)
                    heapq.heappush(ready, (-candidate.evidence, next(serial), candidate, n, accepted))
                else:
                    tries[candidate.members[:, 0]] += 1
                    self._refused += [candidate] * (candidate.evidence > 0)

    def _refine(self, anchor: int, path: int, cell: int) -> Candidate:
        sorter, templates = self._sorter, self._sorter.templates
        self._result.work += sorter.refinement_work
        start = templates.moveouts.centres[path, cell], anchor, path
        return Candidate(*refine(sorter.medium, templates.bounds, self._terms, self._onsets[:], self._taken, *start))

    def _has_enough_sensors(self, candidate: Candidate) -> bool:
        sorter, paths = self._sorter, candidate.members[:, 1].tolist()
        s_suffices = sorter.network.knows_s and len(paths) >= sorter.min_sensors + _EXTRA_FOR_S
        sensors = {path // 2 % sorter.sensors for path in paths}
        return len(sensors) >= sorter.min_sensors and (s_suffices or sum(path % 2 == 0 for path in paths) >= 3)

    def _is_event(self, candidate: Candidate) -> bool:
        if candidate.evidence < self._sorter.min_evidence or not self._has_enough_sensors(candidate):
            return False
        # A transient reaches every sensor at once, and some of them are equally far from any point.
        moments = self._moments[candidate.members[:, 0]]
        if 2 * np.count_nonzero(moments) < len(moments):
            return True
        return bool(np.count_nonzero(self._moments == moments.max()) - np.count_nonzero(moments) < 3)

    def _accept(self, candidate: Candidate) -> None:
        self._taken[candidate.members[:, 0]] = True
        self._accepted.append((candidate, self._mark_coda(candidate.source)))
        self._discount_coda()

    def _mark_coda(self, source: Floats) -> Floats:
        sorter = self._sorter
        due = coda.arrival_times(sorter.medium, sorter.network.path_delays_s, source)
        terms = np.array([source[ORIGIN], source[SHARE], sorter.shortest_s])
        coda.add_coda(self._rows, self._times, self._taken, due, terms, self._shaken, self._coda_rates)
        return due

    def _sort_leftovers(self, free: int) -> None:
        sorter, rows, times, taken, result = self._sorter, self._rows, self._times, self._taken, self._result
        if free < shaking.FEWEST_SENSORS:
            return
        for number in range(1, self._moments.max() + 1):
            together = np.flatnonzero(self._moments == number)
            if not taken[together].any():
                result.transients.append(together)
                taken[together] = True
        odds = shaking.strong_onsets(rows, times, *self._by_sensor, self._measures, sorter.alarming, sorter.window_s)
        odds[self._shaken | taken] = 0
        heard = int(self._heard.sum())
        result.unlocated = shaking.strong_shaking(rows, times, odds, heard, sorter.window_s, sorter.min_evidence)
        for group in result.unlocated:
            taken[group] = True
        listed = taken.copy()
        for candidate in sorted(self._refused, key=lambda candidate: -candidate.evidence):
            own = candidate.members[:, 0]
            sensors = len(set(rows[own, SENSOR].tolist()))
            if sensors >= shaking.FEWEST_SENSORS and not listed[own].any():
                listed[own] = True
                result.refused.append((candidate, self._reason(candidate, sensors)))

    def _reason(self, candidate: Candidate, sensors: int) -> Reason:
        own = candidate.members[:, 0]
        if sensors < self._sorter.min_sensors:
            return "too_few_sensors"
        if not self._has_enough_sensors(candidate):
            return "too_few_p_picks"
        return "in_coda" if 2 * np.count_nonzero(self._shaken[own]) > len(own) else "weak_evidence"
