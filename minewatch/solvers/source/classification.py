"""Whether an event was rock, a blast or noise, and why."""

import math
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

from minewatch.records import Event, Kind, Origin, PicksBetween
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Seismic
from minewatch.settings.seismic_rules import Blasting
from minewatch.settings.tariff import DAY_MINUTES, WEEKDAYS
from minewatch.settings.zones import Point
from minewatch.solvers.source.blast_delays import regular_delays
from minewatch.solvers.traveltime.sensor_network import Network

# A round is over once this long has passed without a shot.
_ROUND_GAP_NS = 2 * SECOND
_KEPT_SHOTS = 500


class Classification(NamedTuple):
    """`planned` is a blast that the site expects, at that time and of that size."""

    kind: Kind
    reason: str
    planned: bool = False


class Classifier:
    def __init__(self, settings: Seismic, network: Network, reach_ns: int, zone: tzinfo | None) -> None:
        self._settings = settings
        self._tolerance_ns = to_ns(network.tolerance_s)
        self._same_place_m = 2 * network.tolerance_s * network.vp_m_s
        self._reach_ns = reach_ns
        self._zone = zone or UTC
        self._shots: dict[object, tuple[int, Point]] = {}

    def note_shot(self, name: object, time_ns: int, position: Point) -> None:
        self._shots[name] = time_ns, position
        if len(self._shots) > _KEPT_SHOTS:
            del self._shots[next(iter(self._shots))]

    def classify(self, event: Event, picks_between: PicksBetween) -> Classification:
        """Repeats are sought only for a final event, by which time the picks after it have come."""
        origin = event.origin
        self._shots.pop(event.id, None)
        if event.retracted:
            return Classification("noise", "later picks showed that there was no event")
        times_ns = sorted(arrival.pick.time_ns for arrival in origin.arrivals if arrival.used or not origin.position)
        most = math.ceil(0.9 * len(times_ns))
        together_ns = min(last - first for first, last in zip(times_ns, times_ns[most - 1 :], strict=False))
        if origin.position is None or together_ns <= self._tolerance_ns // 3:
            return Classification(
                "noise", f"it reached {len({a.pick.sensor for a in origin.arrivals})} sensors at once"
            )
        if origin.unlocated:
            return Classification("rock", f"strong shaking on {len(times_ns)} sensors, which could not be located")
        entry, reason = self._schedule(origin.time_ns, origin.position)
        if event.final:
            around = picks_between(times_ns[0] - 2 * self._reach_ns, times_ns[0] + 3 * self._reach_ns)
            shots, delay_ns = regular_delays(origin, around, self._tolerance_ns, 2 * self._reach_ns)
            if shots >= (3 if entry else 4):
                reason = f"one of {shots} shots in one place, {delay_ns / 1e6:.0f} ms apart"
        reason = reason or self._in_round(origin, origin.position)
        if reason is None:
            return Classification(
                "rock", "in a blasting time, but no shot of a round" if entry else "no sign of a blast"
            )
        most_magnitude = entry.max_magnitude if entry else None
        if most_magnitude is not None and event.magnitude is not None and event.magnitude > most_magnitude:
            return Classification("rock", f"larger than the blasts, which reach magnitude {most_magnitude:g}")
        self.note_shot(event.id, origin.time_ns, origin.position)
        return Classification("blast", reason, most_magnitude is not None and event.magnitude is not None)

    def _in_round(self, origin: Origin, position: Point) -> str | None:
        for time_ns, place in reversed(self._shots.values()):
            if 0 <= origin.time_ns - time_ns <= _ROUND_GAP_NS and math.dist(place, position) <= self._same_place_m:
                return f"{(origin.time_ns - time_ns) / 1e6:.0f} ms after a shot in the same place"
        return None

    def _schedule(self, time_ns: int, position: Point) -> tuple[Blasting | None, str | None]:
        """The blasting time that holds here and now, and whether that alone makes this the blast.

        Aftershocks come at the same time and place, so it does that only for the first event in a zone.
        """
        for entry in self._settings.blasting:
            opened_ns = self._opened_ns(entry, time_ns)
            zone = next((name for name in entry.zones if self._settings.in_zone(name, position)), None)
            if opened_ns is None or (entry.zones and zone is None):
                continue
            earlier = (place for at_ns, place in self._shots.values() if opened_ns <= at_ns < time_ns)
            fired = (self._settings.in_zone(zone, place) for place in earlier)
            first = zone is not None and entry.start != entry.end and not any(fired)
            return entry, f"the first event in {zone} during its blasting time" if first else None
        return None, None

    def _opened_ns(self, entry: Blasting, time_ns: int) -> int | None:
        local = datetime.fromtimestamp(time_ns // SECOND, self._zone)
        minutes = (local.hour * 60 + local.minute - entry.start) % DAY_MINUTES
        opened = local.replace(second=0) - timedelta(minutes=minutes)
        inside = minutes < ((entry.end - entry.start) % DAY_MINUTES or DAY_MINUTES)
        return round(opened.timestamp()) * SECOND if inside and WEEKDAYS[opened.weekday()] in entry.days else None
