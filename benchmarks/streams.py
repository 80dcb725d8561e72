"""Continuous channels at 6 kHz over SeedLink, live, in real conditions, with events that must be found.

The service runs as a process, with its store on disk, against real Mosquitto. The largest network runs for
MINEWATCH_BENCHMARK_MINUTES, 20 by default, and the smaller ones for a tenth of that, or at least half a minute.
"""

import asyncio
import math
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.figure import Figure
from minewatch.records.times import SECOND, parse_time, to_ns
from minewatch.simulator.mine import GEOPHONE, Mine
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.loops import Loop
from tests.support.servers import Client, Mosquitto, Service
from tests.support.sites import NEAR, place, write_site

CHANNELS = (30, 100, 300)
LOOP_S, EVENTS_A_LOOP = 20, 4
# By then the filters have settled and the buffers are full.
WARM_UP_S = 15


class Outcome(NamedTuple):
    cores: float
    peak_mb: float
    slope_mb_min: float
    lags_s: np.ndarray
    found: float
    false: int
    sized: float
    stall_s: float
    input_gb_day: float
    written_gb_day: float


def run():
    minutes = float(os.environ.get("MINEWATCH_BENCHMARK_MINUTES", "20"))
    costs = {}
    for channels in CHANNELS:
        duration_s = 60 * minutes if channels == CHANNELS[-1] else max(6 * minutes, 30)
        outcome = measure(channels, duration_s)
        costs[channels] = 1e6 * outcome.cores / channels
        yield from figures(channels, duration_s, outcome)
        yield Figure("  CPU a channel", costs[channels], "µs/s")
    for fewer in CHANNELS[:-1]:
        yield Figure(f"CPU a channel at {CHANNELS[-1]} over that at {fewer}", costs[300] / costs[fewer], at_most=1.25)


def figures(channels, duration_s, outcome):
    yield Figure(f"{channels} channels for {duration_s:.0f} s: CPU", outcome.cores, "cores", at_most=1)
    yield Figure("  peak resident memory", outcome.peak_mb, "MB", at_most=600)
    # The last minute's picks are remembered, so a short run is still filling up.
    flat = 1 if duration_s >= 300 else math.inf
    yield Figure("  its slope in the second half", outcome.slope_mb_min, "MB/min", at_most=flat)
    yield Figure("  events found within 150 m", 100 * outcome.found, "%", at_least=99)
    yield Figure("  with a magnitude", 100 * outcome.sized, "%", at_least=99)
    yield Figure("  false or doubled events", outcome.false, at_most=0)
    yield Figure("  lag from origin time to the first message: median", np.median(outcome.lags_s), "s")
    yield Figure("    greatest", max(outcome.lags_s), "s", at_most=2)
    yield Figure("  longest stall of the feeder, which shows a machine that paused", outcome.stall_s, "s")
    yield Figure("  input in a day", outcome.input_gb_day, "GB")
    yield Figure("  written to disk in a day", outcome.written_gb_day, "GB")


def measure(channels, duration_s, protocol=4):
    mine = replace(Mine.scattered(math.ceil(channels / 3)).realistic(slow_every=0), instrument=GEOPHONE)
    loop, firsts = Loop(mine, channels, LOOP_S, EVENTS_A_LOOP), []
    with TemporaryDirectory() as name, Mosquitto(Path(name, "mosquitto")) as broker, Client(broker.port) as client:

        def on_message(_, __, message):
            client.received.append(message)
            if message.topic.endswith("/event"):
                firsts.append(time.time_ns())

        client.paho.on_message = on_message
        start_ns, samples, peak_mb = asyncio.run(stream(Path(name), broker, mine, loop, duration_s, protocol))
        events, finals = client.on("event"), client.finals()
    stop_ns = start_ns + round(WARM_UP_S + duration_s - 5) * SECOND
    sources = loop.sources(start_ns, start_ns + WARM_UP_S * SECOND, stop_ns)
    came_ns = {event["id"]: at_ns for event, at_ns in reversed(list(zip(events, firsts, strict=True)))}
    finals = [event for event in finals if start_ns + WARM_UP_S * SECOND <= parse_time(event["time"]) < stop_ns]
    closest = ((source, min(finals, key=partial(off_m, source), default=None)) for source in sources)
    matches = [(source, event) for source, event in closest if event and off_m(source, event) < NEAR["within_m"]]
    times_s, cpu_s, resident_mb, written = np.array(samples).T
    late = slice(len(samples) // 2, None)
    return Outcome(
        (cpu_s[-1] - cpu_s[0]) / (times_s[-1] - times_s[0]),
        peak_mb,
        60 * np.polyfit(times_s[late] - times_s[0], resident_mb[late], 1)[0],
        np.array([(came_ns[event["id"]] - source.time_ns) / SECOND for source, event in matches] or [math.inf]),
        len(matches) / len(sources),
        len(finals) - len(matches),
        np.mean([event["magnitude"] is not None for _, event in matches] or [0]),
        np.diff(times_s).max() - 1,
        86_400 * loop.bytes_s / 1e9,
        86_400 * (written[-1] - written[0]) / (times_s[-1] - times_s[0]) / 1e9,
    )


def off_m(source, event):
    at_once = abs(parse_time(event["time"]) - source.time_ns) < to_ns(NEAR["within_s"])
    return math.dist(place(event), source.position) if at_once else math.inf


async def stream(folder, broker, mine, loop, duration_s, protocol):
    """When the data began, the service's time, CPU time, memory and bytes written each second, and its peak."""
    async with SeedLinkServer(protocol=protocol) as server:
        links = {"mqtt": {"port": broker.port}, "seedlink": [{"port": server.port}]}
        service = Service(write_site(folder / "site", mine.section(), water=None, **links))
        try:
            await asyncio.to_thread(service.start)
            await asyncio.wait_for(server.streaming.wait(), 60)
            process, samples, start_ns = psutil.Process(service.process.pid), [], time.time_ns() // SECOND * SECOND
            playing = asyncio.create_task(loop.play(server, start_ns))
            await asyncio.sleep(WARM_UP_S)
            for _ in range(round(duration_s) + 1):
                cpu_s, resident_mb = sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6
                samples.append((time.monotonic(), cpu_s, resident_mb, process.io_counters().write_bytes))
                await asyncio.sleep(1)
            playing.cancel()
            return start_ns, samples, peak_resident_mb(process.pid)
        finally:
            await asyncio.to_thread(service.stop)


def peak_resident_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
