from dataclasses import replace

import numpy as np

from minewatch.pipeline.alerts.state import AlertState
from minewatch.pipeline.alerts.zone_event import ZoneRule
from minewatch.records import Alert, Event, Origin, Reading
from minewatch.records.times import SECOND
from minewatch.settings.zones import Zone
from minewatch.simulator.mine import Source
from minewatch.simulator.recorder import Recorder
from tests.support.sites import MINE, T0, feed, in_steps, make_site, pipeline_of, recorded

STOPE = {"id": "stope", "sphere": {"centre": [300, 400, -700], "radius_m": 50}, "clear_after_s": 60}


def changes(results, kind):
    return [(r.subject, r.state) for r in results if isinstance(r, Alert) and r.kind == kind]


def test_event_inside_a_zone_raises_one_alert_that_clears_when_it_is_quiet():
    rng = np.random.default_rng(0)
    sources = [Source(T0, (700, 100, -900)), Source(T0 + 10 * SECOND, (310, 390, -705))]
    picks = [pick for source in sources for pick in MINE.picks(source, rng)]
    batches = [*in_steps(picks), (T0 + 20 * SECOND, []), (T0 + 79 * SECOND, []), (T0 + 81 * SECOND, [])]
    alerts = [r for r in feed(make_site({"zones": [STOPE]}), batches) if isinstance(r, Alert)]
    assert [((a.time_ns - T0) // SECOND, a.state, a.figures["final"]) for a in alerts] == [
        (11, "raised", False),
        (20, "raised", True),
        (81, "cleared", True),
    ]
    assert len({alert.id for alert in alerts}) == 1


def test_zone_alert_outlives_a_restart_and_clears_when_a_revision_moves_the_event_out():
    zones = [Zone.model_validate(STOPE)]
    event = Event("e", 1, False, Origin(T0, (300, 400, -700), 5450, 0, ((1, 0, 0), (0, 1, 0), (0, 0, 1)), 0, (), ()))
    (raised,) = AlertState().update(ZoneRule(zones, {}).findings([event], T0), T0)
    book = AlertState([raised])
    rule = ZoneRule(zones, book.standing("zone_event"))
    assert book.update(rule.findings([], T0 + SECOND), T0 + SECOND) == []
    moved = replace(event, revision=2, origin=replace(event.origin, position=(500, 400, -700)))
    (cleared,) = book.update(rule.findings([moved], T0 + SECOND), T0 + SECOND)
    assert (cleared.id, cleared.state) == (raised.id, "cleared")


def test_water_outside_a_limit_alerts_once_and_only_good_water_clears_it():
    readings = [{"ss": 20}, {"ss": 45}, {"ss": 50}, {"ss": None}, {"ss": 12}]
    pipeline, seen = pipeline_of(make_site()), []
    for i, values in enumerate(readings):
        pipeline.take(Reading("clear", T0 + i, values), T0 + i)
        seen.append([(r.kind, r.state) for r in pipeline.advance(T0 + i) if isinstance(r, Alert)])
    assert seen == [
        [],
        [("water_quality", "raised"), ("shortfall", "raised")],
        [],
        [("silent_probe", "raised")],
        [("water_quality", "cleared"), ("silent_probe", "cleared"), ("shortfall", "cleared")],
    ]


def test_coarse_tank_is_not_blamed_for_a_clean_users_limit():
    assert changes(feed(make_site(), [(T0, [Reading("settled", T0, {"ss": 120})])]), "water_quality") == []


def test_stream_that_stops_or_goes_flat_is_named_and_taken_back():
    recorder = Recorder(MINE, T0, sampling_rate=500, components="Z", dead=["S02.GPZ"])
    batches = (
        (now_ns, [w for w in waveforms if w.sensor != "S05" or not 10 < (now_ns - T0) / SECOND < 50])
        for now_ns, waveforms in recorded(recorder, 55, 1)
    )
    assert changes(feed(make_site(), batches), "silent_sensor") == [
        ("S02", "raised"),
        ("S05", "raised"),
        ("S05", "cleared"),
    ]


def test_triggering_sensor_is_silent_by_the_events_it_misses_and_not_by_a_quiet_week():
    rng = np.random.default_rng(0)
    x, y, z = MINE.sensors["S07"]
    sources = [Source(T0 + i * 86_400 * SECOND, (x, y, z + 1)) for i in range(12)]
    picks = [pick for source in sources for pick in MINE.picks(source, rng)]
    assert changes(feed(make_site(), in_steps(picks)), "silent_sensor") == []
    without = [pick for pick in picks if pick.sensor != "S07"]
    assert changes(feed(make_site(), in_steps(without)), "silent_sensor") == [("S07", "raised")]
