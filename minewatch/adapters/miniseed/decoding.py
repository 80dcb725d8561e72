"""Records as waveforms. A kernel unpacks the usual ones, and pymseed all others."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from pymseed import MS3Record, MS3TraceList, PymseedError, get_error_messages, set_prealloc_block_size

from minewatch.adapters.miniseed.headers import BAD_SAMPLES, MAX_SAMPLES, Damage, channel_of
from minewatch.adapters.miniseed.plain_records import AT, KIND, SAMPLES, START_NS, STOP, plain_records
from minewatch.adapters.miniseed.record_table import Kind, record_table
from minewatch.adapters.miniseed.steim2 import Steim2Records
from minewatch.errors import InputError
from minewatch.records import Waveform
from minewatch.records.channels import ChannelId
from minewatch.solvers.jit import Floats, Ints, lean_kernel

# Stamps in whole units of 100 µs may each be 50 µs out. Finer ones are held closer, so that a drift shows.
_COARSE_NS, _FINE_NS = 100_000, 10_000
# libmseed would set a megabyte aside for each channel, which for a thousand of them takes longer than unpacking does.
set_prealloc_block_size(1 << 15)


def decode(payload: bytes, sensor: str | None = None) -> Iterator[Waveform]:
    """As `decode_channels`, for records whose sensor is known: it is `sensor`, or else their station code.

    The samples are always float64.
    """
    return (replace(waveform.widened(), sensor=sensor or waveform.sensor) for _, waveform in decode_channels(payload))


def decode_channels(
    payload: bytes, only: Callable[[ChannelId], bool] | None = None
) -> Iterator[tuple[ChannelId, Waveform]]:
    """A waveform for each run of one channel's records that follow on, in the order in which the runs begin.

    Damaged records cost the others nothing: `InputError` names the first, after all the good ones have been yielded.
    """
    if not payload:
        raise InputError("the payload is empty, where miniSEED records were expected")
    rows, kinds, damage = record_table(payload := bytes(payload))
    if only:
        rows = rows[np.array([only(channel_of(kind.source_id)) for kind in kinds], bool)[rows[:, KIND]]]
    while len(rows):
        count = int(rows[:, SAMPLES].cumsum().searchsorted(MAX_SAMPLES, "right")) + 1
        for _, kind, start_ns, samples in _unpacked(payload, rows[:count], kinds, damage):
            channel = channel_of(kind.source_id)
            yield channel, Waveform(channel.station, channel.name, start_ns, kind.sampling_rate, samples)
        rows = rows[count:]
    if damage:
        raise InputError(f"{min(damage)}" + f" ({len(damage)} places are damaged)" * (len(damage) > 1))


def run_samples(records: bytes, count: int) -> Any | None:
    """Of records whose headers are known to follow on, with `count` samples in all. None if they prove not to."""
    rows = plain_records(records)[0]
    samples = Steim2Records(records, rows).samples(0, len(rows), count)
    return _single_run(records, count) if samples is None else samples


def compile_kernels() -> None:
    """So that the first packet waits for no compiler."""
    run_samples(b"", 0)
    _runs(np.zeros((0, 5), np.int64), [])


def _unpacked(payload: bytes, rows: Ints, kinds: list[Kind], damage: list[Damage]) -> list[tuple[int, Kind, int, Any]]:
    """Each run's first byte, kind, start and samples. Records that prove damaged join `damage`.

    Of the runs that the kernel leaves, one call unpacks every channel that has a single sound one. Other runs are tried
    alone, and then their records.
    """
    run_of_row, firsts, counts = _runs(rows, kinds)
    by_run = run_of_row.argsort(kind="stable")
    ordered, bounds = rows[by_run], run_of_row[by_run].searchsorted(np.arange(len(counts) + 1)).tolist()
    unpacked = list(map(Steim2Records(payload, ordered).samples, bounds, bounds[1:], counts))
    is_left = np.array([samples is None for samples in unpacked])
    whole, found = _whole_channels(_records(payload, rows[is_left[run_of_row]])) if is_left.any() else {}, []
    for run, (at, _, start_ns, _, number) in enumerate(rows[firsts].tolist()):
        kind, count = kinds[number], counts[run]
        samples = whole.get(kind.source_id) if unpacked[run] is None else unpacked[run]
        if samples is None or len(samples) != count:
            own = ordered[bounds[run] : bounds[run + 1]]
            if (samples := _single_run(_records(payload, own), count)) is None:
                found += [(first, kind, ns, part) for first, ns, part in _unpacked_singly(payload, own, damage)]
                continue
        found.append((at, kind, start_ns, samples))
    return sorted(found, key=itemgetter(0))


def _single_run(records: bytes, count: int) -> Any | None:
    samples = list(_whole_channels(records).values())
    return samples[0] if [len(each) for each in samples] == [count] else None


def _records(payload: bytes, rows: Ints) -> bytes:
    if np.array_equal(rows[1:, AT], rows[:-1, STOP]):
        return payload[rows[0, AT] : rows[-1, STOP]]
    return b"".join([payload[at:stop] for at, stop in rows[:, AT : STOP + 1].tolist()])


def _runs(rows: Ints, kinds: list[Kind]) -> tuple[Ints, Ints, list[int]]:
    """The run of each row, and each run's first row and number of samples."""
    numbers: dict[str, int] = {}
    channels = np.array([numbers.setdefault(kind.source_id, len(numbers)) for kind in kinds], np.int64)
    rates, runs = np.array([kind.sampling_rate for kind in kinds], float), np.empty((3, len(rows)), np.int64)
    count = _find_runs(rows, channels, rates, np.full(len(numbers), -1), runs)
    return runs[0], runs[1, :count], runs[2, :count].tolist()


@lean_kernel
def _find_runs(rows: Ints, channels: Ints, rates: Floats, last_runs: Ints, runs: Ints) -> int:
    count = 0
    for row in range(len(rows)):
        kind, start_ns = rows[row, KIND], rows[row, START_NS]
        run, follows = last_runs[channels[kind]], False
        if run >= 0:
            first = runs[1, run]
            slack_ns = _FINE_NS if rows[first, START_NS] % _COARSE_NS or start_ns % _COARSE_NS else _COARSE_NS
            late_ns = start_ns - rows[first, START_NS] - runs[2, run] * 1e9 / rates[kind]
            follows = rates[kind] == rates[rows[first, KIND]] and abs(late_ns) <= slack_ns
        if not follows:
            run = last_runs[channels[kind]] = count
            runs[1, run], runs[2, run] = row, 0
            count += 1
        runs[0, row] = run
        runs[2, run] += rows[row, SAMPLES]
    return count


def _whole_channels(records: bytes) -> dict[str, Any]:
    """The samples of each channel whose records libmseed joins into one. Nothing where any record is damaged."""
    whole = {}
    try:
        with np.errstate(invalid="ignore"):
            for trace in MS3TraceList.from_buffer(records, unpack_data=True, validate_crc=False):
                if len(parts := [*trace]) == 1:
                    whole[trace.sourceid] = _copied(parts[0])
    except (PymseedError, ValueError):
        return {}
    return {} if _failed_integrity_check() else whole


def _unpacked_singly(payload: bytes, run: Ints, damage: list[Damage]) -> Iterator[tuple[int, int, Any]]:
    """The first byte, start and samples of each stretch of a run that lies between damaged records."""
    records = [
        (at, start_ns, _unpacked_record(payload, at, stop, count)) for at, stop, start_ns, count, _ in run.tolist()
    ]
    for is_damaged, group in groupby(records, key=lambda record: isinstance(record[2], Damage)):
        (at, *_), (start_ns, *_), parts = zip(*group, strict=True)
        if is_damaged:
            damage += parts
        else:
            yield at, start_ns, np.concatenate(parts)


def _unpacked_record(payload: bytes, at: int, stop: int, count: int) -> Any:
    """The samples, or else the damage."""
    cause = BAD_SAMPLES
    try:
        # Unlike `parse`, this takes the end of the bytes for the end of a record that has no blockette 1000.
        for record in MS3Record.from_buffer(payload[at:stop], unpack_data=True):
            if not _failed_integrity_check() and record.numsamples == count:
                with np.errstate(invalid="ignore"):
                    return _copied(record)
    except (PymseedError, ValueError) as error:
        if "nsupported encoding" in str(error) or "annot determine sample size" in str(error):
            cause = "has an encoding that cannot be read: send integers, floats or Steim"
    return Damage(at, stop, cause)


def _copied(holder: Any) -> Any:
    """pymseed's samples are a view of a buffer that it frees."""
    return np.array(holder.datasamples, dtype=np.float64)


def _failed_integrity_check() -> bool:
    """Where a Steim record does not end on the sample that it states, libmseed only warns."""
    return any("integrity check" in message for message in get_error_messages())
