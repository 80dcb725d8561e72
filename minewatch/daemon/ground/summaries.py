"""The statistics and the sensors' health, each once in a period."""

from collections import deque

from minewatch.daemon.ground.history import History
from minewatch.daemon.ground.statistics import summarise, zone_names
from minewatch.daemon.seismic.pipeline import SeismicPipeline
from minewatch.daemon.seismic.verdict import verdict_on
from minewatch.records import Summary
from minewatch.settings.seismic import Sensor
from minewatch.times import format_time, to_ns


class Summaries:
    def __init__(self, seismic: SeismicPipeline, history: History) -> None:
        self._seismic = seismic
        self._history = history
        self._period_ns = to_ns(seismic.settings.statistics.period_s)
        self._last_ns: int | None = None
        self._waiting: deque[str] = deque()

    def due(self, now_ns: int, silent: frozenset[str]) -> list[Summary]:
        """One zone at a call, so that no event waits behind them all."""
        if self._last_ns is None:
            self._last_ns = now_ns
        if self._waiting:
            return [summarise(self._history, self._waiting.popleft(), now_ns)]
        if abs(now_ns - self._last_ns) < self._period_ns:
            return []
        self._last_ns = now_ns
        self._waiting.extend(zone_names(self._history))
        return [self._health(sensor, now_ns, sensor.id in silent) for sensor in self._seismic.settings.sensors]

    def _health(self, sensor: Sensor, now_ns: int, silent: bool) -> Summary:
        seismic, name = self._seismic, sensor.id
        vitals, timing = seismic.health.vitals[name], seismic.reviewer.timing
        heard_ns = seismic.liveness.heard_ns.get(name)
        measured = ("latency_s", "gap_share", "lost_s", "noise", "usual_noise", "hum")
        figures = {
            **verdict_on(seismic, name, silent=silent),
            "last_heard": heard_ns and format_time(heard_ns + seismic.utc_offset_ns),
            **{key: None if silent else getattr(vitals, key) for key in measured},
            "offset_s": timing.measured_s.get(name),
            **dict(zip("xyz", sensor.position, strict=True)),
        }
        return Summary("health", name, now_ns, figures)
