"""Connect to the broker, receive and publish."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from itertools import islice

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.mqtt.client import BrokerError, Client, Publication, Refused
from minewatch.adapters.security.secrets import read_secret
from minewatch.adapters.security.tls import client_context
from minewatch.settings.connections import Mqtt

_IN_FLIGHT = 500


class Connection:
    def __init__(self, receiver: Client, sender: Client) -> None:
        self._receiver = receiver
        self._sender = sender

    @property
    def waiting(self) -> int:
        """Messages received and not yet handed over. Past some thousands, the rest wait at the broker."""
        return len(self._receiver.inbox)

    async def subscribe(self, topic: str) -> None:
        if not await self._receiver.is_granted(topic):
            raise BrokerError(f"the broker refuses a subscription to {topic}: check its access rules")

    async def unsubscribe(self, topic: str) -> None:
        await self._receiver.give_up(topic)

    async def messages(self) -> AsyncIterator[tuple[Message, Callable[[], object]]]:
        """Each message, and the call that acknowledges it. Until then the broker keeps it.

        The call belongs on the event loop's thread, and does nothing once the connection has ended.
        A payload over `MAX_PAYLOAD_BYTES` comes cut to one byte more than that.
        """
        while True:
            message, packet_id = await self._receiver.next_message()
            yield message, partial(self._receiver.acknowledge, packet_id)

    async def publish(self, publications: Iterable[Publication]) -> None:
        """In order, and returning once the broker has acknowledged them all."""
        remaining = iter(publications)
        while batch := list(islice(remaining, _IN_FLIGHT)):
            await self._sender.send(batch)

    async def send_once(self, topic: str, payload: bytes) -> None:
        """At QoS 0, as Sparkplug asks of a command."""
        await self._sender.send_once(topic, payload)


class Broker:
    """Raises `InputError` if a secret or a certificate cannot be read."""

    def __init__(self, settings: Mqtt) -> None:
        password = read_secret(settings.password_file, "mqtt.password_file")
        tls = client_context(settings, "mqtt") if settings.tls else None
        self._client = partial(Client, settings, password, tls)
        self.address = f"{settings.host}:{settings.port}"

    @asynccontextmanager
    async def connect(self, session: str | None = None, will: Publication | None = None) -> AsyncIterator[Connection]:
        """With a `session` name, the broker queues messages while we are away. Raises `BrokerError`.

        A session publishes on a second socket, or the broker's receipt for an alert would wait behind all that
        queue. One socket serves where the broker allows no second.
        """
        async with AsyncExitStack() as stack:
            sender = None
            if session:
                # First, and not clean: a broker that names clients by their login closes this one for the next,
                # and must not have cleared the queue for it.
                with suppress(Refused):
                    sender = await stack.enter_async_context(self._client(f"{session}.out", None).opened())
            receiver = await stack.enter_async_context(self._client(session, will).opened())
            yield Connection(receiver, sender if sender and await sender.is_alive() else receiver)
