"""Error bars and flags, where the velocity model is wrong."""

import numpy as np
import pytest

import minewatch
from tests.support import real_mines, wrong_models
from tests.support.cases import locator_for

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.mark.parametrize(("sensors", "phases"), [(12, "PS"), (12, "P")])
@pytest.mark.parametrize("kind", wrong_models.WRONG)
def test_ellipsoid_holds_the_source_in_a_wrong_model_and_is_not_far_too_large(kind, sensors, phases):
    mine, made = wrong_models.events(kind, 300, sensors, phases)
    inside, ratio = wrong_models.honesty(locator_for(mine), made)
    assert inside >= 0.85
    assert 1 / 3 <= ratio <= 3


@pytest.mark.parametrize("phases", ["PS", "P"])
def test_right_model_is_not_taken_for_a_wrong_one(phases):
    mine, made = wrong_models.events("right", 1000, 12, phases)
    locate = locator_for(mine)
    assert 0.92 <= wrong_models.honesty(locate, made)[0] <= 0.98
    assert {flag for _, picks in made for flag in locate(picks).flags} == set()


@pytest.mark.parametrize("velocity", real_mines.BURST_VELOCITIES)
def test_coal_bursts_hold_their_reference_or_are_flagged_for_depth(data, velocity):
    assert sum(real_mines.bursts_held_or_flagged(data, velocity)) >= 4


def test_poor_geometry_singles_out_the_events_that_are_far_off(data):
    events = minewatch.locate(real_mines.deep_coal_site(data), data / "deep_coal/picks.csv")
    misses_m = real_mines.deep_coal_misses_m(data, events)
    assert len(misses_m[True]) < len(misses_m[False]) / 2
    assert np.median(misses_m[True]) > 10 * np.median(misses_m[False])
