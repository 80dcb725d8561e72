"""The store's past: export, report, statistics and replay."""

import csv
import io
import json
import math
import sqlite3
from contextlib import closing

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.quakeml.core import _validate
from typer.testing import CliRunner

import minewatch
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.schema import FORMAT_VERSION
from minewatch.adapters.store.time_span_queries import Lookup
from minewatch.adapters.store.waveform_archive import Archive, archive_rows
from minewatch.cli.app import app
from minewatch.errors import InputError
from minewatch.records import Waveform
from minewatch.records.times import HOUR, LATEST_NS, SECOND, format_time
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support.engines import Bench
from tests.support.markup import Page
from tests.support.servers import ROOT
from tests.support.shifts import CALIBRATED, FACES, GROUND, MIDNIGHT, PILLAR, Day, shift
from tests.support.sites import EVERYWHERE, MINE, T0, place, recorded, sources_apart, write_site

ODD = "=<script>alert($1$)</script>"
SPAN = "--from", format_time(MIDNIGHT), "--to", format_time(MIDNIGHT + 8 * HOUR)


def run(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def run_json(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").splitlines()]


def serve(site_file, batches):
    """Through the engine into the store, as the service does."""
    site = minewatch.load_site(site_file)
    with Bench(site, site.state_dir, batches[0][0]) as bench:
        for now_ns, items in [*batches, (batches[-1][0] + 5 * SECOND, [])]:
            bench.feed(items, now_ns)
        return bench.engine


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A site file whose store holds a shift. One zone and one workplace have a hostile name."""
    odd = {"zones": [*GROUND["zones"], {"id": ODD, "sphere": {"centre": list(PILLAR), "radius_m": 99}}]}
    odd["workplaces"] = [{"id": ODD, "x": 700, "y": 210, "z": -900}]
    grid = {"georeference": {"x": 0, "y": 0, "latitude": -30.75, "longitude": 121.5, "north_deg": 20}}
    seismic = json.loads(json.dumps(GROUND | odd | grid | {"statistics": {"period_s": 1800}}))
    site_file = write_site(tmp_path_factory.mktemp("day"), seismic, timezone="UTC")
    serve(site_file, shift(0).batches())
    return site_file


@pytest.fixture(scope="module")
def events(day):
    return run_json("export", "-c", day)


@pytest.mark.parametrize("name", ["shift.csv", "shift.xml"])
def test_own_export_is_read_again_by_export_stats_and_report(day, events, tmp_path, name):
    run("export", "-c", day, "-o", path := tmp_path / name)
    same = "id", "time", "x", "y", "z", "kind", "reason", "magnitude", "magnitude_type", "flags"
    again = run_json("export", "-c", day, path)
    assert [[event[key] for key in same] for event in again] == [[event[key] for key in same] for event in events]
    at = "--at", format_time(MIDNIGHT + 8 * HOUR)
    read, stored = (run_json("stats", "-c", day, *at, *files)[0] for files in ([path], []))
    assert (read["events"], read["b_value"]) == (stored["events"], pytest.approx(stored["b_value"]))
    assert run_json("report", "-c", day, path, *SPAN, "-o", tmp_path / "report.html")[0]["events"] == len(events)


def test_quakeml_is_valid_and_reads_back_with_the_grids_coordinates(day, events, tmp_path):
    run("export", "-c", day, "-o", path := tmp_path / "shift.xml")
    assert _validate(str(path), verbose=True)
    read = obspy.read_events(str(path))
    assert len(read) == len(events) > 400
    for ours, theirs in zip(events, read, strict=True):
        assert (theirs.extra.id.value, len(theirs.picks)) == (ours["id"], len(ours["picks"]))
        assert (theirs.event_type == "mining explosion") == (ours["kind"] == "blast")
        if ours["kind"] != "noise":
            origin = theirs.preferred_origin()
            assert tuple(float(origin.extra[axis].value) for axis in "xyz") == place(ours)
            assert (origin.time, origin.depth) == (obspy.UTCDateTime(ours["time"]), -ours["z"])
            assert theirs.preferred_magnitude().mag == ours["magnitude"]
            distance_m, bearing, _ = gps2dist_azimuth(-30.75, 121.5, origin.latitude, origin.longitude)
            assert distance_m == pytest.approx(math.hypot(ours["x"], ours["y"]), abs=0.2)
            assert bearing == pytest.approx(math.degrees(math.atan2(ours["x"], ours["y"])) + 20, abs=0.05)


def test_empty_selection_is_still_valid_quakeml(day, tmp_path):
    run("export", "-c", day, "--format", "quakeml", "--min-magnitude", 9, "-o", path := tmp_path / "none")
    assert _validate(str(path))
    assert len(obspy.read_events(str(path))) == 0


def test_quakeml_holds_odd_names_and_grid_offsets_in_the_millions(events, tmp_path):
    event = events[0] | {"id": "a b/<c>é", "x": 651_234.567, "y": 4_767_890.123}
    event["picks"] = [pick | {"sensor": f"long & odd {pick['sensor']}"} for pick in event["picks"]]
    (tmp_path / "saved.jsonl").write_text(json.dumps(event))
    volume = {"volume": {"x": [650_000, 652_000], "y": [4_766_000, 4_768_000], "z": [-1000, 0]}}
    run("export", "-c", write_site(tmp_path, volume), tmp_path / "saved.jsonl", "-o", path := tmp_path / "odd.xml")
    assert _validate(str(path), verbose=True)
    (read,) = obspy.read_events(str(path))
    assert (read.extra.id.value, read.origins[0].extra.y.value) == ("a b/<c>é", "4767890.123")
    assert read.picks[0].extra.sensor.value == event["picks"][0]["sensor"]


def test_csv_is_filtered_by_time_zone_kind_and_magnitude(day, events):
    span = "--from", "2026-05-28 02:00", "--to", "2026-05-28 04:00"
    text = run("export", "-c", day, *span, "--zone", "east", "--kind", "rock", "--min-magnitude", -1.5)
    rows = list(csv.DictReader(io.StringIO(text)))
    expected = [
        e
        for e in events
        if e["kind"] == "rock" and "02" <= e["time"][11:13] < "04" and e["magnitude"] >= -1.5
        if math.dist(place(e), FACES["east"]) <= 60
    ]
    assert [(row["id"], place(row)) for row in rows] == [(e["id"], place(e)) for e in expected] != []


def test_name_that_starts_like_a_formula_stays_text_in_a_spreadsheet(events, day, tmp_path):
    (tmp_path / "saved.jsonl").write_text(json.dumps(events[0] | {"id": ODD}))
    (row,) = csv.DictReader(io.StringIO(run("export", "-c", day, tmp_path / "saved.jsonl")))
    assert (row["id"], float(row["z"])) == (f"'{ODD}", events[0]["z"])


def test_report_is_one_page_with_every_part_and_names_as_text(day, events, tmp_path):
    run("report", "-c", day, *SPAN, "-o", tmp_path / "shift.html")
    page = Page(tmp_path / "shift.html")
    assert (page.tags.count("svg"), page.tags.count("script")) == (4, 0)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    largest = max(event["magnitude"] or -9 for event in events)
    rock = sum(event["kind"] == "rock" for event in events)
    for part in (ODD, f"ML {largest:.1f}", f"Rock events: {rock}.", "Possible inrush", "S16", "m³ reused", "b = "):
        assert part in page.text


def test_report_of_a_shift_with_nothing_in_it_says_so(day, tmp_path):
    run("report", "-c", day, "--from", "2020-01-01", "-o", tmp_path / "empty.html")
    assert "Rock events: 0." in Page(tmp_path / "empty.html").text


def test_statistics_of_the_store_equal_those_of_its_export(day, events, tmp_path):
    (tmp_path / "saved.jsonl").write_text("\n".join(map(json.dumps, events)))
    at = "--at", format_time(MIDNIGHT + 6 * HOUR)
    stored, saved = run_json("stats", "-c", day, *at), run_json("stats", "-c", day, tmp_path / "saved.jsonl", *at)
    assert [(z["zone"], z["b_value"]) for z in stored] == [(z["zone"], pytest.approx(z["b_value"])) for z in saved]
    assert stored[0]["b_value"] == pytest.approx(1, abs=0.3)
    assert "the rate should be back near its background" in run("stats", "-c", day, *at)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["export", "--zone", "eats"], 'did you mean "east"'),
        (["export", "--from", "yesterday"], "--from: time"),
        (["export", "--from", "2026-02-02", "--to", "2026-02-01"], "must come before"),
        (["export", "-o", "no/such/folder.csv"], "cannot be written"),
        (["export", ROOT / "systemd/minewatch.sysusers"], "no column time.* may also be QuakeML"),
        (["replay", "--event", "nine"], 'no event "nine"'),
        (["replay", "--from", "2030-01-01"], "holds no waveforms or picks"),
        (["replay"], "say what to replay"),
    ],
)
def test_mistake_is_named(day, arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(*arguments, "-c", day)


def test_reading_a_site_that_never_ran_makes_no_store(tmp_path):
    with pytest.raises(InputError, match="no store yet"):
        run("export", "-c", write_site(tmp_path))
    assert not (tmp_path / "state").exists()


def test_span_of_triggers_is_replayed_from_the_store(day, events):
    replayed = run_json("replay", "-c", day, "--from", "2026-05-28T02:00Z", "--to", "2026-05-28T03:00Z")
    stored = [event for event in events if event["time"][11:13] == "02"]
    assert [(e["time"], e["kind"], e["magnitude"]) for e in replayed] == [
        (e["time"], e["kind"], e["magnitude"]) for e in stored
    ]


def test_background_of_the_rate_rule_outlasts_a_restart(tmp_path):
    site_file = write_site(tmp_path, json.loads(json.dumps(GROUND)), timezone="UTC", water=None)
    serve(site_file, Day.quiet(4, 10, 0).batches())
    swarm = Day(np.random.default_rng(0), [], [])
    for at_h in np.linspace(4.1, 4.3, 20):
        swarm.rock(at_h, PILLAR)
    assert list(serve(site_file, swarm.batches()).pipeline.alerts.standing("activity")) == ["pillar"]


def store_waveforms(folder, count, **seismic):
    recorder = Recorder(CALIBRATED, T0)
    recorder.add(MINE.brune(source, -0.8) for source in sources_apart(count, 3, start_ns=T0 + SECOND))
    serve(site_file := write_site(folder, CALIBRATED.section() | seismic), list(recorded(recorder, 3 * count + 1)))
    return site_file


def test_event_is_replayed_from_its_kept_waveforms_with_new_settings(tmp_path):
    site_file = store_waveforms(tmp_path, 2)
    first, second = run_json("export", "-c", site_file)
    (again,) = run_json("replay", "-c", site_file, "--event", second["id"])
    assert (*place(again), again["magnitude"]) == pytest.approx((*place(second), second["magnitude"]), abs=0.3)
    write_site(tmp_path, CALIBRATED.section() | {"size": {"density_kg_m3": 5400}})
    denser = run_json("replay", "-c", site_file, "--from", format_time(T0))
    assert [e["magnitude"] for e in denser] == pytest.approx([e["magnitude"] + 0.2 for e in (first, second)], abs=0.03)


def test_oldest_waveforms_go_at_the_cap_and_their_event_can_still_be_replayed_from_its_picks(tmp_path):
    site_file = store_waveforms(tmp_path, 3, keep_waveforms_mb=0.7)
    with closing(Database(tmp_path / "state", read_only=True)) as database:
        ((kept_bytes,),) = database.rows("SELECT sum(length(records)) FROM waveform")
        assert 0.6e6 < kept_bytes == Archive(database).size() <= 0.7e6
    first, _, last = (
        run_json("replay", "-c", site_file, "--event", e["id"]) for e in run_json("export", "-c", site_file)
    )
    assert [first[0]["magnitude"], last[0]["magnitude"]] == [None, pytest.approx(-0.8, abs=0.1)]


@pytest.mark.parametrize("scale", [1, 1e-9, 2**40])
def test_samples_and_names_come_back_from_the_store_exactly(tmp_path, scale):
    samples = np.random.default_rng(0).integers(-999, 999, 100_000) * float(scale) + (scale > 1)
    with closing(Database(tmp_path)) as database:
        with database.transaction():
            Archive(database).add(archive_rows(Waveform("level 9/é", "00.GP1", T0 + 1, 999.5, samples)), 10**9)
        parts = list(Archive(database).waveforms(0, LATEST_NS))
    assert {(part.sensor, part.channel, part.sampling_rate) for part in parts} == {("level 9/é", "00.GP1", 999.5)}
    assert parts[0].start_ns == T0 + 1
    assert np.array_equal(np.concatenate([part.samples for part in parts]), samples)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION))
def test_store_of_an_earlier_format_is_read_as_it_is_and_then_carried_on_whole(tmp_path, version):
    site_file = write_site(tmp_path, {"zones": [EVERYWHERE]}, mqtt={})
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/minewatch.db")) as old:
        old.executescript((ROOT / f"tests/stores/format-{version}.sql").read_text())
        tables = [name for (name,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        columns = {name: ", ".join(row[1] for row in old.execute(f"PRAGMA table_info({name})")) for name in tables}
        before = {name: old.execute(f"SELECT * FROM {name}").fetchall() for name in tables}
    (final,) = run_json("export", "-c", site_file)
    assert place(final) == pytest.approx((300, 400, -700), abs=0.1)
    assert place(run_json("replay", "-c", site_file, "--event", final["id"])[0]) == pytest.approx(place(final), abs=0.1)
    run("report", "-c", site_file, "--from", format_time(T0), "-o", tmp_path / "old.html")
    assert "STILL RAISED" in Page(tmp_path / "old.html").text

    with closing(Database(tmp_path / "state")) as database:
        assert database.version == FORMAT_VERSION
        assert {name: database.rows(f"SELECT {columns[name]} FROM {name}") for name in tables} == before
    rest = MINE.picks(Source(T0 + 11 * SECOND, (600, 200, -900)), np.random.default_rng(1), 0)[4 + 2 * version :]
    (alert,) = serve(site_file, [(T0 + 13 * SECOND, rest)]).pipeline.alerts.standing("zone_event").values()
    assert alert.id in [row[0] for row in before["alert"]]
    with closing(Database(tmp_path / "state")) as database:
        events = list(Lookup(database).events(0, LATEST_NS))
    assert [(e.id, e.final, len(e.origin.arrivals)) for e in events] == [
        (row[0], True, count) for row, count in zip(before["event"], (8, 16), strict=True)
    ]
