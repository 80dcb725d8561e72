"""The shallow-water solver against exact solutions, and the arrival times that it gives."""

import numpy as np
import pytest

from minewatch.errors import InputError
from minewatch.solvers.network_design.shallow_water.arrival_times import Wave, arrival_times
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from tests.support.floods import (
    DIRECTIONS,
    G,
    NumpyPool,
    Pool,
    dam_break_error,
    flat_errors,
    rough_bed,
    slope_errors,
    speed_error,
    splashed,
)


def bed(depth_m, cell_m=1.0):
    return Bathymetry(depth_m, 0.0, 0.0, cell_m, cell_m)


@pytest.mark.parametrize("level_m", [0, 0.37])
@pytest.mark.parametrize("islands", [False, True])
def test_lake_at_rest_stays_at_rest(islands, level_m):
    bed_m = rough_bed(45) + (0 if islands else 10)
    water_m = np.maximum(bed_m + level_m, 0)
    assert (water_m == 0).any() == islands
    pool = Pool(bed_m, water_m).run(60)
    assert max(abs(pool.water_m - water_m).max(), abs(pool["u"]).max(), abs(pool["v"]).max()) < 1e-13


@pytest.mark.parametrize("manning", [0, 0.03])
def test_mass_is_conserved_while_ground_is_wetted_and_dried(manning):
    bed_m, water_m = splashed(45)
    bed_m[30, 5:40] = water_m[30, 5:40] = np.nan
    pool = Pool(bed_m, water_m, dy_m=0.7, manning=manning)
    flooded = pool.run(2).water_m > 0.01
    pool.run(100)
    assert (flooded & (water_m == 0) & (pool.water_m < 1e-4)).sum() > 10
    assert pool.water_m.min() >= 0
    assert not pool.water_m[30, 5:40].any()
    assert pool.water_m.sum() == pytest.approx(np.nansum(water_m), rel=1e-13)


@pytest.mark.parametrize("downstream_m", [0, 0.1, 0.5], ids=["Ritter", "Stoker's strong bore", "Stoker's weak bore"])
@pytest.mark.parametrize(("direction", "length"), [("x", 1000), ("y", 1000), ("diagonal", 400)])
def test_dam_break_matches_the_exact_solution(direction, length, downstream_m):
    assert dam_break_error(direction, downstream_m, length) < 0.02


@pytest.mark.parametrize("downstream_m", [0, 0.1])
def test_dam_break_converges_on_the_exact_solution(downstream_m):
    """A bore with the wrong speed would leave an error that no refinement removes."""
    assert dam_break_error("x", downstream_m, 12_800) < 0.002


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_small_wave_travels_at_the_root_of_gravity_times_depth(direction):
    assert abs(speed_error(direction)) < 0.02


def test_shoreline_in_a_parabolic_basin_moves_as_thacker_found():
    """The surface stays a plane, and the water swings from side to side as a whole."""
    half_m, deep_m, swing_m = 200, 2.0, 40
    x = np.arange(-300.0, 301)[None]
    pool = Pool(deep_m * (1 - (x / half_m) ** 2), np.maximum(deep_m * (1 - ((x - swing_m) / half_m) ** 2), 0))
    start_m = pool.water_m.copy()
    for exact in (start_m[:, ::-1], start_m):
        pool.run(np.pi * half_m / np.sqrt(2 * G * deep_m))
        assert abs(pool.water_m - exact).sum() < 0.02 * exact.sum()


@pytest.mark.parametrize("depth_m", [0.01, 0.5])
def test_flow_down_a_long_slope_settles_at_mannings_speed(depth_m):
    bed_m = 1e-3 * np.arange(3000.0)[None] - 10
    pool = Pool(bed_m, np.full(bed_m.shape, depth_m), manning=0.03).run(300)
    assert pool["u"][0, 1500] == pytest.approx(depth_m ** (2 / 3) * 1e-3**0.5 / 0.03, rel=0.01)


def test_kernel_agrees_with_the_scheme_in_plain_numpy():
    pool, peer = Pool(*splashed(37), dy_m=0.7), NumpyPool(*splashed(37), dy_m=0.7)
    assert [pool.step() for _ in range(60)] == pytest.approx([peer.step() for _ in range(60)], rel=1e-9)
    np.testing.assert_allclose(pool["level"], peer.level, atol=1e-9)


def test_arrivals_on_a_flat_bed_are_within_a_cell_of_distance_over_speed():
    distances, errors = flat_errors(120)
    assert abs(errors[distances < 55]).max() < 1
    assert abs(errors).max() < 2


def test_arrivals_over_a_slope_follow_the_curved_rays():
    distances, errors = slope_errors(200)
    assert np.percentile(abs(errors[distances > 20]), 95) < 0.02


@pytest.mark.parametrize("radius_m", [None, 60])
def test_arrivals_take_account_of_the_grids_place_and_oblong_cells(radius_m):
    grid = Bathymetry(np.full((150, 90), 20.0), 512_000, 7_200_000, 10, 6)
    y, x = np.mgrid[:150, :90]
    distance_m = np.hypot(x * 10 - 403, y * 6 - 470)
    times = arrival_times(grid, 512_403, 7_200_470, Wave(radius_m=radius_m))
    assert abs(times * np.sqrt(G * 20) - distance_m)[distance_m < 330].max() < 12


@pytest.mark.parametrize("barrier_m", [np.nan, -1.0], ids=["wall", "bank"])
def test_wave_goes_round_a_barrier_and_never_reaches_a_pond_apart(barrier_m):
    depth_m = np.full((100, 100), 10.0)
    depth_m[:60, 40] = depth_m[:, 85] = barrier_m
    times = arrival_times(bed(depth_m), 37, 30, Wave())
    path_m = np.hypot(3, 30) + np.hypot(20, 30)
    assert times[30, 60] * np.sqrt(G * 10) == pytest.approx(path_m, rel=0.06)
    assert np.array_equal(np.isfinite(times), (depth_m > 0) & (np.arange(100) < 85))


def test_wave_follows_a_long_winding_tunnel_to_its_end():
    depth_m = np.full((39, 100), np.nan)
    depth_m[::2] = depth_m[1::4, -1] = depth_m[3::4, 0] = 2.0
    times = arrival_times(bed(depth_m), 0, 0, Wave())
    assert times[-1, 0] * np.sqrt(G * 2) == pytest.approx(np.isfinite(depth_m).sum(), rel=0.02)


def test_hump_far_higher_than_the_pond_is_deep_is_noticed_nearby_first():
    times = arrival_times(bed(np.full((1, 200), 0.5)), 0, 0, Wave(height_m=10, radius_m=10))[0]
    assert times[:20].max() < times[20:].min()


def test_threshold_is_reached_only_as_far_as_the_wave_is_that_high():
    """In a channel a low hump parts into two of half its height, and keeps its shape."""
    channel, wave = bed(np.full((1, 400), 10.0)), Wave(height_m=0.02, radius_m=10)
    low, high = (arrival_times(channel, 200, 0, wave._replace(threshold_m=m, longest_s=15))[0] for m in (0.005, 0.012))
    assert low[200] == high[200] == 0
    assert low[300] * np.sqrt(G * 10) == pytest.approx(100 - 10 * np.sqrt(np.log(2)), abs=1)
    assert np.isinf(high[215:]).all()


def test_high_wave_runs_up_a_beach_and_a_low_one_does_not():
    beach = bed(np.minimum(2.0, (150 - np.arange(200.0)) / 20)[None])
    low, high = (arrival_times(beach, 50, 0, Wave(m, 10, threshold_m=0.005))[0] for m in (0.02, 1.0))
    assert np.isfinite([low[145], high[145], high[160]]).all()
    assert np.isinf([low[160], high[199]]).all()


def test_inrush_spreads_along_a_dry_drift_at_the_speed_that_friction_allows():
    """Once friction rules, the front of a steady inflow on a level floor advances as time to the power 13/16."""
    drift = bed(np.zeros((1, 500)), 4.0)
    times = arrival_times(drift, 0, 0, Wave(inflow_m3_s=1, threshold_m=0.001, longest_s=4000))[0]
    assert (np.diff(times[:240]) > 0).all()
    assert np.log(240 / 120) / np.log(times[240] / times[120]) == pytest.approx(13 / 16, rel=0.03)


def test_inrush_fills_a_sump_before_it_spills_over_the_sill():
    floor_m = np.full((10, 40), -2.0)
    floor_m[:, :10], floor_m[:, 10], floor_m[:, 30] = -1.0, -3.0, -9.0
    times = arrival_times(bed(floor_m), 4, 4, Wave(inflow_m3_s=0.5, radius_m=2, longest_s=600))
    assert times[:, :10].max() < 20
    assert times[:, 11].min() == pytest.approx(10 * 10 * 2 / 0.5, rel=0.03)
    assert np.isfinite(times[:, :30]).all()
    assert np.isinf(times[:, 30:]).all()


@pytest.mark.parametrize(
    ("x_m", "wave", "words"),
    [
        (9, Wave(), "outside the depth grid, which spans x -0.5 to 3.5"),
        (np.nan, Wave(), "outside the depth grid"),
        (2, Wave(), "on dry ground, 3 m above the water"),
        (3, Wave(inflow_m3_s=1), "in a wall"),
        (0, Wave(height_m=-1), "height_m is -1"),
        (0, Wave(longest_s=np.inf), "longest_s is inf"),
        (0, Wave(height_m=1, inflow_m3_s=1), "not both"),
        (0, Wave(height_m=0.1, threshold_m=0.2), "never reaches the threshold"),
    ],
)
def test_impossible_wave_is_refused_with_the_cause(x_m, wave, words):
    with pytest.raises(InputError, match=words):
        arrival_times(bed(np.array([[5, 5, -3, np.nan]])), x_m, 0, wave)
