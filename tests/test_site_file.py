import pytest

from minewatch import InputError, load_site
from tests.support.servers import ROOT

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
        ("velocity:", "velocty:", 'line 5: seismic.velocty: is no known key; did you mean "velocity"?'),
        ("5450", "5.45", "line 5: seismic.velocity.vp: 5.45 is no wave speed in m/s"),
        ("5450", "fast", 'line 5: seismic.velocity.vp: should be a number, not "fast"'),
        ("5450", "[7000, 4000]", "line 5: seismic.velocity.vp: write the slower speed first"),
        ("5450", "5450, vs: 6000", "`vs` must be below `vp`"),
        ("[-100, 0]", "[0, -100]", "line 4: seismic.volume.z: write the lower end first"),
        ("water:", "site: again\nwater:", "line 7: `site` is given twice"),
        ("tanks: [1]", "tanks: [2]", 'user "18:00" is piped to "2", but the tanks are 1'),
        ("rate_m3_h: 5", "rate_m3_h: -5", "line 9: water.tanks[0].rate_m3_h: should be greater than or equal to 0"),
        ("  inflow_m3_h: 10\n", "", "line 7: water.inflow_m3_h: is required"),
        ("  sensors:", "\tsensors:", "indent with spaces"),
        ("sensors.csv", "absent.csv", "absent.csv: cannot be read: no such file"),
        ("site: NO", "site: &a [*a]", "alias refers to itself"),
        (SITE, "site: x", "add a `seismic` section, a `water` section or both"),
        (SITE, "", "is no site file"),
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
