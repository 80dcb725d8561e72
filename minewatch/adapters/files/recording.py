"""Any mix of waveform files and tables, as one stream in time order, in bounded memory."""

import heapq
import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from minewatch.adapters.files.readings import read_readings, table_kind
from minewatch.adapters.files.tables import read_picks
from minewatch.adapters.files.waveforms import Run, is_miniseed, miniseed_runs, obspy_run
from minewatch.adapters.inputs import Vocabulary
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Input, Pick, Reading, Waveform

_TABLE_SUFFIXES = (".csv", ".tsv")
_NOT_DATA = (".", "readme", "license", "licence")


def _start_ns(item: Input) -> int:
    return item.start_ns if isinstance(item, Waveform) else item.time_ns


class Recording:
    """Tables are checked whole on opening, so a mistake in one is reported before any result."""

    def __init__(
        self, paths: Sequence[Path], vocabulary: Vocabulary, source: str | None = None, runs: Sequence[Run] = ()
    ) -> None:
        self._vocabulary = vocabulary
        self._runs = list(runs)
        self._strangers: set[str] = set()
        # An unnamed database lives in a temporary file, and sorts tables larger than memory.
        self._rows = sqlite3.connect("", check_same_thread=False)
        self._rows.execute("CREATE TABLE item (time_ns INTEGER, is_pick INTEGER, fields TEXT)")
        try:
            for path in paths:
                self._add(path, source)
        except BaseException:
            self.close()
            raise
        first_ns, rows = self._rows.execute("SELECT min(time_ns), count(*) FROM item").fetchone()
        if rows:
            self._runs.append(Run(first_ns, rows, self._sorted_rows))
        self.has_readings = bool(self._rows.execute("SELECT 1 FROM item WHERE NOT is_pick").fetchone())
        self.size = sum(run.size for run in self._runs)
        self.done = 0

    def close(self) -> None:
        self._rows.close()

    def steps(self, step_ns: int) -> Iterator[tuple[int, list[Input]]]:
        """The end of each step of time that holds data, and that data. Waveforms are cut at the steps."""
        unopened = sorted(self._runs, key=lambda run: run.start_ns, reverse=True)
        queue: list[tuple[int, int, Input, Iterator[Input] | None]] = []
        order, taken = count(), False

        def push(item: Input | None, rest: Iterator[Input] | None) -> None:
            if item is not None:
                heapq.heappush(queue, (_start_ns(item), next(order), item, rest))

        while unopened or queue:
            next_ns = min([*(run.start_ns for run in unopened[-1:]), *(entry[0] for entry in queue[:1])])
            end_ns = (next_ns // step_ns + 1) * step_ns
            while unopened and unopened[-1].start_ns < end_ns:
                items = unopened.pop().read()
                push(next(items, None), items)
            batch: list[Input] = []
            while queue and queue[0][0] < end_ns:
                _, _, item, rest = heapq.heappop(queue)
                if rest is not None:
                    push(next(rest, None), rest)
                if isinstance(item, Waveform):
                    cut = math.ceil((end_ns - item.start_ns) * item.sampling_rate / 1e9)
                    if cut < len(item.samples):
                        push(item.part(cut), None)
                        item = item.part(0, cut)
                self.done += len(item.samples) if isinstance(item, Waveform) else 1
                if self._is_ours(item):
                    batch.append(item)
            if batch:
                taken = True
                yield end_ns, _joined(batch)
        if self._strangers and not taken:
            names = ", ".join(sorted(self._strangers)[:8])
            raise InputError(f"no trace's station code is in the sensor table: the files hold {names}")

    def _is_ours(self, item: Input) -> bool:
        if not isinstance(item, Waveform) or item.sensor in self._vocabulary.sensors:
            return True
        if item.sensor not in self._strangers:
            self._strangers.add(item.sensor)
            log.warning("station is not in the sensor table, so it is skipped", station=item.sensor)
        return False

    def _add(self, path: Path, source: str | None) -> None:
        if path.is_dir():
            for inner in sorted(p for p in path.iterdir() if not p.name.lower().startswith(_NOT_DATA)):
                self._add(inner, source)
        elif is_miniseed(path):
            self._runs += miniseed_runs(path)
        elif (kind := table_kind(path, self._vocabulary)) == "readings":
            readings = read_readings(path, self._vocabulary, source)
            self._insert((r.time_ns, False, (r.source, r.time_ns, r.values)) for r in readings)
        elif kind == "picks" or path.suffix.lower() in _TABLE_SUFFIXES:
            self._insert((pick.time_ns, True, pick) for _, pick in read_picks(path, self._vocabulary))
        else:
            self._runs.append(obspy_run(path))

    def _insert(self, rows: Iterable[tuple[int, bool, object]]) -> None:
        self._rows.executemany("INSERT INTO item VALUES (?, ?, ?)", ((t, p, json.dumps(f)) for t, p, f in rows))

    def _sorted_rows(self) -> Iterator[Input]:
        with closing(self._rows.execute("SELECT is_pick, fields FROM item ORDER BY time_ns, rowid")) as rows:
            for is_pick, fields in rows:
                yield Pick(*json.loads(fields)) if is_pick else Reading(*json.loads(fields))


def _joined(batch: list[Input]) -> list[Input]:
    """Consecutive records of a channel as one waveform, because each call into the picker has a fixed cost."""
    others: list[Input] = []
    chains: dict[tuple[str, str], list[list[Waveform]]] = {}
    for item in batch:
        if not isinstance(item, Waveform):
            others.append(item)
            continue
        runs = chains.setdefault((item.sensor, item.channel), [])
        last = runs[-1][-1] if runs else None
        if last and last.sampling_rate == item.sampling_rate and abs(last.end_ns - item.start_ns) <= 1000:
            runs[-1].append(item)
        else:
            runs.append([item])
    joined = [Waveform.joined(run) for runs in chains.values() for run in runs]
    return [*joined, *others]
