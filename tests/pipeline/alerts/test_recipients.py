"""Who is told of an alert, when they are told again, and in what words."""

from dataclasses import replace
from typing import get_args

import pytest

from minewatch.adapters.notify.phone_message import compose
from minewatch.pipeline.alerts.recipients import Recipients
from minewatch.records import Alert
from minewatch.records.times import SECOND, format_time
from minewatch.settings.notify import AlertKind
from tests.support.manual import names, page, tables
from tests.support.reviewed_mine import WATCHED
from tests.support.sites import T0, make_site

URL = "json://127.0.0.1:9/"
FIGURES = {"event": "e1", "final": True, "event_time": format_time(T0), "x": 450, "y": 350, "z": -750, "error_m": 7.2}


def site_of(**target):
    return make_site(WATCHED, water=None, notify=[{"url": URL, **target}], timezone="Asia/Ulaanbaatar")


def alert(level="warning", kind="large_event", **figures):
    return Alert("a", T0, kind, "mine", level, "raised", "text", T0, FIGURES | {"magnitude": 1.0} | figures)


def told(recipients, *alerts, after_s=0):
    return [bool(list(recipients.due([each], T0 + after_s * SECOND))) for each in alerts]


def test_revision_is_told_only_where_it_is_worse_than_all_that_was_told():
    revisions = (
        (alert(magnitude=None), True),
        (alert(magnitude=1.0), False),
        (alert(magnitude=1.2), False),
        (alert(magnitude=1.3), True),
        (alert("critical"), True),
        (alert("warning"), False),
        (alert("critical"), False),
        (alert(workplaces=["drawpoint"]), True),
        (alert(zones=["stope"]), True),
        (replace(alert(), state="cleared", change="cleared"), False),
    )
    assert told(Recipients(site_of()), *(each for each, _ in revisions)) == [is_told for _, is_told in revisions]


def test_next_run_repeats_nothing_and_still_tells_what_is_worse():
    site = site_of(cleared=True)
    recipients = Recipients(site, [(site.notify[0].output, alert())])
    assert told(recipients, alert(), alert("critical"), replace(alert(), state="cleared")) == [False, True, True]


@pytest.mark.parametrize(
    ("target", "given", "is_told"),
    [
        ({}, alert("info"), False),
        ({"level": "info"}, alert("info"), True),
        ({"kinds": ["inrush"]}, alert(), False),
        ({}, alert(kind="test"), False),
        ({"zones": ["stope"]}, alert(zones=[]), False),
        ({"zones": ["stope"]}, alert(zones=["stope"]), True),
        ({"zones": ["stope"]}, alert(flags=["unlocated"]), True),
        ({"zones": ["stope"]}, alert(kind="activity", zone="stope"), True),
        ({}, replace(alert(kind="link_down"), subject="notify 1"), False),
    ],
)
def test_target_is_chosen_by_level_kind_and_zone(target, given, is_told):
    assert told(Recipients(site_of(**target)), given) == [is_told]


def test_second_list_waits_from_when_the_alert_turned_critical():
    recipients = Recipients(site_of(unacknowledged_s=300))
    critical = replace(alert("critical"), time_ns=T0 + 1000 * SECOND, change="escalated")
    assert told(recipients, alert(), critical, after_s=1299) == [False, False]
    assert told(recipients, replace(critical, acknowledged=("Ana", T0)), critical, critical, after_s=1300) == [
        False,
        True,
        False,
    ]


def test_first_160_characters_say_what_where_when_and_what_to_keep_clear_of():
    site, given = site_of(), alert("critical", magnitude=1.84, exclusion_radius_m=100, workplaces=["drawpoint"])
    title, body, _ = compose(site, site.notify[0], [given], T0)
    assert f"{title}\n{body}"[:160].startswith(
        "CRITICAL test: M 1.8 event in stope\nKeep everyone at least 100 m away, and out of drawpoint.\n"
        "At 04:26:40 +08, 50 m from drawpoint.\n"
    )
    unlocated = compose(site, site.notify[0], [alert(flags=["unlocated"], magnitude=None)], T0, is_over=True)
    assert unlocated.title == "WARNING test: strong shaking, not located"
    assert unlocated.body.endswith("the alert has cleared since.")


@pytest.mark.parametrize("name", ["reference/messages.md", "using/alerts.md"])
def test_kinds_that_a_target_can_choose_are_those_of_the_manual(name):
    kinds = [names(row[0])[0] for headings, rows in tables(page(name)) if headings[0] == "Kind" for row in rows]
    assert sorted(kinds) == sorted(get_args(AlertKind))
