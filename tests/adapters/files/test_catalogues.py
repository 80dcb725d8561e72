"""Catalogues that other systems wrote."""

import openpyxl
import pytest

from minewatch.adapters.files.catalogue_fields import kind_of
from minewatch.adapters.files.catalogues import read_catalogue
from minewatch.errors import InputError
from minewatch.offline.stored_results import StoredResults
from minewatch.records.times import HOUR, parse_time
from tests.support import real_mines
from tests.support.sites import make_site, place, read_csv

SITE = make_site(timezone="Australia/Perth")
ROWS = [
    ["Event ID", "Event Time", "Location X (ft)", "Location Y (ft)", "Location Z (ft)", "Mag Local", "Event Type"],
    ["a1", "2026-03-14 08:00:00.250", 1000, 2000, -2500, -0.4, "Event"],
    ["a2", "2026-03-14 08:01:00", "", "", "", 0.3, "Event"],
    ["a3", "2026-03-14 08:02:00", 1000, 2000, -2500, "", "Production Blast"],
    ["a3", "2026-03-14 08:03:00", 1000, 2000, -2500, -999, ""],
]


def written(path):
    if path.suffix == ".xlsx":
        workbook = openpyxl.Workbook()
        for row in [["Seismic events, March"], *ROWS]:
            workbook.active.append(row)
        workbook.save(path)
    else:
        path.write_text("\n".join(";".join(map(str, row)) for row in ROWS))
    return path


@pytest.mark.parametrize("name", ["events.csv", "events.xlsx"])
def test_rows_with_no_position_or_magnitude_are_kept_and_counted(tmp_path, name):
    events = list(read_catalogue(path := written(tmp_path / name), SITE))
    assert [(e.id, e.kind, e.magnitude, e.origin.position) for e in events] == [
        ("a1", "rock", -0.4, (304.8, 609.6, -762)),
        ("a2", "rock", 0.3, None),
        ("a3", "blast", None, (304.8, 609.6, -762)),
        ("a3-2", "rock", None, (304.8, 609.6, -762)),
    ]
    assert (events[0].origin.time_ns, events[0].size.scale) == (parse_time("2026-03-14T00:00:00.25Z"), "ML")
    with StoredResults(SITE, [path]) as stored:
        figures = stored.statistics(stored.last_ns(0))[0].figures
    assert [figures[name] for name in ("events", "without_position", "without_magnitude")] == [3, 1, 1]


def test_magnitude_that_is_no_number_is_named_with_its_line(tmp_path):
    (path := tmp_path / "events.csv").write_text("time,magnitude\n2026-03-14T08:00:00Z,0.1\n2026-03-14T09:00:00Z,big\n")
    with pytest.raises(InputError, match=r"line 3: magnitude .*big"):
        list(read_catalogue(path, SITE))


@pytest.mark.parametrize("word", ["", "Event", "rockburst", "air blast", "blast-induced", "suspected blast"])
def test_kind_that_is_in_doubt_is_rock(word):
    assert kind_of(word) == "rock"


def test_quakeml_in_degrees_has_positions_only_with_a_georeference(data, caplog):
    path, first = data / "coal_burst/picks.qml", read_csv(data / "coal_burst/events.csv")[0]
    events = list(read_catalogue(path, SITE))
    assert [event.origin.position for event in events] == [None] * 5
    assert "set `seismic.georeference`" in caplog.text
    assert (events[0].magnitude, events[0].size.scale) == (pytest.approx(float(first["local_mag"]), abs=0.01), "ML")
    anchor = {"x": first["x"], "y": first["y"], "latitude": 38.965194702, "longitude": -107.478553513}
    events = list(read_catalogue(path, make_site({"georeference": anchor})))
    assert events[0].origin.position == pytest.approx(place(first), abs=0.1)


def test_busy_mines_b_value_is_sound_and_its_burst_keeps_its_decay(data):
    site = make_site(real_mines.burst_section(data, {"vp": 3048}), timezone="UTC")
    with StoredResults(site, [data / "coal_burst/catalogue_2011-02.csv"]) as stored:
        week = stored.statistics(parse_time("2011-02-18T00:00:00Z"))[0].figures
        decay = stored.statistics(parse_time("2011-02-17T22:47:20Z") + 3 * HOUR)[0].figures["decay"]
    assert 0.85 <= week["b_value"] <= 1.25
    assert "not a straight line" in week["b_warning"]
    assert decay["after"].startswith("2011-02-17T22:47:20")
    assert 0.4 <= decay["p"]["best"] <= 2
