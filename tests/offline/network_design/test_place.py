import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import yaml

from minewatch import load_site
from minewatch.adapters.files.tables.points_and_tunnels import read_places, read_tunnels
from minewatch.errors import InputError
from minewatch.settings.table_format import Tables
from minewatch.simulator.mine import GEOPHONE, Mine
from tests.support import exact_times
from tests.support.designs import (
    command,
    command_json,
    placed_and_random,
    places_of,
    semicircle_in_rock,
    write_places,
)
from tests.support.sites import MINE, cli_json, write_site

pytestmark = pytest.mark.usefixtures("compiled")

SOURCES = np.random.default_rng(0).uniform(*np.array(MINE.volume).T, (12, 3)).round(1)
FEW = Mine(dict(list(MINE.sensors.items())[:6]))


def place(folder, count, *options, sources=SOURCES, **seismic):
    site, table = write_site(folder, seismic), write_places(folder / "sources.csv", sources)
    return command_json("place", "-c", site, "--sources", table, "--count", count, *options)


def worst_m(sensors, rank=1, sources=SOURCES):
    return np.sort(np.linalg.norm(sources[:, None] - sensors, axis=2))[:, rank - 1].max()


def test_one_to_eight_sensors_reach_the_optimum_for_a_semicircle(tmp_path):
    excesses = semicircle_in_rock(tmp_path, 8)
    assert len(excesses) == 8
    assert max(excesses) < 0.02


def test_four_placed_sensors_beat_the_best_of_a_hundred_random_fours():
    before_m, placed_m, random_m = placed_and_random(Mine.scattered(8), 2000, finalists=5)
    assert placed_m < min(random_m) < before_m


@pytest.mark.parametrize("rank", [1, 3])
def test_among_candidates_the_best_of_all_choices_is_found(tmp_path, rank):
    candidates = np.random.default_rng(1).uniform(*np.array(MINE.volume).T, (14, 3)).round(1)
    table = write_places(tmp_path / "candidates.csv", candidates)
    found = place(tmp_path, 4, "--fresh", "--candidates", table, "--rank", rank)
    best_m = min(worst_m(np.array(four), rank) for four in combinations(candidates, 4))
    assert len({tuple(place) for place in places_of(found)} & {tuple(place) for place in candidates}) == 4
    assert worst_m(places_of(found), rank) == pytest.approx(best_m)
    assert found["worst_s"] == pytest.approx(best_m / MINE.vp_m_s)


def test_installed_sensors_are_kept_unless_fresh(tmp_path):
    installed = Mine({f"W{i}": (10 * i, 0, -750) for i in range(4)}).section()
    ends = np.array([(0, 0, -750), (900, 700, -750)])
    kept, fresh = (place(tmp_path, 1, *flag, sources=ends, **installed) for flag in ((), ("--fresh",)))
    assert places_of(kept)[0] == pytest.approx(ends[1], abs=1)
    assert places_of(fresh)[0] == pytest.approx(ends.mean(axis=0), abs=5)
    assert (kept["kept"], fresh["kept"]) == (4, 0)
    assert kept["benefit"][0]["worst_s"] == pytest.approx(math.hypot(870, 700) / MINE.vp_m_s)


def test_sensors_stay_on_tunnels_and_in_boxes(tmp_path):
    tunnels = tmp_path / "tunnels.csv"
    tunnels.write_text("Drive,East,North,RL\nA,0,0,-600\n,400,0,-600\n,400,300,-600\nB,900,700,-600\nB,900,0,-600")
    sources = [(100, 50, -600), (450, 200, -650), (650, 500, -600), (50, 650, -950)]
    found = place(tmp_path, 4, "--fresh", "--tunnels", tunnels, "--box", "100,0,600,700,-900,-800", sources=sources)
    # No tunnel joins the end of A to the start of B.
    assert found["worst_s"] == pytest.approx(250 / MINE.vp_m_s, rel=1e-3)
    for x, y, z in places_of(found):
        is_in_box = 0 <= x <= 100 and 600 <= y <= 700 and -900 <= z <= -800
        assert is_in_box or (z == -600 and (x == 900 or (y == 0 and x <= 400) or (x == 400 and y <= 300)))


def test_grid_with_offsets_in_the_millions_gives_the_same_gain(tmp_path):
    shift = np.array([6_500_000, 7_200_000, 0])
    volume = dict(zip("xyz", (np.array(MINE.volume) + shift[:, None]).tolist(), strict=True))
    far = place(tmp_path, 3, "--fresh", sources=SOURCES + shift, volume=volume, sensors=[])
    assert worst_m(places_of(far) - shift) == pytest.approx(worst_m(places_of(place(tmp_path, 3, "--fresh"))), rel=0.01)


def gradient_s(a, b):
    """With a speed of 4000 - 1.5 z, rays are circles."""
    return math.acosh(1 + (1.5 * math.dist(a, b)) ** 2 / (2 * (4000 - 1.5 * a[2]) * (4000 - 1.5 * b[2]))) / 1.5


def models(folder):
    """Each kind of velocity, with its exact P time."""
    x, y, z = np.arange(-100, 1001, 50.0), np.arange(-100, 801, 50.0), np.arange(-1100, -399, 50.0)
    np.savez(folder / "model.npz", x=x, y=y, z=z, vp=np.broadcast_to(4000 - 1.5 * z, (len(x), len(y), len(z))))
    layers = [(0, 3500), (-800, 6000)]
    return {
        "range": ({"vp": [4000, 6000]}, lambda a, b: math.dist(a, b) / 5000),
        "layers": ({"layers": [{"top": t, "vp": v} for t, v in layers]}, lambda a, b: exact_times.first(layers, a, b)),
        "profile": ({"profile": [{"z": 0, "vp": 4000}, {"z": -2000, "vp": 7000}]}, gradient_s),
        "grid": ({"grid": "model.npz"}, gradient_s),
    }


@pytest.mark.parametrize("model", ["range", "layers", "profile", "grid"])
def test_every_velocity_model_gives_true_times_and_a_place_that_none_beats(tmp_path, model):
    velocity, exact_s = models(tmp_path)[model]

    def worst_s(sensor):
        return max(exact_s(source, sensor) for source in SOURCES)

    found = place(tmp_path, 1, "--fresh", velocity=velocity)
    (sensor,) = places_of(found)
    assert found["worst_s"] == pytest.approx(worst_s(sensor), rel=0.03)
    others = np.clip(sensor + np.random.default_rng(0).normal(0, 60, (40, 3)), *np.array(MINE.volume).T)
    assert worst_s(sensor) < 1.02 * min(map(worst_s, others))


@pytest.mark.parametrize("model", ["range", "layers", "grid"])
def test_every_velocity_model_expects_the_error_that_locating_then_finds(tmp_path, monkeypatch, model):
    monkeypatch.setattr("minewatch.offline.network_design.sensor_placement._CHECKED_SOURCES", 200)
    section = FEW.section() | {"velocity": models(tmp_path)[model][0]}
    found = place(tmp_path, 3, "--objective", "location", "--pick-error-ms", 0.3, sources=SOURCES[:3], **section)
    assert found["after"]["distance_68_m"] < 0.8 * found["before"]["distance_68_m"]
    assert found["after"]["distance_68_m"] == pytest.approx(found["benefit"][-1]["mean_m"], rel=0.3)


def test_written_table_serves_as_the_site_s_own(tmp_path):
    names = ["=1+1", "n01", "Süd, 2", "S4"]
    mine = replace(FEW, sensors=dict(zip(names, MINE.sensors.values(), strict=False)), instrument=GEOPHONE)
    site = write_site(tmp_path, mine.section(), tables={"units": {"x": "ft"}})
    outputs = "--output", tmp_path / "all.csv", "--plot", tmp_path / "benefit.svg"
    (found,) = cli_json("place", "-c", site, "--count", 2, "--objective", "location", *outputs)
    installed, data = load_site(site).seismic.sensors, yaml.safe_load(site.read_text())
    data["seismic"]["sensors"] = "all.csv"
    site.write_text(yaml.safe_dump(data))
    sensors = load_site(site).seismic.sensors
    assert sensors[:4] == installed
    assert [sensor.model_dump(exclude_defaults=True) for sensor in sensors[4:]] == found["sensors"]
    assert [sensor.id for sensor in sensors[4:]] == ["N02", "N03"]
    assert "\n'=1+1," in (tmp_path / "all.csv").read_text()
    assert "sensors added" in (tmp_path / "benefit.svg").read_text()
    with pytest.raises(InputError, match="is one of the inputs"):
        command("place", "-c", site, "--count", 1, "--output", tmp_path / "all.csv")


def test_catalogue_with_unlocated_events_serves_as_sources(tmp_path):
    table = tmp_path / "events.csv"
    table.write_text("id,time,x,y,z,kind\na,2026-01-01T00:00Z,1,2,3,rock\nb,2026-01-01T00:01Z,,,,noise\n")
    assert read_places(table, Tables()).tolist() == [[1, 2, 3]]
    table.write_text("x (ft);y (ft)\n10;20,5\n30;0\n")
    assert read_tunnels(table, Tables(), in_plan=True)[0].tolist() == [[3.048, 6.2484, 0], [9.144, 0, 0]]


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (3, ("--fresh", "--objective", "location"), "raise --count to 4"),
        (2, ("--fresh", "--rank", 3), "raise --count to 3"),
        (13, ("--candidates", "sources.csv"), "too few free places for --count 13"),
        (2, ("--spacing", 5000), "lower --spacing"),
        (1, ("--box", "0,1,0,1"), "write X0,X1,Y0,Y1,Z0,Z1"),
        (1, ("--box", "0,1,0,1,0,nan"), "write X0,X1,Y0,Y1,Z0,Z1"),
        (1, ("--height", 1), "give the depth grid"),
        (1, ("--phases", "P"), "add --objective location"),
        (1, ("--objective", "location", "--rank", 2), "can be used only with --objective detection"),
        (1, ("--output", "missing/all.csv"), "cannot be written"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, count, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        place(tmp_path, count, *options)
