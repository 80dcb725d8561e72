"""Try each connection that a site names, without sending any of its data."""

import asyncio
from collections.abc import Awaitable
from typing import NamedTuple

from minewatch.adapters.files.text_files import unreadable
from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.mqtt import Broker, BrokerError
from minewatch.adapters.payloads.topics import subscriptions
from minewatch.adapters.seedlink.client import Feed, FeedError
from minewatch.errors import InputError
from minewatch.records.text import counted
from minewatch.settings.connections import Folder, InfluxDb, Mqtt
from minewatch.settings.site import Site


class Attempt(NamedTuple):
    link: str
    ok: bool
    detail: str


async def probe_links(site: Site) -> list[Attempt]:
    attempts = [_attempt(f"seedlink {server.address}", Feed(server, ()).check()) for server in site.seedlink]
    if site.mqtt:
        attempts.insert(0, _attempt(f"mqtt {site.mqtt.host}:{site.mqtt.port}", _check_broker(site.mqtt, site)))
    attempts += [_attempt(f"folder {folder.path}", _check_folder(folder)) for folder in site.folders]
    if site.influxdb:
        attempts.append(_attempt(f"influxdb {site.influxdb.url}", _check_influxdb(site.influxdb)))
    return list(await asyncio.gather(*attempts))


async def _attempt(link: str, check: Awaitable[str]) -> Attempt:
    """A secret that this user may not read fails its own link, and the others are still tried."""
    try:
        return Attempt(link, True, await check)
    except (BrokerError, FeedError, Unavailable, InputError) as error:
        return Attempt(link, False, str(error))


async def _check_broker(settings: Mqtt, site: Site) -> str:
    async with Broker(settings).connect() as connection:
        for topic in subscriptions(site):
            await connection.subscribe(topic)
    return "reachable"


async def _check_folder(folder: Folder) -> str:
    try:
        entries = await asyncio.to_thread(lambda: list(folder.path.iterdir()))
        return f"readable, with {counted(len(entries), 'entry', 'entries')}"
    except OSError as error:
        raise unreadable(folder.path, error) from None


async def _check_influxdb(settings: InfluxDb) -> str:
    async with InfluxWriter(settings) as writer:
        return await writer.check()
