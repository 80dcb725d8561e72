"""Which target is to be told of which alert, and when it is told again."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from minewatch.records import LEVELS, Alert
from minewatch.records.times import to_ns
from minewatch.settings.notify import Target, by_name
from minewatch.settings.site import Site

# An alert's event must grow by this much to be worse.
_LARGER = 0.3


class _Told(NamedTuple):
    """The worst that a target has been told of an alert."""

    level: int
    magnitude: float | None
    places: frozenset[tuple[str, str]]

    @classmethod
    def of(cls, alert: Alert) -> "_Told":
        figures: Mapping[str, Any] = alert.figures
        places = frozenset((key, name) for key in ("workplaces", "zones") for name in figures.get(key, ()))
        return cls(LEVELS.index(alert.level), figures.get("magnitude"), places)

    def is_worse_than(self, before: "_Told") -> bool:
        larger = None not in (self.magnitude, before.magnitude) and (
            (self.magnitude or 0) >= (before.magnitude or 0) + _LARGER - 1e-9
        )
        return larger or self.level > before.level or not self.places <= before.places

    def with_news(self, news: "_Told") -> "_Told":
        magnitudes = (each.magnitude for each in (self, news) if each.magnitude is not None)
        return _Told(max(self.level, news.level), max(magnitudes, default=None), self.places | news.places)


class Recipients:
    """`told` is what an earlier run has told each output, oldest first."""

    def __init__(self, site: Site, told: Iterable[tuple[str, Alert]] = ()) -> None:
        self._seismic = site.seismic
        self._targets = [(target.output, target) for target in site.notify]
        self._names = {target.output: name for name, target in by_name(site.notify).items()}
        self._told: dict[tuple[str, str], _Told] = {}
        # When each alert reached its level, where this run has seen that.
        self._escalated_ns: dict[str, int] = {}
        for output, alert in told:
            self._is_news(output, alert)

    def due(self, alerts: Iterable[Alert], now_ns: int) -> Iterator[tuple[str, Alert]]:
        """Give it each change, and from time to time all raised alerts. Yields an output and what it is to be told."""
        for alert in alerts:
            if alert.state == "cleared":
                yield from self._cleared(alert)
                continue
            if alert.change == "escalated":
                self._escalated_ns[alert.id] = alert.time_ns
            for output, target in self._targets:
                chosen = self._is_chosen(target, alert) and self._has_waited(target, alert, now_ns)
                is_own_fault = (alert.kind, alert.subject) == ("link_down", self._names[output])
                if chosen and not is_own_fault and self._is_news(output, alert):
                    yield output, alert

    def _cleared(self, alert: Alert) -> Iterator[tuple[str, Alert]]:
        """Whoever was told of an alert that should never have been raised is told so."""
        self._escalated_ns.pop(alert.id, None)
        for output in self._names:
            asks = any(target.cleared for own, target in self._targets if own == output)
            if self._told.pop((output, alert.id), None) and (asks or alert.change == "corrected"):
                yield output, alert

    def _is_news(self, output: str, alert: Alert) -> bool:
        key, news = (output, alert.id), _Told.of(alert)
        if alert.state == "cleared":
            self._told.pop(key, None)
            return False
        before = self._told.get(key)
        is_news = before is None or news.is_worse_than(before)
        # The first size of an event is no worse than none, but later ones are held against it.
        if is_news or (before and before.magnitude is None):
            self._told[key] = before.with_news(news) if before else news
        return is_news

    def _has_waited(self, target: Target, alert: Alert, now_ns: int) -> bool:
        if target.unacknowledged_s is None:
            return True
        waited_ns = now_ns - self._escalated_ns.get(alert.id, alert.since_ns)
        return not alert.acknowledged and waited_ns >= to_ns(target.unacknowledged_s)

    def _is_chosen(self, target: Target, alert: Alert) -> bool:
        """`minewatch test-alert` tries each target itself, so its alert goes only to those that ask for it."""
        return (
            LEVELS.index(alert.level) >= LEVELS.index(target.level)
            and (alert.kind in target.kinds if target.kinds else alert.kind != "test")
            and (not target.zones or not self._zones_of(alert).isdisjoint(target.zones))
        )

    def _zones_of(self, alert: Alert) -> set[str]:
        """Shaking that could not be located may be in any."""
        figures: Mapping[str, Any] = alert.figures
        if self._seismic is None:
            return set()
        if "unlocated" in figures.get("flags", ()):
            return {zone.id for zone in self._seismic.zones}
        if alert.kind == "zone_event":
            return {alert.subject}
        if alert.kind in ("silent_sensor", "sensor_fault", "sensor_timing"):
            places = (sensor.position for sensor in self._seismic.sensors if sensor.id == alert.subject)
            return set(self._seismic.zones_at(next(places, None)))
        return {figures.get("zone", ""), *figures.get("zones", ())}
