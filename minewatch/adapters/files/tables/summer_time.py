"""What the order of a table's rows shows about the start and end of summer time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from minewatch.adapters.files.tables.dates import DAY
from minewatch.records.times import HOUR, SECOND

# An event's picks come in any order, so a smaller step back says nothing of the clock.
_BURST_NS = 60 * SECOND


class Tick(NamedTuple):
    """A row's reading of the clock, with the zone's offsets before and after a change at that reading."""

    line: int
    series: str
    wall_ns: int
    before_ns: int
    after_ns: int


class Changes(NamedTuple):
    """`is_second` is by line, for those in a repeated hour that their order settles.

    `kept_offset_ns` is the offset at the earliest row, if the clock is seen to ignore a change.
    """

    is_second: dict[int, bool]
    kept_offset_ns: int | None
    has_skipped_time: bool


@dataclass
class _Series:
    """One tank's rows, or all of a table's."""

    recent: list[Tick] = field(default_factory=list)
    rises: int = 0
    falls: int = 0
    repeated: dict[int, list[Tick]] = field(default_factory=dict)
    # The days of repeated hours into or out of which the step was not steady.
    unsteady: set[int] = field(default_factory=set)
    has_skipped_time: bool = False
    has_jumped: bool = False

    def add(self, tick: Tick, slack_ns: int) -> None:
        self.recent = ticks = [*self.recent[-2:], tick]
        steps = [later.wall_ns - earlier.wall_ns for earlier, later in pairwise(ticks)]
        if tick.before_ns > tick.after_ns:
            self.repeated.setdefault(tick.wall_ns // DAY, []).append(tick)
        elif steps:
            self.rises += steps[-1] > slack_ns
            self.falls += steps[-1] < -slack_ns
        if len(steps) < 2:
            return
        is_steady = steps[0] != 0 and abs(steps[1] - steps[0]) <= abs(steps[0]) / 10
        self.has_skipped_time |= is_steady and any(each.before_ns < each.after_ns for each in ticks)
        if not is_steady or abs(steps[0]) > HOUR:
            self.unsteady |= {each.wall_ns // DAY for each in ticks if each.before_ns > each.after_ns}
        change_ns = tick.after_ns - ticks[1].after_ns
        self.has_jumped |= change_ns * steps[0] > 0 and steps[1] - steps[0] == change_ns

    def halves(self, ticks: list[Tick], slack_ns: int) -> dict[int, bool]:
        """Rows in time order step back once, where the hour starts again."""
        if min(self.rises, self.falls) > max(self.rises, self.falls) / 10:
            return {}
        ticks = ticks[::-1] if self.falls > self.rises else ticks
        steps = [later.wall_ns - earlier.wall_ns for earlier, later in pairwise(ticks)]
        backs = [i for i, step in enumerate(steps) if step < -slack_ns]
        if steps == [0] and not slack_ns:
            backs = [0]
        return {tick.line: i > backs[0] for i, tick in enumerate(ticks)} if len(backs) == 1 else {}


def study_changes(ticks: Iterable[Tick], *, dense: bool) -> Changes:
    slack_ns, by_name, first = _BURST_NS * dense, dict[str, _Series](), None
    for tick in ticks:
        if tick.series not in by_name:
            by_name[tick.series] = _Series()
        by_name[tick.series].add(tick, slack_ns)
        first = tick if first is None or tick.wall_ns < first.wall_ns else first
    is_second, passed_once = dict[int, bool](), False
    for series in by_name.values():
        for day, repeated in series.repeated.items():
            is_second |= series.halves(repeated, slack_ns)
            ends_ns = series.recent[-1].wall_ns, first.wall_ns if first else 0
            is_inside = all(each.wall_ns not in ends_ns for each in repeated)
            passed_once |= is_inside and day not in series.unsteady
    skipped = any(series.has_skipped_time for series in by_name.values())
    follows = is_second or any(series.has_jumped for series in by_name.values())
    keeps = first is not None and (skipped or passed_once) and not follows
    return Changes(is_second, first.before_ns if first and keeps else None, skipped)
