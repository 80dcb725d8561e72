"""Sizes that no rock could give, which show that a sensitivity or an amplitude is in the wrong unit."""

from collections.abc import Iterable, Mapping
from typing import cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records import Alert, Event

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
            listed = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
            message = (
                f"No rock could move as {listed} report{'s' * (len(names) == 1)}, so no size is taken from there. "
                "The sensitivity is probably in the wrong unit: it must be in counts per m/s, which is the "
                "datasheet's volts per m/s times the digitiser's counts per volt. Without one, amplitudes are in m/s"
            )
            conditions[_SUBJECT] = Condition("warning", message, {"sensors": names}, message)
        return Findings(KIND, conditions, "The {} give sizes that can be believed again")
