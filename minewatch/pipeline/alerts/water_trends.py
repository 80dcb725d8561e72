"""A water quality that drifts for days, and several that change together."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Alert, Level, Reading
from minewatch.records.text import counted, duration, listed, rounded
from minewatch.records.times import DAY, HOUR
from minewatch.solvers.water.plant_state import Key
from minewatch.solvers.water.trends import Drift, drift, usual_range

DRIFT, CHANGE = "water_drift", "water_change"
# A drift that would reach a limit within so many days is a warning.
_SOON_DAYS = 7
# So many readings in a row must lie outside the usual range.
_IN_A_ROW = 3
_DRIFT_PERIOD_NS, _DRIFT_HOLD_NS, _CHANGE_HOLD_NS = 3 * HOUR, DAY, 6 * HOUR


class _Departure(NamedTuple):
    readings: int
    value: float
    usual: tuple[float, float]


class TrendRules:
    """The history changes once in a half hour, so what follows from it alone is worked out no more often."""

    def __init__(self, water: WaterPipeline, raised: Mapping[tuple[str, str], Alert]) -> None:
        self._water, self._raised = water, raised
        self._limits = water.instruments.limits
        self._as_of_ns: int | None = None
        self._drifts_as_of_ns = 0
        self._drifting: dict[str, Condition] = {}
        self._usual: dict[Key, tuple[float, float] | None] = {}
        self._departures: dict[Key, _Departure] = {}

    def findings(self, readings: Iterable[Reading], now_ns: int) -> list[Findings]:
        if self._as_of_ns != self._water.history.open_ns:
            self._as_of_ns = self._water.history.open_ns
            self._review()
        for reading in readings:
            for name, value in reading.values.items():
                if value is not None and (usual := self._usual.get(key := (reading.source, name))):
                    before = self._departures.pop(key, None)
                    if not usual[0] <= value <= usual[1]:
                        self._departures[key] = _Departure(before.readings + 1 if before else 1, value, usual)
        tanks = [tank.id for tank in self._water.settings.tanks]
        return [
            Findings(
                DRIFT,
                self._drifting,
                'The readings from tank "{}" have stopped drifting',
                dict.fromkeys(tanks, _DRIFT_HOLD_NS),
            ),
            Findings(
                CHANGE,
                self._changing(now_ns),
                'The water in tank "{}" has stopped changing',
                dict.fromkeys(tanks, _CHANGE_HOLD_NS),
            ),
        ]

    def _review(self) -> None:
        instruments, history = self._water.instruments, self._water.history
        measured = [key for key in self._limits if key in instruments.measured]
        for key in measured:
            self._usual[key] = usual_range(history.over(key), instruments.scale(key), instruments.resolution(key))
        if abs(history.open_ns - self._drifts_as_of_ns) < _DRIFT_PERIOD_NS:
            return
        self._drifts_as_of_ns, drifts = history.open_ns, dict[str, dict[str, Drift]]()
        for key in measured:
            found = drift(history.over(key), instruments.scale(key))
            if found and found.strength >= (0.5 if (DRIFT, key[0]) in self._raised else 1):
                drifts.setdefault(key[0], {})[key[1]] = found
        self._drifting = {tank: self._drift_condition(tank, own) for tank, own in drifts.items()}

    def _drift_condition(self, tank: str, drifts: Mapping[str, Drift]) -> Condition:
        entries, words, is_soon = [], [], False
        for name, (value, per_day, days, _) in drifts.items():
            ends = ((limit.max if per_day > 0 else limit.min, limit) for limit in self._limits[tank, name])
            left = min(
                ((end - value) / per_day for end, limit in ends if end is not None and limit.room(value) > 0),
                default=None,
            )
            is_soon |= left is not None and left <= _SOON_DAYS
            entries.append(
                {
                    "parameter": name,
                    "value": value,
                    "per_day": per_day,
                    "days": days,
                    "days_left": left and round(left, 1),
                }
            )
            outlook = (
                f", and at that rate will reach a limit in {duration(86_400 * left)}" if left and left < 100 else ""
            )
            words.append(
                f"{name} has {'risen' if per_day > 0 else 'fallen'} by {rounded(abs(per_day), 2)} "
                f"a day for {counted(days, 'day')}, to {rounded(value, 4)}{outlook}"
            )
        standing = self._raised.get((DRIFT, tank))
        level: Level = "warning" if is_soon or (standing and standing.level == "warning") else "info"
        message = f'Tank "{tank}": {"; ".join(words)}. Compare the probe with a sample'
        return Condition(level, message, {"drifts": entries})

    def _changing(self, now_ns: int) -> dict[str, Condition]:
        by_tank: dict[str, dict[str, _Departure]] = {}
        for key, departure in self._departures.items():
            if departure.readings >= _IN_A_ROW and self._water.instruments.fresh(key, now_ns):
                by_tank.setdefault(key[0], {})[key[1]] = departure
        conditions = {}
        for tank, own in by_tank.items():
            if len(own) > 1:
                words = (
                    f"{name} is {'up' if value > usual[1] else 'down'} to {rounded(value, 4)}"
                    for name, (_, value, usual) in own.items()
                )
                entries = [
                    {"parameter": name, "value": value, "usual": list(usual)} for name, (_, value, usual) in own.items()
                ]
                message = (
                    f'The water in tank "{tank}" has changed in several ways at once: {listed(words)}. Take a sample'
                )
                conditions[tank] = Condition("warning", message, {"changes": entries})
        return conditions
