"""What sizing costs the first message, and how soon a magnitude alert follows its data.

Two services run as processes against real Mosquitto, and differ only in whether their sensors have a
sensitivity. Each event goes to one and then the other, as 50 ms packets of miniSEED in real time.
"""

import json
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figure import Figure
from minewatch.adapters.miniseed import encode
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.recorder import Recorder
from tests.support.servers import Client, Mosquitto, Service, wait_for
from tests.support.shifts import CALIBRATED
from tests.support.sites import MINE, T0, write_site

RECORDED = CALIBRATED.realistic()
EVENTS = 100
PACKET_S = 0.05
LEAD_S = 0.3
SETTINGS = {"association": {"wait_s": 0.4}, "rules": {"large_event": [{"id": "any", "magnitude": -2}]}}


def run():
    with TemporaryDirectory() as name, ExitStack() as stack:
        broker, clients = stack.enter_context(Mosquitto(Path(name, "mosquitto"))), {}
        for site, mine in (("sized", CALIBRATED), ("plain", MINE)):
            clients[site] = stack.enter_context(Client(broker.port, site, site))
            sections = {"site": site, "water": None, "mqtt": {"port": broker.port}}
            stack.enter_context(Service(write_site(Path(name, site), mine.section() | SETTINGS, **sections)))
            clients[site].wait_online()
        rng, firsts_ms, alerts_ms = np.random.default_rng(0), {site: [] for site in clients}, []
        for i in range(EVENTS):
            source = MINE.brune(MINE.source(T0 + to_ns(10 * i + LEAD_S), rng), rng.uniform(-0.5, 1))
            recorder = Recorder(RECORDED, source.time_ns - to_ns(LEAD_S), seed=i)
            recorder.add([source])
            steps = [recorder.record(PACKET_S) for _ in range(16)]
            packets = [by_sensor(step) for step in steps]
            for site in sorted(clients, reverse=i % 2):
                first_ms, alert_ms = play(clients[site], source, packets, site == "sized")
                firsts_ms[site].append(first_ms)
                alerts_ms += [alert_ms] * (site == "sized")
    sized_ms, plain_ms = (np.median(firsts_ms[site]) for site in ("sized", "plain"))
    name = f"first message of {EVENTS} events, sized over plain ({sized_ms:.0f} ms against {plain_ms:.0f} ms)"
    yield Figure(name, sized_ms / plain_ms, at_most=1.1)
    yield Figure("magnitude alert after the data that it needs: median", np.median(alerts_ms), "ms")
    yield Figure("  p99", np.percentile(alerts_ms, 99), "ms", at_most=250)


def by_sensor(step):
    return {s: b"".join(r for w in step if w.sensor == s for r in encode(w, record_length=1024)) for s in MINE.sensors}


def play(client, source, packets, sized):
    """In ms: from the packet with the fifth P to the event, and from that with the fourth S window to the alert."""
    client.received.clear()
    started_s, sent_s = time.monotonic(), []
    for i, step in enumerate(packets):
        time.sleep(max(started_s + i * PACKET_S - time.monotonic(), 0))
        sent_s.append(time.monotonic())
        for sensor, payload in step.items():
            client.send(f"waveform/{sensor}", payload, wait=False)
    event = wait_for(client.finals, "the final event")[0]["id"]

    def after_ms(needed_ns, topic, is_about):
        came_s = min(m.timestamp for m in client.received if topic in m.topic and is_about(json.loads(m.payload)))
        return 1000 * (came_s - sent_s[int(((needed_ns - source.time_ns) / SECOND + LEAD_S) / PACKET_S)])

    p_ns, s_ns = (sorted(RECORDED.arrival_ns(source, sensor, phase) for sensor in MINE.sensors) for phase in "PS")
    window_ns = max((s_ns[3] - source.time_ns) // 2, to_ns(256 / 6000))
    first_ms = after_ms(p_ns[4], "/event", lambda payload: payload["id"] == event)
    return first_ms, sized and after_ms(s_ns[3] + window_ns, "/alert/large", lambda alert: event in alert["events"])
