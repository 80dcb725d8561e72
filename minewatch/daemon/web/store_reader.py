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
_GIVE_WAY_S, _PRESS_ON_S, _LOOK_AGAIN_S = 0.3, 1.0, 0.01


class StoreReader:
    """A thread with a connection of its own, which is read-only unless it `writes`.

    Work waits its turn, and gets `share` of a core at most.

    It would take the GIL from an event on its way, and so gives way for a while to a service that `is_busy`.
    """

    def __init__(self, state_dir: Path, share: float, is_busy: Callable[[], bool], *, writes: bool = False) -> None:
        self._writes = writes
        self._state_dir, self._share, self._is_busy = state_dir, share, is_busy
        self._thread, self._turn = ThreadPoolExecutor(1, "http"), asyncio.Lock()
        self._database: Database | None = None
        self._rested_s = self._pressing_until_s = 0.0

    async def do(self, work: Callable[[], _Value]) -> _Value:
        async with self._turn:
            await asyncio.sleep(self._rested_s - time.monotonic())
            await self._give_way()
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._timed, work)

    @property
    def database(self) -> Database:
        """Only for work that is being done here. Raises `sqlite3.Error`."""
        try:
            self._database = self._database or Database(
                self._state_dir, read_only=not self._writes, shared=self._writes
            )
        except InputError as error:
            raise sqlite3.OperationalError(str(error)) from None
        return self._database

    async def close(self) -> None:
        await asyncio.to_thread(self._thread.shutdown)
        if self._database:
            self._database.close()

    async def _give_way(self) -> None:
        """Streams may leave no lull. Once none has come, the work goes on regardless for a time."""
        began_s = time.monotonic()
        while self._is_busy() and (now_s := time.monotonic()) >= self._pressing_until_s:
            if now_s - began_s > _GIVE_WAY_S:
                self._pressing_until_s = now_s + _PRESS_ON_S
            await asyncio.sleep(_LOOK_AGAIN_S)

    def _timed(self, work: Callable[[], _Value]) -> _Value:
        began_s, used_s = time.monotonic(), time.thread_time()
        try:
            return work()
        finally:
            self._rested_s = max(self._rested_s, began_s) + (time.thread_time() - used_s) / self._share
