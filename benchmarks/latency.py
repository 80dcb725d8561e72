"""From the trigger that makes an event locatable to its message at a subscriber.

The service runs as a process, with its store on disk, against real Mosquitto and InfluxDB.
"""

import json
import queue
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figure import Figure
from minewatch.times import format_time
from tests.support.servers import Client, InfluxDb, Mosquitto, Service
from tests.support.sites import EVERYWHERE, MINE, sources_apart, write_site

EVENTS = 300


def run():
    with (
        TemporaryDirectory() as name,
        Mosquitto(Path(name, "mosquitto")) as broker,
        InfluxDb(Path(name, "influxdb")) as influx,
        Client(broker.port) as client,
    ):
        links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
        with Service(write_site(Path(name, "site"), {"zones": [EVERYWHERE]}, **links)):
            client.wait_online()
            latencies_ms, echoes_ms = measure(client)
    yield Figure(f"median of {EVENTS} events", np.median(latencies_ms), "ms")
    yield Figure("p99", np.percentile(latencies_ms, 99), "ms", at_most=100)
    yield Figure(
        f"median over that of a bare message through the broker ({np.median(echoes_ms):.2f} ms)",
        np.median(latencies_ms) / np.median(echoes_ms),
    )


def measure(client):
    firsts, echoes = queue.Queue(), queue.Queue()

    def on_event(_, __, message):
        if json.loads(message.payload)["revision"] == 1:
            firsts.put(time.perf_counter())

    client.paho.message_callback_add(f"{client.root}/event", on_event)
    client.paho.message_callback_add("echo", lambda *_: echoes.put(time.perf_counter()))
    client.paho.subscribe("echo", 1)
    rng, latencies_ms, echoes_ms = np.random.default_rng(0), [], []
    for source in sources_apart(EVENTS, gap_s=10):
        # The fifth trigger is the one that `min_sensors` asks for.
        for count, pick in enumerate(MINE.picks(source, rng), start=1):
            sent = time.perf_counter()
            client.send(f"trigger/{pick.sensor}", {"time": format_time(pick.time_ns)}, wait=False)
            if count == 5:
                latencies_ms.append(1000 * (firsts.get(timeout=10) - sent))
            time.sleep(0.005)
        time.sleep(0.1)
        sent = time.perf_counter()
        client.paho.publish("echo", "x" * 1000, qos=1)
        echoes_ms.append(1000 * (echoes.get(timeout=10) - sent))
    return latencies_ms, echoes_ms
