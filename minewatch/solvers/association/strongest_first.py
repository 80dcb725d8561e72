"""Sort the picks of one window into events. The strongest takes its picks first, and others are sought in the rest.

The work has a ceiling. Anchors are tried in the order of their weights, so those that it cuts off are the weakest.
"""

import heapq
import math
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from minewatch.solvers.association import coda, pick_weights, unlocated_shaking
from minewatch.solvers.association.anchor_queue import (
    AT_CEILING,
    EXHAUSTED,
    ONSET,
    PATH,
    Queue,
    anchors_of,
    next_candidate,
)
from minewatch.solvers.association.candidate_refinement import BEST_SIZE, EVIDENCE, MEMBERS, RANK
from minewatch.solvers.association.candidates import SAME_ONSET, Candidate, Criteria, SearchResult
from minewatch.solvers.association.evidence import INTERVAL_S, ORIGIN, S_SHARE, SHARE, USUAL_SHARE
from minewatch.solvers.association.model_error import Expected
from minewatch.solvers.association.onset_stack import weigh_for_stack
from minewatch.solvers.association.pick_rows import RMS, SENSOR
from minewatch.solvers.association.pick_weights import RINGING, WEIGHT
from minewatch.solvers.jit import Floats

# An event is expected once in this time, or in a window if that is longer. Each one in the windows around adds to that.
_INTERVAL_S, _WINDOWS_AROUND = 4.0, 4
# Picks within this share of the tolerance, and within this many seconds, are at the same moment.
_SAME_MOMENT, _LONGEST_MOMENT_S = 0.5, 0.012
# In a stack, unrelated picks come no oftener than one in this share of the P time between a typical pair of sensors.
_LEAST_WEIGHT = 0.6
# Up to so many stacks are refined before the best of them is taken, since one may be only a part of its event.
_MOST_RIVALS = 8
_MANY_PICKS, _CLOSE_FIT = 30, 0.004
# In a swarm, pieces of several events often fit one source loosely. The evidence falls by this much for twice the
# site's usual error, and with the square of the number of doublings.
_LOOSE_IN_SWARM = 2.0
# The search is done again, up to this many times in all, while its events take this share of the free picks.
_ROUNDS, _PROGRESS = 4, 0.07
# A glance tries the heaviest anchors: one in so many, and no fewer than the second figure.
_GLANCED_ONE_IN, _FEWEST_GLANCED = 16, 16
# A search takes no more than this many of a sensor's picks.
_MOST_PICKS = 96
# In tolerances: how far from its predicted time a pick is still listed as a wrong pick of an event.
_STRAY = 8.0
# A remnant is of an event with at least so many times its picks, and lies within so many tolerances of its times.
_REMNANT_OF, _REMNANT_WITHIN = 8, 2.0


class _Ready(NamedTuple):
    """A candidate that would be an event, from the `anchor` of that number."""

    minus_rank: float
    serial: int
    candidate: Candidate
    anchor: int


def _is_settled(ready: list[_Ready], rivals: int) -> bool:
    """Whether the best candidate need wait for no more. It must if pieces of other events could have made it.

    It does not if a second start has led to it too, unless it has few picks, which may also fit at its mirror image.
    """
    best = ready[0]
    plain = len(best.candidate.members) >= _MANY_PICKS or best.candidate.source[SHARE] <= _CLOSE_FIT
    confirmed = plain and any(other.minus_rank - best.minus_rank < 0.5 for other in ready[1:3])
    return best.candidate.rank > 0 and (confirmed or rivals >= _MOST_RIVALS)


class Search:
    """`rows` are in order of time, up to the end of the next window. `earlier` are sources that are already known.

    A `glance` finds the events that stand out, for a small part of the work.
    """

    def __init__(
        self, criteria: Criteria, rows: Floats, window: int, earlier: Iterable[Floats], usual: Expected, *, glance: bool
    ) -> None:
        self._criteria, self._rows, self._earlier, self._glance = criteria, rows, earlier, glance
        self._terms = np.array(
            [
                criteria.shortest_s,
                0.0,
                criteria.ratio_sigma,
                criteria.min_sensors,
                criteria.on_surface,
                criteria.window_s,
                *usual,
            ]
        )
        self._by_sensor = pick_weights.by_sensor(rows, criteria.sensors)
        self._times, self._taken = pick_weights.times_and_taken(
            rows, *self._by_sensor, float(window), criteria.window_s, SAME_ONSET * criteria.network.tolerance_s
        )
        self._shaken, self._coda_rates = np.zeros(len(rows), bool), np.zeros(len(rows))
        self._heard = int(np.count_nonzero(self._by_sensor[0][1:] - self._by_sensor[0][:-1]))
        self._first_weighed = int(self._times.searchsorted(-criteria.window_s))
        self._result = SearchResult()
        # Each known source and its arrival times, of which the last are those of the accepted candidates.
        self._known: list[tuple[Floats, Floats]] = []
        self._accepted: list[Candidate] = []
        self._refused: list[Candidate] = []

    def run(self) -> SearchResult:
        criteria, rows, times, taken, result = self._criteria, self._rows, self._times, self._taken, self._result
        free, tolerance_s = self._free(), criteria.network.tolerance_s
        if free < unlocated_shaking.FEWEST_SENSORS:
            return result
        self._known = [(source, coda.arrival_times(criteria.network, source)) for source in self._earlier]
        moment_s = min(_SAME_MOMENT * tolerance_s, _LONGEST_MOMENT_S)
        self._moments = unlocated_shaking.coincidences(
            rows, times, taken, criteria.sensors, self._heard, criteria.min_sensors, moment_s, -criteria.window_s
        )
        self._most_moments = int(self._moments.max())
        for done in range(_ROUNDS):
            self._weigh()
            self._take_events(first=not done)
            # The picks that events have taken no longer count as clutter, which may let weaker events stand out.
            before, free = free, self._free()
            if free < unlocated_shaking.FEWEST_SENSORS or free > (1 - _PROGRESS) * before or result.hit_ceiling:
                break
        if free >= unlocated_shaking.FEWEST_SENSORS:
            self._sort_leftovers()
        if not self._accepted:
            return result
        eligible = ~taken & (rows[:, RMS] * (self._coda_rates + self._measures[:, RINGING]) == 0)
        for candidate, (_, due) in zip(self._accepted[::-1], self._known[::-1], strict=False):
            strays = coda.nearest_misses(rows, times, eligible, due, candidate.members, _STRAY * tolerance_s)
            result.events.append((candidate, strays))
        return result

    def _free(self) -> int:
        taken = self._taken[self._first_weighed :]
        return len(taken) - int(np.count_nonzero(taken))

    def _weigh(self) -> None:
        criteria, rows, times, taken = self._criteria, self._rows, self._times, self._taken
        self._measures, self._in_swarm = pick_weights.weigh(rows, times, taken, *self._by_sensor, criteria.window_s)
        self._result.hit_ceiling |= pick_weights.thin(self._measures, *self._by_sensor, _MOST_PICKS)
        delays = criteria.network.path_delays_s
        self._onsets = pick_weights.onsets_of(rows, times, taken, self._measures, delays, criteria.sensors)
        self._coda_rates[:] = 0
        # Both kinds of search cost more where there are more onsets to go through.
        onsets, paths = len(self._onsets.picks), np.count_nonzero(self._onsets.heard)
        self._stack_work = 1 + onsets / paths * criteria.templates.moveouts.paths.shape[1] / 300
        self._path_work = 1 / 8 + onsets / paths / 100
        self._allow_for(self._known)

    def _allow_for(self, sources: Iterable[tuple[Floats, Floats]]) -> None:
        """Events make their codas' picks count for less, and further events likelier."""
        criteria, (starts, picks, values, _) = self._criteria, self._onsets
        for source, due in sources:
            terms = source[ORIGIN], source[SHARE], criteria.shortest_s
            coda.add_coda(self._rows, self._times, self._taken, due, terms, self._shaken, self._coda_rates)
        coda.discount_coda(picks, values, self._measures, self._coda_rates, criteria.ringing_rate, criteria.busy_rate)
        weigh_for_stack(
            starts, values, 1.0 if criteria.on_surface else 0.6, _LEAST_WEIGHT * criteria.network.crossing_s
        )
        per_s = 1 / max(_INTERVAL_S, criteria.window_s) + len(self._known) / (_WINDOWS_AROUND * criteria.window_s)
        self._terms[INTERVAL_S] = max(1 / per_s, criteria.window_s)

    def _queue(self, *, first: bool) -> Queue:
        criteria, result, (starts, picks, values, _) = self._criteria, self._result, self._onsets
        terms = criteria.sensors, criteria.network.knows_s, criteria.window_s
        anchors = anchors_of(self._rows, self._times, starts, picks, *terms)
        most = max(int((criteria.ceiling - result.work) / 2 / self._stack_work), 0)
        if self._glance and (few := max(len(anchors) // _GLANCED_ONE_IN, _FEWEST_GLANCED)) < min(len(anchors), most):
            most, result.partial = few, True
        else:
            result.hit_ceiling |= first and len(anchors) > most
        if len(anchors) > most:
            # Equal weights are thinned evenly, so that an event with many picks keeps some of them.
            onsets = anchors[:, ONSET]
            anchors = anchors[np.lexsort((onsets * 0.618 % 1, -values[onsets, WEIGHT]))[:most]]
        criteria.templates.prepare(anchors[:, PATH])
        return Queue(
            anchors, np.empty(len(anchors)), np.full(len(anchors), math.inf), np.zeros(len(self._rows), np.int64)
        )

    def _take_events(self, *, first: bool) -> None:
        """Stacks wait in one queue and candidates in another. Either is done again if an event was taken meanwhile."""
        criteria, queue = self._criteria, self._queue(first=first)
        ready: list[_Ready] = []
        serial, rivals, exhausted = count(), 0, not len(queue.anchors)
        while ready or not exhausted:
            if ready and (exhausted or _is_settled(ready, rivals)):
                self._accept(ready[0].candidate)
                for other in ready[1:]:
                    queue.waiting[other.anchor] = queue.scores[other.anchor]
                ready, rivals, exhausted = [], 0, False
                continue
            may_settle = ready and ready[0].candidate.rank > 0
            n, failed, candidate = self._next(queue, _MOST_RIVALS - rivals if may_settle else len(queue.anchors))
            rivals, exhausted = rivals + failed * bool(ready), n in (EXHAUSTED, AT_CEILING)
            if candidate is None:
                continue
            if candidate.evidence >= 0 and self._is_remnant(candidate):
                queue.tries[candidate.members[:, 0]] += 1
            elif criteria.lacks(candidate) or self._is_transient(candidate):
                queue.tries[candidate.members[:, 0]] += 1
                self._refused += [candidate] * (candidate.evidence > 0)
            else:
                heapq.heappush(ready, _Ready(-candidate.rank, next(serial), candidate, n))
            rivals += bool(ready)

    def _next(self, queue: Queue, most: int) -> tuple[int, int, Candidate | None]:
        """The anchor of the next candidate, or why there is none, and how many failed before it."""
        criteria, templates, result = self._criteria, self._criteria.templates, self._result
        best, members = np.empty(BEST_SIZE), np.empty((len(self._onsets.heard), 2), np.int64)
        arrays = criteria.medium, templates.moveouts[:], self._onsets[:], queue[:], self._taken, templates.bounds
        costs = self._stack_work, self._path_work, criteria.ceiling - result.work
        n, failed, work = next_candidate(*arrays, self._terms, costs, len(self._accepted), most, best, members)
        result.work += work
        result.hit_ceiling |= n == AT_CEILING
        if n < 0:
            return n, failed, None
        found = Candidate(best.item(EVIDENCE), best.item(RANK), best[:EVIDENCE], members[: int(best[MEMBERS])])
        return n, failed, self._among_others(found)

    def _among_others(self, found: Candidate) -> Candidate:
        """With less evidence where pieces of other events may have made it."""
        criteria = self._criteria
        if self._in_swarm:
            doublings = max(math.log2(found.source[S_SHARE] / self._terms[USUAL_SHARE]), 0)
            loss = _LOOSE_IN_SWARM * doublings**2
            found = found._replace(evidence=found.evidence - loss, rank=found.rank - loss)
        # Picks left over in its midst suggest that other events were passing.
        if found.rank < found.evidence > 0 and len(own := found.members[:, 0]):
            span = self._times[own.min()] - criteria.shortest_s, self._times[own.max()] + criteria.shortest_s
            others = np.count_nonzero(~self._taken[slice(*self._times.searchsorted(span))]) - len(own)
            if others >= max(len(own) / 2, unlocated_shaking.FEWEST_SENSORS):
                return found._replace(evidence=max((found.evidence + found.rank) / 2, 0.01))
        return found

    def _is_transient(self, candidate: Candidate) -> bool:
        """A transient reaches every sensor at once. So may an event, but then it fits nearly all of them closely."""
        if not self._most_moments:
            return False
        moments = self._moments[candidate.members[:, 0]]
        if 2 * np.count_nonzero(moments) < len(moments):
            return False
        left_over = np.count_nonzero(self._moments == moments.max()) - np.count_nonzero(moments)
        return bool(left_over >= unlocated_shaking.FEWEST_SENSORS or candidate.source[SHARE] > 4 * _CLOSE_FIT)

    def _is_remnant(self, candidate: Candidate) -> bool:
        """On a large network, the few arrivals that a wrong model keeps out of an event are enough to make it again.

        They lie near its predicted times, and on paths where it has no pick. Another event would have picks on both.
        """
        picks, paths = candidate.members[:, 0], candidate.members[:, 1]
        reach_s, sensors = _REMNANT_WITHIN * self._criteria.network.tolerance_s, self._criteria.sensors
        for _, due in self._known if 2 * sensors >= _REMNANT_OF * len(picks) else ():
            is_near = np.abs(self._times[picks] - due[paths]) < reach_s
            if 2 * np.count_nonzero(is_near) > len(picks):
                both = 2 * self._rows[self._taken, SENSOR].astype(int)[:, None] + [0, 1]
                picked = np.unique(both[np.abs(self._times[self._taken, None] - due[both]) < reach_s])
                is_missed = is_near & ~np.isin(paths % (2 * sensors), picked)
                if len(picked) >= _REMNANT_OF * len(picks) and 2 * np.count_nonzero(is_missed) > len(picks):
                    return True
        return False

    def _accept(self, candidate: Candidate) -> None:
        self._taken[candidate.members[:, 0]] = True
        self._accepted.append(candidate)
        self._known.append((candidate.source, coda.arrival_times(self._criteria.network, candidate.source)))
        self._allow_for(self._known[-1:])

    def _sort_leftovers(self) -> None:
        criteria, rows, times, taken, result = self._criteria, self._rows, self._times, self._taken, self._result
        for number in range(1, self._most_moments + 1):
            together = np.flatnonzero(self._moments == number)
            if not taken[together].any():
                result.transients.append(together)
                taken[together] = True
        window_s, heard = criteria.window_s, self._heard
        odds = unlocated_shaking.strong_onsets(
            rows, times, *self._by_sensor, self._measures, criteria.alarming, window_s
        )
        odds[self._shaken | taken] = 0
        result.unlocated = unlocated_shaking.strong_shaking(rows, times, odds, heard, window_s)
        for group in result.unlocated:
            taken[group] = True
        listed = taken.copy()
        for candidate in sorted(self._refused, key=lambda candidate: -candidate.evidence):
            own, reason = candidate.members[:, 0], criteria.lacks(candidate)
            if (
                reason
                and len(set(rows[own, SENSOR].tolist())) >= unlocated_shaking.FEWEST_SENSORS
                and not listed[own].any()
            ):
                listed[own] = True
                in_coda = reason == "weak_evidence" and 2 * np.count_nonzero(self._shaken[own]) > len(own)
                result.refused.append((candidate, "in_coda" if in_coda else reason))
