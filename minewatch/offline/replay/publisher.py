"""Send a command's results to the site's outputs, without touching the service's state."""

import asyncio
from collections.abc import Sequence

from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.influxdb.line_protocol import to_lines
from minewatch.adapters.mqtt import Broker, BrokerError
from minewatch.adapters.mqtt.publications import publications
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.offline.replay.published_before import EarlierPublications, Published, from_points
from minewatch.records import Carryover, Event, Interval, Pick, Reading, Refusal, Result
from minewatch.settings.site import Site


class Publisher:
    """Connects for each batch, because nothing would keep a connection alive while the replay computes."""

    def __init__(self, site: Site) -> None:
        if site.mqtt is None and site.influxdb is None:
            raise InputError("--publish needs `mqtt` or `influxdb` in the site file")
        self._site = site
        self._broker = Broker(site.mqtt) if site.mqtt else None
        self._writer = InfluxWriter(site.influxdb) if site.influxdb else None
        self._earlier: EarlierPublications | None = None
        self._may_read = True

    def send_replayed(self, results: Sequence[Result]) -> None:
        """An event that was published before is sent only once it is final, and as that one's next revision."""
        if events := [result for result in results if isinstance(result, Event)]:
            earlier = self._earlier = self._earlier or EarlierPublications(self._site)
            span = earlier.span_ns(events)
            known = [*earlier.in_store(*span), *asyncio.run(self._in_influxdb(*span))]
            revised = (earlier.revised(result, known) if isinstance(result, Event) else result for result in results)
            results = [result for result in revised if result]
        self.send(results)

    async def _in_influxdb(self, start_ns: int, stop_ns: int) -> list[Published]:
        if self._writer and self._may_read:
            try:
                async with self._writer as writer:
                    return from_points(await writer.event_points(self._site.site, start_ns, stop_ns))
            except Unavailable as error:
                self._may_read = False
                text = (
                    "InfluxDB cannot be read, so any event that an earlier replay published may now appear there twice"
                )
                log.warning(text, reason=str(error))
        return []

    def send(self, results: Sequence[Result]) -> None:
        try:
            asyncio.run(self._send(results))
        except BrokerError as error:
            raise InputError(f"cannot publish to the MQTT broker: {error}") from None
        except Unavailable as error:
            raise InputError(f"cannot publish to InfluxDB: {error}") from None

    async def _send(self, results: Sequence[Result]) -> None:
        kept = [result for result in results if not isinstance(result, Pick | Refusal | Carryover)]
        topics = Topics(self._site.site)
        outgoing = [
            p for r in kept if not isinstance(r, Reading | Interval) for p in publications(topics, r) if p.payload
        ]
        if self._broker and outgoing:
            async with self._broker.connect() as connection:
                # Not retained: the past must not replace the live plan and alerts.
                await connection.publish(publication._replace(retain=False) for publication in outgoing)
        if self._writer and (
            lines := [line for result in kept for line in to_lines(self._site.site, result, self._site)]
        ):
            async with self._writer as writer:
                for line, reason in await writer.write(lines):
                    log.warning("InfluxDB refused a line", line=line, reason=reason)
