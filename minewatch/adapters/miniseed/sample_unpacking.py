"""Unpack the samples of many records in one call: integers, floats and Steim."""

from functools import partial

import numpy as np

from minewatch.adapters.miniseed.byte_fields import checked, double_at, half_at, signed, single_at, word_at
from minewatch.adapters.miniseed.record_table import (
    AT,
    BAD_SAMPLES,
    BIG_ENDIAN,
    COUNT,
    DATA_AT,
    ENCODING,
    FLOAT32,
    GOOD,
    INT16,
    INT32,
    LENGTH,
    PLACE,
    STATE,
    STEIM1,
    STEIM2,
    Bytes,
    Floats,
    Table,
)
from minewatch.kernel_cache import compiled


@checked
def unpack(data: Bytes, rows: Table, samples: Floats) -> bool:
    """Put each good record's samples in their place. False if any proved damaged, which its row then says."""
    whole = True
    for i in range(len(rows)):
        row = rows[i]
        if row[STATE] == GOOD:
            packed, out = data[row[DATA_AT] : row[AT] + row[LENGTH]], samples[row[PLACE] : row[PLACE] + row[COUNT]]
            if row[ENCODING] < STEIM1:
                _plain(packed, row[ENCODING], row[BIG_ENDIAN] != 0, out)
            elif not _steim(packed, row[ENCODING] == STEIM2, row[BIG_ENDIAN] != 0, out):
                row[STATE], whole = BAD_SAMPLES, False
    return whole


@checked
def _plain(packed: Bytes, encoding: int, big: bool, out: Floats) -> None:
    for i in range(len(out)):
        if encoding == INT16:
            out[i] = signed(half_at(packed, 2 * i, big), 16)
        elif encoding == INT32:
            out[i] = signed(word_at(packed, 4 * i, big), 32)
        else:
            out[i] = single_at(packed, 4 * i, big) if encoding == FLOAT32 else double_at(packed, 8 * i, big)


# How many differences a word holds, and their bits, by its code and its own top two bits. -1 cannot occur.
_STEIM_COUNTS = np.array([0] * 4 + [4] * 4 + [2] * 4 + [1] * 4 + [0] * 4 + [4] * 4 + [-1, 1, 2, 3, 5, 6, 7, -1])
_STEIM_BITS = np.array([1] * 4 + [8] * 4 + [16] * 4 + [32] * 4 + [1] * 4 + [8] * 4 + [1, 30, 15, 10, 6, 5, 4, 1])


@checked
def _steim(packed: Bytes, second: bool, big: bool, out: Floats) -> bool:
    """Frames of sixteen words. The first word holds the codes, and the first frame also the first and last sample."""
    if len(packed) < 64:
        return False
    value, done, at = signed(word_at(packed, 4, big), 32), 0, 12
    while at < len(packed) // 64 * 64:
        word, code = word_at(packed, at, big), word_at(packed, at & -64, big) >> (30 - (at & 63) // 2) & 3
        kind = 16 * second + 4 * code * (at & 63 > 0) + (word >> 30)
        count, bits = _STEIM_COUNTS[kind], _STEIM_BITS[kind]
        if count < 0:
            return False
        # Whole bytes and halves lie in the order of memory.
        if not big and bits == 8:
            word = word_at(packed, at, True)
        elif not big and bits == 16:
            word = (word & 0xFFFF) << 16 | word >> 16
        for k in range(min(count, len(out) - done)):
            # The first difference is from the record before.
            if done:
                value += signed(word >> (count - 1 - k) * bits, bits)
            out[np.uint64(done)] = signed(value, 32)
            done += 1
        if done == len(out):
            return _ends_near(out, signed(word_at(packed, 8, big), 32))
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


@checked
def _ends_near(samples: Floats, stated: int) -> bool:
    """Some recorders leave the last sample unstated or a little out, so only a wide miss is damage."""
    if stated == 0 or samples[-1] == stated:
        return True
    steps = 0.0
    for i in range(1, len(samples)):
        steps += abs(samples[i] - samples[i - 1])
    return bool(abs(samples[-1] - stated) * len(samples) <= 16 * steps)
