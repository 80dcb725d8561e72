"""Columns that change what a table means: units, axes, phases, tanks, tags and bounds."""

import pytest

from minewatch import InputError
from minewatch.adapters.files.tables.sensor_export import write_sensors
from minewatch.adapters.files.tables.sensor_table import read_sensors
from minewatch.records import Pick
from minewatch.settings.table_format import Tables
from minewatch.settings.zones import Georeference
from tests.support.tables import picks, readings, saved, utc_ns, workbook

ANCHOR = Georeference(x=0, y=0, latitude=-30, longitude=121)
NOON = utc_ns("2026-06-02 12:00")


def positions(folder, content, name="table.csv", **tables):
    return {s.id: s.position for s in read_sensors(saved(folder, content, name), Tables(**tables), ANCHOR)}


@pytest.mark.parametrize(
    "content",
    [
        "id,X (North),Y (East),Z\nA,80,60,-540",
        "id,X_northing,Y_easting,Z\nA,80,60,-540",
        "id,X (north ft),Y (east ft),Z (ft)\nA,262.47,196.85,-1771.65",
        "id,x,y,z,units\nA,196.85,262.47,-1771.65,ft",
        "id,x,y,z (m),Unit\nA,196.85,262.47,-540,feet",
        "Site ID,mE,mN,mRL\nA,60,80,-540",
        "station,latitude,longitude,elevation\nA,-29.9992783,121.0006219,-540",
        "station;Lat (°);Long (°);RL\nA;29°59'57.402\"S;121 00 02.239 E;-540",
        "Survey\n\nSensor,Mine grid,,\n,Easting,Northing,RL\nA,60,80,-540",
        ",Mine grid (ft),,\nSensor,X,Y,Z\nA,196.85,262.47,-1771.65",
    ],
    ids=range(10),
)
def test_positions_are_read_whatever_the_headings_say_of_axes_and_units(tmp_path, content, caplog):
    assert positions(tmp_path, content) == {"A": pytest.approx((60, 80, -540), abs=0.02)}
    assert caplog.text == ""


def test_workbook_with_merged_headings_is_read(tmp_path):
    rows = [["Sensor survey"], [], ["Sensor", "Mine grid"], [None, "Easting", "Northing", "RL"], ["A", 60, 80, -540]]
    book = workbook(lambda book: [book["a"].merge_cells(cells) for cells in ("A1:D1", "A3:A4", "B3:D3")], a=rows)
    assert positions(tmp_path, book, "a.xlsx") == {"A": (60, 80, -540)}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("id,x,y,z (ft)\nA,1,2,3", "set `tables.units: {x: ft, y: ft}`"),
        ("id,X (South),Y (West),z\nA,1,2,3", "bearings will be wrong"),
        ("id,x,y,z,Sensitivity (V/m/s)\nA,1,2,3,28.8", "Sensitivity (V/m/s)"),
        ("id,x,y,z,gain\nA,1,2,3,32", "gain"),
        ("id,x,y,z,unit\nA,1,2,3,Digitiser 4", "unit"),
    ],
    ids=range(5),
)
def test_doubt_about_a_sensor_table_is_named(tmp_path, content, said, caplog):
    positions(tmp_path, content)
    assert [record for record in caplog.records if said in record.msg or said in getattr(record, "columns", ())]


def test_location_and_station_columns_that_hold_no_codes_change_nothing(tmp_path):
    path = saved(tmp_path, "id,station,location,x,y,z\n1,2,North drive,0,0,0\n2,2,9 level,1,1,1")
    assert [(sensor.id, sensor.channels) for sensor in read_sensors(path)] == [("1", ()), ("2", ())]


def test_row_for_each_component_is_one_sensor_and_its_epochs_survive_an_export(tmp_path):
    rows = [f"A,GP{c},{x},0,0,{date}" for x, date in ((1, "2020-01-01"), (90, "2026-06-02")) for c in "ZNE"]
    (sensor,) = read_sensors(saved(tmp_path, "\n".join(["station,channel,x,y,z,start_date", *rows])))
    assert (sensor.id, sensor.at(NOON - 10**14).x, sensor.at(NOON).x) == ("A", 1, 90)
    write_sensors(tmp_path / "again.csv", [sensor], Tables())
    assert read_sensors(tmp_path / "again.csv") == [sensor]


def test_header_that_comes_too_late_names_the_limit(tmp_path):
    with pytest.raises(InputError, match="within the first 200 lines"):
        positions(tmp_path, "a remark\n" * 200 + "id,x,y,z\nA,1,2,3")


P, S = "2026-06-02T12:00:00.25", "2026-06-02T12:00:00.5"
NONLINLOC = "S01    ?    GPZ  i {}      ? 20260602 1159 {} GAU  0.00e+00 -1.00e+00 -1.00e+00 -1.00e+00\n"


@pytest.mark.parametrize(
    "content",
    [
        f"sensor,P time,S time\nS01,{P},{S}\nS02,,",
        "sensor,date,tP,tS\nS01,2026-06-02,12:00:00.25,12:00:00.5",
        "station,origin time,P (ms),S (ms)\nS01,2026-06-02 12:00:00,250,500",
        f"Sensor,P,,S,\n,time,weight,time,weight\nS01,{P},1,{S},1",
        f"network,station,p_arrival_time,p_probability,s_arrival_time\nXM,S01 ,{P},0.9,{S}",
        f"station_id,phase_time,phase_score,phase_type\nXM.S01..GP,{P},0.9,P\nXM.S01..GP,{S},0.8,S",
        f"id,timestamp,prob,type\nXM.S01..GP,{P},0.9,p\nXM.S01..GP,{S},0.8,s",
        f"trace_id,peak_time,peak_value,phase\nXM.S01.,{P},1,P\nXM.S01.,{S},1,S",
        f"Station,Phase,PickTime,SNR\nS01,P,{P},9\nS01,S,{S},9\nS02,S,-1,-1",
        "# by hand\n" + NONLINLOC.format("P", "60.2500") + NONLINLOC.format("S", "60.5000"),
    ],
    ids=[
        "columns",
        "date",
        "travel",
        "two rows",
        "EQTransformer",
        "PhaseNet",
        "GaMMA",
        "SeisBench",
        "QuakeMigrate",
        "NLL",
    ],
)
def test_pick_tables_of_other_shapes_and_tools_are_read(tmp_path, content):
    found = [pick for _, pick in picks(tmp_path, content)]
    assert found == [Pick("S01", "P", NOON + 250_000_000), Pick("S01", "S", NOON + 500_000_000)]


def test_nonlinloc_events_end_at_an_empty_line(tmp_path):
    text = "\n".join([NONLINLOC.format("P", "1.0") * 2, "PUBLIC_ID smi:local/b\n" + NONLINLOC.format("P", "2.0")])
    assert [event for event, _ in picks(tmp_path, text)] == ["table-1", "table-1", "b"]


@pytest.mark.parametrize("heading", ["S-P time", "PickPhase", "time unit", "S"])
def test_pick_tables_unread_column_that_may_matter_is_named(tmp_path, heading, caplog):
    picks(tmp_path, f"sensor,time,{heading},analyst\nS01,{P},1,me")
    assert [record.columns for record in caplog.records] == [[heading]]


def test_picks_of_two_networks_at_one_station_are_refused(tmp_path):
    with pytest.raises(InputError, match="S01 has picks in several networks"):
        picks(tmp_path, f"network,station,time\nXM,S01,{P}\nAA,S01,{S}")


def values(found):
    merged = {}
    for reading in found:
        assert reading.time_ns == NOON
        merged |= {(reading.source, name): value for name, value in reading.values.items() if name != "level_percent"}
    return merged


TAGS = {
    "columns": {"clear.level_percent": "LT501.PV", "dust.demand_m3_h": "FT7.PV"},
    "units": {"dust.demand_m3_h": "L/s"},
}
AT = "2026-06-02 12:00"


@pytest.mark.parametrize(
    ("content", "tables"),
    [
        (f"DateTime,clear Level,dust demand (L/s)\n{AT},3000,10", {}),
        (f"DateTime,clear.level_percent,Demand dust [m3/h]\n{AT},60,36", {}),
        (f"DateTime,clear,dust\n,Level (%),Demand (m3/h)\n{AT},60,36", {}),
        (f"DateTime,LT501.PV,FT7.PV\n{AT},60,10", TAGS),
        (f"DateTime,TagName,Value\n{AT},LT501.PV,60\n{AT},FT7.PV,10\n{AT},PT1.PV,4", TAGS),
        (f"time,tank,parameter,result,unit\n{AT},clear,level,30,m\n{AT},dust,demand,10,L/s", {}),
    ],
    ids=range(6),
)
def test_historians_exports_are_read_by_tank_or_by_tag(tmp_path, content, tables):
    assert values(readings(tmp_path, content, **tables)) == {("clear", "level_m3"): 3000, ("dust", "demand_m3_h"): 36}


def test_tags_that_nothing_maps_are_refused_with_the_setting_that_does(tmp_path):
    with pytest.raises(InputError, match=r"\(LT501.PV\).*`tables.columns: \{sump.level_percent"):
        readings(tmp_path, f"DateTime,TagName,Value\n{AT},LT501.PV,60")


@pytest.mark.parametrize(("value", "quality"), [("7", "Bad"), ("7", "24"), ("I/O Timeout", "192")])
def test_historians_bad_quality_is_no_value(tmp_path, value, quality):
    found = readings(tmp_path, f"time,tag,value,quality\n{AT},clear.ph,{value},{quality}\n{AT},clear.ss,5,192")
    assert values(found) == {("clear", "ph"): None, ("clear", "ss"): 5}


def test_level_that_may_be_a_share_or_a_depth_needs_its_unit(tmp_path, caplog):
    assert values(readings(tmp_path, f"time,clear level,clear pH\n{AT},60,7")) == {("clear", "ph"): 7}
    assert "a column with no unit is skipped" in caplog.text


@pytest.mark.parametrize(
    ("cell", "value", "bound"),
    [("<2", 2, "<"), ("< 0.002 g/L", 2, "<"), ("≤2", 2, "<"), (">1000", 1000, ">"), ("ND", 0, "<"), ("<LOD", 0, "<")],
)
def test_laboratorys_bounds_are_read_as_bounds(tmp_path, cell, value, bound):
    (reading,) = readings(tmp_path, f"time,ss\n{AT},{cell}")
    assert (reading.values, reading.bounds) == ({"ss": value}, {"ss": bound})
