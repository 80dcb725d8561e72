"""Real recordings, against what their analysts made of them. docs/benchmarks.md credits each."""

from statistics import median

from tests.support import cases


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


def test_two_of_three_weak_icequakes_are_found_and_placed(data):
    assert sum(off_m <= 200 for off_m in cases.icequakes(data)) >= 2
