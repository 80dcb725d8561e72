"""The service as a process under systemd's protocol: reload, the watchdog, a full disk and a damaged store."""

import resource
import signal
import socket
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from minewatch.simulator.example_plant import WATER
from tests.support.servers import Service, free_port, wait_for
from tests.support.sites import EVERYWHERE, MINE, sources_apart, write_site

pytestmark = pytest.mark.usefixtures("compiled")
QUICK = {"association": {"wait_s": 1}}
EVENTS = [MINE.picks(source, np.random.default_rng(1)) for source in sources_apart(3)]
HANGING = """
import time
from minewatch.cli.app import main
from minewatch.pipeline.seismic.stages import SeismicPipeline

take = SeismicPipeline.take
SeismicPipeline.take = lambda self, item, now_ns: time.sleep(999) if now_ns else take(self, item, now_ns)
main()
"""


@contextmanager
def notify_socket(monkeypatch):
    """Gives a function for the lines that have come since it was last called."""

    def lines():
        heard = []
        with suppress(BlockingIOError):
            while True:
                heard += listener.recv(4096).decode().splitlines()
        return heard

    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"{folder}/notify")
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        yield lines


def test_reload_takes_good_settings_keeps_the_old_for_bad_and_loses_no_event(tmp_path, broker, client, monkeypatch):
    def reload(seismic, **sections):
        write_site(site.parent, seismic, mqtt={"port": broker.port}, **sections)
        heard = lines() and []
        service.process.send_signal(signal.SIGHUP)
        wait_for(lambda: heard.extend(lines()) or "READY=1" in heard, "the reload")
        assert heard.index("RELOADING=1") < heard.index("READY=1")

    def refused(word):
        wait_for(lambda: any(word in alert["message"] for alert in client.on("alert/bad_settings")), word)

    waiting = {"association": {"wait_s": 600}}
    gateway = {"topic": "minewatch/gateway", "id": "clear", "values": {"ph": "ph"}}
    site = write_site(tmp_path / "site", waiting, water=WATER | {"sources": [gateway]}, mqtt={"port": broker.port})
    with notify_socket(monkeypatch) as lines, Service(site) as service, socket.create_server(("127.0.0.1", 0)) as taken:
        client.wait_online()
        client.send_triggers(EVENTS[0][:8])
        early = wait_for(lambda: client.on("event"), "a preliminary event")[0]
        reload({"velocity": {"vp": "fast"}})
        refused("velocity")
        reload(waiting, http={"port": taken.getsockname()[1]})
        refused("cannot listen")
        reload(waiting, state_dir="elsewhere")
        refused("needs a restart")
        client.send_triggers(EVENTS[0][8:])
        wait_for(lambda: len(client.on("event")[-1]["picks"]) == 16, "the other picks")
        reload(QUICK | {"zones": [EVERYWHERE]}, http={"port": free_port()})
        (final,) = wait_for(client.finals, "the final event")
        client.paho.publish(gateway["topic"], "{}", qos=1)
        client.send("test", {})
        wait_for(lambda: client.on("alert/test"), "the test alert")
        assert "input rejected" not in service.log
        wait_for(lambda: client.on("alert/zone_event"), "an alert under the new settings")
        wait_for(lambda: client.on("alert/bad_settings")[-1]["state"] == "cleared", "the all-clear")
        assert {status["state"] for status in client.on("status")} == {"online"}
        lines()
        assert service.stop() == 0
        assert "STOPPING=1" in lines()
    assert (final["id"], len(final["picks"])) == (early["id"], 16)


def test_watchdog_is_fed_without_a_broker_and_not_while_a_pipeline_hangs(tmp_path, broker, client, monkeypatch):
    def fed_within(seconds):
        lines()
        time.sleep(seconds)
        return "WATCHDOG=1" in lines()

    monkeypatch.setenv("WATCHDOG_USEC", "2000000")
    site = write_site(tmp_path / "site", mqtt={"port": broker.port})
    broker.stop()
    with notify_socket(monkeypatch) as lines, Service(site, (sys.executable, "-c", HANGING)) as service:
        try:
            wait_for(lambda: fed_within(0.6), "the watchdog to be fed")
            broker.start()
            client.wait_online()
            client.send_triggers(EVENTS[0][:1])
            wait_for(lambda: "a pipeline has stopped responding" in service.log, "the hang to be seen")
            assert not fed_within(2)
        finally:
            service.kill()


def test_full_disk_is_an_alert_and_input_waits_until_there_is_room(tmp_path, broker, client):
    with Service(write_site(tmp_path / "site", QUICK, mqtt={"port": broker.port})) as service:
        client.wait_online()
        client.send_triggers(EVENTS[0])
        wait_for(lambda: client.on("event"), "a preliminary event")
        usual = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        client.send_triggers(EVENTS[1])
        alert = wait_for(lambda: client.on("alert/link_down/store"), "the alert")[0]
        assert len({event["id"] for event in client.on("event")}) == 1
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, usual)
        wait_for(lambda: len(client.finals()) == 2, "both events")
    assert alert["state"] == "raised"
    assert [len(event["picks"]) for event in client.finals()] == [16, 16]


def test_store_damaged_in_a_power_cut_is_set_aside_and_the_service_carries_on(tmp_path, broker, client):
    site = write_site(tmp_path / "site", QUICK, mqtt={"port": broker.port})
    with Service(site) as service:
        client.wait_online()
        client.send_triggers(EVENTS[0])
        wait_for(client.finals, "the first event")
        service.stop()
        data = bytearray((store := site.parent / "state/minewatch.db").read_bytes())
        page = next(at for at in range(4096, len(data), 4096) if b"in/trigger/" in data[at : at + 4096])
        data[page : page + 4096] = bytes(4096)
        store.write_bytes(data)
        client.send_triggers(EVENTS[0] + EVENTS[1])
        service.start()
        alert = wait_for(lambda: client.on("alert/data_dropped/damaged_stores"), "the alert")[0]
        wait_for(lambda: len(client.finals()) >= 2, "the second event")
    (aside,) = site.parent.glob("state/damaged-*/minewatch.db")
    assert aside.read_bytes() == data
    assert str(aside.parent) in alert["message"]
    assert len({event["id"] for event in client.on("event")}) == 2


def test_results_that_a_crashed_broker_had_acknowledged_are_sent_again(tmp_path, broker, client):
    with Service(write_site(tmp_path / "site", QUICK, mqtt={"port": broker.port})):
        client.wait_online()
        broker.process.send_signal(signal.SIGUSR1)
        client.send_triggers(EVENTS[0])
        (final,) = wait_for(client.finals, "the event")
        broker.kill()
        client.received.clear()
        broker.start()
        assert wait_for(client.finals, "the event again") == [final]
