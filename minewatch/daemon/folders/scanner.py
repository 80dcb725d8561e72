"""Which files of a folder are new or have changed, and have been written to their end.

The folder is listed again and again, because a network share gives no notice of changes.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.files.recordings.obspy_formats import miniseed_start_ns
from minewatch.adapters.store.watched_files import WatchedFile
from minewatch.errors import InputError
from minewatch.settings.connections import Folder

# In settling times: how long a file that looks unfinished is given, and how long others wait for a restless one.
PATIENCE = 10
_NOT_DATA = (".", "~", "readme", "license", "licence", "thumbs.db", "desktop.ini")
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".lock", "~")
_SAMPLED_BYTES = 1 << 16


class Version(NamedTuple):
    size: int
    changed_ns: int


class _Change(NamedTuple):
    """By the steady clock: when the file was first seen to differ from what was taken, and when it last changed."""

    version: Version
    first_s: float
    last_s: float


class Scanner:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._changes: dict[Path, _Change] = {}
        self.present: set[Path] = set()

    def ready(self, taken: Mapping[Path, WatchedFile], now_s: float) -> dict[Path, Version]:
        """Raises `OSError`. The files of one event come one after another, so all wait until the last has settled."""
        listed = dict(self._listed(self._folder.path))
        self.present, before, self._changes = set(listed), self._changes, {}
        for path, version in listed.items():
            if (file := taken.get(path)) is None or file[1:3] != version or file.reached_ns is not None:
                seen = before.get(path, _Change(version, now_s, now_s))
                self._changes[path] = seen if seen.version == version else _Change(version, seen.first_s, now_s)
        settle_s = self._folder.settle_s
        is_calm = all(now_s - change.last_s >= settle_s for change in self._changes.values())
        if not is_calm and all(now_s - change.first_s < PATIENCE * settle_s for change in self._changes.values()):
            return {}
        ready = {path: change.version for path, change in self._changes.items() if self._is_whole(path, change, now_s)}
        self._changes = {path: change for path, change in self._changes.items() if path not in ready}
        return ready

    def _is_whole(self, path: Path, change: _Change, now_s: float) -> bool:
        """miniSEED can be read up to its last whole record while it grows. Text may stop in the middle of a line."""
        still_s = (now_s - change.last_s) / self._folder.settle_s
        with suppress(InputError, OSError):
            if still_s < 1:
                return now_s - change.first_s >= self._folder.settle_s and miniseed_start_ns(path) is not None
            return still_s >= PATIENCE or not _ends_within_a_line(path)
        return True

    def _listed(self, folder: Path) -> Iterator[tuple[Path, Version]]:
        """A link to a folder is not followed."""
        with os.scandir(folder) as entries:
            for entry in entries:
                name = entry.name.lower()
                if name.startswith(_NOT_DATA) or name.endswith(_UNFINISHED):
                    continue
                # It may be gone since it was listed.
                with suppress(FileNotFoundError):
                    if entry.is_dir(follow_symlinks=False) and name != "lost+found":
                        yield from self._listed(Path(entry.path))
                    elif entry.is_file() and fnmatchcase(name, self._folder.pattern.lower()):
                        yield Path(entry.path), version_of(entry)


def version_of(file: Path | os.DirEntry[str]) -> Version:
    status = file.stat()
    return Version(status.st_size, status.st_mtime_ns)


def digest_of(path: Path, size: int) -> str:
    """Of the start and the end of the first `size` bytes, which tells a file that has grown from a new one."""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(min(size, _SAMPLED_BYTES))
        file.seek(max(size - _SAMPLED_BYTES, 0))
        return hashlib.sha256(start + file.read(min(size, _SAMPLED_BYTES))).hexdigest()
    return ""


def _ends_within_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 200, 0))
        end = file.read()
    # Without the zeros of UTF-16.
    text = end.replace(b"\0", b"")
    is_text = 2 * len(text) >= len(end) - 1 and not text.translate(None, bytes([9, 10, 13, *range(32, 256)]))
    return is_text and not text.endswith((b"\n", b"\r", b">"))
