"""Both pipelines and the alert rules, as the one object that the service and replay feed."""

from collections.abc import Callable, Iterable

from minewatch.daemon.alerts import probes, surge
from minewatch.daemon.alerts.book import AlertBook, Findings
from minewatch.daemon.alerts.drill import DrillRule
from minewatch.daemon.alerts.outlook import OutlookRule
from minewatch.daemon.alerts.water import quality_findings, shortfall_findings
from minewatch.daemon.ground import GroundWatch
from minewatch.daemon.seismic import SeismicPipeline
from minewatch.daemon.water import WaterPipeline
from minewatch.records import Acknowledgement, Alert, Command, Drill, Event, Input, Reading, Result
from minewatch.settings.site import Site


class Pipeline:
    """`take` inputs, then `advance` to the present. The same inputs and times give the same results."""

    def __init__(
        self, site: Site, raised: Iterable[Alert] = (), id_taken: Callable[[str], bool] = lambda _: False
    ) -> None:
        self.alerts = AlertBook(raised)
        self.water = WaterPipeline(site.water, site.zone) if site.water else None
        self.seismic = SeismicPipeline(site.seismic, id_taken, site.zone) if site.seismic else None
        self._readings: list[Reading] = []
        self.ground = GroundWatch(self.seismic, self.alerts, bool(site.seedlink)) if self.seismic else None
        self._meters = site.seismic.rules.meters if site.seismic else frozenset()
        self._drill_rule = DrillRule()
        self._ready: list[Result] = []
        if self.water:
            self._surge_rule = surge.SurgeRule(self.water.settings, self.alerts.standing(surge.KIND))
            self._outlook_rule = OutlookRule()
            probes.resume_faults(self.water.instruments, self.alerts.standing(probes.FAULTY))

    def take(self, item: Input | Command, now_ns: int) -> None:
        """Raises `InputError` for an acknowledgement of no raised alert."""
        if isinstance(item, Reading):
            self._take_reading(item, now_ns)
        elif isinstance(item, Acknowledgement):
            self._ready += self.alerts.acknowledge(item, now_ns)
        elif isinstance(item, Drill):
            self._drill_rule.take(item, now_ns)
        elif self.seismic:
            self.seismic.take(item, now_ns)

    def _take_reading(self, reading: Reading, now_ns: int) -> None:
        meter = reading.source if reading.source in self._meters else ""
        # A surge looks like a spike to the plant's checks, so the rule is given the reading as it came.
        if self.ground:
            self.ground.inrush.take(reading, meter, now_ns)
        if meter:
            self._ready.append(reading)
        elif self.water and (checked := self.water.take(reading, now_ns)):
            self._readings.append(checked)

    def advance(self, now_ns: int, *, last: bool = False) -> list[Result]:
        """With `last`, no more input will come, and every open event is made final."""
        results, self._ready = self._ready, []
        findings: list[Findings] = [self._drill_rule.findings(now_ns)]
        if self.seismic and self.ground:
            results += self.seismic.advance(now_ns, last=last)
            events = [result for result in results if isinstance(result, Event)]
            findings += self.ground.findings(events, now_ns)
        if self.water:
            readings, self._readings = self._readings, []
            results += readings
            findings += [
                quality_findings(self.water),
                probes.silent_probes(self.water.instruments, now_ns),
                probes.faulty_probes(self.water.instruments),
                self._surge_rule.findings(readings, now_ns),
            ]
            if plan := self.water.advance(now_ns):
                results.append(plan)
                findings += [shortfall_findings(self.water.settings, plan), *self._outlook_rule.findings(plan)]
        return results + [alert for found in findings for alert in self.alerts.update(found, now_ns)]
