"""Play a simulated mine's channels at 6 kHz to the real service in real time, and watch what that costs it."""

import asyncio
import math
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil

from minewatch.records.times import SECOND, parse_time
from minewatch.simulator.mine import GEOPHONE, Mine
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.loops import Loop
from tests.support.servers import Client, InfluxDb, Mosquitto, Service
from tests.support.sites import write_site

LOOP_S = 20
# By then the filters have settled and the buffers are full.
WARM_UP_S = 15
# The last events of a run are not final when it ends.
_UNFINISHED_S = 6
_RING_S = 30


class Run(NamedTuple):
    """`usage` has a row for each second after the warm-up: the time, CPU time, resident MB and bytes written."""

    usage: np.ndarray
    peak_mb: float
    input_bytes_s: float
    sources: list
    finals: list
    first_heard_ns: dict
    measured_from_ns: int

    def rate(self, column):
        return (self.usage[-1, column] - self.usage[0, column]) / (self.usage[-1, 0] - self.usage[0, 0])


class _Publisher(NamedTuple):
    client: Client

    def add(self, station, record):
        self.client.send(f"waveform/{station.partition('_')[2]}", record, wait=False)


def play(channels, duration_s, events_a_loop=4, link="seedlink", frozen_s=0):
    """`link` is "seedlink", "journalled seedlink" or "mqtt", with a message for each record.

    After the warm-up, the service is frozen for `frozen_s`.
    """
    mine = replace(Mine.scattered(math.ceil(channels / 3)).realistic(slow_every=0), instrument=GEOPHONE)
    loop, came_ns = Loop(mine, channels, LOOP_S, events_a_loop), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker, influx = stack.enter_context(Mosquitto(folder / "broker")), stack.enter_context(InfluxDb(folder / "db"))
        viewer, sender = (
            stack.enter_context(Client(broker.port, name=n, listens=n == "viewer")) for n in ("viewer", "s")
        )

        def on_message(_, __, message):
            if message.topic.endswith("/event"):
                viewer.received.append(message)
                came_ns.append(time.time_ns())

        viewer.paho.on_message = on_message
        links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
        watching = _watch(folder, links, mine, loop, duration_s, link, _Publisher(sender), frozen_s)
        start_ns, usage, peak_mb = asyncio.run(watching)
    from_ns, stop_ns = (start_ns + round(at_s) * SECOND for at_s in (WARM_UP_S, WARM_UP_S + duration_s - _UNFINISHED_S))
    first_heard_ns = {e["id"]: at_ns for e, at_ns in reversed(list(zip(viewer.on("event"), came_ns, strict=True)))}
    finals = [event for event in viewer.finals() if from_ns <= parse_time(event["time"]) < stop_ns]
    sources = loop.sources(start_ns, from_ns, stop_ns)
    return Run(np.array(usage), peak_mb, loop.bytes_s, sources, finals, first_heard_ns, from_ns)


async def _watch(folder, links, mine, loop, duration_s, link, publisher, frozen_s):
    async with SeedLinkServer(capacity=round(_RING_S * loop.bytes_s / 512)) as server:
        seedlink = [] if link == "mqtt" else [{"port": server.port, "journal": link != "seedlink"}]
        service = Service(write_site(folder / "site", mine.section(), water=None, seedlink=seedlink, **links))
        try:
            await asyncio.to_thread(service.start)
            await asyncio.wait_for(server.streaming.wait() if seedlink else asyncio.sleep(1), 60)
            process, usage, start_ns = psutil.Process(service.process.pid), [], time.time_ns() // SECOND * SECOND
            playing = asyncio.create_task(loop.play(server if seedlink else publisher, start_ns))
            await asyncio.sleep(WARM_UP_S)
            if frozen_s:
                process.suspend()
                asyncio.get_running_loop().call_later(frozen_s, process.resume)
            for _ in range(round(duration_s) + 1):
                cpu_s, resident_mb = sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6
                usage.append((time.monotonic(), cpu_s, resident_mb, process.io_counters().write_bytes))
                await asyncio.sleep(1)
            playing.cancel()
            return start_ns, usage, _peak_resident_mb(process.pid)
        finally:
            await asyncio.to_thread(service.stop)


def _peak_resident_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
