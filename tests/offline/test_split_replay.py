"""A replay in parts gives the catalogue of one process."""

import logging
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import distributed
import numpy as np
import psutil
import pytest

import minewatch
from minewatch.adapters.files.recordings.miniseed_blocks import RecordBlock
from minewatch.adapters.payloads.results import to_payload
from minewatch.adapters.workers import dask_cluster, remote_calls
from minewatch.adapters.workers.local_processes import Cores
from minewatch.cli.replay import run_replay
from minewatch.offline.replay.parallel import coordinator, partition
from minewatch.offline.replay.serial import Replay
from minewatch.records import Event, Plan
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.score import score
from tests.support.archives import SMALL, cuts_of, in_parts, outcomes, quakes, serial, write_archive
from tests.support.sites import T0, make_site, write_picks, write_site

PLAIN = Mine.scattered(8)
# So that a lead-in is 30 s.
BRIEF = {"silent_after_s": 10}
SITE, SIZED_SITE = (make_site(mine.section() | BRIEF, water=None) for mine in (PLAIN, SMALL))
FACE = (300, 400, -700)


def rocks(times_s, seed=0):
    rng = np.random.default_rng(seed)
    return [PLAIN.source(T0 + to_ns(at_s), rng)._replace(frequency_hz=200, strength=300) for at_s in times_s]


def cut_times_s(site, path, jobs):
    with closing(Replay(site, [path])) as replay:
        return [(span.start_ns - T0) / SECOND for span in cuts_of(replay).spans(jobs)][1:]


def pick_table(path, sources, late_s=lambda pick: 0):
    rng = np.random.default_rng(0)
    picks = [pick for source in sources for pick in PLAIN.picks(source, rng, 0.0002)]
    return write_picks(path, {"all": [pick._replace(time_ns=pick.time_ns + to_ns(late_s(pick))) for pick in picks]})


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two minutes, with events on either side of the cut and across it."""
    sources = quakes([10, 40, 74.3, 74.9, 74.98, 75.4, 100, 119.5])
    folder = write_archive(tmp_path_factory.mktemp("archive"), sources, 120)
    assert cut_times_s(SIZED_SITE, folder, 2) == [75]
    events = list(minewatch.replay(SIZED_SITE, folder))
    assert sum(event["magnitude"] is not None for event in events) >= 7
    return folder, events


def local_cluster(**options):
    # The scheduler keeps a small HTTP server, even with no dashboard.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler, silence_logs=logging.CRITICAL, **options
    )


@pytest.fixture(scope="module")
def dask(compiled):
    with local_cluster(n_workers=2, threads_per_worker=2) as local:
        yield local


def test_two_processes_give_the_events_of_one(archive, compiled):
    folder, events = archive
    before = psutil.Process().children()
    assert list(minewatch.replay(SIZED_SITE, folder, jobs=2)) == events
    assert psutil.Process().children() == before


def test_dask_cluster_gives_the_events_of_one_process(archive, dask, caplog):
    folder, events = archive
    assert list(minewatch.replay(SIZED_SITE, folder, cluster=dask.scheduler_address)) == events
    assert "--nthreads 1" in caplog.text
    with distributed.Client(dask, set_as_default=False) as client:
        assert list(minewatch.replay(SIZED_SITE, folder, cluster=client)) == events
        assert client.status == "running"


def test_swarm_blast_gaps_and_rounded_stamps_across_the_cuts_change_nothing(tmp_path):
    def damage(w):
        if w.sensor == "S01" and w.start_ns == T0 + 10 * SECOND:
            w.samples[1001:3000] = 0
        if w.sensor == "S02":
            parts = (w.part(i, i + 3001) for i in range(0, len(w.samples), 3001))
            return [replace(part, start_ns=round(part.start_ns, -5)) for part in parts]
        if w.sensor == "S03" and w.start_ns == T0 + 80 * SECOND:
            return [w.part(0, 2 * len(w.samples) // 5)]
        return [w] * (1 + (w.sensor == "S04" and w.start_ns == T0 + 100 * SECOND))

    swarm = rocks(np.random.default_rng(0).uniform(82, 88, 16))
    charges = [Source(T0 + to_ns(114.55 + 0.15 * i), FACE, 300, 400) for i in range(7)]
    folder = write_archive(tmp_path, [*swarm, *charges, *rocks([140])], 150, damage, mine=PLAIN, sampling_rate=4096)
    assert cut_times_s(SITE, folder, 3) == [85, 115]
    events = serial(SITE, folder)
    assert score(swarm, [event.origin for event in events]).recall > 0.6
    assert sum(event.kind == "blast" for event in events) >= 4
    # The swarm teaches the model's error, so the part after it is redone.
    assert in_parts(SITE, folder, jobs=3) == (events, 3, 1)


def test_triggered_windows_far_apart_give_the_same_events(tmp_path):
    sources = rocks(np.arange(5, 300, 10))

    def windows(w):
        source = sources[(w.start_ns - T0) // (10 * SECOND)]
        # One sensor is heard at the start, and then not until the end.
        heard = w.sensor != "S01" or source in (sources[0], sources[-1])
        return [w.between(source.time_ns - to_ns(0.25), source.time_ns + to_ns(0.6))] * heard

    folder = write_archive(tmp_path, sources, 300, windows, mine=PLAIN, sampling_rate=2000)
    events = serial(SITE, folder)
    assert score(sources, [event.origin for event in events]).recall > 0.9
    # The model's error is learnt in the first part, and moves a step in the second.
    assert in_parts(SITE, folder, jobs=3) == (events, 3, 2)


def test_sensor_that_turned_noisy_long_before_a_cut_stays_left_out(tmp_path):
    rng = np.random.default_rng(0)

    def noisy(w):
        hurt = w.sensor == "S02" and w.start_ns >= T0 + 20 * SECOND
        return [replace(w, samples=w.samples + hurt * np.rint(rng.normal(0, 400, len(w.samples))))]

    sources = [source._replace(strength=5000) for source in rocks([5, 60, 100, 140])]
    folder = write_archive(tmp_path, sources, 150, noisy, mine=PLAIN, sampling_rate=2000)
    events = serial(SITE, folder)
    used = [any(arrival.pick.sensor == "S02" for arrival in event.origin.arrivals) for event in events]
    assert (used[0], used[-1]) == (True, False)
    # No lead-in can tell that the sensor was once quiet. The part after the one that is redone is told.
    assert in_parts(SITE, folder, jobs=3) == (events, 3, 1)


def test_clock_that_is_out_is_doubted_in_every_part(tmp_path):
    table = pick_table(tmp_path / "picks.csv", rocks(np.arange(0, 800, 10)), lambda p: 0.004 * (p.sensor == "S03"))
    with closing(Replay(SITE, [table])) as replay:
        list(replay.steps())
        assert replay.pipeline.seismic.final_locator.timing.extra_errors_s.keys() == {"S03"}
    assert in_parts(SITE, table) == (serial(SITE, table), 4, 2)


def test_only_the_first_event_of_a_blasting_time_is_the_blast_whichever_part_it_is_in(tmp_path):
    zone = {"id": "face", "box": {"x": [250, 350], "y": [350, 450], "z": [-750, -650]}}
    blasting = [{"from": "20:00", "to": "21:00", "zones": ["face"], "max_magnitude": 5}]
    site = make_site(PLAIN.section() | {"zones": [zone], "blasting": blasting}, water=None, timezone="UTC")
    table = pick_table(tmp_path / "picks.csv", [Source(T0 + at_s * SECOND, FACE) for at_s in range(0, 400, 7)])
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([f"{header},amplitude", *(f"{row},0.0001" for row in rows)]))
    events, parts, redone = in_parts(site, table)
    assert [event.kind for event in events] == ["blast"] + ["rock"] * 57
    # The second part began before the first had shown the model's error.
    assert (events, parts, redone) == (serial(site, table), 4, 1)


@pytest.mark.parametrize(("duration_s", "parts"), [(300, 2), (1700, 4)])
def test_model_error_is_learnt_before_any_part_is_given_out(tmp_path, monkeypatch, duration_s, parts):
    monkeypatch.setattr(partition, "_LEAST_WORK_S", 0.001)
    site = make_site(PLAIN.section() | BRIEF | {"association": {"wait_s": 3}}, water=None)
    table = pick_table(tmp_path / "picks.csv", rocks(np.arange(0, duration_s, 4)))
    events = serial(site, table)
    assert in_parts(site, table, jobs=2) == (events, parts, 0)
    monkeypatch.setattr(partition.Partition, "openings", lambda *_: iter(()))
    assert in_parts(site, table, jobs=2) == (events, parts, 1)


def test_plans_come_among_the_events_as_in_one_process(tmp_path):
    site, table = make_site(PLAIN.section()), pick_table(tmp_path / "picks.csv", rocks(np.arange(0, 300, 3.3)))
    rows = [f"{format_time(T0 + s * SECOND)},{90 if 100 < s < 200 else 10 + s / 100}" for s in range(0, 300, 20)]
    (tmp_path / "clear.csv").write_text("\n".join(["time,ss", *rows]))
    results, parts, _ = in_parts(site, table, tmp_path / "clear.csv")
    assert (parts, {type(result) for result in results}) == (4, {Event, Plan})
    assert list(map(to_payload, results)) == list(minewatch.replay(site, tmp_path))


def test_parts_whose_lead_in_does_not_agree_are_redone(tmp_path, monkeypatch):
    def hurried(self, *arguments):
        original(self, *arguments)
        self._lead = self._overlap

    original = partition.Partition.__init__
    monkeypatch.setattr(partition.Partition, "__init__", hurried)
    folder = write_archive(tmp_path, rocks(np.arange(0.95, 89, 1)), 90, mine=PLAIN, sampling_rate=2000)
    assert in_parts(SITE, folder, jobs=3) == (serial(SITE, folder), 3, 2)


def test_each_part_reads_only_its_own_span(archive, monkeypatch):
    def noted(block):
        read.append(block.length)
        return original(block)

    original, read = RecordBlock._bytes, []
    monkeypatch.setattr(RecordBlock, "_bytes", noted)
    with closing(Replay(SIZED_SITE, [archive[0]])) as replay:
        list(replay.recording.excerpt(T0 + 50 * SECOND, T0 + 80 * SECOND, SECOND).steps(set()))
    assert sum(read) / sum(path.stat().st_size for path in archive[0].iterdir()) == pytest.approx(30 / 120, abs=0.03)


def test_damage_that_workers_meet_is_warned_of_once(tmp_path, caplog):
    (path,) = write_archive(tmp_path, [], 120, mine=PLAIN, sampling_rate=2000, file_s=120).iterdir()
    content = bytearray(path.read_bytes())
    for record in (10, len(content) // 512 - 20):
        content[512 * record + 128 : 512 * record + 512] = bytes(384)
    path.write_bytes(content)
    assert in_parts(SITE, path, jobs=2)[1] == 2
    assert caplog.text.count("damaged miniSEED") == 1


@pytest.mark.parametrize("jobs", [None, 2])
def test_short_recording_starts_no_worker(tmp_path, monkeypatch, jobs):
    monkeypatch.setattr(coordinator, "Cores", None)
    table = pick_table(tmp_path / "picks.csv", rocks(np.arange(0, 20 if jobs else 300, 5)))
    assert len(list(minewatch.replay(SITE, table, jobs=jobs))) == (4 if jobs else 60)


def test_long_recording_takes_the_cores_by_itself(archive, monkeypatch):
    monkeypatch.setattr(coordinator, "usable_cores", lambda: 2)
    monkeypatch.setattr(coordinator, "_WORTH_A_WORKER_S", 0.001)
    assert in_parts(SIZED_SITE, archive[0], jobs=None)[1] == 2


def test_ctrl_c_leaves_no_process(archive, tmp_path, compiled):
    site = write_site(tmp_path, SMALL.section() | BRIEF, water=None)
    command = [sys.executable, "-m", "minewatch", "replay", "-c", site, archive[0], "--jobs", "2"]
    # A shell starts a background job with Ctrl-C ignored, and children inherit that.
    command = ["env", "--default-signal=INT", *command]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while not (workers := process.children()):
            with pytest.raises(psutil.TimeoutExpired):
                process.wait(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert psutil.wait_procs(workers, timeout=10)[1] == []


def test_worker_that_dies_is_named():
    with closing(Cores(1, "os")) as workers, pytest.raises(minewatch.InputError, match=r"killed by signal 9.*fewer"):
        workers.submit(remote_calls.pack(signal.raise_signal, signal.SIGKILL)).result()


@pytest.mark.parametrize(("harm", "cause"), [(os.remove, "no such file"), (lambda p: os.truncate(p, 99), "differs")])
def test_worker_that_does_not_see_the_same_file_says_which(tmp_path, dask, harm, cause):
    (path,) = write_archive(tmp_path, [], 10, mine=PLAIN, sampling_rate=500).iterdir()
    with closing(Replay(SITE, [path])) as replay:
        harm(path)
        with pytest.raises(minewatch.InputError, match=f"(?i)the worker on .*{path.name}.*{cause}.*same paths"):
            list(coordinator.ParallelReplay(replay, None, dask.scheduler_address).steps())


def test_worker_with_another_minewatch_is_refused(archive, dask, monkeypatch):
    monkeypatch.setattr(dask_cluster, "edition", lambda: "9.9")
    with pytest.raises(
        minewatch.InputError, match=r"worker tcp://127.0.0.1:\d+ has minewatch .* this computer has 9.9"
    ):
        list(minewatch.replay(SIZED_SITE, archive[0], cluster=dask.scheduler_address))


def test_scheduler_that_is_not_there_or_has_no_workers_is_named(archive, monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_S", 0.3)
    monkeypatch.setattr(dask_cluster, "WITHOUT_WORKERS_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(minewatch.InputError, match=f"cannot reach a Dask scheduler at {address}"):
            list(minewatch.replay(SIZED_SITE, archive[0], cluster=address))
    with local_cluster(n_workers=0) as empty, pytest.raises(minewatch.InputError, match="has had no worker"):
        list(minewatch.replay(SIZED_SITE, archive[0], cluster=empty))


def test_missing_extra_is_named(archive, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(minewatch.InputError, match=r"pip install .\.\[cluster\]"):
        list(minewatch.replay(SIZED_SITE, archive[0], cluster="tcp://127.0.0.1:8786"))


def test_alerts_keep_a_replay_in_one_process(tmp_path, capsys):
    table = pick_table(tmp_path / "picks.csv", rocks(np.arange(0, 300, 5)), lambda p: 0.004 * (p.sensor == "S03"))
    options = {"event": None, "span": (None, None), "speed": None, "source": None, "faults": False, "publish": False}
    run_replay(SITE, [table], **options, alerts=True, jobs=2, cluster=None, as_json=True)
    printed = capsys.readouterr()
    assert "sensor_timing" in printed.out
    assert "With --alerts, the replay is not split" in printed.err


def test_replay_that_speaks_early_ends_with_the_same_events(archive):
    folder, _ = archive
    with closing(Replay(SIZED_SITE, [folder])) as replay:
        early = outcomes(replay.steps(speaks_early=True))
    assert len(early) >= 7
    assert [(e.origin, e.size) for e in early] == [(e.origin, e.size) for e in serial(SIZED_SITE, folder)]
