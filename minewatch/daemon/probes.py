"""Try each connection that a site names, without sending any data."""

import asyncio
from collections.abc import Awaitable
from typing import NamedTuple

from minewatch.adapters.influxdb import InfluxWriter, Unavailable
from minewatch.adapters.mqtt import Broker, BrokerError
from minewatch.adapters.seedlink import Feed, FeedError
from minewatch.adapters.topics import subscriptions
from minewatch.settings.site import Site


class Probe(NamedTuple):
    link: str
    ok: bool
    detail: str


async def probe_links(site: Site) -> list[Probe]:
    broker = Broker(site.mqtt) if site.mqtt else None
    writer = InfluxWriter(site.influxdb) if site.influxdb else None
    attempts = [_attempt(f"seedlink {server.address}", Feed(server, ()).check()) for server in site.seedlink]
    if broker:
        attempts.insert(0, _attempt(f"mqtt {broker.address}", _check_broker(broker, site)))
    if writer and site.influxdb:
        attempts.append(_attempt(f"influxdb {site.influxdb.url}", _check_influxdb(writer)))
    return list(await asyncio.gather(*attempts))


async def _attempt(link: str, check: Awaitable[str]) -> Probe:
    try:
        return Probe(link, True, await check)
    except (BrokerError, FeedError, Unavailable) as error:
        return Probe(link, False, str(error))


async def _check_broker(broker: Broker, site: Site) -> str:
    async with broker.connect() as connection:
        for topic in subscriptions(site):
            await connection.subscribe(topic)
    return "reachable"


async def _check_influxdb(writer: InfluxWriter) -> str:
    async with writer:
        return await writer.check()
