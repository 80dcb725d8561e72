"""The engine through what months bring: clock steps, outages, backlogs, floods and input that kills."""

import json
import math
import time

import numpy as np
import pytest

from minewatch.adapters.inputs.raw_message import Message
from minewatch.daemon.engine.clock import Clock
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Pick, Reading
from minewatch.records.times import HOUR, SECOND, parse_time
from minewatch.simulator.mine import Mine
from minewatch.simulator.recorder import Recorder
from tests.support.engines import Bench
from tests.support.sites import EVERYWHERE, MINE, T0, make_site, place, recorded, sources_apart

INFLUX = {"url": "http://127.0.0.1:8086", "database": "mine"}
SITE = make_site({"zones": [EVERYWHERE]}, mqtt={})
(SOURCE,) = sources_apart(1)
PICKS = MINE.picks(SOURCE, np.random.default_rng(0))
YEAR = 365 * 24 * HOUR


def test_clock_for_waits_carries_on_from_the_last_run_and_ignores_the_time_of_day(monkeypatch):
    clock = Clock(T0)
    monkeypatch.setattr(time, "time_ns", lambda: 5 * SECOND)
    now = clock.now()
    assert now.utc_ns == 5 * SECOND
    assert 0 <= now.clock_ns - T0 < 60 * SECOND


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("step_ns", [-2 * SECOND, -HOUR, 10 * YEAR, -T0 + SECOND])
def test_step_of_the_time_of_day_splits_no_event_and_clears_no_alert(tmp_path, step_ns, restart):
    bench = Bench(SITE, tmp_path, T0)
    bench.feed([*PICKS[:8], Reading("clear", T0, {"ph": 11})], T0 + SECOND)
    raised = {key: alert.id for key, alert in bench.alerts().items() if key[0] == "zone_event"}
    if restart:
        bench.__exit__()
        bench = Bench(SITE, tmp_path, T0 + SECOND, step_ns)
    with bench:
        bench.offset_ns = step_ns
        bench.step(T0 + 2 * SECOND)
        bench.feed([*PICKS[8:], Reading("clear", T0 + 3 * SECOND + step_ns, {"ph": 7})], T0 + 3 * SECOND)
        bench.step(T0 + 7 * SECOND)
        bench.feed(PICKS, T0 + 200 * SECOND)
        bench.step(T0 + 204 * SECOND)
        (event,) = bench.events()
        assert (event["final"], len(event["picks"])) == (True, 16)
        assert {key: alert.id for key, alert in bench.alerts().items()} == raised != {}
        bench.step(T0 + 700 * SECOND)
        cleared = [json.loads(p.payload) for p in bench.sent() if "zone_event" in p.topic and p.payload][-1]
    assert (cleared["state"], parse_time(cleared["time"])) == ("cleared", T0 + 700 * SECOND + step_ns)


@pytest.mark.parametrize("late_ns", [100 * SECOND, 48 * HOUR])
def test_sensors_that_were_cut_off_do_not_make_an_event_again(tmp_path, late_ns):
    with Bench(SITE, tmp_path, T0) as bench:
        bench.feed(PICKS[::2], T0)
        for now_ns in (T0 + 5 * SECOND, T0 + late_ns - SECOND):
            bench.step(now_ns)
        bench.feed(PICKS[1::2], T0 + late_ns)
        bench.feed(PICKS, T0 + 2 * late_ns)
        bench.step(T0 + 2 * late_ns + 5 * SECOND)
        assert len(bench.events()) == 1


def test_event_whose_picks_come_an_hour_apart_is_located(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        for hour in range(2):
            bench.feed(PICKS[4 * hour : 4 * hour + 4], T0 + hour * HOUR)
            bench.step(T0 + hour * HOUR + 100 * SECOND)
        (event,) = bench.events()
    assert len(event["picks"]) == 8


def test_waveforms_sent_again_long_afterwards_make_no_second_event(tmp_path):
    recorder = Recorder(MINE, T0)
    recorder.add(sources := sources_apart(3))
    batches = list(recorded(recorder, 5))
    for again_ns, skipped in ((0, 0), (HOUR, 0), (2 * HOUR, 777)):
        with Bench(SITE, tmp_path, T0 + again_ns) as bench:
            bench.step(T0 + again_ns)
            for i, (now_ns, waveforms) in enumerate(batches):
                bench.feed([waveform.part(skipped * (i == 0)) for waveform in waveforms], now_ns + again_ns)
            for later_s in (10, 100):
                bench.step(T0 + again_ns + later_s * SECOND)
            assert len(bench.events()) == len(sources)


def test_restart_with_another_sensor_table_carries_on(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        bench.feed(PICKS[:8], T0)
    fewer = [sensor for sensor in MINE.section()["sensors"] if sensor["id"] != PICKS[0].sensor]
    with Bench(make_site({"sensors": fewer}, mqtt={}), tmp_path, T0) as bench:
        bench.feed(PICKS[8:], T0 + SECOND)
        bench.step(T0 + 5 * SECOND)
        (event,) = bench.events()
    assert (event["final"], len(event["picks"])) == (True, 15)


def test_readings_and_commands_overtake_a_seismic_backlog_and_the_backlog_is_an_alert(tmp_path):
    rng = np.random.default_rng(0)
    with Bench(make_site(mqtt={}), tmp_path, T0) as bench:
        bench.store([pick for source in sources_apart(300) for pick in MINE.picks(source, rng)], T0)
        now_ns = T0 + 20 * SECOND
        bench.store([Reading("clear", now_ns, {"ph": 11}), Message("minewatch/test/in/test", b"{}", now_ns)], now_ns)
        bench.step(now_ns)
        assert bench.engine.journal.waiting == 2800
        assert bench.alerts().keys() >= {("water_quality", "clear"), ("test", "test"), ("overload", "input")}
        assert bench.alerts()["overload", "input"].figures == {"lag_s": 20, "inputs": 2800}
        for second in range(1, 8):
            bench.step(now_ns + second * SECOND)
        assert ("overload", "input") not in bench.alerts()
        assert [len(event["picks"]) for event in bench.events()] == [16] * 300


def test_breach_that_came_and_went_during_an_outage_is_still_an_alert(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        bench.feed(
            [Reading("clear", T0 + i * SECOND, {"ph": ph}) for i, ph in enumerate([11, 7, 11, 7])], T0 + HOUR // 2
        )
        alerts = [json.loads(p.payload) for p in bench.sent() if "water_quality" in p.topic and p.payload]
    assert [alert["state"] for alert in alerts] == ["raised", "cleared"] * 2
    assert len({alert["id"] for alert in alerts}) == 2


def crowded_swarm(**settings):
    """Large events on 64 sensors, each with a small one beside it, among 150 false picks a second."""
    mine, rng = Mine.scattered(64), np.random.default_rng(1)
    large = sources_apart(4, gap_s=2, start_ns=T0 + 3 * SECOND, mine=mine)
    small = [mine.source(source.time_ns + SECOND, rng) for source in large]
    picks = [pick for source in large for pick in mine.picks(source, rng)]
    picks += [pick for source in small for pick in mine.picks(source, rng, 0.0002)[:14]]
    names = list(mine.sensors)
    picks += [Pick(rng.choice(names), "P", T0 + int(rng.uniform(0, 12e9))) for _ in range(1800)]
    return make_site(mine.section() | settings, water=None, mqtt={}), large, small, sorted(picks, key=Pick.order)


def found(bench, sources):
    return sum(any(math.dist(place(event), s.position) < 25 for event in bench.events()) for s in sources)


def test_crowded_swarm_is_sorted_out_within_the_ceiling(tmp_path):
    site, large, small, picks = crowded_swarm()
    with Bench(site, tmp_path, T0) as bench:
        bench.feed(picks, T0)
        for second in range(1, 8):
            bench.step(T0 + second * SECOND)
        assert (found(bench, large), found(bench, small), len(bench.events())) == (4, 4, 8)
        assert bench.alerts() == {}


def test_search_that_reaches_its_ceiling_keeps_the_strong_events_and_is_an_alert(tmp_path):
    site, large, _, picks = crowded_swarm(association={"max_searches_per_s": 1})
    rng, strong = np.random.default_rng(0), Mine.scattered(64)
    times_ns = {name: [strong.arrival_ns(source, name, "P") for source in large] for name in strong.sensors}
    picks = [
        pick._replace(amplitude=1e-4 if min(abs(pick.time_ns - t) for t in times_ns[pick.sensor]) < 2e6 else 1e-6)
        for pick in picks + [Pick(f"S{rng.integers(64) + 1:02d}", "P", T0 + int(t)) for t in rng.uniform(0, 12e9, 9000)]
    ]
    with Bench(site, tmp_path, T0) as bench:
        bench.feed(sorted(picks, key=Pick.order), T0)
        for second in range(1, 12):
            bench.step(T0 + second * SECOND)
        assert found(bench, large) == 4
        assert "max_searches_per_s" in bench.alerts()["data_dropped", "unsearched_s"].message


def test_out_of_a_backlog_alerts_and_large_events_go_first_and_revisions_stay_in_order(tmp_path):
    rng, sources = np.random.default_rng(0), sources_apart(30, gap_s=10)
    rules = {"large_event": [{"id": "shaking", "ppv_m_s": {"critical": 0.05}}]}
    with Bench(make_site({"rules": rules}, water=None, mqtt={}, influxdb=INFLUX), tmp_path, T0) as bench:
        for source in sources:
            picks = [pick._replace(amplitude=1e-5) for pick in MINE.picks(source, rng)]
            bench.feed(picks[:6], source.time_ns)
            bench.feed(
                [pick._replace(amplitude=0.1) if source is sources[-1] else pick for pick in picks], source.time_ns
            )
            bench.step(source.time_ns + 4 * SECOND)
        first = [(p.topic.split("/")[2], json.loads(p.payload)) for p in bench.sent(5)]
        lines = [p.payload for p in bench.sent(3, "influxdb")]
        last_id = bench.events()[-1]["id"]
        bench.outbox.drop_outdated()
        rest = [json.loads(p.payload) for p in bench.sent() if p.topic.endswith("event")]
    assert [(e["id"], e["revision"]) for topic, e in first if topic == "event"] == [(last_id, n) for n in (1, 2, 3)]
    assert [alert["kind"] for topic, alert in first if topic == "alert"] == ["large_event"] * 2
    assert all(last_id in line or line.startswith("alert") for line in lines)
    assert [event["final"] for event in rest] == [True] * 29


def test_day_without_influxdb_is_kept_through_a_restart(tmp_path):
    site, rng = make_site({"statistics": {"period_s": 1800}}, water=None, influxdb=INFLUX), np.random.default_rng(0)
    for half in range(2):
        with Bench(site, tmp_path, start_ns := T0 + half * 12 * HOUR) as bench:
            for source in sources_apart(48, gap_s=900, start_ns=start_ns, seed=half):
                bench.feed(MINE.picks(source, rng), source.time_ns)
                bench.step(source.time_ns + 5 * SECOND)
            lines = bench.outbox.next("influxdb", 10**6).values()
    assert sum(line.payload.startswith("event,") for line in lines) == 96


def test_runaway_sensor_is_refused_by_its_stamps_and_a_rush_of_old_triggers_is_not(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        bench.feed([Pick("S01", "P", T0 - HOUR + i * SECOND) for i in range(1000)], T0)
        assert bench.rows("SELECT * FROM rejected") == []
        bench.feed([*(Pick("S02", "P", T0 + 2 * SECOND + i * 10**6) for i in range(900)), *PICKS], T0)
        assert bench.rows("SELECT count(*), reason FROM rejected") == [
            (400, "S02 sent over 500 triggers dated within one second: check it for a fault")
        ]
        assert len(bench.events()) == 1


def test_input_that_ends_the_process_each_time_is_set_aside_alone(tmp_path, monkeypatch):
    def take(self, item, now_ns, take=Pipeline.take):
        if item == PICKS[5]:
            raise SystemExit
        take(self, item, now_ns)

    monkeypatch.setattr(Pipeline, "take", take)
    with Bench(SITE, tmp_path, T0) as bench:
        bench.store(PICKS, T0)
    ends = 0
    for _ in range(7):
        with Bench(SITE, tmp_path, T0) as bench:
            try:
                bench.feed([Reading("clear", T0, {"ph": 7})], T0)
            except SystemExit:
                ends += 1
                continue
            bench.step(T0 + 5 * SECOND)
            assert (ends, len(bench.events()[0]["picks"])) == (5, 15)
            assert bench.rows("SELECT source FROM rejected") == [(f"minewatch/test/in/trigger/{PICKS[5].sensor}",)]
    assert ends == 5


def test_pipeline_that_fails_is_an_alert_and_the_other_goes_on(tmp_path, monkeypatch):
    with Bench(SITE, tmp_path, T0) as bench:
        with monkeypatch.context() as patch:
            patch.setattr(SeismicPipeline, "advance", lambda *_, **__: 1 / 0)
            bench.feed([*PICKS, Reading("clear", T0, {"ph": 11})], T0)
        assert bench.alerts().keys() >= {("pipeline_failed", "seismic"), ("water_quality", "clear")}
        bench.step(T0 + SECOND)
        assert math.dist(place(bench.events()[0]), SOURCE.position) < 10
