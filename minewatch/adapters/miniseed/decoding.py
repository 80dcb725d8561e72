"""Records as waveforms, through pymseed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymseed import MS3Record, MS3TraceList, PymseedError, get_error_messages

from minewatch.adapters.miniseed.headers import BAD_SAMPLES, MAX_SAMPLES, Damage, Header, channel_of, scan
from minewatch.errors import InputError
from minewatch.records import Waveform
from minewatch.records.channels import ChannelId

# Stamps in whole units of 100 µs may each be 50 µs out. Finer ones are held closer, so that a drift shows.
_COARSE_NS, _FINE_NS = 100_000, 10_000


def decode(payload: bytes, sensor: str | None = None) -> Iterator[Waveform]:
    """As `decode_channels`, for records whose sensor is known: it is `sensor`, or else their station code."""
    return (replace(waveform, sensor=sensor) if sensor else waveform for _, waveform in decode_channels(payload))


def decode_channels(payload: bytes) -> Iterator[tuple[ChannelId, Waveform]]:
    """A waveform for each run of one channel's records that follow on, in the order in which the runs begin.

    Damaged records cost the others nothing: `InputError` names the first, after all the good ones have been yielded.
    """
    if not payload:
        raise InputError("the payload is empty, where miniSEED records were expected")
    payload, headers, samples = bytes(payload), list[Header](), 0
    damage: list[Damage] = []
    for found in scan(payload):
        if isinstance(found, Damage):
            damage.append(found)
            continue
        if samples > MAX_SAMPLES:
            yield from _waveforms(payload, headers, damage)
            headers, samples = [], 0
        headers.append(found)
        samples += found.samples
    yield from _waveforms(payload, headers, damage)
    if damage:
        raise InputError(f"{min(damage)}" + f" ({len(damage)} places are damaged)" * (len(damage) > 1))


def run_samples(records: bytes, count: int) -> Any | None:
    """Of records whose headers are known to follow on, with `count` samples in all. None if they prove not to."""
    samples = list(_segments(records).values())
    return samples[0] if [len(each) for each in samples] == [count] else None


def _waveforms(payload: bytes, headers: Sequence[Header], damage: list[Damage]) -> list[tuple[ChannelId, Waveform]]:
    """Unpacked in one call if they are sound, and otherwise each alone. Those that prove damaged join `damage`."""
    runs = _runs(headers)
    samples = _unpacked_together(payload, headers, runs)
    if samples is None:
        alone = {header: _unpacked_alone(payload, header) for header in headers}
        damage += [found for found in alone.values() if isinstance(found, Damage)]
        runs = _runs([header for header, found in alone.items() if not isinstance(found, Damage)])
        samples = [np.concatenate([alone[header] for header in run]) for run in runs]
    waveforms = []
    for (first, *_), values in zip(runs, samples, strict=True):
        channel = channel_of(first.source_id)
        waveforms.append(
            (channel, Waveform(channel.station, channel.name, first.start_ns, first.sampling_rate, values))
        )
    return waveforms


def _runs(headers: Sequence[Header]) -> list[list[Header]]:
    runs: list[list[Header]] = []
    last: dict[str, tuple[list[Header], int]] = {}
    for header in headers:
        run, count = last.get(header.source_id, ([], 0))
        if not run or not _follows(header, run[0], count):
            run, count = [], 0
            runs.append(run)
        run.append(header)
        last[header.source_id] = run, count + header.samples
    return runs


def _follows(header: Header, first: Header, count: int) -> bool:
    slack_ns = _FINE_NS if first.start_ns % _COARSE_NS or header.start_ns % _COARSE_NS else _COARSE_NS
    late_ns = header.start_ns - first.start_ns - count * 1e9 / first.sampling_rate
    return header.sampling_rate == first.sampling_rate and abs(late_ns) <= slack_ns


def _unpacked_together(payload: bytes, headers: Sequence[Header], runs: Sequence[Sequence[Header]]) -> list[Any] | None:
    """The samples of each run. None where a record is damaged, or libmseed joins the records otherwise than we do."""
    if not headers:
        return []
    if sum(header.stop - header.at for header in headers) < len(payload):
        payload = b"".join(payload[header.at : header.stop] for header in headers)
    segments = _segments(payload)
    if len(segments) != len(runs):
        return None
    samples = [segments.get((run[0].source_id, run[0].start_ns), ()) for run in runs]
    whole = all(len(values) == sum(h.samples for h in run) for values, run in zip(samples, runs, strict=True))
    return samples if whole else None


def _segments(records: bytes) -> dict[tuple[str, int], Any]:
    """The samples as libmseed joins them, by channel and start. Nothing where any record is damaged."""
    try:
        traces = MS3TraceList.from_buffer(records, unpack_data=True, validate_crc=False)
        segments = {(trace.sourceid, part.starttime): _copied(part) for trace in traces for part in trace}
    except (PymseedError, ValueError):
        return {}
    return {} if _failed_integrity_check() else segments


def _unpacked_alone(payload: bytes, header: Header) -> Any:
    """The samples, or else the damage."""
    cause = BAD_SAMPLES
    try:
        # Unlike `parse`, this takes the end of the bytes for the end of a record that has no blockette 1000.
        for record in MS3Record.from_buffer(payload[header.at : header.stop], unpack_data=True):
            if not _failed_integrity_check() and record.numsamples == header.samples:
                return _copied(record)
    except (PymseedError, ValueError) as error:
        if "nsupported encoding" in str(error) or "annot determine sample size" in str(error):
            cause = "has an encoding that cannot be read: send integers, floats or Steim"
    return Damage(header.at, header.stop, cause)


def _copied(holder: Any) -> Any:
    """pymseed's samples are a view of a buffer that it frees."""
    with np.errstate(invalid="ignore"):
        return np.array(holder.np_datasamples, dtype=np.float64)


def _failed_integrity_check() -> bool:
    """Where a Steim record does not end on the sample that it states, libmseed only warns."""
    return any("integrity check" in message for message in get_error_messages())
