import time
import tracemalloc
from contextlib import closing
from dataclasses import replace
from itertools import groupby

import numpy as np
import obspy
import pytest

import minewatch
from minewatch.adapters.files.recordings import miniseed_blocks
from minewatch.offline.replay.serial import Replay
from minewatch.records import Waveform
from minewatch.records.times import SECOND, format_time
from minewatch.simulator.recorder import Recorder
from tests.support.archives import serial
from tests.support.sites import (
    MINE,
    T0,
    cli_json,
    feed,
    final_origins,
    make_site,
    place,
    sources_apart,
    write_miniseed,
    write_picks,
    write_site,
)

SITE = make_site()
SOURCES = sources_apart(2, seed=7)


@pytest.fixture(scope="module")
def waveforms():
    recorder = Recorder(MINE, T0, sampling_rate=5000, seed=7)
    recorder.add(SOURCES)
    return recorder.record(3)


def places(*files):
    return [place(event) for event in minewatch.replay(SITE, files)]


def near_truth(within_m=3):
    return [pytest.approx(source.position, abs=within_m) for source in SOURCES]


def test_miniseed_2_and_3_in_any_layout_give_the_same_events(tmp_path, waveforms):
    by_channel = places(write_miniseed(tmp_path / "a", waveforms, record_length=4096))
    by_time = [w.part(i, i + 1250) for i in range(0, 15_000, 1250) for w in waveforms]
    halves = [write_miniseed(tmp_path / f"{i}.ms", [w.part(i, i + 7500) for w in waveforms]) for i in (7500, 0)]
    assert by_channel == near_truth()
    assert places(write_miniseed(tmp_path / "b", by_time, version=3)) == by_channel
    assert places(*halves, halves[0]) == by_channel


@pytest.mark.parametrize("kind", ["SAC", "GSE2", "SLIST"])
def test_other_formats_that_obspy_reads_are_replayed(tmp_path, waveforms, kind):
    for i, w in enumerate(waveforms):
        header = {"station": w.sensor, "channel": w.channel, "sampling_rate": 5000, "starttime": T0 / SECOND}
        obspy.Trace(w.samples.astype(np.int32), header).write(str(tmp_path / f"[{i}].dat"), kind)
    assert places(tmp_path) == near_truth()


def test_damaged_records_are_skipped_with_a_warning(tmp_path, waveforms, caplog):
    path = write_miniseed(tmp_path / "damaged.mseed", waveforms)
    content = bytearray(path.read_bytes())
    content[5120:6000] = b"\xa5" * 880
    path.write_bytes(content[:-100])
    assert places(path) == near_truth()
    assert "damaged miniSEED" in caplog.text


def test_unsorted_picks_and_readings_replay_together(tmp_path):
    rng = np.random.default_rng(0)
    picks = write_picks(tmp_path / "picks.csv", {i: MINE.picks(SOURCES[i], rng, 0)[::-1] for i in (1, 0)})
    rows = [f"{format_time(T0 + s * SECOND)},{ss},note" for s, ss in ((30, 10), (0, 10), (20, 90), (10, 11))]
    (tmp_path / "clear.csv").write_text("\n".join(["Time,SS,remark", *rows]))
    results = list(minewatch.replay(SITE, [picks, tmp_path / "clear.csv"]))
    assert [place(r) for r in results if "picks" in r] == near_truth(0.01)
    assert [len(r["shortfall"]) for r in results if "flows" in r] == [0, 1, 0]


def test_files_of_other_stations_are_refused_by_name(tmp_path):
    path = write_miniseed(tmp_path / "x.mseed", [Waveform("ELSE", "GPZ", T0, 500.0, np.arange(500.0))])
    with pytest.raises(minewatch.InputError, match=r"no trace's station code.*ELSE"):
        places(path)


def test_memory_does_not_grow_with_the_length_of_the_recording(tmp_path):
    def peak(minutes):
        rng = np.random.default_rng(0)
        channels = [Waveform(s, "GPZ", T0, 2000.0, rng.normal(size=120_000 * minutes)) for s in ("S01", "S02")]
        path = write_miniseed(tmp_path / "long.mseed", channels, record_length=4096)
        tracemalloc.start()
        try:
            assert places(path) == []
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(6) < 1.3 * peak(1)


def test_speed_paces_the_replay(tmp_path):
    path = write_miniseed(tmp_path / "x.mseed", [Waveform("S01", "GPZ", T0, 100.0, np.arange(500.0))])
    started = time.monotonic()
    with closing(Replay(SITE, [path])) as replay:
        list(replay.steps(speed=5))
    assert time.monotonic() - started >= 0.85


@pytest.mark.parametrize("drift", [0, 5e-5])
def test_replay_gives_the_events_that_the_same_records_give_live(tmp_path, drift):
    """At 6 kHz no stamp is exact, and these are rounded to 100 µs."""
    recorder = Recorder(MINE, T0, components="Z", seed=7)
    recorder.add(sources_apart(4, gap_s=3, seed=7))
    parts = [w.part(i, i + 301) for w in recorder.record(12) for i in range(0, 72_000, 301)]
    stamped = [replace(p, start_ns=round(p.start_ns + round((p.start_ns - T0) * drift), -5)) for p in parts]
    stamped.sort(key=lambda part: part.start_ns)
    live = feed(SITE, in_steps_of_packets(stamped))
    replayed = serial(SITE, write_miniseed(tmp_path / "x.mseed", stamped, record_length=1024))
    assert len(replayed) == 4
    for event, origin in zip(replayed, final_origins(live), strict=True):
        # A stamp that is out by just the limit may start a new count one record sooner.
        assert event.origin.position == pytest.approx(origin.position, abs=1) if drift else event.origin == origin


def in_steps_of_packets(packets):
    return [(start_ns + SECOND // 10, list(batch)) for start_ns, batch in groupby(packets, lambda p: p.start_ns)]


def test_records_that_straddle_the_batches_of_the_index_are_all_read(tmp_path, waveforms, monkeypatch, caplog):
    path = write_miniseed(tmp_path / "x.mseed", waveforms, version=3)
    whole = places(path)
    monkeypatch.setattr(miniseed_blocks, "_BATCH_BYTES", 50_001)
    assert places(path) == whole == near_truth()
    assert "damaged" not in caplog.text


def test_one_record_with_a_wild_date_calls_no_other_sensor_silent(tmp_path):
    noise = np.random.default_rng(0).normal(0, 50, 8000).round()
    waveforms = [Waveform(name, "Z", T0, 1000.0, noise) for name in MINE.sensors]
    wild = Waveform("S04", "Z", T0 + 365 * 86_400 * SECOND, 1000.0, noise[:30])
    path = write_miniseed(tmp_path / "wild.mseed", [*waveforms, wild])
    assert cli_json("replay", "-c", write_site(tmp_path), path, "--alerts") == []
