"""Any objective, with any minimiser, in any velocity model."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from minewatch.records import Pick
from minewatch.records.times import to_ns
from minewatch.settings.seismic import Minimiser, Objective
from tests.support import cases, exact_times
from tests.support.cases import locator_for, picks_from
from tests.support.sites import MINE, T0, feed, final_origins, make_site

TRUTH = (340, 420, -690)
LAYERS = [(0, 4500), (-800, 6200)]
LAYERED = {"layers": [{"top": top, "vp": vp} for top, vp in LAYERS]}


def layered_picks(phase="P", time=exact_times.first):
    times = {name: time(LAYERS, TRUTH, place) for name, place in MINE.sensors.items()}
    return [Pick(name, phase, T0 + to_ns(seconds)) for name, seconds in times.items() if seconds < math.inf]


def with_azimuths(mine, picks, truth, turned_deg=0):
    def azimuth(sensor):
        return math.degrees(math.atan2(*np.subtract(truth, mine.sensors[sensor])[:2])) + turned_deg

    return [pick._replace(back_azimuth_deg=azimuth(pick.sensor)) for pick in picks]


@pytest.mark.parametrize("minimiser", get_args(Minimiser))
@pytest.mark.parametrize("objective", get_args(Objective))
def test_each_pair_finds_the_source_in_each_model(objective, minimiser):
    method = {"objective": objective, "minimiser": minimiser}
    uniform = picks_from(MINE, TRUTH, 0.0001)
    for velocity, picks in (({"vp": 5450}, uniform), ({"vp": [5000, 6500]}, uniform), (LAYERED, layered_picks())):
        origin = locator_for(MINE, velocity=velocity, location=method)(with_azimuths(MINE, picks, TRUTH))
        assert math.dist(origin.position, TRUTH) < 2
        assert abs(origin.time_ns - T0) < to_ns(0.0005)


@pytest.mark.parametrize(
    ("objective", "resists"), [("l1", True), ("edt", True), ("least-squares", False), ("1plus", False)]
)
def test_only_l1_and_edt_resist_a_wrong_pick(objective, resists):
    picks = picks_from(MINE, TRUTH, 0.0001)
    picks[4] = picks[4]._replace(time_ns=picks[4].time_ns + to_ns(0.04))
    origin = locator_for(MINE, location={"objective": objective})(picks)
    assert (math.dist(origin.position, TRUTH) < 3) == resists


@pytest.mark.parametrize("objective", get_args(Objective))
def test_back_azimuths_fix_the_direction_that_one_borehole_cannot(objective):
    well = replace(MINE, sensors={f"W{i}": (100, 100, -550 - 40 * i) for i in range(10)})
    picks = with_azimuths(well, picks_from(well, TRUTH, s_share=1), TRUTH)
    assert math.dist(locator_for(well, location={"objective": objective})(picks).position, TRUTH) < 1


def test_sensors_that_are_turned_the_wrong_way_do_no_harm():
    picks = with_azimuths(MINE, picks_from(MINE, TRUTH, 0.0005), TRUTH, turned_deg=70)
    assert math.dist(locator_for(MINE)(picks).position, TRUTH) < 6


def test_back_azimuths_tell_an_event_from_its_mirror_image_in_association():
    wall = replace(MINE, sensors={name: (450, y, z) for name, (_, y, z) in MINE.sensors.items()})
    for truth in ((200, 300, -700), (700, 300, -700)):
        picks = with_azimuths(wall, picks_from(wall, truth, 0.0003), truth)
        (origin,) = final_origins(feed(make_site(wall.section()), [(T0, picks)]))
        assert math.dist(origin.position, truth) < 10
        assert "mirror" not in origin.flags


def test_direct_and_head_waves_are_separate_phases_in_the_service_too():
    picks = layered_picks("Pg", exact_times.direct) + layered_picks("Pn", exact_times.head)
    site = make_site({"velocity": LAYERED, "location": {"objective": "edt", "minimiser": "octree"}})
    (origin,) = final_origins(feed(site, [(T0, picks)]))
    assert math.dist(origin.position, TRUTH) < 1
    assert sum(arrival.used for arrival in origin.arrivals) == len(picks) > 18


def test_groningen_like_sources_are_fitted_as_well_as_the_truth_fits():
    assert cases.Groningen().fit_as_well_as_the_truth(200)[0] >= 0.98
