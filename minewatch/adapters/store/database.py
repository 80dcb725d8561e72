"""The SQLite file, its format version and its transactions."""

import fcntl
import os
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
    """
    CREATE TABLE waveform (
        id INTEGER PRIMARY KEY,
        sensor TEXT NOT NULL, channel TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL,
        records BLOB NOT NULL
    );
    CREATE INDEX waveform_start ON waveform (start_ns);
    CREATE TABLE waveform_total (bytes INTEGER NOT NULL);
    INSERT INTO waveform_total VALUES (0);
    CREATE TRIGGER waveform_added AFTER INSERT ON waveform
        BEGIN UPDATE waveform_total SET bytes = bytes + length(new.records); END;
    CREATE TRIGGER waveform_removed AFTER DELETE ON waveform
        BEGIN UPDATE waveform_total SET bytes = bytes - length(old.records); END;
    CREATE TABLE health (
        hour INTEGER, sensor TEXT, time_ns INTEGER NOT NULL, payload TEXT NOT NULL, PRIMARY KEY (hour, sensor)
    ) WITHOUT ROWID;
    """,
)
FORMAT_VERSION = len(_MIGRATIONS)


class Database:
    """One connection, which threads take in turn. Only one process may hold a state folder.

    Others may open it `read_only` meanwhile. They find it at its own `version`, which they do not raise.
    """

    def __init__(self, state_dir: Path, *, read_only: bool = False) -> None:
        path = state_dir / FILE_NAME
        self._lock = threading.RLock()
        with ExitStack() as opened:
            try:
                if not read_only:
                    state_dir.mkdir(parents=True, exist_ok=True)
                    fcntl.flock(opened.enter_context((state_dir / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                name = _for_reading(path) if read_only else path.absolute().as_uri()
                self._connection = sqlite3.connect(name, isolation_level=None, check_same_thread=False, uri=True)
                opened.callback(self._connection.close)
                self.version = self._checked_version(path)
                if not read_only:
                    self._migrate()
            except BlockingIOError:
                raise InputError(f"{state_dir}: another minewatch is running on this state folder") from None
            except OSError as error:
                raise InputError(
                    f"state_dir {state_dir}: cannot be {'read' if read_only else 'written'}: {error.strerror}"
                ) from None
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

    def _checked_version(self, path: Path) -> int:
        (version,), (owner,) = self.rows("PRAGMA user_version")[0], self.rows("PRAGMA application_id")[0]
        if owner != _APPLICATION_ID and self.rows("SELECT 1 FROM sqlite_master"):
            raise InputError(f"{path}: is some other program's database: choose another state_dir")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format {version}, and this minewatch reads up to {FORMAT_VERSION}: upgrade minewatch"
            )
        return int(version)

    def _migrate(self) -> None:
        self.rows("PRAGMA journal_mode = WAL")
        for number, script in enumerate(_MIGRATIONS[self.version :], start=self.version + 1):
            self._connection.executescript(
                f"BEGIN; {script}; PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT"
            )
            self.version = number


def _for_reading(path: Path) -> str:
    if not path.exists() or not path.stat().st_size:
        raise InputError(f"{path}: there is no store yet: run the service, or give a file saved from `--json`")
    # SQLite's readers need a file beside a store in WAL mode. Where none can be made, no writer has it open.
    sealed = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    return f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' * sealed}"
