"""Few alerts on water, and true ones."""

from collections import Counter

import numpy as np
import pytest

from minewatch.records import Alert, Plan, Reading
from minewatch.records.times import HOUR
from minewatch.settings.site import Site
from tests.support import alarms
from tests.support.plants import MIDNIGHT, small
from tests.support.sites import pipeline_of, read_csv

PER_HOUR, PER_DAY = 4, 96
LIMITS = {"ss": {"max": 30}, "ph": {"min": 6, "max": 9}, "conductivity": {"max": 2500}}
USUAL = {"ss": 10, "ph": 7.5, "conductivity": 210}


def run(source="clear", plant=None, **series):
    """Readings a quarter of an hour apart. Returns the alerts, each with its hour, and the plans."""
    water = plant or small({"quality": USUAL}, {"limits": LIMITS})
    pipeline, results = (
        pipeline_of(Site.model_validate({"site": "s", "timezone": "UTC", "water": water | {"period_s": 86_400}})),
        [],
    )
    for i, values in enumerate(zip(*series.values(), strict=True)):
        now_ns = MIDNIGHT + i * HOUR // PER_HOUR
        pipeline.take(Reading(source, now_ns, dict(zip(series, map(float, values), strict=True))), now_ns)
        results += pipeline.advance(now_ns)
    alerts = [((result.time_ns - MIDNIGHT) / HOUR, result) for result in results if isinstance(result, Alert)]
    return alerts, [result for result in results if isinstance(result, Plan)]


def told(alerts, kind=None):
    return [(alert.kind, alert.level, alert.state) for _, alert in alerts if kind in (None, alert.kind)]


def noisy(value, days, share=0.01, seed=0):
    return value * np.random.default_rng(seed).normal(1, share, round(days * PER_DAY))


def test_jump_that_is_small_beside_the_limit_or_the_probes_steps_is_no_spike():
    assert run(ss=[0.1] * 20 + [0.9, 0.1, 3, 0.1])[0] == []
    coarse = small({"quality": USUAL}, {"limits": {}}, checks={"conductivity": {}})
    assert run(plant=coarse, conductivity=[10, 20] * 4 + [10] * 40 + [30, 10])[0] == []


def test_steady_value_far_inside_its_limits_cuts_no_supply_but_one_close_to_a_limit_does():
    alerts, plans = run(conductivity=[210] * PER_DAY * 2)
    assert (told(alerts), any(plan.shortfall for plan in plans)) == ([("faulty_probe", "info", "raised")], False)
    alerts, plans = run(conductivity=[2400] * PER_DAY)
    assert told(alerts) == [("faulty_probe", "warning", "raised"), ("shortfall", "critical", "raised")]
    assert "its probe stands still at 2400, close to the limit" in plans[-1].shortfall[0].reason


def test_probe_that_reads_in_coarse_steps_may_stand_still_for_a_day():
    assert run(conductivity=np.repeat([200, 210] * 4 + [220] * 3, 8 * PER_HOUR))[0] == []


def test_doubted_reading_is_news_if_it_is_safe_and_bars_the_tank_if_it_is_not():
    (safe, safe_plans), (unsafe, unsafe_plans) = (run(ss=[*noisy(10, 0.2), jump]) for jump in (25, 90))
    assert (told(safe), safe_plans[-1].barred) == ([("faulty_probe", "info", "raised")], ())
    assert (told(unsafe, "faulty_probe"), len(unsafe_plans[-1].barred)) == ([("faulty_probe", "warning", "raised")], 1)


def test_value_that_hovers_about_its_limit_is_one_alert_and_one_interruption():
    alerts, plans = run(ss=[28, 29, *[30.4, 29.7, 29.2] * 10, 27, 27.2])
    assert told(alerts, "water_quality") == [
        ("water_quality", "warning", "raised"),
        ("water_quality", "warning", "cleared"),
    ]
    assert [bool(plan.shortfall) for plan in plans] == [False, True, False]


def test_value_that_swings_across_the_dead_band_is_held_but_a_breach_after_a_full_recovery_is_a_new_alert():
    swinging, recovering = (told(run(ss=[33, low] * 8)[0], "water_quality") for low in (27, 10))
    assert (len(swinging), len(recovering)) == (3, 16)


def test_value_that_stays_just_inside_its_limit_serves_again_after_an_hour():
    alerts, _ = run(ss=[31, *[29.6, 29.7] * 4])
    assert [hour for hour, alert in alerts if alert.kind == "water_quality"] == [0, 1]


def test_cause_that_comes_and_goes_holds_its_alert_and_the_site_may_set_the_hold():
    values = [*[-9999, 10, 10.1, 9.9] * 10, *noisy(10, 0.2)]
    assert [hour for hour, alert in run(ss=values)[0] if alert.kind == "faulty_probe"] == [0, 0.25, 1, 11]
    held = small({"quality": USUAL}, {"limits": LIMITS}, clear_after_s=4 * 3600)
    assert [hour for hour, alert in run(plant=held, ss=values)[0] if alert.kind == "faulty_probe"] == [0, 13]


def test_slow_drift_is_told_before_it_reaches_the_limit_and_a_step_is_no_drift():
    calm = noisy(7.5, 18, 0.003)
    alerts, _ = run(ph=calm + np.append(np.zeros(8 * PER_DAY), np.linspace(0, 1.2, 10 * PER_DAY)))
    assert told(alerts) == [("water_drift", "info", "raised"), ("water_drift", "warning", "raised")]
    (drift,) = alerts[-1][1].figures["drifts"]
    assert drift["per_day"] == pytest.approx(0.12, abs=0.03)
    assert alerts[-1][0] / 24 + drift["days_left"] == pytest.approx(8 + 1.5 / 0.12, abs=2)
    assert told(run(ph=calm + 0.6 * (np.arange(len(calm)) > 10 * PER_DAY))[0], "water_drift") == []


def test_change_in_several_parameters_is_told_though_each_is_within_its_limit_and_one_alone_is_not():
    after = np.arange(2 * PER_DAY) >= 30 * PER_HOUR
    ph, conductivity = noisy(7.5, 2, 0.003) - 0.6 * after, noisy(210, 2, seed=1)
    ((hour, alert), (_, cleared)) = run(ph=ph, conductivity=conductivity + 90 * after)[0]
    assert (hour, alert.kind, cleared.state) == (30.5, "water_change", "cleared")
    assert [entry["parameter"] for entry in alert.figures["changes"]] == ["ph", "conductivity"]
    assert run(ph=ph, conductivity=conductivity)[0] == []


@pytest.mark.parametrize("own", [False, True], ids=["the plant's", "a tank's"])
def test_real_daily_cycle_of_inflow_is_no_surge_once_it_is_known_and_a_flood_in_its_trough_is(data, own):
    day = np.repeat([3.6 * float(row["27L Inflow"]) for row in read_csv(data / "dewatering/two_dams_inflow.csv")], 2)
    inflow = np.tile(day, 6) * noisy(1, 6, 0.03)
    inflow[5 * PER_DAY + 8 * PER_HOUR : 5 * PER_DAY + 10 * PER_HOUR] += 900
    plant = small(
        {"inflow_m3_h": 1200} if own else {},
        {"limits": {}, "demand_m3_h": 5},
        inflow_m3_h=0 if own else 1200,
        discharge={},
    )
    alerts, _ = run("clear" if own else "shaft", plant, inflow_m3_h=inflow)
    later = [(hour, alert.kind, alert.subject) for hour, alert in alerts if hour > 24 and alert.change == "raised"]
    assert later == [(pytest.approx(5 * 24 + 8, abs=0.25), "inflow_surge", "clear" if own else "inflow")]


def test_real_works_gives_under_an_alert_a_day_and_no_shortfall(data):
    record = alarms.works(data)
    assert len(record.alerts) < record.days
    assert [plan for plan in record.plans if plan.shortfall and "stands still" in plan.shortfall[0].reason] == []
    assert Counter(alert.kind for alert in record.alerts)["faulty_probe"] > 0


def test_most_faults_that_technicians_found_in_a_river_are_found_with_under_an_alert_a_day_elsewhere(data):
    record, labels = alarms.river(data)
    counts = alarms.score(alarms.refused(record), labels)
    assert counts["found"] >= 0.75 * (counts["found"] + counts["missed"])
    assert counts["good refused"] <= 0.002 * counts["good"]
    assert len(alarms.messages_outside(record, labels)) < record.days / 2
