"""Sizes, rules and commands through the service as a process, against real Mosquitto and InfluxDB."""

import time

import numpy as np
import pytest

from minewatch.records.times import format_time
from minewatch.simulator.mine import Source
from tests.support.servers import Client, Service, wait_for
from tests.support.shifts import FACES, triggers
from tests.support.sites import MINE, cli, cli_json, write_site

pytestmark = pytest.mark.usefixtures("compiled")
SEISMIC = {
    "association": {"wait_s": 1},
    "statistics": {"period_s": 1},
    "workplaces": [{"id": "crusher", "x": 690, "y": 260, "z": -900}],
    "rules": {"large_event": [{"id": "a/b", "magnitude": {"warning": 0, "critical": 1.5}, "exclusion_radius_m": 100}]},
}


def send_event(client, magnitude):
    for pick in triggers(Source(time.time_ns(), FACES["east"]), magnitude, np.random.default_rng(0)):
        fields = {"time": format_time(pick.time_ns), "phase": pick.phase, "amplitude": pick.amplitude}
        client.send(f"trigger/{pick.sensor}", fields)


def test_large_event_is_acknowledged_kept_through_a_kill_and_escalated(tmp_path, broker, client, influx):
    links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
    site = write_site(tmp_path, SEISMIC, **links)
    with Service(site) as service:
        client.wait_online()
        send_event(client, 0.7)
        for sensor in MINE.sensors:
            client.send(f"trigger/{sensor}", {"time": "2026-01-01T00:00:00Z"})
        (event,) = wait_for(client.finals, "the event")
        first = client.on("alert/large_event/a%2Fb")[0]
        assert (first["level"], first["workplaces"], first["acknowledged"]) == ("warning", ["crusher"], None)
        client.send("ack/large_event/a%2Fb", {"by": "control room"})
        wait_for(lambda: client.on("alert/large_event")[-1]["acknowledged"], "the acknowledgement")
        assert event in cli_json("export", "-c", site)

        service.kill()
        service.start()
        with Client(broker.port, name="latecomer") as latecomer:
            # A start sends the last messages again in order, so the one from before the acknowledgement may pass by.
            (retained,) = wait_for(
                lambda: [alert for alert in latecomer.on("alert/large_event")[-1:] if alert["acknowledged"]],
                "the retained alert, acknowledged",
            )
            assert (retained["id"], retained["acknowledged"]["by"]) == (first["id"], "control room")
        send_event(client, 2)
        escalated = wait_for(lambda: [a for a in client.on("alert/") if a["change"] == "escalated"], "escalation")[0]
        assert (escalated["id"], escalated["level"], escalated["acknowledged"]) == (first["id"], "critical", None)

        wait_for(lambda: [s for s in client.on("statistics/all") if s["events"] == 2], "the statistics")
        assert client.on("health/S01")[-1]["sensor"] == "S01"
        rows = wait_for(lambda: influx.query("SELECT magnitude, magnitude_type FROM event")[1:], "both in InfluxDB")
        assert (rows[0]["magnitude"], rows[0]["magnitude_type"]) == (pytest.approx(2, abs=0.3), "ML")
        assert len(influx.query("SELECT * FROM noise")) == 1
        assert influx.query("SELECT events FROM statistics WHERE zone = 'all'")
        assert influx.query("SELECT state FROM health WHERE sensor = 'S01'")


def test_test_alert_goes_down_the_real_path_marked_as_a_test(tmp_path, broker, client, influx):
    links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
    site = write_site(tmp_path, **links)
    unanswered = cli("test-alert", "-c", site, "--timeout", 0.5)
    assert (unanswered.returncode, "is the service running" in unanswered.stderr) == (1, True)
    with Service(site):
        client.wait_online()
        (alert,) = cli_json("test-alert", "-c", site, "--level", "critical")
        assert (alert["test"], alert["level"], alert["message"][:4]) == (True, "critical", "TEST")
        wait_for(lambda: alert in client.on("alert/test/test"), "the alert at a subscriber")
        wait_for(lambda: influx.query("SELECT * FROM alert WHERE kind = 'test'"), "the alert in InfluxDB")
        client.send("test", {"duration_s": 0.2})
        wait_for(lambda: client.on("alert/test")[-1]["state"] == "cleared", "the end of the test")
