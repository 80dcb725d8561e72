"""Send what the outbox holds for one output. Rows are given up only once the other side has them."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from minewatch.adapters.mqtt import Publication
from minewatch.adapters.store.outbox import Outbox, Output
from minewatch.adapters.store.salvage import is_damage
from minewatch.daemon.engine.clock import Clock

_AT_ONCE = {"mqtt": 200, "influxdb": 2000}
_RETRY_S = 1.0


class OutboxSender:
    """Set `news` when the outbox has gained something."""

    def __init__(self, outbox: Outbox, output: Output, clock: Clock) -> None:
        self._outbox, self._output, self._clock = outbox, output, clock
        self.news = asyncio.Event()
        self._sent: list[int] = []

    async def pass_on(self, send: Callable[[Sequence[Publication]], Awaitable[object]]) -> None:
        """Send one batch, or else wait for news. While the store cannot note a batch as sent, it is not sent again."""
        self.news.clear()
        try:
            batch = await asyncio.to_thread(self._next)
        except sqlite3.Error as error:
            if is_damage(error):
                raise
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_S):
                    await self.news.wait()
            return
        if batch:
            await send(list(batch.values()))
            self._sent = list(batch)
        else:
            await self.news.wait()

    async def forget_sent(self, age_ns: int) -> None:
        with suppress(sqlite3.OperationalError):
            await asyncio.to_thread(self._outbox.forget_sent, self._clock.now().clock_ns - age_ns)

    def _next(self) -> dict[int, Publication]:
        if self._sent:
            self._outbox.mark_sent(self._sent, self._clock.now().clock_ns)
            self._sent = []
        return self._outbox.next(self._output, _AT_ONCE[self._output])
