"""The routes of the real service, asked as a program would ask them."""

import asyncio
import json
import math
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from minewatch.adapters.http.server import MOST_CONNECTIONS
from minewatch.daemon.web.site_state import by_urgency
from minewatch.daemon.web.store_reader import StoreReader
from minewatch.records import Alert
from minewatch.records.times import SECOND, format_time
from tests.support.servers import Client, Mosquitto, find_program, wait_for
from tests.support.shifts import CALIBRATED
from tests.support.sites import EVERYWHERE, MINE, sources_apart
from tests.support.web import WebService, send_waveforms

pytestmark = pytest.mark.usefixtures("compiled")
ZONE = 'a "zone"\\'
SEISMIC = CALIBRATED.section() | {"association": {"wait_s": 2}, "zones": [EVERYWHERE | {"id": ZONE}]}
SOURCES = [MINE.brune(source, mw) for source, mw in zip(sources_apart(3), (-1, 0, -0.5), strict=True)]


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    """The service after three events, and those events as its broker gave them, oldest first."""
    if not find_program("mosquitto"):
        pytest.skip("Mosquitto is not installed: apt install mosquitto")
    folder = tmp_path_factory.mktemp("http")
    with (
        Mosquitto(folder / "broker") as broker,
        Client(broker.port) as client,
        WebService(folder, broker, seismic=SEISMIC, http={"allowed_hosts": ["watch.test"]}) as service,
    ):
        client.wait_online()
        send_waveforms(client, CALIBRATED, SOURCES, 5)
        wait_for(lambda: len(client.finals()) == 3, "three events")
        yield service, sorted(client.finals(), key=lambda event: event["time"])
    assert "Traceback" not in service.log


def samples(service):
    families = text_string_to_metric_families(service.get("/metrics").text)
    return {(s.name.removeprefix("minewatch_"), *s.labels.values()): s.value for f in families for s in f.samples}


def test_events_are_those_that_the_broker_gave_with_the_newest_first(mine):
    service, events = mine
    assert service.get("/events").json == events[::-1]
    assert service.get(f"/events/{events[1]['id']}").json == events[1]


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("limit=2", [2, 1]),
        ("min_magnitude=-0.75", [2, 1]),
        ("kind=blast", []),
        ("final=false", []),
        ("final=true&kind=rock&since=2026-01-01", [2, 1, 0]),
        (f"since={format_time(SOURCES[1].time_ns - SECOND // 10)}", [2, 1]),
        (f"until={format_time(SOURCES[1].time_ns - SECOND // 10)[:-1]}+00:00", [0]),
    ],
)
def test_events_are_chosen_by_the_query(mine, query, wanted):
    service, events = mine
    assert service.get(f"/events?{query}").json == [events[i] for i in wanted]


def test_waveforms_are_quiet_until_the_true_arrival_and_picked_there(mine):
    service, events = mine
    path, source = f"/events/{events[1]['id']}/waveforms", SOURCES[1]
    lanes = wait_for(lambda: (found := service.get(path).json["sensors"])[-1]["traces"] and found, "the waveforms")
    distances_m = {name: math.dist(source.position, position) for name, position in MINE.sensors.items()}
    assert [lane["sensor"] for lane in lanes] == sorted(distances_m, key=distances_m.get)
    for lane in lanes:
        arrival_s = distances_m[lane["sensor"]] / MINE.vp_m_s
        assert [p["at_s"] for p in lane["picks"] if p["phase"] == "P"] == [pytest.approx(arrival_s, abs=0.002)]
        loud_s = [
            trace["start_s"] + trace["step_s"] * np.flatnonzero(np.abs([trace["low"], trace["high"]]).max(0) > 2)[:1]
            for trace in lane["traces"]
        ]
        assert np.concatenate(loud_s).min() == pytest.approx(arrival_s, abs=0.004)
    assert service.get(f"{path}?offset=3&limit=2").json["sensors"] == lanes[3:5]


def test_metrics_are_read_by_the_prometheus_parser(mine):
    found = samples(mine[0])
    assert (found["events_total",], found["online",], found["link_up", "mqtt"]) == (3, 1, 1)
    assert found["alert", "zone_event", "warning", ZONE] == found["sensor_ok", "S01"] == 1
    assert ("tank_reading", "ss", "clear") not in found, "a value from the site file is no reading"


def test_live_gives_the_layout_and_each_event_once(mine):
    service, events = mine
    first = service.get("/live").json
    assert {event["id"] for event in first["events"]} == {event["id"] for event in events}
    later = service.get(f"/live?after={first['cursor']}").json
    assert (later["site"], later["events"]) == (None, [])
    assert service.get("/live?after=of.another.run").json["site"] == first["site"]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/events?limit=0", 400, 'limit "0"'),
        ("/events?limit=1&limit=2", 400, "twice"),
        ("/events?since=noon", 400, 'since "noon"'),
        ("/events?since=9999-01-01", 400, 'since "9999-01-01"'),
        ("/events?since=2026-02-01&until=2026-01-01", 400, "since must come before until"),
        ("/events?min_magnitude=nan", 400, "finite"),
        ("/events?mag=1", 400, "min_magnitude"),
        ("/events/none/waveforms?points=1", 400, 'points "1"'),
        ("/events/none/waveforms", 404, 'no event "none"'),
        ("/events/%ff%00'", 404, "no event"),
        ("/page/..%2Froutes.py", 404, "no such"),
        ("/status", 404, "/healthz"),
    ],
)
def test_bad_request_is_told_what_is_wrong(mine, path, status, words):
    reply = mine[0].get(path)
    assert reply.status == status
    assert words in reply.json["error"]


def test_port_is_read_only_on_loopback_and_answers_to_its_own_names(mine):
    service, _ = mine
    assert {service.get("/events", method=method).status for method in ("POST", "PUT", "DELETE")} == {405}
    (connection,) = (c for c in psutil.Process(service.process.pid).net_connections() if c.status == "LISTEN")
    assert connection.laddr == ("127.0.0.1", service.port)
    statuses = {
        (path, host): service.get(path, headers={"Host": host}).status
        for path in ("/", "/healthz")
        for host in ("localhost:1", "[::1]:1", "Watch.test", "other.test")
    }
    assert {key: status for key, status in statuses.items() if status != 200} == {("/", "other.test"): 403}


def test_clients_that_say_nothing_or_nonsense_lock_nobody_out(mine):
    service, events = mine
    openings = [b"", b"GET /live HTTP/1.1\r\nHo", b"\x16\x03\x01\r\n\r\n", b"GET / HTTP/1.1\r\nno colon\r\n\r\n"]
    with ExitStack() as stack:
        for number in range(3 * MOST_CONNECTIONS):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", service.port)))
            idle.sendall(openings[number % len(openings)])
        assert len(service.get("/events").json) == len(events)
        held = psutil.Process(service.process.pid).net_connections()
    assert sum(c.laddr.port == service.port for c in held) <= MOST_CONNECTIONS + 1
    assert "Traceback" not in service.log


def test_graver_alerts_come_first_and_many_of_one_kind_bury_no_other():
    def alert(kind, level, since_ns):
        return Alert(f"{kind} {since_ns}", since_ns, kind, "", level, "raised", "", since_ns)

    flood = [alert("silent_sensor", "warning", at) for at in range(10, 60)]
    others = [alert("late", "info", 99), alert("zone_event", "warning", 2), alert("overflow", "critical", 1)]
    order = [alert.id for alert in by_urgency(flood + others)]
    assert (order[:3], order[-1]) == (["overflow 1", "silent_sensor 59", "zone_event 2"], "late 99")


def test_long_catalogue_comes_whole_and_one_that_was_emptied_is_not_shown_again(tmp_path, broker):
    def store(names):
        rows = [(name, number // 7, json.dumps({"id": name})) for number, name in enumerate(names)]
        with closing(sqlite3.connect(tmp_path / "state/minewatch.db")) as database, database:
            database.execute("DELETE FROM event")
            database.executemany("INSERT INTO event VALUES (?, ?, 1, 0, ?, 0)", rows)

    def shown():
        return sorted(event["id"] for event in service.get("/live").json["events"])

    names = [f"{number:04}" for number in range(620)]
    with WebService(tmp_path, broker, seismic=None) as service:
        store(names)
        assert [event["id"] for event in service.get("/events?limit=600").json] == names[::-1][:600]
        wait_for(lambda: shown() == names, "every event")
        store(["new"])
        wait_for(lambda: shown() == ["new"], "the new event alone")


def test_busy_port_raises_an_alert_stops_no_event_and_is_taken_once_free(tmp_path, broker, client):
    service = WebService(tmp_path, broker, seismic=SEISMIC)
    with socket.create_server(("127.0.0.1", service.port)) as taken, service:
        (alert, *_) = wait_for(lambda: client.on("alert/link_down/http"), "the alert")
        assert f"cannot listen on 127.0.0.1:{service.port}" in alert["message"]
        service.process.send_signal(signal.SIGHUP)
        wait_for(lambda: '"reloaded"' in service.log, "a reload that leaves the port as it was")
        client.wait_online()
        for pick in MINE.picks(SOURCES[0], np.random.default_rng(0)):
            client.send(f"trigger/{pick.sensor}", {"time": format_time(pick.time_ns)})
        (event,) = wait_for(client.finals, "the event")
        taken.close()
        wait_for(lambda: client.on("alert/link_down/http")[-1]["state"] == "cleared", "the all-clear")
        assert service.get("/events").json == [event]
        broker.stop()
        wait_for(lambda: service.get("/healthz").status == 503, "/healthz to miss the broker")
        assert service.get("/").status == 200


async def test_reading_waits_for_a_lull_but_not_for_ever(tmp_path):
    busy = iter([True, True, False])
    desk = StoreReader(tmp_path, 1, lambda: next(busy))
    assert await desk.do(lambda: list(busy)) == []
    never_idle = StoreReader(tmp_path, 1, lambda: True)
    assert await asyncio.wait_for(never_idle.do(lambda: "read"), 30) == "read"
    await asyncio.gather(desk.close(), never_idle.close())
