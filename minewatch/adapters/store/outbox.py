"""What each output still has to be sent."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from minewatch.adapters.mqtt import Publication
from minewatch.adapters.store.database import Database

Output: TypeAlias = Literal["mqtt", "influxdb"]


class Outbox:
    """A line for InfluxDB is kept as a publication with no topic."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, output: Output, publications: Iterable[Publication]) -> None:
        """Call within the transaction that stores the results."""
        for publication in publications:
            self._database.rows("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)", output, *publication)

    def oldest(self, output: Output, limit: int) -> tuple[int, list[Publication]]:
        """The id of the last of them, and the publications."""
        rows = self._database.rows(
            "SELECT id, topic, payload, retain FROM outbox WHERE output = ? ORDER BY id LIMIT ?",
            output,
            limit,
        )
        return rows[-1][0] if rows else 0, [Publication(topic, text, bool(retain)) for _, topic, text, retain in rows]

    def remove(self, output: Output, last_id: int) -> None:
        # If a power cut undoes this, the rows are only sent again.
        with self._database.transaction(durable=False) as sql:
            sql.execute("DELETE FROM outbox WHERE output = ? AND id <= ?", (output, last_id))

    def holds(self, topic: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM outbox WHERE output = 'mqtt' AND topic = ? LIMIT 1", topic))

    def backlog(self) -> dict[str, int]:
        return dict(self._database.rows("SELECT output, count(*) FROM outbox GROUP BY output"))
