"""The service under one set of settings: connections on the event loop, and the engine on a thread of its own."""

import asyncio
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from minewatch.adapters.http.logins import Logins
from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.inputs.sensor_names import SensorNames
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.seedlink.client import Feed
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.watched_files import WatchedFile, WatchedFiles
from minewatch.async_jobs import until_one_ends
from minewatch.daemon.engine.clock import Clock
from minewatch.daemon.engine.engine import Engine, Unwritable
from minewatch.daemon.engine.service_alerts import bad_settings
from minewatch.daemon.folders import watcher
from minewatch.daemon.folders.watcher import FolderWatcher, files_set_aside
from minewatch.daemon.links import client_id_clash, link_state, seedlink_link
from minewatch.daemon.links.client_id_clash import ClientIdClash
from minewatch.daemon.links.input_queue import InputQueue
from minewatch.daemon.links.journal_writer import JournalWriter
from minewatch.daemon.links.link_state import Links
from minewatch.daemon.links.mqtt_link import MqttLink
from minewatch.daemon.links.notify_link import NotifyLink
from minewatch.daemon.links.outbox_sender import OutboxSender
from minewatch.daemon.links.plc_link import PlcLink
from minewatch.daemon.links.status_points import record_status
from minewatch.daemon.status import status_of
from minewatch.daemon.watchdog import Watchdog
from minewatch.daemon.web.plan_drawings import PlanDrawings
from minewatch.daemon.web.port import Port
from minewatch.daemon.web.responses import Responses
from minewatch.daemon.web.reviews import Reviews
from minewatch.errors import InputError
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Plan
from minewatch.records.text import counted
from minewatch.settings.connections import SeedLink
from minewatch.settings.notify import by_name
from minewatch.settings.site import Site

_Value = TypeVar("_Value")
_TICK_S = 0.1
# A step has a fixed cost, so under load it is followed by a rest of this share of its length.
_REST, _LEAST_REST_S = 0.5, 0.01
# Input and its results are taken to be under way for this long.
_BUSY_S = 0.03
_LONGEST_PLAN_S = 300.0
_OUTBOX_CHECK_S = 2.0
# Of a longer backlog for the broker, only the newest revision, plan and summary are worth sending.
_LONG_BACKLOG = 5000
# Unprocessed input may take this share of the store.
_JOURNAL_SHARE = 0.25


@dataclass
class ProcessState:
    """What lasts for as long as the process does, through every change of settings."""

    database: Database
    clock: Clock
    started_ns: int
    counts: Counter[str] = field(default_factory=Counter)
    watchdog: Watchdog = field(default_factory=Watchdog)
    logins: Logins = field(default_factory=Logins)
    refused_settings: str | None = None
    last_run: Site | None = None


class Service:
    """Store, then acknowledge, then compute, then send: four jobs that share only the store.

    Building one checks what the site file alone could not, and raises `InputError`.
    """

    def __init__(self, site: Site, process_state: ProcessState) -> None:
        if site.mqtt is None and not (site.seedlink or site.folders or site.plcs):
            raise InputError(
                "the service has no input: add `mqtt`, `seedlink`, `folders`, `modbus` or `opcua` to the site file"
            )
        self.site, self._process_state = site, process_state
        self.broker = MqttLink(site, site.mqtt, process_state.database) if site.mqtt else None
        self._plcs = [*map(PlcLink, site.modbus), *map(PlcLink, site.opcua)]
        self._writer = InfluxWriter(site.influxdb) if site.influxdb else None
        self._targets = [NotifyLink(site, name, target) for name, target in by_name(site.notify).items()]
        self._port = Port(site.http, process_state.logins) if site.http else None

    async def run(self, on_ready: Callable[[], None]) -> None:
        """Until it is cancelled. Raises `sqlite3.Error` where the pipeline must be built anew from the store."""
        site, process_state = self.site, self._process_state
        self._loop = asyncio.get_running_loop()
        self._input_queue, self._stored = InputQueue(), asyncio.Event()
        self._store_faults, self._backlog = set[str](), {"mqtt": 0, "influxdb": 0}
        self._notified = 0
        async with AsyncExitStack() as stack:
            self._worker, self._journal_thread, self._planner, *self._beside_engine = (
                ThreadPoolExecutor(1, name) for name in ("engine", "journal", "plan", "association", "archive")
            )
            stack.push_async_callback(self._finish_work)
            self._engine = await self._on(
                self._worker, Engine, site, process_state.database, process_state.counts, self._plan_in_background
            )
            self._engine.use_threads(*self._beside_engine)
            stack.callback(self._engine.result_writer.retention.release_reserve)
            await self._on(self._worker, self._engine.recover, process_state.clock.now())
            self._journal_writer = JournalWriter(
                self._engine.journal,
                self._journal_thread,
                lambda: process_state.clock.now().clock_ns,
                self._journal_written,
            )
            self._resume_links()
            self._files = WatchedFiles(process_state.database)
            self._watchers = {
                folder: FolderWatcher(site, folder, self._files.within(folder.path), self._store_from_files)
                for folder in site.folders
            }
            self._senders = [
                OutboxSender(self._engine.result_writer.outbox, output, process_state.clock)
                for output in ("mqtt", "influxdb")
            ]
            self._notify_news = [asyncio.Event() for _ in self._targets]
            self._drawings = PlanDrawings(None if site.node else site.seismic)
            if self._port:
                await self._open_port(self._port, stack)
            if self._writer:
                await stack.enter_async_context(self._writer)
            process_state.last_run = site
            on_ready()
            await until_one_ends(*self._jobs())

    def status(self) -> dict[str, Any]:
        online = self.broker is None or self._links.is_up("mqtt")
        unstored = len(self._input_queue) + (self.broker.waiting if self.broker else 0)
        return status_of(
            self._engine, online, self._process_state.started_ns, self._links.summary(), unstored, self._backlog
        )

    def _resume_links(self) -> None:
        """An alert about a link outlasts a restart, unless the site file no longer has that link."""
        site, alerts = self.site, self._engine.alerts
        named = {"mqtt": site.mqtt, "influxdb": site.influxdb, "http": site.http}
        names = {name for name, settings in named.items() if settings}
        names |= {seedlink_link.link_name(server.address) for server in site.seedlink}
        names |= {link.name for link in site.plcs}
        names |= set(map(watcher.link_name, site.folders))
        # Only a message can show that a target works again, so one with none waiting starts afresh.
        waits = self._engine.result_writer.outbox.next
        names |= {name for name, target in by_name(site.notify).items() if waits(target.output, 1)}
        self._links = Links({name: alert for name, alert in alerts.standing(link_state.KIND).items() if name in names})
        client_id = self.broker.client_id if self.broker else ""
        self._clash = ClientIdClash(client_id, is_raised=bool(alerts.standing(client_id_clash.KIND)))

    async def _open_port(self, port: Port, stack: AsyncExitStack) -> None:
        site, state, pipeline = self.site, self._process_state, self._engine.pipeline
        responses = Responses(site, self._engine, state.clock, self.status, self._is_busy, self._drawings)
        reviews = Reviews(site, pipeline.seismic if isinstance(pipeline, Pipeline) else None)
        is_new = bool(state.last_run and state.last_run.http != site.http)
        await stack.enter_async_context(port.opened(responses, reviews, must_listen=is_new))

    def _jobs(self) -> list[Coroutine[Any, Any, None]]:
        jobs = [self._journal_writer.run(self._input_queue, _JOURNAL_SHARE * self.site.store_cap_bytes)]
        jobs += [self._process(), self._watch_outbox(), self._process_state.watchdog.feed(self._summary)]
        names = SensorNames(self.site.seismic)
        stations = {code for sensor in self.site.own_sensors for code in names.station_codes(sensor)}
        jobs += [self._feed(settings, stations) for settings in self.site.seedlink]
        jobs += [own.run(self._links) for own in self._watchers.values()]
        jobs += [plc.run(self._input_queue, self._links) for plc in self._plcs]
        jobs.append(self._drawings.run())
        for target, news in zip(self._targets, self._notify_news, strict=True):
            jobs.append(target.run(self._engine.result_writer.outbox, self._links, self._engine.alerts.raised, news))
        if self._port:
            jobs.append(self._port.keep_listening(self._links))
        if self.broker:
            on_connect = partial(self._on, self._worker, self._engine.repeat_for_broker)
            queues = self._input_queue, self._senders[0]
            jobs.append(self.broker.run(*queues, self._links, self._clash, self.status, on_connect))
        if self._writer:
            jobs.append(self._write_to_influxdb(self._writer))
            jobs.append(record_status(self.site.site, self.status, self._process_state.database, self._senders[1].news))
        return jobs

    def _is_busy(self) -> bool:
        return self._engine.journal.waiting > 0 or time.monotonic() < self._journal_writer.took_input_s + _BUSY_S

    def _summary(self) -> str:
        status = self.status()
        down = [name for name, state in status["links"].items() if state != "up"]
        figures = (
            f"{counted(status['events'], 'event')}, {counted(status['alerts_raised'], 'alert')}, "
            f"{status['backlog']['lag_s']:z.0f} s behind"
        )
        return f"{figures}; down: {', '.join(down)}" if down else figures

    async def _on(self, thread: ThreadPoolExecutor, call: Callable[..., _Value], *arguments: Any) -> _Value:
        return await asyncio.get_running_loop().run_in_executor(thread, call, *arguments)

    async def _finish_work(self) -> None:
        """The next engine must not meet this one in the store. A plan that is under way is of no more use."""
        for thread in (self._journal_thread, self._worker, *self._beside_engine):
            await asyncio.to_thread(thread.shutdown)
        # Last, because the engine's step in hand may still begin a plan.
        self._planner.shutdown(wait=False, cancel_futures=True)

    def _plan_in_background(self, solve: Callable[[], Plan]) -> Future[Plan]:
        def watched() -> Plan:
            with self._process_state.watchdog.watching(f"water plan {id(self):x}", _LONGEST_PLAN_S):
                return solve()

        loop, stored = self._loop, self._stored
        plan = self._planner.submit(watched)
        plan.add_done_callback(lambda _: loop.is_closed() or loop.call_soon_threadsafe(stored.set))
        return plan

    async def _store_from_files(
        self, messages: Sequence[Message], files: Sequence[WatchedFile], gone: Sequence[Path]
    ) -> None:
        await self._journal_writer.append_from_files(messages, partial(self._files.save, files, gone))

    async def _journal_written(self, error: sqlite3.Error | None) -> None:
        if error:
            self._engine.note_fault(error)
            await self._store_fails("journal", str(error))
        else:
            self._stored.set()
            self._store_works("journal")

    async def _process(self) -> None:
        engine, process_state = self._engine, self._process_state
        while True:
            self._stored.clear()
            began_s = time.monotonic()
            findings = [self._links.findings(), self._clash.findings(), bad_settings(process_state.refused_settings)]
            findings += [files_set_aside(self._watchers, time.time_ns()), *self._drawings.findings()]
            try:
                with process_state.watchdog.watching("engine"):
                    if await self._on(self._worker, engine.step, process_state.clock.now(), findings):
                        self._wake_senders()
                    if engine.needs_maintenance(process_state.clock.now()):
                        await self._on(self._worker, engine.do_maintenance, process_state.clock.now())
                self._store_works("results")
            except Unwritable as error:
                if self.broker:
                    self.broker.send_unstored(engine.result_writer.hand_over())
                    self._wake_senders()
                await self._store_fails("results", str(error))
            if not engine.reader.is_behind:
                if (rest_s := min(_REST * (time.monotonic() - began_s), _TICK_S)) >= _LEAST_REST_S:
                    await asyncio.sleep(rest_s)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S):
                        await self._stored.wait()

    def _wake_senders(self) -> None:
        for sender in self._senders:
            sender.news.set()
        if self._notified != (queued := self._engine.counts["notifications"]):
            self._notified = queued
            for news in self._notify_news:
                news.set()

    async def _store_fails(self, job: str, reason: str) -> None:
        self._store_faults.add(job)
        await self._links.down("store", reason, urgent=True)

    def _store_works(self, job: str) -> None:
        self._store_faults.discard(job)
        if not self._store_faults:
            self._links.up("store")

    async def _watch_outbox(self) -> None:
        outbox = self._engine.result_writer.outbox
        while True:
            began_s = time.monotonic()
            with suppress(sqlite3.OperationalError):
                before, self._backlog = self._backlog, await asyncio.to_thread(outbox.backlog)
                if self._backlog["mqtt"] // _LONG_BACKLOG > before["mqtt"] // _LONG_BACKLOG:
                    await asyncio.to_thread(outbox.drop_outdated)
            # Counting a backlog of days holds the store for a while, and so is done less often.
            await asyncio.sleep(max(_OUTBOX_CHECK_S, 100 * (time.monotonic() - began_s)))

    async def _feed(self, settings: SeedLink, stations: Collection[str]) -> None:
        def is_journalled() -> bool:
            return settings.journal or engine.resumption.is_wary

        feed, engine = Feed(settings, stations), self._engine
        reached = await self._on(self._journal_thread, engine.journal.checkpoints, feed.address)
        await seedlink_link.follow(feed, reached, self._input_queue, self._links, engine.journal.held, is_journalled)

    async def _write_to_influxdb(self, writer: InfluxWriter) -> None:
        async def write(publications: Sequence[Publication]) -> None:
            refused = await writer.write([publication.payload for publication in publications])
            self._links.up("influxdb")
            for line, reason in refused:
                message = Message("influxdb", line.encode(), time.time_ns())
                await self._on(self._worker, self._engine.intake.refuse, message, reason)

        while True:
            try:
                await self._senders[1].pass_on(write)
            except Unavailable as error:
                await self._links.down("influxdb", str(error), error.retry_after_s, urgent=error.needs_person)
