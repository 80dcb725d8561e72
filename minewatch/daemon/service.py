"""The service: connections on the event loop, and the engine on a thread of its own."""

import asyncio
import signal
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing, closing, suppress
from typing import Any, NamedTuple, TypeVar

from minewatch.adapters.http import serving
from minewatch.adapters.influxdb import InfluxWriter, Unavailable
from minewatch.adapters.messages import Message
from minewatch.adapters.mqtt import Broker, BrokerError, Connection, Publication
from minewatch.adapters.payloads import to_json
from minewatch.adapters.seedlink import Checkpoint, Feed, FeedError
from minewatch.adapters.store.database import Database
from minewatch.adapters.topics import Topics, subscriptions
from minewatch.daemon.drains import drain_to_broker, drain_to_influxdb
from minewatch.daemon.engine import Engine
from minewatch.daemon.links import Links
from minewatch.daemon.tasks import until_one_ends
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.settings.site import Site
from minewatch.times import format_time
from minewatch.version import __version__

_Value = TypeVar("_Value")
_TICK_S = 0.1
_STATUS_S = 10.0
_PRUNE_S = 30.0
_BATCH = 2000


class _Delivery(NamedTuple):
    message: Message
    acknowledge: Callable[[], object] | None = None
    checkpoints: Sequence[Checkpoint] = ()


def run_service(site: Site) -> None:
    """Until SIGTERM or SIGINT."""
    if site.mqtt is None and not site.seedlink:
        raise InputError("the service has no input: add `mqtt` or `seedlink` to the site file")
    with closing(Database(site.state_dir)) as database, ThreadPoolExecutor(1, "engine") as worker:
        service = Service(site, Engine(site, database), worker)
        asyncio.run(service.run())


def _now_ns() -> int:
    return round(time.time_ns(), -3)


class Service:
    def __init__(self, site: Site, engine: Engine, worker: ThreadPoolExecutor) -> None:
        self._site = site
        self._engine = engine
        self._worker = worker
        self._topics = Topics(site.site)
        self._links = Links()
        self._broker = Broker(site.mqtt) if site.mqtt else None
        self._writer = InfluxWriter(site.influxdb) if site.influxdb else None
        self._intake: asyncio.Queue[_Delivery] = asyncio.Queue(5 * _BATCH)
        self._for_broker, self._for_influxdb = asyncio.Event(), asyncio.Event()
        self._started_ns = _now_ns()
        self._backlog: dict[str, int] = {}
        # Before the loop takes over the signals, so that they can end a long first compilation.
        log.info("starting: the first start compiles the kernels, which takes about a minute", site=site.site)
        engine.compile()

    async def run(self) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        site = self._site
        async with AsyncExitStack() as stack:
            if site.http:
                await stack.enter_async_context(serving(site.http, self.status))
            await self._on_worker(self._engine.recover, _now_ns())
            sensors = [sensor.id for sensor in site.seismic.sensors] if site.seismic else []
            jobs = [self._feed(Feed(settings, sensors)) for settings in site.seedlink]
            if self._broker:
                jobs.append(self._talk_to_broker(self._broker))
            if self._writer:
                jobs.append(self._write_to_influxdb(await stack.enter_async_context(self._writer)))
            log.info("ready")
            await until_one_ends(stop.wait(), self._process(), self._keep_house(), *jobs)
        log.info("stopped")

    def status(self) -> dict[str, Any]:
        online = self._broker is None or self._links.is_up("mqtt")
        counts, pipeline = self._engine.counts, self._engine.pipeline
        return {
            "state": "online" if online else "offline",
            "time": format_time(_now_ns()),
            "started": format_time(self._started_ns),
            "version": __version__,
            "links": self._links.summary(),
            "sensors_heard": len(pipeline.seismic.liveness.heard_ns) if pipeline.seismic else 0,
            "alerts_raised": len(pipeline.alerts.raised),
            "backlog": {"inputs": self._intake.qsize(), "mqtt": 0, "influxdb": 0} | self._backlog,
            **{name: counts[name] for name in ("inputs", "rejected", "events")},
        }

    async def _on_worker(self, call: Callable[..., _Value], *arguments: Any) -> _Value:
        return await asyncio.get_running_loop().run_in_executor(self._worker, call, *arguments)

    async def _process(self) -> None:
        """Store, then acknowledge, then compute. Batches grow by themselves under load."""
        engine, batch = self._engine, list[_Delivery]()
        while True:
            if not batch:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S):
                        batch.append(await self._intake.get())
            while len(batch) < _BATCH and not self._intake.empty():
                batch.append(self._intake.get_nowait())
            messages, last_id = [delivery.message for delivery in batch], None
            try:
                if batch:
                    checkpoints = [checkpoint for delivery in batch for checkpoint in delivery.checkpoints]
                    last_id = await self._on_worker(engine.journal.append, messages, checkpoints)
                    for delivery in batch:
                        if delivery.acknowledge:
                            delivery.acknowledge()
                    batch = []
                # Behind a backlog the clock is when the input came, so that no wait runs out early.
                now_ns = round(messages[-1].received_ns, -3) if messages else _now_ns()
                if await self._on_worker(engine.process, messages, last_id, now_ns, [self._links.findings()]):
                    self._for_broker.set()
                    self._for_influxdb.set()
                    await self._on_worker(engine.keep_waveforms)
                    self._links.up("store")
            except sqlite3.Error as error:
                await self._links.down("store", str(error), urgent=True)

    async def _keep_house(self) -> None:
        pruned_s = time.monotonic()
        while True:
            with suppress(sqlite3.Error):
                self._backlog = await asyncio.to_thread(self._engine.outbox.backlog)
                if time.monotonic() - pruned_s > _PRUNE_S:
                    pruned_s = time.monotonic()
                    await self._on_worker(self._engine.prune, _now_ns())
            await asyncio.sleep(_STATUS_S / 2)

    async def _feed(self, feed: Feed) -> None:
        name = f"seedlink {feed.address}"
        sequences = await self._on_worker(self._engine.journal.sequences, feed.address)
        while True:
            try:
                async with aclosing(feed.packets(sequences)) as packets:
                    async for message, checkpoints in packets:
                        self._links.up(name)
                        await self._intake.put(_Delivery(message, checkpoints=checkpoints))
                        sequences |= {station: sequence for _, station, sequence in checkpoints}
            except FeedError as error:
                await self._links.down(name, str(error))

    async def _talk_to_broker(self, broker: Broker) -> None:
        assert self._site.mqtt is not None
        session = self._site.mqtt.client_id or f"minewatch-{self._site.site}"
        offline = Publication(self._topics.status, to_json({"state": "offline"}), retain=True)
        while True:
            try:
                async with broker.connect(session, will=offline) as connection:
                    for topic in subscriptions(self._site):
                        await connection.subscribe(topic)
                    await self._on_worker(self._engine.repeat_retained)
                    self._links.up("mqtt")
                    try:
                        await until_one_ends(*(job(connection) for job in (self._listen, self._send, self._report)))
                    except asyncio.CancelledError:
                        # A broker does not send the will after an orderly goodbye.
                        with suppress(BrokerError, TimeoutError):
                            async with asyncio.timeout(2):
                                await connection.publish([offline])
                        raise
            except (BrokerError, sqlite3.Error) as error:
                await self._links.down("mqtt", f"{broker.address}: {error}")

    async def _listen(self, connection: Connection) -> None:
        async for message, acknowledge in connection.messages():
            await self._intake.put(_Delivery(message, acknowledge))

    async def _send(self, connection: Connection) -> None:
        while True:
            self._for_broker.clear()
            await drain_to_broker(self._engine.outbox, connection)
            await self._for_broker.wait()

    async def _report(self, connection: Connection) -> None:
        while True:
            await connection.publish([Publication(self._topics.status, to_json(self.status()), retain=True)])
            await asyncio.sleep(_STATUS_S)

    async def _write_to_influxdb(self, writer: InfluxWriter) -> None:
        while True:
            self._for_influxdb.clear()
            try:
                async for refused in drain_to_influxdb(self._engine.outbox, writer):
                    self._links.up("influxdb")
                    if refused:
                        log.warning("InfluxDB refused lines", count=len(refused), reason=refused[0][1])
                        await self._on_worker(self._engine.set_aside, refused, _now_ns())
                await self._for_influxdb.wait()
            except Unavailable as error:
                await self._links.down("influxdb", str(error), error.retry_after_s, urgent=error.needs_person)
            except sqlite3.Error as error:
                await self._links.down("store", str(error), urgent=True)
