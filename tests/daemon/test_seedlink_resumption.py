"""SeedLink records stay off the disk, and a restart asks for them again."""

import asyncio
from dataclasses import replace

import pytest

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.miniseed import encode
from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.records.times import SECOND
from minewatch.simulator.mine import GEOPHONE, Mine
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.seedlink_server import SeedLinkServer
from tests.support.archives import quakes
from tests.support.engines import Bench
from tests.support.servers import Service, wait_for
from tests.support.sites import MINE, T0, make_site, recorded, sources_apart, write_site

pytestmark = pytest.mark.usefixtures("compiled")
ROCK = replace(Mine.scattered(8).realistic(slow_every=0), instrument=GEOPHONE)
SITE = make_site(ROCK.section(), water=None, seedlink=[{}])
STEP_NS = SECOND // 4


@pytest.fixture(scope="module")
def ring():
    """A server's records, each quarter of a second of them under one sequence number."""
    recorder = Recorder(ROCK, T0)
    recorder.add(quakes([3, 9.9, 21.1, 27, 33], mine=ROCK))
    return [b"".join(r for w in batch for r in encode(w)) for _, batch in recorded(recorder, 38, 0.25)]


def play(bench, ring, first, stop, live_from=0, late=0):
    """Those before `live_from` come at once, as they do out of a server's ring. All come so many steps `late`."""
    for number in range(first, stop):
        now_ns = T0 + (max(number, live_from) + late + 1) * STEP_NS
        checkpoints = [Checkpoint("server", "MW_S01", number)]
        bench.engine.journal.held.append(Message("seedlink:server", ring[number], now_ns), checkpoints, now_ns)
        bench.step(now_ns)


def next_number(bench):
    return next((own.sequence + 1 for own in bench.engine.journal.checkpoints("server").values()), 0)


def results(bench):
    events = [(e["id"], e["final"], len(e["picks"]), e["x"], e["z"], 10 * e["magnitude"]) for e in bench.events()]
    return events, bench.rows("SELECT count(*) FROM pick")[0][0]


@pytest.fixture(scope="module")
def unbroken(ring, tmp_path_factory):
    with Bench(SITE, tmp_path_factory.mktemp("unbroken"), T0) as bench:
        play(bench, ring, 0, len(ring))
        bench.step(T0 + len(ring) * STEP_NS + 5 * SECOND)
        assert len(bench.events()) == 5
        assert 0 < next_number(bench) <= len(ring) - 28
        return results(bench)


@pytest.mark.parametrize("stops", [[40], [85], [86, 87], [100, 109, 133]])
@pytest.mark.parametrize("server_late_s", [0, 8])
def test_restarts_at_any_moment_change_no_event_and_make_no_pick_twice(tmp_path, ring, unbroken, stops, server_late_s):
    reached, waited = 0, 0
    for stop in (*stops, len(ring)):
        with Bench(SITE, tmp_path, T0 + (reached + waited) * STEP_NS) as bench:
            for _ in range(4 * server_late_s * bool(reached)):
                waited += 1
                bench.step(T0 + (reached + waited) * STEP_NS)
            play(bench, ring, next_number(bench), stop, reached, waited)
            reached = stop
            if stop == len(ring):
                bench.step(T0 + (reached + waited) * STEP_NS + 5 * SECOND)
                events, picks = results(bench)
    assert events == [pytest.approx(event, abs=0.5) for event in unbroken[0]]
    assert picks == pytest.approx(unbroken[1], rel=0.03)


def test_what_the_ring_has_lost_during_a_restart_is_counted(tmp_path, ring):
    with Bench(SITE, tmp_path, T0) as bench:
        play(bench, ring, 0, 42)
    with Bench(SITE, tmp_path, T0 + 42 * STEP_NS) as bench:
        play(bench, ring, 80, len(ring))
        lost_s = [vitals.lost_s for vitals in bench.engine.pipeline.seismic.detector.health.vitals.values()]
    assert lost_s == pytest.approx([9.5] * 8, abs=0.5)


def test_runs_that_keep_ending_early_make_the_next_one_journal_for_a_minute(tmp_path, ring):
    wary = []
    for _ in range(4):
        with Bench(SITE, tmp_path, T0) as bench:
            wary.append(bench.engine.resumption.is_wary)
    with Bench(SITE, tmp_path, T0) as bench:
        bench.step(T0 + 61 * SECOND)
        wary.append(bench.engine.resumption.is_wary)
        play(bench, ring, 0, 1, 250)
        bench.step(T0 + 80 * SECOND)
    with Bench(SITE, tmp_path, T0 + 80 * SECOND) as bench:
        assert [*wary, bench.engine.resumption.is_wary] == [False, False, False, True, False, False]


@pytest.mark.parametrize(("protocol", "strict", "journal"), [(4, False, True), (3, True, False), (4, True, False)])
async def test_records_reach_the_disk_only_with_journal_and_a_kill_loses_none(
    tmp_path, broker, client, protocol, strict, journal
):
    recorder = Recorder(MINE, T0, components="Z")
    recorder.add(sources_apart(4))

    def add(duration_s):
        for waveform in recorder.record(duration_s):
            for record in encode(waveform):
                server.add(f"MW_{waveform.sensor}", record)

    async with SeedLinkServer(protocol=protocol, strict=strict) as server:
        add(0.05)
        links = {"mqtt": {"port": broker.port}, "seedlink": [{"port": server.port, "journal": journal}]}
        with Service(write_site(tmp_path, water=None, **links)) as service:
            await asyncio.wait_for(server.streaming.wait(), 30)
            add(2.2)
            await asyncio.to_thread(wait_for, lambda: len({e["id"] for e in client.on("event")}) == 2, "two events")
            service.kill()
            add(5)
            await asyncio.to_thread(service.start)
            await asyncio.to_thread(wait_for, lambda: len(client.finals()) == 4, "four final events")
    assert len({event["id"] for event in client.on("event")}) == 4
    assert (tmp_path / "state/spool").exists() == journal
