"""A bad sensor is named, left out, and taken back."""

from dataclasses import replace

import numpy as np
import pytest

from minewatch.adapters.payloads.results import alert_from, to_payload
from minewatch.records import Pick, Summary, Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.recorder import Recorder
from tests.support.shifts import alerts, finals
from tests.support.sites import MINE, T0, feed, in_steps, make_site, pipeline_of, recorded

SMALL, RATE = Mine.scattered(8), 2000
SITE = make_site(SMALL.section(), water=None)
NOISE = np.random.default_rng(0).normal(size=RATE)
DAMAGE = {
    "noisy": lambda w: [replace(w, samples=w.samples + 1000 * NOISE)],
    "hum": lambda w: [replace(w, samples=w.samples + 5000 * np.sin(2 * np.pi * 50 * np.arange(RATE) / RATE))],
    "clipped": lambda w: [replace(w, samples=np.clip(np.rint(w.samples + 1e6 * NOISE), -5e5, 5e5))],
    "gaps": lambda w: [w.part(0, RATE * 2 // 3)],
    "late": lambda w: [replace(w, start_ns=w.start_ns - 20 * SECOND)],
    "dead_component": lambda w: [replace(w, samples=w.samples * (w.channel != "GPN"))],
}


def damaged(fault, sensors=("S02",), until_s=45, duration_s=75):
    recorder = Recorder(SMALL, T0, sampling_rate=RATE, components="ZN")
    recorder.add(Source(T0 + to_ns(at_s), (400, 300, -700), 30_000, 150) for at_s in (12.3, 40.3, 70.3))
    for second, (now_ns, waveforms) in enumerate(recorded(recorder, duration_s, 1)):
        hurt = 20 <= second < until_s
        yield now_ns, [part for w in waveforms for part in (DAMAGE[fault](w) if hurt and w.sensor in sensors else [w])]


@pytest.mark.parametrize("fault", DAMAGE)
def test_fault_is_named_once_and_cleared_when_the_sensor_recovers(fault):
    results = feed(SITE, damaged(fault))
    raised, cleared = alerts(results)
    left_out = fault in ("noisy", "hum", "clipped")
    assert (raised.subject, raised.figures["faults"], raised.figures["left_out"]) == ("S02", [fault], left_out)
    assert (cleared.id, cleared.state) == (raised.id, "cleared")
    rock = [event for event in finals(results) if event.kind == "rock"]
    used = [any(arrival.pick.sensor == "S02" for arrival in event.origin.arrivals) for event in rock]
    assert len(used) == 3
    assert (used[0], used[2]) == (True, True)
    assert not (left_out and used[1])


def test_noise_on_the_whole_network_is_no_sensors_fault():
    assert alerts(feed(SITE, damaged("noisy", SMALL.sensors, duration_s=45)), "sensor_fault") == []


def test_no_more_are_left_out_than_the_network_can_spare():
    raised = alerts(feed(SITE, damaged("hum", ("S01", "S02", "S03", "S04"), duration_s=45)))
    assert sorted(alert.figures["left_out"] for alert in raised) == [False, False, True, True]


def test_noisy_sensor_stays_out_after_a_restart():
    (raised,) = alerts(feed(SITE, damaged("noisy", duration_s=45)))
    pipeline, results = pipeline_of(SITE, [alert_from(to_payload(raised))]), []
    for now_ns, waveforms in list(damaged("noisy", until_s=60, duration_s=60))[25:]:
        for waveform in waveforms:
            pipeline.take(waveform, now_ns)
        results += pipeline.advance(now_ns)
    assert (alerts(results), pipeline.seismic.detector.health.left_out) == ([], {"S02"})


def test_sensor_that_triggers_all_the_time_is_left_out_until_it_stops():
    rng = np.random.default_rng(0)
    picks = [Pick("S02", "P", T0 + to_ns(t)) for t in rng.uniform(0, 30, 300)]
    picks += [p for at_s in (25, 60) for p in MINE.picks(Source(T0 + at_s * SECOND, (400, 300, -700)), rng)]
    batches = dict.fromkeys(range(T0, T0 + 70 * SECOND, SECOND), ()) | dict(in_steps(sorted(picks, key=Pick.order)))
    results = feed(make_site(water=None), batches.items())
    assert [(a.state, a.figures["faults"]) for a in alerts(results)] == [
        ("raised", ["chatter"]),
        ("cleared", ["chatter"]),
    ]
    assert [len(event.origin.arrivals) for event in finals(results)] == [15, 16]


def test_health_gives_each_sensors_noise_hum_and_latency():
    pipeline, summaries = pipeline_of(make_site(SMALL.section() | {"statistics": {"period_s": 12}}, water=None)), []
    for now_ns, waveforms in recorded(Recorder(SMALL, T0, sampling_rate=RATE, components="Z"), 14, 1):
        for waveform in waveforms[1:]:
            pipeline.take(waveform, now_ns + to_ns(0.4))
        pipeline.advance(now_ns + to_ns(0.4))
        summaries += pipeline.ground.summaries(now_ns)
    health = {s.subject: s.figures for s in summaries if isinstance(s, Summary) and s.kind == "health"}
    assert (health["S01"]["state"], health["S01"]["noise"], health["S02"]["state"]) == ("unheard", None, "ok")
    # The simulator's noise is 20 counts, and its hum has five times that amplitude.
    figures = [health["S02"][name] for name in ("latency_s", "gap_share", "noise", "hum")]
    assert figures == pytest.approx([0.4, 0, 20, 72], rel=0.25)


@pytest.mark.parametrize(("second_s", "lost_s"), [(15, 0), (40, 100)], ids=["triggered windows", "outage"])
def test_long_pause_is_a_gap_only_in_a_continuous_stream(second_s, lost_s):
    pipeline = pipeline_of(SITE)
    for at_s in (*range(12), *range(112, 112 + second_s)):
        pipeline.take(Waveform("S01", "GPZ", T0 + at_s * SECOND, RATE, NOISE), T0 + (at_s + 1) * SECOND)
        pipeline.advance(T0 + (at_s + 1) * SECOND)
    assert pipeline.seismic.detector.health.vitals["S01"].lost_s == lost_s
