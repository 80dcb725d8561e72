"""Events from a stream of picks: published early, revised under one id, then made final."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from minewatch.records import Event, Origin, Pick, PicksBetween
from minewatch.settings.seismic import Association
from minewatch.solvers.association.grouping import Grouper
from minewatch.solvers.association.sweep import Anchored, Sweep, spans_around
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.network import Network
from minewatch.times import SECOND, format_time, to_ns

_LATE_PICKS_NS = 60 * SECOND
_MOST_PICKS = 200_000


def _used(origin: Origin) -> frozenset[Pick]:
    """All of them, for a transient."""
    return frozenset(arrival.pick for arrival in origin.arrivals if arrival.used or origin.position is None)


class Associator:
    """`now_ns` is the caller's clock: when input came, for a service, or the data's own time, for a replay.

    Waits run on that clock, so that old or badly stamped data is treated like any other.
    `id_taken` tells of events that this object never saw. `review` may improve an origin as it
    becomes final, and is given a way to look up the picks between two times.
    """

    def __init__(
        self,
        network: Network,
        locator: Locator,
        settings: Association,
        id_taken: Callable[[str], bool],
        review: Callable[[Origin, PicksBetween], Origin],
    ) -> None:
        self._sweep = Sweep(network, Grouper(network, locator, settings.min_sensors))
        self.picks_between = self._sweep.between
        self._wait_ns = to_ns(settings.wait_s)
        self._id_taken = id_taken
        self._review = review
        self.horizon_ns = self._sweep.horizon_ns
        self.memory_ns = _LATE_PICKS_NS + self._wait_ns + self._sweep.memory_ns + self._sweep.horizon_ns
        self._received_ns: dict[tuple[int, str, str], int] = {}
        self._arrivals: deque[tuple[int, Pick]] = deque()
        self._recent_ids: dict[str, int] = {}
        self._published: dict[str, Event] = {}
        self._groups: dict[str, Anchored] = {}
        # How much data was forgotten before a hurry was over.
        self.unsearched_ns = 0
        # Picks that came before this may have been forgotten.
        self.held_from_ns = 0

    @property
    def earliest_open_ns(self) -> int | None:
        return min((event.origin.time_ns for event in self._published.values()), default=None)

    @property
    def put_off_ns(self) -> int:
        """How much data has yet to be searched for small events."""
        return len(self._sweep.put_off) * self.horizon_ns

    def add(self, picks: Iterable[Pick], now_ns: int, *, hurry: bool = False) -> list[Event]:
        """Take picks, in any order, and return the revisions that they bring.

        In a `hurry`, small events are not sought where picks are crowded. Later calls make that up, a span each.
        """
        fresh, catch_up = self._note(picks, now_ns), self._sweep.put_off and not hurry
        self._sweep.add(fresh, hurry=hurry)
        if catch_up:
            self._sweep.catch_up()
        return self._revise(now_ns) if fresh or catch_up else []

    def spans_touched(self, picks: Iterable[Pick]) -> list[tuple[int, int]]:
        """The times within which other picks and events could share an event with these picks."""
        return spans_around(picks, self.horizon_ns + self._sweep.memory_ns, self.horizon_ns)

    def recall(self, picks: Iterable[Pick], events: Iterable[Event], now_ns: int) -> None:
        """Take back picks and events that were forgotten, or are an earlier run's, so that no event is made twice."""
        closed = (event.origin for event in events if event.final and not event.retracted)
        self._sweep.recall(self._note(picks, now_ns), closed)

    def restore(self, picks: Iterable[Pick], events: Sequence[Event], now_ns: int) -> list[Event]:
        """Carry on from the open events of an earlier run, and the picks and events around them."""
        self.held_from_ns = now_ns + 1
        self.recall(picks, events, now_ns)
        self._published |= {event.id: event for event in events if not event.final}
        self._sweep.sweep_around(a.pick for event in self._published.values() for a in event.origin.arrivals)
        return self._revise(now_ns)

    def finalise(
        self,
        now_ns: int,
        picked_to_ns: int | None = None,
        *,
        last: bool = False,
        can_review: Callable[[str, Origin], bool] = lambda _, __: True,
    ) -> list[Event]:
        """Close each event that every live sensor has been heard past, or whose wait is over.

        One that cannot be reviewed yet holds up those after it, since each review learns from the last.
        """
        finals, held = [], False
        for event_id, event in sorted(self._published.items(), key=lambda item: item[1].origin.time_ns):
            anchored = self._groups.get(event_id)
            first_ns = anchored.anchor_ns if anchored else event.origin.arrivals[0].pick.time_ns
            heard_past = picked_to_ns is not None and picked_to_ns > first_ns + self._sweep.horizon_ns
            if not (last or heard_past or self._wait_is_over(event, now_ns)):
                continue
            held |= not (last or anchored is None or can_review(event_id, anchored.group.origin))
            if held:
                continue
            del self._published[event_id]
            final = replace(event, revision=event.revision + 1, final=True)
            if anchored:
                self._sweep.close(self._groups.pop(event_id))
                final = replace(final, origin=self._review(anchored.group.origin, self.picks_between))
            else:
                origin = replace(event.origin, flags=(*event.origin.flags, "retracted"))
                final = replace(final, origin=origin, kind="noise")
            finals.append(final)
        return finals

    def _note(self, picks: Iterable[Pick], now_ns: int) -> list[Pick]:
        fresh = []
        for pick in picks:
            if pick.order() not in self._received_ns:
                self._received_ns[pick.order()] = now_ns
                self._arrivals.append((now_ns, pick))
                fresh.append(pick)
        return fresh

    def _wait_is_over(self, event: Event, now_ns: int) -> bool:
        newest_ns = max(self._received_ns.get(arrival.pick.order(), 0) for arrival in event.origin.arrivals)
        # The absolute value keeps a clock that was set back from holding events open.
        return abs(now_ns - newest_ns) >= max(self._wait_ns, self._sweep.horizon_ns)

    def _revise(self, now_ns: int) -> list[Event]:
        """Give each open group the id of the published event with which it shares most picks."""
        standing = {id(anchored) for anchored in self._sweep.open}
        self._groups = {name: group for name, group in self._groups.items() if id(group) in standing}
        named = {id(anchored) for anchored in self._groups.values()}
        changed = [anchored for anchored in self._sweep.open if id(anchored) not in named]
        owners = {
            pick: event_id
            for event_id, event in self._published.items()
            if event_id not in self._groups
            for pick in _used(event.origin)
        }
        shared = Counter(
            (owners[pick], i) for i, anchored in enumerate(changed) for pick in anchored.group.members if pick in owners
        )
        ids: dict[int, str] = {}
        for event_id, i in sorted(shared, key=lambda pair: (-shared[pair], pair)):
            if i not in ids and event_id not in ids.values():
                ids[i] = event_id

        revisions = []
        for i, anchored in enumerate(changed):
            origin = anchored.group.origin
            event_id = ids.get(i) or self._new_id(origin, now_ns)
            self._groups[event_id] = anchored
            before = self._published.get(event_id)
            if before is None or before.origin.arrivals != origin.arrivals:
                event = Event(event_id, before.revision + 1 if before else 1, False, origin)
                self._published[event_id] = event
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

    def forget(self, now_ns: int) -> None:
        """Drop the picks that came too long ago to matter, and sooner where a backlog has brought very many."""
        arrivals, old = self._arrivals, set()
        open_ns = 2 * (self._wait_ns + self.horizon_ns)
        kept_ns = min(open_ns, self.memory_ns) if len(arrivals) > _MOST_PICKS else self.memory_ns
        # In batches, because each one rebuilds the sweep's list.
        if not arrivals or abs(now_ns - arrivals[0][0]) < kept_ns + min(5 * SECOND, kept_ns // 4):
            return
        while arrivals and abs(now_ns - arrivals[0][0]) > kept_ns:
            pick = arrivals.popleft()[1]
            del self._received_ns[pick.order()]
            old.add(pick)
        self.held_from_ns = now_ns - kept_ns
        self.unsearched_ns += self._sweep.forget(old)
        self._recent_ids = {k: t for k, t in self._recent_ids.items() if abs(now_ns - t) <= self.memory_ns}
