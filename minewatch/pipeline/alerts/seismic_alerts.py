"""Everything that watches the located events: the rules, the history behind them, and the summaries."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from minewatch.pipeline.alerts import (
    calibration_due,
    implausible_size,
    large_event,
    network_silent,
    node_fault,
    sensor_fault,
    sensor_timing,
    silent_sensor,
    zone_event,
)
from minewatch.pipeline.alerts.activity_rate import ActivityRule
from minewatch.pipeline.alerts.inrush import InrushRule
from minewatch.pipeline.alerts.state import AlertState, Findings
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.seismicity.event_history import History
from minewatch.pipeline.seismicity.periodic_summaries import Summaries
from minewatch.records import CatalogueEntry, Event, Summary
from minewatch.solvers.source.classification import Shot


class _Rule(Protocol):
    def findings(self, events: Sequence[Event], now_ns: int, /) -> Findings: ...


class SeismicAlerts:
    def __init__(self, seismic: SeismicPipeline, alert_state: AlertState, expects_streams: bool) -> None:
        settings = seismic.settings
        self._seismic = seismic
        self._alert_state = alert_state
        self.history = History(settings, seismic.time_zone)
        self.inrush = InrushRule(self.history, alert_state)
        self._summaries = Summaries(seismic, self.history)
        self._event_rules = (
            large_event.LargeEventRule(settings, alert_state.standing(large_event.KIND), seismic.time_zone),
            zone_event.ZoneRule(settings.zones, alert_state.standing(zone_event.KIND), seismic.time_zone),
        )
        self._rules: list[_Rule] = [
            *self._event_rules,
            network_silent.NetworkRule(seismic, alert_state.standing(network_silent.KIND)),
            silent_sensor.SilenceRule(seismic, expects_streams, alert_state.standing(silent_sensor.KIND)),
            sensor_fault.FaultRule(seismic.detector.health, alert_state.standing(sensor_fault.KIND)),
            sensor_timing.TimingRule(seismic, alert_state.standing(sensor_timing.KIND)),
            implausible_size.ImplausibleSizeRule(alert_state.standing(implausible_size.KIND)),
            calibration_due.CalibrationRule(
                seismic.model.network, seismic.final_locator.timing, alert_state.standing(calibration_due.KIND)
            ),
            node_fault.NodeRule(seismic, alert_state.standing(node_fault.KIND)),
        ]
        # These hold the events' own times against the time of day. The others only wait.
        self._dated_rules: list[_Rule] = [self.inrush, ActivityRule(self.history, alert_state)]

    def restore(self, entries: Sequence[CatalogueEntry], since_ns: int) -> None:
        self.history.clear()
        self.history.begin(since_ns)
        self.history.add(entries)
        for entry in entries:
            if entry.kind == "blast" and entry.position:
                self._seismic.classifier.note_shot(entry, Shot(entry.time_ns, entry.position, entry.magnitude))

    def findings(self, events: Sequence[Event], clock_ns: int) -> Iterator[Findings]:
        now_ns = clock_ns + self._seismic.utc_offset_ns
        self.history.begin(now_ns)
        if entries := [entry for event in events if event.final and (entry := event.entry)]:
            self.history.add(entries)
            self.history.forget(now_ns)
        yield from (rule.findings(events, clock_ns) for rule in self._rules)
        yield from (rule.findings(events, now_ns) for rule in self._dated_rules)

    def revise(self, event: Event, clock_ns: int, *, alerting: bool) -> Iterator[Findings]:
        """Take a final event that was changed or added from outside. One from long ago raises nothing."""
        now_ns = clock_ns + self._seismic.utc_offset_ns
        is_counted = now_ns - event.origin.time_ns <= self.history.span_ns
        if self.history.remove(event.id) or is_counted:
            self.history.add([event.entry] if event.entry and is_counted else [])
            self._summaries.note_change()
        for rule in self._event_rules:
            if alerting and rule.bears_on(event, now_ns - event.origin.time_ns):
                yield rule.findings([event], clock_ns)

    @property
    def statistics(self) -> list[Summary]:
        """The last of each zone. Another thread may ask."""
        return list(self._summaries.statistics.copy().values())

    def summaries(self, now_ns: int) -> list[Summary]:
        return self._summaries.due(now_ns, frozenset(self._alert_state.standing(silent_sensor.KIND)))
