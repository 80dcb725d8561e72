"""Where the usual miniSEED 2 records lie, and when they start, read by a kernel.

pymseed takes longer over a header than libmseed takes to unpack the record, and a large mine sends 14,000 a second.
Only the fields that change from record to record are read here. Anything unusual is left to pymseed.
"""

import numpy as np
from numpy.typing import NDArray

from minewatch.solvers.jit import Ints, lean_kernel

# The columns of a table of records. Records of one `KIND` have the same names, sampling rate and encoding.
AT, STOP, START_NS, SAMPLES, KIND = range(5)
KEY_BYTES = 24
_SHORTEST, _FIXED_HEADER = 128, 48
_RATE_BLOCKETTE, DATA_BLOCKETTE, _MICROSECONDS_BLOCKETTE = 100, 1000, 1001


def plain_records(data: bytes) -> tuple[Ints, list[bytes], Ints]:
    """The table of those at the start of `data`. Then for each kind, the bytes that define it and its first row."""
    most = len(data) // _SHORTEST + 1
    table, firsts, keys = np.empty((most, 5), np.int64), np.empty(most, np.int64), np.empty((most, KEY_BYTES), np.uint8)
    slots = np.zeros(2 << most.bit_length(), np.int32)
    count, kinds = _read(np.frombuffer(bytes(data), np.uint8), table, keys, firsts, slots)
    return table[:count], keys[:kinds].view(f"V{KEY_BYTES}").ravel().tolist(), firsts[:kinds]


@lean_kernel
def _read(
    data: NDArray[np.uint8], table: Ints, keys: NDArray[np.uint8], firsts: Ints, slots: NDArray[np.int32]
) -> tuple[int, int]:
    """Returns how many records and kinds there are. `slots` is a hash table of the kinds, which count from 1 there."""
    count = kinds = at = 0
    while len(data) - at >= _SHORTEST and _read_header(data[at:], table[count], keys[kinds]):
        slot = 0
        for i in range(KEY_BYTES):
            slot = (slot * 1_000_003 + keys[kinds, i]) % 2_147_483_647
        while True:
            slot &= len(slots) - 1
            kind, differences = slots[slot] - 1, 0
            if kind < 0:
                kind, slots[slot], firsts[kinds] = kinds, kinds + 1, count
                kinds += 1
                break
            for i in range(KEY_BYTES):
                differences += keys[kind, i] != keys[kinds, i]
            if not differences:
                break
            slot += 1
        table[count, AT], table[count, KIND] = at, kind
        table[count, STOP] += at
        at = table[count, STOP]
        count += 1
    return count, kinds


@lean_kernel
def _read_header(data: NDArray[np.uint8], row: Ints, key: NDArray[np.uint8]) -> bool:
    """Whether the record is whole and big-endian, needs no time correction, and has only the usual blockettes."""
    year, day, tenths_of_ms, samples = short(data, 20), short(data, 22), short(data, 28), short(data, 30)
    usual = (data[6] == 68) | (data[6] == 77) | (data[6] == 81) | (data[6] == 82)
    usual &= ((data[7] == 32) | (data[7] == 0)) & (data[24] < 24) & (data[25] < 60) & (data[26] < 60)
    # From 2056 on, a date could be read in either byte order.
    usual &= (year >= 1970) & (year < 2056) & (day >= 1) & (day <= 365 + (year % 4 == 0)) & (tenths_of_ms < 10_000)
    for i in range(6):
        usual &= ((data[i] >= 48) & (data[i] <= 57)) | (data[i] == 32) | (data[i] == 0)
    for i in range(12):
        key[i], key[12 + i] = data[8 + i], data[32 + i] if i < 4 else 0
    length = microseconds = 0
    at, earliest = short(data, 46), _FIXED_HEADER
    while at:
        if at < earliest or at + 8 > _SHORTEST:
            return False
        blockette = short(data, at)
        if blockette == DATA_BLOCKETTE and data[at + 6] <= 20:
            key[16], key[17], length = data[at + 4], data[at + 5], 1 << int(np.int64(data[at + 6]))
        elif blockette == _MICROSECONDS_BLOCKETTE:
            microseconds = int(np.int8(data[at + 5]))
        elif blockette == _RATE_BLOCKETTE:
            for i in range(4):
                key[18 + i] = data[at + 4 + i]
            key[22] = 1
        else:
            return False
        at, earliest = short(data, at + 2), at + 8
    days = 365 * (year - 1970) + (year - 1969) // 4 + day - 1
    seconds = ((days * 24 + np.int64(data[24])) * 60 + np.int64(data[25])) * 60 + np.int64(data[26])
    row[STOP], row[SAMPLES] = length, samples
    row[START_NS] = ((seconds * 10_000 + tenths_of_ms) * 100 + microseconds) * 1000
    is_corrected = (data[36] & 2 != 0) | (short(data, 40) + short(data, 42) == 0)
    return bool(usual & is_corrected & (_SHORTEST <= length <= len(data)) & (0 < samples <= 2 * length))


@lean_kernel
def short(data: NDArray[np.uint8], at: int) -> int:
    return int(256 * np.int64(data[at]) + np.int64(data[at + 1]))
