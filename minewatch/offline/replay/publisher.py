"""Send a replay's results to the site's outputs, without touching the service's state."""

import asyncio
from collections.abc import Sequence

from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.influxdb.line_protocol import to_lines
from minewatch.adapters.mqtt import Broker, BrokerError
from minewatch.adapters.mqtt.publications import publications
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Pick, Reading, Refusal, Result
from minewatch.settings.site import Site


class Publisher:
    """Connects for each batch, because nothing would keep a connection alive while the replay computes."""

    def __init__(self, site: Site) -> None:
        if site.mqtt is None and site.influxdb is None:
            raise InputError("--publish needs `mqtt` or `influxdb` in the site file")
        self._site = site.site
        self._broker = Broker(site.mqtt) if site.mqtt else None
        self._writer = InfluxWriter(site.influxdb) if site.influxdb else None

    def send(self, results: Sequence[Result]) -> None:
        try:
            asyncio.run(self._send(results))
        except BrokerError as error:
            raise InputError(f"cannot publish to the MQTT broker: {error}") from None
        except Unavailable as error:
            raise InputError(f"cannot publish to InfluxDB: {error}") from None

    async def _send(self, results: Sequence[Result]) -> None:
        kept = [result for result in results if not isinstance(result, Pick | Refusal)]
        topics = Topics(self._site)
        outgoing = [p for r in kept if not isinstance(r, Reading) for p in publications(topics, r) if p.payload]
        if self._broker and outgoing:
            async with self._broker.connect() as connection:
                # Not retained: the past must not replace the live plan and alerts.
                await connection.publish(publication._replace(retain=False) for publication in outgoing)
        if self._writer and (lines := [line for result in kept for line in to_lines(self._site, result)]):
            async with self._writer as writer:
                for line, reason in await writer.write(lines):
                    log.warning("InfluxDB refused a line", line=line, reason=reason)
