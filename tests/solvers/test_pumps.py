"""Plans with whole pumps, judged from the payload alone."""

from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import minewatch
from minewatch import InputError
from minewatch.adapters.payloads.results import to_payload
from minewatch.records.times import HOUR
from minewatch.records.water_history import PumpState
from minewatch.settings.site import Site
from minewatch.settings.water import Water
from minewatch.solvers.water import planner
from minewatch.solvers.water.planner import Planner
from minewatch.solvers.water.plant_state import PlantState
from tests.support.dams import TARIFF, cascade, one_dam
from tests.support.plants import MIDNIGHT, planned, small
from tests.support.servers import ROOT
from tests.support.sites import cli


def timetable(plan):
    """By pump, whether it is on in each step."""
    return {entry["pump"]: [step["pumps"][i]["on"] for step in plan["steps"]] for i, entry in enumerate(plan["pumps"])}


def keeps_the_rules(pump, on, hours):
    runs = [
        (state, sum(own for _, own in run)) for state, run in groupby(zip(on, hours, strict=True), lambda pair: pair[0])
    ]
    least = {True: pump.get("min_run_h", 0), False: pump.get("min_rest_h", 0)}
    inner = runs[not runs[0][0] : -1]
    return all(length >= least[state] - 1e-9 for state, length in inner) and sum(
        state for state, _ in runs
    ) <= pump.get("max_starts_per_day", 99)


def assert_can_be_carried_out(plant, plan):
    hours, on = [step["hours"] for step in plan["steps"]], timetable(plan)
    assert list(on) == [pump["id"] for pump in plant["pumps"]]
    assert all(keeps_the_rules(pump, on[pump["id"]], hours) for pump in plant["pumps"])
    assert not any(any(on[pump["id"]]) for pump in plant["pumps"] if not pump.get("in_service", True))
    for i, tank in enumerate(plant["tanks"]):
        level = tank["level_m3"]
        for t, step in enumerate(plan["steps"]):
            pumped = sum(
                p["m3_h"] * on[p["id"]][t] * ((p["to"] == tank["id"]) - (p["from"] == tank["id"]))
                for p in plant["pumps"]
            )
            used = sum(flow["m3_h"] for flow in step["flows"] if flow["tank"] == tank["id"])
            level += step["hours"] * (tank.get("inflow_m3_h", 0) + pumped - used - step["tanks"][i]["overflow_m3_h"])
            assert level == pytest.approx(step["tanks"][i]["end_m3"], abs=1e-2)
            assert min(tank.get("min_m3", 0), tank["level_m3"]) - 1e-2 <= level <= tank["max_m3"] + 1e-2
            assert step["tanks"][i]["overflow_m3_h"] < 1e-3 or level == pytest.approx(tank["max_m3"], abs=1e-2)


@st.composite
def plants(draw):
    """Of any shape, also one that must spill, and with a user or none."""
    ids, amounts = [f"d{i}" for i in range(draw(st.integers(1, 3)))], st.integers(1, 6).map(lambda n: 50 * n)
    tanks = [
        {
            "id": name,
            "max_m3": 1000,
            "min_m3": 100,
            "level_m3": draw(st.integers(0, 1000)),
            "inflow_m3_h": draw(amounts) - 50,
        }
        for name in ids
    ]
    pumps = []
    for number in range(draw(st.integers(1, 4))):
        source = draw(st.integers(0, len(ids) - 1))
        pump = {"id": f"p{number}", "from": ids[source], "to": draw(st.sampled_from([*ids[source + 1 :], "discharge"]))}
        pump |= {
            "m3_h": draw(amounts),
            "kw": 100,
            "min_run_h": draw(st.integers(0, 3)),
            "min_rest_h": draw(st.integers(0, 2)),
        }
        pump |= {"max_starts_per_day": draw(st.integers(1, 3)), "in_service": bool(draw(st.integers(0, 5)))}
        pumps += [pump, *[pump | {"id": f"twin{number}"}] * draw(st.booleans())]
    users = [{"id": "dust", "demand_m3_h": draw(amounts), "tanks": ids[-1:]}] * draw(st.booleans())
    return {"tanks": tanks, "pumps": pumps, "users": users, "tariff": TARIFF, "horizon_h": draw(st.integers(1, 8))}


@settings(max_examples=60)
@given(plants(), st.sampled_from([4 * 60, 5 * 60 + 40]))
def test_no_plan_breaks_a_pumps_rule_or_a_dams_balance(plant, minute):
    plan = planned(plant, MIDNIGHT + minute * HOUR // 60)
    assert plan["solver"] == "exact"
    assert_can_be_carried_out(plant, plan)
    assert (plan["horizon"]["overflow_m3"] > 1e-2) == any(entry["kind"] == "overflow" for entry in plan["foreseen"])


def test_set_points_stand_in_for_a_failed_search_and_keep_the_rules(monkeypatch):
    def fail(*_):
        raise ArithmeticError("out of order")

    monkeypatch.setattr(planner, "switch_pumps", fail)
    for plant in (one_dam(), cascade(1), cascade(2, alike=False)):
        plan = planned(plant)
        assert (plan["solver"], plan["gap"], plan["horizon"]["overflow_m3"]) == ("nearest", None, 0)
        assert "level set-points: out of order" in plan["notes"][0]
        assert_can_be_carried_out(plant, plan)


@pytest.mark.parametrize("second_m3_h", [200, 130])
def test_plan_is_the_cheapest_of_all_timetables(second_m3_h):
    plant = one_dam(horizon_h=7)
    plant["pumps"][1] |= {"m3_h": second_m3_h, "kw": 2.1 * second_m3_h}
    plan = planned(plant, MIDNIGHT + 4 * HOUR)
    prices, (tank,), costs = np.array([step["price_per_kwh"] for step in plan["steps"]]), plant["tanks"], []
    allowed = [on for on in product([False, True], repeat=7) if keeps_the_rules(plant["pumps"][0], on, [1] * 7)]
    for both in product(allowed, repeat=2):
        m3_h, kw = (np.array([pump[name] for pump in plant["pumps"]]) @ both for name in ("m3_h", "kw"))
        levels = tank["level_m3"] + np.cumsum(tank["inflow_m3_h"] - m3_h)
        if tank["min_m3"] <= levels.min() and levels.max() <= tank["max_m3"] and levels[-1] <= tank["level_m3"]:
            costs.append(prices @ kw)
    assert plan["horizon"]["cost"] == pytest.approx(min(costs), rel=0.005)
    assert plan["gap"] <= 0.005


def test_five_dams_and_twelve_pumps_are_planned_to_within_a_percent():
    plant = cascade(3, time_limit_s=60)
    plan = planned(plant)
    assert_can_be_carried_out(plant, plan)
    assert (plan["gap"] <= 0.01, plan["horizon"]["overflow_m3"], plan["saving"] > 0.05) == (True, 0, True)


def with_states(plant, now_ns, **states):
    settings = Water.model_validate(plant)
    stated = PlantState.stated(settings)
    return to_payload(Planner(settings).plan(PlantState(stated.quality, stated.level_m3, pumps=states), now_ns))


def test_run_that_began_before_the_plan_is_finished_even_in_the_peak_and_no_longer():
    now_ns = MIDNIGHT + 7 * HOUR
    plan = with_states(
        one_dam({"target_m3": 2000}, horizon_h=3),
        now_ns,
        a=PumpState(True, now_ns - 100 * HOUR // 60),
        b=PumpState(False),
    )
    assert [(round(60 * step["hours"]), step["pumps"][0]["on"]) for step in plan["steps"][:2]] == [
        (20, True),
        (40, False),
    ]


def test_rest_and_the_starts_of_the_last_day_hold_a_pump_back():
    earlier = tuple(MIDNIGHT - hours * HOUR for hours in (21, 10, 5))
    plan = with_states(
        one_dam({"level_m3": 1800}),
        MIDNIGHT,
        a=PumpState(False, MIDNIGHT - HOUR // 2),
        b=PumpState(False, None, earlier),
    )
    assert [step["hours"] for step in plan["steps"][:2]] == [0.5, 0.5]
    assert (timetable(plan)["a"][:2], timetable(plan)["b"][:4]) == ([False, True], [False] * 4)


def test_pump_is_stopped_early_sooner_than_run_dry_and_the_plan_says_so():
    plant = one_dam({"level_m3": 210, "inflow_m3_h": 20})
    plan = with_states(plant, MIDNIGHT, a=PumpState(True, MIDNIGHT - HOUR // 6))
    assert not plan["pumps"][0]["on"]
    assert 'pump "a" has to stop before its minimum run time is over' in plan["notes"][0]


def test_spill_is_foreseen_with_the_pump_that_is_out_of_service():
    plant = one_dam()
    plant["pumps"][1]["in_service"] = False
    plan = planned(plant)
    (spill,) = plan["foreseen"]
    assert (spill["tank"], spill["hours_left"], spill["m3"]) == ("dam", 20, 4 * 50)
    assert spill["reason"] == '250 m³/h comes in, and its pumps take 200 m³/h; pump "b" is out of service'


def test_pump_does_not_discharge_water_that_breaks_the_permit_and_a_dam_has_no_free_way_out():
    limits = {"limits": {"ss": {"max": 50}}}
    clean, dirty = (planned(one_dam({"quality": {"ss": ss}}, discharge=limits)) for ss in (40, 60))
    assert clean["horizon"]["cost"] == planned(one_dam())["horizon"]["cost"]
    assert (dirty["horizon"]["discharge_m3"], dirty["foreseen"][0]["hours_left"]) == (0, 4)
    assert 'tank "dam" may not discharge, because ss 60 is above 50' in dirty["foreseen"][0]["reason"]


def test_pumps_feed_a_works_that_serves_users():
    plant = one_dam(discharge={"max_m3_h": 200}, users=[{"id": "dust", "demand_m3_h": 80, "tanks": ["clear"]}])
    plant["tanks"] += [
        {"id": "pond", "max_m3": 3000, "level_m3": 1000},
        {"id": "clear", "fed_by": "pond", "rate_m3_h": 100},
    ]
    plant["pumps"] = [pump | {"to": "pond"} for pump in plant["pumps"]]
    plan = planned(plant)
    assert [plan["horizon"][name] for name in ("reused_m3", "shortfall_m3", "overflow_m3")] == [80 * 24, 0, 0]
    assert {step["tanks"][0]["discharge_m3_h"] for step in plan["steps"]} == {0}
    assert not any(entry["on"] for step in plan["steps"] for entry in step["pumps"] if step["price_per_kwh"] > 0.8)


@pytest.mark.parametrize("solver", ["exact", "adiw-pso"])
def test_tank_of_a_plant_without_pumps_may_have_an_inflow_of_its_own(solver):
    plan = planned(
        small({"rate_m3_h": 0, "inflow_m3_h": 70, "max_m3": 1000, "level_m3": 900}, inflow_m3_h=0, solver=solver)
    )
    assert (plan["solver"], plan["inflow_m3_h"], plan["horizon"]["reused_m3"]) == (solver, 70, 50 * 24)
    assert [(entry["tank"], entry["hours_left"], entry["m3"]) for entry in plan["foreseen"]] == [("clear", 5, 19 * 20)]


def test_with_no_tariff_pumps_use_as_little_energy_as_they_can():
    plant = one_dam({"inflow_m3_h": 100}, tariff=None)
    plant["pumps"][0]["kw"] *= 2
    assert [sum(on) for on in timetable(planned(plant)).values()] == [0, 12]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"from": "lake"}, 'draws from "lake", but the tanks are dam'),
        ({"to": "lake"}, "can deliver to are dam, discharge"),
        ({"to": "dam"}, "delivers to the tank that it draws from"),
        ({"id": "b"}, "listed 2 times"),
        ({"id": "dam"}, "has the id of a tank"),
    ],
)
def test_pump_that_cannot_be_is_refused_with_the_remedy(change, message):
    plant = one_dam()
    plant["pumps"][0] |= change
    with pytest.raises(ValidationError, match=message):
        Water.model_validate(plant)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (one_dam(solver="gapso"), "gapso cannot switch whole pumps"),
        (one_dam({"max_m3": 0, "min_m3": 0, "level_m3": 0}), "needs `max_m3`"),
        ({"inflow_m3_h": 5, "tanks": [{"id": "a"}]}, "needs the `rate_m3_h`"),
        ({"tanks": [{"id": "a", "rate_m3_h": 5}]}, "`inflow_m3_h` is required"),
    ],
    ids=range(4),
)
def test_plant_that_cannot_be_planned_is_refused(plant, message):
    with pytest.raises(ValidationError, match=message):
        Site.model_validate({"site": "s", "timezone": "UTC", "water": plant})


def test_schedule_shows_the_pumps_and_refuses_a_swarm(tmp_path):
    site_file = ROOT / "config/two-dams.yaml"
    done = cli("schedule", "-c", site_file, "--at", "2026-06-01T00:00", "--plot", tmp_path / "plan.png")
    assert "pumps on: 27L-1, 27L-2" in done.stdout
    assert "over level set-points" in done.stdout
    assert (tmp_path / "plan.png").stat().st_size > 10_000
    with pytest.raises(InputError, match="adiw-pso cannot switch whole pumps"):
        minewatch.schedule(minewatch.load_site(site_file), solver="adiw-pso")
