"""A plan that cannot avoid a spill claims to be close to the best only if its spill is proven the least."""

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
