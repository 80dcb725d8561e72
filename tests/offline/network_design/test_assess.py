import math

import numpy as np
import pytest

from minewatch.errors import InputError
from minewatch.simulator.mine import Mine
from tests.support.designs import SURROUNDED, against_linear_theory, command, command_json, detected_share, write_places
from tests.support.sites import MINE, cli, cli_json, write_site

pytestmark = pytest.mark.usefixtures("compiled")

EXACT = "--pick-error-ms", 0, "--velocity-error", 0
LAYERS = {"layers": [{"top": 0, "vp": 4500, "vs": 2600}, {"top": -800, "vp": 6000, "vs": 3400}]}


def assess(folder, *options, count=200, **seismic):
    return command_json("assess", "-c", write_site(folder, seismic), "--count", count, *options)


@pytest.mark.parametrize("phases", ["P", "PS"])
def test_surrounded_source_has_the_confidence_distances_of_linear_theory(tmp_path, phases):
    assert np.abs(against_linear_theory(tmp_path, phases, 2000)).max() < 0.1


def test_each_kind_of_error_moves_events_and_without_any_they_are_found_exactly(tmp_path):
    assert assess(tmp_path, *EXACT, count=40)["distance_95_m"] < 0.01
    for option, value in (("--pick-error-ms", 1), ("--velocity-error", 0.02), ("--velocity-bias", 0.02)):
        assert 2 < assess(tmp_path, *EXACT, option, value, count=40)["distance_95_m"] < 40


def test_one_string_of_sensors_locates_only_with_back_azimuths(tmp_path):
    string = Mine({f"B{i}": (450, 350, -550 - 50 * i) for i in range(8)}).section()
    table = write_places(tmp_path / "one.csv", (650, 350, -750))
    options = "--sources", table, "--pick-error-ms", 0.1, "--velocity-error", 0
    assert assess(tmp_path, *options, count=30, **string)["distance_68_m"] > 100
    # 200 m away, and the mean of eight azimuths.
    found = assess(tmp_path, *options, "--azimuth-error", 5, **string)
    assert found["distance_68_m"] == pytest.approx(200 * math.radians(5) / 8**0.5, rel=0.25)


def test_only_sensor_off_the_level_is_the_dearest_to_lose(tmp_path):
    level = {name: (x, y, -500) for name, (x, y, _) in list(MINE.sensors.items())[:8]}
    found = assess(tmp_path, "--phases", "P", **Mine(level | {"deep": (450, 350, -1000)}).section())
    first, *_ = found["losses"]
    assert (first["sensor"], len(found["losses"])) == ("deep", 9)
    assert first["mean_change"] > 0.5


def test_detectable_magnitude_follows_the_noise_and_decides_who_is_located(tmp_path):
    quiet, loud = (assess(tmp_path, "--noise", noise, "--magnitude", -2.4, count=100) for noise in (1e-7, 1e-6))
    assert 0.6 < loud["detectable_median"] - quiet["detectable_median"] < 1.3
    assert (loud["located"], loud["distance_95_m"]) == (0, None)
    middling = assess(tmp_path, "--magnitude", quiet["detectable_median"], count=100)
    assert middling["located"] == pytest.approx(0.5, abs=0.02)


def test_detectable_magnitude_is_where_the_real_pipeline_begins_to_find_events():
    assert detected_share(-0.3, 10) <= 0.2
    assert detected_share(0.1, 10) >= 0.8


def test_zone_among_the_sensors_does_better_than_the_whole_and_maps_are_drawn(tmp_path):
    zones = [{"id": "$core", "box": {"x": [0, 800], "y": [0, 600], "z": [-900, -500]}}]
    wide = SURROUNDED.section() | {"volume": {"x": [0, 2400], "y": [0, 1200], "z": [-900, -500]}, "zones": zones}
    found = assess(tmp_path, "--plot", tmp_path / "maps.svg", "--at", "400,300,-610", **wide)
    assert found["zones"][0]["distance_68_m"] < found["distance_68_m"] / 2
    assert "Plan, at z = -610" in (tmp_path / "maps.svg").read_text()


def test_head_waves_in_layers_are_located_exactly(tmp_path):
    few = Mine(dict(list(MINE.sensors.items())[:6])).section() | {"velocity": LAYERS}
    assert assess(tmp_path, *EXACT, "--phases", "Pg,Sg,Pn,Sn", count=10, **few)["distance_68_m"] < 0.1


def test_comparison_runs_every_method_on_the_same_picks(tmp_path):
    methods = assess(tmp_path, "--compare", "--plot", tmp_path / "curves.svg", count=3)["methods"]
    assert len({(method["objective"], method["minimiser"]) for method in methods}) == 35
    squares = [method["mean_m"] for method in methods if method["objective"] == "least-squares"]
    assert squares == pytest.approx([squares[0]] * 7, rel=0.05)
    assert all(m["time_per_event_s"] > 0 and m["cumulative_m"][18] == m["distance_95_m"] for m in methods)
    assert "simulated-annealing" in (tmp_path / "curves.svg").read_text()


def test_two_processes_give_what_one_does(tmp_path):
    alone = assess(tmp_path)
    assert cli_json("assess", "-c", tmp_path / "site.yaml", "--count", 200, "--jobs", 2) == [alone]
    assert f"{alone['distance_95_m']:.1f}" in command("assess", "-c", tmp_path / "site.yaml", "--count", 200)
    refused = cli("assess", "-c", tmp_path / "site.yaml", "--pick-error-ms", "nan")
    assert (refused.returncode, "must be from 0" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        (("--phases", "P,Q"), None, "list one or more of P, S"),
        (("--phases", "Pn"), None, "only in `layers`"),
        (("--at", "1,2"), None, "write X,Y,Z"),
        (("--at", "1,2,3", "--plot", "a.png"), None, "outside the site's `volume`"),
        (("--plot", "a.gif"), None, "end the file's name"),
        ((), "x,y,z\n1,2,700", "no source is inside"),
        ((), "x,y,z\n1,2,-700\n3,4,deep", 'line 3: z "deep" is not a number'),
        ((), "x,y\n1,2", "no column z"),
        ((), "x,y,z\n", "holds no places"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, options, table, message):
    monkeypatch.chdir(tmp_path)
    if table:
        (tmp_path / "sources.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        assess(tmp_path, *options, *("--sources", "sources.csv") * bool(table))
