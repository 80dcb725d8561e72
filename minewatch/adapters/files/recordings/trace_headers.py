"""The name, start and rate of each trace that ObsPy has read, with what ObsPy leaves in the format's own headers."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from minewatch.adapters.files.text_files import first_bytes
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records.channels import ChannelId
from minewatch.records.times import SECOND, to_ns

# SEG-Y's codes for dead and dummy traces, time breaks, sweeps and other signals that are not the ground's.
_NOT_SEISMIC = frozenset(range(2, 11)) | frozenset(range(18, 23))
_SEGY_COMPONENTS = {12: "Z", 13: "X", 14: "Y"}
_BETWEEN_RECORDS_NS = 60 * SECOND


class TraceHeader(NamedTuple):
    """`number` is the trace's place in the file."""

    start_ns: int
    channel: ChannelId
    sampling_rate: float
    samples: int
    number: int


def trace_headers(path: Path, traces: Sequence[Any], is_sensor: Callable[[ChannelId], object]) -> list[TraceHeader]:
    """SEG-2 and SEG-Y can number their traces in several ways. The one that finds the most sensors is taken."""
    headers = []
    for number, stats in enumerate(trace.stats for trace in traces):
        name = ChannelId.of(stats.network, stats.station or str(number + 1), stats.location, stats.channel)
        rate = _sac_rate(float(stats.sac.delta)) if "sac" in stats else float(stats.sampling_rate)
        headers.append(TraceHeader(stats.starttime.ns, name, rate, stats.npts, number))
    namings = [headers]
    if traces and "seg2" in traces[0].stats:
        namings = _seg2(path, headers, [trace.stats.seg2 for trace in traces])
    elif traces and (kind := next((kind for kind in ("segy", "su") if kind in traces[0].stats), None)):
        namings = _segy(path, headers, [trace.stats[kind].trace_header for trace in traces], kind)
    best = max(namings, key=lambda named: len({header.channel for header in named if is_sensor(header.channel)}))
    return [header for header in best if 0 < header.sampling_rate < math.inf and header.samples]


def _sac_rate(interval_s: float) -> float:
    """SAC holds the interval in single precision. This is the plainest rate or interval that it can stand for."""
    if not 0 < interval_s < math.inf:
        return 0.0
    rates = (
        rate
        for digits in range(1, 8)
        for rate in (float(f"{1 / interval_s:.{digits}g}"), 1 / float(f"{interval_s:.{digits}g}"))
    )
    return next((rate for rate in rates if abs(rate * interval_s - 1) < 4e-7), 1 / interval_s)


def _seg2(path: Path, headers: Sequence[TraceHeader], strings: Sequence[Any]) -> list[list[TraceHeader]]:
    timed = [
        header._replace(start_ns=_seg2_start_ns(path, header.start_ns, own))
        for header, own in zip(headers, strings, strict=True)
    ]

    def named_by(key: str) -> list[TraceHeader]:
        return [
            header._replace(channel=ChannelId.of("", own.get(key, header.channel.station), "", _direction(own)))
            for header, own in zip(timed, strings, strict=True)
        ]

    return [named_by(key) for key in ("CHANNEL_NUMBER", "STATION_CODE", "RECEIVER_STATION_NUMBER")]


def _direction(strings: Any) -> str:
    return str(strings.get("REGISTRATION_DIRECTION", ""))


def _seg2_start_ns(path: Path, stamp_ns: int, strings: Any) -> int:
    """The first sample comes `DELAY` and `SKEW` after the stamp. Some recorders give that stamp in UTC too."""
    suffix = ""
    with suppress(KeyError, ValueError):
        text = f"{strings['ACQUISITION_DATE_UTC']} {strings['ACQUISITION_TIME_UTC']}"
        stamp_ns = int(datetime.strptime(text, "%d/%b/%Y %H:%M:%S").replace(tzinfo=UTC).timestamp()) * SECOND
        suffix = "_UTC"
    for key, unit_s in (("DELAY", 1), ("SKEW", 1), (f"ACQUISITION_TIME_MICROSECONDS{suffix}", 1e-6)):
        try:
            stamp_ns += to_ns(float(str(strings.get(key) or 0).replace(",", ".")) * unit_s)
        except (ValueError, OverflowError):
            raise InputError(f'{path}: its {key}, "{str(strings[key])[:30]}", is not a number') from None
    return stamp_ns


def _segy(path: Path, headers: Sequence[TraceHeader], fields: Sequence[Any], kind: str) -> list[list[TraceHeader]]:
    """A record is a run of traces with one field record number and one stamp, in which no trace number repeats."""
    stated_rate, exact_rate, revision = _segy_file_header(path) if kind == "segy" else (0.0, 0.0, 0)
    by_place: list[TraceHeader] = []
    by_number: list[TraceHeader] = []
    record, numbers, stamps, shift_ns, end_ns = None, list[tuple[int, str]](), Counter[int](), 0, 0
    for header, own in zip(headers, fields, strict=True):
        component = _SEGY_COMPONENTS.get(own.trace_identification_code, "")
        number = own.trace_number_within_the_original_field_record
        key = own.original_field_record_number, header.start_ns
        if key != record or (number and numbers[:1] == [(number, component)] and len(set(numbers)) > 1):
            record, numbers = key, []
            stamps[header.start_ns] += 1
            shift_ns = end_ns + _BETWEEN_RECORDS_NS - header.start_ns if stamps[header.start_ns] > 1 else 0
        numbers.append((number, component))
        interval_us = own.sample_interval_in_ms_for_this_trace
        rate = exact_rate or (1e6 / interval_us if interval_us > 0 else stated_rate)
        scalar = own.scalar_to_be_applied_to_times if revision else 0
        scale = 1 if abs(scalar) not in (10, 100, 1000, 10_000) else scalar if scalar > 0 else -1 / scalar
        start_ns = header.start_ns + shift_ns + round(own.delay_recording_time * scale * 1e6)
        if rate and own.trace_identification_code not in _NOT_SEISMIC:
            end_ns = max(end_ns, start_ns + to_ns(header.samples / rate))
            for named, station in ((by_place, len(numbers)), (by_number, number)):
                name = ChannelId("", str(station), "", component)
                named.append(header._replace(start_ns=start_ns, sampling_rate=rate, channel=name))
    if max(stamps.values(), default=0) > 1:
        log.warning(
            "several records have the same start time, so they are placed a minute apart: "
            "their events' times are not the real ones",
            file=str(path),
        )
    # One record whose traces each have a stamp of their own looks like many records of one trace.
    in_file = [header._replace(channel=headers[header.number].channel) for header in by_place]
    return [by_number, by_place, *[in_file] * all(header.channel.station == "1" for header in by_place)]


def _segy_file_header(path: Path) -> tuple[float, float, int]:
    """The file's rate, the finer one that revision 2 may give, and the revision. A rate that is not stated is 0."""
    header = first_bytes(path, 3600).ljust(3600, b"\0")
    order = ">" if header[3224] == 0 else "<"
    (interval_us,), (exact_us,) = (
        struct.unpack_from(f"{order}H", header, 3216),
        struct.unpack_from(f"{order}d", header, 3272),
    )
    revision = max(header[3500:3502])
    is_exact = revision == 2 and 1e-3 < exact_us < 1e9
    return 1e6 / interval_us if interval_us else 0.0, 1e6 / exact_us if is_exact else 0.0, revision
