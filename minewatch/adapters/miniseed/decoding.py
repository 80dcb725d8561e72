"""Records as waveforms. The usual encodings are read in bulk, and pymseed does the rest."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from pymseed import MS3Record, PymseedError

from minewatch.adapters.miniseed import record_table
from minewatch.adapters.miniseed.encoding import encode
from minewatch.errors import InputError
from minewatch.records import Waveform, channel_name

_MOST_ROWS = 1 << 14


def decode(payload: bytes, sensor: str | None = None) -> Iterator[Waveform]:
    """A waveform for each run of one channel's records that follow on, in the order in which the runs begin.

    Damaged records cost the others nothing: `InputError` names the first, after all the good ones have
    been yielded. `sensor` overrides the station code.
    """
    # Late, because numba is slow to import.
    from minewatch.adapters.miniseed.contiguous_records import join
    from minewatch.adapters.miniseed.headers import scan
    from minewatch.adapters.miniseed.sample_unpacking import unpack

    if not payload:
        raise InputError("the payload is empty, where miniSEED records were expected")
    payload = bytes(payload)
    data, at, fault, faults = np.frombuffer(payload, np.uint8), 0, "", 0
    room = min(len(data) // 128 + 1, _MOST_ROWS)
    all_rows, all_rates = np.empty((room, record_table.COLUMNS), np.int64), np.empty(room)
    runs, slots = np.empty((room, 3), np.int64), np.empty(2 * room + 1, np.int64)
    while at < len(data):
        count, at = scan(data, at, all_rows, all_rates)
        rows, rates, whole = all_rows[:count], all_rates[:count], False
        while not whole:
            count, total = join(data, rows, rates, slots, runs)
            samples = np.empty(total)
            whole = unpack(data, rows, samples)
        firsts = runs[:count, 0]
        heads = rows[firsts, record_table.AT : record_table.START_NS + 1].tolist()
        for head, rate, (_, first, length) in zip(heads, rates[firsts].tolist(), runs[:count].tolist(), strict=True):
            record_at, _, _, name_at, name_length, start_ns = head
            station, channel = _codes(payload[name_at : name_at + name_length], name_at - record_at == 8)
            yield Waveform(sensor or station, channel, start_ns, rate, samples[first : first + length])
        for record_at, length, state in rows[rows[:, record_table.STATE] >= record_table.RARE, :3].tolist():
            if state == record_table.RARE and (waveform := _rare(payload[record_at : record_at + length], sensor)):
                yield waveform
            else:
                fault, faults = fault or _fault(state, record_at), faults + 1
    if fault:
        raise InputError(fault + f" ({faults} places are damaged)" * (faults > 1))


def compile_kernels() -> None:
    """So that the first real record waits for no compiler."""
    list(decode(encode(Waveform("A", "Z", 0, 100.0, np.arange(10.0)))[0]))


def _fault(state: int, at: int) -> str:
    most_mhz = record_table.MAX_SAMPLING_RATE / 1e6
    reason = {
        record_table.RARE: "has an encoding that cannot be read: send integers, floats or Steim",
        record_table.CUT_SHORT: "is cut short",
        record_table.BAD_CRC: "is damaged: its CRC is wrong",
        record_table.BAD_SAMPLES: "is damaged: it does not hold the samples that its header states",
        record_table.TOO_MANY: f"has over {record_table.MAX_SAMPLES} samples: send shorter records",
        record_table.TOO_FAST: f"has a sampling rate that is not between 0 and {most_mhz:g} MHz",
        record_table.BAD_TIME: "is not dated between the years 1900 and 2200: set the digitiser's clock",
    }.get(state)
    return f"the miniSEED record at byte {at} {reason}" if reason else f"no valid miniSEED record at byte {at}"


def _rare(record: bytes, sensor: str | None) -> Waveform | None:
    try:
        return to_waveform(MS3Record.parse(record, unpack_data=True), sensor)
    except (PymseedError, ValueError):
        return None


@lru_cache(maxsize=4096)
def _codes(name: bytes, version_2: bool) -> tuple[str, str]:
    text = name.decode("ascii", "replace") if version_2 else name.decode(errors="replace")
    if not version_2:
        return _names(text)
    station, location, channel = (code.split("\0")[0].replace(" ", "") for code in (text[:5], text[5:7], text[7:10]))
    return station, channel_name(location, channel)


def to_waveform(record: MS3Record, sensor: str | None = None) -> Waveform | None:
    """None for a record that holds text or no samples."""
    if not 0 < record.samprate < record_table.MAX_SAMPLING_RATE or record.numsamples <= 0 or record.sampletype == "t":
        return None
    station, channel = _names(record.sourceid)
    # The samples are a view of a buffer that the next record overwrites, so they are copied.
    with np.errstate(invalid="ignore"):
        samples = np.array(record.np_datasamples, dtype=np.float64)
    return Waveform(sensor or station, channel, record.starttime, record.samprate, samples)


def _names(source_id: str) -> tuple[str, str]:
    """The station, and the channel with its location code, from FDSN:NET_STA_LOC_B_S_C."""
    parts = source_id.split("_")
    if len(parts) < 4:
        return source_id, ""
    return parts[1], channel_name(parts[2], "".join(parts[3:]))
