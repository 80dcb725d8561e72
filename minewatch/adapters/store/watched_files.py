"""How much of each file in the watched folders has gone into the journal."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.store.database import Database


class WatchedFile(NamedTuple):
    """One version of a file. `digest` is of its first `size` bytes, and `extent` is as `FileContent` has it.

    While the file is being taken, `extent` is where that began, and the journal has its data up to `reached_ns`.
    """

    path: Path
    size: int
    changed_ns: int
    digest: str
    extent: int
    reached_ns: int | None
    fault: str | None
    noted_ns: int


class WatchedFiles:
    """Paths are kept as bytes, since a file's name need not be valid text."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def within(self, folder: Path) -> dict[Path, WatchedFile]:
        rows = self._database.rows("SELECT * FROM watched_file")
        files = (WatchedFile(Path(os.fsdecode(path)), *rest) for path, *rest in rows)
        return {file.path: file for file in files if file.path.is_relative_to(folder)}

    def save(self, files: Iterable[WatchedFile], gone: Iterable[Path] = ()) -> None:
        """Call within the transaction that journals their data."""
        rows = ((os.fsencode(file.path), *file[1:]) for file in files)
        self._database.change("INSERT OR REPLACE INTO watched_file VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        self._database.change("DELETE FROM watched_file WHERE path = ?", ((os.fsencode(path),) for path in gone))
