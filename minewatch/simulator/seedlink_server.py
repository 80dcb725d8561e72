"""A small SeedLink server, protocol 3 and 4, on loopback. No such server is packaged."""

import asyncio
import json
import re
import struct
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from itertools import islice
from types import TracebackType
from typing import NamedTuple, Self

from pymseed import DataEncoding, MS3Record

from minewatch.adapters.miniseed.headers import Header, scan
from minewatch.records.times import SECOND

_V3_MODULUS = 1 << 24


class _Packet(NamedTuple):
    sequence: int
    station: str
    record: bytes


class _Request(NamedTuple):
    """The next sequence number that a station asks for, and the time. Either may be absent."""

    sequence: int | None = None
    start_ns: int | None = None


class SeedLinkServer:
    """Keeps the last `capacity` records. It behaves as ringserver 4.5 does.

    All stations resume together, after the newest packet that any of them names rightly: by its number and, if a time
    is given, by the second in which it starts. Failing that, they start at the earliest time given, or else at live
    data. A station's pattern may not hold a hyphen.

    A `strict` one stands for servers that keep a place for each station. It refuses a station that it has never had,
    and a number that is gone.
    """

    def __init__(
        self,
        port: int = 0,
        protocol: int = 4,
        first_sequence: int = 1,
        capacity: int = 100_000,
        *,
        strict: bool = False,
    ) -> None:
        self.port = port
        self.streaming = asyncio.Event()
        self._protocol = protocol
        self._strict = strict
        self._ring: deque[_Packet] = deque(maxlen=capacity)
        self._next = first_sequence
        self._stations: set[str] = set()
        self._sessions: dict[asyncio.StreamWriter, asyncio.Event] = {}

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._server.close()
        self.drop_clients()
        for _ in range(100):
            if not self._sessions:
                break
            await asyncio.sleep(0.01)

    def add(self, station: str, record: bytes) -> None:
        """`station` is NETWORK_STATION."""
        self._ring.append(_Packet(self._next, station, record))
        self._next += 1
        self._stations.add(station)
        for news in self._sessions.values():
            news.set()

    def renumber(self, first_sequence: int) -> None:
        """As after a kill, when the ring is filled again from the digitisers' buffers."""
        self.drop_clients()
        packets, self._next = list(self._ring), first_sequence
        self._ring.clear()
        for _, station, record in packets:
            self.add(station, record)

    def send_raw(self, data: bytes) -> None:
        """Bytes outside any packet, as a faulty server or link would send."""
        for writer in self._sessions:
            writer.write(data)

    def drop_clients(self) -> None:
        self.streaming.clear()
        for writer, news in self._sessions.items():
            writer.transport.abort()
            news.set()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._sessions[writer] = asyncio.Event()
        try:
            with suppress(OSError, ValueError):
                if agreed := await self._negotiate(reader, writer):
                    await self._stream(writer, *agreed)
        finally:
            del self._sessions[writer]
            writer.close()

    async def _negotiate(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> tuple[bool, dict[str, int]] | None:
        """Whether protocol 4 was chosen, and the first sequence number for each station pattern."""
        v4, station, requests, text = False, "*", dict[str, _Request](), ""
        while chunk := await reader.read(4096):
            *lines, text = re.split(r"[\r\n]", text + chunk.decode("ascii"))
            for verb, *words in filter(None, map(str.split, lines)):
                reply, verb = b"OK\r\n", verb.upper()
                if verb == "HELLO":
                    versions = "SLPROTO:4.0 SLPROTO:3.1" if self._protocol == 4 else "SLPROTO:3.1"
                    reply = f"SeedLink v{self._protocol}.0 (minewatch) :: {versions}\r\nsimulator\r\n".encode()
                elif verb == "SLPROTO" and self._protocol == 4:
                    v4 = True
                elif verb == "STATION" and words:
                    station = words[0] if v4 else f"{words[1] if words[1:] else '*'}_{words[0]}"
                    if self._strict and not any(fnmatchcase(known, station) for known in self._stations):
                        reply = b"ERROR ARGUMENTS no such station\r\n"
                    elif not self._strict and not re.fullmatch(r"[\w?*]+", station):
                        reply = b"ERROR ARGUMENTS Invalid characters in station ID\r\n"
                    else:
                        requests[station] = _Request()
                elif verb in ("DATA", "FETCH", "TIME"):
                    request = self._request(verb, words, v4)
                    if self._strict and request.sequence is not None and not self._follows_a_packet(request):
                        reply = b"ERROR ARGUMENTS no such packet\r\n"
                        requests.pop(station, None)
                    else:
                        requests[station] = request
                elif verb == "INFO":
                    reply = self._info(v4)
                elif verb == "END":
                    return v4, self._starts(requests)
                elif verb not in ("SELECT", "USERAGENT"):
                    reply = b"ERROR\r\n"
                writer.write(reply)
        return None

    def _request(self, verb: str, words: list[str], v4: bool) -> _Request:
        number, times = (None, words) if verb == "TIME" else (next(iter(words), None), words[1:])
        start_ns = None
        if times:
            year, month, day, hour, minute, second = map(int, re.findall(r"\d+", times[0])[:6])
            start_ns = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()) * SECOND
        if number in (None, "ALL"):
            return _Request(None, start_ns or (0 if number else None))
        return _Request(
            int(str(number)) if v4 else self._next - (self._next - int(str(number), 16)) % _V3_MODULUS, start_ns
        )

    def _follows_a_packet(self, request: _Request) -> bool:
        place = (request.sequence or 0) - 1 - (self._next - len(self._ring))
        if request.sequence is None or not 0 <= place < len(self._ring):
            return place == -1 and request.sequence is not None and request.start_ns is None
        return request.start_ns in (None, _span_ns(self._ring[place].record)[0] // SECOND * SECOND)

    def _start(self, requests: list[_Request]) -> int:
        if named := [request.sequence or 0 for request in requests if self._follows_a_packet(request)]:
            return max(named)
        times_ns = [request.start_ns for request in requests if request.start_ns is not None]
        later = (p.sequence for p in (self._ring if times_ns else ()) if _span_ns(p.record)[1] > min(times_ns))
        return next(later, self._next)

    def _starts(self, requests: dict[str, _Request]) -> dict[str, int]:
        if self._strict:
            return {station: self._start([request]) for station, request in requests.items()}
        return dict.fromkeys(requests, self._start(list(requests.values())))

    async def _stream(self, writer: asyncio.StreamWriter, v4: bool, starts: dict[str, int]) -> None:
        news, position = self._sessions[writer], min(starts.values(), default=self._next)
        first_of: dict[str, float] = {}
        self.streaming.set()
        while not writer.is_closing():
            news.clear()
            frames = []
            for sequence, station, record in reversed(list(islice(reversed(self._ring), self._next - position))):
                if station not in first_of:
                    matching = (start for pattern, start in starts.items() if fnmatchcase(station, pattern))
                    first_of[station] = next(matching, float("inf"))
                if sequence >= first_of[station]:
                    kind = b"3D" if record.startswith(b"MS") else b"2D"
                    frames.append(_frame(kind, sequence, station, record) if v4 else _v3_frame(sequence, record))
            position = self._next
            writer.write(b"".join(frames))
            await writer.drain()
            await news.wait()

    def _info(self, v4: bool) -> bytes:
        stations = sorted(self._stations)
        if v4:
            return _frame(b"JI", 0, "", json.dumps({"station": [{"id": name} for name in stations]}).encode())
        listed = "".join('<station network="{}" name="{}"/>'.format(*name.split("_")) for name in stations)
        record = MS3Record()
        record.sourceid, record.formatversion, record.reclen = "FDSN:SL_INFO__I_N_F", 2, 512
        record.encoding, record.starttime = DataEncoding.TEXT, 0
        document = f'<?xml version="1.0"?><seedlink><capability name="multistation"/>{listed}</seedlink>'
        *first, last = record.generate(document.encode(), "t")
        return b"".join(b"SLINFO *" + part for part in first) + b"SLINFO  " + last


def _span_ns(record: bytes) -> tuple[int, int]:
    if isinstance(header := next(scan(record), None), Header):
        return header.start_ns, header.start_ns + round(header.samples * SECOND / header.sampling_rate)
    return 0, 0


def _frame(kind: bytes, sequence: int, station: str, payload: bytes) -> bytes:
    return b"SE" + kind + struct.pack("<IQB", len(payload), sequence, len(station)) + station.encode() + payload


def _v3_frame(sequence: int, record: bytes) -> bytes:
    return b"SL%06X" % (sequence % _V3_MODULUS) + record
