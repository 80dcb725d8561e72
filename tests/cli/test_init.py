"""`minewatch init`."""

import math
import re
import shlex

import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from minewatch import load_site
from minewatch.cli.init import run_init
from minewatch.offline.checks.site_check import check_site
from minewatch.offline.starter_site import site_text
from tests.support.sites import cli, cli_json, place, read_csv, seconds
from tests.support.starter import optional_parts, uncommented

PARTS = [
    "timezone",
    "size",
    "zones",
    "workplaces",
    "rules",
    "http",
    "folders",
    "seedlink",
    "mqtt",
    "notify",
    "influxdb",
]


def write_stationxml(path, sensors):
    response = Response.from_paz([], [], 1e8, input_units="M/S", output_units="COUNTS")
    channel = Channel("GPZ", "", 0, 0, 0, 0, sample_rate=6000, response=response)
    stations = [Station(sensor["id"], 0, 0, 0, [channel]) for sensor in sensors]
    Inventory([Network("MW", stations)]).write(str(path), "STATIONXML")


def test_site_passes_its_check_and_invents_no_plant_sensitivity_or_connection(tmp_path):
    done = cli("init", "new mine", cwd=tmp_path)
    assert "cd 'new mine'\n  minewatch check\n" in done.stderr
    site = load_site(tmp_path / "new mine/site.yaml")
    assert (site.water, site.mqtt, site.seedlink, site.influxdb, site.notify) == (None, None, (), None, ())
    assert [sensor.sensitivity for sensor in site.seismic.sensors] == [None] * 10
    assert [row["result"] for row in cli_json("check", "--offline", cwd=tmp_path / "new mine")] == ["ok"]


def test_water_option_adds_a_plant_that_can_be_scheduled(tmp_path):
    assert cli("init", "--water", cwd=tmp_path).returncode == 0
    (plan,) = cli_json("schedule", "--objective", "cost", "--solver", "exact", cwd=tmp_path)
    assert (plan["schema"], plan["cost_per_h"]) == (1, 55 * 0.8 + 120 * 0.3)
    assert re.search(r"grouting +clear +55\.00", cli("schedule", cwd=tmp_path).stdout)


@pytest.mark.parametrize("keys", [*([key] for key in PARTS), PARTS], ids="+".join)
def test_uncommented_part_takes_effect_and_passes_the_check(tmp_path, keys):
    assert list(optional_parts(site_text("a", water=True))) == PARTS
    site_file, table = tmp_path / "site.yaml", tmp_path / "sensors.csv"
    run_init(site_file, water=True, practice=False, as_json=False)
    if "rules" in keys:
        table.write_text(table.read_text().replace(",,", ",1e8,14"))
    write_stationxml(tmp_path / "stations.xml", read_csv(table))
    before = load_site(site_file)
    site_file.write_text(uncommented(site_file.read_text(), *keys))
    after = load_site(site_file)
    for key in keys:
        old, new = (site if hasattr(site, key) else site.seismic for site in (before, after))
        assert getattr(old, key) != getattr(new, key)
    assert {result for _, result, _ in check_site(after, offline=True)} == {"ok"}


@pytest.mark.usefixtures("compiled")
def test_practice_recording_is_called_simulated_and_its_advice_finds_the_true_sources(tmp_path):
    said = cli("init", "--practice", "-c", "my site.yaml", cwd=tmp_path).stderr
    assert "simulated. practice-sources.csv" in said
    check, replay = (shlex.split(line)[1:] for line in said.splitlines() if line.startswith("  minewatch"))
    assert cli(*check, "--offline", cwd=tmp_path).returncode == 0
    events, sources = cli_json(*replay, cwd=tmp_path), read_csv(tmp_path / "practice-sources.csv")
    assert len(sources) == 3
    for event, source in zip(events, sources, strict=True):
        assert math.dist(place(event), place(source)) < 20
        assert seconds(event["time"]) == pytest.approx(seconds(source["time"]), abs=0.005, rel=0)
        assert (event["kind"], event["magnitude"]) == ("rock", pytest.approx(float(source["magnitude"]), abs=0.3))
    assert (tmp_path / "practice.mseed").stat().st_size < 3e6


def test_own_sensor_table_is_kept(tmp_path):
    (tmp_path / "sensors.csv").write_text("mine")
    assert cli_json("init", cwd=tmp_path) == [{"schema": 1, "wrote": "site.yaml"}]
    assert (tmp_path / "sensors.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "options"),
    [("site.yaml", []), ("sensors.csv", ["--practice"]), ("practice.mseed", ["--practice"])],
)
def test_file_in_the_way_is_named_and_nothing_is_written(tmp_path, name, options):
    (tmp_path / name).write_text("mine")
    done = cli("init", *options, cwd=tmp_path)
    assert (done.returncode, done.stderr.startswith(f"{name}: exists already")) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}
