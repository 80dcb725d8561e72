"""Real recordings, against what their analysts made of them. docs/background/benchmarks.md credits each."""

import math
from statistics import median

import numpy as np
import pytest

import minewatch
from tests.support import cases, real_mines
from tests.support.sites import place


def test_coal_mine_events_are_found_placed_and_picked_as_the_analysts_did(data):
    result = cases.coal_mine(data, 4000)
    assert [len(result.found[name]) for name in "1234"] == [1, 1, 1, 1]
    assert max(result.off_in_plan_m[name] for name in "13") <= 60
    assert result.picks_within_6_ms >= 0.75


def test_coal_mine_depth_errors_grow_when_the_velocity_is_only_a_range(data):
    known, ranged = (cases.coal_mine(data, vp).found for vp in (4000, [3000, 5000]))
    for name in "13":
        assert ranged[name][0]["covariance"][2][2] > 1.25**2 * known[name][0]["covariance"][2][2]
        assert ranged[name][0]["vp"] is None


def test_oyu_tolgoi_events_lie_near_the_mines_own_locations(data):
    assert max(cases.oyu_tolgoi(data)) <= 20


def test_surveyed_shots_are_placed_within_metres_despite_echoes(data):
    assert median(cases.surveyed_shots(data)) <= 4.5


def test_most_first_breaks_are_picked_within_2_ms(data):
    share, picks_a_trace = cases.first_breaks(data)
    assert share >= 0.75
    # Picks strewn along the trace would hit the analyst's too.
    assert picks_a_trace < 8


def test_weak_icequakes_are_found_and_placed(data):
    assert max(cases.icequakes(data)) <= 200


@pytest.mark.parametrize("velocity", real_mines.BURST_VELOCITIES)
def test_coal_burst_is_one_event_whatever_the_velocity(data, velocity):
    (event,) = real_mines.coal_burst(data, velocity)
    assert real_mines.off_burst_m(data, event) <= (250 if "vs" in velocity else 100)


def test_glacier_events_are_found_in_real_noise(data):
    events = list(minewatch.replay(real_mines.glacier_site(data), data / "glacier_bed/waveforms"))
    assert np.sum(real_mines.glacier_misses_m(data, events) <= 250) >= 30


def test_glacier_with_each_sensor_shifted_gives_hardly_an_event(data, tmp_path):
    shifted = real_mines.write_shifted_glacier(data, tmp_path / "shifted.mseed", 0)
    assert len(list(minewatch.replay(real_mines.glacier_site(data), shifted))) <= 2


def test_deep_coal_triggers_give_each_event_once(data, tmp_path):
    counts = real_mines.deep_coal(data, tmp_path)
    assert (len(counts), counts.max()) == (503, 1)
    assert counts.mean() >= 0.94


def test_real_traces_and_picks_on_a_large_network_give_one_event(data, tmp_path):
    site = real_mines.oyu_tolgoi_site(data, tmp_path, 80)
    for source, path in real_mines.write_moved_events(data, site, tmp_path, 3):
        (event,) = minewatch.replay(site, path)
        assert math.dist(place(event), source.position) <= 30
    (off_m,) = real_mines.crowded_event(data, real_mines.oyu_tolgoi_site(data, tmp_path), tmp_path)
    assert off_m <= 30
