"""One connection to a SeedLink server, protocol 3 or 4."""

import asyncio
import re
import time
from collections.abc import AsyncGenerator, Collection, Iterable, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError
from seedlink_client.protocol import parse_reply

from minewatch.adapters.inputs.raw_message import SEEDLINK, Message
from minewatch.adapters.miniseed.headers import Header, channel_of, scan
from minewatch.adapters.seedlink.packet_parser import MESSAGE_BYTES, PacketParser
from minewatch.logs import log
from minewatch.records.text import printable
from minewatch.records.times import format_time
from minewatch.settings.connections import SeedLink
from minewatch.version import __version__

GATHER_S = 0.05
# A read this large means that more is waiting.
_BUSY_BYTES = 1 << 16
_NETWORKS_A_STATION = 4
_STATION_ID = re.compile(r"[A-Za-z0-9-]*_[A-Za-z0-9-]+")
_STATION_CODE = re.compile(r"[A-Za-z0-9*?-]+")
# For the stations that a wildcard brings.
_SPARE_NAMES = 1000
_LAST_V3_SEQUENCE = 0xFFFFFF
# A checkpoint costs the reading of a header, so the next ones are given out this much later for each.
_CHECKPOINT_S = 0.005


class FeedError(Exception):
    """The connection failed or went silent."""


class Checkpoint(NamedTuple):
    """The last packet of a station, named NETWORK_STATION, that need not come again, and the time of its first sample.

    With no `sequence`, there is no such packet yet, and the station is to come from that time on.
    """

    server: str
    station: str
    sequence: int | None
    start_ns: int | None = None


class Feed:
    """`codes` are the station codes to ask for, in any network, unless the settings list stations."""

    def __init__(self, settings: SeedLink, codes: Collection[str]) -> None:
        self._settings = settings
        self.address = settings.address
        self._stations = settings.stations or [f"*_{code}" for code in sorted(codes) if _STATION_CODE.fullmatch(code)]
        self._codes = {station.partition("_")[2] for station in self._stations}
        self._names: dict[bytes, str] = {}
        self._refused: list[str] = []
        self._last_packets: dict[bytes, tuple[int, bytes]] = {}

    async def check(self) -> str:
        client = self._client()
        try:
            await client.ping()
        except SeedLinkError as error:
            raise FeedError(_printable(error)) from None
        return f"reachable, protocol {client.protocol.value}"

    async def packets(
        self, reached: Mapping[str, Checkpoint]
    ) -> AsyncGenerator[tuple[Message, list[Checkpoint]], None]:
        """Resume each station after its checkpoint. Ends only by raising `FeedError`.

        A message holds the records of up to `GATHER_S`, since each costs a commit and a pass through the pipeline.
        It comes with no checkpoints, or with those of every station that has sent anything since the last ones. A
        station's first packet always brings them.
        """
        client, due_s = self._client(), 0.0
        try:
            await self._subscribe(client, {**reached, **{c.station: c for c in self._checkpoints(time.time_ns())}})
            async with aclosing(self._gathered(client)) as batches:
                async for records, last in batches:
                    message, checkpoints = Message(SEEDLINK + self.address, records, time.time_ns()), []
                    self._last_packets |= last
                    if time.monotonic() >= due_s or not last.keys() <= self._names.keys():
                        checkpoints, self._last_packets = self._checkpoints(message.received_ns), {}
                        due_s = time.monotonic() + _CHECKPOINT_S * len(checkpoints)
                    yield message, checkpoints
        except (SeedLinkError, OSError, ValueError, RecursionError) as error:
            raise FeedError(_printable(error)) from None
        finally:
            await client.close()

    async def _subscribe(self, client: "_Client", reached: Mapping[str, Checkpoint]) -> None:
        """Stations are asked for one by one, because a wildcard keeps a single number for all of them.

        A server that has been killed may have lost a number, or given it to another packet. It then goes by the time.
        """
        await client.connect()
        asked = await self._named(client, reached)
        for station in asked:
            sequence = last.sequence if (last := reached.get(station)) else None
            if client.protocol is Protocol.V3 and sequence == _LAST_V3_SEQUENCE:
                sequence = -1
            client.add_stream(station, seqnum=sequence)
            if last and last.start_ns is not None:
                client.starts_ns[station] = last.start_ns
        await client.negotiate()
        granted = {station.partition("_")[2] for station in asked if station not in client.refused}
        refused = [station for station in client.refused if station.partition("_")[2] not in granted]
        if refused and refused != self._refused:
            log.warning("the SeedLink server does not have these stations", link=self.address, stations=refused)
        self._refused = refused

    async def _gathered(self, client: "_Client") -> AsyncGenerator[tuple[bytes, dict[bytes, tuple[int, bytes]]], None]:
        """The first record after a lull goes at once. What came before a fault is still delivered."""
        frames, clock = PacketParser(client.protocol is Protocol.V4), asyncio.get_running_loop().time
        patience_s = self._settings.timeout_s
        due_s, deadline_s = clock(), clock() + patience_s
        while frames.size or not frames.fault:
            if frames.size and (frames.fault or frames.size >= MESSAGE_BYTES or clock() >= due_s):
                due_s = clock() + GATHER_S
                yield frames.take()
                deadline_s = clock() + patience_s
                continue
            try:
                # Around each read, because the client's own timeouts do not cover a stall in the middle of a packet.
                async with asyncio.timeout_at(due_s if frames.size else deadline_s):
                    chunk = await client.read()
            except TimeoutError:
                chunk = b""
            except OSError as error:
                chunk, frames.fault = b"", str(error)
            frames.feed(chunk)
            if not frames.size and clock() >= deadline_s:
                frames.fault = frames.fault or f"no data for {patience_s:g} s"
            elif frames.size and len(chunk) < _BUSY_BYTES and clock() < due_s:
                await client.rest(min(due_s - clock(), GATHER_S / 4))
        raise FeedError(frames.fault)

    def beginnings(self, message: Message, checkpoints: Iterable[Checkpoint]) -> list[Checkpoint]:
        """For these stations, the checkpoints from which all that they have in this message would come again."""
        starts_ns = {checkpoint.station: checkpoint.start_ns or message.received_ns for checkpoint in checkpoints}
        for header in scan(message.payload) if starts_ns else ():
            if isinstance(header, Header) and (name := "_".join(channel_of(header.source_id)[:2])) in starts_ns:
                starts_ns[name] = max(min(starts_ns[name], header.start_ns), 0)
        return [Checkpoint(self.address, station, None, start_ns) for station, start_ns in starts_ns.items()]

    def _checkpoints(self, now_ns: int) -> list[Checkpoint]:
        """Only for stations that were asked for, and a bounded number of them, whatever names the server makes up."""
        checkpoints = []
        for key, (sequence, record) in self._last_packets.items():
            if (station := self._names.get(key)) is None:
                station = key.decode("ascii", "replace")
                asked = _STATION_ID.fullmatch(station) and any(
                    fnmatchcase(station.partition("_")[2], c) for c in self._codes
                )
                if not asked or len(self._names) >= _NETWORKS_A_STATION * len(self._codes) + _SPARE_NAMES:
                    continue
                self._names[key] = station
            checkpoints.append(Checkpoint(self.address, station, sequence, _start_ns(record, now_ns)))
        return checkpoints

    def _client(self) -> "_Client":
        settings = self._settings
        return _Client(
            settings.host,
            settings.port,
            timeout=min(settings.timeout_s, 10),
            protocol={3: Protocol.V3, 4: Protocol.V4, None: None}[settings.protocol],
            clientname="minewatch",
            clientversion=__version__,
        )

    async def _named(self, client: "_Client", reached: Collection[str]) -> list[str]:
        """Each station under the network codes that it is known by, and under any other, in case that changes.

        Not every protocol 3 server takes a wildcard, so such a one is asked for its list.
        """
        known = list(reached)
        if client.protocol is Protocol.V3 and any(station[0] == "*" for station in self._stations):
            known += await self._listed(client)
        names: dict[str, list[str]] = {}
        for name in dict.fromkeys(known):
            names.setdefault("*_" + name.partition("_")[2], []).append(name)
        return [name for station in self._stations for name in (*names.get(station, [])[:_NETWORKS_A_STATION], station)]

    async def _listed(self, client: "_Client") -> list[str]:
        with suppress(SeedLinkError, TimeoutError, KeyError, TypeError, SyntaxError, ValueError, RecursionError):
            async with asyncio.timeout(2):
                listing = await client.info_dict("STATIONS")
            names = (f"{entry['network']}_{entry['name']}" for entry in listing["seedlink"]["station"])
            return list(filter(_STATION_ID.fullmatch, names))
        await client.close()
        await client.connect()
        return []


def _start_ns(record: bytes, now_ns: int) -> int | None:
    """Never in the future, since a server sends nothing from before the time that it is given."""
    header = next(scan(record), None)
    return min(max(header.start_ns, 0), now_ns) if isinstance(header, Header) else None


def _printable(error: Exception) -> str:
    return printable(str(error)[:200]) or "the connection failed"


class _Client(AsyncSeedLink):  # type: ignore[misc]
    """The library negotiates, and `PacketParser` reads the stream. All use of its private attributes is here.

    Its public `collect` loses data. A sequence number that the server refuses leaves that station without packets.
    In protocol 4, that or a refused station ends the connection for every station.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.refused: list[str] = []
        self.starts_ns: dict[str, int] = {}

    async def read(self) -> bytes:
        if early := bytes(self._recv_view[self._recv_start : self._recv_end]):
            self._reset_recv_buf()
            return early
        if not (chunk := await self._reader.read(MESSAGE_BYTES)):
            raise ConnectionError("the server closed the connection")
        return bytes(chunk)

    async def rest(self, duration_s: float) -> None:
        """Let data pile up in the socket. A server that sends each record alone would wake the loop for each."""
        transport = self._writer.transport
        transport.pause_reading()
        await asyncio.sleep(duration_s)
        transport.resume_reading()

    async def close(self) -> None:
        # A dead peer would never finish an orderly close.
        if self._writer:
            self._writer.transport.abort()
        await super().close()

    async def _send_command(self, command: Any) -> Any:
        """A refused station costs the others nothing, and a refused way to resume gives way to the next."""
        if command.role not in ("station", "data") or command.parse is None:
            return await super()._send_command(command)
        if command.role == "station":
            # ringserver refuses a hyphen in a pattern, though it holds such stations.
            texts = [command.text, command.text.replace("-", "?")]
        else:
            texts = [*self.by_time(command.text, self.starts_ns.get(command.stream_id)), command.text, "DATA"]
        for text in dict.fromkeys(texts):
            if reply := await super()._send_command(replace(command, text=text, parse=parse_reply)):
                return reply
        if command.role == "station":
            self.refused.append(command.stream_id)
        return reply

    def by_time(self, resume: str, start_ns: int | None) -> list[str]:
        """By number and time, and then by time alone. The library sends no time in protocol 4."""
        if start_ns is None:
            return []
        stamp = format_time(start_ns)[:19]
        when, alone = (f"{stamp}Z", "DATA ALL") if self.protocol is Protocol.V4 else (re.sub(r"\D", ",", stamp), "TIME")
        return [f"{command} {when}" for command in (resume, alone) if command != "DATA"]
