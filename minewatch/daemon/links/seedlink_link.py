"""The service's side of a SeedLink server: follow it, and resume after each fault from what has been queued."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing

from minewatch.adapters.seedlink.client import GATHER_S, Checkpoint, Feed, FeedError
from minewatch.adapters.store.held_input import HeldInput
from minewatch.daemon.links.input_queue import Delivery, InputQueue
from minewatch.daemon.links.link_state import Links

# Beyond this much in memory, records wait at the server.
_MOST_HELD_BYTES = 128 << 20


def link_name(address: str) -> str:
    return f"seedlink {address}"


async def follow(
    feed: Feed,
    reached: dict[str, Checkpoint],
    input_queue: InputQueue,
    links: Links,
    held: HeldInput,
    is_journalled: Callable[[], bool],
) -> None:
    name = link_name(feed.address)
    while True:
        try:
            async with aclosing(feed.packets(reached)) as packets:
                async for message, checkpoints in packets:
                    links.up(name)
                    if is_journalled():
                        await input_queue.put(Delivery(message, checkpoints=checkpoints))
                    else:
                        beginnings = feed.beginnings(message, (c for c in checkpoints if c.station not in reached))
                        await input_queue.put(Delivery(message, checkpoints=beginnings, later_checkpoints=checkpoints))
                    reached |= {checkpoint.station: checkpoint for checkpoint in checkpoints}
                    while held.bytes > _MOST_HELD_BYTES:  # noqa: ASYNC110
                        await asyncio.sleep(GATHER_S)
        except FeedError as error:
            await links.down(name, str(error))
