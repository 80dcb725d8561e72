"""A SeedLink stream's bytes, cut into miniSEED records."""

import re
import struct
from functools import lru_cache

from seedlink_client import SeedLinkError
from seedlink_client.mseed import detect_record_length

# A message is closed once it holds this much, so it has at most one packet more.
MESSAGE_BYTES = 1 << 18
MAX_PACKET_BYTES = 1 << 20

_V4_HEADER = struct.Struct("<2sccIQB")
_V3_HEADER_BYTES, _DETECT_BYTES = 8, 64
_V3_START = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO..)(?:[0-9 \x00]{6}[DRQM]|MS\x03)", re.DOTALL)
_V3_START_BYTES = 15
_V3_SEQUENCE = re.compile(rb"SL[0-9A-Fa-f]{6}")


class PacketParser:
    """`feed` it what is read, and `take` the records. Once `fault` is set, the connection is of no more use.

    A damaged record is passed on, so that it is refused and kept like any bad input, and is not asked for again.
    """

    def __init__(self, v4: bool) -> None:
        self._next = self._next_v4 if v4 else self._next_v3
        self._buffer = b""
        self._records: list[bytes] = []
        self._reached: dict[bytes, tuple[int, bytes]] = {}
        self._broken = False
        self.size = 0
        self.fault: str | None = None

    def feed(self, chunk: bytes) -> None:
        self._buffer += chunk
        at = 0
        while self.size < MESSAGE_BYTES and not self._broken and (stop := self._next(at)) > at:
            at = stop
        self._buffer = self._buffer[at:]

    def take(self) -> tuple[bytes, dict[bytes, tuple[int, bytes]]]:
        """The records so far, and the last sequence number and record of each NETWORK_STATION among them."""
        taken = b"".join(self._records), self._reached
        self._records, self._reached, self.size = [], {}, 0
        self.feed(b"")
        return taken

    def _add(self, record: bytes, station: bytes, sequence: int) -> None:
        self._records.append(record)
        self._reached[station] = sequence, record
        self.size += len(record)

    def _break(self, fault: str) -> int:
        self._broken, self.fault = True, fault
        return 0

    def _next_v4(self, at: int) -> int:
        """Take the packet at `at`, and return where it ends, or no later than `at` if it is not all here."""
        buffer = self._buffer
        if not buffer.startswith(b"SE", at):
            return self._not_a_packet(at)
        if len(buffer) - at < _V4_HEADER.size:
            return at
        _, kind, subkind, length, sequence, name_length = _V4_HEADER.unpack_from(buffer, at)
        start = at + _V4_HEADER.size + name_length
        if length > MAX_PACKET_BYTES and start <= len(buffer):
            self._add(buffer[at:start], buffer[start - name_length : start], sequence)
            return self._break(f"the server announced a packet of {length} bytes, and one may have {MAX_PACKET_BYTES}")
        if start + length > len(buffer):
            return at
        if kind in b"23" and length:
            self._add(buffer[start : start + length], buffer[start - name_length : start], sequence)
        elif (kind, subkind) == (b"J", b"E"):
            return self._break(f"the server said {buffer[start : start + min(length, 200)]!r}")
        return int(start + length)

    def _next_v3(self, at: int) -> int:
        """Protocol 3 states no length. After a record that is damaged or cut short, the next packet is sought."""
        buffer, start = self._buffer, at + _V3_HEADER_BYTES
        if buffer.startswith((b"END", b"ERROR"), at):
            return self._not_a_packet(at)
        if len(buffer) - start < _DETECT_BYTES:
            return at
        length = _record_length(buffer, start) if _V3_START.match(buffer, at) else None
        stop = start + length if length and length <= MAX_PACKET_BYTES else None
        if following := _V3_START.search(buffer, at + 1, stop + _V3_START_BYTES - 1 if stop else len(buffer)):
            stop = following.start()
        if stop is None and len(buffer) - at > MAX_PACKET_BYTES:
            return self._break(f"the server sent {MAX_PACKET_BYTES} bytes that hold no SeedLink packet")
        if stop is None or stop > len(buffer):
            return at
        if length is not None and _V3_SEQUENCE.match(buffer, at) and stop > start:
            self._add(buffer[start:stop], _station(buffer, start), int(buffer[at + 2 : start], 16))
        elif not buffer.startswith(b"SLINFO", at):
            self._add(buffer[at:stop], b"", 0)
        return stop

    def _not_a_packet(self, at: int) -> int:
        text = self._buffer[at : at + 100]
        if text.startswith(b"END"):
            return self._break("the server ended the stream")
        if len(text) < 3:
            return at
        return self._break(f"the server sent {text.splitlines()[0]!r} where a packet was due")


def _record_length(buffer: bytes, start: int) -> int | None:
    """0 where the header does not state it, and None where there is no header."""
    for size in (256, 4096):
        try:
            if found := detect_record_length(buffer[start : start + size]):
                return int(found[0])
        except SeedLinkError:
            return None
    return 0


def _station(buffer: bytes, start: int) -> bytes:
    if not buffer.startswith(b"MS\x03", start):
        return _station_2(buffer[start + 8 : start + 20])
    source = buffer[start + 40 : start + 40 + buffer[start + 33]]
    return b"_".join(source.rpartition(b":")[2].split(b"_")[:2])


@lru_cache(maxsize=4096)
def _station_2(codes: bytes) -> bytes:
    return codes[10:].strip(b" \0") + b"_" + codes[:5].strip(b" \0")
