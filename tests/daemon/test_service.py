"""The service as a process, against real Mosquitto and InfluxDB."""

import asyncio
import json
import math
import sqlite3
import time
from contextlib import closing
from itertools import groupby

import numpy as np
import pytest

from minewatch.adapters.miniseed import encode
from minewatch.records.times import SECOND, format_time
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.servers import DIRECT, Client, Service, free_port, wait_for
from tests.support.sites import (
    EVERYWHERE,
    MINE,
    T0,
    cli,
    cli_json,
    place,
    seconds,
    sources_apart,
    write_miniseed,
    write_picks,
    write_site,
)

pytestmark = pytest.mark.usefixtures("compiled")
QUICK = {"association": {"wait_s": 1}}


def picks_of(source):
    return MINE.picks(source, np.random.default_rng(1), noise_s=0.0002)


def now():
    return format_time(time.time_ns())


def stored(site_file, query):
    with closing(sqlite3.connect(site_file.parent / "state/minewatch.db")) as database:
        return database.execute(query).fetchall()


async def stream(server, chunks):
    for waveforms in chunks:
        for waveform in waveforms:
            for record in encode(waveform):
                server.add(f"MW_{waveform.sensor}", record)
        await asyncio.sleep(0.02)


def assert_near_their_sources(events, sources, within_m=5):
    events = sorted(events, key=lambda event: event["time"])
    assert len(events) == len(sources)
    for event, source in zip(events, sources, strict=True):
        assert math.dist(place(event), source.position) < within_m


@pytest.mark.parametrize("protocol", [3, 4])
async def test_streams_become_events_a_plan_and_alerts_on_both_outputs(tmp_path, broker, client, influx, protocol):
    sources = sources_apart(3)
    recorder = Recorder(MINE, T0, dead=["S03.GPZ"])
    recorder.add(sources[:2])
    async with SeedLinkServer(protocol=protocol) as server:
        site = write_site(
            tmp_path / "site",
            {"zones": [EVERYWHERE]},
            mqtt={"port": broker.port},
            seedlink=[{"port": server.port}],
            influxdb={"url": influx.url, "database": "mine"},
        )
        with Service(site) as service:
            await asyncio.wait_for(server.streaming.wait(), 30)
            await stream(server, (recorder.record(0.25) for _ in range(10)))
            client.wait_online()
            client.send_triggers(picks_of(sources[2]))
            client.send("water/clear", {"time": now(), "ss": 80, "ph": 7})
            wait_for(lambda: len(client.finals()) == 3, "three final events")
            points = wait_for(lambda: (rows := influx.query("SELECT * FROM event"))[2:] and rows, "three points")
        assert service.process.returncode == 0

    assert_near_their_sources(client.finals(), sources)
    assert_near_their_sources(points, sources)
    assert [point["id"] for point in points] == sorted(event["id"] for event in client.finals())
    assert all(abs(p["time"] - s.time_ns) < 0.002 * SECOND for p, s in zip(points, sources, strict=True))
    first = client.on("event")[0]
    assert (first["schema"], first["revision"], first["final"]) == (1, 1, False)

    before, after = client.on("plan")
    assert {flow["tank"] for flow in before["flows"]} == {"settled", "clear"}
    assert [(short["user"], short["m3_h"]) for short in after["shortfall"]] == [("grouting", 25)]
    assert [row["shortfall_m3_h"] for row in influx.query("SELECT * FROM plan")] == [0, 25]
    assert [(row["source"], row["ss"]) for row in influx.query("SELECT * FROM water")] == [("clear", 80)]

    expected = {("zone_event", "mine"), ("water_quality", "clear"), ("shortfall", "grouting")}
    assert {(alert["kind"], alert["subject"]) for alert in client.on("alert")} == expected
    assert {(row["kind"], row["subject"]) for row in influx.query("SELECT * FROM alert")} == expected
    assert client.on("status")[-1] == {"schema": 1, "state": "offline"}
    assert all("level" in json.loads(line) for line in service.log.splitlines())


async def test_live_and_replay_give_the_same_final_events(tmp_path, broker, client):
    sources = sources_apart(8, gap_s=0.7, seed=2)
    recorder = Recorder(MINE, T0, dead=["S03.GPZ"], seed=2)
    recorder.add(sources)
    chunks = [recorder.record(0.2) for _ in range(40)]
    async with SeedLinkServer() as server:
        site = write_site(tmp_path / "site", mqtt={"port": broker.port}, seedlink=[{"port": server.port}])
        with Service(site):
            await asyncio.wait_for(server.streaming.wait(), 30)
            await stream(server, chunks[:20])
            server.drop_clients()
            await stream(server, chunks[20:])
            await asyncio.to_thread(wait_for, lambda: len(client.finals()) >= 8, "eight final events")
    by_channel = sorted((w for chunk in chunks for w in chunk), key=lambda w: (w.sensor, w.channel))
    replayed = cli_json("replay", "-c", site, write_miniseed(tmp_path / "all.mseed", by_channel, record_length=4096))

    assert_near_their_sources(replayed, sources)
    assert [e | {"revision": 0} for e in client.finals()] == [e | {"revision": 0} for e in replayed]


async def test_seedlink_resumes_after_a_kill_without_losing_or_doubling_an_event(tmp_path, broker, client):
    sources = sources_apart(5, seed=3)
    recorder = Recorder(MINE, T0, components="Z", seed=3)
    recorder.add(sources)
    async with SeedLinkServer() as server:
        site = write_site(tmp_path / "site", mqtt={"port": broker.port}, seedlink=[{"port": server.port}])
        with Service(site) as service:
            await asyncio.wait_for(server.streaming.wait(), 30)
            # The third event's first waves have come, and its last have not.
            await stream(server, [recorder.record((sources[2].time_ns - T0) // 10**6 / 1000 + 0.12)])
            await asyncio.to_thread(wait_for, lambda: len(client.finals()) == 2, "two final events")
            service.kill()
            await stream(server, (recorder.record(0.5) for _ in range(8)))
            await asyncio.to_thread(service.start)
            await asyncio.to_thread(wait_for, lambda: len(client.finals()) >= 5, "five final events")
    assert_near_their_sources(client.finals(), sources)
    assert len({event["id"] for event in client.on("event")}) == 5


def test_event_half_heard_before_a_kill_keeps_its_id_and_gains_the_rest(tmp_path, broker, client):
    (source,) = sources_apart(1)
    picks = picks_of(source)
    with Service(write_site(tmp_path / "site", mqtt={"port": broker.port})) as service:
        client.wait_online()
        client.send_triggers(picks[:8])
        early = wait_for(lambda: client.on("event"), "a preliminary event")[0]
        service.kill()
        wait_for(lambda: client.on("status")[-1]["state"] == "offline", "the last will")
        client.send_triggers(picks[8:])
        service.start()
        (final,) = wait_for(client.finals, "the final event")
    assert final["id"] == early["id"]
    assert final["revision"] > early["revision"]
    assert sum(pick["used"] for pick in final["picks"]) == 16


def test_input_is_not_acknowledged_until_it_is_stored(tmp_path, broker, client):
    (source,) = sources_apart(1)
    site = write_site(tmp_path / "site", QUICK, mqtt={"port": broker.port})
    with Service(site) as service:
        wait_for(lambda: client.on("plan"), "the first plan")
        with closing(sqlite3.connect(site.parent / "state/minewatch.db", isolation_level=None)) as blocker:
            blocker.execute("BEGIN IMMEDIATE")
            client.send_triggers(picks_of(source))
            time.sleep(1)
            service.kill()
        assert stored(site, "SELECT * FROM journal") == []
        service.start()
        (final,) = wait_for(client.finals, "the event")
    assert len(final["picks"]) == 16


def test_triggered_windows_over_mqtt_are_located(tmp_path, broker, client):
    (source,) = sources_apart(1, seed=4)
    recorder = Recorder(MINE, T0)
    recorder.add([source])
    with Service(write_site(tmp_path / "site", QUICK, mqtt={"port": broker.port})):
        client.wait_online()
        for whole in recorder.record(2):
            start = (MINE.arrival_ns(source, whole.sensor, "P") - T0) * 6000 // SECOND - 1200
            client.send(f"waveform/{whole.sensor}", b"".join(encode(whole.part(start, start + 3600), version=3)))
        assert_near_their_sources(wait_for(client.finals, "the event"), [source])


def test_bad_input_is_kept_with_its_reason_and_the_service_goes_on(tmp_path, broker, client):
    (source,) = sources_apart(1)
    site = write_site(tmp_path / "site", QUICK, mqtt={"port": broker.port})
    with Service(site) as service:
        client.wait_online()
        client.send("trigger/S01", b"\xff{")
        client.send("trigger/S99", {"time": now()})
        client.send("waveform/S01", b"x" * 512)
        client.send("water/clear", {"ss": 500}, retain=True)
        client.send("water/clear", {"time": "2020-01-01T00:00:00Z", "ss": 500}, retain=True)
        client.send("water/clear", {"ss": 10})
        client.send_triggers(picks_of(source))
        wait_for(client.finals, "the event")
        service.stop()
        service.start()
        client.wait_online()
        client.send_triggers(picks_of(source) + picks_of(sources_apart(2)[1]))
        wait_for(lambda: len(client.finals()) >= 2, "the second event")
    reasons = [reason for (reason,) in stored(site, "SELECT reason FROM rejected ORDER BY source")]
    assert len(reasons) == 3
    assert all(word in reason for word, reason in zip(["JSON", "S99", "miniSEED"], reasons, strict=True))
    assert len(stored(site, "SELECT * FROM event")) == 2
    assert client.on("plan")[-1]["shortfall"] == []


def test_alert_raised_while_broker_is_down_arrives_later(tmp_path, broker, client):
    site = write_site(
        tmp_path / "site", {"silent_after_s": 3}, mqtt={"port": broker.port}, seedlink=[{"port": free_port()}]
    )
    with Service(site):
        client.wait_online()
        broker.stop()
        assert client.on("alert") == []
        wait_for(lambda: stored(site, "SELECT * FROM alert"), "an alert in the store")
        broker.start()
        wait_for(lambda: client.on("alert/silent_sensor/S16"), "the alert")


def test_alert_is_retained_only_while_raised_and_survives_a_restart(tmp_path, broker, client):
    def retained(name):
        with Client(broker.port, name=name) as newcomer:
            wait_for(lambda: newcomer.on("plan"), "the retained plan")
            time.sleep(0.3)
            # One that subscribes just as the service repeats its alerts gets the same one twice.
            return [alert for alert, _ in groupby(newcomer.on("alert/water_quality"))]

    with Service(write_site(tmp_path / "site", mqtt={"port": broker.port})) as service:
        client.wait_online()
        client.send("water/clear", {"time": now(), "ph": 11})
        (raised,) = wait_for(lambda: client.on("alert/water_quality"), "the alert")
        service.stop()
        service.start()
        client.wait_online()
        assert retained("first") == [raised]
        client.send("water/clear", {"time": now(), "ph": 7})
        wait_for(lambda: client.on("alert/water_quality")[-1]["state"] == "cleared", "the all-clear")
        assert retained("second") == []
    assert {alert["id"] for alert in client.on("alert/water_quality")} == {raised["id"]}


def test_dead_influxdb_delays_no_event_and_gets_it_afterwards(tmp_path, broker, client, influx):
    (source,) = sources_apart(1)
    influx.stop()
    port = free_port()
    links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}, "http": {"port": port}}
    with Service(write_site(tmp_path / "site", QUICK, **links)):
        client.wait_online()
        client.send_triggers(picks_of(source))
        (final,) = wait_for(client.finals, "the event")
        with DIRECT.open(f"http://127.0.0.1:{port}/healthz") as r:
            health = json.load(r)
        influx.start()
        (point,) = wait_for(lambda: influx.query("SELECT * FROM event"), "the point")
    assert (health["state"], health["events"]) == ("online", 1)
    assert "cannot reach" in health["links"]["influxdb"]
    assert (point["id"], place(point)) == (final["id"], place(final))


def test_second_service_on_one_state_folder_is_refused(tmp_path, broker):
    site = write_site(tmp_path / "site", mqtt={"port": broker.port})
    with Service(site):
        second = cli("run", "-c", site)
    assert second.returncode == 2
    assert "another minewatch is running" in second.stderr


def test_replay_publishes_only_when_asked_and_twice_is_harmless(tmp_path, broker, client, influx):
    (source,) = sources_apart(1)
    site = write_site(tmp_path / "site", mqtt={"port": broker.port}, influxdb={"url": influx.url, "database": "mine"})
    table = write_picks(tmp_path / "picks.csv", {"a": picks_of(source)})
    (event,) = cli_json("replay", "-c", site, table)
    assert client.received == []
    assert influx.query("SHOW DATABASES") == []
    for _ in range(2):
        cli_json("replay", "-c", site, table, "--publish")
    assert wait_for(client.finals, "the event") == [event]
    (point,) = influx.query("SELECT * FROM event")
    assert point["time"] / SECOND == pytest.approx(seconds(event["time"]), abs=2e-6)
    assert not (site.parent / "state").exists()


async def test_check_reports_each_connection(tmp_path, broker, influx):
    async with SeedLinkServer() as server:
        feeds = [{"port": server.port}, {"port": free_port()}]
        links = {"mqtt": {"port": broker.port}, "seedlink": feeds, "influxdb": {"url": influx.url, "database": "mine"}}
        done = await asyncio.to_thread(cli, "check", "-c", write_site(tmp_path / "site", **links), "--json")
    assert done.returncode == 1
    assert [json.loads(line)["result"] for line in done.stdout.splitlines()] == ["ok", "ok", "ok", "failed", "ok"]
    assert influx.query("SHOW DATABASES") == []
