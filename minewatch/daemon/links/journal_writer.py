"""Take what the links have queued, put it into the journal, and then acknowledge it."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor
from functools import partial

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.adapters.store.journal import Journal
from minewatch.daemon.links.input_queue import Delivery, InputQueue

# Input that comes this many at a time is dense enough to be gathered for a moment, which spares the disk.
# No longer, because a broker may send only `_ROUND` messages for each round of acknowledgements.
_DENSE, _GATHER_S, _ROUND = 4, 0.005, 20
# A write to the spool wastes half a page, so waveforms are gathered for this long, or until they fill a few.
_SPOOL_GATHER_S, _SPOOL_BYTES = 0.05, 16 << 10
_FULL_WAIT_S = 0.1
# Files can wait where they are, so that live input never has more than this of them ahead of it.
_FILES_AHEAD_BYTES, _FILES_WAIT_S = 2 << 20, 0.01


class JournalWriter:
    """The disk is written on `thread`. `on_write` is told of each write, with its error if it is to be tried again."""

    def __init__(
        self,
        journal: Journal,
        thread: Executor,
        clock_ns: Callable[[], int],
        on_write: Callable[[sqlite3.Error | None], Awaitable[None]],
    ) -> None:
        self._journal, self._thread, self._clock_ns, self._on_write = journal, thread, clock_ns, on_write
        self.took_input_s = 0.0

    async def run(self, queue: InputQueue, most_waiting_bytes: float) -> None:
        journal = self._journal
        while True:
            while journal.waiting_bytes > most_waiting_bytes:  # noqa: ASYNC110
                await asyncio.sleep(_FULL_WAIT_S)
            batch = await queue.take()
            self.took_input_s = time.monotonic()
            has_spooled = await self._write(batch)
            for delivery in batch:
                if delivery.acknowledge:
                    delivery.acknowledge()
            if len(batch) >= _DENSE:
                await asyncio.sleep(_GATHER_S)
            until_s = self.took_input_s + _SPOOL_GATHER_S * has_spooled
            while time.monotonic() < until_s and queue.holds_only(journal.is_bulky, _ROUND, _SPOOL_BYTES):  # noqa: ASYNC110
                await asyncio.sleep(_GATHER_S)

    async def append_from_files(self, messages: Sequence[Message], also: Callable[[], object]) -> None:
        """They go into the table, so that how far each file has been read commits with them."""
        while self._journal.waiting_bytes > _FILES_AHEAD_BYTES:  # noqa: ASYNC110
            await asyncio.sleep(_FILES_WAIT_S)
        await self._append(messages, [], also)

    async def _write(self, batch: Sequence[Delivery]) -> bool:
        """Returns whether any of it went to the spool."""
        journal, loop = self._journal, asyncio.get_running_loop()
        rest = messages = [delivery.message for delivery in batch if delivery.later_checkpoints is None]
        if any(map(journal.is_bulky, messages)):
            rest = await loop.run_in_executor(self._thread, journal.spool_bulky, messages, self._clock_ns())
        checkpoints = [checkpoint for delivery in batch for checkpoint in delivery.checkpoints]
        if rest or checkpoints:
            await self._append(rest, checkpoints, partial(_store_also, batch))
        for delivery in batch:
            if delivery.later_checkpoints is not None:
                journal.held.append(delivery.message, delivery.later_checkpoints, self._clock_ns())
        await self._on_write(None)
        return len(rest) < len(messages)

    async def _append(
        self, messages: Sequence[Message], checkpoints: Sequence[Checkpoint], also: Callable[[], object]
    ) -> None:
        def append() -> None:
            self._journal.append(messages, checkpoints, self._clock_ns(), also)

        while True:
            try:
                await asyncio.get_running_loop().run_in_executor(self._thread, append)
                return await self._on_write(None)
            except sqlite3.Error as error:
                await self._on_write(error)


def _store_also(batch: Sequence[Delivery]) -> None:
    for delivery in batch:
        if delivery.also:
            delivery.also()
