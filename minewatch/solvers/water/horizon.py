"""The steps of a plan, and the mean over each of whatever follows the local clock."""

from collections.abc import Iterable, Mapping
from datetime import tzinfo

import numpy as np

from minewatch.records.times import HOUR, SECOND, to_ns
from minewatch.settings.water import Water
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water.local_clock import MINUTE, LocalClock, utc_offset_s


class Horizon:
    """Steps that divide a day end on the local clock's marks, as tariffs do, so the first and last may be short.

    Steps are elapsed time. The first is divided at each time in `also_ns`, so that a pump that is held for a part of it
    is not held for all. `price` is the mean over each step.
    """

    def __init__(self, plant: Water, zone: tzinfo | None, now_ns: int, also_ns: Iterable[int] = ()) -> None:
        self.zone, self.now_ns = zone, now_ns
        self.edges_ns = self._edges(plant, also_ns)
        self.hours: Floats = np.diff(self.edges_ns) / HOUR
        self.clock = LocalClock(plant, zone if plant.follows_the_clock else None, now_ns, int(self.edges_ns[-1]))
        self._edge_minutes = (self.edges_ns - self.clock.utc[0] * MINUTE) / MINUTE
        prices, self.periods = self.clock.prices()
        self.price = self.mean(prices)

    def _edges(self, plant: Water, also_ns: Iterable[int]) -> Ints:
        now_ns, horizon_ns, step_ns = self.now_ns, to_ns(plant.horizon_h * 3600), to_ns(plant.step_h * 3600)
        on_the_clock = step_ns < horizon_ns and 24 * HOUR % step_ns == 0
        past_ns = (now_ns + utc_offset_s(self.zone, now_ns // SECOND) * SECOND) % step_ns if on_the_clock else 0
        marks = np.arange(step_ns - past_ns, horizon_ns, step_ns)
        # A sliver of a step would ask for a large flow to put right a small error of level. A pump, though, must
        # switch when it was planned to, and not minutes before.
        least_ns = 0 if plant.pumps else step_ns // 12
        marks = marks[(marks >= least_ns) & (marks <= horizon_ns - step_ns // 12)]
        others = [at_ns - now_ns for at_ns in also_ns if 0 < at_ns - now_ns < min(marks, default=horizon_ns)]
        return np.unique(np.array([0, *marks, *others, horizon_ns], np.int64)) + now_ns

    def mean(self, by_minute: Floats) -> Floats:
        if by_minute.min() == by_minute.max():
            return np.full(len(self.hours), by_minute[0])
        running = np.concatenate([[0], np.cumsum(by_minute)])
        at_edges = np.interp(self._edge_minutes, np.arange(len(running)), running)
        means = np.diff(at_edges) / np.maximum(spans := np.diff(self._edge_minutes), 1e-3)
        # Rounded, so that steps with one price are exactly equal.
        return np.asarray(np.round(np.where(spans < 1e-3, by_minute[self._edge_minutes[:-1].astype(int)], means), 8))

    def flow(
        self, usual: float, seasonal: Mapping[str, float], daily: Mapping[int, float], live: float | None
    ) -> Floats:
        """A live value holds for the present step, and then for as long as the site file's pattern stays as it is."""
        if not seasonal and not daily:
            return np.full(len(self.hours), usual if live is None else live, float)
        values = self.clock.flow(usual, seasonal, daily)
        if live is None:
            return self.mean(values)
        values[np.logical_and.accumulate(values == values[0])] = live
        return np.concatenate([[live], self.mean(values)[1:]])
