"""Notifications from the real service, to a real SMTP server and a webhook."""

import socket
import sqlite3
import time
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from minewatch.records.times import SECOND
from tests.support.notify_targets import Smtp, Webhook
from tests.support.reviewed_mine import ELSEWHERE, WATCHED, send_event
from tests.support.servers import Service, wait_for
from tests.support.sites import cli, cli_json, write_site

pytestmark = pytest.mark.usefixtures("compiled")
PERTH = "Australia/Perth"


def site_with(folder, broker, targets, seismic=None):
    return write_site(
        folder, WATCHED | (seismic or {}), water=None, timezone=PERTH, mqtt={"port": broker.port}, notify=targets
    )


def unsent(folder):
    with closing(sqlite3.connect(folder / "state/minewatch.db")) as store:
        return store.execute("SELECT count(*) FROM outbox WHERE output LIKE 'notify%' AND sent_ns IS NULL").fetchone()[
            0
        ]


def test_alert_reaches_mail_and_webhook_once_through_their_outage_and_kills_of_the_service(tmp_path, broker, client):
    mail, hook, time_ns = Smtp(), Webhook(), time.time_ns() - SECOND
    marked = {"workplaces": [WATCHED["workplaces"][0], {"id": "x<b>y", "x": 450, "y": 270, "z": -750}]}
    with Service(site_with(tmp_path, broker, [f"{mail.url}&format=html", hook.url], marked)) as service:
        client.wait_online()
        send_event(client, time_ns, 1.6)
        wait_for(lambda: client.finals() and service.log.count('"link": "notify') >= 2, "both targets to fail")
        service.kill()
        service.start()
        with mail, hook:
            wait_for(lambda: mail.received and hook.received and not unsent(tmp_path), "both messages")
            service.kill()
            service.start()
            client.send("ack/large_event/mine", {"by": "control room"})
            wait_for(lambda: client.on("alert/large_event")[-1]["acknowledged"], "the acknowledgement")
            time.sleep(2)
    ((title, body),), ((subject, text),) = hook.received, mail.received
    assert title == subject == f"CRITICAL test: M {client.finals()[0]['magnitude']:.1f} event in stope"
    clock = f"{datetime.fromtimestamp(time_ns // SECOND, ZoneInfo(PERTH)):%H:%M}"
    assert body.startswith(f"Keep everyone at least 100 m away, and out of drawpoint and x<b>y.\nAt {clock}")
    assert "x&lt;b&gt;y" in mail.html
    assert all(words in text for words in ("AWST", "m from drawpoint", "Keep everyone at least 100 m away"))
    assert f" {clock}:" in client.on("alert/large_event")[0]["message"]


def test_target_that_hangs_delays_no_other_and_no_stop_and_a_second_list_hears_what_nobody_acknowledges(
    tmp_path, broker, client
):
    rules = [
        {"id": "mine", "magnitude": {"critical": 1}},
        {"id": "stope", "zone": "stope", "magnitude": {"critical": 1}},
    ]
    with socket.create_server(("127.0.0.1", 0)) as deaf, Webhook() as first, Webhook() as second:
        hanging = f"json://127.0.0.1:{deaf.getsockname()[1]}/?rto=600"
        targets = [hanging, first.url, {"url": second.url, "unacknowledged_s": 8}]
        site = site_with(tmp_path, broker, targets, {"rules": {"large_event": rules}})
        with Service(site) as service:
            client.wait_online()
            send_event(client, time.time_ns() - SECOND, 1.6)
            wait_for(lambda: client.on("alert/large_event/stope"), "the alert")
            client.send("ack/large_event/stope", {})
            wait_for(lambda: len(first.received) == 2, "the first list")
            wait_for(lambda: second.received, "the second list")
            (answer,) = cli_json("ack", "-c", site, "large_event/mine", "--by", "Ana")
            assert service.stop() == 0
    assert ["Nobody has acknowledged" in body for _, body in second.received] == [True]
    assert answer["acknowledged_by"] == client.on("alert/large_event/mine")[-1]["acknowledged"]["by"] == "Ana"


def test_sensors_that_fall_silent_together_are_one_message_and_still_an_alert_each(tmp_path, broker, client):
    with Webhook() as hook:
        targets = [{"url": hook.url, "kinds": ["silent_sensor"]}]
        links = {"mqtt": {"port": broker.port}, "seedlink": [{"port": hook.port}], "notify": targets}
        with Service(write_site(tmp_path, {"silent_after_s": 2}, water=None, **links)):
            wait_for(lambda: hook.received and not unsent(tmp_path), "the message")
    assert hook.titles() == ["WARNING test: 16 sensors are silent"]
    assert len({alert["subject"] for alert in client.on("alert/silent_sensor")}) == 16


def test_whoever_was_told_hears_of_a_correction_and_a_zones_list_only_of_its_zone(tmp_path, broker, client):
    with Webhook() as everyone, Webhook() as of_stope:
        site = site_with(tmp_path, broker, [everyone.url, {"url": of_stope.url, "zones": ["stope"]}])
        with Service(site):
            client.wait_online()
            send_event(client, time.time_ns() - SECOND, 0.9, ELSEWHERE)
            (event,) = wait_for(client.finals, "the event")
            cli_json("review", "-c", site, event["id"], "--by", "Ana", "--kind", "blast")
            wait_for(lambda: len(everyone.received) == 2, "the correction")
    assert [title.split()[0] for title in everyone.titles()] == ["WARNING", "CORRECTION"]
    assert of_stope.received == []
    assert client.on("alert/large_event")[-1]["change"] == "corrected"


def test_test_alert_tries_every_target_and_no_output_holds_a_secret(tmp_path):
    with Smtp() as mail, Webhook() as broken:
        broken.status = 403
        (tmp_path / "hook").write_text(f"json://user:Zq7-hush@127.0.0.1:{broken.port}/Zq7-path?:key=Zq7-query\n")
        targets = [{"url": mail.url, "level": "critical"}, {"id": "teams", "url_file": "hook"}, "nosuch://Zq7-token"]
        site = write_site(tmp_path, water=None, notify=targets)
        site.write_text(site.read_text().replace("site: test", "site: <b>north</b>"))
        tried, checked = cli("test-alert", "-c", site), cli("check", "-c", site)
    assert (tried.returncode, checked.returncode) == (1, 1)
    assert [line.split(": ")[:2] for line in tried.stdout.splitlines()] == [
        ["notify 1", "ok"],
        ["notify teams", "failed"],
        ["notify 3", "failed"],
    ]
    assert "403" in tried.stdout
    assert mail.titles() == ["INFO <b>north</b>: test"]
    mistyped = cli("check", "-c", write_site(tmp_path, water=None, notify="json://Zq7-token"))
    assert "notify: should be a list" in mistyped.stderr
    assert not any("Zq7" in done.stdout + done.stderr for done in (tried, checked, mistyped))
