"""What alerts and advice say: names, counts, spans of time and rounded numbers, as a person would write them."""

from dataclasses import replace

import pytest

from minewatch.adapters.notify.phone_message import compose
from minewatch.adapters.payloads.results import alert_from, to_payload
from minewatch.adapters.report.markup import number
from minewatch.daemon.engine.dropped_input import unused_channels
from minewatch.daemon.engine.service_alerts import overload
from minewatch.pipeline.alerts.large_event import KIND, LargeEventRule
from minewatch.pipeline.alerts.state import AlertState
from minewatch.pipeline.seismicity.event_history import History
from minewatch.pipeline.seismicity.zone_statistics import summarise
from minewatch.records import Alert, CatalogueEntry, Event, Origin, Reading, Shaking, Size
from minewatch.records.channels import ChannelId
from minewatch.records.text import counted, duration, listed, rounded
from minewatch.records.times import HOUR, SECOND
from minewatch.settings.site import Site
from tests.support.plants import planned, small
from tests.support.shifts import FACES, MIDNIGHT, ground_site
from tests.support.sites import pipeline_of

RULE = {"id": "mine", "magnitude": -0.5}
CAUTION = "This is not a clearance to re-enter"


def site_of(*rules):
    return ground_site({"rules": {"large_event": rules}}, notify=["json://127.0.0.1:9/"])


def event(magnitude, place=FACES["east"], name="e1"):
    origin = Origin(MIDNIGHT, place, 5450, 0.001, ((4, 0, 0), (0, 4, 0), (0, 0, 1)), 0.001, (), ())
    return Event(name, 1, True, origin, size=Size((Shaking("S01", 100, 0.002, None),), "Mw", magnitude))


def alerts_of(site, *steps, raised=()):
    """Each step is an hour after midnight, and the events that come then."""
    state = AlertState(raised)
    rule = LargeEventRule(site.seismic, state.standing(KIND))
    times = [(MIDNIGHT + hours * HOUR, events) for hours, events in steps]
    return [alert for now_ns, events in times for alert in state.update(rule.findings(events, now_ns), now_ns)]


def on_a_phone(site, alert):
    title, body, _ = compose(site, site.notify[0], [alert], alert.time_ns)
    return f"{title}\n{body}"


def test_large_event_says_how_large_when_where_and_what_to_do():
    (raised,) = alerts_of(site_of(RULE | {"zone": "east", "exclusion_radius_m": 100}), (0, [event(1.2)]))
    assert raised.message == (
        'Event in zone "east" at 00:00:00 UTC: Mw 1.2, PPV 2 mm/s. It was at x 700, y 200, z -900 (±3 m). '
        "Keep everyone at least 100 m away, and out of crusher"
    )


def test_cleared_alert_gives_the_threshold_and_the_quiet_time_and_quotes_the_rule():
    _, cleared = alerts_of(site_of(RULE | {"ppv_m_s": 0.05, "clear_after_s": 600}), (0, [event(1)]), (1, []))
    assert cleared.message == (
        f'No detected event in the mine has reached M -0.5 or PPV 50 mm/s for 10 minutes (rule "mine"). {CAUTION}'
    )


@pytest.mark.parametrize("later", [[], [event(-2)]], ids=["cleared", "corrected"])
def test_sms_that_is_cut_off_still_says_that_it_is_no_clearance(later):
    site = site_of(RULE | {"id": "a rule whose name is as long as a sentence"})
    text = on_a_phone(site, alerts_of(site, (0, [event(1)]), (2, later))[-1])
    assert (CAUTION in text[:160], text.count(CAUTION)) == (True, 1)


def test_alert_whose_rule_was_removed_does_not_claim_that_the_mine_was_quiet():
    (cleared,) = alerts_of(site_of(), (0, []), raised=alerts_of(site_of(RULE), (0, [event(1)])))
    assert cleared.message == f'The rule "mine" is no longer in the site file. {CAUTION}'


@pytest.mark.parametrize("rule", [RULE, RULE | {"exclusion_radius_m": 100}])
def test_restart_sends_nothing_again_and_says_what_to_do_only_once(rule):
    site = site_of(rule)
    (raised,) = alerts_of(site, (0, [event(1)]))
    (updated,) = alerts_of(site, (0, []), (0, [event(0, name="e2")]), raised=[alert_from(to_payload(raised))])
    assert (updated.message, updated.figures["events"]) == (raised.message, ["e1", "e2"])


def test_magnitude_and_position_just_below_zero_have_no_minus_sign():
    site = site_of(RULE)
    (raised,) = alerts_of(site, (0, [event(-0.03, (-0.2, 200, -0.4))]))
    for text, magnitude in ((raised.message, "Mw 0.0"), (on_a_phone(site, raised), "M 0.0")):
        assert magnitude in text
        assert "x 0, y 200, z 0" in text
    assert [number(-0.00001, form) for form in (".1f", "+.1f", ".1%")] == ["0.0", "+0.0", "0.0%"]


def test_event_with_no_known_error_is_not_said_to_be_exact():
    site, given = site_of(RULE), event(1)
    (raised,) = alerts_of(site, (0, [replace(given, origin=replace(given.origin, covariance_m2=None))]))
    assert ("±" in raised.message, "within" in on_a_phone(site, raised)) == (False, False)


def test_tank_that_reads_just_below_empty_holds_zero():
    water = small({"max_m3": 2_000_000, "min_m3": 1_000_000, "level_m3": 1_500_000})
    pipeline = pipeline_of(
        Site.model_validate({"site": "test", "water": water | {"checks": {"level_m3": {"min": -1}}}})
    )
    pipeline.take(Reading("clear", MIDNIGHT, {"level_m3": -0.2}), MIDNIGHT)
    (alert,) = (each for each in pipeline.advance(MIDNIGHT) if isinstance(each, Alert) and each.kind == "tank_empty")
    assert alert.message.startswith(
        'Tank "clear" is out of usable water: it holds 0 m³, below its minimum of 1000000 m³. '
    )


def test_breach_of_several_limits_is_said_once():
    water = small({"limits": {"ss": {"max": 30}}})
    water["users"].append(water["users"][0] | {"id": "fire"})
    pipeline = pipeline_of(Site.model_validate({"site": "test", "water": water}))
    pipeline.take(Reading("clear", MIDNIGHT, {"ss": 45}), MIDNIGHT)
    said = {(each.kind, each.subject): each.message for each in pipeline.advance(MIDNIGHT) if isinstance(each, Alert)}
    assert said["water_quality", "clear"].startswith(
        'Tank "clear": ss 45 is above 30, the limit for the tank, "dust" and "fire". '
    )
    assert said["shortfall", "fire"].startswith('User "fire" is 50 m³/h short of water: in tank "clear", ss 45 is')


def test_flow_of_nothing_is_not_called_full_or_used_up():
    plants = small({"rate_m3_h": 0}), small(inflow_m3_h=0)
    reasons = [planned(plant)["shortfall"][0]["reason"] for plant in plants]
    assert reasons == ['tank "clear" treats no water', "the plant has no inflow"]


@pytest.mark.parametrize(("count", "words"), [(0, "no events have"), (1, "1 event has"), (2, "2 events have")])
def test_advice_counts_few_events_in_good_english_and_is_no_clearance(count, words):
    history = History(ground_site({"statistics": {"mainshock_magnitude": -0.5}}).seismic)
    history.begin(MIDNIGHT - HOUR)
    magnitudes = [-0.04, *[-2.0] * count]
    history.add(CatalogueEntry(MIDNIGHT + i * SECOND, FACES["east"], "rock", m) for i, m in enumerate(magnitudes))
    advice = summarise(history, "east", MIDNIGHT + HOUR).figures["decay"]["advice"]
    assert advice.startswith("Since the magnitude 0.0 event of ")
    assert f", {words} been located. " in advice
    assert CAUTION in advice


def test_service_alerts_count_one_as_one_and_give_hours_as_hours():
    doubts = {ChannelId("MW", name, "", "GPZ"): "no sensor has this name" for name in "AB"}
    assert "1 more channel is in doubt" in unused_channels(doubts).conditions["sensors"].message
    assert "is 2 hours behind" in overload(2 * HOUR, 1, raised=False).conditions["input"].message


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        *((0.25, "0.25 seconds"), (1, "1 second"), (45, "45 seconds"), (59.6, "1 minute"), (600, "10 minutes")),
        *((3599, "1 hour"), (9000, "2.5 hours"), (86_400, "24 hours"), (400 * 86_400, "400 days")),
    ],
)
def test_span_of_time_is_in_the_unit_that_a_person_would_choose(seconds, words):
    assert duration(seconds) == words


def test_counts_lists_and_rounded_numbers_read_as_written_by_hand():
    assert [counted(count, "event") for count in (0, 1, 1200)] == ["no events", "1 event", "1,200 events"]
    assert [listed(names, 3) for names in ("", "A", "AB", "ABCDE")] == ["", "A", "A and B", "A, B, C and 2 more"]
    assert [rounded(value, 2) for value in (-0.0, 0.0123, 99.7, 1234.4)] == ["0", "0.012", "100", "1234"]
