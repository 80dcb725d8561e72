"""Sort picks into groups in one pass through time, and redo only the part that a new pick can change."""

from bisect import insort
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from minewatch.records import Origin, Pick
from minewatch.solvers.association.grouping import Grouper
from minewatch.solvers.association.settling import Group
from minewatch.solvers.association.window import TIME, span
from minewatch.times import SECOND

# The rate of unrelated picks is measured over this many reaches before each anchor.
_BACKGROUND_REACHES = 8


class Anchored(NamedTuple):
    """A group, and the moment of the sweep at which it was found."""

    anchor_ns: int
    group: Group


def _between(picks: list[Pick], start_ns: int, stop_ns: int) -> list[Pick]:
    return picks[span(picks, start_ns, stop_ns)]


class Sweep:
    """The open groups are always those that one pass over all the picks would find.

    So they do not depend on the order in which picks came, nor on how they were batched. Each pick
    is tried twice as an anchor. The first try runs a reach ahead and takes only rich events, which
    are quick to find. The second then looks for small events among the few picks that are left.
    """

    def __init__(self, grouper: Grouper) -> None:
        self._grouper = grouper
        self._reach_ns = grouper.reach_ns
        self._picks: list[Pick] = []
        self._free: list[Pick] = []  # around the span that is being swept
        self._claimed: set[Pick] = set()
        self._echoes: Counter[Pick] = Counter()
        self._closed: list[Origin] = []
        self.open: list[Anchored] = []

    @property
    def horizon_ns(self) -> int:
        """Picks later than this after an anchor cannot change its group."""
        return 3 * self._reach_ns

    @property
    def memory_ns(self) -> int:
        """Picks earlier than this before an anchor cannot change its group."""
        return _BACKGROUND_REACHES * self._reach_ns

    def between(self, start_ns: int, stop_ns: int) -> list[Pick]:
        return _between(self._picks, start_ns, stop_ns)

    def add(self, picks: Sequence[Pick]) -> None:
        self._claim_latecomers(picks)
        times = []
        for pick in picks:
            insort(self._picks, pick, key=Pick.order)
            times.append(pick.time_ns)
        # Picks far apart in time, as from a clock that is wrong, are swept apart.
        spans: list[list[int]] = []
        for time_ns in sorted(times):
            if spans and time_ns - self.horizon_ns <= spans[-1][1]:
                spans[-1][1] = time_ns + self.memory_ns
            else:
                spans.append([time_ns - self.horizon_ns, time_ns + self.memory_ns])
        for start_ns, stop_ns in spans:
            self._redo(start_ns, stop_ns)

    def close(self, anchored: Anchored) -> None:
        """Its picks stay claimed for good."""
        self.open = [other for other in self.open if other is not anchored]
        insort(self._closed, anchored.group.origin, key=TIME)

    def restore_closed(self, group: Group) -> None:
        self._claim(group)
        insort(self._closed, group.origin, key=TIME)

    def forget(self, picks: set[Pick]) -> None:
        self._picks = [pick for pick in self._picks if pick not in picks]
        self._claimed -= picks
        self._closed = [origin for origin in self._closed if any(a.pick in self._claimed for a in origin.arrivals)]
        for pick in picks:
            self._echoes.pop(pick, None)

    def _claim_latecomers(self, picks: Sequence[Pick]) -> None:
        """Picks that come after their event is final must not make it again."""
        late: dict[int, list[Pick]] = {}
        for pick in picks:
            recent = span(self._closed, pick.time_ns - 2 * self._reach_ns, pick.time_ns)
            for i in range(recent.start, recent.stop):
                late.setdefault(i, []).append(pick)
        for i, near in late.items():
            self._claimed.update(self._grouper.settler.latecomers(self._closed[i], near))

    def _redo(self, start_ns: int, stop_ns: int) -> None:
        kept = []
        for anchored in self.open:
            if start_ns <= anchored.anchor_ns <= stop_ns:
                self._release(anchored.group)
            else:
                kept.append(anchored)
        near = self.between(start_ns - self.memory_ns, stop_ns + self.horizon_ns)
        self._free = [pick for pick in near if pick not in self._claimed]
        ahead = _between(self._free, start_ns + self._reach_ns, stop_ns + self._reach_ns)
        turns = [(pick.time_ns - self._reach_ns, True, pick) for pick in ahead]
        turns += [(pick.time_ns, False, pick) for pick in _between(self._free, start_ns, stop_ns)]
        for at_ns, rich, anchor in sorted(turns, key=lambda turn: turn[:2]):
            while (
                (anchor.phase or "P")[0] == "P" and anchor not in self._claimed and (group := self._try(anchor, rich))
            ):
                self._claim(group)
                around = span(self._free, anchor.time_ns - 2 * self._reach_ns, anchor.time_ns + self.horizon_ns)
                self._free[around] = [pick for pick in self._free[around] if pick not in group.members]
                kept.append(Anchored(at_ns, group))
        self.open = sorted(kept, key=lambda anchored: anchored.anchor_ns)

    def _claim(self, group: Group) -> None:
        self._claimed |= group.members
        self._echoes.update(group.echoes)

    def _release(self, group: Group) -> None:
        self._claimed -= group.members
        # Not with `-=`, which would scan the whole minute of echoes for each group.
        for pick in group.echoes:
            self._echoes[pick] -= 1
            if self._echoes[pick] <= 0:
                del self._echoes[pick]

    def _try(self, anchor: Pick, rich: bool) -> Group | None:
        time_ns = anchor.time_ns
        free = _between(self._free, time_ns - self._reach_ns // 2, time_ns + 2 * self._reach_ns)
        if len(free) < 4:
            return None
        before = _between(self._free, time_ns - self.memory_ns, time_ns - 1)
        unrelated = len(before) - sum(map(self._echoes.__contains__, before))
        return self._grouper.group(anchor, free, self._echoes, unrelated * SECOND / self.memory_ns, rich=rich)
