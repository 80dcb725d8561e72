"""Rock, blast or noise, and a whole shift's alerts."""

from collections import Counter

import numpy as np
import pytest

from minewatch.records import Event, Pick
from minewatch.records.times import HOUR, SECOND, to_ns
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support.cases import CUBE
from tests.support.shifts import CALIBRATED, FACES, MIDNIGHT, Day, alerts, finals, ground_site, shift
from tests.support.sites import MINE, T0, feed, in_steps, make_site, recorded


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
    assert events[2].reason == "the first event in east during its blasting time"


@pytest.mark.parametrize(("days", "kind"), [(["wed"], "blast"), (["thu"], "rock")])
def test_blasting_time_follows_the_local_clock_past_midnight(days, kind):
    # MIDNIGHT begins a Thursday in UTC, so 04:30 is half past midnight in Toronto.
    day = empty_day()
    day.rock(4.5, FACES["east"], -0.5)
    blasting = [{"from": "23:30", "to": "01:00", "days": days, "zones": ["east"]}]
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
    assert (len({alert.id for alert in raised}), raised[0].figures["event_kind"]) == (1, "blast")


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
