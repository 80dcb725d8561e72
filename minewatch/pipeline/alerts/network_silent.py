"""A whole network that sends nothing, or locates nothing."""

from collections.abc import Iterable, Mapping

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.alerts.wording import RULE_REMOVED, in_zone
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Alert, Event
from minewatch.records.times import format_time, local_time, to_ns

KIND = "network_silent"
_BACK = {"data": "Data is coming from sensors", "events": "An event has been located"}


class NetworkRule:
    def __init__(self, pipeline: SeismicPipeline, standing: Mapping[str, Alert]) -> None:
        self._pipeline = pipeline
        self._rules = pipeline.settings.rules.silence
        self._hold_ns = {rule.id: to_ns(rule.clear_after_s) for rule in self._rules if rule.of == "data"}
        self._cleared = {rule.id: f"{_BACK[rule.of]} {in_zone(rule.zone)} again" for rule in self._rules}
        self._standing = {name: Condition.of(alert) for name, alert in standing.items()}
        self._last_ns: dict[str, int] = {}
        self._started_ns: int | None = None
        self._sensors = {
            rule.id: [s.id for s in pipeline.settings.sensors if pipeline.settings.in_zone(rule.zone, s.position)]
            for rule in self._rules
        }

    def findings(self, events: Iterable[Event], now_ns: int) -> Findings:
        settings, heard_ns, conditions = self._pipeline.settings, self._pipeline.detector.progress.heard_ns, {}
        self._started_ns = self._started_ns or now_ns
        places = [event.origin.position for event in events if event.kind != "noise"]
        for rule in self._rules:
            if rule.of == "events" and any(settings.in_zone(rule.zone, place) for place in places):
                self._last_ns[rule.id] = now_ns
            heard = (heard_ns[name] for name in self._sensors[rule.id] if name in heard_ns)
            last_ns = self._last_ns.get(rule.id) if rule.of == "events" else max(heard, default=None)
            if last_ns is None and rule.id in self._standing:
                conditions[rule.id] = self._standing[rule.id]
            elif now_ns - (last_ns or self._started_ns) > to_ns(rule.after_s):
                what = "No data has come from any sensor" if rule.of == "data" else "No event has been located"
                last_ns = last_ns and last_ns + self._pipeline.utc_offset_ns
                since = local_time(last_ns, self._pipeline.time_zone, dated=True) if last_ns else "the service started"
                message = (
                    f"{what} {in_zone(rule.zone)} since {since}, so events may be going undetected. "
                    "Check the sensors' power and links"
                )
                conditions[rule.id] = Condition(rule.level, message, {"last_heard": last_ns and format_time(last_ns)})
        return Findings(KIND, conditions, RULE_REMOVED, self._hold_ns, cleared_as=self._cleared)
