"""Real servers and the real service, as processes on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import urllib.parse
import urllib.request
from pathlib import Path

import paho.mqtt.client as paho

from minewatch.records.times import format_time

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("MINEWATCH_DATA") or ROOT.parent / "shared/data").resolve()
NO_DATA = "the real recordings are missing: set MINEWATCH_DATA to a copy (see docs/background/benchmarks.md)"
# Past any proxy that the environment names.
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def find_program(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, what, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    def __init__(self, command, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.command, self.folder, self.process = command, folder, None

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.folder)
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            try:
                return self.process.wait(20)
            finally:
                self.kill()
        return None

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Server(Process):
    def start(self):
        super().start()
        wait_for(lambda: listening(self.port), f"{self.command[0]} to listen")
        return self


class Mosquitto(Server):
    """With the configuration that the project ships."""

    def __init__(self, folder, persistence=True):
        self.port = free_port()
        super().__init__([find_program("mosquitto"), "-c", "mosquitto.conf"], folder)
        settings = (ROOT / "config/mosquitto.conf").read_text().replace("1883", str(self.port))
        settings += f"persistence {str(persistence).lower()}\npersistence_location {folder}/\n"
        (folder / "mosquitto.conf").write_text(settings + "user root\n" * (os.geteuid() == 0))


class InfluxDb(Server):
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__([find_program("influxd"), "-config", "influxdb.conf"], folder)
        (folder / "influxdb.conf").write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
            f'[monitor]\nstore-enabled = false\n[http]\nbind-address = "127.0.0.1:{self.port}"\n'
        )

    def query(self, text, database="mine"):
        body = urllib.parse.urlencode({"db": database, "q": text, "epoch": "ns"}).encode()
        with DIRECT.open(f"{self.url}/query", body) as reply:
            series = json.load(reply)["results"][0].get("series", [])
        return [dict(zip(s["columns"], row, strict=True)) for s in series for row in s.get("values", [])]


class Service(Process):
    def __init__(self, site_file, program=(sys.executable, "-m", "minewatch"), node=None):
        command = [*program, "run", "-c", str(site_file), *(["--node", node] if node else [])]
        super().__init__(command, site_file.parent / (node or ""))

    def start(self):
        before = self.log.count('"ready"') if (self.folder / "log").exists() else 0
        super().start()
        wait_for(lambda: self.log.count('"ready"') > before or self.process.poll() is not None, "the service", 300)
        assert self.process.poll() is None, self.log
        return self


class Client:
    """A subscriber to a site's outputs, written with none of the project's MQTT code."""

    def __init__(self, port, site="test", name="viewer", listens=True):
        self.root = f"minewatch/{site}"
        self.received = []
        subscribed = threading.Event()
        topics = [
            (f"{self.root}/{topic}", 1) for topic in ("event", "plan", "status", "alert/#", "health/#", "statistics/#")
        ]
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not listens)
        self.paho.on_connect = lambda client, *_: client.subscribe(topics) if listens else subscribed.set()
        self.paho.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.on_subscribe = lambda *_: subscribed.set()
        self.paho.on_message = lambda _, __, message: self.received.append(message)
        self.paho.reconnect_delay_set(0.1, 0.5)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert subscribed.wait(10)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()

    def send(self, topic, payload, retain=False, wait=True):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        sent = self.paho.publish(f"{self.root}/in/{topic}", payload, qos=1, retain=retain)
        if wait:
            sent.wait_for_publish(10)

    def send_triggers(self, picks):
        for pick in picks:
            self.send(f"trigger/{pick.sensor}", {"time": format_time(pick.time_ns), "phase": pick.phase})

    def on(self, topic):
        """The payloads so far, on topics that start with this."""
        wanted = f"{self.root}/{topic}"
        return [json.loads(m.payload) for m in list(self.received) if m.topic.startswith(wanted) and m.payload]

    def finals(self):
        return list({e["id"]: e for e in self.on("event") if e["final"] and e["kind"] != "noise"}.values())

    def wait_online(self):
        wait_for(lambda: [s["state"] for s in self.on("status")][-1:] == ["online"], "status online")
