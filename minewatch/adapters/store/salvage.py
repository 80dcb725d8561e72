"""Set a damaged store aside as it is, and copy what can still be read into a new one."""

import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from minewatch.adapters.store.schema import migrate
from minewatch.logs import log

DAMAGE = "damaged_stores"
# Waveforms come last, because the disk may not have room for a second copy of them.
_TABLES = (
    *("progress", "checkpoint", "alert", "reading", "user", "event", "event_revision", "queued_change"),
    *("outbox", "loss", "watched_file", "carried", "water_interval"),
    *("pick", "plan", "health", "rejected", "journal", "waveform"),
)
_WITHOUT_ROWID = ("checkpoint", "reading", "pick", "health")
# SQLite checks its pages' structure, and not the text in them.
_TIDYING = """
    DELETE FROM event WHERE NOT json_valid(payload);
    DELETE FROM event_revision WHERE NOT json_valid(payload);
    DELETE FROM alert WHERE NOT json_valid(payload);
    DELETE FROM plan WHERE NOT json_valid(payload);
    DELETE FROM water_interval WHERE NOT json_valid(payload);
    DELETE FROM carried WHERE NOT json_valid(payload);
    DELETE FROM health WHERE NOT json_valid(payload);
    DELETE FROM progress WHERE rowid < (SELECT max(rowid) FROM progress);
    UPDATE progress SET
        processed_id = min(processed_id, (SELECT coalesce(max(id), 0) FROM journal)),
        prompt_id = min(prompt_id, (SELECT coalesce(max(id), 0) FROM journal)),
        clock_ns = max(clock_ns, (SELECT coalesce(max(clock_ns), 0) FROM event));
"""


class Damaged(sqlite3.DatabaseError):
    """A row holds what was never written to it."""


def error_code(error: sqlite3.Error) -> int:
    """SQLite's primary one, or 0 for an error of Python's own."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def is_damage(error: sqlite3.Error) -> bool:
    code = error_code(error)
    undecodable = str(error).startswith("Could not decode to UTF-8")
    return isinstance(error, Damaged) or undecodable or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path, damaged: sqlite3.Connection, reason: str) -> None:
    """Call before closing `damaged`: SQLite does not write its log back into a file that has been moved."""
    folder = Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%dT%H%M%SZ-", time.gmtime()), dir=path.parent))
    folder.chmod(path.parent.stat().st_mode)
    log.error("the store is damaged, and is set aside", reason=reason, folder=str(folder))
    _successor(path).unlink(missing_ok=True)
    with closing(sqlite3.connect(_successor(path))) as new:
        migrate(new, 0)
        for table in _TABLES:
            with suppress(sqlite3.Error), new:
                _copy(table, damaged, new)
            if table == "loss":
                _note(new, folder, reason)
        new.executescript(_TIDYING)
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(folder / f"{path.name}{suffix}")


def finish_replacing(path: Path) -> None:
    """Also after a stop between the two renamings."""
    if _successor(path).exists() and not path.exists():
        for suffix in ("-wal", "-shm"):
            with suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(max(path.parent.glob("damaged-*")) / f"{path.name}{suffix}")
        _successor(path).rename(path)


def _successor(path: Path) -> Path:
    return path.with_suffix(".new")


def _note(new: sqlite3.Connection, folder: Path, reason: str) -> None:
    (events,) = new.execute("SELECT count(*) FROM event").fetchone()
    detail = f"The store was damaged ({reason}), and is set aside in {folder}. The new one has {events} of its events"
    count = len(list(folder.parent.glob("damaged-*")))
    with new:
        new.execute("INSERT OR REPLACE INTO loss VALUES (?, ?, ?, ?)", (DAMAGE, count, time.time_ns(), detail))


def _copy(table: str, damaged: sqlite3.Connection, new: sqlite3.Connection) -> None:
    """By the columns' names, since the damaged store may have an earlier format."""
    columns = [row[1] for row in damaged.execute(f"PRAGMA table_info({table})")]
    names = ", ".join(name for _, name, *_ in new.execute(f"PRAGMA table_info({table})") if name in columns)
    rows = _from_both_ends(damaged, table, names) if table in _WITHOUT_ROWID else _past_damage(damaged, table, names)
    new.executemany(f"INSERT OR IGNORE INTO {table} ({names}) VALUES ({', '.join('?' * len(columns))})", rows)


def _from_both_ends(damaged: sqlite3.Connection, table: str, names: str) -> Iterator[Any]:
    for order in ("ASC", "DESC"):
        with suppress(sqlite3.DatabaseError):
            yield from damaged.execute(f"SELECT {names} FROM {table} ORDER BY 1 {order}")


def _past_damage(damaged: sqlite3.Connection, table: str, names: str) -> Iterator[Any]:
    """A row at a time. After each failure the next try starts a little further on."""
    query = f"SELECT rowid, {names} FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
    rowid, failures = 0, 0
    while rowid < 1 << 62:
        try:
            if (row := damaged.execute(query, (rowid,)).fetchone()) is None:
                return
        except sqlite3.DatabaseError:
            rowid, failures = rowid + round(1.02**failures), failures + 1
            continue
        # A damaged page can give any number for a row.
        rowid, failures = max(row[0], rowid) + 1, 0
        yield row[1:]
