"""The statistics and the sensors' health, each once in a period."""

from collections import deque

from minewatch.pipeline.seismic.sensor_status import sensor_status
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.seismicity.event_history import History
from minewatch.pipeline.seismicity.zone_statistics import summarise, zone_names
from minewatch.records import Summary
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.settings.sensors import Sensor

_SOONEST_AGAIN_NS = 5 * SECOND


class Summaries:
    def __init__(self, seismic: SeismicPipeline, history: History) -> None:
        self._seismic = seismic
        self._history = history
        self._period_ns = to_ns(seismic.settings.statistics.period_s)
        self._last_ns: int | None = None
        self._waiting: deque[str] = deque()
        self._is_outdated, self._summarised_ns = False, 0
        self.statistics: dict[str, Summary] = {}

    def note_change(self) -> None:
        """The statistics then come again within seconds, and not at the end of the period."""
        self._is_outdated = True

    def due(self, now_ns: int, silent: frozenset[str]) -> list[Summary]:
        """One zone at a call, so that no event waits behind them all."""
        if self._last_ns is None:
            self._last_ns = now_ns
        if self._waiting:
            summary = summarise(self._history, self._waiting.popleft(), now_ns)
            self.statistics[summary.subject], self._summarised_ns = summary, now_ns
            return [summary]
        if self._is_outdated and abs(now_ns - self._summarised_ns) >= _SOONEST_AGAIN_NS:
            self._is_outdated = False
            self._waiting.extend(zone_names(self._history))
            return []
        if abs(now_ns - self._last_ns) < self._period_ns:
            return []
        self._last_ns = now_ns
        self._waiting.extend(zone_names(self._history))
        return [self._health(sensor, now_ns, sensor.id in silent) for sensor in self._seismic.settings.sensors]

    def _health(self, sensor: Sensor, now_ns: int, silent: bool) -> Summary:
        seismic, name = self._seismic, sensor.id
        vitals, timing = seismic.detector.health.vitals[name], seismic.final_locator.timing
        heard_ns = seismic.detector.progress.heard_ns.get(name)
        measured = ("latency_s", "gap_share", "lost_s", "noise", "usual_noise", "hum")
        figures = {
            **sensor_status(seismic, name, silent=silent),
            "last_heard": heard_ns and format_time(heard_ns + seismic.utc_offset_ns),
            **{key: None if silent else getattr(vitals, key) for key in measured},
            "offset_s": timing.measured_s.get(name),
            **dict(zip("xyz", sensor.position, strict=True)),
        }
        return Summary("health", name, now_ns, figures)
