"""Feed a mine's events to the real service while it, its power, the broker, the database and the stream fail.

One event comes just before each fault, and one more while the service is down. They come in turn as waveforms over
SeedLink, as waveforms over MQTT and as triggers. The two kinds of waveforms come from two districts, so that neither
can make up for a loss of the other.

A service that keeps ending early writes SeedLink records to disk, and one that has run for a while asks the server for
them again. So half of the restarts come in threes, after runs that were long enough, and the rest in quick succession.
"""

import asyncio
import json
import math
import signal
import sqlite3
import sys
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import psutil

from minewatch.adapters.miniseed import encode
from minewatch.records.times import SECOND, format_time, parse_time
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.power_cut import Disk
from tests.support.servers import Client, InfluxDb, Mosquitto, Service
from tests.support.sites import MINE, T0, place, sources_apart, write_site

# Of every hundred faults. Those that end the service take most of the time, since it has to start again.
SHARES = {
    "service": {"power cut": 6, "kill": 3, "stop": 1, "reload": 2, "freeze": 8},
    "broker": {"kill": 16, "stop": 6, "freeze": 5},
    "influx": {"kill": 16, "stop": 6, "freeze": 5},
    "stream": {"drop": 20, "renumber": 6},
}
ENDINGS = {("service", how) for how in ("power cut", "kill", "stop")}
RESTARTS = {*ENDINGS, ("service", "reload")}
ROUTES = SEEDLINK, MQTT, TRIGGERS = range(3)
EAST_M = 1500
EAST = replace(MINE, sensors={f"E{name[1:]}": (x + EAST_M, y, z) for name, (x, y, z) in MINE.sensors.items()})
BOTH = replace(MINE, sensors=MINE.sensors | EAST.sensors, volume=((0, 900 + EAST_M), *MINE.volume[1:]))
# Each second of samples from here holds the whole of one event.
START_NS, LEAD_S = T0 + SECOND // 4, 2
# The faults wait for a service that is this many events behind, so that a slow machine only makes the trial longer.
MOST_BEHIND = 20
# The server's ring holds about two minutes.
RING_RECORDS = 40_000


class Outcome(NamedTuple):
    """`wrong` lists what was lost or doubled, by the way in which it was."""

    faults: Counter
    planted: int
    events: int
    alerts: int
    lost_sectors: int
    torn_files: int
    journalling_runs: int
    wrong: dict


def run_faults(folder, count, seed=0):
    with ExitStack() as stack:
        return asyncio.run(_Trial(folder, count, seed, stack).run())


def _plan(count, rng):
    """Every kind once, and then each by its share. Returns the faults, and the places before which a run is long."""
    kinds = [(target, how, share) for target, shares in SHARES.items() for how, share in shares.items()]
    turns = sorted((turn / share, target, how) for target, how, share in kinds for turn in range(count))
    restarts, others = (
        [turn[1:] for turn in turns[:count] if (turn[1:] in RESTARTS) == wanted] for wanted in (True, False)
    )
    rng.shuffle(others)
    threes, spread = len(restarts) // 6, count * 3 // 4
    firsts = [(number + 1) * spread // threes - 9 for number in range(threes)]
    places = {first + 3 * turn + int(rng.integers(3)) * bool(turn) for first in firsts for turn in range(3)}
    places |= set(rng.choice(range(spread * bool(threes), count), len(restarts) - len(places), replace=False).tolist())
    return [(restarts if number in places else others).pop(0) for number in range(count)], set(firsts)


def _sources(count, seed):
    sources = [source._replace(strength=600) for source in sources_apart(count, seed=seed)]
    for number in range(MQTT, count, len(ROUTES)):
        x, y, z = sources[number].position
        sources[number] = sources[number]._replace(position=(x + EAST_M, y, z))
    return sources


class _Sensors:
    """All that is sent over MQTT. What a broker had acknowledged and not yet saved is sent again when it is back."""

    def __init__(self, broker):
        self.broker, self.client = broker, None
        self.messages, self.sent, self.acknowledged_s = [], [], []

    def connect(self):
        saved_s = (self.broker.folder / "mosquitto.db").stat().st_mtime
        safe = sum(at_s < saved_s - 2 for at_s in self.acknowledged_s)
        del self.sent[safe:], self.acknowledged_s[safe:]
        self.client = Client(self.broker.port, name="sensors", listens=False)
        self.send()

    def disconnect(self):
        if client := self.client:
            self.client = None
            client.__exit__()

    def send(self, messages=()):
        self.messages += messages
        if self.client:
            for sent in self.sent[len(self.acknowledged_s) :]:
                if sent.rc or not sent.is_published():
                    break
                self.acknowledged_s.append(time.time())
            for topic, payload in self.messages[len(self.sent) :]:
                self.sent.append(self.client.paho.publish(f"{self.client.root}/in/{topic}", payload, qos=1))


class _Trial:
    def __init__(self, folder, count, seed, stack):
        self.folder, self.stack, self.rng = folder, stack, np.random.default_rng(seed)
        self.plan, self.after_long_runs = _plan(count, self.rng)
        self.sources = _sources(count + sum(fault in ENDINGS for fault in self.plan), seed)
        first_ns = START_NS - LEAD_S * SECOND
        self.recorders = [Recorder(mine, first_ns, components="Z", seed=n) for n, mine in enumerate((MINE, EAST))]
        # One event in five has a zone of its own, unless another lies near it.
        places = np.array([source.position for source in self.sources])
        alone = (n for n in range(0, len(places), 5) if np.sum(np.linalg.norm(places - places[n], axis=1) < 35) == 1)
        self.zones = {f"z{number}": places[number].tolist() for number in alone}
        self.faults, self.fed, self.breaches = Counter(), 0, 0
        self.heard, self.looked_at = set(), 0

    async def run(self):
        enter = self.stack.enter_context
        self.broker, self.influx = enter(Mosquitto(self.folder / "broker")), enter(InfluxDb(self.folder / "influx"))
        self.viewer, self.sensors = enter(Client(self.broker.port)), _Sensors(self.broker)
        self.stack.callback(self.sensors.disconnect)
        async with SeedLinkServer(capacity=RING_RECORDS) as self.server:
            await self.start()
            recoveries, checkpoints = {}, self.checkpoints()
            for number, (target, how) in enumerate(self.plan):
                if number in self.after_long_runs:
                    await _until(lambda before=checkpoints: self.checkpoints() != before, 30, every_s=0.3)
                if target in recoveries:
                    await recoveries.pop(target)
                await _until(self.keeps_up, 30)
                recoveries[target] = asyncio.create_task(await self.strike(target, how))
                if (target, how) in ENDINGS:
                    self.feed()
                    await recoveries.pop(target)
                if (target, how) in RESTARTS:
                    checkpoints = self.checkpoints()
            await asyncio.gather(*recoveries.values())
            for _ in range(3):
                self.feed()
            await _until(lambda: not self.judge().wrong, 90, every_s=1)
            await asyncio.sleep(4)
            return self.judge()

    async def start(self):
        zones = [{"id": name, "sphere": {"centre": centre, "radius_m": 15}} for name, centre in self.zones.items()]
        site = write_site(
            self.folder / "site",
            # So few are kept that old waveforms are being deleted when faults come.
            BOTH.section() | {"zones": zones, "keep_waveforms_mb": 10},
            mqtt={"port": self.broker.port},
            seedlink=[{"port": self.server.port}],
            influxdb={"url": self.influx.url, "database": "mine"},
        )
        self.disk = Disk(site.parent / "state", self.folder / "disk", self.rng.spawn(1)[0])
        self.service = self.stack.push(Service(site, (*self.disk.prefix, sys.executable, "-m", "minewatch")))
        await asyncio.to_thread(self.service.start)
        await asyncio.wait_for(self.server.streaming.wait(), 30)
        await asyncio.to_thread(self.viewer.wait_online)
        # As a broker that has run for some seconds has, it must have saved who subscribes to what.
        self.broker.process.send_signal(signal.SIGUSR1)
        await _until((self.broker.folder / "mosquitto.db").exists, 30)
        self.sensors.connect()
        # A station that has never been heard is asked for live data, so each is heard before the first fault.
        self.record(LEAD_S)
        await _until(lambda: len(self.checkpoints()) == len(MINE.sensors), 30)

    def feed(self):
        """The next second."""
        number, messages = self.fed, []
        self.fed += 1
        for source in self.sources[number : number + 1]:
            if (route := number % len(ROUTES)) == TRIGGERS:
                picks = MINE.picks(source, self.rng)
                messages += [(f"trigger/{p.sensor}", json.dumps({"time": format_time(p.time_ns)})) for p in picks]
            else:
                self.recorders[route].add([source])
            if number % 5 == 0:
                self.breaches += (is_breach := number % 10 == 0)
                messages.append(("water/clear", json.dumps({"time": time.time_ns(), "ph": 11 if is_breach else 7})))
        self.record(1, messages)

    def record(self, duration_s, messages=()):
        for waveform in self.recorders[SEEDLINK].record(duration_s):
            for record in encode(waveform):
                self.server.add(f"MW_{waveform.sensor}", record)
        waveforms = self.recorders[MQTT].record(duration_s)
        self.sensors.send([*messages, *((f"waveform/{w.sensor}", b"".join(encode(w))) for w in waveforms)])

    def keeps_up(self):
        fresh = self.viewer.received[self.looked_at :]
        self.looked_at += len(fresh)
        self.heard |= {json.loads(message.payload)["id"] for message in fresh if message.topic.endswith("/test/event")}
        return self.fed - len(self.heard) < MOST_BEHIND

    async def strike(self, target, how):
        """Returns what recovers from it."""
        if target == "stream":
            await asyncio.wait_for(self.server.streaming.wait(), 60)
        self.feed()
        await asyncio.sleep(self.rng.uniform(0, 0.3))
        self.faults[f"{target} {how}"] += 1
        down_s, process = self.rng.uniform(0, 0.5), getattr(self, target, None)
        if how == "drop":
            self.server.drop_clients()
        elif how == "renumber":
            self.server.renumber(int(self.rng.integers(1, 100_000)))
        elif how == "reload":
            process.process.send_signal(signal.SIGHUP)
        elif how == "freeze":
            process.process.send_signal(signal.SIGSTOP)
            return _thaw(process.process, down_s)
        else:
            return self.restart(process, how, down_s)
        return asyncio.sleep(0)

    async def restart(self, process, how, down_s):
        if how == "power cut":
            await asyncio.to_thread(self.cut_power)
        else:
            await asyncio.to_thread(getattr(process, how))
        if process is self.broker:
            self.sensors.disconnect()
        await asyncio.sleep(0 if process is self.service else down_s)
        await asyncio.to_thread(process.start)
        if process is self.broker:
            self.sensors.connect()

    def cut_power(self):
        workers = psutil.Process(self.service.process.pid).children(recursive=True)
        self.service.kill()
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        self.disk.cut()

    def rows(self, query):
        with closing(sqlite3.connect(f"file:{self.disk.folder}/minewatch.db?mode=ro", uri=True)) as store:
            return store.execute(query).fetchall()

    def checkpoints(self):
        return self.rows("SELECT * FROM checkpoint")

    def judge(self):
        events, alerts = (
            [json.loads(payload) for (payload,) in self.rows(f"SELECT payload FROM {table}")]
            for table in ("event", "alert")
        )
        wrong = {"input rejected": self.rows("SELECT source, reason FROM rejected")}
        wrong["dropped"] = self.rows("SELECT what, count FROM loss WHERE what != 'rotated_waveforms'")
        wrong["stores damaged"] = [path.name for path in self.disk.folder.glob("damaged-*")]
        events = [event for event in events if "retracted" not in event["flags"] and event["kind"] != "noise"]
        wrong |= self.wrong_events(events) | self.wrong_alerts(alerts)
        counts = len(self.sources), len(events), len(alerts), self.disk.lost_sectors, self.disk.torn_files
        journalling_runs = self.service.log.count("the service has stopped early several times in a row")
        return Outcome(self.faults, *counts, journalling_runs, {name: cases for name, cases in wrong.items() if cases})

    def wrong_events(self, stored):
        wrong = {"not final": [event["id"] for event in stored if not event["final"]]}
        points = self.influx.query("SELECT * FROM event")
        for name, found in (("store", stored), ("InfluxDB", points), ("MQTT", self.viewer.finals())):
            ids = defaultdict(list)
            for event in found:
                ids[self.source_of(event)].append(event["id"])
            wrong[f"false in {name}"] = ids.pop(None, [])
            wrong[f"lost from {name}"] = [number for number in range(len(self.sources)) if number not in ids]
            wrong[f"doubled in {name}"] = [same for same in ids.values() if len(same) > 1]
        finals = {json.dumps(event) for event in self.viewer.on("event") if event["final"]}
        wrong["final twice"] = _repeated(json.loads(event)["id"] for event in finals)
        wrong["heard and not stored"] = sorted({e["id"] for e in self.viewer.finals()} - {e["id"] for e in stored})
        return wrong

    def wrong_alerts(self, stored):
        heard, points = self.viewer.on("alert"), self.influx.query("SELECT * FROM alert")
        written, changes = {point["id"] for point in points}, [(point["id"], point["change"]) for point in points]
        zones = [alert["subject"] for alert in stored if alert["kind"] == "zone_event"]
        breaches = sum(alert["kind"] == "water_quality" for alert in stored)
        return {
            "alerts not heard": [alert["id"] for alert in stored if alert not in heard],
            "alerts not in InfluxDB": [a["id"] for a in stored if (a["id"], a["change"]) not in changes],
            "alerts sent and not stored": sorted(({a["id"] for a in heard} | written) - {a["id"] for a in stored}),
            "alerts doubled in InfluxDB": _repeated(change for change in changes if change[1] in ("raised", "cleared")),
            "failures": [alert["message"] for alert in stored if alert["kind"] == "pipeline_failed"],
            "zones not alerted": sorted(self.zones.keys() - set(zones)),
            "zones alerted twice": _repeated(zones),
            "breaches miscounted": [f"{breaches} for {self.breaches}"] * (breaches != self.breaches),
        }

    def source_of(self, event):
        time_ns = parse_time(event["time"])
        number = (time_ns - START_NS) // SECOND
        source = self.sources[number] if 0 <= number < len(self.sources) and event.get("x") is not None else None
        near = source and abs(source.time_ns - time_ns) < SECOND // 50 and math.dist(place(event), source.position) < 60
        return number if near else None


def _repeated(items):
    return [item for item, count in Counter(items).items() if count > 1]


async def _thaw(process, after_s):
    try:
        await asyncio.sleep(after_s)
    finally:
        process.send_signal(signal.SIGCONT)


async def _until(condition, longest_s, every_s=0.05):
    deadline_s = time.monotonic() + longest_s
    while not condition() and time.monotonic() < deadline_s:  # noqa: ASYNC110
        await asyncio.sleep(every_s)
