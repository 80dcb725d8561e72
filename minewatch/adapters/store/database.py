"""The SQLite file, its format version and its transactions."""

import fcntl
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from minewatch.errors import InputError

FILE_NAME = "minewatch.db"
_APPLICATION_ID = 0x4D575443

# Entry n turns format n into format n + 1. Released entries never change.
_MIGRATIONS = (
    """
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, retained INTEGER NOT NULL
    );
    CREATE TABLE progress (processed_id INTEGER NOT NULL, clock_ns INTEGER NOT NULL);
    INSERT INTO progress VALUES (0, 0);
    CREATE TABLE checkpoint (
        server TEXT, station TEXT, sequence TEXT NOT NULL, PRIMARY KEY (server, station)
    ) WITHOUT ROWID;
    CREATE TABLE rejected (
        id INTEGER PRIMARY KEY,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, reason TEXT NOT NULL
    );
    CREATE TABLE pick (
        time_ns INTEGER, sensor TEXT, phase TEXT,
        sigma_s REAL, back_azimuth_deg REAL, amplitude REAL, stored_ns INTEGER NOT NULL,
        PRIMARY KEY (time_ns, sensor, phase)
    ) WITHOUT ROWID;
    CREATE INDEX pick_stored ON pick (stored_ns);
    CREATE TABLE event (
        id TEXT PRIMARY KEY,
        time_ns INTEGER NOT NULL, final INTEGER NOT NULL, stored_ns INTEGER NOT NULL, payload TEXT NOT NULL
    );
    CREATE INDEX event_time ON event (time_ns);
    CREATE INDEX event_stored ON event (stored_ns);
    CREATE TABLE reading (
        source TEXT, parameter TEXT, time_ns INTEGER NOT NULL, value REAL, PRIMARY KEY (source, parameter)
    ) WITHOUT ROWID;
    CREATE TABLE plan (time_ns INTEGER PRIMARY KEY, payload TEXT NOT NULL);
    CREATE TABLE alert (id TEXT PRIMARY KEY, time_ns INTEGER NOT NULL, state TEXT NOT NULL, payload TEXT NOT NULL);
    CREATE INDEX alert_raised ON alert (state) WHERE state = 'raised';
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        output TEXT NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL
    );
    CREATE INDEX outbox_output ON outbox (output, id);
    """,
)
FORMAT_VERSION = len(_MIGRATIONS)


class Database:
    """One connection, which threads take in turn. Only one process may hold a state folder."""

    def __init__(self, state_dir: Path) -> None:
        path = state_dir / FILE_NAME
        self._lock = threading.RLock()
        with ExitStack() as opened:
            try:
                state_dir.mkdir(parents=True, exist_ok=True)
                fcntl.flock(opened.enter_context((state_dir / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
                opened.callback(self._connection.close)
                self._migrate(path)
            except BlockingIOError:
                raise InputError(f"{state_dir}: another minewatch is running on this state folder") from None
            except OSError as error:
                raise InputError(f"state_dir {state_dir}: cannot be written: {error.strerror}") from None
            except sqlite3.DatabaseError as error:
                raise InputError(f"{path}: cannot be opened ({error}): move it aside to start a new store") from None
            self._opened = opened.pop_all()

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    @contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """A durable commit survives a power cut. Any other may be undone by one, but only whole."""
        with self._lock:
            connection = self._connection
            connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            connection.execute("BEGIN IMMEDIATE")
            try:
                yield connection
                connection.execute("COMMIT")
            finally:
                if connection.in_transaction:
                    connection.execute("ROLLBACK")

    def _migrate(self, path: Path) -> None:
        (version,), (owner,) = self.rows("PRAGMA user_version")[0], self.rows("PRAGMA application_id")[0]
        if owner != _APPLICATION_ID and self.rows("SELECT 1 FROM sqlite_master"):
            raise InputError(f"{path}: is some other program's database: choose another state_dir")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format {version}, and this minewatch reads up to {FORMAT_VERSION}: upgrade minewatch"
            )
        self.rows("PRAGMA journal_mode = WAL")
        for number, script in enumerate(_MIGRATIONS[version:], start=version + 1):
            self._connection.executescript(
                f"BEGIN; {script}; PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT"
            )
