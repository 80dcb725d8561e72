"""All the records in a run of bytes, as one table."""

from typing import NamedTuple

import numpy as np

from minewatch.adapters.miniseed.headers import Damage, Header, scan
from minewatch.adapters.miniseed.plain_records import AT, SAMPLES, START_NS, STOP, plain_records
from minewatch.solvers.jit import Ints

_MOST_KINDS = 1 << 15
# No record that the kernel reads can then outlast the limit that `scan` sets.
_SLOWEST_RATE = 1e-3


class Kind(NamedTuple):
    source_id: str
    sampling_rate: float


class RecordTable(NamedTuple):
    """It holds what `scan` finds. The columns of `rows` are named in `plain_records`."""

    rows: Ints
    kinds: list[Kind]
    damage: list[Damage]


_known_kinds: dict[bytes, Kind] = {}


def record_table(data: bytes) -> RecordTable:
    rows, kinds = _plain_part(data)
    if len(rows) and rows[-1, STOP] == len(data):
        return RecordTable(rows, kinds, [])
    # Whether the last of them is whole depends on what follows it.
    offset, numbers = int(rows[-1, AT]) if len(rows) else 0, {kind: number for number, kind in enumerate(kinds)}
    others, damage = [], []
    for found in scan(data[offset:]):
        at, stop = offset + found.at, offset + found.stop
        if isinstance(found, Damage):
            damage.append(Damage(at, stop, found.cause))
            continue
        if (kind := Kind(found.source_id, found.sampling_rate)) not in numbers:
            numbers[kind] = len(kinds)
            kinds.append(kind)
        others.append((at, stop, found.start_ns, found.samples, numbers[kind]))
    return RecordTable(np.concatenate([rows[:-1], np.array(others, np.int64).reshape(-1, 5)]), kinds, damage)


def is_sound_miniseed_2(data: bytes) -> bool:
    """Whether it is nothing but whole records of the usual form, as far as their headers tell."""
    rows = plain_records(data)[0]
    return bool(len(rows) and rows[-1, STOP] == len(data))


def _plain_part(data: bytes) -> tuple[Ints, list[Kind]]:
    rows, keys, firsts = plain_records(data)
    kinds: list[Kind] = []
    for key, first in zip(keys, firsts.tolist(), strict=True):
        if (kind := _known_kinds.get(key) or _learn(key, data, rows[first])) is None:
            return rows[:first], kinds
        kinds.append(kind)
    return rows, kinds


def _learn(key: bytes, data: bytes, row: Ints) -> Kind | None:
    """From pymseed's reading of the kind's first record, if that agrees with the kernel's."""
    header = next(scan(data[row[AT] : row[STOP]]), None)
    if not isinstance(header, Header) or header.sampling_rate < _SLOWEST_RATE:
        return None
    if (header.at, header.stop, header.start_ns, header.samples) != (
        0,
        row[STOP] - row[AT],
        row[START_NS],
        row[SAMPLES],
    ):
        return None
    if len(_known_kinds) >= _MOST_KINDS:
        _known_kinds.clear()
    kind = _known_kinds[key] = Kind(header.source_id, header.sampling_rate)
    return kind
