"""What a report is made from."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from minewatch.records import Alert, Event, Interval, Summary
from minewatch.records.times import SECOND
from minewatch.settings.site import Site


class Shift(NamedTuple):
    """`plans` and `health` are as they were published. `intervals` are the half hours whose middle lies within it."""

    site: Site
    start_ns: int
    stop_ns: int
    events: Sequence[Event]
    statistics: Sequence[Summary]
    alerts: Sequence[Alert] = ()
    plans: Sequence[Mapping[str, Any]] = ()
    health: Mapping[str, Mapping[str, Any]] | None = None
    intervals: Sequence[Interval] = ()

    def local(self, time_ns: int) -> datetime:
        return datetime.fromtimestamp(time_ns / SECOND, self.site.zone or UTC)


def statistics_notes(figures: Mapping[str, Any]) -> list[str]:
    """The sentences that go with one zone's figures."""
    counts = {name: figures[f"without_{name}"] for name in ("position", "magnitude")}
    lacking = " and ".join(f"{count} with no {name}" for name, count in counts.items() if count)
    advice = figures["decay"] and figures["decay"]["advice"]
    return list(filter(None, (lacking and f"The events include {lacking}.", figures["b_warning"], advice)))
