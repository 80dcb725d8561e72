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
from minewatch.solvers.source.rumble import lacks_p_wave
from minewatch.solvers.source.source_parameters import largest_magnitude
from minewatch.solvers.traveltime.sensor_network import Network

# A round is over once this long has passed without a shot.
_ROUND_GAP_NS = 2 * SECOND
_KEPT_SHOTS = 500
# The holes of a round lie this far apart at most, and its shots differ by this much in magnitude.
_ROUND_M, _SHOT_MAGNITUDES = 20.0, 0.5
# A wider zone does not say where a round is.
_WIDEST_FACE_M = 150.0
# No machine and no ore pass makes an event of this magnitude.
_BEYOND_NOISE = 1.0


class Shot(NamedTuple):
    time_ns: int
    position: Point
    magnitude: float | None
    error_m: float = 0.0


class Classification(NamedTuple):
    """`planned` is a blast that is shown to be a round which the site expects, at that time and of that size."""

    kind: Kind
    reason: str
    planned: bool = False


class Classifier:
    """An event is rock unless evidence of its own shows otherwise."""

    def __init__(self, settings: Seismic, network: Network, reach_ns: int, zone: tzinfo | None) -> None:
        self._settings = settings
        self._tolerance_ns = to_ns(network.tolerance_s)
        self._same_place_m = 2 * network.tolerance_s * network.vp_m_s
        self._reach_ns = reach_ns
        self._zone = zone or UTC
        self._shots: dict[object, Shot] = {}
        self._rumble: Origin | None = None

    def note_shot(self, name: object, shot: Shot) -> None:
        self._shots[name] = shot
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
        if reason := self._as_noise(origin):
            if self._may_be_large(event):
                return Classification("rock", f"{reason}, but it may be large")
            return Classification("noise", reason)
        shot = Shot(origin.time_ns, origin.position, largest_magnitude(event), origin.error_m or 0)
        entry, opened_ns = self._blasting_time(shot)
        shots = 1
        if event.final:
            around = picks_between(times_ns[0] - 2 * self._reach_ns, times_ns[0] + 3 * self._reach_ns)
            shots, delay_ns = regular_delays(origin, around, self._tolerance_ns, 2 * self._reach_ns)
            if shots >= (3 if entry else 4):
                reason = f"one of {shots} shots in one place, {delay_ns / 1e6:.0f} ms apart"
        reason = reason or self._in_round(shot)
        allowed, magnitude = entry.max_magnitude if entry else None, shot.magnitude
        fits = allowed is not None and magnitude is not None and magnitude <= allowed
        alone = self._first_at_face(shot, entry, opened_ns) if entry and fits else None
        if not (reason or alone):
            return Classification(
                "rock", "during a blasting time, but not a shot of the round" if entry else "no sign of a blast"
            )
        if allowed is not None and magnitude is not None and not fits:
            return Classification("rock", f"larger than the blasts, which reach magnitude {allowed:g}")
        self.note_shot(event.id, shot)
        # A single event cannot show that it is the round, and not the rock beside it. If no other follows, it alerts.
        shown = bool(reason) or shots > 1 or not event.final
        return Classification("blast", reason or alone or "", fits and shown)

    def _as_noise(self, origin: Origin) -> str | None:
        if "no_onset" in origin.flags:
            self._rumble = origin
            return "a rumble with no clear P wave, whose shaking did not die away"
        rumble = self._rumble
        soon = rumble and 0 <= origin.time_ns - rumble.time_ns <= SECOND and lacks_p_wave(origin)
        if rumble and soon and math.dist(rumble.position or (), origin.position or ()) <= 2 * self._same_place_m:
            return "a part of the rumble just before it, with no clear P wave"
        places = (z.id for z in self._settings.zones if z.noise_source and z.holds(origin.position or (0, 0, 0)))
        return next((f'in zone "{name}", which is a source of noise' for name in places), None)

    def _may_be_large(self, event: Event) -> bool:
        """Noise has no size and raises no alert, so an event that could meet a rule is never noise."""
        rules, magnitude = self._settings.rules.large_event, largest_magnitude(event)
        ppv_m_s = (event.size and event.size.ppv_m_s) or 0
        if any(ppv_m_s >= threshold for rule in rules for threshold in rule.ppv_m_s.values()):
            return True
        thresholds = [threshold for rule in rules for threshold in rule.magnitude.values()]
        return bool(thresholds) if magnitude is None else magnitude >= min([_BEYOND_NOISE, *thresholds])

    def _in_round(self, shot: Shot) -> str | None:
        """Soon after a shot, at its place within their errors, and of its size."""
        for earlier in reversed(self._shots.values()):
            after_ns = shot.time_ns - earlier.time_ns
            if not 0 <= after_ns <= _ROUND_GAP_NS or shot.magnitude is None or earlier.magnitude is None:
                continue
            reach_m = min(_ROUND_M + 2 * math.hypot(shot.error_m, earlier.error_m), self._same_place_m)
            if math.dist(earlier.position, shot.position) <= reach_m and (
                abs(shot.magnitude - earlier.magnitude) <= _SHOT_MAGNITUDES
            ):
                return f"{after_ns / 1e6:.0f} ms after a shot of its size in the same place"
        return None

    def _blasting_time(self, shot: Shot) -> tuple[Blasting | None, int]:
        """The one that holds here and now, and when it began."""
        for entry in self._settings.blasting:
            opened_ns = self._opened_ns(entry, shot.time_ns)
            inside = not entry.zones or any(self._settings.in_zone(name, shot.position) for name in entry.zones)
            if opened_ns is not None and inside:
                return entry, opened_ns
        return None, 0

    def _first_at_face(self, shot: Shot, entry: Blasting, opened_ns: int) -> str | None:
        """Aftershocks come at the same time and place, so only the first event there can be a single shot."""
        earlier = [other.position for other in self._shots.values() if opened_ns <= other.time_ns < shot.time_ns]
        for zone in self._settings.zones if entry.start != entry.end else ():
            at_face = zone.id in entry.zones and zone.holds(shot.position)
            if at_face and max(zone.width_m, shot.error_m) <= _WIDEST_FACE_M and not any(map(zone.holds, earlier)):
                return f'the first event in zone "{zone.id}" during its blasting time, and no larger than its blasts'
        return None

    def _opened_ns(self, entry: Blasting, time_ns: int) -> int | None:
        local = datetime.fromtimestamp(time_ns // SECOND, self._zone)
        minutes = (local.hour * 60 + local.minute - entry.start) % DAY_MINUTES
        opened = local.replace(second=0) - timedelta(minutes=minutes)
        inside = minutes < ((entry.end - entry.start) % DAY_MINUTES or DAY_MINUTES)
        return round(opened.timestamp()) * SECOND if inside and WEEKDAYS[opened.weekday()] in entry.days else None
