"""Events from a stream of picks: published early, revised under one id, then made final."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse

import numpy as np

from minewatch.records import Event, Origin, Pick, Refusal
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.settings.seismic import Association
from minewatch.solvers.association.origins import Group
from minewatch.solvers.association.pick_weights import MEMORY_WINDOWS
from minewatch.solvers.association.time_windows import Windows
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network

_LATE_PICKS_NS = 60 * SECOND
_MOST_PICKS = 200_000
# Searching windows again as their picks come in may cost this many times the ceiling on searching them once.
_REPEATS = 4
# But no more than so many searches a second, which is a small part of a core.
_MOST_REPEATED_PER_S = 20_000.0
# An onset this far above the noise is searched at once, and so is any trigger.
_PRESSING_SNR = 20.0


def _used(origin: Origin) -> frozenset[Pick]:
    """All of them, for a transient."""
    return frozenset(arrival.pick for arrival in origin.arrivals if arrival.used or origin.position is None)


class Associator:
    """`now_ns` is the caller's clock: when input came, for a service, or the data's own time, for a replay.

    Waits run on that clock, so that old or badly stamped data is treated like any other.
    `id_taken` tells of events that this object never saw. `alarming` gives a sensor's level of strong shaking,
    for onsets that we picked and for the amplitudes of triggers.
    """

    def __init__(
        self,
        network: Network,
        locator: Locator,
        settings: Association,
        id_taken: Callable[[str], bool] = lambda _: False,
        alarming: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self._windows = windows = Windows(network, locator, settings, alarming or {})
        self.picks_between = windows.between
        self.model_error = windows.model_error
        self._wait_ns = to_ns(settings.wait_s)
        self._id_taken = id_taken
        # How long an event takes to cross the network, and how long after and before it picks can bear on it.
        self.reach_ns = windows.length_ns
        self.horizon_ns = 2 * self.reach_ns
        self.lookback_ns = (MEMORY_WINDOWS + 1) * self.reach_ns
        self.memory_ns = _LATE_PICKS_NS + self._wait_ns + self.lookback_ns + self.horizon_ns
        self._recent_ids: dict[str, int] = {}
        self._published: dict[str, Event] = {}
        # When the last pick of each published event came.
        self._heard_ns: dict[str, int] = {}
        self._groups: dict[str, Group] = {}
        # The windows that have open groups, and those whose refusals have yet to be given out.
        self._active: set[int] = set()
        self._refusing: set[int] = set()
        self._holding = False
        self._pressing, self._searched_ns, self._pause_ns = False, 0, min(self.reach_ns, self._wait_ns) // 2
        self._work_owed, self._worked_ns, self._forgot_ns = 0.0, 0, 0
        # Picks that came before this may have been forgotten.
        self.held_from_ns = 0

    @property
    def earliest_open_ns(self) -> int | None:
        return min((event.origin.time_ns for event in self._published.values()), default=None)

    @property
    def put_off_ns(self) -> int:
        """How much data waits to be searched with its latest picks, because they come so thickly."""
        return len(self._windows.stale) * self.reach_ns if self._work_owed > 0 else 0

    def prepare(self) -> None:
        """Work out now what the first events would otherwise wait for."""
        criteria = self._windows.criteria
        criteria.templates.prepare(np.arange(2 * criteria.sensors))

    def share_templates(self, other: "Associator") -> None:
        """Of one for the same network, which spares working them out again."""
        self._windows.criteria.templates = other._windows.criteria.templates

    def add(
        self, picks: Iterable[Pick], now_ns: int, picked_to_ns: int | None = None, *, last: bool = False
    ) -> list[Event]:
        """Take picks, in any order, and return the revisions that they bring. With `last`, no more will come.

        Faint onsets, which noise makes all the time, wait a little for company. So do all picks where they come so
        thickly that searching at each call would pass the ceiling. Revisions are in order of time, or the strongest
        first where a search has reached that ceiling.

        A window is only glanced at while `picked_to_ns` shows that more of its picks are to come. It is searched in
        full once they have, and none of its events is final before that.
        """
        windows = self._windows
        per_s = min(_REPEATS * windows.criteria.searches_per_s, _MOST_REPEATED_PER_S)
        is_filling = partial(self._is_filling, now_ns, None if last else picked_to_ns)
        windows.touch(added := windows.insert(picks, now_ns), is_filling)
        self._pressing |= any(pick.snr is None or pick.snr >= _PRESSING_SNR for pick in added)
        for number in filterfalse(is_filling, windows.unfinished):
            windows.reopen(number)
            self._pressing = True
        due = self._pressing or now_ns // self._pause_ns != self._searched_ns // self._pause_ns
        self._work_owed = max(self._work_owed - per_s * abs(now_ns - self._worked_ns) / SECOND, -per_s / 2)
        self._worked_ns = now_ns
        overloaded = False
        if windows.stale and (last or (due and self._work_owed <= 0)):
            self._pressing, self._searched_ns = False, now_ns
            work, overloaded = self._search(is_filling)
            self._work_owed = min(self._work_owed + work, per_s)
        elif not self._holding:
            return []
        revisions = self._revise(now_ns, last=last)
        return sorted(revisions, key=_strength, reverse=True) if overloaded else revisions

    def spans_touched(self, picks: Iterable[Pick]) -> list[tuple[int, int]]:
        """The times within which other picks and events bear on these picks. Picks far apart get a span each."""
        spans: list[tuple[int, int]] = []
        for time_ns in sorted(pick.time_ns for pick in picks):
            start_ns = time_ns - self.lookback_ns - self.reach_ns
            spans.append(
                (spans.pop()[0] if spans and start_ns <= spans[-1][1] else start_ns, time_ns + self.horizon_ns)
            )
        return spans

    def recall(self, picks: Iterable[Pick], events: Iterable[Event], now_ns: int) -> None:
        """Take back picks and events that were forgotten, or are an earlier run's, so that no event is made twice."""
        self._windows.insert(picks, now_ns)
        for event in events:
            if event.final and not event.retracted:
                self._windows.recall(event.origin, now_ns)

    def restore(self, picks: Iterable[Pick], events: Sequence[Event], now_ns: int) -> list[Event]:
        """Carry on from the open events of an earlier run, and the picks and events around them."""
        self.held_from_ns = now_ns + 1
        self.recall(picks, events, now_ns)
        for event in events:
            if not event.final:
                self._publish(event)
        is_filling = partial(self._is_filling, now_ns, None)
        self._windows.touch((a.pick for event in self._published.values() for a in event.origin.arrivals), is_filling)
        self._search(is_filling)
        return self._revise(now_ns)

    def finalise(
        self,
        now_ns: int,
        picked_to_ns: int | None = None,
        *,
        last: bool = False,
        locate: Callable[[str, Group], Origin | None] = lambda _, group: group.origin,
    ) -> list[Event]:
        """Close each event that every live sensor has been picked past, or whose wait is over.

        `locate` gives an event's final origin, or None if it cannot yet. That holds up the events after it, since each
        final location learns from the last.
        """
        finals = []
        for event_id, event in sorted(self._published.items(), key=lambda item: item[1].origin.time_ns):
            group = self._groups.get(event_id)
            number = group.window if group else event.origin.arrivals[0].pick.time_ns // self.reach_ns
            # Its size and its kind need the coda too.
            coda_over = (picked_to_ns or 0) >= event.origin.time_ns + self.horizon_ns + self.reach_ns
            ripe = (coda_over and self._is_picked_past(number, picked_to_ns)) or self._wait_is_over(event_id, now_ns)
            if not last and (not ripe or self._windows.is_pending(number)):
                continue
            origin = locate(event_id, group) if group else _retracted(event.origin)
            if origin is None:
                break
            del self._published[event_id], self._heard_ns[event_id]
            if group:
                self._windows.close(self._groups.pop(event_id))
                self.model_error.observe(origin)
            kind = event.kind if group else "noise"
            finals.append(replace(event, revision=event.revision + 1, final=True, origin=origin, kind=kind))
        return finals

    def refusals(self, now_ns: int, picked_to_ns: int | None = None, *, last: bool = False) -> list[Refusal]:
        """Those of the windows that no further pick is expected to change."""
        settled, held, wait_ns = [], self._windows.held, max(self._wait_ns, self.horizon_ns) + self.reach_ns
        for number in sorted(filterfalse(self._windows.is_pending, self._refusing)):
            if last or self._is_picked_past(number, picked_to_ns) or abs(now_ns - held[number].heard_ns) >= wait_ns:
                self._refusing.remove(number)
                settled += held[number].refusals
        return settled

    def forget(self, now_ns: int) -> None:
        """Drop the picks that came too long ago to matter, and sooner where a backlog has brought very many."""
        if abs(now_ns - self._forgot_ns) < SECOND:
            return
        self._forgot_ns, windows, kept_ns = now_ns, self._windows, self.memory_ns
        if sum(len(window.picks) for window in windows.held.values()) > _MOST_PICKS:
            kept_ns = min(2 * (self._wait_ns + self.horizon_ns) + self.reach_ns, kept_ns)
        old = {number for number, window in windows.held.items() if abs(now_ns - window.heard_ns) > kept_ns}
        for number in old - windows.stale - windows.unfinished - self._refusing - self._active:
            del windows.held[number]
            self.held_from_ns = now_ns - kept_ns
        self._recent_ids = {k: t for k, t in self._recent_ids.items() if abs(now_ns - t) <= self.memory_ns}

    def _search(self, is_filling: Callable[[int], bool]) -> tuple[float, bool]:
        """The work that it took, and whether any window reached its ceiling."""
        windows, work, overloaded = self._windows, 0.0, False
        for number in sorted(windows.stale):
            work += windows.search(number, glance=is_filling(number))
            self._active.add(number)
            refusals = windows.held[number].refusals
            (self._refusing.add if refusals else self._refusing.discard)(number)
            overloaded |= any(refusal.reason == "ceiling" for refusal in refusals)
        return work, overloaded

    def _is_filling(self, now_ns: int, picked_to_ns: int | None, number: int) -> bool:
        """Whether more picks that bear on a window are known to be on their way. A stalled sensor is not waited for."""
        if picked_to_ns is None or self._is_picked_past(number, picked_to_ns):
            return False
        return abs(now_ns - self._windows.held[number].heard_ns) < self.horizon_ns

    def _is_picked_past(self, number: int, picked_to_ns: int | None) -> bool:
        return picked_to_ns is not None and picked_to_ns >= number * self.reach_ns + self.horizon_ns

    def _publish(self, event: Event) -> None:
        self._published[event.id] = event
        self._heard_ns[event.id] = max(self._windows.came_ns(arrival.pick) for arrival in event.origin.arrivals)

    def _wait_is_over(self, event_id: str, now_ns: int) -> bool:
        # The absolute value keeps a clock that was set back from holding events open.
        return abs(now_ns - self._heard_ns[event_id]) >= max(self._wait_ns, self.horizon_ns + self.reach_ns)

    def _open_groups(self, now_ns: int, *, last: bool) -> list[Group]:
        """Strong shaking is held back for as long as it takes to cross the network, since it may yet be located."""
        held, groups, self._holding = self._windows.held, [], False
        self._active = {number for number in self._active if held[number].open}
        known = {pick for event in self._published.values() if event.origin.unlocated for pick in _used(event.origin)}
        for group in (group for number in sorted(self._active) for group in held[number].open):
            if group.origin.unlocated and not last and known.isdisjoint(group.members):  # noqa: SIM102
                if abs(now_ns - min(map(self._windows.came_ns, group.members))) < min(self.reach_ns, self._wait_ns):
                    self._holding = True
                    continue
            groups.append(group)
        return groups

    def _revise(self, now_ns: int, *, last: bool = False) -> list[Event]:
        """Give each open group the id of the published event with which it shares most picks."""
        groups = self._open_groups(now_ns, last=last)
        standing = {id(group) for group in groups}
        self._groups = {name: group for name, group in self._groups.items() if id(group) in standing}
        named = {id(group) for group in self._groups.values()}
        changed = sorted((group for group in groups if id(group) not in named), key=lambda group: group.origin.time_ns)
        owners = {
            pick: event_id
            for event_id, event in self._published.items()
            if event_id not in self._groups
            for pick in _used(event.origin)
        }
        shared = Counter(
            (owners[pick], i) for i, group in enumerate(changed) for pick in group.members if pick in owners
        )
        ids: dict[int, str] = {}
        for event_id, i in sorted(shared, key=lambda pair: (-shared[pair], pair)):
            if i not in ids and event_id not in ids.values():
                ids[i] = event_id

        revisions = []
        for i, group in enumerate(changed):
            event_id = ids.get(i) or self._new_id(group.origin, now_ns)
            self._groups[event_id] = group
            before = self._published.get(event_id)
            if before is None or _fingerprint(before.origin) != _fingerprint(group.origin):
                event = Event(event_id, before.revision + 1 if before else 1, False, group.origin)
                self._publish(event)
                revisions.append(event)
        return revisions

    def _new_id(self, origin: Origin, now_ns: int) -> str:
        """The second and a count within it. Anything finer would depend on which picks came first."""
        second = format_time(origin.time_ns)[:19].replace("-", "").replace(":", "")
        count = 1
        while (name := f"{second}Z-{count}") in self._recent_ids or name in self._published or self._id_taken(name):
            count += 1
        self._recent_ids[name] = now_ns
        return name


def _strength(event: Event) -> tuple[float, int]:
    """The motion summed over its picks. Bare triggers have only their number to show."""
    picks = _used(event.origin)
    return math.fsum(pick.rms or min(abs(pick.amplitude or 0), 1e100) for pick in picks), len(picks)


def _retracted(origin: Origin) -> Origin:
    return replace(origin, flags=(*origin.flags, "retracted"))


def _fingerprint(origin: Origin) -> object:
    """What makes a revision worth sending: other picks, or another use of them."""
    return origin.unlocated, [(pick.order(), phase, used) for pick, phase, _, used in origin.arrivals]
