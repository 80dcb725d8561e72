"""The service's side of a SeedLink server: follow it, and resume after each fault from what has been queued."""

from contextlib import aclosing

from minewatch.adapters.seedlink.client import Checkpoint, Feed, FeedError
from minewatch.daemon.links.input_queue import Delivery, InputQueue
from minewatch.daemon.links.link_state import Links


def link_name(address: str) -> str:
    return f"seedlink {address}"


async def follow(feed: Feed, reached: dict[str, Checkpoint], input_queue: InputQueue, links: Links) -> None:
    name = link_name(feed.address)
    while True:
        try:
            async with aclosing(feed.packets(reached)) as packets:
                async for message, checkpoints in packets:
                    links.up(name)
                    await input_queue.put(Delivery(message, checkpoints=checkpoints))
                    reached |= {checkpoint.station: checkpoint for checkpoint in checkpoints}
        except FeedError as error:
            await links.down(name, str(error))
