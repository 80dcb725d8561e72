"""What the store holds of a span of time. The stop is never included."""

import json
from collections.abc import Iterator
from typing import Any

from minewatch.adapters.payloads.events import event_from
from minewatch.adapters.payloads.results import alert_from
from minewatch.adapters.store.database import Database
from minewatch.records import Alert, CatalogueEntry, Event, Pick

_ENTRY = "x", "y", "z", "kind", "magnitude", "size.moment_n_m", "size.energy_j", "size.apparent_volume_m3"


class Lookup:
    def __init__(self, database: Database) -> None:
        self._database = database

    def event(self, event_id: str) -> Event | None:
        rows = self._database.rows("SELECT payload FROM event WHERE id = ?", event_id)
        return event_from(json.loads(rows[0][0]), {}) if rows else None

    def events(self, start_ns: int, stop_ns: int) -> Iterator[Event]:
        """The latest revision of each, in time order, a page at a time."""
        query = """SELECT time_ns, id, payload FROM event
            WHERE (time_ns, id) > (?, ?) AND time_ns < ? ORDER BY 1, 2 LIMIT 500"""
        after = start_ns, ""
        while rows := self._database.rows(query, *after, stop_ns):
            yield from (event_from(json.loads(payload), {}) for _, _, payload in rows)
            after = rows[-1][:2]

    def entries(self, start_ns: int, stop_ns: int) -> list[CatalogueEntry]:
        paths = ", ".join(f"'$.{path}'" for path in _ENTRY)
        query = f"""SELECT time_ns, id, json_extract(payload, '$.flags', {paths}) FROM event
            WHERE final AND time_ns >= ? AND time_ns < ? ORDER BY 1"""
        rows = ((at_ns, name, *json.loads(rest)) for at_ns, name, rest in self._database.rows(query, start_ns, stop_ns))
        return [
            CatalogueEntry._make((at_ns, None if x is None else (x, y, z), kind, *size, name, "imported" in flags))
            for at_ns, name, flags, x, y, z, kind, *size in rows
            if kind != "noise"
        ]

    def first_stored_ns(self) -> int | None:
        """Of the events that were located here."""
        own = "event_index WHERE NOT instr(flags, 'imported')" if self._database.version >= 4 else "event"
        first_ns: int | None = self._database.rows(f"SELECT min(max(stored_ns, time_ns)) FROM {own}")[0][0]
        return first_ns

    def triggers(self, start_ns: int, stop_ns: int) -> list[Pick]:
        """The picks that came as triggers. They are kept for a day."""
        query = "SELECT * FROM pick WHERE phase != '' AND time_ns >= ? AND time_ns < ?"
        return [Pick(row[1], row[2], row[0], *row[3:6]) for row in self._database.rows(query, start_ns, stop_ns)]

    def alerts(self, start_ns: int, stop_ns: int) -> list[Alert]:
        """The last state of each that stood at some time in the span."""
        rows = self._database.rows("SELECT payload FROM alert WHERE state = 'raised' OR time_ns >= ?", start_ns)
        alerts = (alert_from(json.loads(payload)) for (payload,) in rows)
        return sorted((alert for alert in alerts if alert.since_ns < stop_ns), key=lambda alert: alert.since_ns)

    def plans(self, start_ns: int, stop_ns: int) -> list[dict[str, Any]]:
        query = "SELECT payload FROM plan WHERE time_ns >= ? AND time_ns < ? ORDER BY time_ns"
        return [json.loads(payload) for (payload,) in self._database.rows(query, start_ns, stop_ns)]

    def health(self, start_ns: int, stop_ns: int) -> dict[str, dict[str, Any]]:
        """Each sensor's last."""
        query = "SELECT sensor, payload FROM health WHERE time_ns >= ? AND time_ns < ? ORDER BY time_ns"
        rows = self._database.rows(query, start_ns, stop_ns) if self._database.version >= 2 else []
        return {sensor: json.loads(payload) for sensor, payload in rows}
