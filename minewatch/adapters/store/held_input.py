"""The journal's lane in memory, for input that its source can be asked for again."""

import threading
from collections import deque
from collections.abc import Sequence
from itertools import islice

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.adapters.store.journal_entries import Stored, first_page


class HeldInput:
    def __init__(self) -> None:
        self._entries: deque[Stored] = deque()
        self._lock = threading.Lock()
        self._last_id = self.bytes = 0

    def __len__(self) -> int:
        return len(self._entries)

    def append(self, message: Message, checkpoints: Sequence[Checkpoint], clock_ns: int) -> None:
        with self._lock:
            self._last_id += 1
            self._entries.append(Stored(self._last_id, clock_ns, message, checkpoints))
            self.bytes += len(message.payload)

    def page(self, after_id: int, most: int, page_bytes: int) -> list[Stored]:
        with self._lock:
            passed = after_id - (self._last_id - len(self._entries))
            return first_page(islice(self._entries, max(passed, 0), None), most, page_bytes)

    def forget(self, last_id: int) -> None:
        with self._lock:
            while self._entries and self._entries[0].id <= last_id:
                self.bytes -= len(self._entries.popleft().message.payload)
