"""Sort picks into groups in one pass through time, and redo only the part that a new pick can change."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from minewatch.records import Pick
from minewatch.solvers.association.grouping import Grouper
from minewatch.solvers.association.settling import Group
from minewatch.times import SECOND

# The rate of unrelated picks is measured over this many reaches before each anchor.
_BACKGROUND_REACHES = 8


class Anchored(NamedTuple):
    """A group, and the moment of the sweep at which it was found."""

    anchor_ns: int
    group: Group


def _time(pick: Pick) -> int:
    return pick.time_ns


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
        self._claimed: set[Pick] = set()
        self._echoes: Counter[Pick] = Counter()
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
        picks = self._picks
        return picks[bisect_left(picks, start_ns, key=_time) : bisect_right(picks, stop_ns, key=_time)]

    def add(self, picks: Iterable[Pick]) -> None:
        times = []
        for pick in picks:
            self._picks.insert(bisect_left(self._picks, pick.order(), key=Pick.order), pick)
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
        self.open.remove(anchored)

    def restore_closed(self, group: Group) -> None:
        self._claim(group)

    def forget(self, picks: set[Pick]) -> None:
        self._picks = [pick for pick in self._picks if pick not in picks]
        self._claimed -= picks
        for pick in picks:
            self._echoes.pop(pick, None)

    def _redo(self, start_ns: int, stop_ns: int) -> None:
        kept = []
        for anchored in self.open:
            if start_ns <= anchored.anchor_ns <= stop_ns:
                self._claimed -= anchored.group.members
                self._echoes -= Counter(anchored.group.echoes)
            else:
                kept.append(anchored)
        ahead = self.between(start_ns + self._reach_ns, stop_ns + self._reach_ns)
        turns = [(pick.time_ns - self._reach_ns, True, pick) for pick in ahead]
        turns += [(pick.time_ns, False, pick) for pick in self.between(start_ns, stop_ns)]
        for at_ns, rich, anchor in sorted(turns, key=lambda turn: turn[:2]):
            while (
                (anchor.phase or "P")[0] == "P" and anchor not in self._claimed and (group := self._try(anchor, rich))
            ):
                self._claim(group)
                kept.append(Anchored(at_ns, group))
        self.open = sorted(kept, key=lambda anchored: anchored.anchor_ns)

    def _claim(self, group: Group) -> None:
        self._claimed |= group.members
        self._echoes.update(group.echoes)

    def _try(self, anchor: Pick, rich: bool) -> Group | None:
        time_ns = anchor.time_ns
        near = self.between(time_ns - self._reach_ns // 2, time_ns + 2 * self._reach_ns)
        free = [pick for pick in near if pick not in self._claimed]
        if len(free) < 4:
            return None
        before = self.between(time_ns - self.memory_ns, time_ns - 1)
        unrelated = sum(pick not in self._claimed and pick not in self._echoes for pick in before)
        return self._grouper.group(anchor, free, self._echoes, unrelated * SECOND / self.memory_ns, rich=rich)
