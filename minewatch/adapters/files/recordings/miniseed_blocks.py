"""miniSEED files as blocks of a few seconds, each of which can be read without the rest."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from minewatch.adapters.files.recordings.sample_times import Clocks, Count, Floats, Ints
from minewatch.adapters.files.text_files import unreadable
from minewatch.adapters.miniseed import decode, record_table
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Waveform
from minewatch.records.times import SECOND

# The records of a block start within one such span of time.
CELL_NS = 5 * SECOND
_BATCH_BYTES, _BATCH_ROWS = 1 << 24, 1 << 15
_HEADER_BYTES = 48
_NAME_WEIGHTS = np.random.default_rng(0).integers(1 << 62, size=256) | 1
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
    """Finds the blocks from the headers alone, whether a file is sorted by channel, by time or not at all."""

    def __init__(self, clocks: Clocks, damaged: set[str]) -> None:
        self._clocks = clocks
        self._damaged = damaged
        self._buffer = np.empty(_BATCH_BYTES, np.uint8)
        self._rows = np.empty((_BATCH_ROWS, record_table.COLUMNS), np.int64)
        self._rates = np.empty(_BATCH_ROWS)
        self._names: dict[int, tuple[str, str]] = {}

    def blocks(self, path: Path) -> Iterator[RecordBlock]:
        name, offset = str(path.absolute()), 0
        while len(data := self._load(path, offset)):
            rows, rates, used = self._scan(data)
            states = rows[:, record_table.STATE]
            if len(faults := rows[states > record_table.RARE, record_table.AT]):
                _warn(self._damaged, name, offset + int(faults[0]), "no whole and valid record starts here")
            good = (states == record_table.GOOD) | (states == record_table.RARE)
            pieces = [
                piece
                for names, chosen in self._channels(data, rows, np.flatnonzero(good))
                for piece in self._pieces(names, rows[chosen], rates[chosen], offset)
            ]
            for start, stop, near in _neighbours(pieces):
                header = data[start - offset : min(start + _HEADER_BYTES, stop) - offset].tobytes()
                yield RecordBlock(name, start, stop - start, header, near)
            offset += used

    def _load(self, path: Path, offset: int) -> NDArray[np.uint8]:
        try:
            with path.open("rb") as file:
                file.seek(offset)
                data = self._buffer[: file.readinto(self._buffer.data)]
        except OSError as error:
            raise unreadable(path, error) from None
        # As a payload's bytes are, or the kernel would be compiled twice.
        data.flags.writeable = False
        return data

    def _scan(self, data: NDArray[np.uint8]) -> tuple[Ints, Floats, int]:
        """The records and damaged stretches, and the bytes that they fill."""
        # Late, because numba is slow to import.
        from minewatch.adapters.miniseed.headers import scan

        count = used = 0
        while used < len(data) and count < _BATCH_ROWS:
            more, used = scan(data, used, self._rows[count:], self._rates[count:])
            count += more
        if len(data) == _BATCH_BYTES:
            # What follows the last whole record may only have been cut by the batch's end.
            whole = np.flatnonzero(self._rows[: count - 1, record_table.STATE] <= record_table.RARE)
            if len(whole):
                count = int(whole[-1]) + 1
                used = int(self._rows[count, record_table.AT])
            elif count > 1:
                count -= 1
                used = int(self._rows[count, record_table.AT])
        return self._rows[:count], self._rates[:count], used

    def _channels(self, data: NDArray[np.uint8], rows: Ints, good: Ints) -> Iterator[tuple[tuple[str, str], Ints]]:
        """Each channel's names, and its rows in order of time."""
        if not len(good):
            return
        places, lengths = rows[good, record_table.NAME_AT], rows[good, record_table.NAME_LENGTH]
        hashes = np.zeros(len(good), np.int64)
        for i in range(lengths.max()):
            hashes += data.take(places + i, mode="clip") * (i < lengths) * _NAME_WEIGHTS[i]
        order = np.lexsort((rows[good, record_table.START_NS], hashes))
        good, hashes = good[order], hashes[order]
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(hashes)) + 1).tolist(), len(good)]):
            key = int(hashes[first])
            if names := self._names.get(key) or self._named(data, rows[good[first:stop]]):
                self._names[key] = names
                yield names, good[first:stop]

    def _named(self, data: NDArray[np.uint8], rows: Ints) -> tuple[str, str] | None:
        for row in rows:
            start = row[record_table.AT]
            with suppress(InputError):
                for waveform in decode(data[start : start + row[record_table.LENGTH]].tobytes()):
                    return waveform.sensor, waveform.channel
        return None

    def _pieces(self, names: tuple[str, str], rows: Ints, rates: Floats, offset: int) -> Iterator[Piece]:
        starts_ns, lengths = rows[:, record_table.START_NS], rows[:, record_table.COUNT]
        counts = {first: count for first, _, count in self._clocks.follow(*names, starts_ns, lengths, rates)}
        if not counts:
            return
        opens = np.ones(len(rows), np.bool_)
        opens[1:] = np.diff(starts_ns // CELL_NS)
        opens[list(counts)] = True
        # Records that lie side by side make one range of bytes.
        starts = rows[:, record_table.AT] + offset
        stops, apart = starts + rows[:, record_table.LENGTH], opens.copy()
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
