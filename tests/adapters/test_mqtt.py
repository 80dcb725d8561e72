"""The MQTT adapter against real Mosquitto."""

import asyncio
import signal
import time
from contextlib import suppress

import psutil
import pytest

from minewatch.adapters.inputs.raw_message import MAX_PAYLOAD_BYTES
from minewatch.adapters.mqtt import Broker, BrokerError, Publication, client, inbox
from minewatch.settings.connections import Mqtt
from minewatch.simulator.demo import start_broker
from tests.support.servers import Mosquitto


def connect(server, session=None, **settings):
    return Broker(Mqtt(port=server.port, **settings)).connect(session)


async def send(server, payloads):
    async with connect(server) as connection:
        await connection.publish(Publication("in", str(payload)) for payload in payloads)


async def queue_up(server, payloads, **settings):
    async with connect(server, "reader", **settings) as connection:
        await connection.subscribe("in")
    await send(server, payloads)


async def take(connection, count):
    taken = []
    async with asyncio.timeout(30):
        async for message, acknowledge in connection.messages():
            acknowledge()
            taken.append(message)
            if len(taken) == count:
                break
    return taken


@pytest.fixture
def eager(tmp_path, broker):
    """Sends its whole queue at once, as 2.0.11 does anyway after the first acknowledgements."""
    with reconfigured(tmp_path, "max_inflight_messages 0\nmax_packet_size 268000000") as server:
        yield server


def reconfigured(folder, lines):
    server = Mosquitto(folder / "other", persistence=False)
    with (server.folder / "mosquitto.conf").open("a") as file:
        print(lines, file=file)
    return server


@pytest.mark.parametrize(("count", "size", "most"), [(12_000, 100, 6000), (40, 1 << 20, 17)])
async def test_backlog_waits_at_the_broker_delays_no_publication_and_arrives_whole(eager, count, size, most):
    await queue_up(eager, (f"{i:{size}}" for i in range(count)))
    async with connect(eager, "reader") as connection:
        await connection.subscribe("in")
        await asyncio.sleep(0.3)
        await asyncio.wait_for(connection.publish([Publication("alert", "now")]), 5)
        assert most / 2 < connection.waiting <= most
        assert [int(message.payload) for message in await take(connection, count)] == list(range(count))


async def test_stall_outlasts_the_keepalive_and_messages_keep_the_time_that_they_came(eager, monkeypatch):
    monkeypatch.setattr(client, "_KEEPALIVE_S", 1)
    monkeypatch.setattr(inbox, "_MAX_MESSAGES", 10)
    await queue_up(eager, (f"{i:10000}" for i in range(100)))
    async with connect(eager, "reader") as connection:
        await asyncio.sleep(3.5)
        taken = await take(connection, 100)
    assert [round((time.time_ns() - taken[i].received_ns) / 3.5e9) for i in (0, -1)] == [1, 0]


async def test_broker_that_freezes_is_noticed(broker, monkeypatch):
    monkeypatch.setattr(client, "_KEEPALIVE_S", 1)
    async with connect(broker) as connection:
        broker.process.send_signal(signal.SIGSTOP)
        with pytest.raises(BrokerError, match="silent"):
            await take(connection, 1)
    broker.kill()


async def test_oversized_payload_is_cut_and_the_next_message_follows(eager):
    await queue_up(eager, ["x" * (5 * MAX_PAYLOAD_BYTES), "next"])
    async with connect(eager, "reader") as connection:
        huge, following = await take(connection, 2)
    assert (len(huge.payload), following.payload) == (MAX_PAYLOAD_BYTES + 1, b"next")


async def test_late_acknowledgement_does_nothing_and_only_its_message_comes_again(broker):
    await queue_up(broker, ["first", "second"])
    async with connect(broker, "reader") as connection:
        await take(connection, 1)
        _, acknowledge = await anext(connection.messages())
    acknowledge()
    async with connect(broker, "reader") as connection:
        acknowledge()
        assert [message.payload for message in await take(connection, 1)] == [b"second"]


async def test_messages_that_came_before_the_broker_died_are_still_handed_over(broker):
    await queue_up(broker, range(5))
    async with connect(broker, "reader") as connection:
        await connection.subscribe("in")
        broker.kill()
        with pytest.raises(BrokerError):
            await connection.publish([Publication("out", "lost")])
        assert len(await take(connection, 5)) == 5
        with pytest.raises(BrokerError, match="closed"):
            await take(connection, 1)


@pytest.mark.usefixtures("broker")
async def test_broker_that_allows_one_connection_to_a_login_is_served_on_one(tmp_path):
    with reconfigured(tmp_path, "use_username_as_clientid true") as server:
        async with connect(server, "reader", username="service") as connection:
            await connection.subscribe("in")
        async with connect(server, username="sensor") as connection:
            await connection.publish([Publication("in", "queued")])
        async with connect(server, "reader", username="service") as connection:
            await connection.publish([Publication("in", "own")])
            assert [message.payload for message in await take(connection, 2)] == [b"queued", b"own"]


@pytest.mark.parametrize(
    "reply",
    [b"HTTP/1.1 400 Bad Request\r\n\r\n", b"\x20\x00", b"\x20\x02\x00\x77", b"\x20\xff\xff\xff\xff\xff"]
    + [b"\x20\x02\x00\x00" + rest for rest in (b"\x90\x03\x00\x01\x33", b"\x90\x00", b"\xf0\x00", b"\x32\x01\x00")],
)
async def test_server_that_is_no_broker_ends_the_connection_and_nothing_else(reply, caplog):
    async def answer(reader, writer):
        await reader.read(100)
        writer.write(reply)
        with suppress(ConnectionError):
            await reader.read()
        writer.close()

    async def listen(port):
        async with asyncio.timeout(5), Broker(Mqtt(port=port)).connect() as connection:
            await take(connection, 1)

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        with pytest.raises(BrokerError):
            await listen(server.sockets[0].getsockname()[1])
    assert caplog.records == []


async def test_demos_broker_keeps_to_loopback_and_carries_a_large_plan():
    with start_broker(0) as server:
        assert listeners([psutil.Process(), *psutil.Process().children(recursive=True)], server.port) == {"127.0.0.1"}
        async with connect(server) as connection:
            await connection.subscribe("in")
            await send(server, ["x" * 200_000])
            assert [len(message.payload) for message in await take(connection, 1)] == [200_000]


def listeners(processes, port):
    return {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN" and c.laddr.port == port}
