"""One connection to a SeedLink server, protocol 3 or 4."""

import asyncio
import re
import time
from collections.abc import AsyncGenerator, Collection, Mapping
from contextlib import aclosing, suppress
from typing import Any, NamedTuple

from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError

from minewatch.adapters.messages import SEEDLINK, Message
from minewatch.settings.links import SeedLink
from minewatch.version import __version__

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

    async def check(self) -> str:
        client = self._client()
        try:
            await client.ping()
        except SeedLinkError as error:
            raise FeedError(str(error)) from None
        return f"reachable, protocol {client.protocol.value}"

    async def packets(self, sequences: Mapping[str, int]) -> AsyncGenerator[tuple[Message, list[Checkpoint]], None]:
        """Resume each station after its sequence number. Ends only by raising `FeedError`.

        Stations are asked for one by one, because a wildcard keeps a single number for all of them.
        """
        client = self._client()
        try:
            await client.connect()
            stations = await self._named(client, sequences)
            for station in stations:
                sequence = sequences.get(station)
                if client.protocol is Protocol.V3 and sequence == _LAST_V3_SEQUENCE:
                    sequence = -1
                client.add_stream(station, seqnum=sequence)
            await client.negotiate()
            async with aclosing(client.collect(reconnect=False)) as packets:
                while True:
                    # The client's own timeouts do not cover a stall in the middle of a packet.
                    async with asyncio.timeout(self._settings.timeout_s):
                        packet = await anext(packets)
                    if packet.payload_format in "23" and packet.seqnum is not None:
                        message = Message(SEEDLINK + self.address, packet.payload, time.time_ns())
                        yield message, [Checkpoint(self.address, packet.station_id, packet.seqnum)]
        except TimeoutError:
            raise FeedError(f"no data for {self._settings.timeout_s:g} s") from None
        except StopAsyncIteration:
            raise FeedError("the server ended the stream") from None
        except (SeedLinkError, OSError, ValueError) as error:
            raise FeedError(str(error)) from None
        finally:
            await client.close()

    def _client(self) -> Any:
        settings = self._settings
        return AsyncSeedLink(
            settings.host,
            settings.port,
            timeout=min(settings.timeout_s, 10),
            protocol={3: Protocol.V3, 4: Protocol.V4, None: None}[settings.protocol],
            clientname="minewatch",
            clientversion=__version__,
        )

    async def _named(self, client: Any, sequences: Mapping[str, int]) -> list[str]:
        """Fill in network codes, which the sensor table lacks and not every protocol 3 server will guess."""
        known = list(sequences)
        codes = {station.partition("_")[2] for station in known}
        if client.protocol is Protocol.V3 and any(s[0] == "*" and s[2:] not in codes for s in self._stations):
            known += await self._listed(client)
        return [
            name
            for station in self._stations
            for name in sorted({k for k in known if station == "*_" + k.partition("_")[2]}) or [station]
        ]

    async def _listed(self, client: Any) -> list[str]:
        with suppress(SeedLinkError, TimeoutError, KeyError, TypeError, SyntaxError):
            async with asyncio.timeout(2):
                listing = await client.info_dict("STATIONS")
            return [f"{entry['network']}_{entry['name']}" for entry in listing["seedlink"]["station"]]
        await client.close()
        await client.connect()
        return []
