"""aiomqtt, with what a service needs and it lacks. Every use of its private parts, and of paho's, is here.

Both libraries read each message whole and at once, however many wait and however large they are. So this client
reads the socket itself, stops while its inbox is full, and passes on to them only the packets that are no messages.
"""

import asyncio
import socket
import ssl
import struct
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from minewatch.adapters.inputs.messages import Message
from minewatch.adapters.mqtt.inbox import Inbox, NotMqtt
from minewatch.adapters.security.tls import NO_TLS, explain
from minewatch.settings.links import Mqtt

BrokerError = aiomqtt.MqttError

_KEEPALIVE_S = 15
_REPLY_S = 10.0
_GOODBYE_S = 1.0
_PUBACK, _PINGRESP = b"\x40\x02", b"\xd0\x00"
_CONNACK = 0x20
_BAD_LOGIN = (134, 135)
_NOT_MQTT = "the reply is not MQTT: check `mqtt.port`"


class Refused(BrokerError):
    """The broker is there, and will not have this client."""


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Client(aiomqtt.Client):
    """One socket, used once. `fault` says why it has ended."""

    def __init__(
        self,
        settings: Mqtt,
        password: str | None,
        tls: ssl.SSLContext | None,
        name: str | None,
        will: Publication | None,
    ) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=password,
            tls_context=tls,
            identifier=name,
            clean_session=name is None,
            will=will and aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retain),
            keepalive=_KEEPALIVE_S,
            max_inflight_messages=0,
        )
        self._client.disable_logger()
        self._client._sock_recv = self._control_bytes  # type: ignore[method-assign]
        self.inbox = Inbox()
        self.fault: str | None = None
        self._uses_tls = tls is not None
        self._greeted = self._paused = self._heard = self._blocked = False
        self._arrived, self._answered = asyncio.Event(), asyncio.Event()
        self._acknowledgements = bytearray()
        self._unanswered: set[int] = set()
        self._granted: dict[int, bool] = {}

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[Self]:
        try:
            await self._open()
            yield self
        finally:
            try:
                await self._say_goodbye()
            finally:
                self._end("the connection is closed")

    async def next_message(self) -> tuple[Message, int]:
        """What has arrived is handed over even after a fault, since a broker that crashed may have lost it."""
        while not self.inbox:
            self._require_open()
            self._arrived.clear()
            await self._arrived.wait()
        entry = self.inbox.pop()
        if self._paused and self.inbox.fullness < 0.5:
            self._paused = False
            self._start_reading()
        return entry

    def acknowledge(self, packet_id: int) -> None:
        """Those of one turn of the loop go out in one write."""
        if packet_id and not self.fault:
            if not self._acknowledgements:
                self._loop.call_soon(self._send_acknowledgements)
            self._acknowledgements += _PUBACK + packet_id.to_bytes(2)

    async def is_granted(self, topic: str) -> bool:
        """Subscribe. The reply may come behind a backlog, and is then not waited for, because nobody reads yet."""
        self._require_open()
        _, packet_id = self._client.subscribe(topic, qos=1)
        await self._until(lambda: packet_id in self._granted or self._paused)
        return self._granted.pop(packet_id or 0, True)

    async def give_up(self, topic: str) -> None:
        self._require_open()
        self._unanswered.add(packet_id := self._client.unsubscribe(topic)[1] or 0)
        await self._until(lambda: packet_id not in self._unanswered)

    async def is_alive(self) -> bool:
        """Found by giving up a subscription that we do not have, which a broker must answer."""
        with suppress(BrokerError):
            await self.give_up("minewatch/none")
        return self.fault is None

    async def send(self, publications: Sequence[Publication]) -> None:
        self._require_open()
        sent = {self._client.publish(topic, payload, 1, retain).mid for topic, payload, retain in publications}
        self._unanswered |= sent
        await self._until(lambda: sent.isdisjoint(self._unanswered))

    async def _until(self, done: Callable[[], bool]) -> None:
        """Send what paho has queued, and wait. Any packet restarts the wait, so a slow link is no dead one."""
        self._write()
        while not done():
            self._require_open()
            self._answered.clear()
            try:
                async with asyncio.timeout(_REPLY_S):
                    await self._answered.wait()
            except TimeoutError:
                if not self._paused and not self._answered.is_set():
                    self._end(f"the broker has not answered for {_REPLY_S:g} s")

    def _require_open(self) -> None:
        if self.fault:
            raise BrokerError(self.fault)

    async def _open(self) -> None:
        try:
            await asyncio.to_thread(self._connect)
            # Nagle's algorithm would hold an event for 40 ms behind an acknowledgement.
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ConnectionResetError:
            self._end(NO_TLS if self._uses_tls else self._dropped())
        except (OSError, UnicodeError) as error:
            self._end(explain(error))
        self._start_reading()
        await self._until(self._connected.done)
        if isinstance(refusal := self._connected.exception(), MqttConnectError):
            hint = ": check `mqtt.username` and `mqtt.password_file`" if refusal.rc in _BAD_LOGIN else ""
            raise Refused(f"the broker refuses the login ({str(refusal.rc).lower()}){hint}")
        self._loop.call_later(1, self._keep_alive)

    def _connect(self) -> None:
        """On a thread, which runs on if the wait for it is cancelled."""
        self._client_connect()
        if self.fault:
            self._client._sock_close()

    async def _say_goodbye(self) -> None:
        if not self.fault and self._client.is_connected():
            self._send_acknowledgements()
            self._client.disconnect()
            with suppress(TimeoutError):
                async with asyncio.timeout(_GOODBYE_S):
                    await self._until(lambda: self.fault is not None)

    def _end(self, fault: str) -> None:
        self._note_end(fault)
        self._client._sock_close()

    def _note_end(self, fault: str) -> None:
        self.fault = self.fault or fault
        self._arrived.set()
        self._answered.set()

    def _socket(self) -> Any:
        return self._client.socket()

    def _start_reading(self) -> None:
        if not self.fault:
            self._loop.add_reader(self._socket().fileno(), self._read)

    def _read(self) -> None:
        try:
            # This is more than a TLS record, so nothing is left where the event loop cannot see it.
            if not (data := self._socket().recv(1 << 16)):
                raise ConnectionResetError
            if not self._greeted and data[0] != _CONNACK:
                raise NotMqtt
            self._greeted = True
            self.inbox.feed(data, time.time_ns())
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return
        except ConnectionError:
            self._end(self._dropped())
        except OSError as error:
            self._end(explain(error))
        except NotMqtt:
            self._end(_NOT_MQTT)
        else:
            self._heard = True
            self._hand_over()

    def _hand_over(self) -> None:
        self._pass_control()
        self._answered.set()
        if self.inbox:
            self._arrived.set()
        if self.inbox.fullness >= 1 and not self.fault:
            self._paused = True
            self._loop.remove_reader(self._socket().fileno())

    def _pass_control(self) -> None:
        while self.inbox.control and not self.fault:
            try:
                self._client.loop_read()
            except (ValueError, LookupError, struct.error):
                # paho's ways of meeting a packet that it does not know.
                self._end(_NOT_MQTT)

    def _control_bytes(self, bufsize: int) -> bytes:
        if not (data := bytes(self.inbox.control[:bufsize])):
            raise BlockingIOError
        del self.inbox.control[:bufsize]
        return data

    def _send_acknowledgements(self) -> None:
        packets, self._acknowledgements = bytes(self._acknowledgements), bytearray()
        if packets and not self.fault:
            self._client._packet_queue(_PUBACK[0], packets, 0, 1)
            self._write()

    def _write(self) -> None:
        if not self.fault:
            self._client.loop_write()
        if not self.fault and self._client.want_write() and not self._blocked:
            self._blocked = True
            self._loop.add_writer(self._socket().fileno(), self._write)

    def _keep_alive(self) -> None:
        """The answer to a ping comes behind the backlog. Any bytes, or our own pause, stand in for it."""
        if self._heard or self._paused:
            self._heard = False
            self.inbox.control += _PINGRESP
            self._pass_control()
        if not self.fault:
            self._client.loop_misc()
            self._write()
            self._loop.call_later(1, self._keep_alive)

    def _dropped(self) -> str:
        if self._connected.done():
            return "the broker closed the connection"
        if self._uses_tls:
            return "the broker closed the connection at once: it may want a `cert_file` that its CA has signed"
        return "the broker closed the connection at once: if this port is for TLS, set `mqtt.ca_file` or `mqtt.tls`"

    # What follows replaces aiomqtt's callbacks, which paho calls with its client and its user data first.

    def _on_socket_open(self, *_: Any) -> None:
        """Reading starts in `_open`, once the connecting thread is done."""

    def _on_socket_register_write(self, *_: Any) -> None:
        """Whatever queues a packet also calls `_write`, which spares a turn of the loop."""

    def _on_socket_unregister_write(self, _: Any, __: Any, sock: Any) -> None:
        if self._blocked:
            self._blocked = False
            self._loop.remove_writer(sock.fileno())

    def _on_disconnect(self, _: Any, __: Any, flags: Any, reason: Any, properties: Any = None) -> None:
        # paho closes the socket itself, and holds a lock that doing so here would wait for.
        self._note_end("the broker has gone silent" if reason == "Keep alive timeout" else self._dropped())

    def _on_subscribe(self, _: Any, __: Any, mid: int, reasons: Any, properties: Any = None) -> None:
        self._granted[mid] = not any(reason.is_failure for reason in reasons)

    def _on_publish(self, _: Any, __: Any, mid: int, *___: Any) -> None:
        self._unanswered.discard(mid)

    _on_unsubscribe = _on_publish  # type: ignore[assignment]
