"""What a report is made from."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from minewatch.records import Alert, Event, Summary
from minewatch.records.times import SECOND
from minewatch.settings.site import Site


class Shift(NamedTuple):
    """`plans` and `health` are as they were published."""

    site: Site
    start_ns: int
    stop_ns: int
    events: Sequence[Event]
    statistics: Sequence[Summary]
    alerts: Sequence[Alert] = ()
    plans: Sequence[Mapping[str, Any]] = ()
    health: Mapping[str, Mapping[str, Any]] | None = None

    def local(self, time_ns: int) -> datetime:
        return datetime.fromtimestamp(time_ns / SECOND, self.site.zone or UTC)
