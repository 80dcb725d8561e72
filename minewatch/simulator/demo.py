"""The demo: a simulated mine, an embedded broker, and the real service as a process of its own."""

import asyncio
import json
import math
import re
import secrets
import signal
import socket
import sys
import time
from asyncio.subprocess import PIPE
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import yaml
from aiohttp import web

from minewatch.adapters.mqtt import Broker, BrokerError, Connection
from minewatch.adapters.payloads.topics import Topics
from minewatch.async_jobs import until_one_ends
from minewatch.errors import InputError
from minewatch.records.times import parse_time
from minewatch.settings.connections import Mqtt
from minewatch.simulator.drawn_mine import draw_workings, write_earlier_catalogue
from minewatch.simulator.live_feed import PLANT, STOPE, sample_water, shake
from minewatch.simulator.mine import GEOPHONE, Mine, Source
from minewatch.simulator.seedlink_server import SeedLinkServer

_TOPICS = Topics("demo")
_GROUND = {
    "zones": [{"id": "stope-4", "box": STOPE, "clear_after_s": 6}],
    "workplaces": [{"id": "drawpoint-2", "x": 450, "y": 330, "z": -800}],
    "plans": ["workings.dxf"],
    "statistics": {"period_s": 10},
    "rules": {"large_event": [{"id": "mine", "magnitude": 0.4, "exclusion_radius_m": 150, "clear_after_s": 20}]},
}


class Viewer(Protocol):
    """Shows what a subscriber to the demo's service receives."""

    def say(self, text: str) -> None: ...

    def plan(self, plan: Mapping[str, Any]) -> None: ...

    def alert(self, alert: Mapping[str, Any]) -> None: ...

    def phone(self, title: str, body: str) -> None: ...

    def event(self, event: Mapping[str, Any], source: Source) -> None: ...


def run_demo(duration_s: float | None, port: int, seed: int, viewer: Viewer) -> None:
    with start_broker(port) as broker, TemporaryDirectory(prefix="minewatch-demo-") as folder:
        asyncio.run(_Demo(Path(folder), broker.port, seed, viewer).run(duration_s))


def start_broker(port: int) -> Any:
    """Left to itself, iotcore listens on every interface and takes only 20 kB."""
    try:
        import iotcore
    except ImportError:
        raise InputError("the demo's MQTT broker is not installed: install minewatch with the extra [demo]") from None
    broker = iotcore.Broker(port=port or _free_port(), listen="127.0.0.1", max_payload_size=1 << 22)
    try:
        broker.start()
    except OSError:
        raise InputError(f"--port {port} is in use: choose another, or leave the option out") from None
    return broker


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class _Demo:
    def __init__(self, folder: Path, port: int, seed: int, viewer: Viewer) -> None:
        self._folder = folder
        self._port, self._page_port, self._phone_port = port, _free_port(), _free_port()
        self._password = secrets.token_hex(5)
        self._seed = seed
        self._viewer = viewer
        self._mine = replace(Mine.scattered().realistic(velocity_error=0.03), instrument=GEOPHONE)
        self._sources: list[Source] = []
        self._online = asyncio.Event()
        self._stop = asyncio.Event()

    async def run(self, duration_s: float | None) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
        self._viewer.say("Starting the service.")
        try:
            async with (
                SeedLinkServer() as server,
                self._phone(),
                Broker(Mqtt(port=self._port)).connect() as connection,
                self._service(server.port) as service,
            ):
                for topic in (_TOPICS.event, _TOPICS.plan, _TOPICS.status, f"{_TOPICS.root}/alert/#"):
                    await connection.subscribe(topic)
                mine = self._run_mine(server, connection, duration_s)
                await until_one_ends(self._stop.wait(), self._watch(connection), mine, self._outlive(service))
        except BrokerError:
            # Ctrl-C reaches the broker's process too.
            await asyncio.sleep(0.1)
            if not self._stop.is_set():
                raise

    @asynccontextmanager
    async def _phone(self) -> AsyncIterator[None]:
        """A webhook that stands for the engineer's phone."""

        async def take(request: web.Request) -> web.Response:
            sent = await request.json()
            self._viewer.phone(sent["title"], sent["message"])
            return web.Response()

        app = web.Application()
        app.router.add_post("/", take)
        await (runner := web.AppRunner(app, access_log=None)).setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", self._phone_port).start()
            yield
        finally:
            await runner.cleanup()

    async def _command(self, *words: str, given: str = "") -> None:
        command = sys.executable, "-m", "minewatch", *words
        process = await asyncio.create_subprocess_exec(*command, cwd=self._folder, stdin=PIPE, stdout=PIPE, stderr=PIPE)
        if (said := (await process.communicate(given.encode()))[1]) and process.returncode and not self._stop.is_set():
            raise InputError(f"`minewatch {' '.join(words)}` failed:\n{said.decode(errors='replace')[-2000:]}")

    @asynccontextmanager
    async def _service(self, seedlink_port: int) -> AsyncIterator[asyncio.subprocess.Process]:
        site = {
            "site": "demo",
            "seismic": self._mine.section() | _GROUND,
            "water": PLANT,
            "mqtt": {"port": self._port},
            "seedlink": [{"port": seedlink_port}],
            "notify": [{"url": f"json://127.0.0.1:{self._phone_port}/", "kinds": ["large_event"]}],
            "http": {"port": self._page_port},
        }
        site_file = self._folder / "site.yaml"
        site_file.write_text(yaml.safe_dump(site))
        draw_workings(self._folder / "workings.dxf")
        write_earlier_catalogue(self._folder / "earlier.csv", time.time_ns(), self._seed)
        await self._command("user", "add", "demo", given=self._password)
        await self._command("import", "earlier.csv")
        with (self._folder / "log").open("wb") as log:
            command = "-m", "minewatch", "run", "-c", str(site_file)
            process = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=log, stderr=log)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
            await process.wait()

    async def _outlive(self, service: asyncio.subprocess.Process) -> None:
        await service.wait()
        await asyncio.sleep(0.1)
        if not self._stop.is_set():
            raise InputError(f"the service stopped:\n{(self._folder / 'log').read_text()[-2000:]}")

    async def _pass_on_compiling(self) -> None:
        told = 0
        while True:
            lines = re.findall(r'Compiling the kernels[^"\n]*(?=["\n])', (self._folder / "log").read_text())
            for line in lines[told:]:
                self._viewer.say(line)
            told = len(lines)
            await asyncio.sleep(0.5)

    async def _run_mine(self, server: SeedLinkServer, connection: Connection, duration_s: float | None) -> None:
        await until_one_ends(self._online.wait(), self._pass_on_compiling())
        self._viewer.say(f"The status page is at http://127.0.0.1:{self._page_port}/")
        self._viewer.say(
            f"To correct an event or acknowledge an alert there, log in as demo, with the password {self._password}"
        )
        await server.streaming.wait()
        self._viewer.say(
            "The simulated mine has 16 sensors, sampled at 2 and 6 kHz. Its velocity model is 3% wrong on purpose."
        )
        self._viewer.say(f"To see the MQTT messages, run: mosquitto_sub -p {self._port} -t '{_TOPICS.root}/#' -v")
        await until_one_ends(
            shake(self._mine, server, self._sources, self._seed),
            sample_water(connection, _TOPICS, self._seed),
            asyncio.sleep(duration_s or math.inf),
        )

    async def _watch(self, connection: Connection) -> None:
        async for message, acknowledge in connection.messages():
            acknowledge()
            if not message.payload:
                continue
            payload = json.loads(message.payload)
            if message.source == _TOPICS.status:
                if payload["state"] == "online":
                    self._online.set()
            elif message.source == _TOPICS.plan:
                self._viewer.plan(payload)
            elif message.source != _TOPICS.event:
                self._viewer.alert(payload)
            elif payload["kind"] == "noise" or {"imported", "reviewed"} & set(payload["flags"]):
                continue
            elif self._sources and (payload["revision"] == 1 or payload["final"]):
                time_ns = parse_time(payload["time"])
                self._viewer.event(payload, min(self._sources, key=lambda source: abs(source.time_ns - time_ns)))
