"""An event inside a named zone."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.alerts.wording import in_zone
from minewatch.records import Alert, Event
from minewatch.records.alerts import NO_CLEARANCE
from minewatch.records.text import duration
from minewatch.records.times import format_time, local_time, to_ns
from minewatch.settings.zones import Zone

KIND = "zone_event"
_UNWATCHED = f'The site file no longer asks for alerts on events in zone "{{}}". {NO_CLEARANCE}'


class ZoneRule:
    """Holds until the zone has been quiet for a while, or revisions have moved its events out."""

    def __init__(self, zones: Sequence[Zone], standing: Mapping[str, Alert], time_zone: tzinfo | None = None) -> None:
        self._time_zone = time_zone
        self._zones = zones = [zone for zone in zones if zone.any_event]
        self._inside: dict[str, dict[str, tuple[int, Condition]]] = {zone.id: {} for zone in zones}
        self._resumed: list[tuple[str, str, Condition]] = []
        self._cleared = {
            zone.id: f"No event has been located {in_zone(zone.id)} for {duration(zone.clear_after_s)}. {NO_CLEARANCE}"
            for zone in zones
        }
        for name in standing.keys() & self._inside.keys():
            alert = standing[name]
            event_id = str(alert.figures["event"])
            condition = Condition.of(alert, alert.message if alert.figures["final"] else event_id)
            self._resumed.append((name, event_id, condition))

    def bears_on(self, event: Event, age_ns: int) -> bool:
        """Whether a revision of an event from so long ago can change an alert."""
        return any(event.id in self._inside[z.id] or abs(age_ns) < to_ns(z.clear_after_s) for z in self._zones)

    def findings(self, events: Iterable[Event], now_ns: int) -> Findings:
        withdrawn = {}
        while self._resumed:
            name, event_id, condition = self._resumed.pop()
            self._inside[name][event_id] = now_ns, condition
        for event in events:
            position = event.origin.position
            for zone in self._zones:
                if position is not None and event.kind != "noise" and zone.holds(position):
                    self._inside[zone.id][event.id] = now_ns, _condition(zone, event, self._time_zone)
                elif self._inside[zone.id].pop(event.id, None):
                    withdrawn[zone.id] = (
                        f"Correction: event {event.id} was revised, and no longer counts as an event "
                        f"{in_zone(zone.id)}. {NO_CLEARANCE}"
                    )
        conditions = {}
        for zone in self._zones:
            inside = self._inside[zone.id]
            while inside and abs(now_ns - inside[oldest := next(iter(inside))][0]) > to_ns(zone.clear_after_s):
                del inside[oldest]
            if inside:
                conditions[zone.id] = inside[next(reversed(inside))][1]
        return Findings(KIND, conditions, _UNWATCHED, withdrawn=withdrawn, cleared_as=self._cleared)


def _condition(zone: Zone, event: Event, time_zone: tzinfo | None) -> Condition:
    """A final event may yet be moved by a person, so then its whole message is the news."""
    message = where_and_when(event, zone.id, time_zone)
    return Condition(zone.level, message, event_figures(event), message if event.final else event.id)


def where_and_when(event: Event, zone: str | None, time_zone: tzinfo | None, size: str = "") -> str:
    when, size = local_time(event.origin.time_ns, time_zone), size and f": {size}"
    origin, what = event.origin, "blast" if event.kind == "blast" else "event"
    if origin.unlocated:
        return (
            f"Strong shaking at {when}{size}. It could not be located{f' and may be {in_zone(zone)}' if zone else ''}. "
            f"It reached sensor {origin.arrivals[0].pick.sensor} first"
        )
    x, y, z = origin.position or (0, 0, 0)
    return (
        f"{what.capitalize() if event.final else f'Preliminary {what}'}{f' {in_zone(zone)}' if zone else ''} "
        f"at {when}{size}. It was at x {x:z.0f}, y {y:z.0f}, z {z:z.0f}"
        f"{f' (±{math.ceil(origin.error_m)} m)' if origin.error_m else ''}"
    )


def event_figures(event: Event) -> dict[str, object]:
    origin = event.origin
    lengths = zip(("x", "y", "z", "error_m"), (*(origin.position or (0, 0, 0)), origin.error_m or 0), strict=True)
    return {
        "event": event.id,
        "final": event.final,
        "event_time": format_time(origin.time_ns),
        "event_kind": event.kind,
        "flags": list(event.flags),
        **{name: round(value, 1) for name, value in lengths},
        "magnitude": event.magnitude and round(event.magnitude, 2),
        "ppv_m_s": event.size and event.size.ppv_m_s,
    }
