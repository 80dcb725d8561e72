"""The samples of the usual Steim-2 records, unpacked by a kernel. The SEED manual's appendix B defines the format.

pymseed spends more time on each of a large mine's packets than on its samples, so it unpacks only the other records.
"""

import numpy as np
from numpy.typing import NDArray

from minewatch.adapters.miniseed.plain_records import AT, DATA_BLOCKETTE, SAMPLES, STOP, short
from minewatch.solvers.jit import Ints, Singles, lean_kernel

_STEIM2, _BIG_ENDIAN, _FRAME_BYTES, _FRAME_WORDS, _MOST_IN_A_WORD = 11, 1, 64, 16, 7
# float32 holds every whole number up to this.
_LARGEST = 1 << 24
# A word's form is its two bits in the frame's first word, and then its own top two. For each form: how many
# differences the word holds, and the bits of each. The two forms that have no bits do not exist.
_FORMS = np.array(
    [*[(0, 1)] * 4, *[(4, 8)] * 4, (0, 0), (1, 30), (2, 15), (3, 10), (5, 6), (6, 5), (7, 4), (0, 0)], np.int64
)


class Steim2Records:
    """`rows` is a table of the records in `data`, with each run's rows together and in order."""

    def __init__(self, data: bytes, rows: Ints) -> None:
        self._data, self._rows = np.frombuffer(data, np.uint8), rows
        self._differences = np.empty(_FRAME_WORDS * _MOST_IN_A_WORD, np.int64)

    def samples(self, first_row: int, stop_row: int, count: int) -> Singles | None:
        """None unless these rows are sound Steim-2 records with `count` samples in all, which float32 can hold."""
        samples = np.empty(count, np.float32)
        return samples if _unpack(self._data, self._rows, first_row, stop_row, self._differences, samples) else None


@lean_kernel
def _unpack(
    data: NDArray[np.uint8], rows: Ints, first_row: int, stop_row: int, differences: Ints, samples: Singles
) -> bool:
    done = 0
    for row in range(first_row, stop_row):
        record, stop = data[rows[row, AT] : rows[row, STOP]], done + rows[row, SAMPLES]
        if stop > len(samples) or not _unpack_record(record, differences, samples[done:stop]):
            return False
        done = stop
    return done == len(samples)


@lean_kernel
def _unpack_record(record: NDArray[np.uint8], differences: Ints, samples: Singles) -> bool:
    start = _first_frame(record)
    if not start:
        return False
    value, done, is_sound, spread = _word(record, start + 4), 0, True, 0
    for at in range(start, len(record) - _FRAME_BYTES + 1, _FRAME_BYTES):
        forms, count = _word(record, at), 0
        # The first frame begins with the record's first and last samples.
        for number in range(3 if at == start else 1, _FRAME_WORDS):
            word = _word(record, at + 4 * number)
            form = np.uint64((forms >> (30 - 2 * number) & 3) << 2 | word >> 30 & 3)
            held, bits = _FORMS[form, 0], _FORMS[form, 1]
            is_sound &= bits > 0
            # Always seven, of which the next word overwrites the excess, because a branch would be guessed wrongly.
            word <<= (64 - held * bits) & 63
            for place in range(_MOST_IN_A_WORD):
                differences[np.uint64(count + place)] = word >> ((64 - bits) & 63)
                word <<= bits & 63
            count += held
        # The first difference is from the record before.
        differences[0] *= done > 0
        own = samples[done : done + count]
        for i in range(len(own)):
            value += differences[i]
            own[i] = value
            spread |= value + _LARGEST
        done += len(own)
        if done == len(samples):
            return is_sound and 0 <= spread < 2 * _LARGEST and value == _word(record, start + 8)
    return False


@lean_kernel
def _first_frame(record: NDArray[np.uint8]) -> int:
    """Where the frames begin, or 0 unless this is big-endian miniSEED 2 whose blockette 1000 names Steim-2."""
    if len(record) < 2 * _FRAME_BYTES or record[0] == ord("M"):
        return 0
    start, at, earliest, is_steim2 = short(record, 44), short(record, 46), 48, False
    while at:
        if not earliest <= at <= min(start, len(record)) - 8:
            return 0
        if short(record, at) == DATA_BLOCKETTE:
            is_steim2 = record[at + 4] == _STEIM2 and record[at + 5] == _BIG_ENDIAN
        at, earliest = short(record, at + 2), at + 8
    return start if is_steim2 and start + _FRAME_BYTES <= len(record) else 0


@lean_kernel
def _word(record: NDArray[np.uint8], at: int) -> int:
    """Big-endian and signed. An unsigned index spares the test for one that counts from the end."""
    word = np.int64(0)
    for i in range(4):
        word = word << 8 | np.int64(record[np.uint64(at + i)])
    return int(np.int32(word))
