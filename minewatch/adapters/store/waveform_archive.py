"""The waveforms around events, as miniSEED 3, under a cap on their size."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

from minewatch.adapters import miniseed
from minewatch.adapters.miniseed.storage_encoding import storage_records
from minewatch.adapters.store.database import Database
from minewatch.records import Waveform
from minewatch.records.times import SECOND

# No row is longer, which bounds the search for those that overlap a span.
_LONGEST_NS = 60 * SECOND
_OLDEST = "(SELECT min(id) FROM waveform)"


ArchiveRow: TypeAlias = tuple[str, str, int, int, bytes]


def archive_rows(whole: Waveform) -> list[ArchiveRow]:
    parts = (whole.between(at_ns, at_ns + _LONGEST_NS) for at_ns in range(whole.start_ns, whole.end_ns, _LONGEST_NS))
    return [(part.sensor, part.channel, part.start_ns, part.end_ns, storage_records(part)) for part in parts]


class Archive:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, rows: Iterable[ArchiveRow], most_bytes: int) -> int:
        """Call within a transaction. The oldest go to make room, and their number is returned."""
        run = self._database.rows
        self._database.change("INSERT INTO waveform VALUES (NULL, ?, ?, ?, ?, ?)", rows)
        gone = 0
        while self.size() > most_bytes and run(f"DELETE FROM waveform WHERE id = {_OLDEST} RETURNING 1"):
            gone += 1
        return gone

    def size(self) -> int:
        return int(self._database.rows("SELECT bytes FROM waveform_total")[0][0])

    def sensors(self, start_ns: int, stop_ns: int) -> set[str]:
        return {sensor for (sensor,) in self._overlapping("DISTINCT sensor", start_ns, stop_ns)}

    def waveforms(self, start_ns: int, stop_ns: int, only: str | None = None) -> Iterator[Waveform]:
        """Of every sensor or `only` one, in order of their starts, and cut to the span."""
        for (row,) in self._overlapping("id", start_ns, stop_ns, only):
            query = "SELECT sensor, channel, records FROM waveform WHERE id = ?"
            for sensor, channel, records in self._database.rows(query, row):
                for part in miniseed.decode(records, sensor):
                    if len((part := part.between(start_ns, stop_ns)).samples):
                        yield replace(part, channel=channel)

    def _overlapping(self, columns: str, start_ns: int, stop_ns: int, only: str | None = None) -> list[tuple[str]]:
        if self._database.version < 2:
            return []
        query = f"""SELECT {columns} FROM waveform
            WHERE start_ns BETWEEN ? AND ? AND end_ns > ? AND sensor = coalesce(?, sensor) ORDER BY start_ns, id"""
        return self._database.rows(query, start_ns - _LONGEST_NS - SECOND, stop_ns, start_ns, only)
