"""A sudden rise of inflow, which may be the start of an inrush."""

from collections import deque
from collections.abc import Iterable, Mapping
from statistics import median
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.probe_state import MOST_METERS
from minewatch.records import Alert, Reading
from minewatch.records.times import DAY, to_ns
from minewatch.settings.water import Water
from minewatch.settings.water_probes import INFLOW

KIND = "inflow_surge"
_KEPT_READINGS = 200
_NEW_NORMAL_NS = DAY


class SurgeRule:
    """Against the median of the window before. That is held while the alert stands, and for a day at most."""

    def __init__(self, plant: Water, standing: Mapping[str, Alert]) -> None:
        self._share, self._window_ns = plant.surge_percent / 100, to_ns(plant.surge_window_s)
        # A trickle that doubles is no surge.
        self._least_m3_h = plant.inflow_m3_h / 4
        self._recent: deque[tuple[int, float]] = deque()
        self._stale_ns = to_ns(plant.check(INFLOW).stale_after_s or plant.stale_after_s)
        self._meters: dict[str, tuple[int, float]] = {}
        self._surge: tuple[int, float, float] | None = None
        if alert := standing.get("inflow"):
            figures = cast(Mapping[str, float], alert.figures)
            self._surge = alert.time_ns, figures["usual_m3_h"], figures[INFLOW]

    def findings(self, readings: Iterable[Reading], now_ns: int) -> Findings:
        for reading in readings:
            time_ns = min(reading.time_ns, now_ns)
            latest_ns, _ = self._meters.get(reading.source, (0, 0))
            if (inflow := reading.values.get(INFLOW)) is not None and not time_ns < latest_ns <= now_ns:
                self._take(time_ns, self._total(reading.source, time_ns, inflow))
        conditions = {}
        if self._surge:
            _, usual, inflow = self._surge
            steps = int(self._rise(usual, inflow) / self._share)
            conditions["inflow"] = Condition(
                "critical" if steps >= 3 else "warning",
                f"The inflow has risen from {usual:.4g} to {inflow:.4g} m³/h",
                {INFLOW: inflow, "usual_m3_h": usual},
                steps,
            )
        return Findings(KIND, conditions, "The {} has settled")

    def _total(self, meter: str, time_ns: int, inflow: float) -> float:
        """Of all meters. One that joins or drops out is no change in the water, so the past is moved by as much."""
        gone = [name for name, (at_ns, _) in self._meters.items() if name != meter and time_ns - at_ns > self._stale_ns]
        is_new = bool(self._meters) and meter not in self._meters
        if shift := inflow * is_new - sum(self._meters.pop(name)[1] for name in gone):
            self._recent = deque((at_ns, max(value + shift, 0)) for at_ns, value in self._recent)
        if meter in self._meters or len(self._meters) < MOST_METERS:
            self._meters[meter] = time_ns, inflow
        return sum(value for _, value in self._meters.values())

    def _rise(self, usual: float, inflow: float) -> float:
        return (inflow - usual) / max(usual, self._least_m3_h, 1e-9)

    def _take(self, time_ns: int, inflow: float) -> None:
        recent = self._recent
        # The last reading stays, however old, for a meter that reports seldom.
        while len(recent) > 1 and abs(time_ns - recent[0][0]) > self._window_ns:
            recent.popleft()
        if self._surge:
            since_ns, usual, peak = self._surge
            over = self._rise(usual, inflow) < self._share / 2 or time_ns - since_ns > _NEW_NORMAL_NS
            self._surge = None if over else (since_ns, usual, max(peak, inflow))
        elif recent and self._rise(usual := median(value for _, value in recent), inflow) >= self._share:
            self._surge = time_ns, usual, inflow
        if not recent or abs(time_ns - recent[-1][0]) >= self._window_ns // _KEPT_READINGS:
            recent.append((time_ns, inflow))
