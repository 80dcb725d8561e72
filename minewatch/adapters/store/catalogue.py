"""Results: picks, the latest revision of each event, the latest readings, plans and alerts."""

import json
from collections.abc import Iterable

from minewatch.adapters.event_payloads import event_from
from minewatch.adapters.payloads import alert_from, to_json, to_payload
from minewatch.adapters.store.database import Database
from minewatch.records import Alert, Event, Pick, Plan, Reading, Result, Summary
from minewatch.times import HOUR


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, results: Iterable[Result], now_ns: int) -> None:
        """Call within a transaction."""
        run = self._database.rows
        for result in results:
            if isinstance(result, Pick):
                run(
                    "INSERT OR IGNORE INTO pick VALUES (?, ?, ?, ?, ?, ?, ?)",
                    *result.order(),
                    *result[3:6],
                    now_ns,
                )
            elif isinstance(result, Reading):
                for parameter, value in result.values.items():
                    run(
                        """INSERT INTO reading VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE
                        SET time_ns = excluded.time_ns, value = excluded.value WHERE excluded.time_ns >= time_ns""",
                        *(result.source, parameter, min(result.time_ns, now_ns), value),
                    )
            elif isinstance(result, Summary):
                # Statistics can be worked out again. Of health, each hour's last is kept.
                if result.kind == "health":
                    row = result.time_ns // HOUR, result.subject, result.time_ns, to_json(to_payload(result))
                    run("INSERT OR REPLACE INTO health VALUES (?, ?, ?, ?)", *row)
            else:
                # A plan's later steps are replaced within minutes, and would be most of the store.
                payload = to_json({name: value for name, value in to_payload(result).items() if name != "steps"})
                if isinstance(result, Event):
                    values = result.id, result.origin.time_ns, result.final, now_ns, payload
                    run("INSERT OR REPLACE INTO event VALUES (?, ?, ?, ?, ?)", *values)
                elif isinstance(result, Plan):
                    run("INSERT OR REPLACE INTO plan VALUES (?, ?)", result.time_ns, payload)
                else:
                    run(
                        "INSERT OR REPLACE INTO alert VALUES (?, ?, ?, ?)",
                        result.id,
                        now_ns,
                        result.state,
                        payload,
                    )

    def has_event(self, event_id: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM event WHERE id = ?", event_id))

    def has_pick(self, pick: Pick) -> bool:
        query = "SELECT 1 FROM pick WHERE time_ns = ? AND sensor = ? AND phase = ?"
        return bool(self._database.rows(query, *pick.order()))

    def recent(self, since_ns: int) -> tuple[list[Pick], list[Event]]:
        """The picks and the events that were stored at `since_ns` or later."""
        picks = [
            Pick(sensor, phase or None, time_ns, *rest)
            for time_ns, sensor, phase, *rest, _ in self._database.rows(
                "SELECT * FROM pick WHERE stored_ns >= ?", since_ns
            )
        ]
        known = {(pick.sensor, pick.time_ns): pick for pick in picks}
        rows = self._database.rows("SELECT payload FROM event WHERE stored_ns >= ? ORDER BY time_ns", since_ns)
        return picks, [event_from(json.loads(payload), known) for (payload,) in rows]

    def latest_readings(self) -> list[Reading]:
        rows = self._database.rows("SELECT * FROM reading ORDER BY time_ns")
        return [Reading(source, time_ns, {parameter: value}) for source, parameter, time_ns, value in rows]

    def raised_alerts(self) -> list[Alert]:
        rows = self._database.rows("SELECT payload FROM alert WHERE state = 'raised'")
        return [alert_from(json.loads(payload)) for (payload,) in rows]

    def prune_picks(self, before_ns: int) -> None:
        """The picks of an event stay in it."""
        with self._database.transaction(durable=False) as sql:
            sql.execute("DELETE FROM pick WHERE stored_ns < ?", (before_ns,))
