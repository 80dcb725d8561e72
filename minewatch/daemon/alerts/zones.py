"""An event inside a named zone."""

import math
from collections.abc import Iterable, Mapping, Sequence

from minewatch.daemon.alerts.book import Condition, Findings
from minewatch.records import Alert, Event
from minewatch.settings.places import Zone
from minewatch.times import format_time, to_ns

KIND = "zone_event"


class ZoneRule:
    """Holds until the zone has been quiet for a while, or revisions have moved its events out."""

    def __init__(self, zones: Sequence[Zone], standing: Mapping[str, Alert]) -> None:
        self._zones = zones
        self._inside: dict[str, dict[str, tuple[int, Condition]]] = {zone.id: {} for zone in zones}
        for name in standing.keys() & self._inside.keys():
            alert = standing[name]
            event_id = str(alert.figures["event"])
            condition = Condition(alert.level, alert.message, alert.figures, (event_id, alert.figures["final"]))
            self._inside[name][event_id] = alert.time_ns, condition

    def findings(self, events: Iterable[Event], now_ns: int) -> Findings:
        for event in events:
            position = event.origin.position
            for zone in self._zones:
                if position is not None and event.kind != "noise" and zone.holds(position):
                    self._inside[zone.id][event.id] = now_ns, _condition(zone, event, position)
                else:
                    self._inside[zone.id].pop(event.id, None)
        conditions = {}
        for zone in self._zones:
            inside = self._inside[zone.id]
            while inside and abs(now_ns - inside[oldest := next(iter(inside))][0]) > to_ns(zone.clear_after_s):
                del inside[oldest]
            if inside:
                conditions[zone.id] = inside[next(reversed(inside))][1]
        return Findings(KIND, conditions, "No recent event lies in {}")


def _condition(zone: Zone, event: Event, position: tuple[float, float, float]) -> Condition:
    origin, (x, y, z) = event.origin, position
    error_m = math.sqrt(sum(row[i] for i, row in enumerate(origin.covariance_m2 or ())))
    time = format_time(origin.time_ns)
    message = (
        f"{'Event' if event.final else 'Preliminary event'} in {zone.id} at {time[11:19]} UTC: "
        f"x {x:.0f}, y {y:.0f}, z {z:.0f}, ±{math.ceil(error_m)} m"
    )
    figures = {"event": event.id, "final": event.final, "event_time": time, "flags": list(origin.flags)}
    figures |= {name: round(value, 1) for name, value in (("x", x), ("y", y), ("z", z), ("error_m", error_m))}
    return Condition(zone.level, message, figures, (event.id, event.final))
