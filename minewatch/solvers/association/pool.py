"""The picks of the span that is being swept, and which of them events have taken."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from minewatch.records import Pick
from minewatch.solvers.association.options import PATH, UNLABELLED
from minewatch.solvers.association.window import Window
from minewatch.solvers.jit import Bools, Ints

# A pick's hold is the number of events that it may be an echo of, plus this once one has claimed it.
CLAIMED = 1 << 20


class Pool:
    """Picks are known by their place in `window`."""

    def __init__(self, window: Window, holds: list[int]) -> None:
        self.window = window
        self.holds: Ints = np.array(holds, np.int64)
        self.may_be_p: Bools = window.rows[:, PATH] % 2 == 0
        self.may_be_s: Bools = ~self.may_be_p | (window.rows[:, UNLABELLED] > 0)
        self.times_ns = [pick.time_ns for pick in window.picks]
        self.place = {pick: i for i, pick in enumerate(window.picks)}

    def span(self, start_ns: int, stop_ns: int) -> slice:
        """Both times are included."""
        return slice(bisect_left(self.times_ns, start_ns), bisect_right(self.times_ns, stop_ns))

    def free(self, start_ns: int, stop_ns: int, *, echoes: bool = True) -> Ints:
        """The picks that no event has claimed."""
        part = self.span(start_ns, stop_ns)
        places: Ints = (self.holds[part] < (CLAIMED if echoes else 1)).nonzero()[0] + part.start
        return places

    def hold(self, picks: Iterable[Pick], hold: int) -> None:
        self.holds[[self.place[pick] for pick in picks if pick in self.place]] += hold
