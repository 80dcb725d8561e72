"""2,000 triggers a second into the real service, through real Mosquitto, with results to InfluxDB too.

The backlog is read from /healthz four times a second. It is the age of the input being processed, and the seconds
of data that wait to be searched with their latest picks.
"""

import json
import math
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.figure import Figure
from minewatch.records import Pick
from minewatch.records.times import SECOND, format_time, parse_time, to_ns
from minewatch.simulator.mine import Mine
from tests.support.servers import DIRECT, Client, InfluxDb, Mosquitto, Service, free_port
from tests.support.sites import NEAR, place, sources_apart, write_site

RATE = 2000
SECONDS = int(os.environ.get("MINEWATCH_BENCHMARK_SECONDS", "60"))


def swarm(mine, start_ns):
    """85% of P and 60% of S picks, and three false ones for every ten."""
    return mine.burst(start_ns, SECONDS, RATE / (len(mine.sensors) * 1.45 * 1.3), seed=0)


def storm(mine, start_ns):
    """An event a second, and the rest false."""
    rng, names = np.random.default_rng(0), list(mine.sensors)
    sources = sources_apart(SECONDS - 1, start_ns=start_ns, mine=mine)
    picks = [pick for source in sources for pick in mine.picks(source, rng)]
    times_ns = start_ns + rng.integers(SECONDS * SECOND, size=RATE * SECONDS - len(picks))
    picks += [Pick(names[rng.integers(len(names))], "P", time_ns) for time_ns in times_ns.tolist()]
    return sources, sorted(picks, key=Pick.order)


def apart(mine, start_ns):
    """A backlog: events that were a second apart."""
    rng = np.random.default_rng(0)
    sources = sources_apart(RATE * SECONDS // len(mine.sensors), start_ns=start_ns - 86_400 * SECOND, mine=mine)
    return sources, [pick for source in sources for pick in mine.picks(source, rng)]


LOADS = {"swarm": (swarm, 100), "storm": (storm, 100), "apart": (apart, 16), "overload": (swarm, 32)}


def headlines():
    return run(["storm"])


def run(names=LOADS):
    for name in names:
        make, sensors = LOADS[name]
        mine = Mine.scattered(sensors).realistic()
        sources, picks = make(mine, time.time_ns())
        label = f"{name}, {sensors} sensors, {len(sources) / SECONDS:.3g} events/s:"
        rate, cores, backlog, events = measure(mine, picks)
        times_s, lags_s, put_off_s = backlog[len(backlog) // 3 :].T
        yield Figure(f"{label} triggers a second", rate, at_least=0.98 * RATE)
        yield Figure(f"{label} cores", cores)
        yield Figure(f"{label} median lag", np.median(lags_s), "s")
        yield Figure(f"{label} longest lag, from the start", backlog[:, 1].max(), "s")
        # The last load shows what happens beyond the limit, and has no target.
        held = name != "overload"
        growth = np.polyfit(times_s, lags_s + put_off_s, 1)[0]
        yield Figure(f"{label} backlog's growth in a second", growth, "s", at_most=0.01 if held else math.inf)
        yield Figure(
            f"{label} events found",
            100 * found(sources, events) / len(sources),
            "%",
            at_least=99 if held else -math.inf,
        )
        yield Figure(f"{label} false events", len(events) - found(sources, events))


def found(sources, events):
    events = sorted(events, key=lambda event: event["time"])
    times_ns = np.array([parse_time(event["time"]) for event in events])
    near_ns = to_ns(NEAR["within_s"])
    spans = (times_ns.searchsorted([source.time_ns - near_ns, source.time_ns + near_ns]) for source in sources)
    matched = set()
    for source, (start, stop) in zip(sources, spans, strict=True):
        off_m = {i: math.dist(place(events[i]), source.position) for i in range(start, stop) if i not in matched}
        if off_m and min(off_m.values()) < NEAR["within_m"]:
            matched.add(min(off_m, key=off_m.get))
    return len(matched)


def measure(mine, picks):
    port = free_port()

    def waiting():
        with DIRECT.open(f"http://127.0.0.1:{port}/healthz") as reply:
            return json.load(reply)["backlog"]

    messages = [(f"trigger/{p.sensor}", json.dumps({"time": format_time(p.time_ns), "phase": p.phase})) for p in picks]
    with (
        TemporaryDirectory() as name,
        Mosquitto(Path(name, "mosquitto")) as broker,
        InfluxDb(Path(name, "influxdb")) as influx,
        Client(broker.port) as viewer,
        Client(broker.port, name="sensors", listens=False) as sensors,
    ):
        links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
        site = write_site(Path(name, "site"), mine.section(), water=None, http={"port": port}, **links)
        with Service(site) as service:
            viewer.wait_online()
            process, backlog = psutil.Process(service.process.pid), []
            began_s, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
            for first in range(0, len(messages), 20):
                time.sleep(max(began_s + first / RATE - time.monotonic(), 0))
                for topic, payload in messages[first : first + 20]:
                    sensors.send(topic, payload, wait=False)
                if first % (RATE // 4) == 0:
                    now = waiting()
                    backlog.append(
                        (time.monotonic() - began_s, max(now["lag_s"], now["inputs"] / RATE), now["put_off_s"])
                    )
            sensors.send(*messages[-1])
            took_s = time.monotonic() - began_s
            cores = (sum(process.cpu_times()[:2]) - cpu_s) / took_s
            time.sleep(6)
            return len(messages) / took_s, cores, np.array(backlog), viewer.finals()
