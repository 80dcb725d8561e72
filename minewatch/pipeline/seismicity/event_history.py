"""The recent catalogue of each zone, as much of it as rules and statistics need."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from datetime import tzinfo
from itertools import pairwise
from operator import attrgetter

from minewatch.records import CatalogueEntry
from minewatch.records.times import LATEST_NS, SECOND, to_ns
from minewatch.settings.seismic import Seismic

_TIME = attrgetter("time_ns")


class History:
    """The zone None is the whole mine. `since_ns` is when the watch began, as far as is known."""

    def __init__(self, settings: Seismic, time_zone: tzinfo | None = None) -> None:
        self.settings, self.time_zone = settings, time_zone
        self.span_ns = to_ns(settings.statistics.background_days * 86_400)
        self.since_ns: int | None = None
        # Each span for which the service was down, with the part of it whose data never came.
        self._downtime: dict[tuple[int, int], tuple[int, int]] = {}
        self._times_ns: dict[str, int] = {}
        # When this system began to watch, once another's catalogue reaches further back, and the last event of that.
        self._own_since_ns: int | None = None
        self._last_imported_ns = -LATEST_NS
        zones = [None, *(zone.id for zone in settings.zones)]
        self._entries: dict[tuple[str | None, str], list[CatalogueEntry]] = {
            (zone, kind): [] for zone in zones for kind in ("rock", "blast")
        }

    def clear(self) -> None:
        self.since_ns, self._own_since_ns, self._last_imported_ns = None, None, -LATEST_NS
        self._times_ns.clear()
        self._downtime.clear()
        for kept in self._entries.values():
            kept.clear()

    def begin(self, time_ns: int) -> None:
        self.since_ns = time_ns if self.since_ns is None else min(self.since_ns, time_ns)

    def add(self, entries: Iterable[CatalogueEntry]) -> None:
        for entry in entries:
            if entry.id:
                self._times_ns[entry.id] = entry.time_ns
            if entry.imported:
                self._reach_back(entry.time_ns)
            # An event comes a little after its own time. One from long before is old data, and shows no watch.
            elif self.since_ns is not None and self.since_ns - entry.time_ns < 60 * SECOND:
                self.begin(entry.time_ns)
            for (zone, kind), kept in self._entries.items():
                if kind == entry.kind and (zone is None or self.settings.in_zone(zone, entry.position)):
                    insort(kept, entry, key=_TIME)
            self.note_downtime([span for span, (a, b) in self._downtime.items() if a < entry.time_ns < b])

    def remove(self, event_id: str) -> bool:
        """Returns whether it was there."""
        if (time_ns := self._times_ns.pop(event_id, None)) is None:
            return False
        for key, kept in self._entries.items():
            span = self._span(*key, time_ns, time_ns + 1)
            kept[span] = [entry for entry in kept[span] if entry.id != event_id]
        return True

    def _reach_back(self, time_ns: int) -> None:
        """Another system's catalogue counts as watched from its first event to its last, and no further."""
        self._last_imported_ns = max(self._last_imported_ns, time_ns)
        if self.since_ns is not None and time_ns < self.since_ns:
            self._own_since_ns, self.since_ns = self._own_since_ns or self.since_ns, time_ns

    def note_downtime(self, spans: Iterable[tuple[int, int]]) -> None:
        """A broker or a digitiser may hold the data meanwhile, so only the longest stretch with no event is lost."""
        for start_ns, stop_ns in spans:
            times_ns = [start_ns, *map(_TIME, self.between(None, start_ns, stop_ns)), stop_ns]
            self._downtime[start_ns, stop_ns] = max(pairwise(times_ns), key=lambda gap: gap[1] - gap[0])

    def forget(self, now_ns: int) -> None:
        for kept in self._entries.values():
            old = slice(bisect_left(kept, now_ns - self.span_ns, key=_TIME))
            for entry in kept[old]:
                self._times_ns.pop(entry.id, None)
            del kept[old]

    def between(self, zone: str | None, start_ns: int, stop_ns: int, kind: str = "rock") -> list[CatalogueEntry]:
        return self._entries[zone, kind][self._span(zone, kind, start_ns, stop_ns)]

    def count(self, zone: str | None, start_ns: int, stop_ns: int) -> int:
        """Of rock events. The stop is not included."""
        span = self._span(zone, "rock", start_ns, stop_ns)
        return max(int(span.stop - span.start), 0)

    def count_own(self, zone: str | None, start_ns: int, stop_ns: int) -> int:
        """Without those that were imported, which raise no alerts."""
        overlap = self.between(zone, start_ns, min(stop_ns, self._last_imported_ns + 1))
        return self.count(zone, start_ns, stop_ns) - sum(entry.imported for entry in overlap)

    def watched_from_ns(self, now_ns: int) -> int:
        return max(now_ns if self.since_ns is None else self.since_ns, now_ns - self.span_ns)

    def watched_ns(self, start_ns: int, stop_ns: int) -> int:
        """How much of this span was not lost while the service was down."""
        before_own = [(self._last_imported_ns, self._own_since_ns)] if self._own_since_ns else []
        lost_ns = sum(max(min(stop_ns, b) - max(start_ns, a), 0) for a, b in (*self._downtime.values(), *before_own))
        return stop_ns - start_ns - lost_ns

    def _span(self, zone: str | None, kind: str, start_ns: int, stop_ns: int) -> slice:
        kept = self._entries[zone, kind]
        return slice(bisect_left(kept, start_ns, key=_TIME), bisect_left(kept, stop_ns, key=_TIME))
