"""What the MQTT adapter costs, and what a kill of the broker loses under each way of saving."""

import asyncio
import multiprocessing
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figure import Figure
from minewatch.adapters.mqtt import Broker, Publication
from minewatch.settings.connections import Mqtt
from tests.support.servers import Mosquitto

TRIGGER = '{"time": "2026-03-01T14:05:09.123456Z", "phase": "P"}'
EVENT = "x" * 3000
SECONDS = 4
SAVING = {
    "every 30 min, Mosquitto's default": "autosave_interval 1800",
    "every 10 s": "autosave_interval 10",
    "every 1 s": "autosave_interval 1",
    "on every change": "autosave_interval 1\nautosave_on_changes true",
}


def run():
    with TemporaryDirectory() as name, Mosquitto(Path(name)) as server:
        for what, job in (("taking 2,000 triggers a second", take), ("publishing 500 events a second", publish)):
            yield Figure(f"share of a core for {what}", 100 * share_of_core(job(server.port)), "%")
    # Side by side, since each mostly waits.
    with ThreadPoolExecutor(len(SAVING)) as threads:
        losses_s = list(threads.map(partial(with_broker, lost_to_a_kill), SAVING.values()))
    with TemporaryDirectory() as name:
        # Filled under the default, since saving on every change would take hours over it.
        with saving(Path(name), "autosave_interval 1800") as server:
            asyncio.run(queue_up(server))
        for (what, lines), lost_s in zip(SAVING.items(), losses_s, strict=True):
            rate, wait_ms = with_broker(from_one_sender, lines, saved=Path(name, "mosquitto.db"))
            yield Figure(f"saving {what}: input lost to a kill after 19 s", lost_s, "s")
            yield Figure("  messages a second from one sender, behind a queue of 100,000", rate)
            yield Figure("  its longest wait", wait_ms, "ms")


def saving(folder, lines):
    server = Mosquitto(folder)
    with (folder / "mosquitto.conf").open("a") as file:
        print(lines, file=file)
    return server


def with_broker(job, lines, saved=None):
    with TemporaryDirectory() as name:
        if saved:
            shutil.copy(saved, name)
        with saving(Path(name), lines) as server:
            return asyncio.run(job(server))


def share_of_core(job):
    started_s = time.process_time()
    asyncio.run(job)
    return (time.process_time() - started_s) / SECONDS


async def paced(rate, seconds=SECONDS):
    started_s = time.monotonic()
    for count in range(rate * seconds):
        await asyncio.sleep(started_s + count / rate - time.monotonic())
        yield count


def connect(port, session=None):
    return Broker(Mqtt(port=port)).connect(session)


def start_sensors(port):
    async def send():
        async with connect(port) as connection:
            async for _ in paced(500):
                await connection.publish([Publication("in", TRIGGER)] * 4)

    multiprocessing.get_context("fork").Process(target=lambda: asyncio.run(send())).start()


async def take(port):
    async with connect(port) as connection:
        await connection.subscribe("in")
        start_sensors(port)
        messages = connection.messages()
        for _ in range(2000 * SECONDS):
            (await anext(messages))[1]()


async def publish(port):
    async with connect(port) as connection:
        async for _ in paced(50):
            await connection.publish([Publication("out", EVENT)] * 10)


async def lost_to_a_kill(server):
    """Seconds of acknowledged input, at 100 messages a second, for a subscriber that is away."""
    async with connect(server.port, "away") as connection:
        await connection.subscribe("in")
    async with connect(server.port) as connection:
        async for _ in paced(100, 19):
            await connection.publish([Publication("in", TRIGGER)])
        server.kill()
    server.start()
    async with connect(server.port, "away") as connection:
        await connection.subscribe("in")
        await connection.publish([Publication("in", "end")])
        kept = 0
        async for message, acknowledge in connection.messages():
            acknowledge()
            if message.payload == b"end":
                break
            kept += 1
    return 19 - kept / 100


async def queue_up(server):
    async with connect(server.port, "away") as connection:
        await connection.subscribe("in")
    async with connect(server.port) as connection:
        await connection.publish([Publication("in", TRIGGER)] * 100_000)


async def from_one_sender(server):
    waits_s = []
    async with connect(server.port) as connection:
        while sum(waits_s) < 12:
            started_s = time.monotonic()
            await connection.publish([Publication("in", TRIGGER)])
            waits_s.append(time.monotonic() - started_s)
    return len(waits_s) / sum(waits_s), 1000 * max(waits_s)
