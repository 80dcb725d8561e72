"""What SAC, SEG-2, SEG-Y and old miniSEED say of their own times and traces."""

import struct
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.segy.segy import SEGYTraceHeader

import minewatch
from minewatch.adapters.files.recordings.recording import Recording
from minewatch.adapters.inputs.validation import Validator
from minewatch.adapters.miniseed import decode
from minewatch.records import Waveform
from minewatch.records.times import LATEST_NS, SECOND, parse_time
from tests.support.sites import T0, make_site, place
from tests.support.traces import IDS, SOURCES, assert_finds, replayed, site_file, traces, written

SAMPLES = Path(obspy.__file__).parent / "io"
START = obspy.UTCDateTime(ns=T0)


def read(path, *names):
    """Each trace, whole."""
    sensors = [{"id": name, "x": i, "y": i * i, "z": 0} for i, name in enumerate((*names, "a", "b", "c", "d"))]
    with closing(Recording([path], Validator(make_site({"sensors": sensors})))) as recording:
        return list(recording.waveforms(-LATEST_NS, LATEST_NS))


def numbered_site(folder):
    return site_file(folder, lambda sensor, xyz: f"{IDS.index(sensor) + 1},{xyz}")


@pytest.mark.usefixtures("compiled")
def test_sac_at_6_khz_gives_what_miniseed_gives(tmp_path):
    stream, site = (
        obspy.Stream([trace.slice(START + 0.125 * i) for i, trace in enumerate(traces())]),
        site_file(tmp_path),
    )
    files = [written(trace, tmp_path / f"{trace.id}.sac", format="SAC") for trace in stream]
    events = replayed(site, *files)
    assert_finds(events)
    assert events == replayed(site, written(stream, tmp_path / "a.mseed"))


@pytest.mark.parametrize("kind", ["SAC", "SACXY"])
@pytest.mark.parametrize("rate", [25, 3000, 6000, 12_000, 48_000, 1 / 0.00017, 5999.7])
def test_sac_interval_is_read_as_the_rate_that_it_stands_for(tmp_path, kind, rate):
    trace = obspy.Trace(np.ones(10, "f4"), {"station": "A", "sampling_rate": rate})
    (waveform,) = read(written(trace, tmp_path / "a.sac", format=kind), "A")
    assert waveform.sampling_rate == pytest.approx(rate, rel=1e-12)


def segy(path, starts_s, *, numbers=True, delay_ms=0, dated=True):
    """A record of 2 s from each of these whole seconds, with the traces in reverse and a time break first."""
    stream = obspy.Stream()
    for record, start_s in enumerate(starts_s, start=1):
        cut = traces(4000.0).slice(START + start_s + delay_ms / 1000, START + start_s + 2)
        for number, trace in [(99, cut[0].copy()), *list(enumerate(cut, start=1))[::-1]] if numbers else enumerate(cut):
            header = SEGYTraceHeader()
            header.original_field_record_number, header.delay_recording_time = record, delay_ms
            header.trace_number_within_the_original_field_record = number * numbers
            header.trace_identification_code = 4 if number == 99 else 1
            trace.data, trace.stats.segy = trace.data.astype("f4"), {"trace_header": header}
            trace.stats.starttime = START + start_s * dated
            stream += trace
    return written(stream, path, format="SEGY", data_encoding=5)


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("options", [{}, {"numbers": False}, {"delay_ms": -100}], ids=str)
def test_each_record_of_a_segy_file_gives_its_event(tmp_path, options):
    assert_finds(replayed(numbered_site(tmp_path), segy(tmp_path / "a.sgy", [1, 3, 5], **options)))


@pytest.mark.usefixtures("compiled")
def test_segy_records_with_one_time_are_each_replayed_with_a_warning(tmp_path, caplog):
    events = replayed(numbered_site(tmp_path), segy(tmp_path / "a.sgy", [1, 3, 5], dated=False))
    assert [place(event) for event in events] == [pytest.approx(source.position, abs=3) for source in SOURCES]
    assert "times are not the real ones" in caplog.text


@pytest.mark.parametrize("revision", [1, 2])
def test_segy_interval_may_stand_in_the_files_header_alone(tmp_path, revision):
    content = bytearray(segy(tmp_path / "a.sgy", [1], numbers=False).read_bytes())
    content[3600 + 116 : 3600 + 118] = bytes(2)
    content[3272:3280], content[3500] = struct.pack(">d", 1e6 / 6000), revision
    (tmp_path / "a.sgy").write_bytes(content)
    assert read(tmp_path / "a.sgy", "1")[0].sampling_rate == pytest.approx(4000 if revision == 1 else 6000)


@pytest.mark.parametrize(
    ("name", "sensor", "start", "channels"),
    [
        ("segy/tests/data/00001034.sgy_first_trace", "1", "2009-06-22T14:47:37Z", [""]),
        ("segy/tests/data/1.sgy_first_trace", "1", "2005-12-19T15:07:53.9Z", [""]),
        ("seg2/tests/data/20180307_031245000.0.seg2", "1", "2018-03-07T03:12:44.98998204Z", [""]),
        ("seg2/tests/data/20130107_103041000.CET.3c.cont.0.seg2.gz", "BA1", "2013-01-07T09:30:41Z", ["X", "Y", "Z"]),
    ],
    ids=["ARAM", "SEG-Y delay", "SEG-2 delay and skew", "SEG-2 station and UTC"],
)
def test_recorders_own_files_start_when_their_headers_say(name, sensor, start, channels):
    found = read(SAMPLES / name, sensor)
    assert [(w.channel, w.start_ns) for w in found] == [(channel, parse_time(start)) for channel in channels]


def test_readers_warnings_reach_the_log_once(tmp_path, caplog):
    read(SAMPLES / "seg2/tests/data/20180307_031245000.0.seg2", "1")
    assert caplog.text.count("custom defined SEG2 header variables") == 1
    assert "DELAY" not in caplog.text


@pytest.mark.parametrize(
    "name", ["bizarre/mseed_no_blkt_1000.mseed", "mseed_not_a_single_blkt_48byte_data_offset.mseed"]
)
def test_miniseed_without_blockette_1000_is_read_as_obspy_reads_it(name):
    path = SAMPLES / "mseed/tests/data" / name
    with warnings.catch_warnings(action="ignore"):
        (trace,) = obspy.read(path)
    for waveforms in (list(decode(path.read_bytes())), read(path, trace.stats.station)):
        whole = Waveform.joined(waveforms)
        assert (whole.start_ns // SECOND, whole.samples.tolist()) == (
            trace.stats.starttime.ns // SECOND,
            trace.data.tolist(),
        )


@pytest.mark.usefixtures("compiled")
def test_file_or_folder_that_yields_nothing_is_named(tmp_path, caplog):
    (tmp_path / "empty").mkdir()
    (tmp_path / "header.csv").write_text("sensor,phase,time\n")
    slow = written(obspy.Trace(np.arange(9, dtype="i4"), {"station": "S01", "channel": "LKI"}), tmp_path / "slow.mseed")
    files = [tmp_path / "header.csv", slow, tmp_path / "empty"]
    assert list(minewatch.replay(minewatch.load_site(site_file(tmp_path)), files)) == []
    assert caplog.records[-1].files == list(map(str, files))
    assert "it has fewer than 20 samples a second" in caplog.text
