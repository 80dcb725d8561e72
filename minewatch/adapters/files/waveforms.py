"""Waveform files as runs: lazy sequences of packets, each in order of start time."""

import heapq
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from glob import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymseed import MS3Record, PymseedError

from minewatch.adapters.files.text import unreadable
from minewatch.adapters.miniseed import to_waveform
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Input, Waveform
from minewatch.times import SECOND

_BLOCK = 1 << 16
_LONGEST_RECORD = 1 << 24
_RECORD_START = re.compile(rb"MS\x03|[0-9 \x00]{6}[DRQM][ \x00]")
# Records of several channels are interleaved roughly. A longer step back starts another run.
_MAX_DISORDER_NS = 10 * SECOND


class Run(NamedTuple):
    """`read` is called only when replay reaches `start_ns`. `size` counts samples or rows."""

    start_ns: int
    size: int
    read: Callable[[], Iterator[Input]]


def is_miniseed(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(_BLOCK)
    except OSError as error:
        raise unreadable(path, error) from None
    try:
        MS3Record.parse(head, validate_crc=False)
    except (PymseedError, ValueError):
        return False
    return True


def miniseed_runs(path: Path) -> list[Run]:
    """One pass over the headers finds the runs, whether the file is sorted by channel or by time."""
    runs = []
    first = size = disorder_ns = 0
    earliest_ns = latest_ns = None
    for offset, record in _records(path, 0, path.stat().st_size, unpack=False):
        start_ns = record.starttime
        if earliest_ns is not None and latest_ns is not None and start_ns < latest_ns - _MAX_DISORDER_NS:
            runs.append(Run(earliest_ns, size, partial(_read_run, path, first, offset, disorder_ns)))
            earliest_ns = None
        if earliest_ns is None or latest_ns is None:
            first, size, disorder_ns, earliest_ns, latest_ns = offset, 0, 0, start_ns, start_ns
        disorder_ns = max(disorder_ns, latest_ns - start_ns)
        earliest_ns, latest_ns = min(earliest_ns, start_ns), max(latest_ns, start_ns)
        size += record.samplecnt
    if earliest_ns is not None:
        runs.append(Run(earliest_ns, size, partial(_read_run, path, first, path.stat().st_size, disorder_ns)))
    return runs


def _read_run(path: Path, start: int, stop: int, disorder_ns: int) -> Iterator[Waveform]:
    waiting: list[tuple[int, int, Waveform]] = []
    for offset, record in _records(path, start, stop, unpack=True):
        if waveform := to_waveform(record):
            heapq.heappush(waiting, (waveform.start_ns, offset, waveform))
            while waiting and waiting[0][0] <= waveform.start_ns - disorder_ns:
                yield heapq.heappop(waiting)[2]
    while waiting:
        yield heapq.heappop(waiting)[2]


def _records(path: Path, offset: int, stop: int, *, unpack: bool) -> Iterator[tuple[int, MS3Record]]:
    """Skips damage, with a warning. The file is open only while a block is read, as runs may number thousands."""
    length, warned = _BLOCK, False
    while offset < stop:
        with path.open("rb") as file:
            file.seek(offset)
            block = file.read(min(length, stop - offset))
        used, fault = 0, "the record is cut short"
        try:
            for record in MS3Record.from_buffer(block, unpack_data=unpack, validate_crc=unpack):
                yield offset + used, record
                used += record.reclen
        except (PymseedError, ValueError) as error:
            fault = str(error)
        if used:
            offset, length = offset + used, _BLOCK
        elif len(block) == length < _LONGEST_RECORD and _RECORD_START.match(block):
            length *= 16
        else:
            if unpack and not warned:
                log.warning("damaged miniSEED skipped", file=str(path), byte=offset, reason=fault)
                warned = True
            following = _RECORD_START.search(block, 1)
            offset, length = offset + (following.start() if following else max(len(block) - 8, 8)), _BLOCK


def obspy_run(path: Path) -> Run:
    """Any other format that ObsPy reads. It is held in memory only while replay is inside it."""
    traces = _read_with_obspy(path, headonly=True)
    if not traces:
        raise InputError(f"{path}: holds no traces")
    start_ns = min(trace.stats.starttime.ns for trace in traces)
    return Run(start_ns, sum(trace.stats.npts for trace in traces), partial(_obspy_waveforms, path))


def _obspy_waveforms(path: Path) -> Iterator[Waveform]:
    waveforms = [
        Waveform(
            # SEG-2 and SEG-Y have no station codes, and number their traces instead.
            trace.stats.station or str(trace.stats.get("seg2", {}).get("CHANNEL_NUMBER", number)),
            f"{trace.stats.location}.{trace.stats.channel}".lstrip("."),
            trace.stats.starttime.ns,
            float(trace.stats.sampling_rate),
            np.ma.filled(trace.data.astype(np.float64), np.nan),
        )
        for number, trace in enumerate(_read_with_obspy(path, headonly=False), start=1)
        if trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "iuf"
    ]
    return iter(sorted(waveforms, key=lambda waveform: waveform.start_ns))


def _read_with_obspy(path: Path, *, headonly: bool) -> Any:
    import obspy

    with path.open("rb") as file:
        # ObsPy would unpickle such a file, which runs whatever code it holds.
        if b"obspy.core.stream" in file.read(100):
            raise InputError(f"{path}: is a Python pickle, which is not safe to open: save it as miniSEED")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return obspy.read(escape(str(path.resolve())), headonly=headonly, check_compression=_is_packed(path))
    # ObsPy's many readers raise whatever they meet.
    except Exception as error:
        raise InputError(
            f"{path}: is neither a waveform file that ObsPy reads nor a table with a `time` column ({error})"
        ) from None


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".bz2", ".zip", ".tar", ".tgz")
