"""Refuse what one source sends faster than any instrument can."""

from collections import Counter

from minewatch.errors import InputError
from minewatch.records import Pick, Reading
from minewatch.records.times import SECOND

MOST_PER_S = 500
_MOST_COUNTS = 20_000


class RateLimit:
    """It counts by the inputs' own stamps, so a backlog that comes in a rush after an outage loses nothing."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str, int]] = Counter()

    def admit(self, item: Pick | Reading) -> None:
        what, source = ("triggers", item.sensor) if isinstance(item, Pick) else ("readings", item.source)
        if len(self._counts) > _MOST_COUNTS:
            self._counts.clear()
        self._counts[key := (what, source, item.time_ns // SECOND)] += 1
        if self._counts[key] > MOST_PER_S:
            raise InputError(
                f"{source[:60]} sent over {MOST_PER_S} {what} dated within one second: check it for a fault"
            )
