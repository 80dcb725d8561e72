"""Find which of a replay's events were published before, so that they are revised and not doubled."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from minewatch.adapters.influxdb.points import point_time_ns
from minewatch.adapters.payloads.events import event_from
from minewatch.adapters.store.database import FILE_NAME, Database
from minewatch.logs import log
from minewatch.records import Event
from minewatch.records.times import SECOND
from minewatch.settings.site import Site, seismic_of
from minewatch.settings.zones import Point

# Another velocity moves an event by less than this share of the volume's diagonal, in place and in time together.
_MOST_MOVED = 0.15
# Under the same id, it may have moved this many times as far.
_SAME_ID_FACTOR = 4
_TYPICAL_VP_M_S = 4000.0


class Published(NamedTuple):
    """`time_ns` is the origin time that its point in InfluxDB stands at."""

    id: str
    revision: int
    time_ns: int
    position: Point
    magnitude: float | None
    reviewed: bool


class EarlierPublications:
    """Ids alone cannot tell, since an origin time may move into the next second."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._reach_m = _MOST_MOVED * math.dist(*zip(*seismic_of(site).volume.spans, strict=True))
        self._claimed: set[str] = set()
        # The ids under which the events that were never published before are sent.
        self._new: dict[str, str] = {}

    def span_ns(self, events: Sequence[Event]) -> tuple[int, int]:
        times_ns = [event.origin.time_ns for event in events]
        reach_ns = SECOND + round(self._reach_m / _TYPICAL_VP_M_S * SECOND)
        return min(times_ns) - reach_ns, max(times_ns) + reach_ns

    def in_store(self, start_ns: int, stop_ns: int) -> list[Published]:
        if not (self._site.state_dir / FILE_NAME).exists():
            return []
        with closing(Database(self._site.state_dir, read_only=True)) as database:
            rows = database.rows("SELECT payload FROM event WHERE final AND time_ns BETWEEN ? AND ?", start_ns, stop_ns)
        events = (event_from(json.loads(payload), {}) for (payload,) in rows)
        return [
            Published(
                e.id, e.revision, e.first_time_ns or e.origin.time_ns, e.origin.position, e.magnitude, bool(e.review)
            )
            for e in events
            if e.origin.position and (e.kind != "noise" or e.review)
        ]

    def revised(self, event: Event, known: Sequence[Published]) -> Event | None:
        """The event under the id that it had before. None if it is not to be sent."""
        same = None if event.id in self._new and not event.final else self._nearest(event, known)
        if same is None:
            return replace(event, id=self._own_id(event, known))
        if not event.final:
            return None
        self._claimed.add(same.id)
        copies = [other for other in known if other.id == same.id]
        if any(other.reviewed for other in copies):
            log.warning("a person has reviewed this event, so the replay's version of it is not published", id=same.id)
            return None
        revision = max(event.revision, *(other.revision + _differs(event, other) for other in copies))
        first_time_ns = None if same.time_ns == event.origin.time_ns else same.time_ns
        return replace(event, id=same.id, revision=revision, first_time_ns=first_time_ns)

    def _nearest(self, event: Event, known: Sequence[Published]) -> Published | None:
        if not (position := event.origin.position) or event.kind == "noise":
            return None

        def moved_m(other: Published) -> float:
            late_m = abs(other.time_ns - event.origin.time_ns) / SECOND * _TYPICAL_VP_M_S
            return (math.dist(position, other.position) + late_m) / (_SAME_ID_FACTOR if other.id == event.id else 1)

        free = [other for other in known if other.id not in self._claimed and moved_m(other) <= self._reach_m]
        return min(free, key=moved_m, default=None)

    def _own_id(self, event: Event, known: Sequence[Published]) -> str:
        """Another event of that second may have had its id."""
        if event.id not in self._new:
            name, others = event.id, {other.id for other in known}
            while name in others or name in self._claimed:
                name += "r"
            self._new[event.id] = name
            self._claimed.add(name)
        return self._new[event.id]


def _differs(event: Event, other: Published) -> bool:
    """By more than the rounding of what was published. The same result again is a repeat, and no revision."""
    magnitude = event.magnitude and round(event.magnitude, 2)
    return magnitude != other.magnitude or math.dist(event.origin.position or (), other.position) > 0.001


def from_points(points: Iterable[Mapping[str, Any]]) -> list[Published]:
    return [
        Published(
            point["id"],
            round(point.get("revision") or 1),
            point["time"] - point_time_ns(point["id"], 0),
            (point["x"], point["y"], point["z"]),
            point.get("magnitude"),
            "reviewed" in (point.get("flags") or "").split(","),
        )
        for point in points
        if None not in map(point.get, ("id", "x", "y", "z"))
    ]
