import pytest
from hypothesis import given
from hypothesis import strategies as st

import minewatch
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Reading
from minewatch.records.times import SECOND
from minewatch.settings.water import Water
from minewatch.simulator.example_plant import WATER
from tests.support.sites import T0, make_site


def pipeline(**changes):
    return WaterPipeline(Water.model_validate(WATER | changes))


def served(plan, user):
    return {flow.tank: flow.m3_h for flow in plan.flows if flow.user == user}


def test_each_user_gets_the_cheapest_water_that_is_good_enough():
    plan = pipeline().advance(T0)
    assert [served(plan, user) for user in ("fire", "dust")] == [{"clear": 60}, {"settled": 120}]
    assert plan.cost_per_h == pytest.approx(115 * 0.8 + 230 * 0.3)
    assert (plan.reuse_rate, plan.shortfall, plan.gap) == (pytest.approx(345 / 520), (), 0)


def test_lowest_priority_goes_short_first_and_is_told_why():
    (short,) = pipeline(inflow_m3_h=300).advance(T0).shortfall
    assert short == ("washery", 45, "the inflow of 300 m³/h is used up")


def test_no_inflow_still_gives_a_plan():
    plan = pipeline(inflow_m3_h=0).advance(T0)
    assert (plan.flows, len(plan.shortfall), plan.reuse_rate) == ((), 4, None)


def test_plan_comes_each_period_and_at_once_only_when_a_pipe_opens_or_closes():
    water = pipeline()
    water.advance(T0)
    water.take(Reading("clear", T0, {"ss": 29}), T0)
    assert water.advance(T0 + SECOND) is None
    water.take(Reading("clear", T0 + SECOND, {"ss": 31}), T0 + SECOND)
    plan = water.advance(T0 + SECOND)
    assert served(plan, "fire") == {"polished": 60}
    assert 'in tank "clear", ss 31 is above 30' in plan.shortfall[0].reason
    assert water.advance(T0 + 60 * SECOND) is None
    assert water.advance(T0 + 61 * SECOND).flows == plan.flows


@pytest.mark.parametrize(("value", "later_s", "note"), [(10, 3601, "is stale"), (None, 0, "has no value")])
def test_stale_or_missing_quality_is_unknown_never_good(value, later_s, note):
    water = pipeline()
    water.take(Reading("clear", T0, {"ss": value}), T0)
    plan = water.advance(T0 + later_s * SECOND)
    assert "clear" not in {flow.tank for flow in plan.flows}
    assert plan.notes == (f'the ss reading from "clear" {note}, so the value is unknown',)


def test_old_and_out_of_order_readings_change_nothing():
    water = pipeline()
    assert not water.take(Reading("polished", T0 - 86_400 * SECOND, {"ss": 900}), T0)
    water.take(Reading("clear", T0, {"ss": 10}), T0)
    water.take(Reading("clear", T0 - SECOND, {"ss": 900}), T0)
    assert water.advance(T0) == pipeline().advance(T0)


def test_live_inflow_and_demand_replace_the_site_files():
    water = pipeline()
    water.take(Reading("sump", T0, {"inflow_m3_h": 1000}), T0)
    water.take(Reading("fire", T0, {"demand_m3_h": 15}), T0)
    plan = water.advance(T0)
    assert (served(plan, "fire"), plan.reuse_rate) == ({"clear": 15}, 0.3)


@st.composite
def plants(draw):
    amounts, grades = st.integers(0, 3), st.integers(0, 2)
    tanks = [
        {"id": f"t{i}", "rate_m3_h": draw(amounts), "cost_per_m3": draw(amounts), "quality": {"ss": draw(grades)}}
        for i in range(3)
    ]
    users = [
        {"id": f"u{i}", "demand_m3_h": draw(amounts), "priority": draw(grades), "limits": {"ss": {"max": draw(grades)}}}
        | {"tanks": sorted(draw(st.sets(st.sampled_from(["t0", "t1", "t2"]), min_size=1)))}
        for i in range(3)
    ]
    return {"inflow_m3_h": draw(st.integers(0, 8)), "tanks": tanks, "users": users}


def whole_plans(plant, pipes, used=()):
    """Every plan in whole cubic metres, among which a network flow with whole limits has an optimum."""
    if len(used) == len(pipes):
        yield list(zip(pipes, used, strict=True))
        return
    tank, user = pipes[len(used)]
    room = min(
        plant["inflow_m3_h"] - sum(used),
        tank["rate_m3_h"] - sum(n for (t, _), n in zip(pipes, used, strict=False) if t is tank),
        user["demand_m3_h"] - sum(n for (_, u), n in zip(pipes, used, strict=False) if u is user),
    )
    for amount in range(room + 1):
        yield from whole_plans(plant, pipes, (*used, amount))


@given(plants())
def test_plan_is_as_good_as_the_best_of_all_plans(plant):
    def merit(flows):
        supply = [sum(n for (_, user), n in flows if user["priority"] == priority) for priority in range(3)]
        return *supply, -sum(n * tank["cost_per_m3"] for (tank, _), n in flows)

    pipes = {
        (tank["id"], user["id"]): (tank, user)
        for tank in plant["tanks"]
        for user in plant["users"]
        if tank["id"] in user["tanks"] and tank["quality"]["ss"] <= user["limits"]["ss"]["max"]
    }
    plan = WaterPipeline(Water.model_validate(plant)).advance(T0)
    ours = merit([(pipes[flow.tank, flow.user], flow.m3_h) for flow in plan.flows])
    assert ours == pytest.approx(max(map(merit, whole_plans(plant, list(pipes.values())))))


def test_plan_from_a_date_alone_starts_at_midnight_utc_where_the_site_has_no_zone():
    assert minewatch.schedule(make_site(), at="2026-03-01")["time"] == "2026-03-01T00:00:00.000000Z"
