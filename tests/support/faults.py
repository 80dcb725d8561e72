"""Feed a mine's events to the real service while it, the broker and the database are killed at seeded times.

Sensors that send triggers behave as docs/operations.md asks: after a crash of the broker they send their last
seconds again, since it acknowledges a message before it saves it.
"""

import asyncio
import json
import math
import signal
import sqlite3
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

import numpy as np

from minewatch.adapters.miniseed import encode
from minewatch.records.times import SECOND, format_time, parse_time
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.servers import Client, InfluxDb, Mosquitto, Service, wait_for
from tests.support.sites import MINE, T0, place, sources_apart, write_site

KILLS = [(target, how) for how in ("kill", "stop") for target in ("service", "broker", "influx")]
SPEED, RESENT_S = 5, 15
# One event in this many has a zone of its own, and as often the water is out of its limits for one reading.
MARKED = 10


class Outcome(NamedTuple):
    """`wrong` counts each way in which something was lost or doubled."""

    faults: Counter
    events: int
    alerts: int
    wrong: dict


def run_faults(folder, events, kills, seed=0):
    with ExitStack() as stack:
        return asyncio.run(_Trial(folder, events, kills, seed, stack).run())


class _Trial:
    def __init__(self, folder, events, kills, seed, stack):
        self.folder, self.stack, self.rng = folder, stack, np.random.default_rng(seed)
        self.sources = [source._replace(strength=600) for source in sources_apart(events, seed=seed)]
        self.zones = {f"z{i}": source for i, source in enumerate(self.sources) if i % MARKED in (0, 5) and i < 400}
        # Mostly kills, with dropped streams and reloads between them.
        plan = [*(KILLS + KILLS[:3]) * kills][:kills] + [("stream", "drop"), ("service", "reload")] * (1 + kills // 6)
        self.plan = {}
        for fault in plan:
            self.plan.setdefault(int(self.rng.integers(1, events)), []).append(fault)
        self.faults = Counter()
        self.messages, self.sent, self.sender = [], [], None

    async def run(self):
        enter = self.stack.enter_context
        self.broker, self.influx = enter(Mosquitto(self.folder / "broker")), enter(InfluxDb(self.folder / "influx"))
        self.viewer = enter(Client(self.broker.port))
        self.stack.callback(self.disconnect)
        async with SeedLinkServer(capacity=1_000_000) as self.server:
            zones = [{"id": n, "sphere": {"centre": list(s.position), "radius_m": 15}} for n, s in self.zones.items()]
            self.site = write_site(
                self.folder / "site",
                {"zones": zones},
                mqtt={"port": self.broker.port},
                seedlink=[{"port": self.server.port}],
                influxdb={"url": self.influx.url, "database": "mine"},
            )
            self.service = self.stack.push(Service(self.site))
            await asyncio.to_thread(self.service.start)
            await asyncio.wait_for(self.server.streaming.wait(), 30)
            await asyncio.to_thread(self.viewer.wait_online)
            # As a broker that has run for some seconds has, it must have saved who subscribes to what.
            self.broker.process.send_signal(signal.SIGUSR1)
            await self.feed()
            with suppress(AssertionError):
                await asyncio.to_thread(wait_for, lambda: not self.judge().wrong, "every result", 90)
            await asyncio.sleep(4)
            return self.judge()

    async def feed(self):
        recorder, locks, tasks = Recorder(MINE, T0, components="Z"), {}, []
        recorder.add(self.sources[::2])
        self.connect()
        for second in range(len(self.sources) + 3):
            for waveform in recorder.record(1):
                for record in encode(waveform):
                    self.server.add(f"MW_{waveform.sensor}", record)
            if second % 2 and second < len(self.sources):
                picks = MINE.picks(self.sources[second], self.rng)
                self.messages += [(f"trigger/{pick.sensor}", {"time": format_time(pick.time_ns)}) for pick in picks]
            if second % 5 == 0 and second < len(self.sources):
                self.messages.append(("water/clear", {"time": time.time_ns(), "ph": 7 if second % MARKED else 11}))
            self.send()
            for target, how in self.plan.get(second, ()):
                fault = self.strike(target, how, self.rng.uniform(0, 0.2), self.rng.uniform(0, 2))
                tasks.append(asyncio.create_task(_in_turn(locks.setdefault(target, asyncio.Lock()), fault)))
            await asyncio.sleep(1 / SPEED)
        await asyncio.gather(*tasks)
        self.send()

    async def strike(self, target, how, after_s, down_s):
        await asyncio.sleep(after_s)
        self.faults[f"{target} {how}"] += 1
        if how == "drop":
            return self.server.drop_clients()
        process = getattr(self, target)
        if how == "reload":
            return process.process.send_signal(signal.SIGHUP)
        await asyncio.to_thread(getattr(process, how))
        if target == "broker":
            self.disconnect()
            del self.sent[sum(at_s < time.monotonic() - (RESENT_S if how == "kill" else 1) for at_s in self.sent) :]
        await asyncio.sleep(down_s)
        await asyncio.to_thread(process.start)
        return self.connect() if target == "broker" else None

    def connect(self):
        self.sender = Client(self.broker.port, name="sensors", listens=False)

    def disconnect(self):
        if sender := self.sender:
            self.sender = None
            sender.__exit__()

    def send(self):
        for topic, payload in self.messages[len(self.sent) :] if self.sender else ():
            self.sender.send(topic, payload, wait=False)
            self.sent.append(time.monotonic())

    def judge(self):
        with closing(sqlite3.connect(self.site.parent / "state/minewatch.db")) as store:
            stored, alerts = (
                [json.loads(payload) for (payload,) in store.execute(f"SELECT payload FROM {table}")]
                for table in ("event", "alert")
            )
        stored = [event for event in stored if "retracted" not in event["flags"] and event["kind"] != "noise"]
        points, heard = self.influx.query("SELECT * FROM event"), self.viewer.on("alert")
        wrong = {"not final": sum(not event["final"] for event in stored)}
        for name, found in (("store", stored), ("InfluxDB", points), ("MQTT", self.viewer.finals())):
            counts = Counter(self.source_of(event) for event in found)
            wrong[f"lost from {name}"] = len(set(range(len(self.sources))) - counts.keys())
            wrong[f"doubled in {name}"] = sum(count - 1 for source, count in counts.items() if source is not None)
            wrong[f"false in {name}"] = counts[None]
        finals = {json.dumps(event) for event in self.viewer.on("event") if event["final"]}
        wrong["final twice"] = len(finals) - len({json.loads(event)["id"] for event in finals})
        wrong["alerts not heard"] = sum(alert not in heard for alert in alerts)
        wrong["alerts heard and not stored"] = len({a["id"] for a in heard} - {a["id"] for a in alerts})
        in_influx = {point["id"] for point in self.influx.query("SELECT * FROM alert")}
        wrong["alerts not in InfluxDB"] = sum(alert["id"] not in in_influx for alert in alerts)
        raised = {(a["kind"], a["subject"], a["id"]) for a in heard if a["state"] == "raised"}
        wrong["zones not alerted"] = len(self.zones.keys() - {name for kind, name, _ in raised if kind == "zone_event"})
        breaches = sum(kind == "water_quality" for kind, _, _ in raised)
        wrong["breaches miscounted"] = breaches - sum(payload.get("ph") == 11 for _, payload in self.messages)
        return Outcome(self.faults, len(stored), len(alerts), {name: n for name, n in wrong.items() if n})

    def source_of(self, event):
        time_ns = parse_time(event["time"])
        number = (time_ns - T0 - SECOND // 4) // SECOND
        source = self.sources[number] if 0 <= number < len(self.sources) else None
        near = source and abs(source.time_ns - time_ns) < SECOND // 50 and math.dist(place(event), source.position) < 60
        return number if near else None


async def _in_turn(lock, fault):
    async with lock:
        await fault
