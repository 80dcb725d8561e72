import tracemalloc
import zipfile

import numpy as np
import pytest

from minewatch import InputError, load_site
from minewatch.adapters.files.velocity_grid import read_velocity_grid
from tests.support.servers import ROOT
from tests.support.sites import write_site

SENSORS = "id,x,y,z\n010,0,0,0\nB,100,0,-10\nC,0,100,-20\nD,50,50,-90.5\n"
SITE = """\
site: NO
seismic:
  sensors: sensors.csv
  volume: {x: [0, 100], y: [0, 100], z: [-100, 0]}
  velocity: {vp: 5450}
  association: {tolerance_s: 1e-3}
water:
  inflow_m3_h: 10
  tanks: [{id: 1, rate_m3_h: 5, quality: {pH: 7}}]
  users: [{id: 18:00, demand_m3_h: 1, tanks: [1]}]
"""


def load(folder, site=SITE, sensors=SENSORS):
    (folder / "site.yaml").write_text(site)
    (folder / "sensors.csv").write_bytes(sensors if isinstance(sensors, bytes) else sensors.encode())
    return load_site(folder / "site.yaml")


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_shipped_example_is_valid(path):
    assert load_site(path).state_dir == path.parent / "state"


def test_yaml_does_not_retype_names_or_numbers(tmp_path):
    site = load(tmp_path)
    assert (site.site, site.seismic.sensors[0].id, site.water.users[0].id) == ("NO", "010", "18:00")
    assert (site.seismic.association.tolerance_s, site.water.tanks[0].quality) == (0.001, {"ph": 7})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("velocity:", "velocty:", 'line 5: seismic.velocty: is not a known key; did you mean "velocity"?'),
        ("5450", "5.45", "line 5: seismic.velocity.vp: 5.45 is not a plausible wave speed in m/s"),
        ("5450", "fast", 'line 5: seismic.velocity.vp: should be a number, not "fast"'),
        ("5450", "[7000, 4000]", "line 5: seismic.velocity.vp: write the slower speed first"),
        ("5450", "5450, vs: 6000", "`vs` must be below `vp`"),
        ("[-100, 0]", "[0, -100]", "line 4: seismic.volume.z: write the lower end first"),
        ("water:", "site: again\nwater:", "line 7: `site` is given twice"),
        ("tanks: [1]", "tanks: [2]", 'user "18:00" is piped to "2", but the tanks are 1'),
        ("rate_m3_h: 5", "rate_m3_h: -5", "line 9: water.tanks[0].rate_m3_h: should be greater than or equal to 0"),
        ("  inflow_m3_h: 10\n", "", "line 7: water: `inflow_m3_h` is required"),
        ("  sensors:", "\tsensors:", "indent with spaces"),
        ("sensors.csv", "absent.csv", "absent.csv: cannot be read: no such file"),
        ("site: NO", "site: &a [*a]", "alias refers to itself"),
        (SITE, "site: x", "add a `seismic` section, a `water` section or both"),
        (SITE, "", "is not a site file"),
    ],
)
def test_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, SITE.replace(old, new))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "saved",
    [
        SENSORS.encode("utf-8-sig"),
        SENSORS.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        SENSORS.replace(",", ";").replace(".", ",").encode(),
        ("Géophones, 2026\n\n" + SENSORS.replace("B,", "\n,,,\nB,")).encode("cp1252"),
        SENSORS.replace("id,x,y,z", "Station, Easting (m), NORTHING, RL").encode(),
        SENSORS.replace(",", "   ").encode(),
        (SENSORS.replace("z\n", "z\n,m,m,m\n") + "Total,150,150,-120.5").encode(),
    ],
)
def test_sensor_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert load(tmp_path, sensors=saved) == load(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-20", "-7 40", 'sensors.csv line 4: z "-7 40" is not a number'),
        ("-90.5", "-90,5", "line 5: 5 cells under 4 headings"),
        ("C,", "B,", 'line 4: sensor "B" is listed twice'),
        (",z", ",depth", "no column z"),
        ("D,50,50,-90.5\n", "", "needs sensors at four places or more"),
    ],
)
def test_mistake_in_the_sensor_table_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, sensors=SENSORS.replace(old, new))


def test_letter_case_and_decimal_commas_do_not_change_the_site(tmp_path):
    clean = SITE + "  solver: adiw-pso\n  period_s: 12.5\ntimezone: Europe/Berlin\n"
    typed = clean.replace("seismic", "Seismic").replace("sensors:", "SENSORS:").replace("vp", "Vp")
    typed = typed.replace("adiw-pso", "ADIW-PSO").replace("12.5", "12,5").replace("Europe/Berlin", "europe/berlin")
    assert load(tmp_path, typed + "\x1a") == load(tmp_path, clean)


def test_tables_section_reaches_the_sensor_table(tmp_path):
    site = SITE + "tables:\n  files: {'*.CSV': {depth_datum_z: 10, columns: {id: Hole}, units: {x: ft}}}"
    sensors = SENSORS.replace("id,x,y,z", "Hole,x,y,Depth").replace("-", "")
    assert load(tmp_path, site, sensors).seismic.sensors[1].position == (30.48, 0, 0)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("tables: {date_order: dym}", "line 11: tables.date_order: should be 'dmy', 'mdy' or 'ymd'"),
        ("tables: {encoding: rot13}", '"rot13" is not a known encoding'),
        ("tables:\n  columns:\n    Acidity: ph", 'line 13: tables.columns: "acidity" is neither a column nor'),
        ("  discharge: {cost_per_m3: 0,8}", 'line 11: ",8" splits a number'),
        ("  period_s: 1,200", 'should be a number, not "1,200"'),
        ('state_dir: "\\ud800"', "half a character"),
        ('state_dir: "\\UFFFFFFFF"', "not a text file in YAML"),
        ("? [a]\n: b", "a key should be a plain word"),
        ("#" * 2_000_001, "is larger than 2 MB"),
        ("a: [" + "1," * 250_000 + "]", "holds over 250,000 values"),
        ("a: " + "[" * 100_000, "is nested over 50 deep"),
        ("a: " + "\n".join(" " * i + "\n" + " " * (i + 1) + "a:" for i in range(60)), "is nested over 50 deep"),
        ("a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(20)), "once its aliases"),
    ],
    ids=range(13),
)
def test_site_file_beyond_its_limits_or_in_doubt_is_refused(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, SITE + more)


def test_too_many_sensors_in_the_site_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: a site has at most 10,000 sensors"):
        load(tmp_path, SITE.replace("sensors.csv", "[" + "a," * 10_001 + "]"))


def test_name_in_another_code_page_is_refused_where_a_comment_is_not(tmp_path):
    expected, path = load(tmp_path), tmp_path / "site.yaml"
    path.write_bytes(f"# Шахта\n{SITE}".encode("cp1251"))
    assert load_site(path) == expected
    path.write_bytes(SITE.replace("NO", "Шахта").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 1: .* save the file as UTF-8"):
        load_site(path)


@pytest.mark.parametrize(("side", "message"), [(1000, "the limit is 100,000,000 nodes"), (400, "not an npz file")])
def test_grid_is_refused_by_its_header_before_memory_is_set_aside(tmp_path, side, message):
    with zipfile.ZipFile(tmp_path / "grid.npz", "w") as archive, archive.open("vp.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (side,) * 3})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_velocity_grid(tmp_path / "grid.npz")
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_systemds_state_folder_is_taken_unless_there_is_state_beside_the_site_file(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/minewatch")
    assert str(load_site(site := write_site(tmp_path)).state_dir) == "/var/lib/minewatch"
    (tmp_path / "state").mkdir()
    assert load_site(site).state_dir == tmp_path / "state"
