"""Cut the bytes from a broker into MQTT 3.1.1 packets, and hold its messages in bounded memory."""

from collections import deque

from minewatch.adapters.inputs.messages import MAX_PAYLOAD_BYTES, Message

_MAX_MESSAGES = 5000
_MAX_BYTES = 16 << 20
_PUBLISH = 3
_MAX_CONTROL_BYTES = 1024
_MAX_HEADER_BYTES = 2 + 0xFFFF + 2


class NotMqtt(Exception):
    """The bytes break the protocol."""


class Inbox:
    """Messages wait here with their packet ids, which are 0 where no acknowledgement is due.

    A payload over the limit is cut to one byte more than the limit, so that its reader can tell and refuse it.
    Every other kind of packet gathers in `control`, as it came.
    """

    def __init__(self) -> None:
        self.control = bytearray()
        self._messages: deque[tuple[Message, int]] = deque()
        self._bytes = 0
        self._buffer = bytearray()
        self._to_skip = 0

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def fullness(self) -> float:
        """Feeding should stop at 1."""
        return max(len(self._messages) / _MAX_MESSAGES, self._bytes / _MAX_BYTES)

    def pop(self) -> tuple[Message, int]:
        message, _ = entry = self._messages.popleft()
        self._bytes -= len(message.source) + len(message.payload)
        return entry

    def feed(self, data: bytes, now_ns: int) -> None:
        """Raises `NotMqtt`."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        buffer, at = self._buffer, 0
        buffer += data[skipped:]
        while body := _body(buffer, at):
            start, end = body
            if buffer[at] >> 4 == _PUBLISH:
                if len(buffer) < min(end, start + _MAX_HEADER_BYTES + MAX_PAYLOAD_BYTES + 1):
                    break
                self._keep(buffer[at], start, end, now_ns)
                self._to_skip = max(end - len(buffer), 0)
            elif end - start > _MAX_CONTROL_BYTES:
                raise NotMqtt
            elif len(buffer) < end:
                break
            else:
                self.control += buffer[at:end]
            at = end
        del buffer[:at]

    def _keep(self, flags: int, start: int, end: int, now_ns: int) -> None:
        buffer, qos = self._buffer, flags >> 1 & 3
        topic_end = start + 2 + int.from_bytes(buffer[start : start + 2])
        payload_start = topic_end + 2 * qos
        # A broker never sends above the QoS of the subscription, which is 1.
        if qos > 1 or payload_start > end:
            raise NotMqtt
        topic = buffer[start + 2 : topic_end].decode(errors="replace")
        payload = bytes(memoryview(buffer)[payload_start : min(end, payload_start + MAX_PAYLOAD_BYTES + 1)])
        packet_id = int.from_bytes(buffer[topic_end:payload_start])
        self._messages.append((Message(topic, payload, now_ns, bool(flags & 1)), packet_id))
        self._bytes += len(topic) + len(payload)


def _body(buffer: bytearray, at: int) -> tuple[int, int] | None:
    """Where the packet's body starts and ends, once its length is here: up to four bytes, of seven bits each."""
    length = 0
    for place, byte in enumerate(buffer[at + 1 : at + 5]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return at + place + 2, at + place + 2 + length
        if place == 3:
            raise NotMqtt
    return None
