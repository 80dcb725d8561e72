"""The plant over a horizon: storage, the tariff and the clock, demand, reasons, and what is foreseen."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from minewatch.adapters.payloads.results import to_payload
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Reading
from minewatch.records.times import HOUR, SECOND, parse_time
from minewatch.settings.site import Site
from minewatch.settings.water import Water
from tests.support import month
from tests.support.plants import MIDNIGHT, planned, small, supply

PEAK = {"price_per_kwh": 0.1, "periods": [{"from": "08:00", "to": "20:00", "price_per_kwh": 0.5}]}
STORE = {"max_m3": 1000, "min_m3": 100, "level_m3": 400}


def series(plan, field):
    return [step["tanks"][0][field] for step in plan["steps"]]


def test_treatment_moves_to_cheap_hours_and_the_saving_is_over_treating_on_demand():
    tank = STORE | {"cost_per_m3": 0, "chemicals_per_m3": 0.2, "repair_per_m3": 0.16, "energy_kwh_per_m3": 2}
    plan = planned(small(tank, tariff=PEAK))
    assert series(plan, "treated_m3_h") == [100] * 8 + [0] * 12 + [100] * 4
    assert plan["horizon"]["cost"] == pytest.approx(1200 * (0.36 + 2 * 0.1))
    assert plan["nearest"]["cost"] == pytest.approx(1200 * (0.36 + 2 * 0.3))
    assert plan["saving"] == pytest.approx(1 - 0.56 / 0.96, abs=1e-6)
    assert (series(plan, "end_m3")[-1], plan["foreseen"]) == (400, [])


def test_nearest_tank_dispatch_does_not_look_cheap_by_letting_a_failing_tank_run_down_early():
    plan = planned(small(STORE | {"rate_m3_h": 30}))
    assert (plan["nearest"], plan["saving"]) == (plan["horizon"], 0)


def test_nearest_tank_is_the_shortest_pipe_or_else_the_first_listed():
    tanks = [{"id": name, "rate_m3_h": 100, "cost_per_m3": cost} for name, cost in (("a", 1), ("b", 2), ("c", 4))]
    lengths = {"pipes": {"c": {"length_m": 10}, "b": {"length_m": 900}}}
    savings = [
        planned(small(user={"limits": {}} | user, tanks=tanks))["saving"]
        for user in ({}, {"tanks": ["b", "a"]}, lengths)
    ]
    assert savings == [0, 0.5, 0.75]


@pytest.mark.parametrize(("day", "peak_after_h"), [("03-28", 10), ("03-29", 9), ("10-24", 10), ("10-25", 11)])
def test_tariff_keeps_local_time_on_the_nights_that_clocks_change(day, peak_after_h):
    zone = ZoneInfo("Europe/Berlin")
    ten_the_night_before = parse_time(f"2026-{day}T00:00", zone) - 2 * HOUR
    plan = planned(small(tariff=PEAK), ten_the_night_before, zone)
    assert [step["price_per_kwh"] for step in plan["steps"]][: peak_after_h + 1] == [0.1] * peak_after_h + [0.5]
    assert [step["hours"] for step in plan["steps"]] == [1] * 24


def test_steps_end_on_local_hours_and_a_period_inside_one_is_averaged():
    zone, night = ZoneInfo("Asia/Kolkata"), {"from": "22:30", "to": "01:00", "price_per_kwh": 3, "days": ["Friday"]}
    plant = small(tariff={"price_per_kwh": 1, "periods": [night]})
    steps = planned(plant, parse_time("2026-06-05T21:15", zone), zone)["steps"]
    assert [step["hours"] for step in steps] == [0.75, *[1] * 23, 0.25]
    assert [step["price_per_kwh"] for step in steps[:5]] == [1, 2, 3, 3, 1]
    saturday = planned(plant, parse_time("2026-06-06T21:15", zone), zone)["steps"]
    assert {step["price_per_kwh"] for step in saturday} == {1}


def test_demand_follows_the_season_and_the_day_and_a_meter_holds_until_the_pattern_changes():
    user = {"seasonal_m3_h": {"winter": 20}, "daily": {"06:00": 2, "18:00": 1}}
    water = WaterPipeline(Water.model_validate(small(user=user, seasons={"winter": [6, 7]})))
    water.take(Reading("dust", MIDNIGHT - 9 * HOUR, {"demand_m3_h": 70}), MIDNIGHT - 9 * HOUR)
    steps = to_payload(water.advance(MIDNIGHT - 9 * HOUR))["steps"]
    assert [supply(step, "dust") for step in steps] == [70] * 3 + [50] * 6 + [20] * 6 + [40] * 9


@pytest.mark.parametrize(
    ("equation", "terms", "m3_day"),
    [
        (
            "underground",
            {"fire_m3": 730, "fires_per_year": 2, "grout_m3_day": 100, "support_m3_day": 2, "supports": 50}
            | {"cooling_m3_day": 30, "dust_m3_h": 5, "dust_h_day": 16},
            4 + 60 + 100 + 30 + 80,
        ),
        (
            "surface",
            {"sprinkling_l_m2_day": 2, "road_m2": 73_000, "sprinkling_days_per_year": 200}
            | {"fire_m3": 365, "fires_per_year": 3},
            80 + 3,
        ),
        ("processing", {"heavy_medium": {"m3_h": 10, "h_day": 16}, "jigging": {"m3_h": 3}}, 160 + 72),
        ("domestic", {"residents": 1000, "resident_l_day": 150, "green_m2": 20_000, "greening_l_m2_day": 2}, 190),
    ],
)
def test_demand_from_zhangs_equations(equation, terms, m3_day):
    plan = planned(small(user={"demand_m3_h": None, "demand_from": {equation: terms}}))
    assert plan["horizon"]["reused_m3"] == pytest.approx(m3_day)


def test_allowed_variation_shifts_water_to_cheap_hours_and_a_rolling_horizon_does_not_keep_any_back():
    plant = small({"energy_kwh_per_m3": 1}, {"variation_percent": 20}, tariff=PEAK, horizon_h=12)
    water = WaterPipeline(Water.model_validate(plant))
    plans = [to_payload(water.advance(MIDNIGHT + hour * HOUR)) for hour in range(24 * 4)]
    rates = np.array([supply(plan, "dust") for plan in plans])
    assert not any(step["shortfall"] for plan in plans for step in plan["steps"])
    assert (rates.min(), rates.max()) == (40, 60)
    assert rates.reshape(4, 24)[:, 8:20].mean() < 47
    assert abs(np.cumsum(rates - 50)).max() <= 12 * 10


def test_fire_reserve_is_not_spent_even_for_the_first_priority_and_the_time_left_is_told():
    plan = planned(small(STORE | {"reserve_m3": 200, "rate_m3_h": 10}))
    assert min(series(plan, "end_m3")) == 300
    assert [supply(step, "dust") for step in plan["steps"][:4]] == [50, 50, 30, 10]
    assert plan["steps"][2]["shortfall"][0]["reason"] == (
        'tank "clear" is treating at its full rate of 10 m³/h, and is down to its fire reserve of 200 m³'
    )
    (empty,) = plan["foreseen"]
    assert (empty["kind"], empty["tank"], empty["hours_left"], empty["m3"]) == ("empty", "clear", 2.5, 40 * 21.5)


def test_tank_that_cannot_be_refilled_is_foreseen_though_nobody_goes_short_yet():
    (empty,) = planned(small(STORE | {"rate_m3_h": 0}, horizon_h=6))["foreseen"]
    assert (empty["hours_left"], empty["reason"]) == (6, "it falls to its minimum of 100 m³, and cannot be refilled")


def test_tank_whose_level_nobody_has_given_is_not_drawn_down():
    water = WaterPipeline(Water.model_validate(small({"max_m3": 1000, "rate_m3_h": 0})))
    assert (water.advance(MIDNIGHT).flows, 'no level_m3 reading from "clear" yet' in water.plan.notes[0]) == ((), True)
    water.take(Reading("clear", MIDNIGHT, {"level_m3": 600}), MIDNIGHT)
    assert water.advance(MIDNIGHT + 5 * SECOND).flows == (("clear", "dust", 50),)


def test_spent_reserve_is_refilled_after_the_first_priority_and_before_the_rest():
    plant = small(STORE | {"reserve_m3": 200, "level_m3": 200})
    plant["users"].append({"id": "washery", "demand_m3_h": 50, "priority": 2})
    plan = planned(plant)
    assert [(supply(s, "dust"), supply(s, "washery")) for s in plan["steps"][:3]] == [(50, 0), (50, 0), (50, 50)]
    assert (plan["foreseen"][0]["hours_left"], min(series(plan, "end_m3")[1:])) == (0, 300)
    assert "refilling to its fire reserve" in plan["shortfall"][0]["reason"]


def test_stock_is_kept_from_a_low_priority_now_for_a_high_one_later():
    plant = small(STORE | {"rate_m3_h": 0}, {"priority": 2})
    plant["users"].append({"id": "fire", "demand_m3_h": 100, "daily": {"0": 0, "20": 1, "22": 0}})
    steps = planned(plant)["steps"]
    assert [sum(supply(step, user) for step in steps) for user in ("fire", "dust")] == [200, 100]
    assert "is keeping its stock for later demand" in steps[2]["shortfall"][0]["reason"]


@pytest.mark.parametrize(
    ("tank", "user", "reason"),
    [
        ({"rate_m3_h": 20}, {}, 'tank "clear" is treating at its full rate of 20 m³/h'),
        ({}, {"pipes": {"clear": {"max_m3_h": 20}}}, 'the pipe from tank "clear" is at its capacity of 20 m³/h'),
        ({"fed_by": "settled"}, {}, 'tank "settled" is treating at its full rate of 20 m³/h'),
        ({"quality": {"ss": 31}}, {}, 'in tank "clear", ss 31 is above 30'),
        ({"quality": {}}, {}, 'in tank "clear", ss is unknown'),
        ({}, {"tanks": []}, "no tank is piped to it"),
    ],
)
def test_shortfall_names_the_limit_that_binds(tank, user, reason):
    plant = small(tank, {"tanks": ["clear"]} | user)
    plant["tanks"].append({"id": "settled", "rate_m3_h": 20})
    assert [short["reason"] for short in planned(plant)["shortfall"]] == [reason]


@pytest.mark.parametrize(
    ("discharge", "hours_left", "reason"),
    [
        ({"max_m3_h": 70}, 7.5, "the discharge is at its limit of 70 m³/h"),
        ({"limits": {"ss": {"max": 5}}}, 4, 'tank "clear" may not discharge, because ss 10 is above 5'),
    ],
)
def test_overflow_is_foreseen_with_the_time_left_and_what_holds_the_water_back(discharge, hours_left, reason):
    (overflow,) = planned(small(STORE | {"rate_m3_h": 900}, discharge=discharge))["foreseen"]
    assert (overflow["kind"], overflow["tank"], overflow["hours_left"]) == ("overflow", "clear", hours_left)
    assert reason in overflow["reason"]


def test_tank_that_takes_the_inflow_keeps_headroom_though_filling_it_would_save_money():
    plant = small(STORE | {"rate_m3_h": 900}, discharge={"tanks": ["clear"], "energy_kwh_per_m3": 1}, tariff=PEAK)
    assert max(series(planned(plant), "end_m3")) == 1000 - 90


@pytest.mark.parametrize("solver", ["exact", "adiw-pso"])
def test_plans_do_not_flap_between_equal_optima(solver):
    tanks = [{"id": name, "rate_m3_h": 100, "cost_per_m3": 1} for name in "abc"]
    users = [{"id": f"u{j}", "demand_m3_h": 35} for j in range(7)]
    water = WaterPipeline(Water.model_validate({"inflow_m3_h": 900, "tanks": tanks, "users": users, "solver": solver}))
    rng, plans = np.random.default_rng(0), []
    for now_ns in range(MIDNIGHT, MIDNIGHT + 2 * HOUR, 420 * SECOND):
        for user in users:
            water.take(Reading(user["id"], now_ns, {"demand_m3_h": 35 + rng.uniform(-0.1, 0.1)}), now_ns)
        flows = {flow[:2]: flow.m3_h for flow in water.advance(now_ns).flows}
        plans.append([flows.get((tank, user["id"]), 0) for tank in "abc" for user in users])
    assert np.ptp(plans, axis=0).max() < 1.5


def test_level_probes_noise_does_not_stir_the_orders_within_a_step():
    water, rng, rates = WaterPipeline(Water.model_validate(small(STORE))), np.random.default_rng(0), []
    for now_ns in range(MIDNIGHT, MIDNIGHT + HOUR, 300 * SECOND):
        water.take(Reading("clear", now_ns, {"level_m3": rng.normal(400, 3)}), now_ns)
        rates.append(water.advance(now_ns).steps[0].tanks[0].treated_m3_h)
    assert rates == [pytest.approx(rates[0])] * 12


def test_last_resort_tanks_price_does_not_blur_the_others():
    tanks = [{"id": name, "rate_m3_h": 40, "cost_per_m3": cost} for name, cost in (("a", 1e9), ("b", 1.001), ("c", 1))]
    flows = planned(small(user={"limits": {}}, tanks=tanks))["flows"]
    assert {flow["tank"]: flow["m3_h"] for flow in flows} == {"b": 10, "c": 40}


def test_flat_tariff_gives_steady_treatment_where_any_timing_would_cost_the_same():
    assert set(series(planned(small(STORE)), "treated_m3_h")) == {50}


def test_plan_starts_from_the_measured_level_and_does_not_spend_the_same_stock_twice():
    water = WaterPipeline(Water.model_validate(small(STORE | {"rate_m3_h": 0})))
    water.take(Reading("clear", MIDNIGHT, {"level_m3": 600}), MIDNIGHT)
    levels = [water.advance(MIDNIGHT + minute * 60 * SECOND).steps[0].tanks[0].level_m3 for minute in (0, 12, 24, 61)]
    assert levels == [600, 590, 580, None]
    assert water.plan.notes == (
        'the level_m3 reading from "clear" is stale, '
        "so the level is unknown, and the plan neither fills the tank nor draws it down",
    )
    assert (water.plan.flows, "its level is unknown" in water.plan.shortfall[0].reason) == ((), True)


def test_new_plan_comes_when_its_next_step_is_due_or_a_flow_has_moved():
    water = WaterPipeline(Water.model_validate(small(user={"daily": {"0": 1, "2": 2}}, period_s=86_400)))
    assert [bool(water.advance(MIDNIGHT + hour * HOUR)) for hour in range(4)] == [True, False, True, False]
    came = []
    for second, inflow in enumerate([200, 210, 60], start=1):
        water.take(
            Reading("sump", now_ns := MIDNIGHT + 3 * HOUR + 10 * second * SECOND, {"inflow_m3_h": inflow}), now_ns
        )
        came.append(bool(water.advance(now_ns)))
    assert (came, water.plan.shortfall[0].m3_h) == ([True, False, True], 40)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (small({"fed_by": "clear"}), "in a ring"),
        (small({"fed_by": "lake"}), 'is fed by "lake", but the tanks are clear'),
        (small({"level_m3": 5}), "but the tank has no `max_m3`"),
        (small(STORE | {"reserve_m3": 950}), "come to 1050, more than `max_m3`"),
        (small({"energy_kwh_per_m3": 1}), "needs a price"),
        (small(tariff=PEAK), "set `timezone`"),
        (small(user={"daily": [1, 2]}), "give 24 factors"),
        (small(user={"daily": {"25:00": 1}}), "not a time of day"),
        (small(user={"seasonal_m3_h": {"wet": 1}}), 'season "wet"'),
        (small(seasons={"wet": [1], "dry": [1]}), "in two seasons"),
        (small(user={"demand_m3_h": None}), "either `demand_m3_h` or `demand_from`"),
        (small(user={"demand_m3_h": None, "demand_from": {"domestic": {"residents": 9}}}), "add resident_l_day"),
        (small(user={"pipes": {"lake": {}}}), 'piped to "lake"'),
        (small(horizon_h=100, step_h=0.1), "at most 744 steps"),
        (small(sources=[{"topic": "a/#/b", "values": {"inflow_m3_h": "$"}}]), "must stand alone between slashes"),
        (small(sources=[{"topic": "a", "values": {"ss": "x"}}]), "tanks and users are clear, dust"),
        (small(sources=[{"topic": "a", "id": "clear", "values": {"ss": "x["}}]), "not a JSON path"),
        (
            small(STORE, sources=[{"topic": "a", "id": "clear", "values": {"level_m": "x"}}]),
            "needs the tank's `area_m2`",
        ),
    ],
)
def test_plant_that_cannot_be_is_refused_with_the_remedy(plant, message):
    with pytest.raises(ValidationError, match=message):
        Site.model_validate({"site": "s", "water": plant})


def test_month_with_a_surge_and_a_failed_filter_is_safe_and_cheaper_than_nearest_tank_dispatch():
    control = month.ByPlan()
    ours, theirs = month.month(control).accounts, month.month(month.ByNearestTank()).accounts
    assert (ours.overflow_m3, ours.unfit_m3) == (0, 0)
    assert {user for user, m3 in ours.short_m3.items() if m3} == {"grouting"}
    assert ours.supplied_m3 | {"grouting": 0} == pytest.approx(ours.wanted_m3 | {"grouting": 0}, rel=0.005)
    assert ours.lowest_m3["filtered"] > 600 - 15  # the level probe's noise is 4 m³
    assert ours.cost < 0.85 * theirs.cost

    def hours(kind, state):
        return [(a.time_ns - month.START) // HOUR for a in control.alerts if (a.kind, a.state) == (kind, state)]

    # A jump is believed at its second reading.
    assert (hours("inflow_surge", "raised")[0], hours("water_quality", "raised")) == (
        month.SURGE_H.start + 1,
        [month.FAILURE_H.start + 1],
    )
    assert len(hours("inflow_surge", "cleared")) == 1
    assert not control.pipeline.alerts.raised
