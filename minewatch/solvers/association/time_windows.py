"""Picks filed by windows of time, and the groups that each window gives.

A window is as long as an event can take to cross the network, and lies at a fixed time. Its search sees the picks of
the next one too, and keeps only the events that begin before that. So the groups depend on the picks alone, and not on
the order or the batches in which they came.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

import numpy as np

from minewatch.records import Origin, Pick, Refusal
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Association
from minewatch.solvers.association.candidates import Criteria, SearchResult
from minewatch.solvers.association.evidence import ORIGIN
from minewatch.solvers.association.model_error import ModelError
from minewatch.solvers.association.origins import Group, Groups
from minewatch.solvers.association.pick_rows import CLAIMED_BY, COLUMNS, FINAL_EVENT, NOBODY, rows_of
from minewatch.solvers.association.pick_weights import MEMORY_WINDOWS
from minewatch.solvers.association.strongest_first import Search
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network

_TIME = attrgetter("time_ns")
# The coda of an event bears on this many windows after its own.
_CODA_WINDOWS = 2


def reach_ns(network: Network) -> int:
    """How long after its first pick an event can have others."""
    return to_ns(network.longest_moveout_s() + 2 * network.tolerance_s)


@dataclass(slots=True)
class Window:
    """`picks` are in order, each beside its row. `came_ns` has the caller's clock for each, and `heard_ns` the last."""

    picks: list[Pick] = field(default_factory=list)
    rows: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    came_ns: dict[tuple[int, str, str], int] = field(default_factory=dict)
    heard_ns: int = 0
    open: list[Group] = field(default_factory=list)
    closed: list[Group] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)


class Windows:
    def __init__(
        self, network: Network, locator: Locator, settings: Association, alarming: Mapping[str, tuple[float, float]]
    ) -> None:
        self._network = network
        self.length_ns = reach_ns(network)
        lag_ns = 2 * to_ns(settings.wait_s) + 4 * self.length_ns
        self.model_error = ModelError(network, lag_ns, learns=settings.tolerance_s is None)
        self.criteria = Criteria(network, settings, self.length_ns / SECOND, self.model_error.guess.share, alarming)
        self._groups = Groups(network, locator, self.length_ns)
        self.held: dict[int, Window] = {}
        # The numbers of the windows that have yet to be searched with all the picks that bear on them.
        self.stale: set[int] = set()
        # And of those whose full search waits for the rest of their picks.
        self.unfinished: set[int] = set()

    def between(self, start_ns: int, stop_ns: int) -> list[Pick]:
        """Both times are included."""
        first, last = start_ns // self.length_ns, stop_ns // self.length_ns
        numbers = range(first, last + 1) if last - first < len(self.held) else sorted(self.held)
        lists = (window.picks for number in numbers if (window := self.held.get(number)))
        return [
            pick
            for picks in lists
            for pick in picks[bisect_left(picks, start_ns, key=_TIME) : bisect_right(picks, stop_ns, key=_TIME)]
        ]

    def came_ns(self, pick: Pick) -> int:
        window = self.held.get(pick.time_ns // self.length_ns)
        return window.came_ns.get(pick.order(), 0) if window else 0

    def insert(self, picks: Iterable[Pick], now_ns: int) -> list[Pick]:
        """Returns those that are new."""
        added = []
        by_key = {pick.order(): pick for pick in picks}
        for number, batch in groupby(sorted(by_key), lambda key: key[0] // self.length_ns):
            window = self._window(number, now_ns)
            keys = [key for key in batch if key not in window.came_ns]
            if not keys:
                continue
            fresh, in_order = [by_key[key] for key in keys], not window.picks or window.picks[-1].order() < keys[0]
            window.came_ns.update(dict.fromkeys(keys, now_ns))
            window.picks, window.heard_ns = window.picks + fresh, now_ns
            window.rows = np.concatenate([window.rows, rows_of(self._network, fresh, self.length_ns)])
            if not in_order:
                keys = [pick.order() for pick in window.picks]
                order = sorted(range(len(keys)), key=keys.__getitem__)
                window.picks, window.rows = [window.picks[i] for i in order], window.rows[order]
            for near in self._around(number - 1, number + 1):
                for group in near.closed:
                    self._claim_latecomers(group.origin, fresh)
            added += fresh
        return added

    def touch(self, picks: Iterable[Pick], is_filling: Callable[[int], bool]) -> None:
        """Mark the windows on which these picks bear.

        The window before theirs can wait while it is filling and has no group to revise. An event that begins there and
        has one of these picks is seen from their own window too.
        """
        for number in {pick.time_ns // self.length_ns for pick in picks}:
            self.reopen(number)
            if before := self.held.get(number - 1):
                (self.unfinished if is_filling(number - 1) and not before.open else self.stale).add(number - 1)

    def reopen(self, number: int) -> None:
        """Mark a window, and those on which its events bear."""
        self.stale.update(self.held.keys() & range(number, number + MEMORY_WINDOWS + 1))

    def is_pending(self, number: int) -> bool:
        """Whether a search that is yet to be done could change its groups, even if no more picks come."""
        return number in self.stale or any(0 <= number - other <= MEMORY_WINDOWS for other in self.unfinished)

    def recall(self, origin: Origin, now_ns: int) -> None:
        """Take back a final event that was forgotten, or is an earlier run's. It claims its picks again."""
        first_ns = min((a.pick.time_ns for a in origin.arrivals if a.used), default=origin.arrivals[0].pick.time_ns)
        number = first_ns // self.length_ns
        known = (group.origin for near in self._around(number - 1, number + 1) for group in near.closed)
        reach = to_ns(self._network.tolerance_s)
        if any(abs(other.time_ns - origin.time_ns) <= reach and _share_a_pick(other, origin) for other in known):
            return
        self._window(number, now_ns).closed.append(Group(number, origin, frozenset()))
        self._claim_latecomers(origin, self.between(first_ns - self.length_ns, first_ns + 2 * self.length_ns))

    def close(self, group: Group) -> None:
        """Its picks stay claimed for good."""
        if window := self.held.get(group.window):
            window.open = [other for other in window.open if other is not group]
            window.closed.append(group)
        self._claim(group.members, FINAL_EVENT)

    def search(self, number: int, *, glance: bool) -> float:
        """Find a window's groups afresh. Returns the work that it took."""
        self.stale.discard(number)
        window, near = self.held[number], self._around(number - 1, number + 1)
        for rows in (other.rows for other in near) if window.open else ():
            rows[rows[:, CLAIMED_BY] == number, CLAIMED_BY] = NOBODY
        window.open, window.refusals = [], []
        memory = self._around(number - MEMORY_WINDOWS, number - 2)
        rows = np.concatenate([other.rows for other in (*memory, *near)])
        expected = self.model_error.at(number * self.length_ns)
        found = Search(self.criteria, rows, number, self._earlier_sources(number), expected, glance=glance).run()
        (self.unfinished.add if found.partial else self.unfinished.discard)(number)
        picks: list[Pick] = []
        for other in near:
            picks += other.picks
        self._keep(number, found, picks, len(rows) - len(picks))
        return found.work

    def _keep(self, number: int, found_in_window: SearchResult, picks: Sequence[Pick], skipped: int) -> None:
        """What begins before the next window. The sorting's indexes count `skipped` rows before these picks."""
        window, groups, end_ns = self.held[number], self._groups, (number + 1) * self.length_ns

        def at(indexes: Ints) -> list[Pick]:
            return [picks[i - skipped] for i in indexes.tolist() if i >= skipped]

        def begins_here(indexes: Ints) -> bool:
            return int(indexes.min()) >= skipped and picks[indexes.min() - skipped].time_ns < end_ns

        found = [
            groups.located(number, candidate, at(candidate.members[:, 0]), at(strays))
            for candidate, strays in found_in_window.events
            if begins_here(candidate.members[:, 0])
        ]
        found += [groups.transient(number, at(group)) for group in found_in_window.transients if begins_here(group)]
        found += [groups.unlocated(number, at(group)) for group in found_in_window.unlocated if begins_here(group)]
        window.open = [group for group in found if group]
        for group in window.open:
            self._claim(group.members, number)
        for (evidence, _, source, members), reason in found_in_window.refused:
            own = sorted(at(members[:, 0]), key=Pick.order)
            if own[0].time_ns // self.length_ns == number:
                x, y, z = np.round(source[:3] + self._network.origin, 1).tolist()
                time_ns = number * self.length_ns + to_ns(source[ORIGIN])
                sensors = tuple(dict.fromkeys(pick.sensor for pick in own))
                window.refusals.append(Refusal(time_ns, reason, sensors, (x, y, z), round(evidence, 1)))
        if found_in_window.hit_ceiling:
            window.refusals.append(Refusal(number * self.length_ns, "ceiling"))

    def _earlier_sources(self, number: int) -> Iterator[Floats]:
        """Of the events of the windows before, and of those around that are final."""
        share = self.model_error.guess.share
        groups = [group for near in self._around(number - _CODA_WINDOWS, number - 1) for group in near.open]
        groups += [group for near in self._around(number - _CODA_WINDOWS, number + 1) for group in near.closed]
        for _, origin, _, misfit in groups:
            if origin.position is not None:
                yield self._groups.source_of(origin, number, misfit.share if misfit else share)

    def _claim_latecomers(self, origin: Origin, picks: Sequence[Pick]) -> None:
        """Picks that come after their event is final must not make it again."""
        share = self.model_error.at(origin.time_ns).share
        self._claim(self._groups.latecomers(origin, picks, share), FINAL_EVENT)

    def _claim(self, picks: Iterable[Pick], owner: float) -> None:
        for pick in picks:
            if window := self.held.get(pick.time_ns // self.length_ns):
                at = bisect_left(window.picks, pick.time_ns, key=_TIME)
                window.rows[window.picks.index(pick, at), CLAIMED_BY] = owner

    def _window(self, number: int, now_ns: int) -> Window:
        return self.held.get(number) or self.held.setdefault(number, Window(heard_ns=now_ns))

    def _around(self, first: int, last: int) -> list[Window]:
        return [window for number in range(first, last + 1) if (window := self.held.get(number))]


def _share_a_pick(one: Origin, other: Origin) -> bool:
    """To within their own errors, since an event's onsets are picked again as it becomes final."""
    times_ns = {(a.pick.sensor, a.phase): a.pick.time_ns for a in one.arrivals}
    near = [a.pick.is_among([times_ns.get((a.pick.sensor, a.phase), 0)]) for a in other.arrivals]
    return 2 * sum(near) >= len(one.arrivals)
