"""What each output still has to be sent."""

from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from minewatch.adapters.mqtt import Publication
from minewatch.adapters.store.database import Database
from minewatch.logs import log

# "mqtt", "influxdb", or the output of a `notify` target.
Output: TypeAlias = str
_NOTIFY = "output > 'notify:' AND output < 'notify;'"


class Rank(IntEnum):
    """Out of a backlog, the lowest goes first. Out of a full store, the highest does."""

    ALERT = 0
    LARGE_EVENT = 1
    ORDINARY = 2
    SUMMARY = 3
    HISTORY = 4


class OutboxRow(NamedTuple):
    """A line for InfluxDB is a publication with no topic.

    A later row on the same `subject` outdates this one. One that is `lasting` is kept for a while after it is sent.
    """

    output: Output
    publication: Publication
    rank: Rank = Rank.ORDINARY
    subject: str | None = None
    lasting: bool = False


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, rows: Sequence[OutboxRow]) -> None:
        """Call within the transaction that stores the results."""
        values = ((output, *publication, int(rank), *rest) for output, publication, rank, *rest in rows)
        self._database.change("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, NULL)", values)
        # An event that proves large, or that a person has reviewed, must not overtake its own earlier revisions.
        urgent = ((int(row.rank), row.subject) for row in rows if row.subject and row.rank <= Rank.ORDINARY)
        self._database.change("UPDATE outbox SET rank = ?1 WHERE subject = ?2 AND rank > ?1", urgent)

    def next(self, output: Output, limit: int) -> dict[int, Publication]:
        """The most urgent, by id, in the order in which they were added."""
        waiting = "FROM outbox WHERE output = ? AND sent_ns IS NULL ORDER BY rank, id LIMIT ?"
        rows = self._database.rows(f"SELECT id, topic, payload, retain {waiting}", output, limit)
        return {row: Publication(topic, payload, bool(retain)) for row, topic, payload, retain in sorted(rows)}

    def mark_sent(self, ids: Iterable[int], clock_ns: int) -> None:
        rows = [(row,) for row in ids]
        # If a power cut undoes this, the rows are only sent again.
        with self._database.transaction(durable=False):
            if self._database.change("DELETE FROM outbox WHERE id = ? AND NOT lasting", rows) < len(rows):
                self._database.change(f"UPDATE outbox SET sent_ns = {clock_ns:d} WHERE id = ?", rows)

    def mark_told(self, ids: Iterable[int]) -> None:
        """The rows of a target stay, as the record of what it has been told, until their alert has cleared."""
        with self._database.transaction():
            self._database.change("UPDATE outbox SET sent_ns = 0 WHERE id = ?", ((row,) for row in ids))
            over = "SELECT 1 FROM alert WHERE id = json_extract(outbox.payload, '$.id') AND state = 'raised'"
            self._database.rows(f"DELETE FROM outbox WHERE {_NOTIFY} AND sent_ns IS NOT NULL AND NOT EXISTS ({over})")

    def notifications(self, outputs: Collection[Output]) -> list[tuple[Output, str]]:
        """The payloads that these targets have been told or are to be, oldest first. Other targets' are given up."""
        query = f"SELECT id, output, payload, sent_ns FROM outbox WHERE {_NOTIFY} AND json_valid(payload) ORDER BY id"
        rows = self._database.rows(query)
        if gone := [row for row in rows if row[1] not in outputs]:
            self._database.change("DELETE FROM outbox WHERE id = ?", (row[:1] for row in gone))
        if unsent := sum(sent_ns is None for *_, sent_ns in gone):
            log.warning("messages for a `notify` target that the site file no longer has are dropped", count=unsent)
        return [(output, payload) for _, output, payload, _ in rows if output in outputs]

    def forget_sent(self, before_ns: int) -> None:
        with self._database.transaction(durable=False):
            self._database.rows("DELETE FROM outbox WHERE output = 'mqtt' AND sent_ns < ?", before_ns)

    def send_again(self) -> None:
        """All that is still kept. Call within a transaction."""
        self._database.rows("UPDATE outbox SET sent_ns = NULL WHERE output = 'mqtt' AND sent_ns IS NOT NULL")

    def drop_outdated(self) -> None:
        with self._database.transaction(durable=False):
            self._database.rows(
                """DELETE FROM outbox WHERE id IN (SELECT id FROM outbox AS old WHERE subject IS NOT NULL
                AND EXISTS (SELECT 1 FROM outbox WHERE subject = old.subject AND id > old.id))"""
            )

    def waiting_topics(self) -> set[str]:
        query = "SELECT DISTINCT topic FROM outbox WHERE output = 'mqtt' AND sent_ns IS NULL AND retain"
        return {topic for (topic,) in self._database.rows(query)}

    def backlog(self) -> dict[str, int]:
        query = "SELECT count(*) FROM outbox WHERE output = ? AND sent_ns IS NULL"
        return {output: self._database.rows(query, output)[0][0] for output in ("mqtt", "influxdb")}
