"""The service under one set of settings: connections on the event loop, and the engine on a thread of its own."""

import asyncio
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from minewatch.adapters.http.server import Server
from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.inputs.messages import Message
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.seedlink.client import Feed, FeedError
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal
from minewatch.daemon.alerts.service import bad_settings
from minewatch.daemon.board.board import Board
from minewatch.daemon.engine.clock import Clock
from minewatch.daemon.engine.engine import Engine, Unwritable
from minewatch.daemon.service.broker_link import BrokerLink
from minewatch.daemon.service.drain import Drain
from minewatch.daemon.service.heartbeat import record_status
from minewatch.daemon.service.intake import Delivery, Intake
from minewatch.daemon.service.links import Links
from minewatch.daemon.service.status import status_of
from minewatch.daemon.service.tasks import until_one_ends
from minewatch.daemon.service.watchdog import Watchdog
from minewatch.errors import InputError
from minewatch.records import Plan
from minewatch.settings.site import Site

_Value = TypeVar("_Value")
_TICK_S = 0.1
# A step has a fixed cost, so under load it is followed by a rest of this share of its length.
_REST, _LEAST_REST_S = 0.5, 0.01
# Input that comes this many at a time is dense enough to be gathered for a moment, which spares the disk.
# No longer, because a broker may send only 20 messages for each round of acknowledgements.
_DENSE, _GATHER_S = 4, 0.005
# Input and its results are taken to be under way for this long.
_BUSY_S = 0.03
_LONGEST_PLAN_S = 300.0
_HOUSEKEEPING_S = 2.0
# Of a longer backlog for the broker, only the newest revision, plan and summary are worth sending.
_LONG_BACKLOG = 5000
# Unprocessed input may take this share of the store.
_JOURNAL_SHARE = 0.25


@dataclass
class Life:
    """What lasts for as long as the process does, through every change of settings."""

    database: Database
    clock: Clock
    started_ns: int
    counts: Counter[str] = field(default_factory=Counter)
    watchdog: Watchdog = field(default_factory=Watchdog)
    refused_settings: str | None = None
    last_run: Site | None = None


class Service:
    """Store, then acknowledge, then compute, then send: four jobs that share only the store.

    Building one checks what the site file alone could not, and raises `InputError`.
    """

    def __init__(self, site: Site, life: Life) -> None:
        if site.mqtt is None and not site.seedlink:
            raise InputError("the service has no input: add `mqtt` or `seedlink` to the site file")
        self.site, self._life = site, life
        self.broker = BrokerLink(site, site.mqtt) if site.mqtt else None
        self._writer = InfluxWriter(site.influxdb) if site.influxdb else None

    async def run(self, on_ready: Callable[[], None]) -> None:
        """Until it is cancelled. Raises `sqlite3.Error` where the pipeline must be built anew from the store."""
        site, life = self.site, self._life
        self._loop = asyncio.get_running_loop()
        self._links, self._intake, self._stored = Links(), Intake(), asyncio.Event()
        self._store_faults, self._backlog = set[str](), {"mqtt": 0, "influxdb": 0}
        self._busy_until_s = 0.0
        async with AsyncExitStack() as stack:
            self._worker, self._scribe, self._planner = (
                ThreadPoolExecutor(1, n) for n in ("engine", "journal", "plan")
            )
            stack.push_async_callback(self._finish_work)
            self._engine = await self._on(self._worker, Engine, site, life.database, life.counts, self._plan_apart)
            stack.callback(self._engine.ledger.retention.release_reserve)
            await self._on(self._worker, self._engine.recover, life.clock.now())
            self._drains = [Drain(self._engine.ledger.outbox, output, life.clock) for output in ("mqtt", "influxdb")]
            server = await self._open_port(stack)
            if self._writer:
                await stack.enter_async_context(self._writer)
            life.last_run = site
            on_ready()
            await until_one_ends(*self._jobs(server))

    def status(self) -> dict[str, Any]:
        online = self.broker is None or self._links.is_up("mqtt")
        unstored = len(self._intake) + (self.broker.waiting if self.broker else 0)
        return status_of(self._engine, online, self._life.started_ns, self._links.summary(), unstored, self._backlog)

    async def _open_port(self, stack: AsyncExitStack) -> Server | None:
        """A port that cannot be had refuses a reload that asks for it. Otherwise the mine is watched without it."""
        site, life = self.site, self._life
        if site.http is None:
            return None
        board = await stack.enter_async_context(
            aclosing(Board(site, self._engine, life.clock, self.status, self._is_busy))
        )
        server = await stack.enter_async_context(Server(site.http, board))
        try:
            await server.listen()
        except InputError:
            if life.last_run and life.last_run.http != site.http:
                raise
        return server

    def _jobs(self, server: Server | None) -> list[Coroutine[Any, Any, None]]:
        jobs = [self._store(), self._process(), self._keep_house(), self._life.watchdog.feed(self._summary)]
        jobs += [self._feed(Feed(settings, self.site.own_sensors)) for settings in self.site.seedlink]
        if server:
            jobs.append(self._keep_listening(server))
        if self.broker:
            on_connect = partial(self._on, self._worker, self._engine.repeat_for_broker)
            jobs.append(self.broker.run(self._intake, self._drains[0], self._links, self.status, on_connect))
        if self._writer:
            jobs.append(self._write_to_influxdb(self._writer))
            jobs.append(record_status(self.site.site, self.status, self._life.database, self._drains[1].news))
        return jobs

    def _is_busy(self) -> bool:
        return self._engine.journal.waiting > 0 or time.monotonic() < self._busy_until_s

    def _summary(self) -> str:
        status = self.status()
        down = [name for name, state in status["links"].items() if state != "up"]
        figures = (
            f"{status['events']} events, {status['alerts_raised']} alerts, {status['backlog']['lag_s']:.0f} s behind"
        )
        return f"{figures}; down: {', '.join(down)}" if down else figures

    async def _on(self, thread: ThreadPoolExecutor, call: Callable[..., _Value], *arguments: Any) -> _Value:
        return await asyncio.get_running_loop().run_in_executor(thread, call, *arguments)

    async def _finish_work(self) -> None:
        """The next engine must not meet this one in the store. A plan that is under way is of no more use."""
        self._planner.shutdown(wait=False, cancel_futures=True)
        for thread in (self._scribe, self._worker):
            await asyncio.to_thread(thread.shutdown)

    def _plan_apart(self, solve: Callable[[], Plan]) -> Future[Plan]:
        def watched() -> Plan:
            with self._life.watchdog.watching(f"water plan {id(self):x}", _LONGEST_PLAN_S):
                return solve()

        loop, stored = self._loop, self._stored
        plan = self._planner.submit(watched)
        plan.add_done_callback(lambda _: loop.is_closed() or loop.call_soon_threadsafe(stored.set))
        return plan

    async def _store(self) -> None:
        journal, clock = self._engine.journal, self._life.clock
        while True:
            while journal.waiting_bytes > _JOURNAL_SHARE * self.site.store_cap_bytes:  # noqa: ASYNC110
                await asyncio.sleep(_TICK_S)
            batch = await self._intake.take()
            self._busy_until_s = time.monotonic() + _BUSY_S
            while True:
                try:
                    await self._on(self._scribe, _append, journal, batch, clock)
                    break
                except sqlite3.Error as error:
                    self._engine.note_fault(error)
                    await self._store_fails("journal", str(error))
            self._stored.set()
            self._store_works("journal")
            for delivery in batch:
                if delivery.acknowledge:
                    delivery.acknowledge()
            if len(batch) >= _DENSE:
                await asyncio.sleep(_GATHER_S)

    async def _process(self) -> None:
        engine, life = self._engine, self._life
        while True:
            self._stored.clear()
            began_s, findings = time.monotonic(), [self._links.findings(), bad_settings(life.refused_settings)]
            try:
                with life.watchdog.watching("engine"):
                    if await self._on(self._worker, engine.step, life.clock.now(), findings):
                        self._wake_drains()
                    if engine.has_chores(life.clock.now()):
                        await self._on(self._worker, engine.do_chores, life.clock.now())
                self._store_works("results")
            except Unwritable as error:
                if self.broker:
                    self.broker.send_unstored(engine.ledger.hand_over())
                    self._wake_drains()
                await self._store_fails("results", str(error))
            if not engine.reader.is_behind:
                if (rest_s := min(_REST * (time.monotonic() - began_s), _TICK_S)) >= _LEAST_REST_S:
                    await asyncio.sleep(rest_s)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S):
                        await self._stored.wait()

    def _wake_drains(self) -> None:
        for drain in self._drains:
            drain.news.set()

    async def _store_fails(self, job: str, reason: str) -> None:
        self._store_faults.add(job)
        await self._links.down("store", reason, urgent=True)

    def _store_works(self, job: str) -> None:
        self._store_faults.discard(job)
        if not self._store_faults:
            self._links.up("store")

    async def _keep_house(self) -> None:
        outbox = self._engine.ledger.outbox
        while True:
            began_s = time.monotonic()
            with suppress(sqlite3.OperationalError):
                before, self._backlog = self._backlog, await asyncio.to_thread(outbox.backlog)
                if self._backlog["mqtt"] // _LONG_BACKLOG > before["mqtt"] // _LONG_BACKLOG:
                    await asyncio.to_thread(outbox.drop_outdated)
            # Counting a backlog of days holds the store for a while, and so is done less often.
            await asyncio.sleep(max(_HOUSEKEEPING_S, 100 * (time.monotonic() - began_s)))

    async def _keep_listening(self, server: Server) -> None:
        while True:
            try:
                await server.listen()
                self._links.up("http")
                await asyncio.Event().wait()
            except InputError as error:
                await self._links.down("http", str(error).removeprefix("http: "), urgent=True)

    async def _feed(self, feed: Feed) -> None:
        name = f"seedlink {feed.address}"
        sequences = await self._on(self._scribe, self._engine.journal.sequences, feed.address)
        while True:
            try:
                async with aclosing(feed.packets(sequences)) as packets:
                    async for message, checkpoints in packets:
                        self._links.up(name)
                        await self._intake.put(Delivery(message, checkpoints=checkpoints))
                        sequences |= {station: sequence for _, station, sequence in checkpoints}
            except FeedError as error:
                await self._links.down(name, str(error))

    async def _write_to_influxdb(self, writer: InfluxWriter) -> None:
        async def write(publications: Sequence[Publication]) -> None:
            refused = await writer.write([publication.payload for publication in publications])
            self._links.up("influxdb")
            for line, reason in refused:
                message = Message("influxdb", line.encode(), time.time_ns())
                await self._on(self._worker, self._engine.ledger.reject, message, reason)

        while True:
            try:
                await self._drains[1].pass_on(write)
            except Unavailable as error:
                await self._links.down("influxdb", str(error), error.retry_after_s, urgent=error.needs_person)


def _append(journal: Journal, batch: Sequence[Delivery], clock: Clock) -> None:
    checkpoints = (checkpoint for delivery in batch for checkpoint in delivery.checkpoints)
    journal.append([delivery.message for delivery in batch], checkpoints, clock.now().clock_ns)
