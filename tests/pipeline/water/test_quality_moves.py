"""Turning over a tank that is off specification, and limits on the mean of the discharge."""

import pytest

import minewatch
from minewatch.records import Alert, Reading
from minewatch.records.times import HOUR, parse_time
from minewatch.settings.site import Site
from tests.support.engines import Bench
from tests.support.plants import MIDNIGHT, small, supply
from tests.support.servers import ROOT
from tests.support.sites import pipeline_of

TICK_H = 0.25


def site_of(water):
    return Site.model_validate({"site": "test", "water": water, "mqtt": {}})


def stock(*others, **plant):
    water = small({"max_m3": 600, "min_m3": 100, "level_m3": 400, "quality": {"ss": 10}}, **plant)
    return site_of(water | {"users": [*water["users"], *others]})


def mixed(site, ss, hours):
    """A tank that is stirred each minute, and follows the plans. Yields each plan with the water as it then is."""
    pipeline, level_m3 = pipeline_of(site), 400.0
    for tick in range(round(hours / TICK_H)):
        now_ns = MIDNIGHT + round(tick * TICK_H * HOUR)
        pipeline.take(Reading("clear", now_ns, {"ss": ss, "level_m3": level_m3}), now_ns)
        pipeline.advance(now_ns)
        yield (plan := pipeline.water.plan), ss
        (tank,) = plan.steps[0].tanks
        for _ in range(round(60 * TICK_H)):
            ss = (ss * level_m3 + 10 * tank.treated_m3_h / 60) / (level_m3 + tank.treated_m3_h / 60)
            level_m3 += (tank.treated_m3_h - tank.discharge_m3_h - sum(flow.m3_h for flow in plan.flows)) / 60


@pytest.mark.parametrize(
    "site",
    [
        stock({"id": "washery", "demand_m3_h": 70, "priority": 2}),
        stock(discharge={"tanks": ["clear"], "cost_per_m3": 1}),
    ],
    ids=["user", "discharge"],
)
def test_tank_is_turned_over_and_serves_again_about_when_the_plan_said(site):
    course = list(mixed(site, 90, 12))
    served = next(plan for plan, _ in course if not plan.shortfall)
    assert served.time_ns == pytest.approx(course[0][0].turnover[0].good_ns, abs=HOUR)
    assert all(ss <= 30 for plan, ss in course if any(flow.user == "dust" for flow in plan.flows))
    assert (course[-1][0].turnover, course[-1][0].shortfall, course[-1][0].steps[0].tanks[0].discharge_m3_h < 60) == (
        (),
        (),
        True,
    )


def test_tank_that_nobody_can_take_from_is_diluted_as_far_as_it_goes_and_then_the_plan_says_to_drain_it():
    plan, ss = list(mixed(stock(), 300, 4))[-1]
    assert ss == pytest.approx(10 + 290 * 400 / 600, rel=0.01)
    assert (plan.turnover[0].good_ns, plan.turnover[0].outlook.endswith("drain it")) == (None, True)


def test_off_spec_case_is_turned_over_through_the_users_who_can_take_it(tmp_path):
    (tmp_path / "in.csv").write_text("time,source,ss,level_m3\n2026-06-02T12:00,polished,12.8,600\n")
    site = minewatch.load_site(ROOT / "config/waterworks.yaml")
    plan = minewatch.schedule(site, readings=tmp_path / "in.csv")
    (turnover,) = plan["turnover"]
    assert (supply(plan, "camp"), plan["tanks"][3]["treated_m3_h"]) == (0, 150)
    assert {flow["user"] for flow in plan["flows"] if flow["tank"] == "polished"} == {
        "fire_main",
        "supports",
        "grouting",
    }
    assert 3 < (parse_time(turnover["good_at"]) - parse_time(plan["time"])) / HOUR < 9


def permitted(**limit):
    """A dirty pond and a clean one, of which the dirty one is the dearer to hold."""
    tanks = [
        {"id": name, "inflow_m3_h": 100, "max_m3": 5000, "level_m3": 1000, "headroom_m3": 0, "quality": {"ss": ss}}
        for name, ss in (("dirty", 60), ("clean", 20))
    ]
    return site_of({"tanks": tanks, "discharge": {"limits": {"ss": {"max": 70} | limit}}, "period_s": 3600})


@pytest.mark.parametrize(("days", "key"), [(1, "max_1_day_mean"), (30, "max_30_day_mean")])
def test_plans_keep_a_mean_of_the_discharge_also_over_a_restart_and_warn_before_it_would_be_broken(tmp_path, days, key):
    site, discharged, alerts = permitted(**{key: 35}), [], []
    for first in (0, 20):
        with Bench(site, tmp_path, MIDNIGHT + first * HOUR) as bench:
            for hour in range(first, first + 21):
                bench.step(MIDNIGHT + hour * HOUR)
                plan = bench.engine.pipeline.water.plan
                alerts += [alert.level for (kind, _), alert in bench.alerts().items() if kind == "discharge_mean"]
                discharged[hour:] = [[tank.discharge_m3_h for tank in plan.steps[0].tanks]]
    for stop in range(1, 41):
        dirty, clean = map(sum, zip(*discharged[max(stop - 24 * days, 0) : stop], strict=True))
        assert 60 * dirty + 20 * clean <= 35 * (dirty + clean) + 1e-3
    assert dirty > 0.4 * clean > 0
    assert plan.discharge_means[0].mean == pytest.approx((60 * dirty + 20 * clean) / (dirty + clean))
    assert set(alerts) == {"warning"}


def test_mean_that_a_meter_shows_to_be_broken_is_critical_and_clean_water_raises_nothing():
    def levels(site, **values):
        pipeline, results = pipeline_of(site), []
        for hour in range(3):
            pipeline.take(Reading("dirty", MIDNIGHT + hour * HOUR, values), MIDNIGHT + hour * HOUR)
            results += pipeline.advance(MIDNIGHT + hour * HOUR)
        return [result.level for result in results if isinstance(result, Alert) and result.kind == "discharge_mean"]

    assert levels(permitted(max_1_day_mean=35), discharge_m3_h=900) == ["warning", "critical"]
    assert levels(permitted(max_1_day_mean=35), ss=34) == []
