"""A consistent copy of the store, made while the service goes on writing to it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from minewatch.adapters.store.database import FILE_NAME, Database
from minewatch.errors import InputError


def back_up(state_dir: Path, target: Path) -> tuple[Path, int]:
    """Returns the file, and how many events it holds. An earlier backup is replaced only by one that is sound."""
    target = target / FILE_NAME if target.is_dir() else target
    if target.resolve().parent == state_dir.resolve() and target.name.startswith((FILE_NAME, "lock")):
        raise InputError(f"{target}: would overwrite the store's own files: back it up to another disk")
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with closing(Database(state_dir, read_only=True)) as database:
            _require_replaceable(target)
            # It holds the users' password hashes.
            partial.touch(0o600)
            database.rows("VACUUM INTO ?", str(partial))
        with closing(sqlite3.connect(partial)) as copy:
            if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            (events,) = copy.execute("SELECT count(*) FROM event").fetchone()
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{target}: no backup was made: {getattr(error, 'strerror', error)}") from None
    finally:
        partial.unlink(missing_ok=True)
    return target, events


def _require_replaceable(target: Path) -> None:
    if target.exists():
        with target.open("rb") as file:
            if file.read(15) not in (b"SQLite format 3", b""):
                raise InputError(f"{target}: exists, and is not an earlier backup: choose another name")
