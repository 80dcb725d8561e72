"""Any mix of waveform files and tables, as one stream in time order or as excerpts of it, in bounded memory."""

import heapq
import json
import pickle
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, takewhile
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from minewatch.adapters.files.recordings.file_index import FileIndex
from minewatch.adapters.files.recordings.miniseed_blocks import CELL_NS
from minewatch.adapters.files.recordings.obspy_formats import (
    Run,
)
from minewatch.adapters.files.recordings.time_steps import Block, Step, start_ns_of, steps
from minewatch.adapters.inputs.channel_map import NO_SENSOR
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Input, Pick, Reading, Waveform
from minewatch.records.times import LATEST_NS

_MOST_NAMED = 12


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

    `size` and `done` count samples and rows. `index` tells what each file and channel gave.
    For `taken` and `keeps_faults`, see `FileIndex`.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        validator: Validator,
        source: str | None = None,
        runs: Sequence[Run] = (),
        taken: Mapping[Path, int] = MappingProxyType({}),
        keeps_faults: bool = False,
    ) -> None:
        self._validator = validator
        self._runs = runs
        self._strangers: set[str] = set()
        self.index = index = FileIndex(validator, source, taken, keeps_faults)
        self._index, self.damaged = index.database, index.damaged
        try:
            index.build(paths)
        except sqlite3.OperationalError as error:
            self.close()
            raise InputError(f"the files cannot be indexed ({error}): set TMPDIR to a folder with room") from None
        except BaseException:
            self.close()
            raise
        self.done, self.whole_ns = 0, index.whole_ns
        self.size = sum(run.size for run in runs) + sum(content.used for content in index.files.values())
        self.has_readings = bool(self._index.execute("SELECT 1 FROM item WHERE NOT is_pick").fetchone())

    def close(self) -> None:
        self._index.close()

    def tell_what_is_unused(self, paths: Sequence[Path]) -> None:
        """Warns of each file and channel that gives nothing. Raises `InputError` where no channel has a sensor."""
        uses = {str(channel).strip("."): use for channel, use in self.index.uses().items()}
        if (strangers := [name for name, use in uses.items() if use.remark == NO_SENSOR]) and not self.size:
            _refuse_strangers(strangers)
        doubtful = [name for name, use in uses.items() if use.in_doubt and use.remark != NO_SENSOR]
        unused = [name for name, use in uses.items() if not (use.sensor or use.in_doubt)]
        for what, names in (("are skipped", strangers), ("are in doubt", doubtful), ("are not used", unused)):
            if names:
                text = f"channels {what}, such as {names[0]}: {uses[names[0]].remark}"
                log.warning(
                    f"{text}. Run `minewatch check FILE` to see every channel",
                    channels=names[:_MOST_NAMED],
                    count=len(names),
                )
        empty = [str(path) for path, content in self.index.files.items() if not content.used]
        empty += [str(path) for path in paths if not any(file.is_relative_to(path) for file in self.index.files)]
        if empty:
            log.warning(
                "these files hold no waveform, pick or reading that can be used",
                files=empty[:_MOST_NAMED],
                count=len(empty),
            )

    @property
    def span_ns(self) -> tuple[int, int]:
        """It holds all the data."""
        if self._runs:
            return min(run.start_ns for run in self._runs), LATEST_NS
        spans = "SELECT start_ns AS first, stop_ns AS last FROM block UNION ALL SELECT time_ns, time_ns FROM item"
        first_ns, last_ns = self._index.execute(f"SELECT min(first), max(last) FROM ({spans})").fetchone()
        return first_ns or 0, last_ns or 0

    def steps(self, step_ns: int) -> Iterator[Step]:
        """The end of each step of time that holds data, and that data. Waveforms are cut at the steps."""
        blocks, rows = self._select(-LATEST_NS, LATEST_NS)
        items = heapq.merge(_items(rows), *(self._ours(run.read()) for run in self._runs), key=start_ns_of)
        for end_ns, batch in steps(_blocks(blocks), items, step_ns, self.damaged):
            self.done += sum(len(item.samples) if isinstance(item, Waveform) else 1 for item in batch)
            yield end_ns, batch
        if self._runs and not self.done and self._strangers:
            _refuse_strangers(self._strangers)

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
                yield part.widened()

    def cells(self) -> Iterator[Cell]:
        """Those that hold anything, in order."""
        query = f"SELECT number * {CELL_NS}, samples, channels, picks, rows FROM cell ORDER BY number"
        return map(Cell._make, self._index.execute(query))

    def firsts(self) -> list[Waveform | Pick]:
        """Each sensor's first pick, and two samples that stand for the start of each channel, in order of time."""
        channels = (count.waveform(np.array([1.0, 2.0])) for count in self.index.clocks.firsts)
        return sorted([*channels, *self.index.first_picks.values()], key=start_ns_of)

    def _select(self, start_ns: int, stop_ns: int) -> tuple[Iterator[Any], Iterator[Any]]:
        blocks = "SELECT start_ns, pickled FROM block WHERE start_ns >= ? AND start_ns < ? AND stop_ns > ?"
        rows = "SELECT is_pick, fields FROM item WHERE time_ns >= ? AND time_ns < ?"
        earliest_ns = max(start_ns - self.index.longest_ns, -LATEST_NS)
        return (
            self._index.execute(f"{blocks} ORDER BY start_ns, rowid", (earliest_ns, stop_ns, start_ns)),
            self._index.execute(f"{rows} ORDER BY time_ns, rowid", (start_ns, stop_ns)),
        )

    def _ours(self, items: Iterable[Input]) -> Iterator[Input]:
        for item in items:
            if not isinstance(item, Waveform) or item.sensor in self._validator.sensors:
                yield item
            elif item.sensor not in self._strangers:
                self._strangers.add(item.sensor)
                log.warning("station is not in the sensor table, so it is skipped", station=item.sensor)


def _refuse_strangers(names: Iterable[str]) -> NoReturn:
    raise InputError(
        f"no trace's station code is in the sensor table: the files hold {', '.join(sorted(names)[:8])}. "
        "Name each sensor by its STATION or STATION.LOCATION, or give the table a `channels` column"
    )
