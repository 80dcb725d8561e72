"""Folders as the service's source."""

import json
import math
import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from minewatch.daemon.folders.scanner import Scanner
from minewatch.records.times import SECOND, format_time
from minewatch.settings.connections import Folder
from minewatch.simulator.example_plant import WATER
from minewatch.simulator.recorder import Recorder
from tests.support.servers import Service, wait_for
from tests.support.sites import T0, place, sources_apart, write_miniseed, write_picks
from tests.support.streams import SMALL
from tests.support.traces import assert_finds, site_file, traces, written

FOLDERS = {"folders": [{"path": "in", "settle_s": 0.2}], "timezone": "UTC"}


def stored(folder, query):
    with closing(sqlite3.connect(f"file:{folder}/state/minewatch.db?mode=ro", uri=True)) as store:
        return store.execute(query).fetchall()


def events(folder):
    found = (json.loads(text) for (text,) in stored(folder, "SELECT payload FROM event WHERE final ORDER BY time_ns"))
    return [event for event in found if event["kind"] != "noise"]


def is_idle(folder, files):
    taken = stored(folder, "SELECT count(*) FROM watched_file WHERE reached_ns IS NULL") == [(files,)]
    waiting = "SELECT 1 FROM journal WHERE id > (SELECT max(processed_id, prompt_id) FROM progress)"
    return taken and not stored(folder, f"{waiting} UNION SELECT 1 FROM event WHERE NOT final")


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def test_files_wait_until_the_last_of_them_has_settled_and_a_cut_line_waits_longer(inbox):
    scanner = Scanner(Folder(path=inbox))

    def ready(now_s):
        return sorted(path.name for path in scanner.ready({}, now_s))

    for name in ("a.csv", "b.csv.part", ".hidden"):
        (inbox / name).write_text("sensor,time\n")
    assert ready(0) == []
    (inbox / "c.csv").write_text("sensor,time\nS01,2026-06-02T12:00:0")
    assert (ready(1.5), ready(3), ready(3.5)) == ([], [], ["a.csv"])
    (inbox / "a.csv").unlink()
    assert (ready(21), ready(21.5)) == ([], ["c.csv"])


def test_each_kind_of_file_is_taken_a_bad_one_is_named_and_none_is_changed(tmp_path, inbox, broker, client, compiled):
    site = site_file(tmp_path, water=WATER, mqtt={"port": broker.port}, **FOLDERS)
    late = sources_apart(2, start_ns=T0 + 600 * SECOND, mine=SMALL)
    with Service(site) as service:
        (inbox / "event 1").mkdir()
        for trace in traces():
            written(trace, inbox / "event 1" / f"{trace.id}.sac", format="SAC")
        (inbox / "lab.csv").write_text(f"time,tank,ss\n{format_time(time.time_ns())},clear,>1000\n")
        (inbox / os.fsdecode(b"bad \xff.csv")).write_text("sensor,time\nS01,noon\n")
        (inbox / "noise.bin").write_bytes(np.random.default_rng(0).bytes(5000))
        assert_finds(wait_for(lambda: len(client.finals()) == 3 and client.finals(), "the events in SAC files"))
        assert ">1000 is above" in wait_for(lambda: client.on("alert/water_quality"), "the reading")[0]["message"]
        alert = wait_for(lambda: client.on("alert/file_set_aside"), "the bad files")[-1]
        assert [Path(name).name for name in alert["files"]] == ["bad .csv", "noise.bin"]
        assert "line 2: time" in service.log

        # A table grows, a bad file is mended, and the others are moved and touched.
        rng = np.random.default_rng(0)
        whole = write_picks(tmp_path / "picks.csv", dict(enumerate(SMALL.picks(s, rng, 0) for s in late))).read_bytes()
        for count in (8, 15):
            (inbox / os.fsdecode(b"bad \xff.csv")).write_bytes(b"".join(whole.splitlines(keepends=True)[:count]))
            wait_for(lambda count=count: len(client.finals()) == 3 + count // 7, "the table's events")
        (inbox / "noise.bin").unlink()
        (inbox / "event 1").rename(inbox / "archive")
        (inbox / "lab.csv").touch()
        before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in inbox.rglob("*.*")}
        wait_for(lambda: is_idle(tmp_path, 7 * 2 + 3), "the moved files")
        wait_for(lambda: client.on("alert/file_set_aside")[-1]["state"] == "cleared", "the alert to clear")
    assert before == {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in inbox.rglob("*.*")}
    counts = dict(stored(tmp_path, "SELECT substr(source, 26, 5), count(*) FROM journal GROUP BY 1"))
    assert counts == {"wavef": 7 * 7, "trigg": 14, "water": 1}


def test_nothing_is_lost_or_doubled_through_kills_and_half_written_files(tmp_path, inbox, compiled):
    sources = [SMALL.brune(source, -0.5) for source in sources_apart(60, gap_s=2, mine=SMALL)]
    recorder, rng = Recorder(SMALL, T0, components="Z"), np.random.default_rng(1)
    recorder.add(sources)
    (stage := tmp_path / "stage").mkdir()
    files = [write_miniseed(stage / f"{part}.mseed", recorder.record(41), record_length=4096) for part in range(3)]
    triggered = sources_apart(150, gap_s=2, seed=1, start_ns=T0 + 200 * SECOND, mine=SMALL)
    files.append(write_picks(stage / "picks.csv", dict(enumerate(SMALL.picks(s, rng, 0) for s in triggered))))
    service, interrupted = Service(site_file(tmp_path, **FOLDERS)), 0

    def journalled():
        return stored(tmp_path, "SELECT count(*) FROM journal")[0][0]

    with service:
        # This one stops within a record for longer than it takes to settle.
        whole = files[0].read_bytes()
        (inbox / "0.mseed").write_bytes(whole[:-1000])
        wait_for(journalled, "the first records")
        (inbox / "0.mseed").write_bytes(whole)
        for file in files[1:]:
            shutil.copy(file, inbox)
        for _ in range(4):
            count = journalled()
            wait_for(lambda count=count: journalled() > count or is_idle(tmp_path, 4), "more to be taken")
            workers = psutil.Process(service.process.pid).children()
            service.kill()
            interrupted += bool(stored(tmp_path, "SELECT 1 FROM watched_file WHERE reached_ns IS NOT NULL"))
            assert psutil.wait_procs(workers, timeout=10)[1] == []
            service.start()
        wait_for(lambda: is_idle(tmp_path, 4) and len(events(tmp_path)) >= 210, "every event", 90)
    assert interrupted
    assert stored(tmp_path, "SELECT source FROM journal GROUP BY source, payload HAVING count(*) > 1") == []
    found = events(tmp_path)
    assert len(found) == 210
    assert max(math.dist(place(e), s.position) for e, s in zip(found, [*sources, *triggered], strict=True)) < 10


def test_reader_that_dies_costs_no_file_and_a_folder_that_goes_is_a_link_that_is_down(tmp_path, inbox, compiled):
    with Service(site_file(tmp_path, **FOLDERS)) as service:
        (inbox / "header.csv").write_text("sensor,time\n")
        wait_for(lambda: is_idle(tmp_path, 1), "the first file")
        (worker,) = psutil.Process(service.process.pid).children()
        worker.kill()
        written(traces(), inbox / "a.mseed")
        assert_finds(wait_for(lambda: len(events(tmp_path)) == 3 and events(tmp_path), "the events"))
        inbox.rename(tmp_path / "gone")
        wait_for(lambda: "cannot be read: no such file" in service.log, "the link to go down")
