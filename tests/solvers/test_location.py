import json
import math
from dataclasses import replace

import numpy as np
import pytest

from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.records import Event, Pick
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Mine
from tests.support.cases import (
    CUBE,
    UNKNOWN_VELOCITY,
    cube_events_at_the_minimum,
    inside_ellipsoid,
    locator_for,
    picks_from,
    wrong_picks,
)
from tests.support.sites import MINE, T0


@pytest.mark.parametrize(
    "truth", [(300, 600, 500), (550, 200, 600), (420, 390, 405), (500, 600, 1300), (-450, 1200, 0)]
)
def test_cube_gives_position_velocity_and_time_from_exact_picks(truth):
    origin = locator_for(CUBE, **UNKNOWN_VELOCITY)(picks_from(CUBE, truth))
    assert math.dist(origin.position, truth) < 0.1
    assert origin.vp_m_s == pytest.approx(5600, abs=5)
    assert origin.time_ns == pytest.approx(T0, abs=to_ns(1e-4))


@pytest.mark.parametrize("noise_s", [0, 0.0005])
def test_centre_of_the_cube_has_a_position_but_no_velocity(noise_s):
    origin = locator_for(CUBE, **UNKNOWN_VELOCITY)(picks_from(CUBE, (400, 400, 400), noise_s))
    assert math.dist(origin.position, (400, 400, 400)) < (10 if noise_s else 0.1)
    assert origin.vp_m_s is None
    assert {"velocity_unresolved", "origin_time_unresolved"} <= set(origin.flags)


def test_source_near_the_sensors_sphere_is_flagged_for_its_exact_twin():
    truth = (520, 330, 1020)
    origin = locator_for(CUBE, **UNKNOWN_VELOCITY)(picks_from(CUBE, truth))
    assert "mirror" in origin.flags
    assert inside_ellipsoid(origin, truth)


@pytest.mark.parametrize("objective", ["robust", "least-squares"])
def test_noisy_cube_events_reach_the_minimum_of_a_fit_started_at_the_truth(objective):
    assert cube_events_at_the_minimum(objective) >= 995


def test_grid_offsets_in_the_millions_cost_no_precision():
    offset = np.array([651_000, 4_767_000, 1200])
    far = Mine(
        {name: tuple(offset + place) for name, place in MINE.sensors.items()},
        tuple((low + shift, high + shift) for (low, high), shift in zip(MINE.volume, offset.tolist(), strict=True)),
    )
    truth = offset + np.array([123.4, 456.7, -789.1])
    assert math.dist(locator_for(far)(picks_from(far, truth, s_share=1)).position, truth) < 0.001


def test_order_of_picks_does_not_change_the_result():
    picks = picks_from(MINE, (200, 300, -700), 0.001, s_share=0.5)
    assert locator_for(MINE)(picks) == locator_for(MINE)(picks[::-1])


def test_wrong_picks_stay_in_the_event_marked_unused():
    picks = picks_from(MINE, (200, 300, -700), 0.0005)
    for i, error_s in ((2, 0.03), (9, -0.012)):
        picks[i] = picks[i]._replace(time_ns=picks[i].time_ns + to_ns(error_s))
    origin = locator_for(MINE)(picks)
    assert {arrival.pick for arrival in origin.arrivals if not arrival.used} == {picks[2], picks[9]}
    assert math.dist(origin.position, (200, 300, -700)) < 6
    assert origin.flags == ()


def test_stated_uncertainty_weighs_a_pick_down():
    picks = [pick._replace(sigma_s=0.0001) for pick in picks_from(MINE, (200, 300, -700))]
    picks[0] = picks[0]._replace(time_ns=picks[0].time_ns + SECOND // 200, sigma_s=0.01)
    origin = locator_for(MINE, location={"objective": "least-squares"})(picks)
    assert math.dist(origin.position, (200, 300, -700)) < 0.05


def test_sensors_on_one_level_give_a_mirror_flag_and_an_ellipsoid_that_holds_both():
    level = replace(MINE, sensors={name: (x, y, -750) for name, (x, y, _) in MINE.sensors.items()})
    origin = locator_for(level)(picks_from(level, (400, 300, -600), 0.0002))
    assert "mirror" in origin.flags
    assert inside_ellipsoid(origin, (400, 300, -600))
    assert inside_ellipsoid(origin, (400, 300, -900))


def test_sensors_on_a_line_are_flagged():
    line = replace(MINE, sensors={f"L{i}": (100 * i, 350, -750) for i in range(10)})
    assert "poor_geometry" in locator_for(line)(picks_from(line, (400, 250, -700), 0.0002)).flags


def test_source_outside_the_volume_is_flagged():
    assert "edge" in locator_for(MINE)(picks_from(MINE, (1100, 300, -700), 0.0002)).flags


def test_too_few_picks_are_flagged():
    picks = picks_from(MINE, (200, 300, -700))
    three, four = locator_for(MINE)(picks[:3]), locator_for(MINE)(picks[:4])
    assert (three.position, three.flags) == (None, ("too_few_picks",))
    assert "few_picks" in four.flags


def test_s_picks_go_unused_without_vs_unless_p_picks_are_too_few():
    locate = locator_for(MINE, velocity={"vp": 5450})
    picks = picks_from(MINE, (200, 300, -700), s_share=1)
    assert all(arrival.used == (arrival.phase == "P") for arrival in locate(picks).arrivals)
    few = locate([pick for pick in picks if pick.phase == "S" or pick.sensor < "S04"])
    assert "vs_assumed" in few.flags
    assert math.dist(few.position, (200, 300, -700)) < 10


def test_two_wrong_picks_of_sixteen_cost_little():
    errors_m, _ = wrong_picks(0.0005)
    assert np.median(errors_m) <= 4
    assert np.percentile(errors_m, 95) <= 12


@pytest.mark.parametrize("wrong", [0, 2])
@pytest.mark.parametrize("noise_s", [0.0002, 0.0005, 0.002])
def test_ellipsoid_holds_the_truth_as_often_as_it_says_without_being_told_the_noise(noise_s, wrong):
    assert 0.92 <= wrong_picks(noise_s, wrong=wrong)[1] <= 0.98


def test_ellipsoid_allows_for_a_velocity_that_is_three_per_cent_out():
    assert wrong_picks(0.0005, 500, wrong=0, velocity={"vp": 5450 * 1.03})[1] >= 0.92


@pytest.mark.parametrize("velocity", [{"vp": 5450, "vs": 3150}, {"vp": [4000, 7000]}])
def test_senseless_picks_still_give_a_result_that_can_be_published(velocity):
    rng, names = np.random.default_rng(0), list(MINE.sensors)
    line = replace(MINE, sensors={name: (50 * (i // 2), 350, -750) for i, name in enumerate(names)})
    for mine in (MINE, line):
        locate = locator_for(mine, velocity=velocity)
        for _ in range(1000):
            spread_s, sigma_s = rng.choice([0, 1e-6, 0.1, 1e3, 1e8]), rng.choice([None, 1e-12, 1e-3, 100])
            picks = [
                Pick(
                    names[rng.integers(16)],
                    "PS"[rng.integers(2)],
                    T0 + to_ns(rng.uniform(0, spread_s)),
                    sigma_s if rng.random() < 0.7 else None,
                    rng.choice([None, 0.0, 123.0]),
                )
                for _ in range(rng.integers(1, 20))
            ]
            payload = json.loads(to_json(to_payload(Event("e", 1, True, locate(picks)))))
            assert len(payload["picks"]) == len(picks)
            assert payload["x"] is None or min(np.diag(payload["covariance"])) > 0
