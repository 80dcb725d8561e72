"""miniSEED 2 and 3 records, through pymseed."""

from collections.abc import Iterator

import numpy as np
from pymseed import DataEncoding, MS3Record, PymseedError

from minewatch.errors import InputError
from minewatch.records import Waveform


def decode(payload: bytes, sensor: str | None = None) -> Iterator[Waveform]:
    """A waveform for each record with samples, up to any that is damaged. `sensor` overrides the station code."""
    if not payload:
        raise InputError("the payload is empty, where miniSEED records were expected")
    read = 0
    try:
        for record in MS3Record.from_buffer(payload, unpack_data=True):
            read += record.reclen
            if waveform := to_waveform(record, sensor):
                yield waveform
    except (PymseedError, ValueError) as error:
        raise InputError(f"no valid miniSEED record at byte {read}: {error}") from None
    if read < len(payload):
        raise InputError(f"the miniSEED record at byte {read} is cut short")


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
