"""A rise of inflow beyond its daily pattern, which may be the start of an inrush."""

from collections import deque
from collections.abc import Iterable, Mapping
from statistics import median
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.probe_state import MOST_METERS
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Alert, Reading
from minewatch.records.text import rounded
from minewatch.records.times import DAY, to_ns
from minewatch.records.water_history import COMMON
from minewatch.settings.water import Water
from minewatch.settings.water_probes import INFLOW

KIND = "inflow_surge"
_KEPT_READINGS = 200
_NEW_NORMAL_NS = DAY
_OVER = "has fallen back, or has been high for a day and now counts as usual"
_COMMON_OVER = {"inflow": f"The inflow {_OVER}"}


class SurgeRule:
    """For the plant's common inflow, and for each tank's own. One without a meter is judged by its half hours."""

    def __init__(self, water: WaterPipeline, standing: Mapping[str, Alert]) -> None:
        self._water, plant = water, water.settings
        self._inflows = {COMMON: _Inflow(plant, plant.inflow_m3_h, standing.get("inflow"))}
        for tank in plant.catchments:
            highest = max(tank.daily.values(), default=1) * (tank.inflow_m3_h or 0)
            stated = tank.inflow_m3_h or max(
                (pump.m3_h for pump in plant.pumps if tank.id in (pump.source, pump.to)), default=0
            )
            self._inflows[tank.id] = _Inflow(plant, stated, standing.get(tank.id), highest)
        self._stale_ns = to_ns(plant.stale_s(INFLOW))
        self._meters: dict[str, tuple[int, float]] = {}
        self._as_of_ns: int | None = None

    def findings(self, readings: Iterable[Reading], now_ns: int) -> Findings:
        if self._as_of_ns != self._water.history.open_ns:
            self._as_of_ns = self._water.history.open_ns
            for name, own in self._inflows.items():
                own.usual_highest = self._water.history.usual_highest(name)
                if (
                    own.usual_highest is not None
                    and (inferred := self._water.inferred_inflow_m3_h(name, now_ns)) is not None
                ):
                    own.take(now_ns, inferred)
        for reading in readings:
            if (inflow := reading.values.get(INFLOW)) is None:
                continue
            time_ns, (latest_ns, _) = min(reading.time_ns, now_ns), self._meters.get(reading.source, (0, 0))
            if reading.source in self._inflows:
                self._inflows[reading.source].take(time_ns, inflow)
            elif not time_ns < latest_ns <= now_ns:
                self._inflows[COMMON].take(time_ns, self._total(reading.source, time_ns, inflow))
        conditions = {name or "inflow": found for name, own in self._inflows.items() if (found := own.condition(name))}
        return Findings(KIND, conditions, f'The inflow to tank "{{}}" {_OVER}', cleared_as=_COMMON_OVER)

    def _total(self, meter: str, time_ns: int, inflow: float) -> float:
        """Of all meters. One that joins or drops out is no change in the water, so the past is moved by as much."""
        gone = [name for name, (at_ns, _) in self._meters.items() if name != meter and time_ns - at_ns > self._stale_ns]
        is_new = bool(self._meters) and meter not in self._meters
        if shift := inflow * is_new - sum(self._meters.pop(name)[1] for name in gone):
            own = self._inflows[COMMON]
            own.recent = deque((at_ns, max(value + shift, 0)) for at_ns, value in own.recent)
        if meter in self._meters or len(self._meters) < MOST_METERS:
            self._meters[meter] = time_ns, inflow
        return sum(value for _, value in self._meters.values())


class _Inflow:
    """`usual_highest` is what it reaches at this time of day. Until that is known, the window before stands in."""

    def __init__(self, plant: Water, stated_m3_h: float, alert: Alert | None, stated_highest: float = 0.0) -> None:
        self._share, self._window_ns = plant.surge_percent / 100, to_ns(plant.surge_window_s)
        # A trickle that doubles is no surge.
        self._least_m3_h, self._stated_highest = stated_m3_h / 4, stated_highest
        self.usual_highest: float | None = None
        self.recent: deque[tuple[int, float]] = deque()
        self._surge: tuple[int, float, float] | None = None
        if alert:
            figures = cast(Mapping[str, float], alert.figures)
            self._surge = alert.time_ns, figures["usual_m3_h"], figures[INFLOW]

    def take(self, time_ns: int, inflow: float) -> None:
        recent = self.recent
        # The last reading stays, however old, for a meter that reports seldom.
        while len(recent) > 1 and abs(time_ns - recent[0][0]) > self._window_ns:
            recent.popleft()
        if self._surge:
            since_ns, usual, peak = self._surge
            has_fallen = (
                self._rise(usual if self.usual_highest is None else self.usual_highest, inflow) < self._share / 2
            )
            self._surge = (
                None if has_fallen or time_ns - since_ns > _NEW_NORMAL_NS else (since_ns, usual, max(peak, inflow))
            )
        elif recent and self._rise(usual := self._usual(median(value for _, value in recent)), inflow) >= self._share:
            self._surge = time_ns, usual, inflow
        if not recent or abs(time_ns - recent[-1][0]) >= self._window_ns // _KEPT_READINGS:
            recent.append((time_ns, inflow))

    def condition(self, tank: str) -> Condition | None:
        if self._surge is None:
            return None
        _, usual, inflow = self._surge
        steps, whose = int(self._rise(usual, inflow) / self._share), f' to tank "{tank}"' * bool(tank)
        message = (
            f"The inflow{whose} has risen to {rounded(inflow, 4)} m³/h, against the usual {rounded(usual, 4)} m³/h. "
            "Treat it as a possible inrush until the cause is known"
        )
        return Condition("critical" if steps >= 3 else "warning", message, {INFLOW: inflow, "usual_m3_h": usual}, steps)

    def _usual(self, lately: float) -> float:
        """A wet day raises what is usual, but only so far, or a slow flood would never be a surge."""
        if self.usual_highest is None:
            return max(lately, self._stated_highest)
        return max(self.usual_highest, min(lately, self.usual_highest * (1 + self._share)))

    def _rise(self, usual: float, inflow: float) -> float:
        return (inflow - usual) / max(usual, self._least_m3_h, 1e-9)
