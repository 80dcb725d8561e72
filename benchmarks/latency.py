"""From the trigger that makes an event locatable to its message at a subscriber.

The service runs as a process, with its store on disk, against real Mosquitto and InfluxDB. It is then measured
again while another process asks for the status page's data, far more often than browsers would.
"""

import json
import queue
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figure import Figure
from minewatch.records.times import format_time
from tests.support.servers import Client, InfluxDb, Mosquitto, Process, Service, free_port
from tests.support.sites import EVERYWHERE, REALISTIC, sources_apart, write_site

EVENTS, EVENTS_WITH_PAGES = 300, 100


def run():
    with (
        TemporaryDirectory() as name,
        Mosquitto(Path(name, "mosquitto")) as broker,
        InfluxDb(Path(name, "influxdb")) as influx,
        Client(broker.port) as client,
    ):
        links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
        sources, port = sources_apart(EVENTS + EVENTS_WITH_PAGES, gap_s=10), free_port()
        with Service(write_site(Path(name, "site"), {"zones": [EVERYWHERE]}, http={"port": port}, **links)):
            client.wait_online()
            latencies_ms, echoes_ms = measure(client, sources[:EVENTS])
            with Process([sys.executable, Path(__file__).with_name("viewers.py"), str(port)], Path(name)) as viewers:
                watched_ms, _ = measure(client, sources[EVENTS:])
                assert viewers.process.poll() is None, viewers.log
    yield Figure(f"median of {EVENTS} events", np.median(latencies_ms), "ms")
    yield Figure("p99", np.percentile(latencies_ms, 99), "ms", at_most=100)
    yield Figure(
        f"median over that of a bare message through the broker ({np.median(echoes_ms):.2f} ms)",
        np.median(latencies_ms) / np.median(echoes_ms),
    )
    yield Figure(f"median of {EVENTS_WITH_PAGES} more, while the HTTP port is kept busy", np.median(watched_ms), "ms")
    yield Figure("  p99", np.percentile(watched_ms, 99), "ms", at_most=100)
    yield Figure("  median over that with an idle port", np.median(watched_ms) / np.median(latencies_ms))


def measure(client, sources):
    firsts, echoes = queue.Queue(), queue.Queue()

    def on_event(_, __, message):
        if b'"imported"' not in message.payload and json.loads(message.payload)["revision"] == 1:
            firsts.put(time.perf_counter())

    client.paho.message_callback_add(f"{client.root}/event", on_event)
    client.paho.message_callback_add("echo", lambda *_: echoes.put(time.perf_counter()))
    client.paho.subscribe("echo", 1)
    rng, latencies_ms, echoes_ms = np.random.default_rng(0), [], []
    for source in sources:
        # The fifth trigger is the one that `min_sensors` asks for.
        for count, pick in enumerate(REALISTIC.picks(source, rng), start=1):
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
