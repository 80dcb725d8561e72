"""Pump states from readings, orders that hold, and the two gold mines in a closed loop."""

import json
from itertools import pairwise

import numpy as np
import pytest

import minewatch
from minewatch.adapters.inputs.raw_message import Message
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Interval, Reading
from minewatch.records.times import HOUR, SECOND
from minewatch.settings.site import Site
from minewatch.settings.water import Water
from tests.support import dewatering
from tests.support.dams import one_dam
from tests.support.engines import Bench
from tests.support.plants import MIDNIGHT
from tests.support.sites import read_csv

MINUTE = 60 * SECOND
PEAK = MIDNIGHT + 7 * HOUR


def told(water, time_ns, **by_source):
    for source, values in by_source.items():
        water.take(Reading(source, time_ns, values), time_ns)
    water.review(time_ns)
    return water.advance(time_ns)


def running(step):
    return [pump for pump, on in step.pumps if on]


@pytest.mark.parametrize(
    ("source", "off", "on"),
    [
        ("a", {"running": False}, {"running": True}),
        ("a", {"on": "off"}, {"on": "ON"}),
        ("a", {"power_kw": 3}, {"power_kw": 390}),
        ("dam", {"pumps_running": 0}, {"pumps_running": 1}),
    ],
)
def test_pump_that_was_started_by_hand_finishes_its_run_also_after_a_restart(tmp_path, source, off, on):
    site = Site.model_validate({"site": "test", "timezone": "UTC", "water": one_dam(horizon_h=6), "mqtt": {}})
    with Bench(site, tmp_path, PEAK) as bench:
        for minute, values in ((0, off), (10, on)):
            now_ns = PEAK + minute * MINUTE
            bench.feed([Message(f"minewatch/test/in/water/{source}", json.dumps(values).encode(), now_ns)], now_ns)
    with Bench(site, tmp_path, PEAK + 20 * MINUTE) as bench:
        bench.step(PEAK + 20 * MINUTE)
        steps = bench.engine.pipeline.water.plan.steps
    assert [running(step) for step in steps[:3]] == [["a"]] * 3


def test_pump_that_is_reported_out_of_service_is_dropped_at_once_and_stays_out_when_its_reading_is_stale():
    water = WaterPipeline(Water.model_validate(one_dam({"inflow_m3_h": 150})))
    (first,) = running(next(step for step in told(water, MIDNIGHT).steps if len(running(step)) == 1))
    for later_ns, reading in ((SECOND, {first: {"in_service": 0}}), (3 * HOUR, {})):
        plan = told(water, MIDNIGHT + later_ns, **reading)
        assert not any(first in running(step) for step in plan.steps)
        assert f'pump "{first}" is out of service' in plan.notes


def test_pump_that_does_not_follow_its_order_is_named():
    water = WaterPipeline(Water.model_validate(one_dam({"level_m3": 1950}, horizon_h=4)))
    plans = [told(water, MIDNIGHT + minute * MINUTE, a={"running": 0}, b={"running": 0}) for minute in (0, 5)]
    ordered = running(plans[0].steps[0])[0]
    assert (plans[0].notes, plans[1].notes[0]) == (
        (),
        f'pump "{ordered}" was due to start 5 minutes ago, and has not: check it',
    )


def test_dam_whose_level_probe_stops_is_still_pumped_by_reckoning():
    water = WaterPipeline(Water.model_validate(one_dam()))
    first, later = told(water, MIDNIGHT, dam={"level_m3": 1500}), told(water, MIDNIGHT + 3 * HOUR)
    assert later.steps[0].tanks[0].level_m3 == pytest.approx(first.steps[3].tanks[0].level_m3)
    assert later.notes == (
        'the level_m3 reading from "dam" is stale, '
        "so the level is estimated from the last good reading and the planned flows",
    )


def test_inflow_under_a_dams_id_is_its_own():
    water = WaterPipeline(Water.model_validate(one_dam()))
    step = told(water, MIDNIGHT, dam={"inflow_m3_h": 310}).steps[0]
    assert (step.tanks[0].inflow_m3_h, step.inflow_m3_h, water.instruments.meters) == (310, 310, [])


def test_orders_do_not_flap_with_the_noise_of_the_probes():
    site = dewatering.mine("one-dam", horizon_h=12)
    control = dewatering.ByPlan(site)
    dams = dewatering.Dams(site, np.full((6 * 60, 1), 715.0)).run(control, 5)
    within_a_step = [(a, b) for a, b in pairwise(control.plans) if b.time_ns < a.steps[0].stop_ns]
    assert len(within_a_step) == 60
    assert sum(a.steps[0].pumps != b.steps[0].pumps for a, b in within_a_step) <= 1
    assert not dams.broken_rules()


@pytest.mark.parametrize("meters", [True, False])
def test_three_days_of_the_one_dam_mine_spill_nothing_and_cost_little_more_than_foresight(data, meters):
    site = dewatering.mine("one-dam", period_s=1800)
    inflow_m3_h = dewatering.inflows(data, site, 3, seed=5)
    control = dewatering.ByPlan(site, meters)
    dams = dewatering.Dams(site, inflow_m3_h).run(control, 10)
    assert (dams.spilt_m3, dams.below_least_m3, dams.broken_rules()) == (0, 0, [])
    # The first day is planned with no pattern.
    assert dams.cost <= 1.04 * dewatering.foresight(site, inflow_m3_h, dams.level, 60)[0]
    intervals = {each.start_ns: each for each in control.results if isinstance(each, Interval)}.values()
    hours = sum(each.hours for each in intervals)
    assert sum(each.account["taken_in_m3"] for each in intervals) == pytest.approx(
        inflow_m3_h[: round(60 * hours)].sum() / 60, rel=0.01
    )


def test_inflows_are_learnt_from_a_real_mines_levels_and_pump_states(data):
    path = data / "dewatering/two_dams_scada.csv"
    steps, rows = minewatch.schedule(dewatering.mine("two-dams"), readings=path)["steps"][1:48], read_csv(path)
    column = {name: np.array([float(row[name]) for row in rows]) for name in list(rows[0])[1:]}
    lifted, discharged = 850 * column["27L Status"], 700.6 * column["12L Status"]
    for i, (dam, out) in enumerate((("27L", lifted), ("12L", discharged - lifted))):
        balance = 2 * 30 * np.diff(column[f"{dam} Level"][::30]) + out.reshape(48, 30).mean(axis=1)[:47]
        ours = np.array([step["tanks"][i]["inflow_m3_h"] for step in steps])
        assert ours.mean() == pytest.approx(balance.mean(), rel=0.02)
        assert np.median(np.abs(ours - balance)) < 0.02 * balance.mean()
