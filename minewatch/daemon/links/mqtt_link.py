"""The service's side of the broker: take input, send what the outbox holds, and keep the status up."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from minewatch.adapters.mqtt import Broker, BrokerError, Connection, Publication
from minewatch.adapters.mqtt.client import Closed
from minewatch.adapters.payloads.results import to_json
from minewatch.adapters.payloads.topics import Topics, subscriptions
from minewatch.adapters.store.database import Database
from minewatch.async_jobs import until_one_ends
from minewatch.daemon.links.client_id_clash import ClientIdClash
from minewatch.daemon.links.input_queue import Delivery, InputQueue
from minewatch.daemon.links.link_state import Links
from minewatch.daemon.links.outbox_sender import OutboxSender
from minewatch.daemon.links.sparkplug_link import SparkplugLink
from minewatch.records.times import SECOND
from minewatch.settings.connections import Mqtt
from minewatch.settings.site import Site

_STATUS_S, _BUSY_STATUS_S = 10.0, 1.0
# A broker that crashes forgets what it has acknowledged since it last saved.
_REPEATED_NS = 30 * SECOND
_MOST_UNSTORED = 1000


class MqttLink:
    """`on_connect` queues what a broker may have lost. Set `successor` where its link will take over at once."""

    def __init__(self, site: Site, settings: Mqtt, database: Database) -> None:
        self._site, self._sparkplug = site, SparkplugLink(site, database) if site.sparkplug else None
        self._broker = Broker(settings)
        self._topics = Topics.of(site)
        self.client_id = settings.client_id or "-".join(
            ["minewatch", site.site, *([site.node.id] if site.node else [])]
        )
        self._unstored: deque[Publication] = deque(maxlen=_MOST_UNSTORED)
        self._connection: Connection | None = None
        self.successor: Site | None = None

    @property
    def waiting(self) -> int:
        return self._connection.waiting if self._connection else 0

    def send_unstored(self, publications: Iterable[Publication]) -> None:
        self._unstored += publications

    async def run(
        self,
        input_queue: InputQueue,
        sender: OutboxSender,
        links: Links,
        clash: ClientIdClash,
        status: Callable[[], Mapping[str, Any]],
        on_connect: Callable[[], Any],
    ) -> None:
        offline = Publication(self._topics.status, to_json({"state": "offline"}), retain=True)
        while True:
            try:
                async with self._broker.connect(self.client_id, will=offline) as connection:
                    for topic in subscriptions(self._site):
                        await connection.subscribe(topic)
                    await on_connect()
                    links.up("mqtt")
                    self._connection = connection
                    jobs = [self._listen(connection, input_queue), self._send(connection, sender)]
                    jobs += [self._sparkplug.keep_up(connection, input_queue)] if self._sparkplug else []
                    try:
                        await until_one_ends(*jobs, self._report(connection, sender, status))
                    except asyncio.CancelledError:
                        await self._disconnect(connection, sender, offline)
                        raise
            except BrokerError as error:
                if isinstance(error, Closed):
                    clash.closed_by_broker()
                else:
                    clash.unreachable()
                if self._sparkplug:
                    await self._sparkplug.lose_broker(input_queue)
                await links.down("mqtt", f"{self._broker.address}: {error}")

    async def _disconnect(self, connection: Connection, sender: OutboxSender, offline: Publication) -> None:
        """A broker does not send the will after an orderly goodbye. One that answers has not crashed."""
        with suppress(BrokerError, TimeoutError, sqlite3.Error):
            async with asyncio.timeout(2):
                await connection.publish([] if self.successor else [offline])
                await sender.forget_sent(0)
                for topic in set(subscriptions(self._site)) - set(subscriptions(self.successor or self._site)):
                    await connection.unsubscribe(topic)

    async def _listen(self, connection: Connection, input_queue: InputQueue) -> None:
        async for message, acknowledge in connection.messages():
            translated = self._sparkplug.translated(message) if self._sparkplug else None
            await input_queue.put(
                translated._replace(acknowledge=acknowledge) if translated else Delivery(message, acknowledge)
            )

    async def _send(self, connection: Connection, sender: OutboxSender) -> None:
        while True:
            if self._unstored:
                await connection.publish(unstored := list(self._unstored))
                for _ in unstored:
                    self._unstored.popleft()
            await sender.pass_on(connection.publish)

    async def _report(
        self, connection: Connection, sender: OutboxSender, status: Callable[[], Mapping[str, Any]]
    ) -> None:
        while True:
            await connection.publish([Publication(self._topics.status, to_json(status()), retain=True)])
            await sender.forget_sent(_REPEATED_NS)
            # A backlog is shown as it builds up, and as it goes.
            was_behind = status()["backlog"]["lag_s"] >= _BUSY_STATUS_S
            for _ in range(round(_STATUS_S / _BUSY_STATUS_S)):
                await asyncio.sleep(_BUSY_STATUS_S)
                if was_behind or status()["backlog"]["lag_s"] >= _BUSY_STATUS_S:
                    break
