"""The last month of half hours as arrays, for forecasts, alert rules, limits on means and the peak demand."""

from collections.abc import Iterable
from datetime import tzinfo
from typing import TypeVar

import numpy as np

from minewatch.records.times import HOUR
from minewatch.records.water_history import COMMON, INTERVAL_NS, RECALLED_NS, Interval
from minewatch.settings.water import Water
from minewatch.settings.water_probes import DEMAND, INFLOW, POWER
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.forecast import Past, usual_highest
from minewatch.solvers.water.local_clock import half_hours, month_ns
from minewatch.solvers.water.plant_state import Discharged, Key

_Name = TypeVar("_Name")
_LENGTH = RECALLED_NS // INTERVAL_NS
# A mean over less of its half hour than this says too little of it.
_LEAST_H = INTERVAL_NS / HOUR / 3


class PlantHistory:
    """The last row of each array is the half hour from `open_ns`, which is not over yet."""

    def __init__(self, plant: Water, zone: tzinfo | None) -> None:
        self._plant, self._zone = plant, zone
        self._kept = {*plant.qualities, DEMAND}
        self.open_ns = 0
        self._statistics: dict[Key, Floats] = {}
        self._discharged: dict[str, Floats] = {}

    def add(self, intervals: Iterable[Interval], now_ns: int) -> None:
        self._move_on(now_ns // INTERVAL_NS * INTERVAL_NS)
        for interval in intervals:
            if not 0 <= (row := _LENGTH - 1 - (self.open_ns - interval.start_ns) // INTERVAL_NS) < _LENGTH:
                continue
            own = {
                (source, name): each
                for source, values in interval.readings.items()
                for name, each in values.items()
                if name in self._kept
            }
            own |= {(name, INFLOW): each for name, each in interval.inflows.items()}
            for key, (hours, *figures) in own.items():
                if hours >= _LEAST_H:
                    _table(self._statistics, key, 3)[row] = figures
            _table(self._statistics, (COMMON, POWER), 3)[row] = (
                interval.account.get("energy_kwh", 0) * HOUR / INTERVAL_NS
            )
            for name, pair in interval.discharged.items():
                _table(self._discharged, name, 2)[row] = pair

    def over(self, key: Key) -> Floats:
        """The mean, lowest and highest value of each half hour that is over, from the first that has them."""
        table = self._statistics.get(key, np.empty((1, 3)))[:-1]
        return table[np.argmax(np.append(np.isfinite(table[:, 0]), True)) :]

    def flows(self) -> dict[Key, Past]:
        keys = (key for key in self._statistics if key[1] in (INFLOW, DEMAND))
        return {key: Past(self.open_ns, self.over(key)[:, 0].copy()) for key in keys}

    def usual_highest(self, inflow: str) -> float | None:
        """What that inflow usually reaches at about this time of day."""
        highs = self.over((inflow, INFLOW))[:, 2]
        clock = half_hours(self._plant, self._zone, self.open_ns - len(highs) * INTERVAL_NS, len(highs) + 1)
        return usual_highest(highs, clock.half_hour)

    def discharged(self) -> dict[str, Discharged]:
        stops_ns = self.open_ns + (np.arange(_LENGTH) + 2 - _LENGTH) * INTERVAL_NS
        return {name: Discharged(stops_ns, *np.nan_to_num(table).T) for name, table in self._discharged.items()}

    def peak_kw(self) -> float:
        """The month's highest mean power over a half hour, within the hours in which that is charged."""
        charge, power = self._plant.tariff and self._plant.tariff.peak_charge, self._statistics.get((COMMON, POWER))
        if not charge or power is None:
            return 0.0
        count = (self.open_ns - month_ns(self._zone, self.open_ns)[0]) // INTERVAL_NS + 1
        clock = half_hours(self._plant, self._zone, self.open_ns - (count - 1) * INTERVAL_NS, count)
        return float(np.nan_to_num(power[-count:, 0])[clock.within(charge)].max(initial=0))

    def _move_on(self, open_ns: int) -> None:
        """Or back, where the clock was set back."""
        if shift := (open_ns - self.open_ns) // INTERVAL_NS:
            shift = max(min(shift, _LENGTH), -_LENGTH)
            for table in (*self._statistics.values(), *self._discharged.values()):
                table[:] = np.roll(table, -shift, axis=0)
                table[slice(-shift, None) if shift > 0 else slice(-shift)] = np.nan
            self.open_ns = open_ns


def _table(tables: dict[_Name, Floats], name: _Name, columns: int) -> Floats:
    if name not in tables:
        tables[name] = np.full((_LENGTH, columns), np.nan)
    return tables[name]
