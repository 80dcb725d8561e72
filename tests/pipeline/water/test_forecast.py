"""What is learnt of inflows and demands, the margins that follow, and what of it outlives a restart."""

import numpy as np
import pytest

from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Reading
from minewatch.records.times import DAY, HOUR
from minewatch.settings.site import Site
from minewatch.settings.water import Water
from minewatch.solvers.water.forecast import PER_DAY, Past, forecast
from tests.support.engines import Bench
from tests.support.plants import MIDNIGHT, small

HALF = HOUR // 2
SHIFTS = np.tile(np.repeat([100.0, 300.0], 12), 2)
STORE = {"max_m3": 4000, "min_m3": 100, "level_m3": 2000, "rate_m3_h": 0, "inflow_m3_h": 150}


def made(means):
    count = len(means) + 2 * PER_DAY
    return forecast(Past(0, means), np.full(count, 150.0), np.arange(count))


@pytest.mark.parametrize("days", [1, 2, 9])
def test_pattern_and_level_are_learnt_whatever_the_site_file_states(days):
    assert made(np.tile(SHIFTS, days)).expected[:PER_DAY] == pytest.approx(SHIFTS, rel=0.02)


def test_new_level_is_taken_up_within_a_day_and_one_odd_day_leaves_no_mark():
    usual = np.tile(SHIFTS, 8)
    assert made(np.append(usual, 1.3 * SHIFTS)).expected[:PER_DAY].sum() == pytest.approx(1.3 * SHIFTS.sum(), rel=0.03)
    assert made(np.concatenate([usual, 3 * SHIFTS, SHIFTS, SHIFTS])).expected[:PER_DAY] == pytest.approx(
        SHIFTS, rel=0.02
    )


def test_gaps_are_bridged_and_two_hours_are_too_little():
    means = np.tile(SHIFTS, 5)
    means[60:130] = means[-7:] = np.nan
    assert made(means).expected[:PER_DAY] == pytest.approx(SHIFTS, rel=0.02)
    assert made(SHIFTS[:4]) is None


@pytest.mark.parametrize("noise", [0.03, 0.2])
def test_margin_holds_nearly_all_errors_and_is_not_far_wider(noise):
    rng = np.random.default_rng(0)
    means = np.concatenate([SHIFTS * rng.normal(1, noise / 2) * rng.normal(1, noise, PER_DAY) for _ in range(32)])
    shares = []
    for now in range(20 * PER_DAY, 31 * PER_DAY, 5):
        own = made(means[:now])
        shares.append(abs((means[now : now + 6] - own.expected[:6]).sum() / 2) / own.error_m3[5])
    assert np.mean(np.array(shares) < 1) >= 0.97
    assert np.quantile(shares, 0.9) > 0.25


def plant(**changes):
    return small(STORE, {"limits": {}}, inflow_m3_h=0, discharge={"max_m3_h": 400}, period_s=86_400, **changes)


def readings(half_hour, noise=0.0):
    now_ns, wobble = MIDNIGHT + half_hour * HALF, 1 + noise * np.sin(half_hour**2)
    yield Reading(
        "clear", now_ns, {"inflow_m3_h": SHIFTS[half_hour % PER_DAY] * wobble, "level_m3": 2000 + half_hour % 3}
    )
    yield Reading("dust", now_ns, {"demand_m3_h": SHIFTS[(half_hour + 12) % PER_DAY] / 10})


def learnt(days, noise=0.0):
    water = WaterPipeline(Water.model_validate(plant()))
    for half_hour in range(days * PER_DAY + 1):
        for reading in readings(half_hour, noise):
            water.take(reading, reading.time_ns)
    return water


def test_plan_follows_the_learnt_inflow_and_demand_and_its_margin_follows_their_errors():
    calm, rough = (learnt(6, noise).advance(MIDNIGHT + 6 * DAY) for noise in (0.01, 0.3))
    assert [step.inflow_m3_h for step in calm.steps] == pytest.approx(SHIFTS[::2], rel=0.03)
    assert [step.flows[0].m3_h for step in calm.steps] == pytest.approx(np.roll(SHIFTS, 12)[::2] / 10, rel=0.03)
    assert 0 < 1.5 * calm.margins[0].above_min_m3 < rough.margins[0].above_min_m3


def test_inflow_far_above_its_pattern_is_taken_to_stay():
    water, now_ns = learnt(3), MIDNIGHT + 3 * DAY
    for later_ns in (60 * 10**9, 120 * 10**9):
        water.take(Reading("clear", now_ns + later_ns, {"inflow_m3_h": 900}), now_ns + later_ns)
    plan = water.advance(now_ns + later_ns)
    assert min(step.inflow_m3_h for step in plan.steps) > 600
    assert plan.foreseen[0].kind == "overflow"


def test_what_was_learnt_and_what_is_owed_outlive_a_restart(tmp_path):
    peak = {"price_per_kwh": 0.1, "periods": [{"from": "12:00", "to": "00:00", "price_per_kwh": 0.5}]}
    water = plant(tariff=peak, horizon_h=12)
    water["users"][0] |= {"variation_percent": 20, "pipes": {"clear": {"energy_kwh_per_m3": 1}}}
    site = Site.model_validate({"site": "test", "timezone": "UTC", "water": water, "mqtt": {}})
    last = 3 * PER_DAY + 44
    with Bench(site, tmp_path, MIDNIGHT) as bench:
        for half_hour in range(last + 1):
            bench.feed(readings(half_hour), MIDNIGHT + half_hour * HALF)
        before = bench.engine.pipeline.water.state(now_ns := MIDNIGHT + last * HALF)
    with Bench(site, tmp_path, now_ns) as bench:
        bench.step(now_ns)
        water = bench.engine.pipeline.water
        assert water.state(now_ns).owed_m3["dust"] == pytest.approx(before.owed_m3["dust"])
    assert before.owed_m3["dust"] > 10
    assert [step.inflow_m3_h for step in water.plan.steps] == pytest.approx(np.roll(SHIFTS, 4)[:24:2], rel=0.03)


def test_clock_that_is_set_back_or_far_on_stops_nothing():
    water = learnt(2)
    for now_ns in (MIDNIGHT - 400 * DAY, MIDNIGHT + 400 * DAY):
        water.take(Reading("clear", now_ns, {"inflow_m3_h": 120}), now_ns)
        water.review(now_ns)
        assert {step.inflow_m3_h for step in water.advance(now_ns).steps} == {120}
