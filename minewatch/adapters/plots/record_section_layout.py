"""The span of time and the order of sensors in a record section, for pictures and for the status page alike."""

import math

from minewatch.records import Event
from minewatch.records.times import SECOND
from minewatch.settings.seismic import Seismic

_SHORTEST_NS = SECOND // 50


def shown_span_ns(event: Event) -> tuple[int, int]:
    """From just before the origin until the S waves of the last P have passed."""
    times_ns = [event.origin.time_ns, *(arrival.pick.time_ns for arrival in event.origin.arrivals)]
    length_ns = max(max(times_ns) - min(times_ns), _SHORTEST_NS)
    has_s = any(arrival.phase.startswith("S") for arrival in event.origin.arrivals)
    return min(times_ns) - length_ns // 20, max(times_ns) + (length_ns // 2 if has_s else length_ns)


def nearest_first(event: Event, settings: Seismic | None) -> list[tuple[str, float | None]]:
    """Sensors and their distances. Those that picked the event come before the rest."""
    origin, picked = event.origin, {arrival.pick.sensor for arrival in event.origin.arrivals}
    distances_m: dict[str, float | None] = dict.fromkeys(sorted(picked))
    for sensor in settings.at(event.origin.time_ns).sensors if settings else ():
        distances_m[sensor.id] = origin.position and round(math.dist(origin.position, sensor.position), 1)
    return sorted(distances_m.items(), key=lambda entry: (entry[0] not in picked, entry[1] or 0))
