"""An entry of the journal, whichever of its lanes holds it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint


class Stored(NamedTuple):
    """`id` counts within a lane. `clock_ns` is the service's own clock when the message was stored.

    A message that is held only in memory carries the `checkpoints` that may be saved once it is no longer needed.
    """

    id: int
    clock_ns: int
    message: Message
    checkpoints: Sequence[Checkpoint] = ()


def payload_bytes(entries: Iterable[Stored]) -> int:
    return sum(len(entry.message.payload) for entry in entries)


def first_page(entries: Iterable[Stored], most: int, page_bytes: int) -> list[Stored]:
    """Up to `most`, and none after the one that fills `page_bytes`."""
    page, total = list[Stored](), 0
    for entry in entries if most else ():
        page.append(entry)
        total += len(entry.message.payload)
        if len(page) >= most or total >= page_bytes:
            break
    return page
