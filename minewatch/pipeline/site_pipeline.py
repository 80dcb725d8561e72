"""Both pipelines and the alert rules, as the one object that the service and replay feed."""

from collections.abc import Iterable, Iterator, Sequence

from minewatch.pipeline.alerts.alert_test import AlertTestRule
from minewatch.pipeline.alerts.seismic_alerts import SeismicAlerts
from minewatch.pipeline.alerts.state import AlertState
from minewatch.pipeline.alerts.water_alerts import WaterAlerts
from minewatch.pipeline.seismic.earlier_results import EarlierResults
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.water.replanning import RunInBackground, WaterPipeline
from minewatch.records import Acknowledgement, Alert, AlertTest, Command, Event, Input, Reading, Result
from minewatch.records.node_messages import NodeMessage, NodeRequest
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site
from minewatch.solvers.seismic_model import SeismicModel


class Pipeline:
    """`take` inputs, then `advance` to the present. The same inputs and times give the same results.

    A site with a `seismic` section needs its `model`. `raised` are the alerts that stand from an earlier run.
    """

    def __init__(
        self,
        site: Site,
        model: SeismicModel | None = None,
        raised: Iterable[Alert] = (),
        earlier: EarlierResults | None = None,
        run_in_background: RunInBackground | None = None,
    ) -> None:
        self.alerts = AlertState(raised)
        self.water = WaterPipeline(site.water, site.zone, run_in_background) if site.water else None
        self._site, self._earlier = site, earlier
        self.seismic: SeismicPipeline | None = None
        self.ground: SeismicAlerts | None = None
        if site.seismic:
            assert model is not None
            self.use_sensors(site.seismic, model)
        self._readings: list[Reading] = []
        self._meters = site.seismic.rules.meters if site.seismic else frozenset()
        self._alert_test_rule = AlertTestRule()
        self._ready: list[Result] = []
        self._water_alerts = WaterAlerts(self.water, self.alerts) if self.water else None

    def use_sensors(self, settings: Seismic, model: SeismicModel) -> None:
        """Start the seismic half anew, as after a sensor has been moved. Raised alerts carry on."""
        self.seismic = SeismicPipeline(settings, model, self._earlier, self._site.zone, self._site.nodes)
        self.ground = SeismicAlerts(self.seismic, self.alerts, bool(self._site.seedlink))

    def set_utc_offset(self, offset_ns: int) -> None:
        """What turns the clock of the seismic input into the time of day."""
        if self.seismic:
            self.seismic.utc_offset_ns = offset_ns

    def take(self, item: Input | Command | NodeMessage, now_ns: int) -> None:
        """Raises `InputError` for an acknowledgement of no raised alert."""
        if isinstance(item, Reading):
            self._take_reading(item, now_ns)
        elif isinstance(item, Acknowledgement):
            self._ready += self.alerts.acknowledge(item, now_ns)
        elif isinstance(item, AlertTest):
            self._alert_test_rule.take(item, now_ns)
        elif self.seismic and not isinstance(item, NodeRequest):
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
        return [*self.advance_ground(now_ns, now_ns, last=last), *self.advance_plant(now_ns)]

    def advance_ground(self, clock_ns: int, now_ns: int, *, last: bool = False) -> Iterator[Result]:
        """The seismic half. Its waits run on `clock_ns`, which stays with its input if that falls behind."""
        if self.seismic and self.ground:
            yield from (results := self.seismic.advance(clock_ns, last=last))
            yield from self.alerts_for([result for result in results if isinstance(result, Event)], clock_ns, now_ns)

    def alerts_for(self, events: Sequence[Event], clock_ns: int, now_ns: int) -> Iterator[Alert]:
        """Put new revisions to the seismic rules."""
        for found in self.ground.findings(events, clock_ns) if self.ground else ():
            yield from self.alerts.update(found, now_ns)

    def advance_plant(self, now_ns: int) -> Iterator[Result]:
        """The other half: water, and what commands asked for."""
        ready, readings, self._ready, self._readings = self._ready, self._readings, [], []
        yield from (*ready, *readings)
        yield from self.alerts.update(self._alert_test_rule.findings(now_ns), now_ns)
        if self.water and self._water_alerts:
            self.water.review(now_ns)
            for found in self._water_alerts.of_readings(readings, now_ns):
                yield from self.alerts.update(found, now_ns)
            if plan := self.water.advance(now_ns):
                yield plan
                for found in self._water_alerts.of_plan(plan, now_ns):
                    yield from self.alerts.update(found, now_ns)
            yield from self.water.take_records()
