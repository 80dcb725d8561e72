"""The SQLite file, who may open it, and its transactions."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from minewatch.adapters.store.salvage import finish_replacing, is_damage, set_aside
from minewatch.adapters.store.schema import APPLICATION_ID, FORMAT_VERSION, migrate
from minewatch.errors import InputError

FILE_NAME = "minewatch.db"
_WAL_BYTES = 16 << 20
_SHARED_PATIENCE_MS = 30_000


class Database:
    """One connection, which threads take in turn. Only one process may hold a state folder.

    Others may open it `read_only` meanwhile. They find it at its own `version`, which they do not raise.
    Or they open it as `shared`, to make short changes beside the holder. That creates or migrates it if need be.
    """

    def __init__(self, state_dir: Path, *, read_only: bool = False, shared: bool = False) -> None:
        self.path = path = state_dir / FILE_NAME
        self._lock = threading.RLock()
        with ExitStack() as opened:
            try:
                if read_only:
                    self._connect(_for_reading(path))
                    opened.callback(self._disconnect)
                    self.version = self._checked_version()
                elif shared:
                    self._open_shared(opened)
                else:
                    state_dir.mkdir(parents=True, exist_ok=True)
                    fcntl.flock(opened.enter_context((state_dir / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                    finish_replacing(path)
                    self._connect(path.absolute().as_uri())
                    opened.callback(self._disconnect)
                    self._prepare_or_replace()
            except BlockingIOError:
                raise InputError(f"{state_dir}: another minewatch is running on this state folder") from None
            except OSError as error:
                fault = f"state_dir {state_dir}: cannot be {'read' if read_only else 'written'}: {error.strerror}"
                given = os.environ.get("STATE_DIRECTORY")
                raise InputError(f"{fault}: under systemd, use {given}" if given else fault) from None
            except sqlite3.DatabaseError as error:
                remedy = "the service sets it aside when it starts" if is_damage(error) else "check the disk"
                raise InputError(f"{path}: cannot be opened ({error}): {remedy}") from None
            self._opened = opened.pop_all()

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    def is_held(self) -> bool:
        """Whether a service is running on it."""
        with suppress(FileNotFoundError), (self.path.parent / "lock").open() as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def change(self, statement: str, rows: Iterable[Sequence[object]]) -> int:
        """Run it for each row of values, and count the rows that changed."""
        with self._lock:
            return self._connection.executemany(statement, rows).rowcount

    @contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[None]:
        """A durable commit survives a power cut. Any other may be undone by one, but only whole."""
        with self._lock:
            connection = self._connection
            connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                connection.execute("COMMIT")
            finally:
                if connection.in_transaction:
                    connection.execute("ROLLBACK")

    def sizes(self) -> tuple[int, int]:
        """The bytes in use, and those that are free inside the file."""
        pages, free, size = (
            self.rows(f"PRAGMA {name}")[0][0] for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size, free * size

    def replace_damaged(self, reason: str) -> None:
        """Carry on in a new file, which holds whatever could still be read."""
        with self._lock:
            set_aside(self.path, self._connection, reason)
            self._disconnect()
            finish_replacing(self.path)
            self._connect(self.path.absolute().as_uri())
            self._prepare()

    def _open_shared(self, opened: ExitStack) -> None:
        if not self.path.exists():
            Database(self.path.parent).close()
        self._connect(f"{self.path.absolute().as_uri()}?mode=rw")
        opened.callback(self._disconnect)
        self.rows(f"PRAGMA busy_timeout = {_SHARED_PATIENCE_MS}")
        # A backup is not in WAL mode until it is first opened.
        if self._checked_version() < FORMAT_VERSION or self.rows("PRAGMA journal_mode") != [("wal",)]:
            if self.is_held():
                raise InputError(f"{self.path}: an earlier version of minewatch is running on it: restart the service")
            Database(self.path.parent).close()
        self.rows("PRAGMA secure_delete = OFF")
        self.version = self._checked_version()

    def _connect(self, name: str) -> None:
        self._connection = sqlite3.connect(name, isolation_level=None, check_same_thread=False, uri=True)

    def _disconnect(self) -> None:
        self._connection.close()

    def _prepare_or_replace(self) -> None:
        try:
            self._prepare()
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            self.replace_damaged(str(error))

    def _prepare(self) -> None:
        version = self._checked_version()
        self.rows("PRAGMA journal_mode = WAL")
        self.rows(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
        # Debian's SQLite would write every deleted page over with zeros.
        self.rows("PRAGMA secure_delete = OFF")
        migrate(self._connection, version)
        self.version = FORMAT_VERSION

    def _checked_version(self) -> int:
        (version,), (owner,) = self.rows("PRAGMA user_version")[0], self.rows("PRAGMA application_id")[0]
        if self.rows("SELECT 1 FROM sqlite_master") and owner != APPLICATION_ID:
            raise InputError(f"{self.path}: is some other program's database: choose another state_dir")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path}: has format {version}, and this minewatch reads up to {FORMAT_VERSION}: upgrade minewatch"
            )
        return int(version)


def _for_reading(path: Path) -> str:
    if not path.exists() or not path.stat().st_size:
        raise InputError(f"{path}: there is no store yet: run the service, or give a file saved from `--json`")
    # SQLite's readers need a file beside a store in WAL mode. Where none can be made, no writer has it open.
    sealed = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    return f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' * sealed}"


@contextmanager
def opened_for_changes(state_dir: Path, *, creates: bool = False) -> Iterator[Database]:
    """For a command, whether or not the service runs. Any fault of the store becomes an `InputError`."""
    is_barred = os.path.lexists(state_dir) and not os.access(state_dir, os.X_OK)
    if not (creates or is_barred or os.path.lexists(state_dir / FILE_NAME)):
        raise InputError(f"{state_dir / FILE_NAME}: there is no store yet: run the service, or check `state_dir`")
    with closing(Database(state_dir, shared=True)) as database:
        try:
            yield database
        except sqlite3.Error as error:
            remedy = "run this as the service's user" if "readonly" in str(error) else "check the disk"
            raise InputError(f"{database.path}: cannot be changed ({error}): {remedy}") from None
