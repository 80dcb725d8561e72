"""The newest results, as the JSON text that the store keeps. Each call reads a bounded number of rows."""

import json
from collections.abc import Sequence
from typing import Any

from minewatch.adapters.store.database import Database

# The place of an event in time order: its origin time and id.
Place = tuple[int, str]
BRIEF = ("id", "revision", "final", "time", "x", "y", "z", "covariance", "flags", "kind", "magnitude")


class Recent:
    """Rows are gathered inside SQLite, since each one fetched would wait for a busy pipeline to let go of the GIL."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def event(self, event_id: str) -> str | None:
        rows = self._database.rows("SELECT payload FROM event WHERE id = ?", event_id)
        return str(rows[0][0]) if rows else None

    def last_rows(self, count: int) -> list[int]:
        """Of the events that were located here last, newest first. Each revision has a row of its own."""
        inner = "SELECT rowid AS row FROM event WHERE clock_ns >= 0 ORDER BY clock_ns DESC, rowid DESC LIMIT ?"
        return sorted(self._gathered(f"SELECT json_group_array(row) FROM ({inner})", count), reverse=True)

    def briefs(self, rows: Sequence[int]) -> dict[int, dict[str, Any]]:
        """What a map needs of them. `stored_ms` is when that revision was made."""
        paths = ", ".join(f"'$.{name}'" for name in BRIEF)
        query = f"""SELECT json_group_array(json_array(rowid, stored_ns / 1000000, json_extract(payload, {paths})))
            FROM event WHERE rowid IN (SELECT value FROM json_each(?)) AND json_valid(payload)"""
        return {
            row: dict(zip(BRIEF, values, strict=True), stored_ms=stored_ms)
            for row, stored_ms, values in self._gathered(query, json.dumps(rows))
        }

    def before(
        self, place: Place, start_ns: int, count: int, kind: str | None, final: bool | None, least: float | None
    ) -> tuple[list[str], Place | None]:
        """Of the `count` events before a place, those that match, newest first. Then the next place, if any."""
        query = """SELECT time_ns, id, CASE
                WHEN (?5 IS NULL OR final = ?5) AND (?6 IS NULL OR json_extract(payload, '$.kind') = ?6)
                AND (?7 IS NULL OR json_extract(payload, '$.magnitude') >= ?7) THEN payload END AS payload
            FROM event WHERE (time_ns, id) < (?1, ?2) AND time_ns >= ?3 ORDER BY 1 DESC, 2 DESC LIMIT ?4"""
        gather = f"SELECT json_group_array(json_array(time_ns, id, payload)) FROM ({query})"
        rows = sorted(self._gathered(gather, *place, start_ns, count, final, kind, least), reverse=True)
        return [payload for *_, payload in rows if payload], (rows[-1][0], rows[-1][1]) if len(rows) == count else None

    def cleared_alerts(self, count: int) -> list[dict[str, Any]]:
        inner = "SELECT payload FROM alert WHERE state = 'cleared' ORDER BY rowid DESC LIMIT ?"
        return self._gathered(f"SELECT json_group_array(json(payload)) FROM ({inner})", count)

    def _gathered(self, query: str, *values: object) -> list[Any]:
        return list(json.loads(self._database.rows(query, *values)[0][0]))
