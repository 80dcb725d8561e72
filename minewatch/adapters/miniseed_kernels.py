"""Find, join and unpack many miniSEED records in one call. pymseed takes 47 µs for each.

The bytes are untrusted. Every length is checked before use, and numba checks every index as well,
except in the inner loop of Steim.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from minewatch.compiler import compiled

Bytes: TypeAlias = NDArray[np.uint8]
Table: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]

# The columns of a table of records. Places count from the start of the buffer.
COLUMNS = 11
AT, LENGTH, STATE, NAME_AT, NAME_LENGTH, START_NS, COUNT, ENCODING, DATA_AT, BIG_ENDIAN, PLACE = range(COLUMNS)
# The columns of a table of runs.
_FIRST_ROW, _FIRST_SAMPLE, _SAMPLES = range(3)
# The states of a record. A rare one is left to pymseed. The rest are faults.
GOOD, NO_SAMPLES, RARE, NO_RECORD, CUT_SHORT, BAD_CRC, BAD_SAMPLES, TOO_MANY, TOO_FAST, BAD_TIME = range(10)

MAX_SAMPLES = 1 << 22
MAX_SAMPLING_RATE = 1e7
_MOST_BLOCKETTES = 64
_TEXT, _INT16, _INT32, _FLOAT32, _FLOAT64, _STEIM1, _STEIM2, _OPAQUE = 0, 1, 3, 4, 5, 10, 11, 100
# Stamps in whole units of 100 µs may each be 50 µs out. Finer ones are held closer, so that a drift shows.
_COARSE_NS, _FINE_NS = 100_000, 10_000

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _checked(function: _Function) -> _Function:
    return compiled(function, boundscheck=True, _nrt=False)


def _crc_table() -> Table:
    table = np.arange(256)
    for _ in range(8):
        table = (table >> 1) ^ (table & 1) * 0x82F63B78
    return table


_CRC = _crc_table()


@_checked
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


@_checked
def join(data: Bytes, rows: Table, rates: Floats, slots: Table, runs: Table) -> tuple[int, int]:
    """Chain each good record to its channel's last, if it follows on, and give it its place among the samples.

    `slots` is a hash table of each channel's last run, longer than `rows`. Returns the numbers of runs and samples.
    """
    for slot in range(len(slots)):
        slots[slot] = -1
    count = total = 0
    for i in range(len(rows)):
        row = rows[i]
        if row[STATE] != GOOD:
            continue
        slot = 0
        for at in range(row[NAME_AT], row[NAME_AT] + row[NAME_LENGTH]):
            slot = (slot * 131 + int(data[at])) & 0xFFFFFFFFFF
        slot %= len(slots)
        while slots[slot] >= 0 and not _same_name(data, row, rows[runs[slots[slot], _FIRST_ROW]]):
            slot = (slot + 1) % len(slots)
        run, follows = slots[slot], False
        if run >= 0:
            first_ns, start_ns = rows[runs[run, _FIRST_ROW], START_NS], row[START_NS]
            slack_ns = _FINE_NS if first_ns % _COARSE_NS or start_ns % _COARSE_NS else _COARSE_NS
            follows = abs(start_ns - first_ns - runs[run, _SAMPLES] * 1e9 / rates[i]) <= slack_ns
        if not follows or rates[i] != rates[runs[run, _FIRST_ROW]]:
            slots[slot] = run = count
            runs[run, _FIRST_ROW], runs[run, _SAMPLES] = i, 0
            count += 1
        runs[run, _SAMPLES] += row[COUNT]
        row[PLACE] = run
    for run in range(count):
        total += runs[run, _SAMPLES]
        runs[run, _FIRST_SAMPLE] = total
    for i in range(len(rows) - 1, -1, -1):
        if rows[i, STATE] == GOOD:
            run = rows[i, PLACE]
            runs[run, _FIRST_SAMPLE] -= rows[i, COUNT]
            rows[i, PLACE] = runs[run, _FIRST_SAMPLE]
    return count, total


@_checked
def unpack(data: Bytes, rows: Table, samples: Floats) -> bool:
    """Put each good record's samples in their place. False if any proved damaged, which its row then says."""
    whole = True
    for i in range(len(rows)):
        row = rows[i]
        if row[STATE] == GOOD:
            packed, out = data[row[DATA_AT] : row[AT] + row[LENGTH]], samples[row[PLACE] : row[PLACE] + row[COUNT]]
            if row[ENCODING] < _STEIM1:
                _plain(packed, row[ENCODING], row[BIG_ENDIAN] != 0, out)
            elif not _steim(packed, row[ENCODING] == _STEIM2, row[BIG_ENDIAN] != 0, out):
                row[STATE], whole = BAD_SAMPLES, False
    return whole


def _inline(function: _Function) -> _Function:
    """Compiled once, for any constants that it is given."""
    return cast(_Function, register_jitable(boundscheck=True, _nrt=False, forceinline=True)(function))


@_inline
def _half(data: Bytes, at: int, big: bool) -> int:
    first, second = np.int64(data[at]), np.int64(data[at + 1])
    return int(first << 8 | second if big else second << 8 | first)


@_inline
def _word(data: Bytes, at: int, big: bool) -> int:
    first, second = _half(data, at, big), _half(data, at + 2, big)
    return first << 16 | second if big else second << 16 | first


@_inline
def _signed(value: int, bits: int) -> int:
    """The lowest bits, in two's complement."""
    sign = 1 << (bits - 1)
    return ((value & (2 * sign - 1)) ^ sign) - sign


@_inline
def _single(data: Bytes, at: int, big: bool) -> float:
    return float(np.uint32(_word(data, at, big)).view(np.float32))


@_inline
def _double(data: Bytes, at: int, big: bool) -> float:
    high, low = _word(data, at + 4 * (not big), big), _word(data, at + 4 * big, big)
    return float(np.int64(_signed(high, 32) << 32 | low).view(np.float64))


@_checked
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


@_checked
def _next_record(data: Bytes, at: int, stop: int) -> int:
    while at < stop and not _version(data, at):
        at += 1
    return at


@_checked
def _header_2(data: Bytes, row: Table) -> tuple[float, int]:
    at = row[AT]
    big = not (1900 <= _half(data, at + 20, False) <= 2100 and 1 <= _half(data, at + 22, False) <= 366)
    # Three days of 2056 read as dates in either order.
    big = big or _half(data, at + 46, True) == 48
    factor, multiplier = _signed(_half(data, at + 32, big), 16), _signed(_half(data, at + 34, big), 16)
    rate = float(factor) if factor >= 0 else -1 / factor
    rate = rate * multiplier if multiplier > 0 else rate / -multiplier if multiplier else rate
    fraction_ns = _half(data, at + 28, big) * 100_000
    if not data[at + 36] & 2:
        fraction_ns += _signed(_word(data, at + 40, big), 32) * 100_000
    row[ENCODING], row[BIG_ENDIAN] = -1, big
    blockette, before = _half(data, at + 46, big), 44
    for _ in range(_MOST_BLOCKETTES):
        if blockette < before + 4 or at + blockette + 8 > len(data) or 0 < row[LENGTH] < blockette + 8:
            break
        place = at + blockette
        kind = _half(data, place, big)
        if kind == 1000:
            if not 6 <= data[place + 6] <= 24:
                return rate, NO_RECORD
            row[ENCODING], row[BIG_ENDIAN] = data[place + 4], data[place + 5] != 0
            row[LENGTH] = 1 << np.int64(data[place + 6])
        elif kind == 1001:
            fraction_ns += _signed(_half(data, place + 4, True), 8) * 1000
        elif kind == 100:
            rate = _single(data, place + 4, big)
        blockette, before = _half(data, place + 2, big), blockette
    if not row[LENGTH]:
        row[LENGTH] = _next_record(data, at + 1, len(data)) - at
    if not 48 <= row[LENGTH] <= len(data) - at:
        return rate, CUT_SHORT
    row[NAME_AT], row[NAME_LENGTH], row[COUNT] = at + 8, 12, _half(data, at + 30, big)
    row[DATA_AT] = at + _half(data, at + 44, big)
    return rate, _dated(row, _half(data, at + 20, big), _half(data, at + 22, big), data[at + 24 : at + 27], fraction_ns)


@_checked
def _header_3(data: Bytes, row: Table) -> tuple[float, int]:
    at = row[AT]
    rate = _double(data, at + 16, False)
    row[NAME_AT], row[NAME_LENGTH], row[COUNT] = at + 40, data[at + 33], _word(data, at + 24, False)
    row[DATA_AT] = at + 40 + row[NAME_LENGTH] + _half(data, at + 34, False)
    row[LENGTH] = row[DATA_AT] - at + _word(data, at + 36, False)
    row[ENCODING], row[BIG_ENDIAN] = data[at + 15], data[at + 15] == _STEIM1 or data[at + 15] == _STEIM2
    if at + row[LENGTH] > len(data):
        return rate, CUT_SHORT
    crc = 0xFFFFFFFF
    for i in range(at, at + row[LENGTH]):
        # Stopping at the next header keeps a buffer full of false lengths from taking quadratic time.
        if data[i] == 77 and i > at and _version(data, i) == 3 and 1900 <= _half(data, i + 8, False) < 2200:
            return rate, CUT_SHORT
        crc = crc >> 8 ^ _CRC[np.uint64((crc ^ (0 if 28 <= i - at < 32 else np.int64(data[i]))) & 255)]
    if crc ^ 0xFFFFFFFF != _word(data, at + 28, False):
        return rate, BAD_CRC
    year, day, fraction_ns = _half(data, at + 8, False), _half(data, at + 10, False), _word(data, at + 4, False)
    return -1 / rate if rate < 0 else rate, _dated(row, year, day, data[at + 12 : at + 15], fraction_ns)


@_checked
def _dated(row: Table, year: int, day: int, clock: Bytes, fraction_ns: int) -> int:
    if not (1900 <= year < 2200 and 1 <= day <= 366):
        return BAD_TIME
    past = year - 1
    days = 365 * past + past // 4 - past // 100 + past // 400 + day - 719_163
    seconds = ((days * 24 + np.int64(clock[0])) * 60 + np.int64(clock[1])) * 60 + np.int64(clock[2])
    row[START_NS] = seconds * 1_000_000_000 + fraction_ns
    return GOOD


@_checked
def _judged(row: Table, rate: float) -> int:
    """The state of a record whose header is whole."""
    encoding, count, room = row[ENCODING], row[COUNT], row[AT] + row[LENGTH] - row[DATA_AT]
    if count == 0 or encoding in (_TEXT, _OPAQUE) or rate == 0:
        return NO_SAMPLES
    if not 0 < rate < MAX_SAMPLING_RATE:
        return TOO_FAST
    if count > MAX_SAMPLES:
        return TOO_MANY
    # No record lasts thirty years, and its end must fit 64 bits.
    if count > 1e9 * rate:
        return BAD_TIME
    width = 2 if encoding == _INT16 else 8 if encoding == _FLOAT64 else 4 if _INT32 <= encoding <= _FLOAT32 else 0
    if row[DATA_AT] < row[AT] + 40 or count * width > room or count > 2 * room:
        return BAD_SAMPLES
    return GOOD if width or _STEIM1 <= encoding <= _STEIM2 else RARE


@_checked
def _same_name(data: Bytes, row: Table, other: Table) -> bool:
    same = row[NAME_LENGTH] == other[NAME_LENGTH]
    for i in range(row[NAME_LENGTH] if same else 0):
        same &= data[row[NAME_AT] + i] == data[other[NAME_AT] + i]
    return bool(same)


@_checked
def _plain(packed: Bytes, encoding: int, big: bool, out: Floats) -> None:
    for i in range(len(out)):
        if encoding == _INT16:
            out[i] = _signed(_half(packed, 2 * i, big), 16)
        elif encoding == _INT32:
            out[i] = _signed(_word(packed, 4 * i, big), 32)
        else:
            out[i] = _single(packed, 4 * i, big) if encoding == _FLOAT32 else _double(packed, 8 * i, big)


# How many differences a word holds, and their bits, by its code and its own top two bits. -1 cannot occur.
_STEIM_COUNTS = np.array([0] * 4 + [4] * 4 + [2] * 4 + [1] * 4 + [0] * 4 + [4] * 4 + [-1, 1, 2, 3, 5, 6, 7, -1])
_STEIM_BITS = np.array([1] * 4 + [8] * 4 + [16] * 4 + [32] * 4 + [1] * 4 + [8] * 4 + [1, 30, 15, 10, 6, 5, 4, 1])


@_checked
def _steim(packed: Bytes, second: bool, big: bool, out: Floats) -> bool:
    """Frames of sixteen words. The first word holds the codes, and the first frame also the first and last sample."""
    if len(packed) < 64:
        return False
    value, done, at = _signed(_word(packed, 4, big), 32), 0, 12
    while at < len(packed) // 64 * 64:
        word, code = _word(packed, at, big), _word(packed, at & -64, big) >> (30 - (at & 63) // 2) & 3
        kind = 16 * second + 4 * code * (at & 63 > 0) + (word >> 30)
        count, bits = _STEIM_COUNTS[kind], _STEIM_BITS[kind]
        if count < 0:
            return False
        # Whole bytes and halves lie in the order of memory.
        if not big and bits == 8:
            word = _word(packed, at, True)
        elif not big and bits == 16:
            word = (word & 0xFFFF) << 16 | word >> 16
        for k in range(min(count, len(out) - done)):
            # The first difference is from the record before.
            if done:
                value += _signed(word >> (count - 1 - k) * bits, bits)
            out[np.uint64(done)] = _signed(value, 32)
            done += 1
        if done == len(out):
            return _ends_near(out, _signed(_word(packed, 8, big), 32))
        at += 4
        if big and done:
            at, done, value = _steim_middle(packed, 16 * second, at, done, value, out)
    return False


@partial(compiled, _nrt=False)
def _steim_middle(packed: Bytes, kinds: int, at: int, done: int, value: int, out: Floats) -> tuple[int, int, int]:
    """Big-endian words, for as long as any would leave room. The loop's own test keeps every index in bounds.

    Four differences are taken from each word, since a branch on their number would often be guessed wrongly.
    Those that the word lacks are zero, and the next word writes over them.
    """
    one, stop = np.uint64(1), len(packed) // 64 * 64
    codes = _big_word(packed, at & -64) if at < stop else 0
    while at < stop and done + 8 <= len(out):
        word = _big_word(packed, at)
        if not at & 63:
            codes, at = word, at + 4
            continue
        kind = np.uint64(kinds + 4 * (codes >> (30 - (at & 63) // 2) & 3) + (word >> 30))
        count, bits, place = _STEIM_COUNTS[kind], _STEIM_BITS[kind], np.uint64(done)
        if count <= 0:
            break
        left = word << (64 - count * bits)
        for _ in range(4):
            value, left = value + (left >> (64 - bits)), left << bits
            out[place], place = np.int32(value), place + one
        for _ in range(count - 4):
            value, left = value + (left >> (64 - bits)), left << bits
            out[place], place = np.int32(value), place + one
        at, done = at + 4, done + count
    return at, done, value


@partial(compiled, _nrt=False, inline="always")
def _big_word(data: Bytes, at: int) -> int:
    word = np.int64(0)
    for i in range(4):
        word = word << 8 | np.int64(data[np.uint64(at + i)])
    return int(word)


@_checked
def _ends_near(samples: Floats, stated: int) -> bool:
    """Some recorders leave the last sample unstated or a little out, so only a wide miss is damage."""
    if stated == 0 or samples[-1] == stated:
        return True
    steps = 0.0
    for i in range(1, len(samples)):
        steps += abs(samples[i] - samples[i - 1])
    return bool(abs(samples[-1] - stated) * len(samples) <= 16 * steps)
