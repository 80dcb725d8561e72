import math

import numba
import numpy as np
import pytest

from minewatch import InputError
from minewatch.adapters.files import seismic_model
from minewatch.adapters.files.seismic_model import load_network
from minewatch.simulator.mine import Mine
from minewatch.solvers.traveltime.eikonal import mean_slowness
from minewatch.solvers.traveltime.profile_rays import first_times
from tests.support import cases
from tests.support.sites import MINE

POINTS = np.random.default_rng(0).uniform(*np.array(MINE.volume).T, (50, 3))
FEW = Mine(dict(list(MINE.sensors.items())[:4]))
AXES = {"x": np.arange(-50, 951, 25.0), "y": np.arange(-50, 751, 25.0), "z": np.arange(-400, -1101, -25.0)}


def speed(z):
    return 4000 - 1.5 * z


def gradient_times(point, mine):
    """In a linear gradient, rays are circles."""
    return [
        math.acosh(1 + (1.5 * math.dist(point, sensor)) ** 2 / (2 * speed(point[2]) * speed(sensor[2]))) / 1.5
        for sensor in mine.sensors.values()
    ]


def grid_file(folder, **arrays):
    np.savez(folder / "model.npz", **arrays)
    return {"grid": folder / "model.npz"}


def test_layered_tables_hold_exact_first_direct_and_head_times():
    assert cases.Groningen().table_error_s(100) < 0.0003


@pytest.mark.parametrize("kind", ["profile", "grid"])
def test_gradient_gives_its_analytic_times_and_slopes(tmp_path, kind):
    velocity = {"profile": [{"z": z, "vp": speed(z)} for z in (-2000, 0)]}
    if kind == "grid":
        velocity = grid_file(tmp_path, vp=speed(np.meshgrid(*AXES.values(), indexing="ij")[2]), **AXES)
    network = load_network(FEW.settings(velocity=velocity))
    for point in POINTS:
        times, *slopes = network.rays(point - network.origin)[:, ::2]
        assert times == pytest.approx(gradient_times(point, FEW), abs=1e-4)
        for slope, step in zip(slopes, 0.01 * np.eye(3), strict=True):
            exact = np.subtract(gradient_times(point + step, FEW), gradient_times(point - step, FEW)) / 0.02
            assert slope == pytest.approx(exact, abs=4e-6)


@pytest.mark.parametrize("sensor_z", [-40.0, -250.0, -430.0, -600.0])
def test_rays_in_a_profile_with_a_slow_zone_agree_with_fine_marching(sensor_z):
    """The slow zone casts a shadow, waves run along the peak above it, and the steep rise below folds the fan."""
    heights = np.array([0.0, -100, -200, -300, -400, -450, -500])
    speeds = np.array([3000.0, 4800, 3600, 3600, 4000, 6000, 6200])
    levels, offsets = np.arange(-700, 101, 2.0), np.arange(0, 1501, 2.0)
    column = 1 / np.interp(levels, heights[::-1], speeds[::-1])
    slowness = np.repeat(column[:, None, None], len(offsets), axis=2)
    mean = mean_slowness(slowness, np.full(3, 2.0), np.array([sensor_z - levels[0], 0, 0]))[:, 0]
    marched = mean * np.hypot(offsets, levels[:, None] - sensor_z)
    assert np.abs(first_times(heights, speeds, sensor_z, levels[::7], offsets) - marched[::7]).max() < 1e-4


def test_profile_of_one_node_is_uniform_rock():
    levels, offsets = np.linspace(-100, 100, 21), np.linspace(0, 3000, 31)
    times = first_times(np.array([50.0]), np.array([5000.0]), 10.0, levels, offsets)
    assert times == pytest.approx(np.hypot(offsets, levels[:, None] - 10) / 5000, abs=1e-9)


def jit_when_called(*arguments, **options):
    """Given signatures, fteikpy compiles all its solvers as it is imported, which takes most of a minute."""
    return numba.njit(*filter(callable, arguments), fastmath=options["fastmath"])


def test_waves_go_round_a_void_as_another_solver_has_them(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(numba, "jit", jit_when_called)
        from fteikpy import Eikonal2D

    def speeds(z, x):
        return np.where((abs(z - 200) < 80) & (abs(x - 200) < 30), 340.0, 5000.0)

    nodes, cells = (
        np.meshgrid(*[np.arange(401.0)] * 2, indexing="ij"),
        np.meshgrid(*[np.arange(400) + 0.5] * 2, indexing="ij"),
    )
    mean = mean_slowness(1 / speeds(*nodes)[:, None], np.ones(3), np.array([190.0, 0, 60]))[:, 0]
    ours = mean * np.hypot(nodes[0] - 190, nodes[1] - 60)
    theirs = Eikonal2D(speeds(*cells), (1.0, 1.0)).solve((190, 60), nsweep=4).grid
    assert np.abs(ours - theirs)[speeds(*nodes) > 340].max() < 0.0005
    round_the_corners = (math.hypot(70, 110) + 60 + math.hypot(80, 110)) / 5000
    assert ours[200, 340] == pytest.approx(round_the_corners, abs=0.0004)


def test_void_in_a_grid_file_delays_the_waves_behind_it(tmp_path):
    vp = np.full([len(axis) for axis in AXES.values()], 5450.0)
    vp[18:23, 4:-4, 4:-4] = np.nan
    mine = Mine({"A": (100, 350, -750), "B": (100, 50, -550), "C": (800, 50, -950), "D": (800, 650, -550)})
    network = load_network(mine.settings(velocity=grid_file(tmp_path, vp=vp, **AXES)))
    behind, before = (network.travel_times(np.array([x, 350, -750]) - network.origin)[0] for x in (800, 300))
    assert before == pytest.approx(200 / 5450, abs=1e-4)
    # The void ends somewhere between its own last nodes and the first ones in rock.
    assert 2 * math.hypot(300, 250) + 100 < behind * 5450 < 1.01 * (2 * math.hypot(275, 275) + 150)


def test_tables_are_cached_until_the_model_changes_and_survive_damage(tmp_path, monkeypatch):
    built, build = [], seismic_model.build_tables
    monkeypatch.setattr(seismic_model, "build_tables", lambda *arguments: built.append(1) or build(*arguments))

    def times(vp):
        settings = FEW.settings(
            velocity={"layers": [{"top": 0, "vp": 4000}, {"top": -800, "vp": vp}]}, cache_dir=tmp_path
        )
        return load_network(settings).travel_times(np.array([0.0, 0, -100])).tolist()

    first = times(6000)
    assert (times(6000), len(built)) == (first, 1)
    next(tmp_path.glob("*.npz")).write_bytes(b"PK\x03\x04 damaged")
    assert (times(6000), len(built)) == (first, 2)
    assert times(6100) != first


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"vp": np.full((2, 2, 2), 5000)}, "needs the nodes' coordinates"),
        ({"vp": np.full((2, 2, 2), 5000), **AXES}, "should both have the shape"),
        (
            {"vp": np.full((2, 2, 2), 5.0), "origin": [0, 0, -900], "spacing": 100},
            "does not hold plausible wave speeds in m/s",
        ),
        ({"vp": np.full((2, 2, 2), 5000), "origin": [0, 0, 500], "spacing": 100}, "lies outside the volume"),
        ({"vp": np.array([{}])}, "not an npz file of numbers"),
    ],
)
def test_bad_grid_is_refused_with_its_cause(tmp_path, arrays, message):
    with pytest.raises(InputError, match=message):
        load_network(FEW.settings(velocity=grid_file(tmp_path, **arrays)))
