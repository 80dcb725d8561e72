"""Which files hold waveforms, and those that are not miniSEED, through ObsPy."""

from collections.abc import Callable, Iterator
from glob import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymseed import MS3Record, PymseedError

from minewatch.adapters.files.library_warnings import logged_warnings
from minewatch.adapters.files.recordings.sample_times import Clocks, Count
from minewatch.adapters.files.recordings.trace_headers import TraceHeader, trace_headers
from minewatch.adapters.files.tables.delimited_text import HEAD_ROWS
from minewatch.adapters.files.text_files import first_bytes
from minewatch.errors import InputError
from minewatch.records import Input, Waveform
from minewatch.records.channels import ChannelId
from minewatch.records.times import LATEST_NS

_HEAD_BYTES = 1 << 16
# ObsPy warns that it passes over a SEG-2 delay, which `trace_headers` applies.
_HANDLED = ("'DELAY' field",)


class Run(NamedTuple):
    """Inputs in order of time from elsewhere than a file. `size` counts samples or rows."""

    start_ns: int
    size: int
    read: Callable[[], Iterator[Input]]


def miniseed_start_ns(path: Path) -> int | None:
    """The time of the first record, or None for a file that is not miniSEED."""
    head = first_bytes(path, _HEAD_BYTES)
    try:
        return int(next(MS3Record.from_buffer(head, validate_crc=False)).starttime)
    except (PymseedError, ValueError, StopIteration):
        return None


def may_be_segy(path: Path) -> bool:
    """It starts with 3,200 bytes of text, which can pass for a table. The header after that is mostly zeros."""
    head = first_bytes(path, 3600)
    return len(head) == 3600 and head[3200:].count(0) > 250 and 0 in head[3224:3226] and 0 < sum(head[3224:3226]) <= 16


class WholeFile(NamedTuple):
    """Any other format that ObsPy reads. It is held in memory only while replay is inside it.

    `traces` gives the place in the file, the count and the length of each that is used. `said` has been warned of.
    """

    path: str
    traces: list[tuple[int, Count, int]]
    said: frozenset[str]

    def stretches(self) -> list[tuple[Count, int]]:
        return [(count, samples) for _, count, samples in self.traces]

    def read(self, _damaged: set[str]) -> Iterator[Waveform]:
        traces = _read_with_obspy(Path(self.path), set(self.said), headonly=False)
        for number, count, _ in self.traces:
            if number >= len(traces):
                raise InputError(f"{self.path}: differs from the file that the replay began with")
            if (samples := traces[number].data).dtype.kind in "iuf":
                yield count.waveform(np.ma.filled(samples.astype(np.float64), np.nan))


def obspy_headers(path: Path, is_sensor: Callable[[ChannelId], object], said: set[str]) -> list[TraceHeader]:
    """In order of time. ObsPy's warnings are logged, unless they are among those `said` already."""
    headers = sorted(trace_headers(path, _read_with_obspy(path, said, headonly=True), is_sensor))
    if not headers:
        raise InputError(f"{path}: holds no traces with samples and a sampling rate")
    if any(abs(header.start_ns) >= LATEST_NS for header in headers):
        raise InputError(f"{path}: a trace is not dated between the years 1740 and 2200: correct its start time")
    return headers


def whole_file(path: Path, headers: list[TraceHeader], clocks: Clocks, said: set[str]) -> WholeFile:
    traces = []
    for start_ns, channel, rate, samples, number in headers:
        record = np.array([start_ns]), np.array([samples]), np.array([rate])
        traces += [(number, count, samples) for _, _, count in clocks.follow(channel, *record)]
    return WholeFile(str(path.absolute()), traces, frozenset(said))


def _read_with_obspy(path: Path, said: set[str], *, headonly: bool) -> Any:
    import obspy

    # ObsPy would unpickle such a file, which runs whatever code it holds.
    if b"obspy.core.stream" in first_bytes(path, 100):
        raise InputError(f"{path}: is a Python pickle, which is not safe to open: save it as miniSEED")
    # Left to itself, ObsPy rounds a SAC interval to a microsecond, which makes 6,000 Hz into 5,988.
    options = {"headonly": headonly, "check_compression": _is_packed(path), "round_sampling_interval": False}
    try:
        with logged_warnings(path, said, _HANDLED):
            # ObsPy reads revision 2 of SEG-Y, and does not recognise it.
            kind = "SEGY" if may_be_segy(path) and first_bytes(path, 3501).endswith(b"\x02") else None
            return obspy.read(escape(str(path.resolve())), kind, **options)
    # ObsPy's many readers raise whatever they meet.
    except Exception as error:
        table = f"a table with a `time` column in its first {HEAD_ROWS} lines"
        raise InputError(f"{path}: is neither a waveform file that ObsPy reads nor {table} ({error})") from None


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".bz2", ".zip", ".tar", ".tgz")
