import asyncio
import inspect
import re
import struct
import time
from contextlib import aclosing, asynccontextmanager

import numpy as np
import pytest
from seedlink_client import AsyncSeedLink

from minewatch.adapters.miniseed import decode, encode
from minewatch.adapters.seedlink.client import Checkpoint, Feed, FeedError, _Client
from minewatch.adapters.seedlink.packet_parser import MESSAGE_BYTES
from minewatch.records import Waveform
from minewatch.records.times import SECOND
from minewatch.settings.connections import SeedLink
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support import streams
from tests.support.sites import T0


def record(station, number, **options):
    (packed,) = encode(Waveform(station, "GPZ", T0 + number * SECOND, 100.0, np.arange(100.0) + number), **options)
    return packed


def after(sequences):
    """Checkpoints with no time, as a store of format 3 has them."""
    return {station: Checkpoint("", station, sequence) for station, sequence in sequences.items()}


async def take(server, count, sequences=None, then=(), **settings):
    """Connect, have the server add `then`, and return each record's (station, number), and the checkpoints."""

    async def add():
        await server.streaming.wait()
        for station, packed in then:
            server.add(f"MW_{station}", packed)

    server.streaming.clear()
    adding, taken, reached = asyncio.create_task(add()), [], {}
    feed = Feed(SeedLink(port=server.port, **settings), ["A", "B", "absent"])
    try:
        async with aclosing(feed.packets(after(sequences or {}))) as packets:
            async for message, checkpoints in packets:
                for waveform in decode(message.payload):
                    taken += [(waveform.sensor, int(number)) for number in waveform.samples[::100]]
                reached |= {checkpoint.station: checkpoint.sequence for checkpoint in checkpoints}
                if len(taken) >= count:
                    return taken, reached
    finally:
        adding.cancel()


@pytest.mark.parametrize("protocol", [3, 4])
async def test_each_station_resumes_after_its_own_sequence_number(protocol):
    async with SeedLinkServer(protocol=protocol, strict=True) as server:
        for number in range(3):
            for station in "ABC":
                server.add(f"MW_{station}", record(station, number))
        taken, reached = await take(server, 3, {"MW_A": 1, "MW_B": 5})
    assert (taken, reached) == ([("A", 1), ("A", 2), ("B", 2)], {"MW_A": 7, "MW_B": 8})


async def test_protocol_3_resumes_across_the_sequence_wrap():
    async with SeedLinkServer(protocol=3, first_sequence=0xFFFFFF) as server:
        for number in range(3):
            server.add("MW_A", record("A", number))
        assert await take(server, 2, {"MW_A": 0xFFFFFF}) == ([("A", 1), ("A", 2)], {"MW_A": 1})


@pytest.mark.parametrize(
    ("protocol", "options"), [(3, {"record_length": 256}), (3, {"record_length": 4096}), (4, {"version": 3})]
)
async def test_first_connection_takes_live_records_of_any_size(protocol, options):
    async with SeedLinkServer(protocol=protocol) as server:
        server.add("MW_A", record("A", 0))
        live = [(station, record(station, 1, **options)) for station in "CBA"]
        assert await take(server, 2, then=live) == ([("B", 1), ("A", 1)], {"MW_B": 3, "MW_A": 4})


@pytest.mark.parametrize("sent", [[], [("A", record("A", 0)[:200])]], ids=["silent", "stalled mid-packet"])
async def test_server_that_stops_sending_is_given_up(sent):
    async with SeedLinkServer(protocol=3) as server:
        with pytest.raises(FeedError, match="no data"):
            await take(server, 1, then=sent, timeout_s=0.3)


async def test_obspy_reads_the_simulated_server():
    from obspy import UTCDateTime
    from obspy.clients.seedlink.basic_client import Client

    async with SeedLinkServer(protocol=3) as server:
        for number in range(4):
            server.add("MW_A", record("A", number))
        start = UTCDateTime(ns=T0)
        client = Client("127.0.0.1", server.port, timeout=2)
        traces = await asyncio.to_thread(client.get_waveforms, "MW", "A", "", "GPZ", start, start + 1.5)
    assert traces[0].data[:101].tolist() == [*range(100), 1]


class Follower:
    """Reconnects and resumes as the service does, and keeps the messages and the faults."""

    def __init__(self, port, sensors=streams.SMALL.sensors, **settings):
        self._feed = Feed(SeedLink(port=port, **settings), sensors)
        self.sequences, self.payloads, self.faults = {}, [], []

    async def follow(self):
        while True:
            try:
                async with aclosing(self._feed.packets(self.sequences)) as packets:
                    async for message, checkpoints in packets:
                        self.payloads.append(message.payload)
                        self.sequences |= {checkpoint.station: checkpoint for checkpoint in checkpoints}
            except FeedError as error:
                self.faults.append(str(error))

    async def has(self, record):
        async with asyncio.timeout(20):
            while not any(record.payload in payload for payload in self.payloads[-3:]):  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    def outcome(self):
        return streams.processed((streams.newest_ns(payload), payload) for payload in self.payloads)


@asynccontextmanager
async def following(server, **settings):
    follower = Follower(server.port, **settings)
    task = asyncio.create_task(follower.follow())
    try:
        await asyncio.wait_for(server.streaming.wait(), 20)
        yield follower
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


def add(server, from_s, to_s):
    """Returns the last record."""
    sent = [record for record in streams.records() if from_s <= (record.sent_ns - T0) / SECOND < to_s]
    for record in sent:
        server.add(f"MW_{record.waveform.sensor}", record.payload)
    return sent[-1]


def half_a_packet(protocol):
    header = b"SL000001" if protocol == 3 else b"SE2D" + struct.pack("<IQB", 512, 1, 6) + b"MW_S01"
    return header + streams.records()[0].payload[:200]


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("fault", ["silence", "stall", "close"])
async def test_no_pick_is_lost_when_the_server_fails_in_the_middle_of_an_event(protocol, fault):
    # Making the records would block the loop for longer than the feed waits.
    streams.records()
    async with (
        SeedLinkServer(protocol=protocol, first_sequence=0xFFFFFF - 1500) as server,
        following(server, timeout_s=0.3 if fault != "close" else 30) as follower,
    ):
        await follower.has(add(server, 0, 4.36))
        follower.faults.clear()
        server.send_raw(b"" if fault == "silence" else half_a_packet(protocol))
        await asyncio.sleep(0.01)
        if fault == "close":
            server.drop_clients()
        while not follower.faults:  # noqa: ASYNC110
            await asyncio.sleep(0.001)
        await follower.has(add(server, 4.36, 99))
    assert ("closed" if fault == "close" else "no data") in follower.faults[0]
    assert follower.outcome().picks == streams.clean().picks
    assert max(map(len, follower.payloads)) <= MESSAGE_BYTES + 512


async def test_error_in_the_first_negotiation_is_a_fault_that_can_be_retried():
    async def refuse(reader, writer):
        await reader.readline()
        writer.write(b"SeedLink v4.0 :: SLPROTO:4.0\r\nbusy\r\n")
        await reader.readline()
        writer.write(b"ERROR LIMIT too many clients\r\n")
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as busy:
        port = busy.sockets[0].getsockname()[1]
        feed = Feed(SeedLink(port=port), ["A"])
        with pytest.raises(FeedError, match="too many clients"):
            await anext(feed.packets({}))
    async with SeedLinkServer(port) as server, aclosing(feed.packets(after({"MW_A": 0}))) as packets:
        server.add("MW_A", record("A", 0))
        assert (await anext(packets))[0].payload == record("A", 0)


@pytest.mark.parametrize("protocol", [3, 4])
async def test_refused_station_is_named_and_costs_the_others_nothing(protocol, caplog):
    async with SeedLinkServer(protocol=protocol, strict=True) as server:
        add(server, 0, 0.2)
        async with following(server, sensors=["GONE", *streams.SMALL.sensors]) as follower:
            await follower.has(add(server, 0, 99))
    assert (follower.faults, follower.outcome().picks) == ([], streams.clean().picks)
    assert [entry.stations for entry in caplog.records if entry.name == "minewatch"] == [["*_GONE"]]


@pytest.mark.parametrize(("protocol", "strict"), [(3, False), (4, False), (4, True)])
async def test_gap_is_reported_when_the_ring_no_longer_has_the_next_packet(protocol, strict, caplog):
    async with SeedLinkServer(protocol=protocol, capacity=350, strict=strict) as server:
        add(server, 0, 0.2)
        async with following(server) as follower:
            for second in range(6):
                await follower.has(add(server, second, second + 1))
            server.drop_clients()
            add(server, 6, 9)
            await server.streaming.wait()
            for second in range(9, 16):
                await follower.has(add(server, second, second + 1))
    found = [round((event.origin.time_ns - T0) / SECOND, 1) for event in follower.outcome().events]
    assert found == [1.3, 4.3, 8.3, 10.5, 14]
    lost_s = [entry.lost_s for entry in caplog.records if entry.msg == "gap in the data"]
    # What the ring still holds is asked for by its time.
    oldest_s = [record.at_s for record in streams.records() if record.sent_ns < T0 + 9 * SECOND][-350]
    assert lost_s == [pytest.approx(oldest_s - 6, abs=0.15)] * len(streams.SMALL.sensors)


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("damaged", [record("S01", 0)[:200], b"\xa5" * 512], ids=["truncated", "garbage"])
async def test_damaged_packet_is_refused_once_and_the_stream_goes_on(protocol, damaged):
    async with SeedLinkServer(protocol=protocol) as server, following(server) as follower:
        add(server, 0, 4.36)
        server.add("MW_S01", damaged)
        await follower.has(add(server, 4.36, 99))
    result = follower.outcome()
    assert (follower.faults, result.picks, len(result.refusals)) == ([], streams.clean().picks, 1)


async def test_huge_packet_is_refused_at_its_header_and_not_asked_for_again():
    async with SeedLinkServer() as server, following(server) as follower:
        add(server, 0, 4.36)
        server.add("MW_S01", bytes(2_000_000))
        await follower.has(add(server, 4.36, 99))
    assert follower.faults == ["the server announced a packet of 2000000 bytes, and one may have 1048576"]
    assert follower.outcome().picks == streams.clean().picks


def test_private_parts_of_the_library_that_the_feed_uses_are_still_there():
    client = AsyncSeedLink("127.0.0.1", 1)
    used = set(re.findall(r"(?:self|super\(\))\.(_\w+)", inspect.getsource(_Client)))
    assert used
    assert [name for name in used if not hasattr(client, name)] == []


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("first_sequence", [1, 700, 50_000], ids=["old numbers ahead", "behind", "unknown"])
async def test_no_pick_is_lost_when_a_killed_server_comes_back_with_other_numbers(protocol, first_sequence):
    async with SeedLinkServer(protocol=protocol, first_sequence=400) as server, following(server) as follower:
        await follower.has(add(server, 0, 4.36))
        server.renumber(first_sequence)
        await follower.has(add(server, 4.36, 99))
    assert follower.outcome().picks == streams.clean().picks


@pytest.mark.parametrize("protocol", [3, 4])
async def test_station_with_a_hyphen_is_asked_for_as_ringserver_allows(protocol, caplog):
    async with SeedLinkServer(protocol=protocol) as server, following(server, sensors=["G-01"]) as follower:
        server.add("MW_G-01", packed := record("G-01", 0))
        await follower.has(streams.Record(0, None, packed))
    assert (list(follower.sequences), caplog.text) == (["MW_G-01"], "")


@pytest.mark.parametrize("protocol", [3, 4])
async def test_station_is_still_heard_after_its_network_code_changes(protocol):
    async with SeedLinkServer(protocol=protocol) as server, following(server, sensors=["A"]) as follower:
        for number, network in enumerate(("MW", "XX", "YY")):
            server.add(f"{network}_A", packed := record("A", number, network=network))
            await follower.has(streams.Record(0, None, packed))
            server.drop_clients()
            await server.streaming.wait()


async def test_record_dated_next_century_does_not_become_the_time_to_resume_from():
    async with SeedLinkServer() as server, following(server, sensors=["A"]) as follower:
        server.add("MW_A", packed := record("A", 3 * 10**9))
        await follower.has(streams.Record(0, None, packed))
    assert follower.sequences["MW_A"].start_ns <= time.time_ns()
