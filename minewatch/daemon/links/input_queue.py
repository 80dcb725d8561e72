"""Messages on their way to the journal."""

import asyncio
from collections.abc import Callable, Sequence
from typing import NamedTuple

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint

_MOST_MESSAGES, _MOST_BYTES = 2000, 2 << 20


class Delivery(NamedTuple):
    """`checkpoints`, and what `also` stores, commit with the message.

    A message with `later_checkpoints` is only held in memory, and those are saved once it is no longer needed.
    """

    message: Message
    acknowledge: Callable[[], object] | None = None
    checkpoints: Sequence[Checkpoint] = ()
    also: Callable[[], object] | None = None
    later_checkpoints: Sequence[Checkpoint] | None = None


class InputQueue:
    """Bounded in count and in bytes. While it is full, input waits at the broker and the SeedLink servers."""

    def __init__(self) -> None:
        self._waiting: list[Delivery] = []
        self._bytes = 0
        self._has_room, self._has_some = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def holds_only(self, test: Callable[[Message], bool], most: int, most_bytes: int) -> bool:
        """Whether less than this much waits, and all of it passes the test."""
        return len(self) < most and self._bytes < most_bytes and all(test(each.message) for each in self._waiting)

    async def put(self, delivery: Delivery) -> None:
        while len(self._waiting) >= _MOST_MESSAGES or self._bytes >= _MOST_BYTES:
            self._has_room.clear()
            await self._has_room.wait()
        self._waiting.append(delivery)
        self._bytes += len(delivery.message.payload)
        self._has_some.set()

    async def take(self) -> list[Delivery]:
        """All that wait, once any does. So batches grow by themselves under load."""
        await self._has_some.wait()
        batch, self._waiting, self._bytes = self._waiting, [], 0
        self._has_some.clear()
        self._has_room.set()
        return batch
