"""Results: picks, the latest revision of each event, the latest readings, plans and alerts."""

import json
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from minewatch.adapters.payloads.events import event_from
from minewatch.adapters.payloads.results import alert_from, to_json, to_payload
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.salvage import Damaged
from minewatch.records import Alert, Event, Pick, Plan, Published, Reading, Summary
from minewatch.records.times import HOUR

_Record = TypeVar("_Record")
# An event that a person has rejected or picked anew must still claim its first picks, or they would make another.
_AS_FIRST_FOUND = """coalesce(
    (SELECT old.payload FROM event_revision AS old WHERE old.event = event.id ORDER BY revision LIMIT 1), payload)"""


class Catalogue:
    """`now_ns` is UTC. `clock_ns` is the service's own clock, which no change of the time of day moves.

    The methods that save are called within a transaction.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def save_picks(self, picks: Iterable[Pick], clock_ns: int) -> None:
        rows = ((*pick.order(), *pick[3:6], clock_ns, *pick[6:]) for pick in picks)
        self._database.change("INSERT OR IGNORE INTO pick VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def save_reading(self, reading: Reading, now_ns: int) -> None:
        """One from before the time of day was set back lies in the future, and gives way to any other."""
        self._database.change(
            """INSERT INTO reading VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
            SET time_ns = excluded.time_ns, value = excluded.value, bound = excluded.bound
            WHERE excluded.time_ns >= time_ns OR time_ns > ?""",
            (
                (reading.source, name, min(reading.time_ns, now_ns), value, reading.bounds.get(name), now_ns)
                for name, value in reading.values.items()
            ),
        )

    def save(self, result: Published, payload: str, now_ns: int, clock_ns: int) -> None:
        run = self._database.rows
        if isinstance(result, Event):
            values = result.id, result.origin.time_ns, result.final, now_ns, payload, clock_ns
            run("INSERT OR REPLACE INTO event VALUES (?, ?, ?, ?, ?, ?)", *values)
        elif isinstance(result, Alert):
            run("INSERT OR REPLACE INTO alert VALUES (?, ?, ?, ?)", result.id, now_ns, result.state, payload)
        elif isinstance(result, Plan):
            # A plan's later steps are replaced within minutes, and would be most of the store.
            brief = to_json({name: value for name, value in to_payload(result).items() if name != "steps"})
            run("INSERT OR REPLACE INTO plan VALUES (?, ?)", result.time_ns, brief)
        elif isinstance(result, Summary) and result.kind == "health":
            # Statistics can be worked out again. Of health, each hour's last is kept.
            row = result.time_ns // HOUR, result.subject, result.time_ns, payload
            run("INSERT OR REPLACE INTO health VALUES (?, ?, ?, ?)", *row)

    def has_event(self, event_id: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM event WHERE id = ?", event_id))

    def has_pick(self, pick: Pick) -> bool:
        query = "SELECT 1 FROM pick WHERE time_ns = ? AND sensor = ? AND phase = ?"
        return bool(self._database.rows(query, *pick.order()))

    def has_onset(self, pick: Pick) -> bool:
        """Whether the same onset is stored, though perhaps a sample or two apart."""
        span_ns = pick.time_ns - pick.reach_ns, pick.time_ns + pick.reach_ns
        query = "SELECT 1 FROM pick WHERE time_ns BETWEEN ? AND ? AND sensor = ? AND phase = ''"
        return bool(self._database.rows(query, *span_ns, pick.sensor))

    def last_onsets(self, since_ns: int) -> list[Pick]:
        """The picks from waveforms that were stored at that clock or later."""
        return self._picks("stored_ns >= ? AND phase = ''", since_ns)

    def open_events(self, since_ns: int) -> list[Event]:
        return self._events([], "clock_ns >= ? AND NOT final", since_ns)

    def last_final_events(self, count: int, before_ns: int) -> list[Event]:
        """Of those that were located here."""
        own = "event_index WHERE review != 'imported' AND" if self._database.version >= 4 else "event WHERE"
        last = f"SELECT id FROM {own} final AND time_ns < ? ORDER BY time_ns DESC LIMIT ?"
        return self._events([], f"id IN ({last})", before_ns, count)

    def earlier(self, start_ns: int, stop_ns: int, stored_before_ns: int) -> tuple[list[Pick], list[Event]]:
        """Those of a span of the data's time, if any of them was stored before that clock."""
        span = "time_ns BETWEEN ?1 AND ?2"
        query = f"""SELECT 1 FROM pick WHERE {span} AND +stored_ns < ?3
            UNION ALL SELECT 1 FROM event WHERE {span} AND +clock_ns < ?3 LIMIT 1"""
        if not self._database.rows(query, start_ns, stop_ns, stored_before_ns):
            return [], []
        picks = self._picks(span, start_ns, stop_ns)
        return picks, self._events(picks, span, start_ns, stop_ns, payload=_AS_FIRST_FOUND)

    def latest_readings(self) -> list[Reading]:
        rows = self._database.rows("SELECT * FROM reading ORDER BY time_ns")
        return [
            Reading(source, time_ns, {name: value}, bounds={name: bound} if bound else {})
            for source, name, time_ns, value, bound in rows
        ]

    def raised_alerts(self) -> list[Alert]:
        return _parsed(self._database.rows("SELECT payload FROM alert WHERE state = 'raised'"), alert_from)

    def _picks(self, where: str, *values: int) -> list[Pick]:
        columns = ", ".join(["sensor, nullif(phase, '')", *Pick._fields[2:]])
        return list(map(Pick._make, self._database.rows(f"SELECT {columns} FROM pick WHERE {where}", *values)))

    def _events(self, picks: Iterable[Pick], where: str, *values: int, payload: str = "payload") -> list[Event]:
        known = {(pick.sensor, pick.time_ns): pick for pick in picks}
        rows = self._database.rows(f"SELECT {payload} FROM event WHERE {where} ORDER BY +time_ns", *values)
        return _parsed(rows, lambda stored: event_from(stored, known))


def _parsed(rows: Iterable[tuple[str]], to_record: Callable[[Any], _Record]) -> list[_Record]:
    try:
        return [to_record(json.loads(payload)) for (payload,) in rows]
    except json.JSONDecodeError:
        raise Damaged("a payload is not JSON") from None
