"""Inputs as they came, kept until they are processed and for a while after."""

from collections.abc import Iterable, Iterator

from minewatch.adapters.messages import Message
from minewatch.adapters.seedlink import Checkpoint
from minewatch.adapters.store.database import Database

_KEPT_REJECTS = 1000
_KEPT_REJECT_BYTES = 1 << 16


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database

    def append(self, messages: Iterable[Message], checkpoints: Iterable[Checkpoint]) -> int:
        """Returns the id of the last entry. Once this returns, the messages may be acknowledged."""
        latest = {(server, station): sequence for server, station, sequence in checkpoints}
        with self._database.transaction() as sql:
            sql.executemany("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?)", messages)
            # As text, because protocol 4 counts in 64 unsigned bits.
            sql.executemany(
                "INSERT OR REPLACE INTO checkpoint VALUES (?, ?, ?)",
                ((*key, str(n)) for key, n in latest.items()),
            )
            return int(sql.execute("SELECT coalesce(max(id), 0) FROM journal").fetchone()[0])

    def sequences(self, server: str) -> dict[str, int]:
        rows = self._database.rows("SELECT station, sequence FROM checkpoint WHERE server = ?", server)
        return {station: int(sequence) for station, sequence in rows}

    def progress(self) -> tuple[int, int]:
        """The id of the last entry whose results are stored, and the pipeline's clock at the time."""
        processed_id, clock_ns = self._database.rows("SELECT processed_id, clock_ns FROM progress")[0]
        return processed_id, clock_ns

    def mark_processed(self, entry_id: int, clock_ns: int) -> None:
        """Call within the transaction that stores the results."""
        self._database.rows("UPDATE progress SET processed_id = ?, clock_ns = ?", entry_id, clock_ns)

    def entries(self, after_id: int, since_ns: int = 0) -> Iterator[tuple[int, Message]]:
        query = "SELECT * FROM journal WHERE id > ? AND received_ns >= ? ORDER BY id LIMIT 1000"
        while rows := self._database.rows(query, after_id, since_ns):
            for after_id, source, payload, received_ns, retained in rows:
                yield after_id, Message(source, payload, received_ns, bool(retained))

    def reject(self, message: Message, reason: str) -> None:
        """Keep what could not be used, with the reason. Call within a transaction."""
        values = message.source, message.payload[:_KEPT_REJECT_BYTES], message.received_ns
        # JSON can carry half a surrogate pair, which SQLite's text cannot.
        reason = reason.encode(errors="replace").decode()
        self._database.rows("INSERT INTO rejected VALUES (NULL, ?, ?, ?, ?)", *values, reason)
        self._database.rows("DELETE FROM rejected WHERE id <= last_insert_rowid() - ?", _KEPT_REJECTS)

    def prune(self, before_ns: int) -> None:
        """Drop the processed entries up to the first that came at `before_ns` or later."""
        with self._database.transaction(durable=False) as sql:
            sql.execute(
                """DELETE FROM journal WHERE id <= (SELECT processed_id FROM progress) AND id < coalesce(
                    (SELECT id FROM journal WHERE received_ns >= ? ORDER BY id LIMIT 1), 1 << 62)""",
                (before_ns,),
            )
