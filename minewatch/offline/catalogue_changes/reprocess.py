"""Relocate and resize stored events with the present settings."""

import math
import time
from collections.abc import Iterator
from typing import Literal, NamedTuple

from minewatch.adapters.payloads.events import event_from
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.event_selection import EventFilter, EventIndex
from minewatch.adapters.store.latest_results import Place
from minewatch.adapters.store.revisions import Outdated, Revisions
from minewatch.logs import log
from minewatch.offline.catalogue_changes.review import relocator_for
from minewatch.pipeline.seismic.revisions import reprocessed
from minewatch.records import Event
from minewatch.settings.site import Site

_AT_ONCE, _COMMIT_EVERY_S = 100, 1.0


class Outcome(NamedTuple):
    """`after` is `before` unless it was changed."""

    result: Literal["changed", "unchanged", "not_located", "changed_meanwhile", "failed"]
    before: Event
    after: Event

    @property
    def moved_m(self) -> float | None:
        before, after = self.before.origin.position, self.after.origin.position
        return math.dist(before, after) if before and after else None


class Reprocessing:
    """The same settings give the same result again, so a run that was interrupted can simply be repeated."""

    def __init__(self, site: Site, database: Database, start_ns: int, stop_ns: int) -> None:
        self._database, self._index = database, EventIndex(database)
        self._wanted = EventFilter(start_ns, stop_ns)
        self._relocator = relocator_for(site, database)
        self.total = self._index.counts(self._wanted, start_ns, stop_ns - start_ns, 1).total

    def outcomes(self, *, dry_run: bool) -> Iterator[Outcome]:
        """One for each event, once it is stored."""
        batch, due_s = [], time.monotonic() + _COMMIT_EVERY_S
        for event in self._events():
            batch.append(self._outcome(event))
            if len(batch) >= _AT_ONCE or time.monotonic() >= due_s:
                yield from batch if dry_run else self._saved(batch)
                batch, due_s = [], time.monotonic() + _COMMIT_EVERY_S
        yield from batch if dry_run else self._saved(batch)

    def _events(self) -> Iterator[Event]:
        """An event whose time moves on would be met again."""
        after: Place = self._wanted.start_ns, ""
        recent: list[set[str]] = []
        while rows := self._index.page(self._wanted, after, _AT_ONCE):
            yield from (event_from(row[2], {}) for row in rows if not any(row[1] in ids for ids in recent))
            after, recent = rows[-1][:2], [*recent[-4:], {row[1] for row in rows}]

    def _outcome(self, event: Event) -> Outcome:
        try:
            revised = reprocessed(event, self._relocator)
        # One event that breaks a solver must not stop the rest.
        except (ArithmeticError, ValueError, IndexError) as error:
            log.warning("an event could not be reprocessed, and stays as it is", id=event.id, reason=str(error))
            return Outcome("failed", event, event)
        if revised is None:
            return Outcome("not_located", event, event)
        return Outcome("unchanged" if revised is event else "changed", event, revised)

    def _saved(self, batch: list[Outcome]) -> list[Outcome]:
        with self._database.transaction(durable=False):
            for i, outcome in enumerate(batch):
                try:
                    if outcome.result == "changed":
                        Revisions(self._database).replace(outcome.after, "reprocess")
                except Outdated:
                    batch[i] = Outcome("changed_meanwhile", outcome.before, outcome.before)
        return batch
