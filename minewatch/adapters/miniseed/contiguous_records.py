"""Chain the records of each channel that follow on."""

from minewatch.adapters.miniseed.byte_fields import checked
from minewatch.adapters.miniseed.record_table import (
    COUNT,
    GOOD,
    NAME_AT,
    NAME_LENGTH,
    PLACE,
    START_NS,
    STATE,
    Bytes,
    Floats,
    Table,
)

# The columns of a table of runs.
_FIRST_ROW, _FIRST_SAMPLE, _SAMPLES = range(3)
# Stamps in whole units of 100 µs may each be 50 µs out. Finer ones are held closer, so that a drift shows.
_COARSE_NS, _FINE_NS = 100_000, 10_000


@checked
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


@checked
def _same_name(data: Bytes, row: Table, other: Table) -> bool:
    same = row[NAME_LENGTH] == other[NAME_LENGTH]
    for i in range(row[NAME_LENGTH] if same else 0):
        same &= data[row[NAME_AT] + i] == data[other[NAME_AT] + i]
    return bool(same)
