"""The water plant's half hours, and what one plan hands to the next."""

from collections.abc import Iterable, Iterator

from pydantic import TypeAdapter, ValidationError

from minewatch.adapters.store.carried import Carried
from minewatch.adapters.store.database import Database
from minewatch.logs import log
from minewatch.records import Carryover, Interval

_INTERVAL, _CARRYOVER = TypeAdapter(Interval), TypeAdapter(Carryover)
_FIRST_FORMAT = 5


class WaterHistory:
    """A row that cannot be read is passed over with a warning, since the plant can be planned without it."""

    def __init__(self, database: Database) -> None:
        self._database, self.carryover = database, Carried(database, "water plan", _CARRYOVER)

    def save(self, records: Iterable[Interval | Carryover]) -> None:
        """Call within a transaction."""
        for record in records:
            if isinstance(record, Interval):
                row = record.start_ns, _INTERVAL.dump_json(record).decode()
                self._database.rows("INSERT OR REPLACE INTO water_interval VALUES (?, ?)", *row)
            else:
                self.carryover.save(record)

    def intervals(self, start_ns: int, stop_ns: int) -> Iterator[Interval]:
        """Those that start in this span, in order, a page at a time."""
        query = "SELECT start_ns, payload FROM water_interval WHERE start_ns >= ? AND start_ns < ? ORDER BY 1 LIMIT 200"
        while self._database.version >= _FIRST_FORMAT and (rows := self._database.rows(query, start_ns, stop_ns)):
            for own_ns, payload in rows:
                try:
                    yield _INTERVAL.validate_json(payload)
                except ValidationError:
                    log.warning("a stored half-hour record of the water plant cannot be read", start_ns=own_ns)
            start_ns = rows[-1][0] + 1
