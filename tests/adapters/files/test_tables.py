import unicodedata
import zipfile
from datetime import datetime

import pytest

from minewatch import InputError
from minewatch.adapters.files.tables.blast_table import read_blasts
from minewatch.adapters.files.tables.pick_table import read_picks
from minewatch.adapters.files.tables.reading_columns import table_kind
from minewatch.adapters.files.tables.sensor_table import read_sensors
from minewatch.records import Blast
from minewatch.settings.table_format import Tables
from tests.support.tables import picks, readings, rezipped, saved, utc_ns, vocabulary, workbook

CLEAN = "id,x,y,z\nA,1250.5,4766640.82,-68.125\nSüd,1000,20,304.8\n"
PLACES = [("A", 1250.5, 4766640.82, -68.125), ("Süd", 1000, 20, 304.8)]
ROWS = [["id", "x", "y", "z"], *map(list, PLACES)]
T = "2026-03-14T15:02:16Z"


def sensors(folder, content, **tables):
    found = read_sensors(saved(folder, content), Tables.model_validate(tables))
    return [(sensor.id, *sensor.position) for sensor in found]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-32"),
        CLEAN.encode("utf-16-be"),
        unicodedata.normalize("NFD", CLEAN),
        'id,x,y,z\nA,"1,250.5","4,766,640.82",-68.125\nSüd,"1,000",20,304.8',
        "id;x;y;z\nA;1.250,5;4.766.640,82;-68,125\nSüd;1.000;20;304,8",
        "id\tx\ty\tz\nA\t1\xa0250,5\t4 766 640,82\t−68,125\nSüd\t1 000\t20\t304,8",
        "id|x|y|z\nA|1'250.5|4'766'640.82|-68.125 m\nSüd|１０００|2e1|1000 ft",
        CLEAN.replace("id,x,y,z", 'StationCode,"Easting\n(MGA94)",Y_m,RL (m AHD)'),
        "sep=,\nStation x y z survey\nDate:,14/03/2026\n\n" + CLEAN + "\nSurveyed by the mine\nCount:,,\n\x1a",
        CLEAN.replace("Süd", "id,x,y,z\nLevel 9 stations\nSüd"),
        "Sensor   Kind       X (m)        Y (m)    Z (m)\nA                  1250.5   4766640.82  -68.125\n"
        "Süd      geophone     1000           20    304.8\nEnd of list 1",
        workbook(
            notes=[["Surveyed", 2026]], list=[["Sensors"], [], *([None, *row] for row in ROWS), [None, "Total", 1]]
        ),
        workbook(blasts=[["id", "x", "y", "z"], ["b", 1, 2, 3]], Sensors=ROWS),
        workbook(a=[ROWS[0], *[[]] * 300, *ROWS[1:]]),
        rezipped(workbook(a=ROWS), "xl/worksheets/sheet1.xml", lambda xml: xml.replace(b"A1:D3", b"A1")),
    ],
    ids=range(15),
)
def test_sensors_are_the_same_however_they_were_saved(tmp_path, content):
    assert sensors(tmp_path, content) == PLACES


@pytest.mark.parametrize(
    ("content", "message", "settings", "expected"),
    [
        ("id,x,y,Depth (ft)\nA,1,2,100", "set `tables.depth_datum_z`", {"depth_datum_z": 500}, ("A", 1, 2, 469.52)),
        ("id,x,y,z (m below surface)\nA,1,2,80", "depth_datum_z", {"depth_datum_z": 0}, ("A", 1, 2, -80)),
        ("id,x,y,depth\nA,1,2,-80", "`tables.columns: {z: depth}`", {"columns": {"z": "depth"}}, ("A", 1, 2, -80)),
        (
            "id\tx\ty\tz\nA\t1,250\t2\t3",
            "may be 1.250 or 1250: set `tables.dec",
            {"decimal": "point"},
            ("A", 1250, 2, 3),
        ),
        ("id;x;y;z\nA;1.250;2,5;3", "set `tables.decimal`", {"decimal": "comma"}, ("A", 1250, 2.5, 3)),
        (
            "id,x,y,z\nЮг,1,2,3\nЗапад,1,2,3".encode("cp1251"),
            "tables.encoding",
            {"encoding": "cp1251"},
            ("Юг", 1, 2, 3),
        ),
        (
            "台站,x,y,z\n北区1,1,2,3".encode("gbk"),
            "no column id.*`tables.columns: {id: HEADING}`.*`tables.encoding`",
            {"encoding": "gbk", "columns": {"id": ["台站", "Hole"]}},
            ("北区1", 1, 2, 3),
        ),
        (
            workbook(old=[ROWS[0], ["A", 0, 0, 0]], new=ROWS),
            '"old", "new" .*`tables.sheet`',
            {"sheet": "New"},
            PLACES[0],
        ),
    ],
    ids=range(8),
)
def test_ambiguous_table_names_the_setting_that_settles_it(tmp_path, content, message, settings, expected):
    with pytest.raises(InputError, match=message):
        sensors(tmp_path, content)
    assert sensors(tmp_path, content, **settings)[0] == expected


def test_settings_for_other_files_do_not_spoil_a_clean_one(tmp_path):
    settings = {"decimal": "comma", "encoding": "gbk", "depth_datum_z": 9, "sheet": "a", "columns": {"x": "Ost"}}
    assert sensors(tmp_path, CLEAN, **settings) == PLACES
    assert sensors(tmp_path, CLEAN.replace(",", ";"), **settings) == PLACES


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("id,X (ft),y_ft,Elevation [feet above sea level]", {}),
        ("id,x,y,z\n,ft,ft,ft", {}),
        ("id,x,y,z", {"units": dict.fromkeys("xyz", "ft")}),
    ],
)
def test_feet_become_metres(tmp_path, header, settings):
    assert sensors(tmp_path, f"{header}\nA,1000,10,-100", **settings) == [("A", 304.8, 3.048, -30.48)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "A,,,", "line 4: x is missing"),
        ("id,x,y,z\nC,n/a,n/a,n/a\nB,1,2,3", "line 2: x is missing"),
        (CLEAN + "South shaft,tbd,tbd,tbd", 'x "tbd" is not a number'),
        ("id,Latitude,Longitude,z\nA,1,2,3", "if `seismic.georeference` gives one point"),
        (CLEAN.replace("Süd", "S1") + "S2,,,", "line 4: x is missing"),
        (CLEAN + "B,1,2,10²", 'z "10²" is not a number'),
        (CLEAN + "B,1,2,3 kg", 'z "3 kg" is not a number'),
        (CLEAN + 'B,1,2,"12,34,5"', "is not a number"),
        (CLEAN + "2.01406E+16,1,2,3", "rounded by a spreadsheet"),
        (CLEAN + "id,y,x,z\nB,1,2,3", "line 4: starts a table with other headings"),
        (
            "id,x,y,z\n,m,m,m\nA,1,2,3\nid,x,y,z\n,m,m,ft\nB,1,2,3",
            "line 5: starts a table with other headings or units",
        ),
        ('id,x,y,z,note\nA,1,2,3,"6 inch\nB,1,2,3,\nC,1,2,3,', "line 2: a quotation mark"),
        ("id,x,X,y,z\nA,1,2,3,4", 'two columns are headed "x"'),
        ("id,x (deg),y (deg),z\nA,1,2,3", "in degrees"),
        (workbook(a=[*ROWS, ["B", 1, "=1+1", 3]]), 'sheet "a" row 4: y is missing'),
        (workbook(a=ROWS)[:900] + workbook(a=ROWS)[1000:], "damaged workbook"),
        (bytes(range(1, 256)), "neither text nor an xlsx"),
        (CLEAN + "x" * 1_000_001, "line 4: is longer than"),
        ("id,x,y,z\n" + "".join(f"{i},1,2,3\n" for i in range(10_001)), "at most 10,000 sensors"),
    ],
    ids=range(19),
)
def test_damaged_table_is_refused_and_never_read_in_part(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        sensors(tmp_path, content)


def test_old_workbook_is_refused_with_a_remedy(tmp_path):
    with pytest.raises(InputError, match="save it as plain xlsx"):
        table_kind(saved(tmp_path, b"\xd0\xcf\x11\xe0" + bytes(600), "picks.xls"), vocabulary())


def test_workbook_that_unpacks_to_too_much_is_refused_unread(tmp_path):
    path = saved(tmp_path, workbook(a=ROWS))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "")
        archive.getinfo("xl/worksheets/sheet2.xml").file_size = 2 * 10**9
    with pytest.raises(InputError, match="unpacks to more than 1000 MB"):
        read_sensors(path)


def test_workbook_that_declares_entities_is_refused(tmp_path):
    def with_entity(xml):
        return b'<!DOCTYPE worksheet [<!ENTITY a "1">]>' + xml.replace(b"<v>20<", b"<v>&a;<")

    with pytest.raises(InputError, match="damaged workbook"):
        sensors(tmp_path, rezipped(workbook(a=ROWS), "xl/worksheets/sheet1.xml", with_entity))


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        ("id,x,y,z\n1.0,1,2,3\n10.0,1,2,3", ["1", "10"]),
        ("id,x,y,z\n1.0,1,2,3\n1.1,1,2,3", ["1.0", "1.1"]),
        (workbook(a=[ROWS[0], [(10, "000"), 1, 2, 3], [7.0, 1, 2, 3], ["007", 1, 2, 3]]), ["010", "7", "007"]),
    ],
    ids=range(3),
)
def test_ids_that_look_like_numbers_stay_what_they_were(tmp_path, content, ids):
    assert [sensor[0] for sensor in sensors(tmp_path, content)] == ids


def test_pick_finds_its_sensor_whatever_a_spreadsheet_made_of_the_name(tmp_path):
    rows = [f"3.0,{name},p-wave,{T},2" for name in ("s01", "10", "7.0", "SÜD\xa04")]
    found = picks(tmp_path, "\n".join(["Event ID,Station,Phase Type,Arrival Time,Sigma (ms)", *rows]))
    assert [(event, *pick[:2], pick.sigma_s) for event, pick in found] == [
        ("3", name, "P", 0.002) for name in ("S01", "010", "7", "Süd 4")
    ]


@pytest.mark.parametrize("rows", [f"S01,{T}\nS02,", f"S01,########\nS02,{T}", f"S01,{T}\nSüd 4,soon"])
def test_pick_that_lacks_its_time_is_no_note(tmp_path, rows):
    with pytest.raises(InputError, match=r"line \d: time"):
        picks(tmp_path, f"sensor,time\n{rows}")


def test_date_and_time_between_spaces_are_one_cell(tmp_path):
    (_, pick), *_ = picks(tmp_path, "sensor time phase\nS01 3/14/2026 3:02:16 PM S")
    assert pick[:3] == ("S01", "S", utc_ns(T[:-1]))


def test_one_workbook_holds_a_site_s_picks_and_blasts(tmp_path):
    fired = datetime.fromisoformat(T[:-1])
    content = workbook(
        Sensors=ROWS,
        Blasts=[["Shot", "East", "North", "RL", "Date", "Fired at"], [1, 4, 5, 6, fired.date(), fired.time()]],
        Arrivals=[["event", "sensor", "time"], [1, 10, T]],
    )
    path, words = saved(tmp_path, content, "shots.xlsx"), vocabulary(columns={"fired": "Fired at"})
    assert read_blasts(path, words) == [Blast("1", (4, 5, 6), utc_ns(T[:-1]))]
    assert [(event, pick.sensor) for event, pick in read_picks(path, words)] == [("1", "010")]
    assert table_kind(path, words) == "picks"


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (f'Time,"Temp, °F",TSS_g_L,ss_in\n{T},68,0.5,9', {"temperature": 20, "ss": 500}),
        (f"Date Time,Temperature (°F) (681432)\n{T},68", {"temperature": 20}),
        (f"time,tank,Level (ft),ss\n{T},CLEAR,10,0.5 g/L", {"level_m3": 304.8, "ss": 500}),
        (f"time,ph,ss\n{T},7.5#,12&\nMaximum,7.5,12\nRecords:,1", {"ph": None, "ss": 12}),
        (
            f'"TOA5","CR1000"\n"TIMESTAMP","RECORD","Temp"\n"TS","RN","degF"\n"","","Avg"\n"{T}",1,68',
            {"temperature": 20},
        ),
        (workbook(a=[["time", "level (%)", "ss"], [T, (0.85, "0%"), 1.234]]), {"level_m3": 4250, "ss": 1.234}),
    ],
    ids=range(6),
)
def test_reading_comes_in_the_site_s_units(tmp_path, content, values):
    assert [reading.values for reading in readings(tmp_path, content)] == [values]


def test_unit_of_another_quantity_is_never_taken_for_the_site_s(tmp_path, caplog):
    with pytest.raises(InputError, match='"% Sat" cannot be converted to mg/L'):
        readings(tmp_path, f"time,DO\n,% Sat\n{T},71")
    assert readings(tmp_path, f"time,ph,ODO (%)\n{T},7,71")[0].values == {"ph": 7}
    assert 'column "ODO (%)" is skipped' in caplog.text


def test_lines_that_are_passed_over_are_reported(tmp_path, caplog):
    assert len(readings(tmp_path, f"time,ph\n{T},7\nPower was lost\n{T},7")) == 2
    assert [record.lines for record in caplog.records] == [[3]]


def test_prose_that_names_columns_is_no_table(tmp_path):
    text = "Notes\nAt that time the pH probe was dry, so do not trust it.\nIt ran for 3 days."
    assert table_kind(saved(tmp_path, text, "notes.txt"), vocabulary()) is None
    assert table_kind(saved(tmp_path, f"Notes\ntime pH remark\n{T} 7", "ph.txt"), vocabulary()) == "readings"
