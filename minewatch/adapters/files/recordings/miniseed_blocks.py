"""miniSEED files as blocks of a few seconds, each of which can be read without the rest."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from minewatch.adapters.files.recordings.sample_times import Clocks, Count, Floats, Ints
from minewatch.adapters.files.text_files import unreadable
from minewatch.adapters.miniseed import decode
from minewatch.adapters.miniseed.decoding import run_samples
from minewatch.adapters.miniseed.headers import channel_of
from minewatch.adapters.miniseed.plain_records import AT, KIND, SAMPLES, START_NS, STOP
from minewatch.adapters.miniseed.record_table import Kind, RecordTable, record_table
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Waveform
from minewatch.records.channels import ChannelId
from minewatch.records.times import SECOND

# The records of a block start within one such span of time.
CELL_NS = 5 * SECOND
_BATCH_BYTES = 1 << 24
_HEADER_BYTES = 48
DAMAGED = "damaged miniSEED skipped"


class Piece(NamedTuple):
    """Records of one channel that follow on. They lie in the bytes of the file from each of `starts` to its stop."""

    first: Count
    samples: int
    starts: list[int]
    stops: list[int]


class RecordBlock(NamedTuple):
    """`header` is the first bytes, by which a reader knows that it has the same file."""

    path: str
    offset: int
    length: int
    header: bytes
    pieces: list[Piece]

    def stretches(self) -> list[tuple[Count, int]]:
        return [(piece.first, piece.samples) for piece in self.pieces]

    def read(self, damaged: set[str]) -> Iterator[Waveform]:
        """Skips damage, with a warning unless the file is known to be `damaged`."""
        data, offset = memoryview(self._bytes()), self.offset
        for first, samples, starts, stops in self.pieces:
            payload = b"".join([data[a - offset : b - offset] for a, b in zip(starts, stops, strict=True)])
            if (whole := run_samples(payload, samples)) is not None:
                yield first.waveform(whole)
                continue
            runs: list[Waveform] = []
            try:
                runs.extend(decode(payload))
            except InputError:
                _warn(damaged, self.path, starts[0], "a record from here on does not hold the samples that it states")
            runs.sort(key=lambda run: run.start_ns)
            if sum(len(run.samples) for run in runs) == samples:
                yield first.waveform(Waveform.joined(runs).samples)
                continue
            for run in runs:
                yield first.waveform(run.samples, round((run.start_ns - first.time_ns()) * first.sampling_rate / 1e9))

    def _bytes(self) -> bytes:
        # The file is open only while a block is read, as files may number thousands.
        try:
            with Path(self.path).open("rb", buffering=0) as file:
                file.seek(self.offset)
                data = file.read(self.length)
        except OSError as error:
            raise unreadable(Path(self.path), error) from None
        if len(data) < self.length or not data.startswith(self.header):
            raise InputError(f"{self.path}: differs at byte {self.offset} from the file that the replay began with")
        return data


def _warn(damaged: set[str], path: str, offset: int, reason: str) -> None:
    if path not in damaged:
        damaged.add(path)
        log.warning(DAMAGED, file=path, byte=offset, reason=reason)


class Indexer:
    """Finds the blocks from the headers alone, whether a file is sorted by channel, by time or not at all.

    `whole_to` is where the last whole record ends, and `fault` tells of the first damage.
    """

    def __init__(self, clocks: Clocks, damaged: set[str]) -> None:
        self._clocks = clocks
        self._damaged = damaged
        self.whole_to = 0
        self.fault: str | None = None

    def blocks(self, path: Path, offset: int = 0) -> Iterator[RecordBlock]:
        name, self.whole_to = str(path.absolute()), offset
        while data := _load(path, offset):
            (rows, kinds, damage), used = _whole_records(data)
            if len(rows):
                self.whole_to = offset + int(rows[-1, STOP])
            for each in damage:
                self.fault = self.fault or f"{path}: {each._replace(at=offset + each.at)}"
                _warn(self._damaged, name, offset + each.at, "no whole and valid record starts here")
            pieces = [piece for records in _by_channel(rows, kinds) for piece in self._pieces(*records, offset)]
            for start, stop, near in _neighbours(pieces):
                header = data[start - offset : min(start + _HEADER_BYTES, stop) - offset]
                yield RecordBlock(name, start, stop - start, header, near)
            if len(data) < _BATCH_BYTES:
                return
            offset += used

    def _pieces(self, channel: ChannelId, rows: Ints, rates: Floats, offset: int) -> Iterator[Piece]:
        """Of one channel's records, in order of time."""
        starts, stops, starts_ns, lengths = rows[:, AT], rows[:, STOP], rows[:, START_NS], rows[:, SAMPLES]
        counts = {first: count for first, _, count in self._clocks.follow(channel, starts_ns, lengths, rates)}
        if not counts:
            return
        opens = np.ones(len(rows), np.bool_)
        opens[1:] = np.diff(starts_ns // CELL_NS)
        opens[list(counts)] = True
        # Records that lie side by side make one range of bytes.
        starts, stops, apart = starts + offset, stops + offset, opens.copy()
        apart[1:] |= starts[1:] != stops[:-1]
        ranges, firsts = np.flatnonzero(apart), np.flatnonzero(opens)
        range_starts, range_stops = starts[ranges].tolist(), stops[np.append(ranges[1:], len(rows)) - 1].tolist()
        bounds = pairwise([*np.searchsorted(ranges, firsts).tolist(), len(ranges)])
        count = counts[0]
        for first, samples, (a, b) in zip(
            firsts.tolist(), np.add.reduceat(lengths, firsts).tolist(), bounds, strict=True
        ):
            count = counts.get(first, count)
            yield Piece(count, samples, range_starts[a:b], range_stops[a:b])
            count = Count(*count[:-1], count.counted + samples)


def _load(path: Path, offset: int) -> bytes:
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(_BATCH_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None


def _whole_records(data: bytes) -> tuple[RecordTable, int]:
    """The records and damaged stretches of a batch, and the bytes that they fill."""
    rows, kinds, damage = table = record_table(data)
    if len(data) < _BATCH_BYTES or len(rows) + len(damage) < 2:
        return table, len(data)
    # What follows the last whole record may only have been cut by the batch's end.
    places = np.union1d(rows[:, AT], np.array([each.at for each in damage], np.int64))
    rows = rows[rows[:, AT] < places[-1]]
    used = int(places[places > rows[-1, AT]][0] if len(rows) else places[-1])
    return RecordTable(rows, kinds, [each for each in damage if each.at < used]), used


def _by_channel(rows: Ints, kinds: Sequence[Kind]) -> Iterator[tuple[ChannelId, Ints, Floats]]:
    """Each channel as it first appears, with its records in order of time and their sampling rates."""
    if not len(rows):
        return
    numbers: dict[str, int] = {}
    channels = np.array([numbers.setdefault(kind.source_id, len(numbers)) for kind in kinds])
    rates = np.array([kind.sampling_rate for kind in kinds])
    rows = rows[np.lexsort((rows[:, START_NS], channels[rows[:, KIND]]))]
    for own in np.split(rows, np.flatnonzero(np.diff(channels[rows[:, KIND]])) + 1):
        yield channel_of(kinds[own[0, KIND]].source_id), own, rates[own[:, KIND]]


def _neighbours(pieces: Sequence[Piece]) -> list[tuple[int, int, list[Piece]]]:
    """Groups of the pieces of one cell whose bytes mingle or touch, each with its first byte and its stop."""
    keys = sorted((p.first.time_ns() // CELL_NS, min(p.starts), max(p.stops), i) for i, p in enumerate(pieces))
    groups: list[tuple[int, int, list[Piece]]] = []
    last_cell = None
    for cell, start, stop, i in keys:
        near: list[Piece] = []
        if cell == last_cell and start <= groups[-1][1]:
            start, reached, near = groups.pop()
            stop = max(stop, reached)
        near.append(pieces[i])
        groups.append((start, stop, near))
        last_cell = cell
    return groups
