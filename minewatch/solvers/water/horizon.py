"""The steps of a plan, and the mean over each of whatever follows the local clock."""

from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo

import numpy as np

from minewatch.records.times import HOUR, SECOND, to_ns
from minewatch.settings.tariff import DAY_MINUTES, WEEKDAYS, Tariff
from minewatch.settings.water import Water
from minewatch.solvers.jit import Bools, Floats, Ints

_MINUTE = 60 * SECOND
# Every zone changes its offset on a quarter of an hour, UTC.
_QUARTER = 15


class Horizon:
    """Steps that divide a day end on the local clock's marks, as tariffs do, so the first and last may be short.

    Steps are elapsed time. Each minute looks up its own local time, so a day may have 23 or 25 hours.
    """

    def __init__(self, plant: Water, zone: tzinfo | None, now_ns: int) -> None:
        self._seasons = plant.seasons
        self._zone = zone or UTC
        self.edges_ns = self._edges(now_ns, to_ns(plant.horizon_h * 3600), to_ns(plant.step_h * 3600))
        self.hours: Floats = np.diff(self.edges_ns) / HOUR
        first, last = now_ns // _MINUTE, (int(self.edges_ns[-1]) - 1) // _MINUTE
        self._local: Ints = np.arange(first, last + 1)
        if plant.follows_the_clock:
            quarters = range(first // _QUARTER, last // _QUARTER + 1)
            offsets = np.array([self._offset_s(quarter * _QUARTER * 60) // 60 for quarter in quarters])
            self._local = self._local + offsets[self._local // _QUARTER - quarters[0]]
        self._edge_minutes = (self.edges_ns - first * _MINUTE) / _MINUTE

    def _offset_s(self, time_s: int) -> int:
        offset = datetime.fromtimestamp(time_s, self._zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    def _edges(self, now_ns: int, horizon_ns: int, step_ns: int) -> Ints:
        on_the_clock = step_ns < horizon_ns and 24 * HOUR % step_ns == 0
        past_ns = (now_ns + self._offset_s(now_ns // SECOND) * SECOND) % step_ns if on_the_clock else 0
        marks = np.arange(step_ns - past_ns, horizon_ns, step_ns)
        # A sliver of a step would ask for a large flow to put right a small error of level.
        marks = marks[(marks >= step_ns // 12) & (marks <= horizon_ns - step_ns // 12)]
        return np.concatenate([[0], marks, [horizon_ns]]).astype(np.int64) + now_ns

    def mean(self, by_minute: Floats) -> Floats:
        if by_minute.min() == by_minute.max():
            return np.full(len(self.hours), by_minute[0])
        running = np.concatenate([[0], np.cumsum(by_minute)])
        at_edges = np.interp(self._edge_minutes, np.arange(len(running)), running)
        # Rounded, so that steps with one price are exactly equal.
        return np.asarray(np.round(np.diff(at_edges) / np.diff(self._edge_minutes), 8))

    def flow(
        self, usual: float, seasonal: Mapping[str, float], daily: Mapping[int, float], live: float | None
    ) -> Floats:
        """A live value holds for the present step, and then for as long as the site file's pattern stays as it is."""
        if not seasonal and not daily:
            return np.full(len(self.hours), usual if live is None else live, float)
        values = np.full(len(self._local), usual, float)
        for season, value in seasonal.items():
            values[self._in_season(season, self._local // DAY_MINUTES)] = value
        if daily:
            starts, factors = zip(*sorted(daily.items()), strict=True)
            values *= np.array(factors)[np.searchsorted(starts, self._local % DAY_MINUTES, side="right") - 1]
        if live is None:
            return self.mean(values)
        values[np.logical_and.accumulate(values == values[0])] = live
        return np.concatenate([[live], self.mean(values)[1:]])

    def price(self, tariff: Tariff | None) -> Floats:
        prices = np.full(len(self._local), tariff.price_per_kwh if tariff else 0.0)
        for period in tariff.periods if tariff else ():
            day, into = np.divmod(self._local - period.start, DAY_MINUTES)
            holds = into < ((period.end - period.start) % DAY_MINUTES or DAY_MINUTES)
            # 1970 began on a Thursday.
            holds &= np.isin((day + 3) % 7, [WEEKDAYS.index(name) for name in period.days])
            if period.season:
                holds &= self._in_season(period.season, day)
            prices[holds] = period.price_per_kwh
        return self.mean(prices)

    def _in_season(self, season: str, days: Ints) -> Bools:
        first = days.min()
        months = np.arange(first, days.max() + 1).astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
        return np.asarray(np.isin(months, self._seasons[season])[days - first])
