"""Decoding, against what libmseed and ObsPy wrote and read."""

import io
import struct
from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymseed import MS3Record, get_error_messages

from minewatch.adapters.miniseed import decode, encode
from minewatch.adapters.miniseed.headers import Header, channel_of, scan
from minewatch.adapters.miniseed.plain_records import SAMPLES, plain_records
from minewatch.adapters.miniseed.record_table import record_table
from minewatch.adapters.miniseed.steim2 import Steim2Records
from minewatch.errors import InputError
from minewatch.records import Waveform
from minewatch.records.times import SECOND
from tests.support.sites import T0


def counts(count=3000, seed=0, most_bits=26):
    """Differences of every width that Steim packs."""
    rng = np.random.default_rng(seed)
    return np.rint(rng.uniform(-1, 1, count) * 2.0 ** np.repeat(rng.integers(1, most_bits, count), 9)[:count])


def trace(channel="GPZ", seed=0, **changes):
    return replace(Waveform("A", channel, T0, 6000.0, counts(seed=seed)), **changes)


def plain(waveforms):
    return [(w.sensor, w.channel, w.start_ns, w.sampling_rate, w.samples.tolist()) for w in waveforms]


def by_libmseed(payload):
    return [
        Waveform(name.station, name.name, record.starttime, record.samprate, record.np_datasamples.astype(float))
        for record in MS3Record.from_buffer(payload, unpack_data=True)
        for name in [channel_of(record.sourceid)]
    ]


def salvaged(payload):
    waveforms = []
    with pytest.raises(InputError) as caught:
        waveforms.extend(decode(payload))
    return plain(waveforms), str(caught.value)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ["INT16", "INT32", "FLOAT32", "FLOAT64", "STEIM1", "STEIM2"])
def test_every_usual_encoding_is_read_in_either_byte_order(encoding, order):
    kind = "int32" if encoding.startswith("STEIM") else encoding.lower()
    samples = counts(most_bits=15 if encoding == "INT16" else 24).astype(kind)
    header = {"station": "A", "location": "01", "channel": "GPZ", "sampling_rate": 4000}
    written = obspy.Trace(samples, header | {"starttime": obspy.UTCDateTime(ns=T0 + 123_000)})
    written.write(file := io.BytesIO(), "MSEED", encoding=encoding, byteorder=order, reclen=512)
    assert plain(decode(file.getvalue())) == [("A", "01.GPZ", T0 + 123_000, 4000, samples.tolist())]


@given(
    st.integers(-(10**18), 4 * 10**18),
    st.sampled_from([0.1, 20.0, 333.25, 5999.7, 6000.0, 48_000.0]),
    st.sampled_from([2, 3]),
    st.sampled_from([1, 0.5, 1 / 3]),
)
def test_each_record_reads_as_libmseed_reads_it(start_ns, rate, version, unit):
    whole = trace(start_ns=start_ns, sampling_rate=rate, samples=counts(400) * unit)
    for record in encode(whole, version=version):
        assert plain(decode(record)) == plain(by_libmseed(record))


def test_real_recordings_read_as_libmseed_reads_them(data):
    paths = [path for path in data.rglob("*") if path.suffix in (".mseed", ".m", ".ms", ".miniseed")]
    assert paths
    for path in paths:
        ours, theirs = {}, {}
        for found, waveforms in ((ours, decode(path.read_bytes())), (theirs, by_libmseed(path.read_bytes()))):
            for w in waveforms:
                found.setdefault((w.sensor, w.channel, w.sampling_rate), []).append(w)
        assert plain(map(Waveform.joined, ours.values())) == plain(map(Waveform.joined, theirs.values()))


@pytest.mark.parametrize("applied", [False, True])
def test_time_correction_is_added_unless_it_was_applied(applied):
    record = bytearray(encode(trace())[0])
    record[36], record[40:44] = 2 * applied, struct.pack(">i", -5000)
    assert [w.start_ns for w in decode(record)] == [T0 - (not applied) * SECOND // 2]


def test_legacy_encoding_is_read():
    record = bytearray(encode(trace())[0])
    blockette = record.index(struct.pack(">H", 1000), 48)
    record[blockette + 4], record[30:32] = 32, struct.pack(">H", 100)
    assert plain(decode(record)) == plain(by_libmseed(bytes(record))) != []


def test_interleaved_channels_come_out_joined_and_a_gap_parts_them():
    z, n = trace(), trace("GPN", 1)
    parts = [w.part(i, i + 300) for i in range(0, 3000, 300) for w in (z, n) if (w, i) != (n, 900)]
    payload = b"".join(record for part in parts for record in encode(part))
    assert plain(decode(payload)) == plain([z, n.part(0, 900), n.part(1200)])


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record[:200],
        lambda record: record[:30],
        lambda record: b"\xa5" * 77,
        lambda record: bytes(len(record)),
        lambda record: record[:20] + b"\xff" * 30 + record[50:],
    ],
    ids=["truncated", "truncated header", "garbage", "zeroed", "overwritten"],
)
@pytest.mark.parametrize("unit", [1, 0.5], ids=["steim", "float"])
def test_damaged_record_in_the_middle_costs_only_itself(damage, version, unit):
    first, hurt, *rest = encode(trace(samples=counts() * unit + unit), version=version)
    waveforms, reason = salvaged(b"".join([first, damage(hurt), *rest]))
    assert waveforms == plain([*by_libmseed(first), Waveform.joined(by_libmseed(b"".join(rest)))])
    assert f"at byte {len(first)}" in reason


def test_flipped_bit_that_shifts_the_samples_is_damage():
    record = bytearray(encode(trace(samples=np.cumsum(np.r_[5, 2**20, counts(300, most_bits=4)])))[0])
    record[record.index(struct.pack(">I", 1 << 30 | 2**20))] ^= 8
    assert salvaged(record) == (
        [],
        "the miniSEED record at byte 0 is damaged: it does not hold the samples that its header states",
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"sampling_rate": 1e9}, "not between 0 and 10 MHz"),
        ({"start_ns": 9 * 10**18}, "between the years 1900 and 2200"),
        ({"samples": np.zeros(4_300_000)}, "over 4194304 samples"),
    ],
)
def test_record_beyond_a_limit_is_refused_by_name(changes, reason):
    (absurd,) = encode(trace(**changes), version=3, record_length=1 << 22)
    waveforms, error = salvaged(absurd + b"".join(encode(trace("GPN"))))
    assert waveforms == plain([trace("GPN")])
    assert reason in error


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 71), st.integers(0, 255)), max_size=3), st.integers(0, 600))
def test_kernel_reads_any_header_as_pymseed_does(changes, cut):
    rates = {"GPZ": 6000.0, "GPN": 5999.7, "GPE": 0.5}
    runs = [trace(name, sampling_rate=rate, start_ns=T0 + 77_000) for name, rate in rates.items()]
    records = [bytearray(record) for run in runs for record in encode(run)[:2]]
    for number, at, value in changes:
        records[number][at] = value
    payload = b"".join(records)[: 6 * 512 - cut]
    rows, kinds, damage = record_table(payload)
    found = [
        Header(at, stop, kinds[k].source_id, ns, kinds[k].sampling_rate, n) for at, stop, ns, n, k in rows.tolist()
    ]
    assert sorted(found + damage, key=lambda each: each.at) == list(scan(payload))


def test_usual_records_are_all_read_by_the_kernel():
    payload = b"".join(record for seed in range(300) for record in encode(trace(seed=seed, sensor=f"S{seed}")))
    rows, keys, _ = plain_records(payload)
    assert (len(rows), len(keys)) == (len(payload) // 512, 300)


def unpacked_by_kernel(payload):
    rows = record_table(payload).rows
    return Steim2Records(payload, rows).samples(0, len(rows), int(rows[:, SAMPLES].sum()))


@given(st.integers(1, 3000), st.integers(0, 99), st.integers(2, 25), st.sampled_from([256, 512, 4096]))
def test_kernel_unpacks_differences_of_every_width(count, seed, most_bits, record_length):
    samples = counts(count, seed, most_bits)
    records = encode(trace(samples=samples), record_length=record_length)
    assert unpacked_by_kernel(b"".join(records)).tolist() == samples.tolist()


@pytest.mark.parametrize("offset", [2**24, -(2**24), 2**27])
def test_counts_beyond_24_bits_lose_no_digit(offset):
    loud = trace(samples=counts(most_bits=8) + offset)
    assert plain(decode(b"".join(encode(loud) + encode(trace("GPN", 1))))) == plain([loud, trace("GPN", 1)])


@given(st.lists(st.tuples(st.integers(28, 511), st.integers(0, 255)), min_size=1, max_size=3), st.integers(0, 9))
def test_kernel_accepts_a_changed_record_only_where_libmseed_gives_the_same_samples(changes, seed):
    record = bytearray(encode(trace(samples=counts(150, seed, 12)))[0])
    for at, value in changes:
        record[at] = value
    if (samples := unpacked_by_kernel(bytes(record))) is not None and len(samples):
        assert samples.tolist() == by_libmseed(bytes(record))[0].samples.tolist()
        assert not [message for message in get_error_messages() if "integrity" in message]
