"""One connection to the MQTT broker."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple

import aiomqtt

from minewatch.adapters.files.text import read_secret
from minewatch.adapters.messages import Message
from minewatch.settings.links import Mqtt

BrokerError = aiomqtt.MqttError


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Connection:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client

    async def subscribe(self, topic: str) -> None:
        for granted in await self._client.subscribe(topic, qos=1):
            if getattr(granted, "value", granted) >= 0x80:
                raise BrokerError(f"the broker refuses a subscription to {topic}: check its access rules")

    async def messages(self) -> AsyncIterator[tuple[Message, Callable[[], object]]]:
        """Each message, and the call that acknowledges it. Until then the broker keeps it."""
        async for raw in self._client.messages:
            message = Message(raw.topic.value, bytes(raw.payload), time.time_ns(), bool(raw.retain))
            yield message, partial(self._client._client.ack, raw.mid, raw.qos)

    async def publish(self, publications: Iterable[Publication]) -> None:
        """In order, and returning once the broker has acknowledged them all."""
        sent = [self._client.publish(topic, payload, qos=1, retain=retain) for topic, payload, retain in publications]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome


class Broker:
    def __init__(self, settings: Mqtt) -> None:
        self._settings = settings
        self._password = read_secret(settings.password_file)
        self.address = f"{settings.host}:{settings.port}"

    @asynccontextmanager
    async def connect(self, session: str | None = None, will: Publication | None = None) -> AsyncIterator[Connection]:
        """With a `session` name, the broker queues messages while we are away. Raises `BrokerError`."""
        client = aiomqtt.Client(
            self._settings.host,
            self._settings.port,
            username=self._settings.username,
            password=self._password,
            identifier=session,
            clean_session=session is None,
            will=will and aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retain),
            keepalive=15,
            # Nagle's algorithm would hold an event for 40 ms behind an acknowledgement.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = 10_000
        # aiomqtt acknowledges on receipt, and has no public way to wait until a message is stored.
        client._client.manual_ack_set(True)
        async with client:
            yield Connection(client)
