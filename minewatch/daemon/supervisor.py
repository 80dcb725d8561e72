"""The life of the process: start, reload, a store that turns out damaged, and stop."""

import asyncio
import os
import signal
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress

from minewatch.adapters import systemd
from minewatch.adapters.files.seismic_model import load_network, load_responses
from minewatch.adapters.miniseed import decoding
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal
from minewatch.adapters.store.salvage import is_damage
from minewatch.adapters.workers.kernel_compiling import compiling
from minewatch.async_jobs import until_one_ends
from minewatch.daemon.engine.clock import Clock
from minewatch.daemon.service import ProcessState, Service
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.pipeline.seismic.warm_up import COMPILING_STEPS, compile_kernels, compile_picking
from minewatch.pipeline.water.replanning import compile_swarms
from minewatch.records.times import SECOND, utc_now_ns
from minewatch.settings.site import Site

_STOPS = (signal.SIGTERM, signal.SIGINT)
_RETRY_S = 1.0


def run_service(site: Site, load: Callable[[], Site]) -> None:
    """Until SIGTERM or SIGINT. On SIGHUP, `load` gives the new settings."""
    hangups = []
    # Until the event loop takes the signals over. Nothing is lost by ending at once, even in the compiler.
    signal.signal(signal.SIGHUP, lambda *_: hangups.append(True))
    for number in _STOPS:
        signal.signal(number, lambda *_: os._exit(0))
    log.info("starting: the first start takes longer, because it compiles the numerical routines", site=site.site)
    with systemd.taking_time("Opening the store"):
        database = Database(site.state_dir)
    with closing(database):
        steps = COMPILING_STEPS | {"miniSEED": decoding.compile_kernels} if site.seismic and not site.node else None
        with systemd.taking_time("Loading the kernels"), compiling(_tell_progress, steps):
            process_state = ProcessState(database, Clock(_last_clock_ns(database)), utc_now_ns())
            service = _prepared(site, process_state)
        asyncio.run(_Supervisor(load, process_state, service).run(reload=bool(hangups)))
    log.info("stopped")


def _tell_progress(text: str) -> None:
    log.info(text)
    systemd.notify(STATUS=text)


def _last_clock_ns(database: Database) -> int:
    try:
        return Journal(database).last_clock_ns()
    except sqlite3.Error as error:
        if not is_damage(error):
            raise InputError(f"{database.path}: cannot be read ({error}): check the disk") from None
        database.replace_damaged(str(error))
        return Journal(database).last_clock_ns()


def _prepared(site: Site, process_state: ProcessState) -> Service:
    site = site.at(utc_now_ns())
    service = Service(site, process_state)
    if site.seismic:
        decoding.compile_kernels()
    if site.node:
        compile_picking()
    elif site.seismic:
        compile_kernels(site.seismic, load_network(site.seismic))
    if site.water:
        compile_swarms(site.water)
    return service


def _until_a_sensor_moves_s(site: Site) -> float | None:
    """An epoch that the sensor table dates ahead begins with a reload."""
    now_ns = utc_now_ns()
    ahead_ns = [at_ns - now_ns for at_ns in site.seismic.changes_ns if at_ns > now_ns] if site.seismic else []
    return ahead_ns[0] / SECOND + 0.01 if ahead_ns else None


class _Supervisor:
    """A reload is a restart within the process. The old service runs on until the new one has been built."""

    def __init__(self, load: Callable[[], Site], process_state: ProcessState, service: Service) -> None:
        self._load, self._process_state, self._service = load, process_state, service
        self._working: Service | None = None

    async def run(self, *, reload: bool) -> None:
        loop, stop, self._hangup = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
        loop.add_signal_handler(signal.SIGHUP, self._hangup.set)
        for number in _STOPS:
            loop.add_signal_handler(number, stop.set)
        if reload:
            self._hangup.set()
        await until_one_ends(self._until_stopped(stop), self._serve())

    async def _until_stopped(self, stop: asyncio.Event) -> None:
        await stop.wait()
        systemd.notify(STOPPING=1, STATUS="Stopping")

    async def _serve(self) -> None:
        while True:
            try:
                await until_one_ends(self._service.run(self._on_ready), self._await_new_settings())
            except InputError as error:
                if self._working in (None, self._service):
                    raise
                self._refuse(str(error))
                self._service = self._working or self._service
            except sqlite3.Error as error:
                await self._mend_store(error)

    def _on_ready(self) -> None:
        if self._working is not self._service:
            self._process_state.refused_settings = None
            log.info("reloaded" if self._working else "ready")
        self._working = self._service
        if self._service.broker:
            self._service.broker.successor = None
        systemd.notify(READY=1)

    async def _await_new_settings(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_until_a_sensor_moves_s(self._service.site)):
                    await self._hangup.wait()
            self._hangup.clear()
            systemd.notify_reloading()
            try:
                service = await asyncio.to_thread(self._reloaded)
            # Whatever is wrong with the new settings, the old ones work.
            except Exception as error:
                self._refuse(str(error) if isinstance(error, InputError) else repr(error))
                systemd.notify(READY=1)
                continue
            old, new = self._service.site, service.site
            if self._service.broker and (old.site, old.mqtt) == (new.site, new.mqtt):
                self._service.broker.successor = new
            self._service = service
            return

    def _reloaded(self) -> Service:
        site = self._load()
        if site.state_dir != self._service.site.state_dir:
            raise InputError("`state_dir` has changed, which needs a restart of the service")
        if site.seismic:
            load_responses(site.seismic)
        return _prepared(site, self._process_state)

    def _refuse(self, reason: str) -> None:
        log.error("the site file was not reloaded, and the old settings stay in force", reason=reason)
        self._process_state.refused_settings = reason[:2000]

    async def _mend_store(self, error: sqlite3.Error) -> None:
        await asyncio.sleep(_RETRY_S)
        if not is_damage(error):
            log.error("the store cannot be read, and the service will try again", reason=str(error))
            return
        with systemd.taking_time("Setting the damaged store aside"):
            await asyncio.to_thread(self._process_state.database.replace_damaged, str(error))
