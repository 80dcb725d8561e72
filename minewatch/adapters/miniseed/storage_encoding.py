"""Samples as miniSEED 3, for keeping beside their names, since a record could not hold every name."""

from dataclasses import replace

from minewatch.adapters import miniseed
from minewatch.records import Waveform


def storage_records(waveform: Waveform) -> bytes:
    return b"".join(miniseed.encode(replace(waveform, sensor="S", channel="Z"), "MW", 3, 1 << 16))
