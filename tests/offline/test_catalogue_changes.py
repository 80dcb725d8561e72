"""Import, review, reprocess and backup, and how the engine follows them."""

import json
import math
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import jsonschema
import pytest

from minewatch.adapters.mqtt import Publication
from minewatch.adapters.payloads.results import to_payload
from minewatch.adapters.store.backup import back_up
from minewatch.adapters.store.database import Database, opened_for_changes
from minewatch.adapters.store.outbox import OutboxRow
from minewatch.adapters.store.retention import Retention
from minewatch.adapters.store.revisions import Outdated, Revisions
from minewatch.errors import InputError
from minewatch.offline.catalogue_changes.catalogue_import import CatalogueImport
from minewatch.offline.catalogue_changes.reprocess import Reprocessing
from minewatch.offline.catalogue_changes.review import review_event
from minewatch.pipeline.seismic.relocation import picks_of
from minewatch.records.reviews import Correction
from minewatch.records.times import DAY, HOUR, LATEST_NS, SECOND, format_time
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support import real_mines
from tests.support.engines import Bench
from tests.support.reviewed_mine import ELSEWHERE, IN_STOPE, WATCHED, picks_at
from tests.support.servers import ROOT
from tests.support.shifts import CALIBRATED
from tests.support.sites import (
    MINE,
    T0,
    cli,
    cli_json,
    make_site,
    place,
    read_csv,
    recorded,
    seconds,
    write_picks,
    write_site,
)

LINKS = {"mqtt": {"port": 9}, "influxdb": {"url": "http://127.0.0.1:9", "database": "mine"}}
SLOW = {"velocity": {"vp": 5200, "vs": 3000}}


class Mine:
    """An engine with two final events, and a second connection to its store, as a command has."""

    def __init__(self, bench, site, database):
        self.bench, self.site, self.database, self.now_ns = bench, site, database, T0
        for magnitude, position in ((1.0, IN_STOPE), (0.0, ELSEWHERE)):
            self.now_ns += 10 * SECOND
            bench.feed(picks_at(self.now_ns - SECOND, magnitude, position), self.now_ns)
            self.follow()
        self.large, self.small = (event["id"] for event in bench.events())

    def follow(self, seconds=8):
        """What goes to the broker meanwhile."""
        for _ in range(2 * seconds):
            self.bench.step(now_ns := self.now_ns + SECOND // 2)
            self.now_ns = now_ns
        return [(sent.topic.split("/")[2], json.loads(sent.payload)) for sent in self.bench.sent() if sent.payload]

    def review(self, name, table=None, **changes):
        return review_event(self.site, self.database, name, Correction("Ana", **changes), table, dry_run=False)

    def stored(self, name):
        return Revisions(self.database).latest(name)

    def imports(self, path):
        job = CatalogueImport(self.site, self.database, path)
        job.run()
        return {result: count for result, count in job.counts.items() if count}

    def reprocess(self, seismic, dry_run=False):
        job = Reprocessing(make_site(WATCHED | seismic), self.database, 0, LATEST_NS)
        return [outcome.result for outcome in job.outcomes(dry_run=dry_run)]


@pytest.fixture
def mine(tmp_path):
    site = make_site(WATCHED | {"rules": WATCHED["rules"] | {"activity": [{"id": "busy"}]}}, water=None, **LINKS)
    with Bench(site, tmp_path / "state", T0) as bench, opened_for_changes(tmp_path / "state") as database:
        yield Mine(bench, site, database)


def last(sent, topic, **fields):
    return [payload for own, payload in sent if own == topic and fields.items() <= payload.items()][-1]


def write_table(path, rows):
    lines = (f"{name},{format_time(at_ns)},{x},350,-750,{mw}\n" for name, at_ns, x, mw in rows)
    path.write_text("id,time,x,y,z,mw\n" + "".join(lines))
    return path


def test_kind_set_by_a_person_corrects_the_alert_the_statistics_and_both_outputs_and_can_be_restored(mine):
    automatic, (first_line,) = (
        mine.stored(mine.large),
        [
            p.payload
            for p in mine.bench.sent(output="influxdb")
            if mine.large in p.payload and p.payload.startswith("event,")
        ],
    )
    mine.review(mine.large, kind="blast", comment="Round 12")
    sent = mine.follow()
    event = last(sent, "event")
    jsonschema.validate(event, json.loads((ROOT / "docs/schemas/event.json").read_text()))
    assert (event["id"], event["revision"], event["kind"]) == (mine.large, automatic.revision + 1, "blast")
    assert event["review"] | {"time": None} == {"by": "Ana", "time": None, "comment": "Round 12", "decided": ["kind"]}
    assert (last(sent, "alert")["state"], last(sent, "alert")["change"]) == ("cleared", "corrected")
    assert last(sent, "statistics", zone="all")["events"] == 1
    (line,) = [sent.payload for sent in mine.bench.sent(output="influxdb") if sent.payload.startswith("event,")]
    assert ('kind="blast"' in line, line.split()[-1]) == (True, first_line.split()[-1])

    restored = mine.review(mine.large, restore=True)
    sent = mine.follow()
    assert (restored.origin, restored.kind, restored.size) == (automatic.origin, "rock", automatic.size)
    assert (last(sent, "alert")["state"], last(sent, "statistics", zone="all")["events"]) == ("raised", 2)
    assert [own["kind"] for own in Revisions(mine.database).history(mine.large)] == ["rock", "blast", "rock"]


def test_review_of_an_old_event_raises_no_alert(mine):
    mine.now_ns += 2 * HOUR
    mine.follow()
    mine.review(mine.large, comment="Seen")
    assert [topic for topic, _ in mine.follow() if topic in ("event", "alert")] == ["event"]


def test_late_picks_do_not_bring_back_an_event_that_a_person_has_rejected(tmp_path):
    site, picks = make_site(WATCHED, water=None), picks_at(T0, 0)
    late = [pick for pick in picks if pick.sensor in ("S01", "S02")]
    with Bench(site, tmp_path, T0) as bench:
        bench.feed([pick for pick in picks if pick not in late], T0 + SECOND)
        bench.step(T0 + 5 * SECOND)
        review_event(site, bench.database, bench.events()[0]["id"], Correction("Ana", reject=True), None, dry_run=False)
    with Bench(site, tmp_path, T0 + HOUR) as bench:
        bench.feed(late, T0 + HOUR)
        bench.step(T0 + HOUR + 5 * SECOND)
        assert bench.events() == []


def test_second_of_two_people_is_refused_and_the_first_ones_work_stays(mine):
    seen = mine.stored(mine.small)
    mine.review(mine.small, revision=seen.revision, reject=True)
    with pytest.raises(Outdated, match="last reviewed by Ana"):
        mine.review(mine.small, revision=seen.revision, kind="blast")
    with pytest.raises(Outdated), mine.database.transaction():
        Revisions(mine.database).replace(replace(seen, revision=seen.revision + 1), "reprocess")
    assert mine.stored(mine.small).retracted


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"picks": ()}, "fix no position"),
        ({"picks": tuple(picks_at(T0 + 8 * HOUR, 0))}, "check its date and time zone"),
        ({"comment": "bell\a"}, "a comment should be text"),
        ({"reject": True, "kind": "rock"}, "one or the other"),
    ],
)
def test_correction_that_cannot_be_meant_is_refused_with_its_cause(mine, changes, cause):
    with pytest.raises(InputError, match=cause):
        mine.review(mine.small, **changes)
    assert mine.stored(mine.small).review is None


def test_table_of_picks_replaces_them_all_unless_it_is_too_short_to_locate(mine, tmp_path):
    before = picks_of(mine.stored(mine.small))
    elsewhere = picks_at(mine.stored(mine.small).origin.time_ns, 0, (250, 500, -650))[:12]
    moved = mine.review(mine.small, write_picks(tmp_path / "a.csv", {"other": before, mine.small: elsewhere}))
    assert (math.dist(moved.origin.position, (250, 500, -650)) < 10, len(moved.origin.arrivals)) == (True, 12)
    later = elsewhere[0]._replace(time_ns=elsewhere[0].time_ns + 1_000_000)
    amended = mine.review(mine.small, write_picks(tmp_path / "b.csv", {"any": [later]}))
    assert sorted(pick[:3] for pick in picks_of(amended)) == sorted(pick[:3] for pick in [later, *elsewhere[1:]])


def test_reprocessing_keeps_ids_and_peoples_work_and_changes_nothing_when_dry_or_repeated(mine):
    kept = tuple(picks_of(mine.stored(mine.small))[:-3])
    reviewed = mine.review(mine.small, kind="blast", picks=kept)
    assert mine.reprocess({}) == ["unchanged"] * 2
    assert (
        mine.reprocess({"velocity": {"vp": 5450, "vs": 3150, "vp_factor": 0.99, "vs_factor": 0.99}}, dry_run=True)
        == ["changed"] * 2
    )
    assert mine.reprocess(SLOW, dry_run=True) == ["changed"] * 2
    assert mine.stored(mine.small).revision == reviewed.revision
    mine.follow()
    assert (mine.reprocess(SLOW), mine.reprocess(SLOW)) == (["changed"] * 2, ["unchanged"] * 2)
    event = mine.stored(mine.small)
    assert (event.kind, event.review, tuple(picks_of(event))) == ("blast", reviewed.review, kept)
    assert (event.origin.vp_m_s, event.revision) == (5200, reviewed.revision + 1)
    assert math.dist(event.origin.position, reviewed.origin.position) > 1
    assert last(mine.follow(), "event", id=mine.small) == to_payload(event)


def test_reprocessing_that_is_interrupted_and_run_again_revises_each_event_once(mine, monkeypatch):
    monkeypatch.setattr("minewatch.offline.catalogue_changes.reprocess._AT_ONCE", 1)
    before = [mine.stored(name).revision for name in (mine.large, mine.small)]
    next(Reprocessing(make_site(WATCHED | SLOW), mine.database, 0, LATEST_NS).outcomes(dry_run=False))
    assert mine.reprocess(SLOW) == ["unchanged", "changed"]
    assert [mine.stored(name).revision - 1 for name in (mine.large, mine.small)] == before


def test_cap_takes_unsent_results_and_everything_else_before_the_oldest_event(mine):
    database, now_ns = mine.bench.database, mine.now_ns + 40 * DAY
    with database.transaction():
        mine.bench.outbox.add([OutboxRow("influxdb", Publication("", "x" * 1000))] * 2000)
    retention = Retention(database, database.sizes()[0] - 500_000)
    while retention.enforce(now_ns, now_ns):
        pass
    retention.release_reserve()
    assert (len(mine.bench.events()), retention.losses["unsent_results"].total > 500) == (2, True)


def test_reprocessing_resizes_from_kept_waveforms_and_keeps_the_size_once_they_are_gone(tmp_path):
    recorder = Recorder(CALIBRATED, T0)
    recorder.add([CALIBRATED.brune(Source(T0 + 2 * SECOND, IN_STOPE), -0.5)])
    with Bench(make_site(CALIBRATED.section(), water=None), tmp_path, T0) as bench:
        for now_ns, waveforms in recorded(recorder, 6):
            bench.feed(waveforms, now_ns)
        (event,) = bench.events()
        deafer = CALIBRATED.section()
        deafer["sensors"] = [sensor | {"sensitivity": sensor["sensitivity"] / 10} for sensor in deafer["sensors"]]
        list(Reprocessing(make_site(deafer), bench.database, 0, LATEST_NS).outcomes(dry_run=False))
        (resized,) = bench.events()
        bench.rows("DELETE FROM waveform")
        list(Reprocessing(make_site(CALIBRATED.section() | SLOW), bench.database, 0, LATEST_NS).outcomes(dry_run=False))
        (moved,) = bench.events()
    assert resized["magnitude"] - event["magnitude"] == pytest.approx(2 / 3, abs=0.05)
    assert (moved["vp"], moved["size"]) == (5200, resized["size"])


def test_imported_events_are_marked_and_counted_and_raise_no_alert(mine, tmp_path):
    quiet = [(f"q{i}", T0 - (4 * 24 - i) * HOUR, 100, -1) for i in range(95)]
    swarm = [(f"s{i}", T0 - 600 * SECOND + i * SECOND, 450, 2.5) for i in range(50)]
    assert mine.imports(write_table(tmp_path / "old.csv", quiet + swarm)) == {"added": 145}
    sent = mine.follow(12)
    assert [payload["flags"] for topic, payload in sent if topic == "event"] == [["imported"]] * 145
    assert [payload for topic, payload in sent if topic == "alert"] == []
    statistics = last(sent, "statistics", zone="all")
    assert (statistics["events"], statistics["rate_per_h"]) == (147, pytest.approx(147 / 96, rel=0.01))
    assert sum(line.payload.startswith("event,") for line in mine.bench.sent(output="influxdb")) == 147


def test_import_tells_repeats_from_reused_ids_and_leaves_what_was_located_or_reviewed_here(mine, tmp_path):
    first = write_table(tmp_path / "a.csv", [(1, T0 - 400 * DAY, 100, 0), (2, T0 - 399 * DAY, 100, 0)])
    assert (mine.imports(first), mine.imports(first)) == ({"added": 2}, {"already_there": 2})
    reused = write_table(tmp_path / "b.csv", [(1, T0 - 40 * DAY, 100, 0), ("x", T0 - 399 * DAY, 100, 0)])
    assert (mine.imports(reused), mine.imports(reused)) == ({"added": 1, "already_there": 1}, {"already_there": 2})
    mine.review("2", kind="blast")
    relocated = [(1, T0 - 400 * DAY + 1000, 120, 0), (2, T0 - 399 * DAY, 120, 0), (3, T0 + 9 * SECOND, 460, 1)]
    again = write_table(tmp_path / "c.csv", relocated)
    assert mine.imports(again) == {"updated": 1, "already_there": 1, "located_here": 1}
    assert mine.imports(again) == {"already_there": 2, "located_here": 1}
    assert [mine.stored(name).origin.position[0] for name in "12"] == [120, 100]
    assert (
        mine.bench.rows("SELECT count(*) FROM event_index") == mine.bench.rows("SELECT count(*) FROM event") == [(5,)]
    )


def test_import_stops_before_the_cap_would_take_the_catalogue(tmp_path):
    table = write_table(tmp_path / "a.csv", [(i, T0 - i * HOUR, 100, 0) for i in range(3000)])
    with (
        opened_for_changes(tmp_path, creates=True) as database,
        pytest.raises(InputError, match="raise `max_store_mb`"),
    ):
        CatalogueImport(make_site(max_store_mb=1), database, table).run()


def test_real_catalogue_imports_as_it_is_twice_with_no_doubles_and_reaches_influxdb_with_no_service(
    data, tmp_path, influx
):
    section, table = real_mines.burst_section(data, {"vp": 3048}), data / "coal_burst/catalogue_2011-02.csv"
    site = write_site(tmp_path, section, water=None, timezone="UTC", influxdb={"url": influx.url, "database": "mine"})
    first, second = cli_json("import", "-c", site, table, table)
    assert (first["added"], second["added"], second["already_there"]) == (13_540, 0, 13_540)
    assert influx.query("SELECT count(x) FROM event")[0]["count"] == 13_540
    cli("export", "-c", site, "--min-magnitude", 2, "-o", tmp_path / "large.qml")
    large = [row for row in read_csv(table) if float(row["Magnitude Moment"] or 0) >= 2]
    (again,) = cli_json("import", "-c", site, tmp_path / "large.qml")
    assert (again["added"], again["updated"] + again["already_there"]) == (0, len(large))


def test_each_event_stays_one_point_through_replays_with_other_velocities(tmp_path, influx):
    # The last begins so near a whole second that another velocity gives it another id.
    sources = {
        str(i): picks_at(T0 + at_ns, 0, ELSEWHERE)
        for i, at_ns in enumerate((0, 3 * SECOND + 300_000_000, 6 * SECOND + 500_000))
    }
    table, points = write_picks(tmp_path / "picks.csv", sources), []
    for vp in (5450, 5200, 5700):
        velocity, influxdb = {"vp": vp, "vs": vp / 1.73}, {"url": influx.url, "database": "mine"}
        site = write_site(tmp_path, {"velocity": velocity}, water=None, influxdb=influxdb)
        printed = cli_json("replay", "-c", site, table, "--publish")
        points.append(influx.query("SELECT * FROM event"))
        assert [place(point) for point in points[-1]] == [place(event) for event in printed]
    assert len({tuple((point["time"], point["id"]) for point in own) for own in points}) == 1


def test_backup_of_a_running_store_opens_whole_and_replaces_only_an_earlier_backup(mine, tmp_path):
    mine.review(mine.small, comment="Kept")
    (tmp_path / "copy").mkdir()
    assert back_up(tmp_path / "state", tmp_path / "copy") == back_up(tmp_path / "state", tmp_path / "copy")
    with closing(Database(tmp_path / "copy")) as copy:
        assert Revisions(copy).history(mine.small) == Revisions(mine.database).history(mine.small)
    (notes := tmp_path / "notes.txt").write_text("mine")
    for target in (notes, tmp_path / "state", tmp_path / "none/copy.db"):
        with pytest.raises(InputError, match=r"not an earlier backup|the store's own files|no backup was made"):
            back_up(tmp_path / "state", target)
    assert notes.read_text() == "mine"


def test_released_store_is_migrated_by_a_command_and_its_events_can_be_reviewed(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/minewatch.db")) as old:
        old.executescript((ROOT / "tests/stores/format-3.sql").read_text())
        ids = [name for (name,) in old.execute("SELECT id FROM event WHERE final ORDER BY time_ns")]
    site = write_site(tmp_path, MINE.section(), water=None)
    (event,) = cli_json("review", "-c", site, ids[0], "--by", "=Ana", "--comment", "=1+1", "--kind", "rock")
    assert abs(time.time() - seconds(event["review"]["time"])) < 60
    cli("export", "-c", site, "-o", tmp_path / "out.csv")
    row = read_csv(tmp_path / "out.csv")[0]
    assert (row["id"], row["reviewed_by"], row["comment"]) == (ids[0], "'=Ana", "'=1+1")
    with opened_for_changes(tmp_path / "state") as database:
        assert database.rows("SELECT id FROM event_index WHERE final ORDER BY time_ns") == [(name,) for name in ids]
    missing = cli("review", "-c", site, "nothing", "--by", "Ana")
    assert (missing.returncode, "the store has no event" in missing.stderr) == (2, True)
