"""What a plan with pumps does, and says, when its search runs out of time."""

from minewatch.solvers.water.linear_programme import Programme
from tests.support.dams import one_dam
from tests.support.plants import planned


def flooded():
    plant = one_dam(horizon_h=8, time_limit_s=60)
    plant["tanks"][0]["inflow_m3_h"] = 3 * sum(pump["m3_h"] for pump in plant["pumps"])
    return plant


def test_least_spill_that_is_proven_has_a_gap():
    plan = planned(flooded())
    assert plan["horizon"]["overflow_m3"] > 0
    assert plan["gap"] <= 0.005
    assert not any("out of time" in note for note in plan["notes"])


def test_search_that_ends_before_the_least_spill_is_proven_says_so(monkeypatch):
    search = Programme.search

    def cut_short(*arguments):
        found = search(*arguments)
        return found._replace(bound=found.bound / 2)

    monkeypatch.setattr(Programme, "search", cut_short)
    plan = planned(flooded())
    assert (plan["solver"], plan["gap"]) == ("exact", None)
    assert any("out of time" in note for note in plan["notes"])


def test_searches_that_use_up_the_time_leave_some_for_a_plan_that_keeps_the_rules(monkeypatch):
    search, limits_s = Programme.search, []

    def slow_to_prove_no_spill(programme, weights, whole, limit, *rest):
        try:
            found = search(programme, weights, whole, limit, *rest)
        except ArithmeticError:
            limit.spend(limit.left_s)
            raise
        limits_s.append(limit.left_s)
        return found

    monkeypatch.setattr(Programme, "search", slow_to_prove_no_spill)
    assert planned(flooded())["solver"] == "exact"
    assert max(limits_s) > 10
