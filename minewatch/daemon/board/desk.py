"""Reading the store beside the pipeline, without its lock or its share of the processor."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from minewatch.adapters.store.database import Database
from minewatch.errors import InputError

_Value = TypeVar("_Value")


class Desk:
    """A thread with a read-only connection of its own. Work waits its turn, and gets `share` of a core at most."""

    def __init__(self, state_dir: Path, share: float) -> None:
        self._state_dir, self._share = state_dir, share
        self._thread, self._turn = ThreadPoolExecutor(1, "http"), asyncio.Lock()
        self._database: Database | None = None
        self._rested_s = 0.0

    async def do(self, work: Callable[[], _Value]) -> _Value:
        async with self._turn:
            await asyncio.sleep(self._rested_s - time.monotonic())
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._timed, work)

    @property
    def database(self) -> Database:
        """Only for work that is being done here. Raises `sqlite3.Error`."""
        try:
            self._database = self._database or Database(self._state_dir, read_only=True)
        except InputError as error:
            raise sqlite3.OperationalError(str(error)) from None
        return self._database

    async def close(self) -> None:
        await asyncio.to_thread(self._thread.shutdown)
        if self._database:
            self._database.close()

    def _timed(self, work: Callable[[], _Value]) -> _Value:
        began_s, used_s = time.monotonic(), time.thread_time()
        try:
            return work()
        finally:
            self._rested_s = max(self._rested_s, began_s) + (time.thread_time() - used_s) / self._share
