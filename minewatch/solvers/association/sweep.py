"""Sort picks into groups in one pass through time, and redo only the part that a new pick can change."""

from bisect import insort
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from minewatch.records import Origin, Pick
from minewatch.solvers.association.grouping import Grouper
from minewatch.solvers.association.options import row_of
from minewatch.solvers.association.pool import CLAIMED, Pool
from minewatch.solvers.association.settling import Group
from minewatch.solvers.association.window import TIME, Window, span
from minewatch.solvers.traveltime.network import Network


class Anchored(NamedTuple):
    """A group, and the moment of the sweep at which it was found."""

    anchor_ns: int
    group: Group


def spans_around(picks: Iterable[Pick], before_ns: int, after_ns: int) -> list[tuple[int, int]]:
    """Picks far apart in time, as from a clock that is wrong, get a span each."""
    spans: list[tuple[int, int]] = []
    for time_ns in sorted(map(TIME, picks)):
        start_ns = spans.pop()[0] if spans and time_ns - before_ns <= spans[-1][1] else time_ns - before_ns
        spans.append((start_ns, time_ns + after_ns))
    return spans


class Sweep:
    """The open groups are always those that one pass over all the picks would find.

    So they do not depend on the order in which picks came, nor on how they were batched. Each pick
    is tried twice as an anchor. The first try runs a reach ahead and takes only rich events, which
    are quick to find. The second then looks for small events among the few picks that are left.

    In a hurry the second try is put off wherever it would be slow, until `catch_up`.
    """

    def __init__(self, network: Network, grouper: Grouper) -> None:
        self._network = network
        self._grouper = grouper
        self._reach_ns = grouper.reach_ns
        self._picks: list[Pick] = []
        self._rows: dict[Pick, bytes] = {}
        self._holds: dict[Pick, int] = {}
        self._closed: list[Origin] = []
        self.open: list[Anchored] = []
        # Spans of one horizon each, by number.
        self.put_off: set[int] = set()

    @property
    def horizon_ns(self) -> int:
        """Picks later than this after an anchor cannot change its group."""
        return 3 * self._reach_ns

    @property
    def memory_ns(self) -> int:
        """Picks earlier than this before an anchor cannot change its group."""
        return self._grouper.memory_ns

    def between(self, start_ns: int, stop_ns: int) -> list[Pick]:
        return self._picks[span(self._picks, start_ns, stop_ns)]

    def add(self, picks: Sequence[Pick], *, hurry: bool = False) -> None:
        self._insert(picks)
        self.sweep_around(picks, hurry=hurry)

    def sweep_around(self, picks: Iterable[Pick], *, hurry: bool = False) -> None:
        for start_ns, stop_ns in spans_around(picks, self.horizon_ns, self.memory_ns):
            self._redo(start_ns, stop_ns, hurry)

    def catch_up(self) -> None:
        """Sweep the oldest span that was put off."""
        self.put_off.remove(number := min(self.put_off))
        self._redo(number * self.horizon_ns, (number + 1) * self.horizon_ns, hurry=False)

    def recall(self, picks: Sequence[Pick], closed: Iterable[Origin]) -> None:
        """Take picks that were swept long ago, or by an earlier run, and the final events that they made."""
        origins = [origin for origin in closed if not self._is_closed(origin)]
        for origin in origins:
            insort(self._closed, origin, key=TIME)
        self._insert(picks)
        for origin in origins:
            after = self.between(origin.time_ns, origin.time_ns + self.horizon_ns)
            self._hold(self._grouper.settler.recalled(origin, after), 1)

    def close(self, anchored: Anchored) -> None:
        """Its picks stay claimed for good."""
        self.open = [other for other in self.open if other is not anchored]
        insort(self._closed, anchored.group.origin, key=TIME)

    def forget(self, picks: set[Pick]) -> int:
        """Returns how many nanoseconds that were put off can no longer be swept."""
        missed = self.put_off & {pick.time_ns // self.horizon_ns for pick in picks} if self.put_off else set()
        self.put_off -= missed
        self._picks = [pick for pick in self._picks if pick not in picks]
        for pick in picks:
            del self._rows[pick]
        self._holds = {pick: hold for pick, hold in self._holds.items() if pick in self._rows}
        self._closed = [origin for origin in self._closed if any(a.pick in self._holds for a in origin.arrivals)]
        return len(missed) * self.horizon_ns

    def _is_closed(self, origin: Origin) -> bool:
        twins = self._closed[span(self._closed, origin.time_ns, origin.time_ns)]
        return any(twin.arrivals[0].pick.order() == origin.arrivals[0].pick.order() for twin in twins)

    def _insert(self, picks: Sequence[Pick]) -> None:
        if picks:
            self._claim_latecomers(picks)
            among = span(self._picks, min(map(TIME, picks)), max(map(TIME, picks)))
            self._picks[among] = sorted([*self._picks[among], *picks], key=Pick.order)
            self._rows.update((pick, row_of(self._network, pick)) for pick in picks)

    def _claim_latecomers(self, picks: Sequence[Pick]) -> None:
        """Picks that come after their event is final must not make it again."""
        late: dict[int, list[Pick]] = {}
        for pick in picks if self._closed else ():
            recent = span(self._closed, pick.time_ns - 2 * self._reach_ns, pick.time_ns)
            for i in range(recent.start, recent.stop):
                late.setdefault(i, []).append(pick)
        for i, near in late.items():
            for pick in self._grouper.settler.latecomers(self._closed[i], near):
                self._holds[pick] = self._holds.get(pick, 0) + CLAIMED

    def _redo(self, start_ns: int, stop_ns: int, hurry: bool) -> None:
        kept, published = [], set[Pick]()
        for anchored in self.open:
            if start_ns <= anchored.anchor_ns <= stop_ns:
                self._hold(anchored.group, -1)
                published |= anchored.group.members
            else:
                kept.append(anchored)
        near = self.between(start_ns - self.memory_ns, stop_ns + self.horizon_ns)
        window = Window.packed(near, b"".join(map(self._rows.__getitem__, near)))
        pool, reach_ns = Pool(window, [self._holds.get(pick, 0) for pick in near]), self._reach_ns
        turns = [(pool.times_ns[i], False, i) for i in pool.free(start_ns, stop_ns).tolist()]
        turns += [
            (pool.times_ns[i] - reach_ns, True, i) for i in pool.free(start_ns + reach_ns, stop_ns + reach_ns).tolist()
        ]
        for at_ns, rich, anchor in sorted(turns):
            if pool.holds[anchor] >= CLAIMED or (near[anchor].phase or "P")[0] != "P":
                continue
            # An event that has been published must be found again, or it would be retracted.
            hurried = hurry and near[anchor] not in published and self._grouper.is_crowded(pool, anchor)
            if hurried:
                self.put_off.add(at_ns // self.horizon_ns)
            while (
                pool.holds[anchor] < CLAIMED
                and (rich or not hurried)
                and (group := self._grouper.group(pool, anchor, rich=rich, hurry=hurried))
            ):
                self._hold(group, 1)
                pool.hold(group.members, CLAIMED)
                pool.hold(group.echoes, 1)
                kept.append(Anchored(at_ns, group))
        self.open = sorted(kept, key=lambda anchored: anchored.anchor_ns)

    def _hold(self, group: Group, sign: int) -> None:
        """Take the group's picks, or with a sign of -1 give them back."""
        for picks, hold in ((group.members, CLAIMED), (group.echoes, 1)):
            for pick in picks:
                self._holds[pick] = max(self._holds.get(pick, 0) + sign * hold, 0)
