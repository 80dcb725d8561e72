"""One socket to the broker: paho, driven by the asyncio event loop through its interface for outside loops.

A message is acknowledged only when its reader says so. Reading stops while the inbox is full, so a backlog waits at the
broker and not in memory.
"""

import asyncio
import socket
import ssl
import struct
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from minewatch.adapters.inputs.raw_message import MAX_PAYLOAD_BYTES, Message
from minewatch.adapters.mqtt.inbox import Inbox
from minewatch.adapters.security.tls import NO_TLS, explain
from minewatch.settings.connections import Mqtt

_KEEPALIVE_S = 15
_REPLY_S, _ALIVE_S = 10.0, 2.0
_DISCONNECT_S = 1.0
# So many packets are read before the event loop's other work gets a turn.
_READ_AT_ONCE = 200
_CONNACK = b"\x20"
_BAD_LOGIN = (134, 135)
_NOT_MQTT = "the reply is not MQTT: check `mqtt.port`"
_CLOSED = "the broker closed the connection"
_UNUSED_TOPIC = "minewatch/none"


class BrokerError(Exception):
    """The broker cannot be reached, or the connection has ended."""


class Closed(BrokerError):
    """The broker has closed a connection that it had accepted."""


class Refused(BrokerError):
    """The broker is there, and will not have this client."""


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Client:
    """One socket, used once. `fault` says why it has ended."""

    def __init__(
        self,
        settings: Mqtt,
        password: str | None,
        tls: ssl.SSLContext | None,
        name: str | None,
        will: Publication | None,
    ) -> None:
        self._settings, self._uses_tls = settings, tls is not None
        self._loop = asyncio.get_running_loop()
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, name or "", name is None, reconnect_on_failure=False, manual_ack=True
        )
        client.max_inflight_messages_set(0)
        if settings.username is not None:
            client.username_pw_set(settings.username, password)
        if tls:
            client.tls_set_context(tls)
        if will:
            client.will_set(will.topic, will.payload, 1, will.retain)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_message, client.on_subscribe = self._on_message, self._on_subscribe
        client.on_publish = client.on_unsubscribe = self._on_answer
        client.on_socket_close = lambda *_: self._stop_watching()
        # With this set, paho only queues its packets. Whatever queues one also calls `_write`.
        client.on_socket_register_write = lambda *_: None
        self.inbox = Inbox()
        self.fault: str | None = None
        self._socket: Any = None
        self._connect_result: ReasonCode | None = None
        self._greeted = self._paused = self._heard = self._blocked = self._write_is_due = False
        self._packets, self._written_s = 0, time.monotonic()
        self._arrived, self._answered = asyncio.Event(), asyncio.Event()
        self._unanswered: set[int] = set()
        self._granted: dict[int, bool] = {}

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[Self]:
        try:
            await self._open()
            yield self
        finally:
            try:
                await self._disconnect()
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
        """Those of one turn of the loop go out together."""
        if packet_id and not self.fault:
            self._client.ack(packet_id, 1)
            if not self._write_is_due:
                self._write_is_due = True
                self._loop.call_soon(self._write)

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
        """Found by giving up a subscription that we do not have, which a broker must answer. Not every one does."""
        try:
            await asyncio.wait_for(self.give_up(_UNUSED_TOPIC), _ALIVE_S)
        except (BrokerError, TimeoutError):
            return False
        return self.fault is None

    async def send(self, publications: Sequence[Publication]) -> None:
        self._require_open()
        sent = {self._client.publish(topic, payload, 1, retain).mid for topic, payload, retain in publications}
        self._unanswered |= sent
        await self._until(lambda: sent.isdisjoint(self._unanswered))

    async def send_once(self, topic: str, payload: bytes) -> None:
        self._require_open()
        self._unanswered.add(sent := self._client.publish(topic, payload, 0).mid)
        await self._until(lambda: sent not in self._unanswered)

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
            raise (Closed if self.fault == _CLOSED else BrokerError)(self.fault)

    async def _open(self) -> None:
        try:
            await asyncio.to_thread(self._connect)
            self._socket = self._client.socket()
            # Nagle's algorithm would hold an event for 40 ms behind an acknowledgement.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ConnectionResetError:
            self._end(NO_TLS if self._uses_tls else self._dropped())
        except (OSError, UnicodeError) as error:
            self._end(explain(error))
        self._start_reading()
        await self._until(lambda: self._connect_result is not None)
        if (result := self._connect_result) is not None and result.is_failure:
            hint = ": check `mqtt.username` and `mqtt.password_file`" if result.value in _BAD_LOGIN else ""
            raise Refused(f"the broker refuses the login ({str(result).lower()}){hint}")
        self._loop.call_later(1, self._keep_alive)

    def _connect(self) -> None:
        """On a thread, which runs on if the wait for it is cancelled."""
        self._client.connect(self._settings.host, self._settings.port, _KEEPALIVE_S)
        if self.fault:
            self._close_socket()

    async def _disconnect(self) -> None:
        if not self.fault and self._client.is_connected():
            self._client.disconnect()
            with suppress(TimeoutError):
                async with asyncio.timeout(_DISCONNECT_S):
                    await self._until(lambda: self.fault is not None)

    def _end(self, fault: str) -> None:
        self._note_end(fault)
        self._stop_watching()
        self._close_socket()

    def _note_end(self, fault: str) -> None:
        self.fault = self.fault or fault
        self._arrived.set()
        self._answered.set()

    def _close_socket(self) -> None:
        if opened := self._client.socket():
            opened.close()

    def _stop_watching(self) -> None:
        """Before the socket is closed, since another may then be given its number."""
        if self._socket:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.remove_writer(self._socket.fileno())
            self._socket = None

    def _start_reading(self) -> None:
        if not self.fault:
            self._loop.add_reader(self._socket.fileno(), self._on_readable)
            self._loop.call_soon(self._read)

    def _on_readable(self) -> None:
        self._heard = True
        self._answered.set()
        self._read()

    def _read(self) -> None:
        """Until paho finds no further packet. TLS may hold bytes that the event loop cannot see."""
        for _ in range(_READ_AT_ONCE):
            if self.fault or self._paused:
                return
            before = self._packets
            if not self._read_packet():
                # paho may already have reported it as an ordinary disconnection.
                self.fault = _NOT_MQTT
                self._end(_NOT_MQTT)
            elif self.fault:
                return
            elif self.inbox.fullness >= 1:
                self._paused = True
                self._loop.remove_reader(self._socket.fileno())
                self._answered.set()
            elif self._packets == before and not (self._uses_tls and self._socket.pending()):
                return
        self._loop.call_soon(self._read)

    def _read_packet(self) -> bool:
        """False where the bytes break the protocol."""
        # paho would take another protocol's greeting for the start of a long packet, and wait for the rest.
        if not self._uses_tls and not self._greeted:
            try:
                if self._socket.recv(1, socket.MSG_PEEK) not in (_CONNACK, b""):
                    return False
            except BlockingIOError:
                return True
            except OSError:
                self._end(self._dropped())
                return True
            self._greeted = True
        try:
            return self._client.loop_read() != MQTTErrorCode.MQTT_ERR_PROTOCOL
        except (ValueError, LookupError, struct.error):
            # paho's other ways of meeting a packet that it does not know.
            return False

    def _write(self) -> None:
        self._write_is_due = False
        if not self.fault and self._client.want_write():
            self._written_s = time.monotonic()
            self._client.loop_write()
        if not self.fault and self._client.want_write() != self._blocked:
            self._blocked = not self._blocked
            if self._blocked:
                self._loop.add_writer(self._socket.fileno(), self._write)
            else:
                self._loop.remove_writer(self._socket.fileno())

    def _keep_alive(self) -> None:
        """paho pings only an idle link, because the answer to a ping would come behind any backlog, and too late.

        On a busy or a paused link, a request that changes nothing tells the broker that we are still here.
        """
        if self.fault:
            return
        if not (self._heard or self._paused):
            self._client.loop_misc()
        elif time.monotonic() - self._written_s >= _KEEPALIVE_S / 2:
            self._client.unsubscribe(_UNUSED_TOPIC)
        self._heard = False
        self._write()
        self._loop.call_later(1, self._keep_alive)

    def _dropped(self) -> str:
        if self._connect_result is not None:
            return _CLOSED
        if self._uses_tls:
            return "the broker closed the connection at once: it may want a `cert_file` that its CA has signed"
        return "the broker closed the connection at once: if this port is for TLS, set `mqtt.ca_file` or `mqtt.tls`"

    # paho calls what follows with its client and its user data first.

    def _on_connect(self, _: Any, __: Any, flags: Any, result: ReasonCode, properties: Any) -> None:
        self._connect_result = result
        self._note_packet()

    def _on_disconnect(self, _: Any, __: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self._note_end("the broker has gone silent" if reason == "Keep alive timeout" else self._dropped())

    def _on_message(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        """A payload over the limit is cut to one byte more than the limit, so that its reader can refuse it."""
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="replace")
        payload = bytes(memoryview(message.payload)[: MAX_PAYLOAD_BYTES + 1])
        self.inbox.add(Message(topic, payload, time.time_ns(), message.retain), message.mid if message.qos else 0)
        self._packets += 1
        self._arrived.set()

    def _on_subscribe(self, _: Any, __: Any, packet_id: int, reasons: Sequence[ReasonCode], properties: Any) -> None:
        self._granted[packet_id] = not any(reason.is_failure for reason in reasons)
        self._note_packet()

    def _on_answer(self, _: Any, __: Any, packet_id: int, *___: Any) -> None:
        self._unanswered.discard(packet_id)
        self._note_packet()

    def _note_packet(self) -> None:
        self._packets += 1
        self._answered.set()
