"""Find many records in one call, and read their headers. pymseed takes 47 µs for each."""

import numpy as np

from minewatch.adapters.miniseed.byte_fields import checked, double_at, half_at, signed, single_at, word_at
from minewatch.adapters.miniseed.record_table import (
    AT,
    BAD_CRC,
    BAD_SAMPLES,
    BAD_TIME,
    BIG_ENDIAN,
    COUNT,
    CUT_SHORT,
    DATA_AT,
    ENCODING,
    FLOAT32,
    FLOAT64,
    GOOD,
    INT16,
    INT32,
    LENGTH,
    MAX_SAMPLES,
    MAX_SAMPLING_RATE,
    NAME_AT,
    NAME_LENGTH,
    NO_RECORD,
    NO_SAMPLES,
    OPAQUE,
    RARE,
    START_NS,
    STATE,
    STEIM1,
    STEIM2,
    TEXT,
    TOO_FAST,
    TOO_MANY,
    Bytes,
    Floats,
    Table,
)

_MOST_BLOCKETTES = 64


def _crc_table() -> Table:
    table = np.arange(256)
    for _ in range(8):
        table = (table >> 1) ^ (table & 1) * 0x82F63B78
    return table


_CRC = _crc_table()


@checked
def scan(data: Bytes, at: int, rows: Table, rates: Floats) -> tuple[int, int]:
    """Fill a row for each record or damaged stretch from `at`, until the rows or `MAX_SAMPLES` are used up.

    Returns the number of rows, and where to go on.
    """
    count = samples = 0
    while at < len(data) and count < len(rows) and samples < MAX_SAMPLES:
        row = rows[count]
        row[AT], row[LENGTH], row[COUNT] = at, 0, 0
        version = _version(data, at)
        rate, state = 0.0, NO_RECORD if len(data) - at >= 48 else CUT_SHORT
        if version:
            rate, state = _header_2(data, row) if version == 2 else _header_3(data, row)
        stop = at + row[LENGTH]
        if state > RARE:
            stop = _next_record(data, at + 1, len(data))
        elif stop < len(data) and not _version(data, stop) and _next_record(data, at + 1, stop) < stop:
            state, stop = CUT_SHORT, _next_record(data, at + 1, stop)
        else:
            state = _judged(row, rate)
        row[STATE], row[LENGTH], rates[count] = state, stop - at, rate
        samples += row[COUNT] if state == GOOD else 0
        at, count = stop, count + 1
    return count, at


@checked
def _version(data: Bytes, at: int) -> int:
    """2 or 3 where the fixed part of a header starts, and 0 elsewhere."""
    if at + 40 <= len(data) and data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:
        in_range = data[at + 11] < 2 and data[at + 12] < 24 and data[at + 13] < 60 and data[at + 14] <= 60
        return 3 if in_range else 0
    if at + 48 > len(data):
        return 0
    for i in range(at, at + 6):
        if not (48 <= data[i] <= 57 or data[i] == 32 or data[i] == 0):
            return 0
    quality = data[at + 6]
    marked = (quality == 68 or quality == 77 or quality == 81 or quality == 82) and data[at + 7] | 32 == 32
    return 2 if marked and data[at + 24] < 24 and data[at + 25] < 60 and data[at + 26] <= 60 else 0


@checked
def _next_record(data: Bytes, at: int, stop: int) -> int:
    while at < stop and not _version(data, at):
        at += 1
    return at


@checked
def _header_2(data: Bytes, row: Table) -> tuple[float, int]:
    at = row[AT]
    big = not (1900 <= half_at(data, at + 20, False) <= 2100 and 1 <= half_at(data, at + 22, False) <= 366)
    # Three days of 2056 read as dates in either order.
    big = big or half_at(data, at + 46, True) == 48
    factor, multiplier = signed(half_at(data, at + 32, big), 16), signed(half_at(data, at + 34, big), 16)
    rate = float(factor) if factor >= 0 else -1 / factor
    rate = rate * multiplier if multiplier > 0 else rate / -multiplier if multiplier else rate
    fraction_ns = half_at(data, at + 28, big) * 100_000
    if not data[at + 36] & 2:
        fraction_ns += signed(word_at(data, at + 40, big), 32) * 100_000
    row[ENCODING], row[BIG_ENDIAN] = -1, big
    blockette, before = half_at(data, at + 46, big), 44
    for _ in range(_MOST_BLOCKETTES):
        if blockette < before + 4 or at + blockette + 8 > len(data) or 0 < row[LENGTH] < blockette + 8:
            break
        place = at + blockette
        kind = half_at(data, place, big)
        if kind == 1000:
            if not 6 <= data[place + 6] <= 24:
                return rate, NO_RECORD
            row[ENCODING], row[BIG_ENDIAN] = data[place + 4], data[place + 5] != 0
            row[LENGTH] = 1 << np.int64(data[place + 6])
        elif kind == 1001:
            fraction_ns += signed(half_at(data, place + 4, True), 8) * 1000
        elif kind == 100:
            rate = single_at(data, place + 4, big)
        blockette, before = half_at(data, place + 2, big), blockette
    if not row[LENGTH]:
        row[LENGTH] = _next_record(data, at + 1, len(data)) - at
    if not 48 <= row[LENGTH] <= len(data) - at:
        return rate, CUT_SHORT
    row[NAME_AT], row[NAME_LENGTH], row[COUNT] = at + 8, 12, half_at(data, at + 30, big)
    row[DATA_AT] = at + half_at(data, at + 44, big)
    return rate, _dated(
        row, half_at(data, at + 20, big), half_at(data, at + 22, big), data[at + 24 : at + 27], fraction_ns
    )


@checked
def _header_3(data: Bytes, row: Table) -> tuple[float, int]:
    at = row[AT]
    rate = double_at(data, at + 16, False)
    row[NAME_AT], row[NAME_LENGTH], row[COUNT] = at + 40, data[at + 33], word_at(data, at + 24, False)
    row[DATA_AT] = at + 40 + row[NAME_LENGTH] + half_at(data, at + 34, False)
    row[LENGTH] = row[DATA_AT] - at + word_at(data, at + 36, False)
    row[ENCODING], row[BIG_ENDIAN] = data[at + 15], data[at + 15] == STEIM1 or data[at + 15] == STEIM2
    if at + row[LENGTH] > len(data):
        return rate, CUT_SHORT
    crc = 0xFFFFFFFF
    for i in range(at, at + row[LENGTH]):
        # Stopping at the next header keeps a buffer full of false lengths from taking quadratic time.
        if data[i] == 77 and i > at and _version(data, i) == 3 and 1900 <= half_at(data, i + 8, False) < 2200:
            return rate, CUT_SHORT
        crc = crc >> 8 ^ _CRC[np.uint64((crc ^ (0 if 28 <= i - at < 32 else np.int64(data[i]))) & 255)]
    if crc ^ 0xFFFFFFFF != word_at(data, at + 28, False):
        return rate, BAD_CRC
    year, day, fraction_ns = half_at(data, at + 8, False), half_at(data, at + 10, False), word_at(data, at + 4, False)
    return -1 / rate if rate < 0 else rate, _dated(row, year, day, data[at + 12 : at + 15], fraction_ns)


@checked
def _dated(row: Table, year: int, day: int, clock: Bytes, fraction_ns: int) -> int:
    if not (1900 <= year < 2200 and 1 <= day <= 366):
        return BAD_TIME
    past = year - 1
    days = 365 * past + past // 4 - past // 100 + past // 400 + day - 719_163
    seconds = ((days * 24 + np.int64(clock[0])) * 60 + np.int64(clock[1])) * 60 + np.int64(clock[2])
    row[START_NS] = seconds * 1_000_000_000 + fraction_ns
    return GOOD


@checked
def _judged(row: Table, rate: float) -> int:
    """The state of a record whose header is whole."""
    encoding, count, room = row[ENCODING], row[COUNT], row[AT] + row[LENGTH] - row[DATA_AT]
    if count == 0 or encoding in (TEXT, OPAQUE) or rate == 0:
        return NO_SAMPLES
    if not 0 < rate < MAX_SAMPLING_RATE:
        return TOO_FAST
    if count > MAX_SAMPLES:
        return TOO_MANY
    # No record lasts thirty years, and its end must fit 64 bits.
    if count > 1e9 * rate:
        return BAD_TIME
    width = 2 if encoding == INT16 else 8 if encoding == FLOAT64 else 4 if INT32 <= encoding <= FLOAT32 else 0
    if row[DATA_AT] < row[AT] + 40 or count * width > room or count > 2 * room:
        return BAD_SAMPLES
    return GOOD if width or STEIM1 <= encoding <= STEIM2 else RARE
