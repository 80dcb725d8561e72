"""Turn conditions that hold now into alerts that are raised and cleared."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from minewatch.records import Alert, Level
from minewatch.times import format_time


class Condition(NamedTuple):
    """While it holds, the alert is sent again only when `news` changes."""

    level: Level
    message: str
    figures: Mapping[str, object]
    news: Hashable = None


class Findings(NamedTuple):
    """All the subjects for which a rule holds. `cleared` has a place for the subject."""

    kind: str
    conditions: Mapping[str, Condition]
    cleared: str


class AlertBook:
    def __init__(self, raised: Iterable[Alert] = ()) -> None:
        self.raised = {(alert.kind, alert.subject): alert for alert in raised}
        self._news: dict[tuple[str, str], Hashable] = {}

    def update(self, findings: Findings, now_ns: int) -> list[Alert]:
        kind, changes = findings.kind, []
        for subject, condition in findings.conditions.items():
            key = kind, subject
            before = self.raised.get(key)
            if before is None or self._news.setdefault(key, condition.news) != condition.news:
                name = before.id if before else f"{kind}:{subject}:{format_time(now_ns)}"
                level, message, figures, self._news[key] = condition
                self.raised[key] = Alert(name, now_ns, kind, subject, level, "raised", message, figures)
                changes.append(self.raised[key])
        for key in [key for key in self.raised if key[0] == kind and key[1] not in findings.conditions]:
            self._news.pop(key, None)
            message = findings.cleared.format(key[1])
            changes.append(replace(self.raised.pop(key), time_ns=now_ns, state="cleared", message=message))
        return changes

    def standing(self, kind: str) -> dict[str, Alert]:
        return {subject: alert for (its_kind, subject), alert in self.raised.items() if its_kind == kind}
