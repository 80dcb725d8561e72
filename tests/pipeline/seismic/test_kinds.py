"""Rock, blast or noise, and a whole shift's alerts."""

from collections import Counter

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from minewatch.records import Arrival, Event, Origin, Pick, Waveform
from minewatch.records.times import HOUR, SECOND, to_ns
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from minewatch.solvers.source.blast_delays import regular_delays
from tests.support.cases import CUBE
from tests.support.shifts import CALIBRATED, FACES, MIDNIGHT, Day, alerts, finals, ground_site, shift, triggers
from tests.support.sites import MINE, REALISTIC, T0, feed, in_steps, make_site, recorded


def empty_day():
    return Day(np.random.default_rng(0), [], [])


@pytest.mark.parametrize("seed", range(3))
def test_shift_is_labelled_rightly_and_has_one_alert_for_each_cause(seed):
    day = shift(seed)
    results = feed(ground_site(), day.batches())
    labels = day.labels(results)
    for kind, count in Counter(kind for kind, _ in day.truth).items():
        assert labels[kind, kind] >= 0.95 * count
    assert labels["noise", "rock"] == labels[None, "rock"] == 0
    assert Counter(kind for kind, _ in {(a.kind, a.id) for a in alerts(results)}) == {
        "large_event": 2,
        "activity": 1,
        "inrush": 1,
    }


def test_quiet_week_of_triggers_raises_no_alert():
    results = feed(ground_site(), Day.quiet(168, 6, 0).batches())
    assert len(finals(results)) > 900
    assert alerts(results) == []


def test_wrong_velocity_model_blames_no_clock():
    results = feed(ground_site(), Day.quiet(48, 6, 1, REALISTIC).batches())
    assert len(finals(results)) > 250
    assert alerts(results, "sensor_timing") == []


def test_transient_is_noise_in_every_revision_as_its_triggers_come_one_by_one():
    day = empty_day()
    for i in range(20):
        day.transient(i / 10)
    results = feed(ground_site(), [(p.time_ns, [p]) for p in sorted(day.inputs, key=Pick.order)])
    assert {result.kind for result in results if isinstance(result, Event)} == {"noise"}
    assert len(finals(results)) == 20
    assert "sensors at once" in finals(results)[0].reason


def test_rock_event_equally_far_from_every_sensor_is_told_from_a_transient_by_its_s_wave():
    picks = CUBE.picks(Source(T0, (400, 400, 400)), np.random.default_rng(0), 0.0002, s_share=1)
    assert [event.kind for event in finals(feed(make_site(CUBE.section()), [(T0, picks)]))] == ["rock"]


def test_single_shot_is_a_blast_only_as_the_first_event_at_its_time_and_place():
    day = empty_day()
    for at_h, place in ((1.9, "east"), (2.1, "east"), (2.2, "east"), (2.3, "west"), (2.6, "west"), (26.1, "east")):
        day.rock(at_h, FACES[place], -0.5)
    day.rock(2.05, (450, 350, -750), -0.5)
    events = finals(feed(ground_site(), day.batches()))
    assert [event.kind for event in events] == ["rock", "rock", "blast", "rock", "blast", "rock", "blast"]
    assert events[2].reason == 'the first event in zone "east" during its blasting time, and no larger than its blasts'
    assert not events[2].planned


@pytest.mark.parametrize(("days", "kind"), [(["wed"], "blast"), (["thu"], "rock")])
def test_blasting_time_follows_the_local_clock_past_midnight(days, kind):
    # MIDNIGHT begins a Thursday in UTC, so 04:30 is half past midnight in Toronto.
    day = empty_day()
    day.rock(4.5, FACES["east"], -0.5)
    blasting = [{"from": "23:30", "to": "01:00", "days": days, "zones": ["east"], "max_magnitude": 0}]
    assert finals(feed(ground_site({"blasting": blasting}, timezone="America/Toronto"), day.batches()))[0].kind == kind


def test_events_in_one_place_at_uneven_times_stay_rock():
    day = empty_day()
    for after_s in (0, 0.07, 0.19, 0.45, 0.62):
        day.rock(5 + after_s / 3600, (300, 300, -700), -0.5)
    assert [event.kind for event in finals(feed(ground_site(), day.batches()))] == ["rock"] * 5


def test_planned_blast_never_alerts_but_one_of_unstated_size_does():
    day = empty_day()
    day.blast(2.1, FACES["east"], 0.5, 0.5)
    assert alerts(feed(ground_site(), day.batches(0.05))) == []
    unstated = ground_site({"blasting": [{"from": "02:00", "to": "02:30", "zones": ["east"]}]})
    raised = alerts(feed(unstated, day.batches(0.05)))
    assert (len({alert.id for alert in raised}), raised[0].figures["event_kind"]) == (1, "rock")


def test_large_event_in_the_middle_of_a_round_is_rock_and_alerts():
    day = empty_day()
    day.blast(2.1, FACES["east"], 0.5, 0.4)
    day.rock(2.1 + 2.2 / 3600, FACES["east"], 1.8)
    results = feed(ground_site(), day.batches())
    assert Counter(event.kind for event in finals(results)) == {"blast": 10, "rock": 1}
    assert (alerts(results)[0].level, alerts(results)[0].figures["workplaces"]) == ("critical", ["crusher"])


def test_kinds_from_waveforms():
    start_ns, rng = MIDNIGHT + 4 * HOUR, np.random.default_rng(0)
    shots = [MINE.brune(Source(start_ns + to_ns(1 + 0.1 * i), (300 + i, 400, -700)), -0.7) for i in range(6)]
    rocks = [MINE.brune(MINE.source(start_ns + (4 + i) * SECOND, rng), -1) for i in range(3)]
    recorder = Recorder(CALIBRATED, start_ns)
    recorder.add([*shots, *rocks])
    batches = list(recorded(recorder, 9))
    for waveform in batches[15][1]:
        waveform.samples[1000:1060] += 5000 * np.sin(np.arange(60) / 2) * np.exp(-np.arange(60) / 15)
    events = finals(feed(ground_site(CALIBRATED.section()), batches))
    assert [event.kind for event in events] == ["blast"] * 6 + ["rock"] * 3 + ["noise"]
    assert "100 ms apart" in events[0].reason


def test_transient_has_no_position_and_keeps_its_picks():
    picks = [Pick(sensor, "P", T0 + 1000 * i) for i, sensor in enumerate(MINE.sensors)]
    (event,) = finals(feed(make_site(), [*in_steps(picks[:14]), (T0 + 9 * SECOND, []), (T0 + 10 * SECOND, picks[14:])]))
    assert (event.origin.position, event.flags, len(event.origin.arrivals)) == (None, ("coincident",), 14)


BLASTING = {
    "blasting": [{"from": "02:00", "to": "02:30", "max_magnitude": 1.5}],
    "rules": {"large_event": [{"id": "mine", "magnitude": 0.5}]},
}


@pytest.mark.parametrize("delay_s", [0.025, 0.042])
@pytest.mark.parametrize("apart_m", [300, 0])
def test_large_rock_event_during_a_round_is_rock_at_every_lag_and_its_alert_stands(apart_m, delay_s):
    rng, start_ns = np.random.default_rng(0), MIDNIGHT + 2 * HOUR + 60 * SECOND
    # At the round's own place, an event that comes with a charge is one event with it.
    for lag_s in np.arange(1, 41) / 100 if apart_m else 10 * delay_s + np.arange(5) * delay_s:
        charges = [Source(start_ns + to_ns(delay_s * i), (300 + 0.8 * i, 300, -700)) for i in range(10)]
        rock = Source(start_ns + to_ns(lag_s), (300 + apart_m, 300, -700))
        sized = [*((charge, -0.5) for charge in charges), (rock, 1.0)]
        picks = [pick for source, magnitude in sized for pick in triggers(source, magnitude, rng, 1, 1)]
        results = feed(ground_site(BLASTING), in_steps(sorted(picks, key=Pick.order)))
        largest = max(finals(results), key=lambda event: event.magnitude)
        assert (largest.kind, alerts(results, "large_event")[-1].state) == ("rock", "raised"), lag_s
        assert sum(event.kind == "blast" for event in finals(results)) >= 8, lag_s


def test_first_event_in_a_wide_zone_is_rock_though_it_is_blasting_time():
    day = empty_day()
    day.rock(2.1, (450, 350, -750), 0.5)
    blasting = [{"from": "02:00", "to": "02:30", "zones": ["pillar"], "max_magnitude": 1.5}]
    results = feed(ground_site({"blasting": blasting}), day.batches())
    assert (finals(results)[0].kind, alerts(results)[-1].state) == ("rock", "raised")


def test_small_events_in_a_named_source_of_noise_are_noise_and_a_large_one_is_rock():
    day, place = empty_day(), (500, 300, -700)
    for at_h, magnitude in ((5, -1), (6, 0.9)):
        day.rock(at_h, place, magnitude)
    day.rock(7, (200, 300, -700), -1)
    zones = [{"id": "ore-pass", "sphere": {"centre": place, "radius_m": 30}, "noise_source": True}]
    results = feed(ground_site(BLASTING | {"zones": zones}), day.batches())
    assert [event.kind for event in finals(results)] == ["noise", "rock", "rock"]
    assert finals(results)[0].reason == 'in zone "ore-pass", which is a source of noise'
    assert {alert.figures["event"] for alert in alerts(results)} == {finals(results)[1].id}


@pytest.mark.parametrize("strength", [4e5, 1.5e6, 1e7])
def test_rumble_with_no_onset_is_noise_or_no_event(strength):
    rng, rate = np.random.default_rng(3), 6000
    samples = {name: rng.normal(0, 100, 16 * rate) for name in MINE.sensors}
    for start_s in (4, 7, 10, 13):
        rumble = sosfilt(butter(3, [15, 60], "band", fs=rate, output="sos"), rng.normal(size=4200))
        rumble *= np.hanning(4200) ** 0.5 / rumble.std()
        for name, place in MINE.sensors.items():
            distance_m = np.linalg.norm(np.subtract(place, (500, 300, -700)))
            samples[name][int((start_s + distance_m / MINE.vs_m_s) * rate) :][:4200] += rumble * strength / distance_m
    whole = [Waveform(name, "Z", T0, rate, values.round()) for name, values in samples.items()]
    batches = [(T0 + (i + 1) * SECOND, [w.part(i * rate, (i + 1) * rate) for w in whole]) for i in range(16)]
    assert [(e.kind, e.flags) for e in finals(feed(make_site(), batches)) if e.kind != "noise"] == []


def test_event_that_took_some_of_a_rounds_picks_for_its_own_is_no_shot_of_it():
    def pick(i, after_s):
        return Pick(f"S{i + 1:02d}", "P", T0 + to_ns(0.007 * i + after_s))

    own = tuple(Arrival(pick(i, 0), "P", 0.0, True) for i in range(16))
    origin = Origin(T0, (0, 0, 0), None, None, None, None, (), own)
    for repeating, shots in ((9, 1), (16, 10)):
        repeats = [pick(i, 0.025 * shot) for i in range(repeating) for shot in range(1, 10)]
        assert regular_delays(origin, repeats, to_ns(0.008), SECOND)[0] == shots
