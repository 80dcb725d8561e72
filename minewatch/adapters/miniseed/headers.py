"""Find the records in a run of bytes. pymseed reads their headers, and after damage the next header is sought here."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pymseed import MS3Record, PymseedError

from minewatch.records.channels import ChannelId
from minewatch.records.times import SECOND

MAX_SAMPLES = 1 << 22
MAX_SAMPLING_RATE = 1e7
BAD_SAMPLES = "is damaged: it does not hold the samples that its header states"
_EARLIEST_NS, _LATEST_NS = -2_208_988_800 * SECOND, 7_258_118_400 * SECOND
_TEXT, _OPAQUE = 0, 100
_CLOCK = rb"[\x00-\x17][\x00-\x3b][\x00-\x3c]"
_HEADER = re.compile(rb"[0-9 \x00]{6}[DRQM][ \x00].{16}" + _CLOCK + rb"|MS\x03.{8}[\x00\x01]" + _CLOCK, re.DOTALL)
# Beyond so many damaged places, no record may hold a header, so that false lengths cannot take quadratic time.
_TRUSTING_UP_TO = 32


class Header(NamedTuple):
    """Of a record that holds samples. `at` and `stop` count bytes."""

    at: int
    stop: int
    source_id: str
    start_ns: int
    sampling_rate: float
    samples: int


class Damage(NamedTuple):
    at: int
    stop: int
    cause: str

    def __str__(self) -> str:
        if self.cause:
            return f"the miniSEED record at byte {self.at} {self.cause}"
        return f"no valid miniSEED record at byte {self.at}"


def scan(data: bytes) -> Iterator[Header | Damage]:
    """Each record and each damaged stretch, in order. Records of text, or with no samples, are passed over."""
    at, damaged, view = 0, 0, memoryview(data)
    while at < len(data):
        limit = len(data) if damaged < _TRUSTING_UP_TO else _next_header(data, at + 1)
        cause = "is cut short"
        try:
            for record in MS3Record.from_buffer(view[at:limit]) if _HEADER.match(data, at) else ():
                stop = at + record.reclen
                if stop < len(data) and not _HEADER.match(data, stop) and _next_header(data, at + 1) < stop:
                    break
                if found := _judged(record, at, stop):
                    yield found
                at = stop
        except (PymseedError, ValueError) as error:
            cause = "is damaged: its CRC is wrong" if "CRC" in str(error) else cause
        if at < limit:
            stop, damaged = _next_header(data, at + 1), damaged + 1
            yield Damage(at, stop, cause if _HEADER.match(data, at) else "")
            at = stop


@lru_cache(maxsize=16_384)
def channel_of(source_id: str) -> ChannelId:
    """From FDSN:NET_STA_LOC_B_S_C."""
    parts = source_id.removeprefix("FDSN:").split("_")
    return (
        ChannelId.of(parts[0], parts[1], parts[2], "".join(parts[3:]))
        if len(parts) >= 4
        else ChannelId("", source_id, "", "")
    )


def _next_header(data: bytes, at: int) -> int:
    found = _HEADER.search(data, at)
    return found.start() if found else len(data)


def _judged(record: MS3Record, at: int, stop: int) -> Header | Damage | None:
    samples, rate, start_ns = record.samplecnt, record.samprate, record.starttime
    if samples == 0 or rate == 0 or record.encoding in (_TEXT, _OPAQUE):
        return None
    if not 0 < rate < MAX_SAMPLING_RATE:
        return Damage(at, stop, f"has a sampling rate that is not between 0 and {MAX_SAMPLING_RATE / 1e6:g} MHz")
    if not 0 < samples <= MAX_SAMPLES:
        return Damage(at, stop, f"has over {MAX_SAMPLES} samples: send shorter records")
    # No record lasts thirty years, and its end must fit 64 bits.
    if not _EARLIEST_NS <= start_ns < _LATEST_NS or samples > 1e9 * rate:
        return Damage(at, stop, "is not dated between the years 1900 and 2200: set the digitiser's clock")
    # Steim-2, the densest encoding, packs seven samples into four bytes.
    if samples > 2 * (stop - at):
        return Damage(at, stop, BAD_SAMPLES)
    return Header(at, stop, record.sourceid, start_ns, rate, samples)
