"""The journal's lane for waveforms: files that are only appended to, so that each byte is written once.

SQLite writes a row twice, with a page of each index at every commit. Here a batch is one frame, which is padded to
whole pages so that no later write can tear it. A frame has a header, a compressed list of its messages, and then their
payloads. Its checksum starts from a number in the file's name. So a file can be used again under a new name, which
spares the file system a commit for each write, and nothing that it held before is taken for a frame.
"""

import json
import os
import re
import secrets
import struct
import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.store.journal_entries import Stored, first_page
from minewatch.logs import log

FOLDER_NAME = "spool"
_MARK = b"MWS1"
_CHECK = struct.Struct("<4sI")
# The first message's id, the clock, and the number of messages, of bytes in their list, and of bytes in their payloads.
_HEADER = struct.Struct("<QqIII")
_PAGE = 4096
_FILE_BYTES = 4 << 20
_NAME = re.compile(r"\d{16}-[0-9a-f]{8}")
_SPARE_FILES = 2


class _Frame(NamedTuple):
    last_id: int
    messages: int
    clock_ns: int
    path: Path
    offset: int
    length: int


class Spool:
    """Ids go on from `processed_id` or the last frame. One thread may append while another reads and forgets."""

    def __init__(self, state_dir: Path, processed_id: int) -> None:
        self._folder = state_dir / FOLDER_NAME
        self._lock = threading.Lock()
        self._files = sorted(path for path in self._folder.glob("*") if _NAME.fullmatch(path.name))
        self._frames: list[_Frame] = []
        for frame in (frame for path in self._files for frame in _frames_in(path)):
            # A write that failed may have reached the disk all the same. Its ids were given out again.
            while self._frames and self._frames[-1].last_id > frame.last_id - frame.messages:
                self._frames.pop()
            self._frames.append(frame)
        self._last_id = max([processed_id, *(frame.last_id for frame in self._frames[-1:])])
        self._serial = int(self._files[-1].name[:16]) if self._files else 0
        self._spare: list[Path] = []
        self._writing: Path | None = None
        self._offset = 0
        unprocessed = self._frames[self._place_of(processed_id) :]
        self._damaged = (
            self._last_id - processed_id - sum(min(f.messages, f.last_id - processed_id) for f in unprocessed)
        )
        self.bytes_waiting = sum(frame.length for frame in unprocessed)
        self._taken_id = processed_id

    @property
    def last_clock_ns(self) -> int:
        return self._frames[-1].clock_ns if self._frames else 0

    @property
    def waiting(self) -> int:
        return self._last_id - self._taken_id if self.bytes_waiting else 0

    def mark_taken(self, last_id: int) -> None:
        """Messages up to this one no longer count as waiting."""
        with self._lock:
            taken = self._frames[self._place_of(self._taken_id) : self._place_of(last_id)]
            self.bytes_waiting -= sum(frame.length for frame in taken)
            self._taken_id = last_id

    def append(self, messages: Sequence[Message], clock_ns: int) -> None:
        """They survive a power cut once this returns. Raises `OSError`."""
        listed = [(source, len(payload), received_ns, retained) for source, payload, received_ns, retained in messages]
        listing, payloads = zlib.compress(json.dumps(listed).encode(), 1), b"".join(m.payload for m in messages)
        body = (
            _HEADER.pack(self._last_id + 1, clock_ns, len(messages), len(listing), len(payloads)) + listing + payloads
        )
        path = self._writing if self._writing and self._offset < _FILE_BYTES else self._next_file()
        data = _CHECK.pack(_MARK, zlib.crc32(body, _seed(path))) + body
        data += bytes(-len(data) % _PAGE)
        try:
            with path.open("r+b") as file:
                file.seek(self._offset)
                file.write(data)
                file.flush()
                os.fdatasync(file.fileno())
        except OSError:
            self._writing = None
            raise
        with self._lock:
            self._last_id += len(messages)
            self._frames.append(_Frame(self._last_id, len(messages), clock_ns, path, self._offset, len(data)))
            self.bytes_waiting += len(data)
        self._offset += len(data)

    def page(self, after_id: int, most: int, page_bytes: int) -> list[Stored]:
        with self._lock:
            place = self._place_of(after_id)
            frames = self._frames[place : place + most]
        entries = (entry for frame in frames for entry in self._entries(frame) if entry.id > after_id)
        return first_page(entries, most, page_bytes)

    def take_damaged(self) -> int:
        """How many messages could not be read back, since the last call."""
        count, self._damaged = self._damaged, 0
        return count

    def last_id_before(self, clock_ns: int) -> int:
        with self._lock:
            return next((frame.last_id for frame in reversed(self._frames) if frame.clock_ns < clock_ns), 0)

    def forget(self, processed_id: int, before_ns: int) -> None:
        """Give up the files whose every message is processed, and was stored before that clock."""
        with self._lock:
            done = min(self._place_of(processed_id), bisect_right(self._frames, before_ns, key=attrgetter("clock_ns")))
            del self._frames[:done]
            needed = self._frames[0].path if self._frames else self._writing
            while self._files and self._files[0] not in (needed, self._writing):
                self._spare.append(self._files.pop(0))
            while len(self._spare) > _SPARE_FILES:
                with suppress(OSError):
                    self._spare.pop(0).unlink()

    def _place_of(self, after_id: int) -> int:
        return bisect_right(self._frames, after_id, key=attrgetter("last_id"))

    def _next_file(self) -> Path:
        self._serial, self._offset = self._serial + 1, 0
        path = self._folder / f"{self._serial:016d}-{secrets.token_hex(4)}"
        with self._lock:
            spare, self._writing = self._spare.pop() if self._spare else None, path
            self._files.append(path)
        try:
            if not self._folder.is_dir():
                self._folder.mkdir()
                _sync(self._folder.parent)
            if spare:
                spare.rename(path)
            else:
                path.touch()
            _sync(self._folder)
        except OSError:
            self._writing = None
            raise
        return path

    def _entries(self, frame: _Frame) -> Iterator[Stored]:
        data = b""
        with suppress(OSError), frame.path.open("rb", buffering=0) as file:
            data = os.pread(file.fileno(), frame.length, frame.offset)
        if _frame_at(data, 0, frame.path) is None:
            log.error("waveforms that were stored cannot be read back", file=str(frame.path), messages=frame.messages)
            with self._lock:
                self._frames.remove(frame)
                self.bytes_waiting -= frame.length * (frame.last_id > self._taken_id)
            self._damaged += frame.messages
            return
        first_id, _, _, listing_bytes, _ = _HEADER.unpack_from(data, _CHECK.size)
        at = _CHECK.size + _HEADER.size + listing_bytes
        listed = json.loads(zlib.decompress(data[at - listing_bytes : at]))
        for number, (source, length, received_ns, retained) in enumerate(listed, start=first_id):
            yield Stored(number, frame.clock_ns, Message(source, data[at : at + length], received_ns, retained))
            at += length


def _seed(path: Path) -> int:
    return int(path.name[17:], 16)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _frames_in(path: Path) -> Iterator[_Frame]:
    """Each page is tried, so that damage costs only its own frame."""
    data, at = b"", 0
    with suppress(OSError):
        data = path.read_bytes()
        # A run that was killed may have left its last frame in the kernel's cache alone.
        _sync(path)
    while at < len(data):
        if frame := _frame_at(data, at, path):
            yield frame
        at += frame.length if frame else _PAGE


def _frame_at(data: bytes, at: int, path: Path) -> _Frame | None:
    start = at + _CHECK.size
    if not data.startswith(_MARK, at) or len(data) < start + _HEADER.size:
        return None
    first_id, clock_ns, messages, listing_bytes, payload_bytes = _HEADER.unpack_from(data, start)
    stop = start + _HEADER.size + listing_bytes + payload_bytes
    if stop > len(data) or zlib.crc32(memoryview(data)[start:stop], _seed(path)) != _CHECK.unpack_from(data, at)[1]:
        return None
    return _Frame(first_id + messages - 1, messages, clock_ns, path, at, stop - at + -(stop - at) % _PAGE)
