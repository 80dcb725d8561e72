"""Sizes that no rock could give, which show that a sensitivity or an amplitude is in the wrong unit."""

from collections.abc import Iterable, Mapping
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Alert, Event
from minewatch.records.text import listed

KIND, _SUBJECT = "implausible_size", "sensors"


class ImplausibleSizeRule:
    """One alert names all such sensors. Each stays in it until it gives a size that can be believed."""

    def __init__(self, standing: Mapping[str, Alert]) -> None:
        alert = standing.get(_SUBJECT)
        self._sensors = set(cast(list[str], alert.figures["sensors"]) if alert else ())

    def findings(self, events: Iterable[Event], _now_ns: int) -> Findings:
        for event in events:
            if event.final and event.size:
                self._sensors -= {shaking.sensor for shaking in event.size.sensors}
                self._sensors |= set(event.size.implausible_sensors)
        conditions = {}
        if names := sorted(self._sensors):
            who = f"Sensors {listed(names, 10)} report" if len(names) > 1 else f"Sensor {names[0]} reports"
            message = (
                f"{who} ground motion that no rock could have, which is left out of magnitudes. Check the "
                "sensitivity: it must be in counts per m/s, which is the datasheet's volts per m/s times the "
                "digitiser's counts per volt. Without a sensitivity, amplitudes must be in m/s"
            )
            conditions[_SUBJECT] = Condition("warning", message, {"sensors": names}, message)
        return Findings(KIND, conditions, "The sensors report plausible ground motion again")
