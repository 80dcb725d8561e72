"""Each rule, and the life of an alert."""

from dataclasses import replace

import numpy as np
import pytest

from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.payloads.results import alert_from, to_payload
from minewatch.errors import InputError
from minewatch.pipeline.alerts.large_event import KIND, LargeEventRule
from minewatch.pipeline.alerts.state import AlertState
from minewatch.records import Acknowledgement, Event, Origin, Reading, Shaking, Size
from minewatch.records.times import HOUR, SECOND
from minewatch.settings.zones import Polygon
from minewatch.simulator.recorder import Recorder
from tests.support.shifts import FACES, GROUND, MIDNIGHT, PILLAR, Day, alerts, ground_site
from tests.support.sites import MINE, T0, feed, pipeline_of, recorded

RULE = {
    "id": "big",
    "magnitude": {"warning": 0.5, "critical": 1.5},
    "ppv_m_s": {"critical": 0.1},
    "exclusion_radius_m": {"warning": 50, "critical": 800},
}


def event(magnitude, name="a", place=FACES["east"], ppv_m_s=0.001, clipped=False):
    origin = Origin(T0, place, 5450, 0.001, ((1, 0, 0), (0, 1, 0), (0, 0, 1)), 0.001, (), ())
    shaking = Shaking("S01", 100, *((None, ppv_m_s) if clipped else (ppv_m_s, None)))
    return Event(name, 1, False, origin, size=Size((shaking,), magnitude and "Mw", magnitude))


class Watch:
    def __init__(self, raised=(), **rule):
        self.book, self.now_ns = AlertState(raised), T0
        self.rule = LargeEventRule(
            ground_site({"rules": {"large_event": [RULE | rule]}}).seismic, self.book.standing(KIND)
        )

    def see(self, *events, after_s=1):
        self.now_ns += after_s * SECOND
        self.last = self.book.update(self.rule.findings(events, self.now_ns), self.now_ns)
        return [(alert.change, alert.level, alert.state) for alert in self.last]

    def acknowledge(self):
        return self.book.acknowledge(Acknowledgement((KIND, "big"), None, "control room"), self.now_ns)

    def restarted(self):
        again = Watch(alert_from(to_payload(alert)) for alert in self.book.raised.values())
        again.now_ns = self.now_ns
        return again


def test_alert_is_raised_escalated_and_cleared_under_one_id():
    watch = Watch()
    assert watch.see(event(0.3)) == []
    assert watch.see(event(0.7, "b")) == [("raised", "warning", "raised")]
    first = watch.last[0]
    assert watch.see(event(1.6, "c"), after_s=600) == [("escalated", "critical", "raised")]
    assert (first.figures["workplaces"], watch.last[0].figures["workplaces"]) == ([], ["crusher", "store"])
    assert watch.see(event(0.6, "d"), after_s=3000) == [("updated", "critical", "raised")]
    assert watch.see(after_s=3000) == []
    assert watch.see(after_s=700) == [("cleared", "critical", "cleared")]
    assert (watch.last[0].id, watch.last[0].since_ns) == (first.id, first.time_ns)


def test_alert_that_stands_through_a_thousand_events_forgets_old_small_ones_and_says_the_same():
    watch = Watch(exclusion_radius_m=100)
    watch.see(event(0.6, "by the crusher"), event(1.2, "largest", PILLAR), event(1.0, "second", PILLAR))
    watch.see(*(event(0.7, str(number), PILLAR) for number in range(1050)))
    figures = watch.last[0].figures
    assert (figures["event"], figures["workplaces"], figures["zones"]) == ("largest", ["crusher"], ["east", "pillar"])
    assert figures["events"] == [str(number) for number in range(950, 1050)]
    assert not watch.rule.bears_on(event(0.7, "500"), 2 * HOUR)
    watch.see(event(0.1, "largest", PILLAR))
    assert watch.last[0].figures["event"] == "second"


def test_revision_corrects_the_alert_but_one_just_under_the_threshold_does_not_withdraw_it():
    watch = Watch()
    watch.see(event(1.7))
    assert watch.see(event(0.9)) == [("corrected", "warning", "raised")]
    assert watch.see(event(0.44)) == [("corrected", "warning", "raised")]
    assert watch.see(event(0.2)) == [("corrected", "warning", "cleared")]
    assert "Correction" in watch.last[0].message


def test_revision_that_moves_the_event_out_of_the_zone_withdraws_the_alert():
    watch = Watch(zone="east")
    assert watch.see(event(1, "far", PILLAR)) == []
    watch.see(event(1))
    assert watch.see(event(1, place=PILLAR)) == [("corrected", "warning", "cleared")]


@pytest.mark.parametrize("shaking", [event(0.1, ppv_m_s=0.2), event(None, ppv_m_s=0.01, clipped=True)])
def test_hard_shaking_or_a_clipped_network_alerts_without_a_magnitude(shaking):
    assert Watch().see(shaking) == [("raised", "critical", "raised")]


def test_acknowledgement_lasts_through_news_and_a_restart_but_not_an_escalation():
    watch = Watch()
    watch.see(event(0.7))
    assert to_payload(watch.acknowledge()[0])["acknowledged"]["by"] == "control room"
    assert watch.acknowledge() == []
    watch = watch.restarted()
    assert watch.see() == []
    watch.see(event(0.8, "b"))
    assert (watch.last[0].acknowledged[0], watch.last[0].figures["events"]) == ("control room", ["a", "b"])
    watch.see(event(1.8, "c"))
    assert watch.last[0].acknowledged is None


def test_alert_can_be_corrected_or_run_out_after_a_restart():
    watch = Watch()
    watch.see(event(1.7))
    assert watch.restarted().see(event(0.1)) == [("corrected", "critical", "cleared")]
    # Nobody watched while the service was down, so that time does not count as quiet.
    assert (again := watch.restarted()).see(after_s=3601) == []
    assert again.see(after_s=3601) == [("cleared", "critical", "cleared")]


@pytest.mark.parametrize(
    ("topic", "payload", "retained", "cause"),
    [
        ("ack/large_event/big", b"{}", False, 'no alert "large_event/big" is raised'),
        ("ack/large_event/big", b"{}", True, "must not be retained"),
        ("ack", b"{}", False, "with the alert's"),
        ("ack/a/b", b'{"by": "x\\ny"}', False, "one line"),
        ("test", b'{"level": "loud"}', False, "info, warning, critical"),
    ],
)
def test_bad_command_is_refused_with_its_cause(topic, payload, retained, cause):
    site = ground_site()
    items = Decoder(site).decode(Message(f"minewatch/test/in/{topic}", payload, T0, retained))
    with pytest.raises(InputError, match=cause):
        pipeline_of(site).take(next(items), T0)


def test_polygon_holds_what_lies_within_its_outline_and_elevations():
    ell = Polygon(points=[(0, 0), (20, 0), (20, 10), (10, 10), (10, 20), (0, 20)], z=(-5, 5))
    inside, outside = [(5, 15, 0), (15, 5, 5), (5, 10, 0)], [(15, 15, 0), (5, 5, 6), (-1, 10, 0), (25, 10, 0)]
    assert [ell.holds(point) for point in (*inside, *outside)] == [True] * 3 + [False] * 4


@pytest.mark.parametrize(
    ("seismic", "sections", "cause"),
    [
        ({"rules": {"activity": [{"id": "a", "zone": "north"}]}}, {}, 'names zone "north"'),
        ({"rules": {"large_event": [{"id": "a"}]}}, {}, "a `magnitude`, a `ppv_m_s` or both"),
        ({"rules": {"inrush": [{"id": "a"}]}}, {}, "needs `meters`"),
        ({"zones": [{"id": "a", "polygon": {"points": [[0, 0], [1, 1], [2, 2]], "z": [0, 1]}}]}, {}, "not on one line"),
        ({}, {"timezone": None}, "set `timezone`"),
    ],
)
def test_rule_that_could_not_work_is_refused(seismic, sections, cause):
    with pytest.raises(ValueError, match=cause):
        ground_site(seismic, **sections)


def busy_pillar(per_h, spells):
    day = Day.quiet(12, 1, 0)
    for start_h, stop_h, rate in ((0, 12, per_h), *spells):
        for at_h in day.rng.uniform(start_h, stop_h, round(rate * (stop_h - start_h))):
            day.rock(at_h, PILLAR, scatter_m=20)
    return day


def test_rate_is_judged_against_the_zones_own_background():
    assert alerts(feed(ground_site(), busy_pillar(40, ()).batches()), "activity") == []
    assert alerts(feed(ground_site(), busy_pillar(1, [(8, 9, 40)]).batches()), "activity") != []


def test_swarm_that_pauses_is_one_alert():
    raised = alerts(feed(ground_site(), busy_pillar(1, [(8, 8.3, 70), (8.8, 9.1, 90)]).batches()), "activity")
    assert (len({alert.id for alert in raised}), raised[-1].state) == (1, "cleared")


@pytest.mark.parametrize(
    ("burst", "wet_h", "inflow", "count"),
    [(True, (8.2, 12), 70, 1), (False, (8.2, 12), 70, 0), (True, (0, 0), 0, 0), (True, (8.4, 8.45), 900, 0)],
    ids=["both", "only water", "only events", "one wild reading"],
)
def test_inrush_needs_both_the_burst_and_the_water(burst, wet_h, inflow, count):
    day = busy_pillar(1, [(8, 8.5, 60)] * burst)
    wet = [
        i
        for i, item in enumerate(day.inputs)
        if isinstance(item, Reading) and wet_h[0] < (item.time_ns - MIDNIGHT) / HOUR < wet_h[1]
    ]
    for i in wet:
        day.inputs[i] = replace(day.inputs[i], values={"inflow_m3_h": inflow})
    assert len({alert.id for alert in alerts(feed(ground_site(), day.batches()), "inrush")}) == count


def test_meter_is_heard_over_mqtt_at_a_site_with_no_plant():
    message = Message("minewatch/test/in/water/sump", b'{"inflow_m3_h": "10 L/s"}', T0)
    assert next(Decoder(ground_site()).decode(message)).values == {"inflow_m3_h": 36}


def test_hours_without_an_event_are_an_alert_until_the_next_one():
    day = Day(np.random.default_rng(0), [], [])
    for at_h in (0, 3, 9):
        day.rock(at_h, PILLAR)
    batches = sorted(
        [*day.batches(), *((MIDNIGHT + h * HOUR // 2 + 30 * SECOND, []) for h in range(20))], key=lambda b: b[0]
    )
    raised = alerts(feed(ground_site(), batches))
    assert [(a.kind, a.state, (a.time_ns - MIDNIGHT) // HOUR) for a in raised] == [
        ("network_silent", "raised", 7),
        ("network_silent", "cleared", 9),
    ]


def test_network_that_goes_silent_is_one_alert_and_not_one_for_each_sensor():
    site = ground_site({"rules": {"silence": [{"id": "all", "after_s": 5, "clear_after_s": 2}]}, "silent_after_s": 4})
    batches = list(recorded(Recorder(MINE, T0, sampling_rate=500, components="Z"), 30, 1))
    batches = [(now_ns, [] if 8 <= i < 20 else waveforms) for i, (now_ns, waveforms) in enumerate(batches)]
    assert [(a.kind, a.state) for a in alerts(feed(site, batches))] == [
        ("network_silent", "raised"),
        ("network_silent", "cleared"),
    ]


def test_zone_that_only_names_a_place_raises_nothing():
    day = Day(np.random.default_rng(0), [], [])
    day.rock(1, PILLAR)
    loud = [zone | {"any_event": True} for zone in GROUND["zones"]]
    assert [len(alerts(feed(ground_site(z), day.batches()))) > 0 for z in ({}, {"zones": loud})] == [False, True]


def test_event_that_cannot_be_sized_or_is_only_bounded_never_passes_as_small():
    unsized, bounded = replace(event(None), size=None), event(0.1)
    assert Watch().see(unsized) == []
    assert Watch().see(replace(unsized, final=True)) == [("raised", "warning", "raised")]
    assert Watch().see(replace(unsized, final=True, size=Size((), flags=("below_noise",)))) == []
    watch = Watch()
    assert watch.see(replace(bounded, size=bounded.size._replace(flags=("magnitude_lower_bound",))))
    assert "Mw 0.1 or more" in watch.last[0].message


def test_only_a_final_revision_that_is_the_round_clears_an_alert():
    watch, shot = Watch(), replace(event(0.7), kind="blast", planned=True)
    watch.see(event(0.7))
    assert watch.see(shot) == []
    assert watch.see(replace(shot, final=True)) == [("corrected", "warning", "cleared")]
