"""A waveform as records, through pymseed."""

import numpy as np
from pymseed import DataEncoding, MS3Record

from minewatch.records import Waveform


def encode(waveform: Waveform, network: str = "MW", version: int = 2, record_length: int = 512) -> list[bytes]:
    """Whole numbers as Steim-2, and anything else as float32, or float64 where version 3 would lose digits."""
    record = MS3Record()
    location, _, code = waveform.channel.rpartition(".")
    band, source, component = code[-3:-2], code[-2:-1], code[-1:]
    record.sourceid = f"FDSN:{network}_{waveform.sensor}_{location}_{band}_{source}_{component}".replace(" ", "")
    record.formatversion = version
    record.reclen = record_length
    record.samprate = waveform.sampling_rate
    record.starttime = waveform.start_ns
    samples = waveform.samples
    if samples.min() > -(2**28) and samples.max() < 2**28 and (samples == np.rint(samples)).all():
        record.encoding = DataEncoding.STEIM2
        return list(record.generate(samples.astype(np.int32), "i"))
    if version == 3 and not np.array_equal(samples, samples.astype(np.float32), equal_nan=True):
        record.encoding = DataEncoding.FLOAT64
        return list(record.generate(samples, "d"))
    record.encoding = DataEncoding.FLOAT32
    return list(record.generate(samples.astype(np.float32), "f"))
