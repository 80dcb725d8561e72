"""An event that is large, or shakes a sensor hard."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import tzinfo
from typing import NamedTuple, cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.alerts.wording import RULE_REMOVED, in_zone
from minewatch.pipeline.alerts.zone_event import event_figures, where_and_when
from minewatch.records import LEVELS, Alert, Change, Event, Level, Size
from minewatch.records.alerts import NO_CLEARANCE, what_to_do
from minewatch.records.events import IMPLAUSIBLE, LOWER_BOUND
from minewatch.records.text import duration, rounded
from minewatch.records.times import to_ns
from minewatch.settings.seismic import Seismic
from minewatch.settings.seismic_rules import LargeEvent
from minewatch.solvers.source.source_parameters import largest_magnitude

KIND = "large_event"
# A revision must fall this far below a threshold to take back what an earlier one raised.
_MAGNITUDE_SLACK, _PPV_SLACK = 0.1, 0.8
# An alert lists so many of its latest events.
_LISTED = 100
# Where a stored message's headline ends, and `what_to_do` begins.
_ADVICE = re.compile(r"\. (?:Keep|Follow) ")


class _Hit(NamedTuple):
    level: Level
    magnitude: float
    headline: str
    figures: Mapping[str, object]
    workplaces: frozenset[str]


class LargeEventRule:
    """All the events that meet a rule are one alert, headed by the largest, until none has for `clear_after_s`."""

    def __init__(self, settings: Seismic, standing: Mapping[str, Alert], time_zone: tzinfo | None = None) -> None:
        self._settings, self._time_zone = settings, time_zone
        self._hits: dict[str, dict[str, _Hit]] = {rule.id: {} for rule in settings.rules.large_event}
        self._last_ns: dict[str, int] = {}
        self._conditions: dict[str, Condition] = {}
        self._cleared = {rule.id: _cleared(rule) for rule in settings.rules.large_event}
        for name in standing.keys() & self._hits.keys():
            alert = standing[name]
            figures = alert.figures
            magnitude, workplaces = cast(float | None, figures["magnitude"]), cast(list[str], figures["workplaces"])
            hit = _Hit(alert.level, _rank(magnitude), _ADVICE.split(alert.message)[0], figures, frozenset(workplaces))
            self._hits[name] = dict.fromkeys([str(figures["event"]), *cast(list[str], figures["events"])], hit)
            self._conditions[name] = _condition(self._hits[name], "updated")

    def bears_on(self, event: Event, age_ns: int) -> bool:
        """Whether a revision of an event from so long ago can change an alert."""
        rules = self._settings.rules.large_event
        return any(event.id in self._hits[rule.id] or abs(age_ns) < to_ns(rule.clear_after_s) for rule in rules)

    def findings(self, events: Iterable[Event], now_ns: int) -> Findings:
        withdrawn = {}
        for event in events:
            for rule in self._settings.rules.large_event:
                if self._take(rule, event, now_ns):
                    withdrawn[rule.id] = (
                        f'Correction: event {event.id} was revised, and no longer meets the rule "{rule.id}". '
                        f"{NO_CLEARANCE}"
                    )
        for rule in self._settings.rules.large_event:
            if abs(now_ns - self._last_ns.setdefault(rule.id, now_ns)) > to_ns(rule.clear_after_s):
                self._hits[rule.id].clear()
            if not self._hits[rule.id]:
                self._conditions.pop(rule.id, None)
        return Findings(KIND, self._conditions, RULE_REMOVED, withdrawn=withdrawn, cleared_as=self._cleared)

    def _take(self, rule: LargeEvent, event: Event, now_ns: int) -> bool:
        """Returns whether the event is one that met the rule, and no longer does."""
        hits = self._hits[rule.id]
        before, named = hits.get(event.id), frozenset[str]().union(*(hit.workplaces for hit in hits.values()))
        hit = self._hit(rule, event, before.level if before else None)
        if hit:
            hits[event.id], self._last_ns[rule.id] = hit, now_ns
            if len(hits) > 10 * _LISTED:
                hits = self._hits[rule.id] = _telling(hits)
        elif not hits.pop(event.id, None):
            return False
        change: Change = "updated"
        if hit and hit.workplaces - named:
            change = "escalated"
        elif before and (not hit or _fingerprint(hit) != _fingerprint(before)):
            change = "corrected"
        if hits:
            self._conditions[rule.id] = _condition(hits, change)
        return not hit

    def _hit(self, rule: LargeEvent, event: Event, reached: Level | None) -> _Hit | None:
        size, origin = event.size or Size(()), event.origin
        # Only a final revision can show that what raised the alert was the round.
        planned = event.planned and (event.final or reached is None)
        if planned or event.kind == "noise" or not origin.position:
            return None
        # Shaking that could not be located may have come from any zone.
        if not (origin.unlocated or self._settings.in_zone(rule.zone, origin.position)):
            return None
        largest = largest_magnitude(event)
        # Once it is clear that no size will come, the event is taken to reach the rule's lowest magnitude.
        unsized = largest is None and (event.final or IMPLAUSIBLE in size.flags or reached is not None)
        magnitude = min(rule.magnitude.values(), default=-math.inf) if unsized else _rank(largest)
        met = []
        for level in LEVELS:
            held = reached is not None and LEVELS.index(level) <= LEVELS.index(reached)
            by_magnitude = level in rule.magnitude and magnitude >= rule.magnitude[level] - held * _MAGNITUDE_SLACK
            if by_magnitude or (size.ppv_m_s or 0) >= rule.ppv_m_s.get(level, math.inf) * _PPV_SLACK**held:
                met.append(level)
        if not met:
            return None
        radii = rule.exclusion_radius_m
        radius_m = next((radii[level] for level in LEVELS[LEVELS.index(met[-1]) :: -1] if level in radii), None)
        reach_m = radius_m + (origin.error_m or 0) if radius_m else -1
        inside = frozenset(w.id for w in self._settings.workplaces if math.dist(w.position, origin.position) <= reach_m)
        headline = where_and_when(event, rule.zone, self._time_zone, _measures(size))
        figures = event_figures(event) | {
            "exclusion_radius_m": radius_m,
            "zones": self._settings.zones_at(origin.position),
        }
        return _Hit(met[-1], math.inf if size.off_scale else _rank(size.magnitude), headline, figures, inside)


def _cleared(rule: LargeEvent) -> str:
    """It names the lowest thresholds, since any event that reached one would have kept the alert raised."""
    thresholds = [f"M {min(rule.magnitude.values()):zg}"] if rule.magnitude else []
    thresholds += [f"PPV {rounded(1000 * min(rule.ppv_m_s.values()))} mm/s"] if rule.ppv_m_s else []
    return (
        f"No detected event {in_zone(rule.zone)} has reached {' or '.join(thresholds)} for "
        f'{duration(rule.clear_after_s)} (rule "{rule.id}"). {NO_CLEARANCE}'
    )


def _measures(size: Size) -> str:
    ppv = [f"PPV {'over ' * bool(size.clipped)}{rounded(1000 * size.ppv_m_s)} mm/s"] if size.ppv_m_s else []
    if size.off_scale:
        return ", ".join(["too large to measure", *ppv])
    if size.magnitude is None:
        return ", ".join([*ppv, "magnitude unknown, so it may be large"])
    return ", ".join([f"{size.scale} {round(size.magnitude, 2):z.1f}{' or more' * (LOWER_BOUND in size.flags)}", *ppv])


def _rank(magnitude: float | None) -> float:
    return -math.inf if magnitude is None else magnitude


def _fingerprint(hit: _Hit) -> object:
    return hit.level, round(hit.magnitude, 1), hit.workplaces


def _severity(hit: _Hit) -> tuple[int, float]:
    return LEVELS.index(hit.level), hit.magnitude


def _zones(hit: _Hit) -> list[str]:
    return cast(list[str], hit.figures.get("zones", ()))


def _telling(hits: Mapping[str, _Hit]) -> dict[str, _Hit]:
    """An alert may stand for months. It needs its latest and largest events, and one for each place that it names."""
    largest = sorted(hits, key=lambda name: _severity(hits[name]), reverse=True)
    by_workplace = {workplace: name for name, hit in hits.items() for workplace in hit.workplaces}
    by_zone = {zone: name for name, hit in hits.items() for zone in _zones(hit)}
    kept = {*list(hits)[-_LISTED:], *largest[:_LISTED], *by_workplace.values(), *by_zone.values()}
    return {name: hit for name, hit in hits.items() if name in kept}


def _condition(hits: Mapping[str, _Hit], change: Change) -> Condition:
    head = max(hits.values(), key=_severity)
    workplaces = sorted({name for hit in hits.values() for name in hit.workplaces})
    message = f"{head.headline}. {what_to_do(cast(float | None, head.figures['exclusion_radius_m']), workplaces)}"
    zones = sorted({name for hit in hits.values() for name in _zones(hit)})
    figures = {**head.figures, "workplaces": workplaces, "zones": zones, "events": list(hits)[-_LISTED:]}
    news: tuple[object, ...] = (
        head.figures["event"],
        head.figures["final"],
        round(head.magnitude, 1),
        tuple(workplaces),
        len(hits),
    )
    if head.figures["final"]:
        # A person or a new velocity may move an event that is final.
        news += (head.headline,)
    return Condition(head.level, message, figures, news, change)
