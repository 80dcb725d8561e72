"""A sensor that has stopped."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from statistics import median

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Alert, Event
from minewatch.records.text import counted
from minewatch.records.times import HOUR, SECOND, format_time, local_time, to_ns

KIND = "silent_sensor"
_CONTINUOUS_NS = 5 * SECOND
_MISSED_EVENTS = 10


class SilenceRule:
    """A stream is silent after a time. A sensor that speaks only when it triggers is silent in a
    quiet mine too, so it is judged by the nearby events that it has missed.
    """

    def __init__(self, pipeline: SeismicPipeline, expects_streams: bool, standing: Mapping[str, Alert]) -> None:
        self._pipeline = pipeline
        self._expects_streams = expects_streams
        self._positions = {sensor.id: sensor.position for sensor in pipeline.settings.sensors}
        self._silent = {name: Condition.of(alert) for name, alert in standing.items() if name in self._positions}
        self._network_rule = any(rule.of == "data" and not rule.zone for rule in pipeline.settings.rules.silence)
        self._started_ns = 0
        self._last_ns: int | None = None
        self._signal_ns: dict[str, int] = {}
        self._streaming: set[str] = set()
        self._missed: Counter[str] = Counter()

    def findings(self, events: Iterable[Event], now_ns: int) -> Findings:
        for event in events:
            self._count_misses(event)
        pipeline = self._pipeline
        heard = pipeline.detector.progress.heard_ns
        all_stream = self._expects_streams or 2 * len(self._streaming) > len(self._positions)
        patience_ns = to_ns(pipeline.settings.silent_after_s)
        # A clock that leaps, as a replay's does to a record with a wild date, has watched nobody in between.
        if self._last_ns is None or abs(now_ns - self._last_ns) > max(patience_ns, HOUR):
            self._started_ns = now_ns
        self._last_ns = now_ns
        if self._network_rule and now_ns - max(heard.values(), default=0) > patience_ns // 2:
            # One alert speaks for them all, and each sensor gets its time again once data is back.
            self._started_ns = now_ns
        for name in self._positions:
            picker = pipeline.detector.pickers.get(name)
            if picker and picker.unbroken_ns >= _CONTINUOUS_NS:
                self._streaming.add(name)
            if name in heard and heard[name] != self._signal_ns.get(name) and (not picker or picker.alive):
                self._signal_ns[name] = heard[name]
                self._missed[name] = 0
                self._silent.pop(name, None)
            last_ns = self._signal_ns.get(name)
            expected = name in self._streaming or (all_stream and last_ns is None)
            overdue = now_ns - max(last_ns or 0, self._started_ns) > patience_ns
            if name not in self._silent and ((expected and overdue) or self._missed[name] >= _MISSED_EVENTS):
                self._silent[name] = self._condition(name, last_ns, flat=bool(picker and not picker.alive))
        return Findings(KIND, self._silent, "Sensor {} is sending data again")

    def _count_misses(self, event: Event) -> None:
        """Against each sensor that is nearer than half of those that saw the event."""
        position = event.origin.position
        if not event.final or event.retracted or position is None:
            return
        seen = {arrival.pick.sensor for arrival in event.origin.arrivals}
        distances = {name: math.dist(position, place) for name, place in self._positions.items()}
        near_m = median(distances.get(name, 0.0) for name in seen)
        self._missed.update(name for name in distances.keys() - seen if distances[name] < near_m)

    def _condition(self, name: str, last_ns: int | None, *, flat: bool) -> Condition:
        last_ns = last_ns and last_ns + self._pipeline.utc_offset_ns
        since = "the service started" if last_ns is None else local_time(last_ns, self._pipeline.time_zone, dated=True)
        missed = self._missed[name]
        message = f"Sensor {name} has sent {'only a flat line' if flat else 'nothing'} since {since}"
        message += f", and has missed {counted(missed, 'nearby event')}" if missed else ""
        message += f". Check its {'cable' if flat else 'power and its link'}"
        figures = {"last_heard": last_ns and format_time(last_ns), "missed_events": missed}
        return Condition("warning", message, figures)
