"""The messages that have come from the broker and wait to be journalled, in bounded memory."""

from collections import deque

from minewatch.adapters.inputs.raw_message import Message

_MAX_MESSAGES = 5000
_MAX_BYTES = 16 << 20


class Inbox:
    """Each message waits with its packet id, which is 0 where no acknowledgement is due."""

    def __init__(self) -> None:
        self._messages: deque[tuple[Message, int]] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def fullness(self) -> float:
        """Reading should stop at 1."""
        return max(len(self._messages) / _MAX_MESSAGES, self._bytes / _MAX_BYTES)

    def add(self, message: Message, packet_id: int) -> None:
        self._messages.append((message, packet_id))
        self._bytes += len(message.source) + len(message.payload)

    def pop(self) -> tuple[Message, int]:
        message, _ = entry = self._messages.popleft()
        self._bytes -= len(message.source) + len(message.payload)
        return entry
