"""Feed systemd's watchdog only while every pipeline moves."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from minewatch.adapters import systemd
from minewatch.logs import log


class Watchdog:
    """Each piece of work says how long it may take. Waiting for a broker or a disk is not work."""

    def __init__(self) -> None:
        self.patience_s = systemd.watchdog_s()
        self._due_s: dict[str, float] = {}

    @contextmanager
    def watching(self, name: str, longest_s: float | None = None) -> Iterator[None]:
        self._due_s[name] = time.monotonic() + (longest_s or (self.patience_s or 60) / 2)
        try:
            yield
        finally:
            del self._due_s[name]

    @property
    def hung(self) -> list[str]:
        return [name for name, due_s in self._due_s.copy().items() if time.monotonic() > due_s]

    async def feed(self, summary: Callable[[], str]) -> None:
        """It runs on the event loop, so that stops it too."""
        reported: list[str] = []
        while True:
            if not (hung := self.hung):
                systemd.notify(**{"WATCHDOG": 1} if self.patience_s else {}, STATUS=summary())
            elif hung != reported:
                log.error("a pipeline has stopped responding", pipelines=hung)
                systemd.notify(STATUS=f"Hung: {', '.join(hung)}")
            reported = hung
            await asyncio.sleep(min((self.patience_s or 60) / 4, 5))
