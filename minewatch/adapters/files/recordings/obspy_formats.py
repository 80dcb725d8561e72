"""Which files hold waveforms, and those that are not miniSEED, through ObsPy."""

import warnings
from collections.abc import Callable, Iterator
from glob import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymseed import MS3Record, PymseedError

from minewatch.adapters.files.recordings.sample_times import Clocks, Count
from minewatch.adapters.files.text_files import first_bytes
from minewatch.errors import InputError
from minewatch.records import Input, Waveform, channel_name
from minewatch.records.times import LATEST_NS

_HEAD_BYTES = 1 << 16


class Run(NamedTuple):
    """Inputs in order of time from elsewhere than a file. `size` counts samples or rows."""

    start_ns: int
    size: int
    read: Callable[[], Iterator[Input]]


class _Header(NamedTuple):
    start_ns: int
    sensor: str
    channel: str
    sampling_rate: float


def miniseed_start_ns(path: Path) -> int | None:
    """The time of the first record, or None for a file that is not miniSEED."""
    head = first_bytes(path, _HEAD_BYTES)
    try:
        return int(MS3Record.parse(head, validate_crc=False).starttime)
    except (PymseedError, ValueError):
        return None


class WholeFile(NamedTuple):
    """Any other format that ObsPy reads. It is held in memory only while replay is inside it."""

    path: str
    traces: list[tuple[_Header, Count, int]]

    def stretches(self) -> list[tuple[Count, int]]:
        return [(count, samples) for _, count, samples in self.traces]

    def read(self, _damaged: set[str]) -> Iterator[Waveform]:
        counts = {header: count for header, count, _ in self.traces}
        sensors = {header.sensor for header in counts}
        for header, trace in _traces(Path(self.path), headonly=False):
            if header.sensor in sensors and trace.data.dtype.kind in "iuf":
                count = counts.get(header) or Count(*header[1:], header.start_ns, 0)
                yield count.waveform(np.ma.filled(trace.data.astype(np.float64), np.nan))


def obspy_headers(path: Path) -> list[tuple[_Header, int]]:
    """Each trace, with the number of its samples, in order of time."""
    headers = sorted((header, trace.stats.npts) for header, trace in _traces(path, headonly=True))
    if not headers:
        raise InputError(f"{path}: holds no traces")
    if any(abs(header.start_ns) >= LATEST_NS for header, _ in headers):
        raise InputError(f"{path}: a trace is not dated between the years 1740 and 2200: correct its start time")
    return headers


def whole_file(path: Path, headers: list[tuple[_Header, int]], clocks: Clocks) -> WholeFile:
    traces = []
    for header, samples in headers:
        record = np.array([header.start_ns]), np.array([samples]), np.array([header.sampling_rate])
        traces += [(header, count, samples) for _, _, count in clocks.follow(header.sensor, header.channel, *record)]
    return WholeFile(str(path.absolute()), traces)


def _traces(path: Path, *, headonly: bool) -> Iterator[tuple[_Header, Any]]:
    for number, trace in enumerate(_read_with_obspy(path, headonly=headonly), start=1):
        stats = trace.stats
        # SEG-2 and SEG-Y have no station codes, and number their traces instead.
        sensor = stats.station or str(stats.get("seg2", {}).get("CHANNEL_NUMBER", number))
        channel = channel_name(stats.location, stats.channel)
        if stats.sampling_rate > 0:
            yield _Header(stats.starttime.ns, sensor, channel, float(stats.sampling_rate)), trace


def _read_with_obspy(path: Path, *, headonly: bool) -> Any:
    import obspy

    # ObsPy would unpickle such a file, which runs whatever code it holds.
    if b"obspy.core.stream" in first_bytes(path, 100):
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
