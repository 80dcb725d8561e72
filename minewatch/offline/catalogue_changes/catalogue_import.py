"""Add another system's catalogue to the store. Doing so twice changes nothing."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from minewatch.adapters.files.catalogues import read_catalogue
from minewatch.adapters.payloads.events import event_from, event_payload
from minewatch.adapters.payloads.results import to_json
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.event_selection import EventIndex, Neighbour
from minewatch.adapters.store.revisions import Outdated, Revisions
from minewatch.adapters.store.waveform_archive import Archive
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.pipeline.seismic.revisions import next_revision
from minewatch.records import Event
from minewatch.records.text import counted
from minewatch.records.times import SECOND, format_time
from minewatch.settings.site import Site, seismic_of

RESULTS = ("added", "updated", "already_there", "located_here")
# Each batch holds the store for a few milliseconds, which is all that a live event may have to wait.
_AT_ONCE = 200
# Other systems begin their ids anew each year or each export, so an id means the same event only within this time.
_SAME_ID_NS = 10 * SECOND
# One catalogue in two formats agrees to the first, and two systems on one event to the second.
_SAME_SOLUTION, _SAME_EVENT = (SECOND // 1000, 1.0), (SECOND // 4, 500.0)
# The rest of the cap is left to the service's own work.
_MOST_OF_CAP = 0.8


class CatalogueImport:
    """`counts` has each of `RESULTS`, and how many of those added lie `outside` the volume."""

    def __init__(self, site: Site, database: Database, path: Path) -> None:
        self._site, self._database, self._path = site, database, path
        self._volume = seismic_of(site).volume
        self._revisions, self._index = Revisions(database), EventIndex(database)
        # A stored event stands for only one of the file's.
        self._claimed: set[str] = set()
        self.counts = Counter[str]()

    def run(self, on_progress: Callable[[int], object] = lambda _: None) -> None:
        """Raises `InputError`. What came before the fault stays imported."""
        events = self._finals()
        try:
            while batch := list(islice(events, _AT_ONCE)):
                self._require_room()
                self._save([own for event in batch if (own := self._to_store(event))])
                on_progress(sum(self.counts[result] for result in RESULTS))
        except InputError as error:
            done = (
                f". {counted(self.counts['added'], 'event was', 'events were')} added before that. "
                "Importing the file again adds no duplicates"
            )
            raise InputError(f"{error}{done * bool(self.counts['added'])}") from None
        if not self.counts:
            log.warning("the file holds no events", file=str(self._path))
        elif 2 * self.counts["outside"] > self.counts["added"]:
            text = "most of these events lie outside `seismic.volume`: check the file's grid and units"
            log.warning(text, file=str(self._path), count=self.counts["outside"])

    def _finals(self) -> Iterator[Event]:
        events = read_catalogue(self._path, self._site)
        return (replace(event, imported=True) for event in events if event.final and not event.retracted)

    def _to_store(self, event: Event) -> Event | None:
        """As a new event, or as the next revision of one that was imported before. None if the store has it."""
        time_ns = event.origin.time_ns
        for name in (event.id, f"{event.id}@{format_time(time_ns)}"):
            rows = self._database.rows("SELECT time_ns, payload FROM event WHERE id = ?", name)
            if rows and abs(rows[0][0] - time_ns) <= _SAME_ID_NS:
                self._claimed.add(name)
                return self._revision(event, rows[0][1])
            if not rows and name not in self._claimed:
                break
        for other in self._index.around(time_ns, _SAME_EVENT[0]):
            if other.id not in self._claimed and _is_same(event, other):
                self._claimed.add(other.id)
                self.counts["already_there" if other.imported else "located_here"] += 1
                return None
        self._claimed.add(name)
        return event if (name, 1) == (event.id, event.revision) else replace(event, id=name, revision=1)

    def _revision(self, event: Event, payload: str) -> Event | None:
        """The other system may have reprocessed it. What was located, reviewed or relocated here stays."""
        if payload != to_json(event_payload(event)):
            stored = event_from(json.loads(payload), {})
            revised = next_revision(stored, event)
            same = event_payload(replace(revised, revision=stored.revision, first_time_ns=stored.first_time_ns))
            was_relocated = stored.revision > 1 and stored.origin.arrivals
            if stored.imported and not (stored.review or was_relocated) and same != event_payload(stored):
                return revised
        self.counts["already_there"] += 1
        return None

    def _save(self, events: list[Event]) -> None:
        new = [event for event in events if event.revision == 1]
        rows = [(event.id, event.origin.time_ns, to_json(event_payload(event))) for event in new]
        with self._database.transaction(durable=False):
            self.counts["added"] += self._revisions.add_imported(rows)
            for event in events:
                try:
                    if event.revision > 1:
                        self._revisions.replace(event, "import")
                        self.counts["updated"] += 1
                except Outdated:
                    self.counts["already_there"] += 1
        places = (event.origin.position for event in new)
        self.counts["outside"] += sum(place is not None and not self._volume.holds(place) for place in places)

    def _require_room(self) -> None:
        cap_bytes = self._site.store_cap_bytes
        if self._database.sizes()[0] - Archive(self._database).size() > _MOST_OF_CAP * cap_bytes:
            raise InputError(
                f"{self._path}: the import has stopped, because the store is near its cap of {cap_bytes / 1e6:g} MB: "
                "raise `max_store_mb`"
            )


def _is_same(event: Event, other: Neighbour) -> bool:
    within_ns, within_m = _SAME_SOLUTION if other.imported else _SAME_EVENT
    position = event.origin.position
    near = position is None or other.position is None or math.dist(position, other.position) <= within_m
    return near and abs(event.origin.time_ns - other.time_ns) <= within_ns and (other.imported or other.kind != "noise")
