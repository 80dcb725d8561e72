import sqlite3
from contextlib import closing

import numpy as np
import pytest

from minewatch import InputError
from minewatch.adapters.messages import Message
from minewatch.adapters.seedlink import Checkpoint
from minewatch.adapters.store.database import FILE_NAME, Database
from minewatch.daemon.engine import Engine
from minewatch.times import SECOND
from tests.support.sites import MINE, T0, make_site, sources_apart

SITE = make_site(water=None, mqtt={})
TRIGGERS = [
    Message(f"minewatch/test/in/trigger/{pick.sensor}", b'{"time": %d}' % pick.time_ns, T0)
    for pick in MINE.picks(sources_apart(1)[0], np.random.default_rng(0))
]


def test_input_stored_but_not_processed_is_processed_after_a_restart(tmp_path):
    with closing(Database(tmp_path)) as database:
        Engine(SITE, database).journal.append(TRIGGERS, [Checkpoint("server", "MW_A", 2**64 - 1)])
    for _ in range(2):
        with closing(Database(tmp_path)) as database:
            engine = Engine(SITE, database)
            engine.recover(T0)
            engine.process([], None, T0 + 10 * SECOND)
            assert database.rows("SELECT final FROM event") == [(1,)]
            assert engine.outbox.backlog() == {"mqtt": 2}
            assert engine.journal.sequences("server") == {"MW_A": 2**64 - 1}


def test_result_and_its_outbox_rows_commit_together_or_wait_together(tmp_path):
    with closing(Database(tmp_path)) as database:
        engine = Engine(SITE, database)
        database.rows("CREATE TRIGGER full BEFORE INSERT ON outbox BEGIN SELECT RAISE(FAIL, 'disk full'); END")
        with pytest.raises(sqlite3.Error):
            engine.process(TRIGGERS, engine.journal.append(TRIGGERS, []), T0)
        assert (database.rows("SELECT * FROM event"), engine.journal.progress()[0]) == ([], 0)
        database.rows("DROP TRIGGER full")
        engine.process([], None, T0)
        assert (len(database.rows("SELECT * FROM event")), engine.outbox.backlog()) == (1, {"mqtt": 1})


def test_pruning_spares_recent_and_unprocessed_input(tmp_path):
    with closing(Database(tmp_path)) as database:
        engine = Engine(SITE, database)
        engine.process(TRIGGERS[:3], engine.journal.append(TRIGGERS[:3], []), T0)
        engine.journal.append(TRIGGERS[3:5], [])
        engine.prune(T0 + SECOND)
        assert len(list(engine.journal.entries(0))) == 5
        engine.prune(T0 + 3600 * SECOND)
        assert [message for _, message in engine.journal.entries(0)] == TRIGGERS[3:5]


def test_store_from_a_newer_release_is_refused_and_left_alone(tmp_path):
    with closing(Database(tmp_path)) as database:
        database.rows("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="has format 99"):
        Database(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_damaged_store_is_named_and_not_overwritten(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="move it aside"):
        Database(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == b"not a database" * 100
