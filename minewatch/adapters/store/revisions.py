"""Changes to the catalogue from outside the pipeline, and the queue by which the service learns of them."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from minewatch.adapters.payloads.events import event_from, event_payload
from minewatch.adapters.payloads.results import to_json
from minewatch.adapters.store.catalogue import Catalogue
from minewatch.adapters.store.database import Database
from minewatch.errors import InputError
from minewatch.records import Alert, Event

Cause: TypeAlias = Literal["review", "ack", "reprocess", "import"]
_BULK = ("reprocess", "import")


class Outdated(InputError):
    """Somebody else has changed the event since it was read."""


class QueuedChange(NamedTuple):
    """`subject` is the id of an event, or of an alert that `person` acknowledges."""

    id: int
    cause: Cause
    subject: str
    person: str | None


class Revisions:
    """A change commits together with its place in the queue. The methods that save are called within a transaction."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def latest(self, event_id: str) -> Event | None:
        rows = self._database.rows("SELECT payload FROM event WHERE id = ? AND json_valid(payload)", event_id)
        return event_from(json.loads(rows[0][0]), {}) if rows else None

    def for_review(self, event_id: str, seen_revision: int | None) -> tuple[Event, Event]:
        """The event, and its last revision from before anybody reviewed it. Raises `InputError`."""
        if (event := self.latest(event_id)) is None:
            raise InputError(f'the store has no event "{event_id[:100]}": `minewatch export` lists the ids')
        if seen_revision not in (None, event.revision):
            raise _outdated(event)
        unreviewed = (event_from(payload, {}) for payload in self.history(event_id) if "review" not in payload)
        return event, next(unreviewed, event)

    def history(self, event_id: str) -> list[dict[str, Any]]:
        """The latest revision, and then each that a review has replaced."""
        query = """SELECT payload, 1 << 62 FROM event WHERE id = ?1
            UNION ALL SELECT payload, revision FROM event_revision WHERE event = ?1 ORDER BY 2 DESC"""
        return [json.loads(payload) for payload, _ in self._database.rows(query, event_id)]

    def replace(self, event: Event, cause: Cause) -> None:
        """Raises `Outdated` unless the store holds the revision before it."""
        run = self._database.rows
        before = run("SELECT stored_ns, clock_ns, payload FROM event WHERE id = ?", event.id)
        if not before:
            raise Outdated(f"event {event.id} has just been removed from the store")
        stored_ns, clock_ns, payload = before[0]
        if (found := json.loads(payload))["revision"] != event.revision - 1:
            raise _outdated(event_from(found, {}))
        if cause == "review":
            run("INSERT OR REPLACE INTO event_revision VALUES (?, ?, ?)", event.id, event.revision - 1, payload)
        row = event.id, event.origin.time_ns, stored_ns, to_json(event_payload(event)), clock_ns
        run("INSERT OR REPLACE INTO event VALUES (?, ?, 1, ?, ?, ?)", *row)
        self._queue([(cause, event.id, None)])

    def add_imported(self, rows: Sequence[tuple[str, int, str]]) -> int:
        """Each is an id, a time and a payload. They are stored as at their own time, and before any clock began."""
        statement = (
            "INSERT INTO event SELECT ?1, ?2, 1, ?2, ?3, -1 WHERE NOT EXISTS (SELECT 1 FROM event WHERE id = ?1)"
        )
        added = self._database.change(statement, rows)
        self._queue(("import", row[0], None) for row in rows)
        return added

    def acknowledge(self, alert: Alert, by: str) -> None:
        self._queue([("ack", alert.id, by)])

    def raised_alert(self, name: str) -> Alert:
        """By its id, or by its kind and subject as in its topic. Raises `InputError`."""
        raised = {f"{alert.kind}/{alert.subject}": alert for alert in Catalogue(self._database).raised_alerts()}
        if alert := raised.get(name) or next((alert for alert in raised.values() if alert.id == name), None):
            return alert
        others = f". The raised alerts are: {', '.join(sorted(raised)[:20])}" if raised else ", nor is any other"
        raise InputError(f'no alert "{name[:200]}" is raised{others}')

    def queued(self, most: int, *, bulk: bool, after_id: int = 0) -> list[QueuedChange]:
        """The oldest of the imports and reprocessed events, or else of what people did one at a time."""
        query = "SELECT id, cause, subject, person FROM queued_change WHERE bulk = ? AND id > ? ORDER BY id LIMIT ?"
        return list(map(QueuedChange._make, self._database.rows(query, bulk, after_id, most)))

    def mark_done(self, changes: Iterable[QueuedChange]) -> None:
        self._database.change("DELETE FROM queued_change WHERE id = ?", ((change.id,) for change in changes))

    def _queue(self, changes: Iterable[tuple[Cause, str, str | None]]) -> None:
        rows = ((change[0] in _BULK, *change) for change in changes)
        self._database.change("INSERT INTO queued_change VALUES (NULL, ?, ?, ?, ?)", rows)


def _outdated(event: Event) -> Outdated:
    who = f", last reviewed by {event.review.by}" if event.review else ""
    return Outdated(
        f"event {event.id} has changed meanwhile, and is now at revision {event.revision}{who}. "
        "Nothing was saved: look at it again"
    )
