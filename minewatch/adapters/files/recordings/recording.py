"""Any mix of waveform files and tables, as one stream in time order or as excerpts of it, in bounded memory."""

import heapq
import json
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from minewatch.adapters.files.recordings.miniseed_blocks import CELL_NS, Indexer
from minewatch.adapters.files.recordings.obspy_formats import (
    Run,
    WholeFile,
    miniseed_start_ns,
    obspy_headers,
    whole_file,
)
from minewatch.adapters.files.recordings.sample_times import Clocks
from minewatch.adapters.files.recordings.time_steps import Block, Step, start_ns_of, steps
from minewatch.adapters.files.tables.sensors_blasts_picks import read_picks
from minewatch.adapters.files.tables.water_readings import read_readings, table_kind
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Input, Pick, Reading, Waveform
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
# One record of a slower channel may last for years, so it marks only the cell in which it starts.
_SLOW_HZ = 1.0


class Cell(NamedTuple):
    """What a recording holds for `CELL_NS` from `start_ns`."""

    start_ns: int
    samples: int
    channels: int
    picks: int
    rows: int


class Excerpt(NamedTuple):
    """The steps from `start_ns` to `stop_ns`, for any process that sees the same files. It reads only their bytes."""

    start_ns: int
    stop_ns: int
    step_ns: int
    blocks: list[tuple[int, bytes]]
    rows: list[tuple[int, str]]

    def steps(self, damaged: set[str]) -> Iterator[Step]:
        for step in steps(_blocks(self.blocks), _items(self.rows), self.step_ns, damaged, self.start_ns):
            if step[0] > self.stop_ns:
                return
            yield step


def _blocks(rows: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, Block]]:
    return ((start_ns, pickle.loads(pickled)) for start_ns, pickled in rows)


def _items(rows: Iterable[tuple[int, str]]) -> Iterator[Input]:
    return (Pick(*json.loads(fields)) if is_pick else Reading(*json.loads(fields)) for is_pick, fields in rows)


class Recording:
    """Tables are checked whole on opening, so a mistake in one is reported before any result.

    `size` and `done` count samples and rows. `damaged` names the files that have been warned of.
    `whole_ns` is the length of the longest file that can only be read whole.
    """

    def __init__(
        self, paths: Sequence[Path], validator: Validator, source: str | None = None, runs: Sequence[Run] = ()
    ) -> None:
        self._validator = validator
        self._runs = runs
        self._clocks = Clocks(validator.sensors)
        self._first_picks: dict[str, Pick] = {}
        self._longest_ns = self.whole_ns = self.done = 0
        self.size = sum(run.size for run in runs)
        self.damaged: set[str] = set()
        # An unnamed database lives in a temporary file, and sorts tables larger than memory.
        self._index = sqlite3.connect("", check_same_thread=False)
        try:
            self._build_index(paths, source)
        except sqlite3.OperationalError as error:
            self.close()
            raise InputError(f"the files cannot be indexed ({error}): set TMPDIR to a folder with room") from None
        except BaseException:
            self.close()
            raise
        self.has_readings = bool(self._index.execute("SELECT 1 FROM item WHERE NOT is_pick").fetchone())

    def close(self) -> None:
        self._index.close()

    def steps(self, step_ns: int) -> Iterator[Step]:
        """The end of each step of time that holds data, and that data. Waveforms are cut at the steps."""
        blocks, rows = self._select(-LATEST_NS, LATEST_NS)
        items = heapq.merge(_items(rows), *(self._ours(run.read()) for run in self._runs), key=start_ns_of)
        for end_ns, batch in steps(_blocks(blocks), items, step_ns, self.damaged):
            self.done += sum(len(item.samples) if isinstance(item, Waveform) else 1 for item in batch)
            yield end_ns, batch
        if self._runs and not self.done:
            self._refuse_unknown_sensors()

    def excerpt(self, start_ns: int, stop_ns: int, step_ns: int) -> Excerpt:
        """Both times are whole numbers of steps."""
        blocks, rows = self._select(start_ns, stop_ns)
        return Excerpt(start_ns, stop_ns, step_ns, list(blocks), list(rows))

    def waveforms(self, start_ns: int, stop_ns: int) -> Iterator[Waveform]:
        """Those of a span, read again. A channel may come in several pieces."""
        blocks = _blocks(self._select(start_ns, stop_ns)[0])
        runs = (takewhile(lambda item: start_ns_of(item) < stop_ns, run.read()) for run in self._runs)
        for item in chain.from_iterable(chain((block.read(self.damaged) for _, block in blocks), runs)):
            if isinstance(item, Waveform) and len((part := item.between(start_ns, stop_ns)).samples):
                yield part

    def cells(self) -> Iterator[Cell]:
        """Those that hold anything, in order."""
        query = f"SELECT number * {CELL_NS}, samples, channels, picks, rows FROM cell ORDER BY number"
        return map(Cell._make, self._index.execute(query))

    def firsts(self) -> list[Waveform | Pick]:
        """Each sensor's first pick, and two samples that stand for the start of each channel, in order of time."""
        channels = (count.waveform(np.array([1.0, 2.0])) for count in self._clocks.firsts)
        return sorted([*channels, *self._first_picks.values()], key=start_ns_of)

    def _select(self, start_ns: int, stop_ns: int) -> tuple[Iterator[Any], Iterator[Any]]:
        blocks = "SELECT start_ns, pickled FROM block WHERE start_ns >= ? AND start_ns < ? AND stop_ns > ?"
        rows = "SELECT is_pick, fields FROM item WHERE time_ns >= ? AND time_ns < ?"
        earliest_ns = max(start_ns - self._longest_ns, -LATEST_NS)
        return (
            self._index.execute(f"{blocks} ORDER BY start_ns, rowid", (earliest_ns, stop_ns, start_ns)),
            self._index.execute(f"{rows} ORDER BY time_ns, rowid", (start_ns, stop_ns)),
        )

    def _ours(self, items: Iterable[Input]) -> Iterator[Input]:
        for item in items:
            if not isinstance(item, Waveform) or item.sensor in self._validator.sensors:
                yield item
            elif item.sensor not in self._clocks.strangers:
                self._clocks.strangers.add(item.sensor)
                _warn_of(item.sensor)

    def _refuse_unknown_sensors(self) -> None:
        if names := ", ".join(sorted(self._clocks.strangers)[:8]):
            raise InputError(f"no trace's station code is in the sensor table: the files hold {names}")

    def _build_index(self, paths: Sequence[Path], source: str | None) -> None:
        self._index.executescript(_SCHEMA)
        indexer = cache(partial(Indexer, self._clocks, self.damaged))
        waveform_files = [found for path in _files(paths) if (found := self._open(path, source, indexer))]
        # In order of time, so that a channel's count runs on from file to file.
        for _, blocks in sorted(waveform_files, key=lambda found: found[0]):
            for block in blocks():
                self._add_block(block)
        self._index.executescript(f"""
            CREATE INDEX item_time ON item (time_ns);
            CREATE INDEX block_start ON block (start_ns);
            INSERT INTO cell SELECT time_ns / {CELL_NS}, 0, 0, sum(is_pick), count(*) FROM item GROUP BY 1
            {_ADD_TO_CELL};
        """)
        if not self.size and not self._runs:
            self._refuse_unknown_sensors()
        for station in sorted(self._clocks.strangers):
            _warn_of(station)

    def _open(
        self, path: Path, source: str | None, indexer: Callable[[], Indexer]
    ) -> tuple[int, Callable[[], Iterable[Block]]] | None:
        """Takes a table in. For a file of waveforms, returns its start and a way to its blocks."""
        if (start_ns := miniseed_start_ns(path)) is not None:
            return start_ns, lambda: indexer().blocks(path)
        if (kind := table_kind(path, self._validator)) == "readings":
            readings = read_readings(path, self._validator, source)
            self._add_rows((r.time_ns, False, (r.source, r.time_ns, r.values)) for r in readings)
        elif kind == "picks" or path.suffix.lower() in _TABLE_SUFFIXES:
            self._add_rows((self._noted(pick).time_ns, True, pick) for _, pick in read_picks(path, self._validator))
        else:
            headers = obspy_headers(path)
            return headers[0][0].start_ns, lambda: [whole_file(path, headers, self._clocks)]
        return None

    def _noted(self, pick: Pick) -> Pick:
        if pick.time_ns <= self._first_picks.get(pick.sensor, pick).time_ns:
            self._first_picks[pick.sensor] = pick
        return pick

    def _add_rows(self, rows: Iterable[tuple[int, bool, object]]) -> None:
        values = ((time_ns, is_pick, json.dumps(fields)) for time_ns, is_pick, fields in rows)
        self.size += self._index.executemany("INSERT INTO item VALUES (?, ?, ?)", values).rowcount

    def _add_block(self, block: Block) -> None:
        start_ns, stop_ns, cells = LATEST_NS, -LATEST_NS, []
        for count, samples in block.stretches():
            first_ns, end_ns = count.time_ns(), min(count.time_ns(samples), LATEST_NS)
            start_ns, stop_ns = min(start_ns, first_ns), max(stop_ns, end_ns)
            first = first_ns // CELL_NS
            numbers = range(first, max(end_ns // CELL_NS if count.sampling_rate > _SLOW_HZ else first, first + 1))
            cells += [(number, samples // len(numbers)) for number in numbers]
            self.size += samples
        if not cells:
            return
        self._longest_ns = max(self._longest_ns, stop_ns - start_ns)
        if isinstance(block, WholeFile):
            self.whole_ns = max(self.whole_ns, stop_ns - start_ns)
        self._index.execute("INSERT INTO block VALUES (?, ?, ?)", (start_ns, stop_ns, pickle.dumps(block)))
        self._index.executemany(f"INSERT INTO cell VALUES (?, ?, 1, 0, 0) {_ADD_TO_CELL}", cells)


def _files(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        if path.is_dir():
            yield from _files(sorted(p for p in path.iterdir() if not p.name.lower().startswith(_NOT_DATA)))
        else:
            yield path


def _warn_of(station: str) -> None:
    log.warning("station is not in the sensor table, so it is skipped", station=station)
