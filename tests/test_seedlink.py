import asyncio
from contextlib import aclosing

import numpy as np
import pytest

from minewatch.adapters.miniseed import decode, encode
from minewatch.adapters.seedlink import Feed, FeedError
from minewatch.records import Waveform
from minewatch.settings.links import SeedLink
from minewatch.simulator.seedlink_server import SeedLinkServer
from minewatch.times import SECOND
from tests.support.sites import T0


def record(station, number, **options):
    (packed,) = encode(Waveform(station, "GPZ", T0 + number * SECOND, 100.0, np.arange(100.0) + number), **options)
    return packed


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
        async with aclosing(feed.packets(sequences or {})) as packets:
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
    async with SeedLinkServer(protocol=protocol) as server:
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
