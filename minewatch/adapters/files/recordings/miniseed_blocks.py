"""miniSEED files as blocks of a few seconds, each of which can be read without the rest."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from minewatch.adapters.files.recordings.sample_times import Clocks, Count
from minewatch.adapters.files.text_files import unreadable
from minewatch.adapters.miniseed import decode
from minewatch.adapters.miniseed.decoding import run_samples
from minewatch.adapters.miniseed.headers import Damage, Header, channel_of, scan
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Waveform
from minewatch.records.times import SECOND

# The records of a block start within one such span of time.
CELL_NS = 5 * SECOND
_BATCH_BYTES = 1 << 24
_HEADER_BYTES = 48
_COLUMNS = dict.fromkeys(("at", "stop", "start_ns", "samples"), "i8") | {"sampling_rate": "f8"}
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
            found, used = _whole_records(data)
            channels: dict[str, list[Header]] = {}
            for each in found:
                if isinstance(each, Header):
                    channels.setdefault(each.source_id, []).append(each)
                    self.whole_to = offset + each.stop
                else:
                    self.fault = self.fault or f"{path}: {each._replace(at=offset + each.at)}"
                    _warn(self._damaged, name, offset + each.at, "no whole and valid record starts here")
            pieces = [piece for headers in channels.values() for piece in self._pieces(headers, offset)]
            for start, stop, near in _neighbours(pieces):
                header = data[start - offset : min(start + _HEADER_BYTES, stop) - offset]
                yield RecordBlock(name, start, stop - start, header, near)
            offset += used

    def _pieces(self, headers: Sequence[Header], offset: int) -> Iterator[Piece]:
        """Of one channel's records."""
        headers = sorted(headers, key=attrgetter("start_ns"))
        starts, stops, starts_ns, lengths, rates = (
            np.fromiter(map(attrgetter(name), headers), kind, len(headers)) for name, kind in _COLUMNS.items()
        )
        channel = channel_of(headers[0].source_id)
        counts = {first: count for first, _, count in self._clocks.follow(channel, starts_ns, lengths, rates)}
        if not counts:
            return
        opens = np.ones(len(headers), np.bool_)
        opens[1:] = np.diff(starts_ns // CELL_NS)
        opens[list(counts)] = True
        # Records that lie side by side make one range of bytes.
        starts, stops, apart = starts + offset, stops + offset, opens.copy()
        apart[1:] |= starts[1:] != stops[:-1]
        ranges, firsts = np.flatnonzero(apart), np.flatnonzero(opens)
        range_starts, range_stops = starts[ranges].tolist(), stops[np.append(ranges[1:], len(headers)) - 1].tolist()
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


def _whole_records(data: bytes) -> tuple[list[Header | Damage], int]:
    """The records and damaged stretches of a batch, and the bytes that they fill."""
    found = list(scan(data))
    if len(data) < _BATCH_BYTES or len(found) < 2:
        return found, len(data)
    # What follows the last whole record may only have been cut by the batch's end.
    count = next((i + 1 for i in reversed(range(len(found) - 1)) if isinstance(found[i], Header)), len(found) - 1)
    return found[:count], found[count].at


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
