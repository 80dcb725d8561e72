"""The store: what commits together, its cap, and what happens when it is damaged."""

import hashlib
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from minewatch import InputError
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.adapters.store.database import FILE_NAME, Database
from minewatch.adapters.store.salvage import is_damage
from minewatch.daemon.engine.engine import Unwritable
from minewatch.records import Waveform
from minewatch.records.times import HOUR, SECOND
from tests.support.engines import Bench, as_message
from tests.support.sites import MINE, T0, make_site, sources_apart

SITE = make_site(water=None, mqtt={})
TRIGGERS = MINE.picks(sources_apart(1)[0], np.random.default_rng(0))


def fill(bench, events, gap_s=10):
    """Returns the clock after the last is final."""
    rng = np.random.default_rng(0)
    for source in sources_apart(events, gap_s):
        bench.feed(MINE.picks(source, rng), source.time_ns)
    bench.step(now_ns := source.time_ns + 5 * SECOND)
    return now_ns


def test_input_stored_but_not_processed_is_processed_after_a_restart(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        messages = [as_message(pick, T0) for pick in TRIGGERS]
        bench.engine.journal.append(messages, [Checkpoint("server", "MW_A", 2**64 - 1)], T0)
    for _ in range(2):
        with Bench(SITE, tmp_path, T0) as bench:
            bench.step(T0)
            bench.step(T0 + 10 * SECOND)
            assert bench.rows("SELECT final FROM event") == [(1,)]
            assert bench.outbox.backlog()["mqtt"] == 2
            assert bench.engine.journal.checkpoints("server") == {"MW_A": ("server", "MW_A", 2**64 - 1, None)}


def test_result_and_its_outbox_rows_commit_together_or_wait_together(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        bench.rows("CREATE TRIGGER full BEFORE INSERT ON outbox BEGIN SELECT RAISE(FAIL, 'disk full'); END")
        with pytest.raises(Unwritable):
            bench.feed(TRIGGERS, T0)
        assert (bench.events(), bench.engine.journal.progress().processed_id) == ([], 0)
        assert [publication.topic for publication in bench.engine.result_writer.hand_over()] == ["minewatch/test/event"]
        assert bench.engine.result_writer.hand_over() == []
        bench.rows("DROP TRIGGER full")
        bench.step(T0)
        assert (len(bench.events()), bench.outbox.backlog()["mqtt"]) == (1, 1)


def test_pruning_spares_recent_and_unprocessed_input(tmp_path):
    with Bench(SITE, tmp_path, T0) as bench:
        bench.feed(TRIGGERS[:3], T0)
        bench.step(T0 + 500 * SECOND)
        assert len(bench.rows("SELECT id FROM journal")) == 3
        bench.engine.step(bench.moment(T0 + HOUR))
        bench.store(TRIGGERS[3:5], T0)
        bench.engine.do_maintenance(bench.moment(T0 + HOUR))
        assert bench.rows("SELECT id FROM journal") == [(4,), (5,)]


def test_full_store_drops_waveforms_first_and_events_last_and_says_so(tmp_path):
    rng = np.random.default_rng(0)
    with Bench(make_site(water=None, mqtt={}, max_store_mb=1), tmp_path, T0) as bench:
        now_ns = fill(bench, 20)
        for second in range(100):
            # Small enough that the store holds more than it drops at a time.
            samples = rng.integers(-(2**20), 2**20, 3000).astype(float)
            bench.engine.result_writer.waveforms.append(Waveform("S01", "GPZ", T0 + second * SECOND, 3000.0, samples))
            bench.step(now_ns := now_ns + SECOND)
        ((oldest_ns, kept),) = bench.rows("SELECT min(start_ns), count(*) FROM waveform")
        assert (len(bench.events()), oldest_ns) == (20, T0 + (100 - kept) * SECOND)
        assert {what: loss.total for what, loss in bench.engine.result_writer.retention.losses.items()} == {
            "waveforms": 100 - kept
        }
        assert bench.alerts()["data_dropped", "waveforms"].level == "warning"

        for source in sources_apart(400, gap_s=100, start_ns=now_ns):
            bench.feed(MINE.picks(source, rng), source.time_ns)
            bench.sent()
            assert bench.database.sizes()[0] <= 1e6
        events, losses = bench.events(), bench.engine.result_writer.retention.losses
        assert len(events) + losses["events"].total == 420
        assert len(events) > 100
        assert events[-1]["x"] == pytest.approx(source.position[0], abs=10)
        assert bench.alerts()["data_dropped", "events"].level == "critical"
    assert (tmp_path / FILE_NAME).stat().st_size < 1.2e6


def test_rejected_messages_are_kept_under_a_cap_with_their_reasons(tmp_path, caplog):
    junk = [Message(f"minewatch/test/in/trigger/X{i}", b'{"time": 1}', T0) for i in range(1500)]
    with Bench(SITE, tmp_path, T0) as bench:
        bench.feed([*junk, Message("minewatch/test/in/trigger/S01", b"x" * 200_000, T0)], T0)
        rows = bench.rows("SELECT length(payload), reason FROM rejected ORDER BY id")
        assert (len(rows), bench.engine.counts["rejected"]) == (1000, 1501)
    assert "X1499" in rows[-2][1]
    assert rows[-1][0] == 65_536
    assert caplog.messages.count("input rejected") == 50


def test_store_from_a_newer_release_is_refused_and_left_alone(tmp_path):
    with closing(Database(tmp_path)) as database:
        database.rows("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="has format 99"):
        Database(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_file_that_is_no_store_is_set_aside_each_time_and_never_overwritten(tmp_path):
    for text in (b"not a database", b"nor is this"):
        (tmp_path / FILE_NAME).write_bytes(text * 100)
        with Bench(SITE, tmp_path, T0) as bench:
            bench.offset_ns = bench.rows("SELECT last_ns FROM loss")[0][0] - T0
            bench.feed(TRIGGERS, T0)
            bench.step(T0 + 5 * SECOND)
            assert len(bench.events()) == 1
            assert "is set aside in" in bench.alerts()["data_dropped", "damaged_stores"].message
    kept = sorted(path.read_bytes() for path in tmp_path.glob(f"damaged-*/{FILE_NAME}"))
    assert kept == [b"nor is this" * 100, b"not a database" * 100]


@pytest.mark.parametrize("seed", range(4))
def test_what_can_be_read_of_a_damaged_store_is_carried_over(tmp_path, seed):
    with Bench(SITE, tmp_path, T0) as bench:
        now_ns, whole = fill(bench, 60), {event["id"]: event for event in bench.events()}
    data = bytearray((tmp_path / FILE_NAME).read_bytes())
    pages = [at for at in range(4096, len(data), 4096) if data[at] == 13 and b'"final":true' in data[at : at + 4096]]
    for at in np.random.default_rng(seed).choice(pages, 8, replace=False):
        data[at : at + 4096] = np.random.default_rng(seed).bytes(4096)
    (tmp_path / FILE_NAME).write_bytes(data)

    with closing(Database(tmp_path)) as database:
        with pytest.raises(sqlite3.DatabaseError) as caught:
            database.rows("SELECT payload FROM event UNION ALL SELECT payload FROM outbox")
        assert is_damage(caught.value)
        database.replace_damaged(str(caught.value))
        assert database.rows("PRAGMA integrity_check") == [("ok",)]
        saved = [json.loads(payload) for (payload,) in database.rows("SELECT payload FROM event")]
    assert len(saved) >= 60 - 8
    assert all(event == whole[event["id"]] for event in saved)
    (aside,) = tmp_path.glob(f"damaged-*/{FILE_NAME}")
    assert hashlib.sha256(aside.read_bytes()).digest() == hashlib.sha256(data).digest()
    with Bench(SITE, tmp_path, now_ns) as bench:
        bench.feed(MINE.picks(sources_apart(1, start_ns=now_ns)[0], np.random.default_rng(0)), now_ns)
        assert len(bench.events()) == len(saved) + 1
