"""Both pipelines and the alert rules, as the one object that the service and replay feed."""

from collections.abc import Callable, Iterable

from minewatch.daemon.alerts import probes, surge, timing, zones
from minewatch.daemon.alerts.book import AlertBook, Findings
from minewatch.daemon.alerts.outlook import OutlookRule
from minewatch.daemon.alerts.silence import SilenceRule
from minewatch.daemon.alerts.water import quality_findings, shortfall_findings
from minewatch.daemon.seismic import SeismicPipeline
from minewatch.daemon.water import WaterPipeline
from minewatch.records import Alert, Event, Input, Reading, Result
from minewatch.settings.site import Site


class Pipeline:
    """`take` inputs, then `advance` to the present. The same inputs and times give the same results."""

    def __init__(
        self, site: Site, raised: Iterable[Alert] = (), id_taken: Callable[[str], bool] = lambda _: False
    ) -> None:
        self.alerts = AlertBook(raised)
        self.water = WaterPipeline(site.water, site.zone) if site.water else None
        self.seismic = SeismicPipeline(site.seismic, id_taken) if site.seismic else None
        self._readings: list[Reading] = []
        self._event_rules: list[zones.ZoneRule | SilenceRule | timing.TimingRule] = []
        if self.water:
            self._surge_rule = surge.SurgeRule(self.water.settings, self.alerts.standing(surge.KIND))
            self._outlook_rule = OutlookRule()
            probes.resume_faults(self.water.instruments, self.alerts.standing(probes.FAULTY))
        if self.seismic:
            self._event_rules = [
                zones.ZoneRule(self.seismic.settings.zones, self.alerts.standing(zones.KIND)),
                SilenceRule(self.seismic, bool(site.seedlink), self.alerts.standing("silent_sensor")),
                timing.TimingRule(self.seismic.reviewer.timing, self.alerts.standing(timing.KIND)),
            ]

    def take(self, item: Input, now_ns: int) -> None:
        if not isinstance(item, Reading):
            if self.seismic:
                self.seismic.take(item, now_ns)
        elif self.water and (checked := self.water.take(item, now_ns)):
            self._readings.append(checked)

    def advance(self, now_ns: int, *, last: bool = False) -> list[Result]:
        """With `last`, no more input will come, and every open event is made final."""
        results: list[Result] = []
        findings: list[Findings] = []
        if self.seismic:
            results += self.seismic.advance(now_ns, last=last)
            events = [result for result in results if isinstance(result, Event)]
            findings += [rule.findings(events, now_ns) for rule in self._event_rules]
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
