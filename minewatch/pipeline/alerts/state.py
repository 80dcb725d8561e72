"""Turn conditions that hold now into alerts that are raised, escalated, acknowledged and cleared."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple, Self

from minewatch.errors import InputError
from minewatch.records import LEVELS, Acknowledgement, Alert, Change, Level
from minewatch.records.times import format_time


class Condition(NamedTuple):
    """While it holds, the alert is sent again only when its level or its `news` changes."""

    level: Level
    message: str
    figures: Mapping[str, object]
    news: Hashable = None
    change: Change = "updated"

    @classmethod
    def of(cls, alert: Alert, news: Hashable = None) -> Self:
        """One that was raised before a restart, and holds until more is known."""
        return cls(alert.level, alert.message, alert.figures, news)


class Findings(NamedTuple):
    """All the subjects for which a rule holds. `cleared` has a place for the subject.

    An alert outlasts its condition by `hold_ns`, so that a cause that comes and goes is one alert.
    `withdrawn` gives the message for one that should never have been raised, and `cleared_as` one that `cleared` does
    not fit.
    """

    kind: str
    conditions: Mapping[str, Condition]
    cleared: str
    hold_ns: Mapping[str, int] = MappingProxyType({})
    withdrawn: Mapping[str, str] = MappingProxyType({})
    cleared_as: Mapping[str, str] = MappingProxyType({})


class AlertState:
    def __init__(self, raised: Iterable[Alert] = ()) -> None:
        self.raised = {(alert.kind, alert.subject): alert for alert in raised}
        self._news: dict[tuple[str, str], Hashable] = {}
        self._held_ns: dict[tuple[str, str], int] = {}

    def update(self, findings: Findings, now_ns: int) -> list[Alert]:
        kind, changes = findings.kind, []
        for subject, condition in findings.conditions.items():
            key = kind, subject
            before, self._held_ns[key] = self.raised.get(key), now_ns
            if before and key not in self._news:
                # Of an alert from before a restart, only the message is known.
                self._news[key] = before.message if condition.news == condition.message else condition.news
            if before is None or self._news[key] != condition.news or before.level != condition.level:
                self._news[key] = condition.news
                self.raised[key] = _sent(key, before, condition, now_ns)
                changes.append(self.raised[key])
        for key in [key for key in self.raised if key[0] == kind and key[1] not in findings.conditions]:
            if abs(now_ns - self._held_ns.setdefault(key, now_ns)) < findings.hold_ns.get(key[1], 0):
                continue
            self._news.pop(key, None)
            del self._held_ns[key]
            withdrawn = findings.withdrawn.get(key[1])
            message = withdrawn or findings.cleared_as.get(key[1]) or findings.cleared.format(key[1])
            change: Change = "corrected" if withdrawn else "cleared"
            alert = self.raised.pop(key)
            figures = {**alert.figures, "raised_message": alert.message}
            changes.append(
                replace(alert, time_ns=now_ns, state="cleared", message=message, figures=figures, change=change)
            )
        return changes

    def acknowledge(self, request: Acknowledgement, now_ns: int) -> list[Alert]:
        """Nothing for an alert that already is. Raises `InputError` where no such alert is raised."""
        for key, alert in self.raised.items():
            if request.key in (None, key) and request.id in (None, alert.id):
                if alert.acknowledged:
                    return []
                seen = replace(alert, time_ns=now_ns, change="acknowledged", acknowledged=(request.by, now_ns))
                self.raised[key] = seen
                return [seen]
        raise InputError(f'no alert "{(request.id or "/".join(request.key or ()))[:200]}" is raised')

    def standing(self, kind: str) -> dict[str, Alert]:
        return {subject: alert for (its_kind, subject), alert in self.raised.items() if its_kind == kind}


def _sent(key: tuple[str, str], before: Alert | None, condition: Condition, now_ns: int) -> Alert:
    level, message, figures, _, change = condition
    if before is None:
        return Alert(
            f"{key[0]}:{key[1]}:{format_time(now_ns)}", now_ns, *key, level, "raised", message, now_ns, figures
        )
    if LEVELS.index(level) > LEVELS.index(before.level):
        change = "escalated"
    # What somebody has seen was less than this.
    acknowledged = None if change == "escalated" else before.acknowledged
    return Alert(before.id, now_ns, *key, level, "raised", message, before.since_ns, figures, change, acknowledged)
