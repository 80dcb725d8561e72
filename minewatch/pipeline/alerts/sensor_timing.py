"""A sensor whose picks are steadily early or late, or fit no event at all."""

from collections.abc import Iterable, Mapping
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Alert, Event

KIND = "sensor_timing"


class TimingRule:
    def __init__(self, seismic: SeismicPipeline, standing: Mapping[str, Alert]) -> None:
        self._detector = seismic.detector
        self._offsets, self._lost = seismic.final_locator.timing, seismic.final_locator.lost
        self._heard_ns: dict[str, int] = {}
        for sensor, alert in standing.items():
            if (offset_s := alert.figures["offset_s"]) is None:
                self._lost.restore(sensor, cast(int, alert.figures["missed_events"]))
            else:
                self._offsets.restore(sensor, cast(float, offset_s))

    def findings(self, events: Iterable[Event], _now_ns: int) -> Findings:
        for event in events:
            if event.final and not event.retracted and event.kind != "noise":
                self._take(event)
        conditions = {sensor: _unfitting(sensor, self._lost.missed[sensor]) for sensor in sorted(self._lost.named)}
        conditions |= {sensor: _offset(sensor, offset_s) for sensor, offset_s in self._offsets.offsets_s.items()}
        return Findings(KIND, conditions, "The picks of sensor {} fit the events again")

    def _take(self, event: Event) -> None:
        """A sensor that has stopped, or is left out for a fault, has an alert of its own."""
        detector, before_ns = self._detector, self._heard_ns
        self._heard_ns = dict(detector.progress.heard_ns)
        heard = {sensor for sensor, at_ns in self._heard_ns.items() if at_ns != before_ns.get(sensor)}
        flat = {sensor for sensor, picker in detector.pickers.items() if not picker.alive}
        self._lost.observe(event.origin, heard - flat - detector.health.left_out)


def _offset(sensor: str, offset_s: float) -> Condition:
    message = (
        f"The picks of sensor {sensor} are steadily {1000 * abs(offset_s):.1f} ms {'late' if offset_s > 0 else 'early'}"
        ", so they are given little weight. Check its clock and its position, or run `minewatch calibrate`"
    )
    return Condition("warning", message, {"offset_s": round(offset_s, 6)})


def _unfitting(sensor: str, missed: int) -> Condition:
    message = (
        f"Sensor {sensor} is sending data, but none of its picks fitted the last {missed} events that the sensors "
        "around it saw. Check whether its clock has stepped, and then its position and coupling"
    )
    return Condition("warning", message, {"offset_s": None, "missed_events": missed})
