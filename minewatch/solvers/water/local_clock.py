"""A span of time by the minutes of the site's own clock, with the tariff and the stated flows in each."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, tzinfo

import numpy as np

from minewatch.records.times import HOUR, SECOND
from minewatch.records.water_history import INTERVAL_NS
from minewatch.settings.tariff import DAY_MINUTES, WEEKDAYS, Hours
from minewatch.settings.water import Water
from minewatch.solvers.jit import Bools, Floats, Ints

MINUTE = 60 * SECOND
# Every zone changes its offset on a quarter of an hour, UTC.
_QUARTER = 15
_EPOCH = date(1970, 1, 1)


def utc_offset_s(zone: tzinfo | None, time_s: int) -> int:
    offset = datetime.fromtimestamp(time_s, zone or UTC).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def month_ns(zone: tzinfo | None, time_ns: int) -> tuple[int, int]:
    """When the calendar month of this time starts and stops."""
    local = datetime.fromtimestamp(time_ns // SECOND, zone or UTC)
    months = (local.year, local.month), (local.year + local.month // 12, local.month % 12 + 1)
    start_ns, stop_ns = (round(datetime(*month, 1, tzinfo=zone or UTC).timestamp()) * SECOND for month in months)
    return start_ns, stop_ns


def half_hours(plant: Water, zone: tzinfo | None, start_ns: int, count: int) -> "LocalClock":
    """The middle minute of each of so many half hours."""
    first_ns = start_ns + INTERVAL_NS // 2
    return LocalClock(plant, zone, first_ns, first_ns + count * INTERVAL_NS, INTERVAL_NS // MINUTE)


class LocalClock:
    """Each minute looks up its own local time, so a day may have 23 or 25 hours.

    `utc` and `local` count minutes since 1970. With a `stride`, only one minute in so many is looked at.
    """

    def __init__(self, plant: Water, zone: tzinfo | None, start_ns: int, stop_ns: int, stride: int = 1) -> None:
        self._seasons, self._tariff = plant.seasons, plant.tariff
        self.utc: Ints = np.arange(start_ns // MINUTE, (stop_ns - 1) // MINUTE + 1, stride)
        self.local: Ints = self.utc
        if zone:
            quarters, own = np.unique(self.utc // _QUARTER, return_inverse=True)
            offsets = np.array([utc_offset_s(zone, quarter * _QUARTER * 60) // 60 for quarter in quarters.tolist()])
            self.local = self.utc + offsets[own]

    @property
    def half_hour(self) -> Ints:
        return self.local // (INTERVAL_NS // MINUTE)

    def flow(self, usual: float, seasonal: Mapping[str, float], daily: Mapping[int, float]) -> Floats:
        values = np.full(len(self.local), usual, float)
        for season, value in seasonal.items():
            values[self._in_season(season, self.local // DAY_MINUTES)] = value
        if daily:
            starts, factors = zip(*sorted(daily.items()), strict=True)
            values *= np.array(factors)[np.searchsorted(starts, self.local % DAY_MINUTES, side="right") - 1]
        return values

    def prices(self) -> tuple[Floats, Ints]:
        """Each minute's price, and the place of its period in the tariff's `labels`."""
        tariff, periods = self._tariff, np.zeros(len(self.local), np.int64)
        if tariff is None:
            return np.zeros(len(periods)), periods
        prices = np.full(len(periods), tariff.price_per_kwh)
        for number, period in enumerate(tariff.periods, start=1):
            holds = self.within(period)
            prices[holds], periods[holds] = period.price_per_kwh, number
        if tariff.series:
            times_ns, listed = (np.array(column) for column in zip(*tariff.series, strict=True))
            # A price holds until the next, but a gap or the end of the series does not prolong it.
            usual_ns = int(np.median(np.diff(times_ns))) if len(times_ns) > 1 else HOUR
            entry = np.searchsorted(times_ns, self.utc * MINUTE, side="right") - 1
            until_ns = np.append(times_ns[:-1] + max(usual_ns, 24 * HOUR), times_ns[-1] + usual_ns)
            holds = (entry >= 0) & (self.utc * MINUTE < until_ns[entry])
            prices[holds], periods[holds] = listed[entry[holds]], len(tariff.periods) + 1
        return prices, periods

    def within(self, hours: Hours) -> Bools:
        day, into = np.divmod(self.local - hours.start, DAY_MINUTES)
        # 1970 began on a Thursday.
        weekday = (day + 3) % 7
        if self._tariff and self._tariff.holidays:
            holidays = [(holiday - _EPOCH).days for holiday in self._tariff.holidays]
            weekday[np.isin(day, holidays)] = WEEKDAYS.index(self._tariff.holidays_as)
        holds = into < ((hours.end - hours.start) % DAY_MINUTES or DAY_MINUTES)
        holds &= np.isin(weekday, [WEEKDAYS.index(name) for name in hours.days])
        return np.asarray(holds & self._in_season(hours.season, day) if hours.season else holds)

    def _in_season(self, season: str, days: Ints) -> Bools:
        first = days.min()
        months = np.arange(first, days.max() + 1).astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
        return np.asarray(np.isin(months, self._seasons[season])[days - first])
