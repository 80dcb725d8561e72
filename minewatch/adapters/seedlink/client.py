"""One connection to a SeedLink server, protocol 3 or 4."""

import asyncio
import re
import time
from collections.abc import AsyncGenerator, Collection, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError
from seedlink_client.protocol import parse_reply

from minewatch.adapters.inputs.raw_message import SEEDLINK, Message
from minewatch.adapters.seedlink.packet_parser import MESSAGE_BYTES, PacketParser
from minewatch.logs import log
from minewatch.settings.connections import SeedLink
from minewatch.version import __version__

GATHER_S = 0.05
# A read this large means that more is waiting.
_BUSY_BYTES = 1 << 16
_NETWORKS_A_STATION = 4
_STATION_ID = re.compile(r"[A-Za-z0-9-]*_[A-Za-z0-9-]+")
_STATION_CODE = re.compile(r"[A-Za-z0-9-]+")
_LAST_V3_SEQUENCE = 0xFFFFFF


class FeedError(Exception):
    """The connection failed or went silent."""


class Checkpoint(NamedTuple):
    """The last packet of a station, named NETWORK_STATION, that is safely stored."""

    server: str
    station: str
    sequence: int


class Feed:
    def __init__(self, settings: SeedLink, sensors: Collection[str]) -> None:
        self._settings = settings
        self.address = settings.address
        self._stations = settings.stations or [f"*_{name}" for name in sorted(sensors) if _STATION_CODE.fullmatch(name)]
        self._codes = {station.partition("_")[2] for station in self._stations}
        self._names: dict[bytes, str] = {}
        self._refused: list[str] = []

    async def check(self) -> str:
        client = self._client()
        try:
            await client.ping()
        except SeedLinkError as error:
            raise FeedError(_printable(error)) from None
        return f"reachable, protocol {client.protocol.value}"

    async def packets(self, sequences: Mapping[str, int]) -> AsyncGenerator[tuple[Message, list[Checkpoint]], None]:
        """Resume each station after its sequence number. Ends only by raising `FeedError`.

        A message holds the records of up to `GATHER_S`, since each costs a commit and a pass through the pipeline.
        """
        client = self._client()
        try:
            await self._subscribe(client, sequences)
            async with aclosing(self._gathered(client)) as batches:
                async for records, reached in batches:
                    message = Message(SEEDLINK + self.address, records, time.time_ns())
                    yield message, self._checkpoints(reached)
        except (SeedLinkError, OSError, ValueError, RecursionError) as error:
            raise FeedError(_printable(error)) from None
        finally:
            await client.close()

    async def _subscribe(self, client: "_Client", sequences: Mapping[str, int]) -> None:
        """Stations are asked for one by one, because a wildcard keeps a single number for all of them."""
        await client.connect()
        for station in await self._named(client, sequences):
            sequence = sequences.get(station)
            if client.protocol is Protocol.V3 and sequence == _LAST_V3_SEQUENCE:
                sequence = -1
            client.add_stream(station, seqnum=sequence)
        await client.negotiate()
        if client.refused and client.refused != self._refused:
            log.warning("the SeedLink server does not have these stations", link=self.address, stations=client.refused)
        self._refused = client.refused

    async def _gathered(self, client: "_Client") -> AsyncGenerator[tuple[bytes, dict[bytes, int]], None]:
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

    def _checkpoints(self, reached: Mapping[bytes, int]) -> list[Checkpoint]:
        """Only for stations that were asked for, and a bounded number of them, whatever names the server makes up."""
        checkpoints = []
        for key, sequence in reached.items():
            if (station := self._names.get(key)) is None:
                station = key.decode("ascii", "replace")
                asked = _STATION_ID.fullmatch(station) and station.partition("_")[2] in self._codes
                if not asked or len(self._names) >= _NETWORKS_A_STATION * len(self._codes):
                    continue
                self._names[key] = station
            checkpoints.append(Checkpoint(self.address, station, sequence))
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

    async def _named(self, client: "_Client", sequences: Mapping[str, int]) -> list[str]:
        """Fill in network codes, which the sensor table lacks and not every protocol 3 server will guess."""
        known = list(sequences)
        codes = {station.partition("_")[2] for station in known}
        if client.protocol is Protocol.V3 and any(s[0] == "*" and s[2:] not in codes for s in self._stations):
            known += await self._listed(client)
        names: dict[str, list[str]] = {}
        for name in sorted(set(known)):
            names.setdefault("*_" + name.partition("_")[2], []).append(name)
        return [name for station in self._stations for name in names.get(station, [station])[:_NETWORKS_A_STATION]]

    async def _listed(self, client: "_Client") -> list[str]:
        with suppress(SeedLinkError, TimeoutError, KeyError, TypeError, SyntaxError, ValueError, RecursionError):
            async with asyncio.timeout(2):
                listing = await client.info_dict("STATIONS")
            names = (f"{entry['network']}_{entry['name']}" for entry in listing["seedlink"]["station"])
            return list(filter(_STATION_ID.fullmatch, names))
        await client.close()
        await client.connect()
        return []


def _printable(error: Exception) -> str:
    return "".join(filter(str.isprintable, str(error)[:200])) or "the connection failed"


class _Client(AsyncSeedLink):  # type: ignore[misc]
    """The library negotiates, and `PacketParser` reads the stream. All use of its private attributes is here.

    Its public `collect` loses data. A sequence number that the server refuses leaves that station without packets.
    In protocol 4, that or a refused station ends the connection for every station.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.refused: list[str] = []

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
        """A refused station costs the others nothing, and a refused sequence number gives way to live data."""
        if command.role not in ("station", "data") or command.parse is None:
            return await super()._send_command(command)
        reply = await super()._send_command(replace(command, parse=parse_reply))
        if not reply and command.role == "station":
            self.refused.append(command.stream_id)
        elif not reply and command.text != "DATA":
            return await self._send_command(replace(command, text="DATA"))
        return reply
