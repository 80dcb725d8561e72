"""A call made in another process, with its result, its log and its `InputError` brought back."""

import hashlib
import logging
import pickle
import socket
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from minewatch.errors import InputError
from minewatch.version import __version__

# Held by whoever runs a pipeline beside others in one process. ObsPy's readers and pickers allow one thread.
ONE_AT_A_TIME = threading.Lock()


class Pending(Protocol):
    def result(self) -> bytes: ...

    def cancel(self) -> object: ...


class Workers(Protocol):
    """`count` tasks run at once. A worker that is lost raises `InputError`."""

    count: int

    def submit(self, task: bytes) -> Pending: ...

    def close(self) -> None: ...


def pack(function: Callable[[Any], object], argument: object) -> bytes:
    return pickle.dumps((function, argument))


@contextmanager
def diverted_log() -> Iterator[list[dict[str, Any]]]:
    """What this thread logs meanwhile is kept in the list, and not written."""
    logger, thread = logging.getLogger("minewatch"), threading.get_ident()
    records: list[dict[str, Any]] = []

    def divert(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            trace = {"exception": "".join(traceback.format_exception(*record.exc_info))} if record.exc_info else {}
            records.append(vars(record) | trace | {"exc_info": None})
        return record.thread != thread

    # First, so that the innermost diversion takes the record.
    logger.filters.insert(0, divert)
    try:
        yield records
    finally:
        logger.removeFilter(divert)


def perform(task: bytes) -> bytes:
    function, argument = pickle.loads(task)
    with ONE_AT_A_TIME, diverted_log() as records:
        try:
            value = function(argument)
        except InputError as error:
            remedy = "Each worker must see the same files, under the same paths"
            value = InputError(f"the worker on {socket.gethostname()} says: {error}. {remedy}")
    return pickle.dumps((value, records))


def unpack(reply: bytes) -> tuple[Any, list[logging.LogRecord]]:
    value, records = pickle.loads(reply)
    if isinstance(value, InputError):
        raise value
    return value, [logging.makeLogRecord(record) for record in records]


@cache
def edition() -> str:
    """The version, and a digest of the source, which tells apart what was installed between two releases."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"
