"""The index of a recording: the rows of its tables, and where in its waveform files each stretch of time lies."""

import json
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from minewatch.adapters.files.recordings.miniseed_blocks import CELL_NS, Indexer
from minewatch.adapters.files.recordings.obspy_formats import (
    WholeFile,
    may_be_segy,
    miniseed_start_ns,
    obspy_headers,
    whole_file,
)
from minewatch.adapters.files.recordings.sample_times import Clocks
from minewatch.adapters.files.recordings.time_steps import Block
from minewatch.adapters.files.tables.pick_table import read_picks
from minewatch.adapters.files.tables.reading_columns import table_kind
from minewatch.adapters.files.tables.water_readings import read_readings
from minewatch.adapters.inputs.channel_map import ChannelMap, Use
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.records import Pick
from minewatch.records.channels import ChannelId
from minewatch.records.times import LATEST_NS

_TABLE_SUFFIXES = (".csv", ".tsv")
_NOT_DATA = (".", "readme", "license", "licence")
_SCHEMA = """
    CREATE TABLE item (time_ns INTEGER, is_pick INTEGER, fields TEXT);
    CREATE TABLE block (start_ns INTEGER, stop_ns INTEGER, pickled BLOB);
    CREATE TABLE cell (number INTEGER PRIMARY KEY, samples INTEGER, channels INTEGER, picks INTEGER, rows INTEGER);
"""
_ADD_TO_CELL = """
    ON CONFLICT (number) DO UPDATE SET samples = samples + excluded.samples, channels = channels + excluded.channels,
    picks = picks + excluded.picks, rows = rows + excluded.rows
"""


@dataclass
class FileContent:
    """`extent` is how far it was read: in bytes of miniSEED, or in picks or readings. `used` counts samples too."""

    extent: int = 0
    used: int = 0
    channels: set[ChannelId] = field(default_factory=set)
    fault: str | None = None


class FileIndex:
    """In an unnamed database, which lives in a temporary file and sorts tables larger than memory.

    A file in `taken` is read only beyond that extent. With `keeps_faults`, a file's fault is noted and not raised.
    `damaged` names the files that have been warned of. `longest_ns` is the length of the longest block, and
    `whole_ns` that of the longest file that can only be read whole.
    """

    def __init__(self, validator: Validator, source: str | None, taken: Mapping[Path, int], keeps_faults: bool) -> None:
        self._validator, self._source, self._taken = validator, source, taken
        self._keeps_faults = keeps_faults
        self._channel_map = ChannelMap(validator.seismic)
        self._said: set[str] = set()
        self.clocks = Clocks(self._channel_map)
        self.files: dict[Path, FileContent] = {}
        self.first_picks: dict[str, Pick] = {}
        self.damaged: set[str] = set()
        self.longest_ns = self.whole_ns = 0
        self.database = sqlite3.connect("", check_same_thread=False)

    def build(self, paths: Sequence[Path]) -> None:
        self.database.executescript(_SCHEMA)
        opened = [found for path in _files(paths) if (found := self._open(path))]
        # In order of time, so that a channel's count runs on from file to file.
        opened.sort(key=lambda found: found[0])
        self._add_waveforms(opened)
        # A channel may have been taken for a sensor before a better one came to light.
        for _ in range(2):
            if not self.clocks.is_settled():
                self.database.executescript("DELETE FROM block; DELETE FROM cell")
                self.clocks = Clocks(self._channel_map)
                self._add_waveforms(opened)
        self.database.executescript(f"""
            CREATE INDEX item_time ON item (time_ns);
            CREATE INDEX block_start ON block (start_ns);
            INSERT INTO cell SELECT time_ns / {CELL_NS}, 0, 0, sum(is_pick), count(*) FROM item GROUP BY 1
            {_ADD_TO_CELL};
        """)

    def uses(self) -> dict[ChannelId, Use]:
        channels = {channel for content in self.files.values() for channel in content.channels}
        return {channel: self._channel_map.use(channel) for channel in sorted(channels)}

    @contextmanager
    def _reading(self, path: Path) -> Iterator[FileContent]:
        content = self.files.setdefault(path, FileContent())
        try:
            yield content
        except InputError as error:
            if not self._keeps_faults:
                raise
            content.fault = str(error)

    def _open(self, path: Path) -> tuple[int, Path, Callable[[], Iterable[Block]]] | None:
        """Takes a table in. For a file of waveforms, returns its start and a way to its blocks."""
        validator = self._validator
        with self._reading(path):
            if (start_ns := miniseed_start_ns(path)) is not None:
                return start_ns, path, lambda: self._record_blocks(path)
            kind = None if may_be_segy(path) else table_kind(path, validator)
            if kind == "readings":
                readings = read_readings(path, validator, self._source)
                self._add_rows(
                    path, ((r.time_ns, False, (r.source, r.time_ns, r.values, {}, r.bounds)) for r in readings)
                )
            elif kind == "picks" or path.suffix.lower() in _TABLE_SUFFIXES:
                self._add_rows(
                    path, ((self._noted(pick).time_ns, True, pick) for _, pick in read_picks(path, validator))
                )
            else:
                headers = obspy_headers(path, validator.names.of_pick, self._said)
                return headers[0].start_ns, path, lambda: [whole_file(path, headers, self.clocks, self._said)]
        return None

    def _record_blocks(self, path: Path) -> Iterator[Block]:
        indexer = Indexer(self.clocks, self.damaged)
        yield from indexer.blocks(path, self._taken.get(path, 0))
        self.files[path].extent = indexer.whole_to
        if self._keeps_faults:
            self.files[path].fault = indexer.fault

    def _noted(self, pick: Pick) -> Pick:
        if pick.time_ns <= self.first_picks.get(pick.sensor, pick).time_ns:
            self.first_picks[pick.sensor] = pick
        return pick

    def _add_rows(self, path: Path, rows: Iterable[tuple[int, bool, object]]) -> None:
        """All of them, or none."""
        content, taken = self.files[path], self._taken.get(path, 0)
        values = ((time_ns, is_pick, json.dumps(fields)) for time_ns, is_pick, fields in islice(rows, taken, None))
        with self.database:
            count = max(self.database.executemany("INSERT INTO item VALUES (?, ?, ?)", values).rowcount, 0)
        content.used, content.extent = content.used + count, taken + count

    def _add_waveforms(self, opened: Iterable[tuple[int, Path, Callable[[], Iterable[Block]]]]) -> None:
        for _, path, blocks in opened:
            with self._reading(path) as content:
                self.clocks.met = content.channels
                content.used = sum(map(self._add_block, blocks()))

    def _add_block(self, block: Block) -> int:
        start_ns, stop_ns, cells, total = LATEST_NS, -LATEST_NS, [], 0
        for count, samples in block.stretches():
            first_ns, end_ns = count.time_ns(), min(count.time_ns(samples), LATEST_NS)
            start_ns, stop_ns = min(start_ns, first_ns), max(stop_ns, end_ns)
            first = first_ns // CELL_NS
            # A damaged record may seem to last for years, so it marks only the cell in which it starts.
            numbers = range(first, max(end_ns // CELL_NS if count.sampling_rate > 1 else first, first + 1))
            cells += [(number, samples // len(numbers)) for number in numbers]
            total += samples
        if cells:
            self.longest_ns = max(self.longest_ns, stop_ns - start_ns)
            if isinstance(block, WholeFile):
                self.whole_ns = max(self.whole_ns, stop_ns - start_ns)
            self.database.execute("INSERT INTO block VALUES (?, ?, ?)", (start_ns, stop_ns, pickle.dumps(block)))
            self.database.executemany(f"INSERT INTO cell VALUES (?, ?, 1, 0, 0) {_ADD_TO_CELL}", cells)
        return total


def _files(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        if path.is_dir():
            yield from _files(sorted(p for p in path.iterdir() if not p.name.lower().startswith(_NOT_DATA)))
        else:
            yield path
