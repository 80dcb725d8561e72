"""Waveforms on disk: each byte written once, and none lost to a torn write or a full disk."""

import errno
import os

import numpy as np
import pytest

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.store.spool import Spool
from minewatch.records.times import SECOND
from minewatch.simulator.recorder import Recorder
from tests.support.engines import Bench
from tests.support.sites import MINE, T0, make_site, recorded, sources_apart

SITE = make_site(mqtt={}, water=None)


def messages(first, count, length=3000):
    return [Message(f"topic/ü{n}", bytes([n % 256]) * length, n, bool(n % 2)) for n in range(first, first + count)]


def everything(spool, after_id=0):
    found = []
    while page := spool.page(after_id, 7, 1 << 21):
        found, after_id = found + [entry.message for entry in page], page[-1].id
    return found


def batches_with_events(count):
    recorder = Recorder(MINE, T0, components="Z")
    recorder.add(sources_apart(count))
    return list(recorded(recorder, count + 2))


def test_messages_come_back_whole_and_in_order_after_a_restart(tmp_path):
    for first in (0, 30):
        spool = Spool(tmp_path, 0)
        for at in range(first, first + 30, 10):
            spool.append(messages(at, 10), at)
    spool = Spool(tmp_path, 25)
    assert (spool.waiting, spool.last_clock_ns, spool.take_damaged()) == (35, 50, 0)
    assert everything(spool, 25) == messages(25, 35)


@pytest.mark.parametrize("seed", range(8))
def test_write_that_a_power_cut_tears_costs_no_earlier_one_and_no_later_one(tmp_path, seed):
    spool, rng = Spool(tmp_path, 0), np.random.default_rng(seed)
    spool.append(messages(0, 5), 1)
    (path,) = (tmp_path / "spool").iterdir()
    synced = path.stat().st_size
    spool.append(messages(5, 5), 2)
    data = bytearray(path.read_bytes())
    sector = synced + 512 * int(rng.integers(28))
    data[sector : sector + 512] = rng.bytes(512)
    path.write_bytes(data[: sector + 512 * int(rng.integers(30))])
    Spool(tmp_path, 0).append(messages(10, 5), 3)
    spool = Spool(tmp_path, 0)
    assert (everything(spool), spool.take_damaged()) == (messages(0, 5) + messages(10, 5), 0)


def test_files_are_used_again_and_what_they_held_never_comes_back(tmp_path):
    spool, inodes = Spool(tmp_path, 0), set()
    for number in range(60):
        spool.append(messages(number, 1, 1 << 20), number)
        spool.mark_taken(number + 1)
        spool.forget(number + 1, number - 2)
        files = list((tmp_path / "spool").iterdir())
        inodes |= {path.stat().st_ino for path in files}
        assert len(files) <= 3
    spool.append(messages(60, 1), 60)
    assert len(inodes) <= 3
    assert [entry.message for entry in Spool(tmp_path, 58).page(59, 10, 1 << 21)] == messages(
        59, 1, 1 << 20
    ) + messages(60, 1)


def test_unprocessed_waveforms_are_never_forgotten(tmp_path):
    spool = Spool(tmp_path, 0)
    for number in range(20):
        spool.append(messages(number, 1, 1 << 20), number)
        spool.forget(0, 1000)
    assert everything(Spool(tmp_path, 0)) == messages(0, 20, 1 << 20)


def test_waveforms_stored_but_not_processed_give_their_events_after_a_restart(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        for now_ns, waveforms in (batches := batches_with_events(3)):
            bench.store(waveforms, now_ns)
        assert bench.rows("SELECT * FROM journal") == []
    with Bench(SITE, tmp_path, batches[-1][0]) as bench:
        for later_s in (0, 10, 20):
            bench.feed([], batches[-1][0] + later_s * SECOND)
        assert [event["final"] for event in bench.events()] == [True] * 3


def test_frame_that_the_disk_has_damaged_is_an_alert_and_the_rest_are_used(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        for now_ns, waveforms in (batches := batches_with_events(3)):
            bench.store(waveforms, now_ns)
    (path,) = (tmp_path / "spool").iterdir()
    with path.open("r+b") as file:
        file.seek(2000)
        file.write(b"rot")
    with Bench(SITE, tmp_path, batches[-1][0]) as bench:
        for later_s in (0, 10, 12):
            bench.feed([], batches[-1][0] + later_s * SECOND)
        assert len(bench.events()) >= 2
        assert "16 waveform messages" in bench.alerts()["data_dropped", "unreadable_waveforms"].message


def test_waveforms_go_into_the_database_while_the_spool_has_no_room_and_keep_their_order(tmp_path, monkeypatch):
    def no_room(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with Bench(SITE, tmp_path, T0) as bench:
        for number, (now_ns, waveforms) in enumerate(batches := batches_with_events(3)):
            with monkeypatch.context() as patch:
                if number % 3 == 1:
                    patch.setattr(os, "fdatasync", no_room)
                bench.store(waveforms, now_ns)
    with Bench(SITE, tmp_path, batches[-1][0]) as bench:
        journal, clocks = bench.engine.journal, []
        progress = journal.progress()
        while journal.waiting:
            entries, progress = journal.take_seismic(progress, 7)
            clocks += [entry.clock_ns for entry in entries]
        assert clocks == [now_ns for now_ns, waveforms in batches for _ in waveforms]
