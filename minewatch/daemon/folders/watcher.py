"""Watch one folder, and put what its files hold into the journal.

How far each file has been taken is stored in the same transaction as its data, so a kill loses and repeats nothing.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

from minewatch.adapters.files.recordings.obspy_formats import miniseed_start_ns
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.store.watched_files import WatchedFile
from minewatch.adapters.workers import remote_calls
from minewatch.adapters.workers.local_processes import Cores
from minewatch.daemon.folders import reader
from minewatch.daemon.folders.scanner import PATIENCE, Scanner, Version, digest_of, version_of
from minewatch.daemon.links.link_state import Links
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records.text import counted, printable
from minewatch.records.times import DAY, LATEST_NS, to_ns
from minewatch.settings.connections import Folder
from minewatch.settings.site import Site

KIND = "file_set_aside"
# It stores messages, files and the paths to forget, all or none, and waits while the journal is long.
Store: TypeAlias = Callable[[Sequence[Message], Sequence[WatchedFile], Sequence[Path]], Awaitable[None]]

_SOONEST_S = 0.25
# Listing a large folder takes at most this share of the time.
_LISTING_SHARE = 0.05
_LONGEST_READ_S = 1800.0
_FORGET_AFTER_NS = 30 * DAY


class _Unreadable(Exception):
    """The reader failed on a batch, and cannot tell for which file."""


def link_name(folder: Folder) -> str:
    return f"folder {folder.path}"


class FolderWatcher:
    def __init__(self, site: Site, folder: Folder, taken: dict[Path, WatchedFile], store: Store) -> None:
        self._site, self._folder, self._taken, self._store = site, folder, taken, store
        self._scanner = Scanner(folder)
        self._faulty = {path for path, file in taken.items() if file.fault}
        self._listed = False
        self._stack = ExitStack()
        self._worker: Cores | None = None

    async def run(self, links: Links) -> None:
        with self._stack:
            while True:
                began_s = time.monotonic()
                try:
                    ready = await asyncio.to_thread(self._scanner.ready, self._taken, began_s)
                except OSError as error:
                    reason = f"{error.filename} cannot be read: {(error.strerror or '').lower()}"
                    await links.down(link_name(self._folder), _text(reason))
                    continue
                rest_s = max(min(_SOONEST_S, self._folder.settle_s), (time.monotonic() - began_s) / _LISTING_SHARE)
                self._listed = True
                links.up(link_name(self._folder))
                if ready:
                    await self._take(await asyncio.to_thread(self._begun, ready))
                await asyncio.sleep(rest_s)

    def condition(self, now_ns: int) -> Condition | None:
        """A file counts once it has had its time to be finished, and until it is mended, removed or a day old."""
        patience_ns = to_ns(PATIENCE * self._folder.settle_s)
        present = self._faulty & self._scanner.present if self._listed else self._faulty
        files = [self._taken[path] for path in present if patience_ns <= now_ns - self._taken[path].noted_ns < DAY]
        if not files:
            return None
        newest = max(files, key=lambda file: (file.noted_ns, file.path))
        others = f". {counted(len(files) - 1, 'more file has', 'more files have')} a fault too" * (len(files) > 1)
        message = (
            f"A file could not be used, in whole or in part: {newest.fault}{others}. "
            "Correct or remove it: a file that changes is read again"
        )
        names = sorted(_text(str(file.path)) for file in files)[:100]
        return Condition("warning", message, {"files": names, "reason": newest.fault}, len(files).bit_length())

    def _begun(self, ready: dict[Path, Version]) -> list[WatchedFile]:
        """One that has only been touched, or moved within the folder, comes back as finished."""
        by_content = {(path.name, file.size, file.digest): file for path, file in self._taken.items() if not file.fault}
        files, now_ns = [], time.time_ns()
        for path, version in ready.items():
            digest, old = digest_of(path, version.size), self._taken.get(path)
            if same := by_content.get((path.name, version.size, digest)):
                files.append(same._replace(path=path, changed_ns=version.changed_ns))
            else:
                has_grown = old and old.size <= version.size and old.digest == digest_of(path, old.size)
                files.append(
                    WatchedFile(
                        path, *version, digest, old.extent if old and has_grown else 0, -LATEST_NS, None, now_ns
                    )
                )
        return files

    async def _take(self, files: list[WatchedFile]) -> None:
        """Files that a kill interrupted go first, together, from where they had come to.

        A batch that ends its reader is halved, until the file that does so twice stands alone.
        """
        await self._save([], [file for file in files if file.reached_ns is None], list(self._forgotten()))
        unfinished = sorted((file for file in files if file.reached_ns is not None), key=_reached_ns, reverse=True)
        batches = [list(batch) for _, batch in groupby(unfinished, _reached_ns)]
        failed: set[Path] = set()
        while batches:
            batch = batches.pop(0)
            try:
                await self._read(batch)
            except _Unreadable as error:
                batch = [self._taken.get(file.path, file) if self._is_underway(file) else file for file in batch]
                if len(batch) > 1:
                    batches[:0] = batch[: len(batch) // 2], batch[len(batch) // 2 :]
                elif batch[0].path not in failed:
                    failed.add(batch[0].path)
                    batches.insert(0, batch)
                else:
                    await self._finish([], batch, {batch[0].path: (batch[0].extent, f"{batch[0].path}: {error}")})

    def _is_underway(self, file: WatchedFile) -> bool:
        return file.path in self._taken and self._taken[file.path][:4] == file[:4]

    def _forgotten(self) -> Iterator[Path]:
        """Not at once, since a share that has come unmounted looks empty."""
        before_ns = time.time_ns() - _FORGET_AFTER_NS
        return (path for path in self._taken.keys() - self._scanner.present if self._taken[path].noted_ns < before_ns)

    async def _read(self, files: list[WatchedFile]) -> None:
        extents = {file.path: file.extent for file in files}
        chunk = await self._ask(reader.Batch(self._site, self._folder.source, extents, _reached_ns(files[0])))
        # One that was written to while it was read has its turn when it has settled again.
        settled = await asyncio.to_thread(lambda: [file for file in files if _is_as_listed(file)])
        if len(settled) < len(files):
            return await self._read(settled) if settled else None
        while chunk.outcomes is None:
            await self._save(chunk.messages, [file._replace(reached_ns=chunk.reached_ns) for file in files])
            chunk = await self._ask(None)
        return await self._finish(chunk.messages, files, chunk.outcomes)

    async def _finish(
        self, messages: list[tuple[str, bytes]], files: list[WatchedFile], outcomes: dict[Path, tuple[int, str | None]]
    ) -> None:
        finished = []
        for file in files:
            extent, fault = outcomes.get(file.path, (file.extent, None))
            fault = fault and _text(fault)
            finished.append(file._replace(extent=extent, reached_ns=None, fault=fault, noted_ns=time.time_ns()))
            if fault:
                log.warning("a file is set aside until it changes", reason=fault)
        await self._save(messages, finished)
        log.info("files taken", folder=str(self._folder.path), count=sum(not file.fault for file in finished))

    async def _save(
        self, messages: list[tuple[str, bytes]], files: list[WatchedFile], gone: Sequence[Path] = ()
    ) -> None:
        if messages or files or gone:
            await self._store([Message(*message, time.time_ns()) for message in messages], files, gone)
        self._faulty = self._faulty - {*gone, *(file.path for file in files)} | {f.path for f in files if f.fault}
        self._taken.update((file.path, file) for file in files)
        for path in gone:
            del self._taken[path]

    async def _ask(self, batch: reader.Batch | None) -> reader.Chunk:
        try:
            self._worker = self._worker or self._stack.enter_context(closing(Cores(1, reader.__name__)))
            async with asyncio.timeout(_LONGEST_READ_S):
                reply = await asyncio.wrap_future(self._worker.submit(remote_calls.pack(reader.read_chunk, batch)))
        except (InputError, TimeoutError) as error:
            self._stack.close()
            self._worker = None
            how = "crashed, or ran out of memory" if isinstance(error, InputError) else "did not finish in half an hour"
            raise _Unreadable(f"its reader {how}") from None
        chunk, records = remote_calls.unpack(reply)
        for record in records:
            logging.getLogger(record.name).handle(record)
        if not isinstance(chunk, reader.Chunk):
            raise _Unreadable(chunk)
        return chunk


def files_set_aside(watchers: dict[Folder, FolderWatcher], now_ns: int) -> Findings:
    found = {_text(str(folder.path))[-100:]: watcher.condition(now_ns) for folder, watcher in watchers.items()}
    cleared = "The faulty files in {} have been corrected or removed, or are over a day old"
    return Findings(KIND, {name: own for name, own in found.items() if own}, cleared)


def _reached_ns(file: WatchedFile) -> int:
    return -LATEST_NS if file.reached_ns is None else file.reached_ns


def _is_as_listed(file: WatchedFile) -> bool:
    """miniSEED may grow meanwhile, since only its whole records are read."""
    with suppress(OSError, InputError):
        return version_of(file.path) == file[1:3] or miniseed_start_ns(file.path) is not None
    return False


def _text(text: str) -> str:
    return printable(text[:1000])
