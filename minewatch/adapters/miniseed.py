"""miniSEED 2 and 3 records. The usual encodings are read in bulk, and pymseed does the rest."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from pymseed import DataEncoding, MS3Record, PymseedError

from minewatch.errors import InputError
from minewatch.records import Waveform

_MOST_ROWS = 1 << 14


def decode(payload: bytes, sensor: str | None = None) -> Iterator[Waveform]:
    """A waveform for each run of one channel's records that follow on, in the order in which the runs begin.

    Damaged records cost the others nothing: `InputError` names the first, after all the good ones have
    been yielded. `sensor` overrides the station code.
    """
    # Late, because numba is slow to import.
    from minewatch.adapters import miniseed_kernels as kernels

    if not payload:
        raise InputError("the payload is empty, where miniSEED records were expected")
    payload = bytes(payload)
    data, at, fault, faults = np.frombuffer(payload, np.uint8), 0, "", 0
    room = min(len(data) // 128 + 1, _MOST_ROWS)
    table, all_rates = np.empty((room, kernels.COLUMNS), np.int64), np.empty(room)
    runs, slots = np.empty((room, 3), np.int64), np.empty(2 * room + 1, np.int64)
    while at < len(data):
        count, at = kernels.scan(data, at, table, all_rates)
        rows, rates, whole = table[:count], all_rates[:count], False
        while not whole:
            count, total = kernels.join(data, rows, rates, slots, runs)
            samples = np.empty(total)
            whole = kernels.unpack(data, rows, samples)
        firsts = runs[:count, 0]
        heads = rows[firsts, kernels.AT : kernels.START_NS + 1].tolist()
        for head, rate, (_, first, length) in zip(heads, rates[firsts].tolist(), runs[:count].tolist(), strict=True):
            record_at, _, _, name_at, name_length, start_ns = head
            station, channel = _codes(payload[name_at : name_at + name_length], name_at - record_at == 8)
            yield Waveform(sensor or station, channel, start_ns, rate, samples[first : first + length])
        for record_at, length, state in rows[rows[:, kernels.STATE] >= kernels.RARE, :3].tolist():
            if state == kernels.RARE and (waveform := _rare(payload[record_at : record_at + length], sensor)):
                yield waveform
            else:
                fault, faults = fault or _fault(state, record_at), faults + 1
    if fault:
        raise InputError(fault + f" ({faults} places are damaged)" * (faults > 1))


def compile_kernels() -> None:
    """So that the first real record waits for no compiler."""
    list(decode(encode(Waveform("A", "Z", 0, 100.0, np.arange(10.0)))[0]))


def _fault(state: int, at: int) -> str:
    from minewatch.adapters import miniseed_kernels as kernels

    reason = {
        kernels.RARE: "has an encoding that cannot be read: send integers, floats or Steim",
        kernels.CUT_SHORT: "is cut short",
        kernels.BAD_CRC: "is damaged: its CRC is wrong",
        kernels.BAD_SAMPLES: "is damaged: it does not hold the samples that its header states",
        kernels.TOO_MANY: f"has over {kernels.MAX_SAMPLES} samples: send shorter records",
        kernels.TOO_FAST: f"has a sampling rate that is not between 0 and {kernels.MAX_SAMPLING_RATE / 1e6:g} MHz",
        kernels.BAD_TIME: "is not dated between the years 1900 and 2200: set the digitiser's clock",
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
    return station, f"{location}.{channel}".lstrip(".")


def to_waveform(record: MS3Record, sensor: str | None = None) -> Waveform | None:
    """None for a record that holds text or no samples."""
    if not 0 < record.samprate < 1e7 or record.numsamples <= 0 or record.sampletype == "t":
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
    return parts[1], f"{parts[2]}.{''.join(parts[3:])}".lstrip(".")


def encode(waveform: Waveform, network: str = "MW", version: int = 2, record_length: int = 512) -> list[bytes]:
    """Whole numbers as Steim-2, and anything else as float32, or float64 where version 3 would lose digits."""
    record = MS3Record()
    band, source, component = tuple(waveform.channel[-3:].rjust(3))
    record.sourceid = f"FDSN:{network}_{waveform.sensor}__{band}_{source}_{component}".replace(" ", "")
    record.formatversion = version
    record.reclen = record_length
    record.samprate = waveform.sampling_rate
    record.starttime = waveform.start_ns
    samples = waveform.samples
    if np.array_equal(samples, np.rint(samples)) and np.abs(samples).max() < 2**28:
        record.encoding = DataEncoding.STEIM2
        return list(record.generate(samples.astype(np.int32), "i"))
    if version == 3 and not np.array_equal(samples, samples.astype(np.float32), equal_nan=True):
        record.encoding = DataEncoding.FLOAT64
        return list(record.generate(samples, "d"))
    record.encoding = DataEncoding.FLOAT32
    return list(record.generate(samples.astype(np.float32), "f"))
