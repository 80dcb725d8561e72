"""Inputs as they came, kept until they are processed and for a while after."""

import heapq
import math
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.held_input import HeldInput
from minewatch.adapters.store.journal_entries import Stored, payload_bytes
from minewatch.adapters.store.spool import Spool
from minewatch.logs import log

_KEPT_REJECTS = 1000
_KEPT_REJECT_BYTES = 1 << 16
# What an entry takes beside its payload, roughly.
_ROW_BYTES = 100
# Input is read a page at a time. A channel's packet has a fixed cost, so a page holds a second of any network.
_PAGE_BYTES, _PAGE_BYTES_A_SENSOR = 2 << 20, 24 << 10
_CLOCK = attrgetter("clock_ns")


class Progress(NamedTuple):
    """The last entry of each lane that has been processed, and the seismic pipeline's clock at the time.

    `processed_id` is that of the table's seismic lane. `held_id` is not stored, since its lane is not.
    """

    processed_id: int
    prompt_id: int
    clock_ns: int
    spool_id: int
    held_id: int = 0

    def has_reached(self, other: "Progress") -> bool:
        """In every lane of seismic input."""
        return (
            self.processed_id >= other.processed_id
            and self.spool_id >= other.spool_id
            and self.held_id >= other.held_id
        )


class Journal:
    """What `is_prompt` has a lane of its own in the table, so that no backlog of seismic input holds it up.

    Seismic input has three lanes, which are read as one in the order of their clocks. What `is_bulky` goes to the
    spool, and the rest to the table. What can be asked for again is only `held` in memory.
    """

    def __init__(
        self,
        database: Database,
        is_prompt: Callable[[Message], bool] = lambda _: False,
        is_bulky: Callable[[Message], bool] = lambda _: False,
        sensors: int = 0,
    ) -> None:
        self.page_bytes = max(_PAGE_BYTES, sensors * _PAGE_BYTES_A_SENSOR)
        self._database = database
        self._is_prompt, self.is_bulky = is_prompt, is_bulky
        self.spool, self.held = Spool(database.path.parent, self.progress().spool_id), HeldInput()
        self._counting = threading.Lock()
        self._in_table = self._table_bytes = 0
        self._spool_fault: str | None = None

    @property
    def waiting(self) -> int:
        return self._in_table + self.spool.waiting + len(self.held)

    @property
    def waiting_bytes(self) -> int:
        """On disk."""
        return self._table_bytes + self.spool.bytes_waiting

    def count_waiting(self) -> None:
        """Call once, before anything is appended."""
        query = "SELECT count(*), total(length(payload)) FROM journal WHERE prompt = ? AND id > ?"
        for prompt, last_id in enumerate(self.progress()[:2]):
            self._add_waiting(*map(int, self._database.rows(query, prompt, last_id)[0]))

    def spool_bulky(self, messages: Sequence[Message], clock_ns: int) -> list[Message]:
        """Returns those that are left for `append`. On a full disk that is all, since the table keeps room in hand."""
        bulky, rest = list[Message](), list[Message]()
        for message in messages:
            (bulky if self.is_bulky(message) else rest).append(message)
        try:
            if bulky:
                self.spool.append(bulky, clock_ns)
                self._spool_fault = None
        except OSError as error:
            if self._spool_fault != error.strerror:
                log.warning("the spool cannot be written, so waveforms go into the database", reason=error.strerror)
            self._spool_fault = error.strerror
            return list(messages)
        return rest

    def append(
        self,
        messages: Sequence[Message],
        checkpoints: Iterable[Checkpoint],
        clock_ns: int,
        also: Callable[[], object] = lambda: None,
    ) -> None:
        """Once this returns, the messages may be acknowledged. What `also` stores commits with them."""
        rows = [(*message, clock_ns, self._is_prompt(message)) for message in messages]
        with self._database.transaction():
            self._database.change("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)
            also()
            self.save_checkpoints(checkpoints)
        self._add_waiting(len(messages), sum(len(message.payload) for message in messages))

    def take_prompt(self, progress: Progress, most: int) -> tuple[list[Stored], Progress]:
        """The next entries, which then no longer count as waiting, and the progress after them."""
        page = self._page(True, progress.prompt_id, most)
        self._add_waiting(-len(page), -payload_bytes(page))
        return page, progress._replace(prompt_id=page[-1].id) if page else progress

    def take_seismic(self, progress: Progress, most: int) -> tuple[list[Stored], Progress]:
        """As `take_prompt`. The progress's clock is left to the caller."""
        pages = self._seismic_pages(progress, most)
        entries, progress = _merged(pages, progress)
        self._add_waiting(-len(pages[0]), -payload_bytes(pages[0]))
        self.spool.mark_taken(progress.spool_id)
        self.held.forget(progress.held_id)
        return entries, progress

    def look_ahead(self, progress: Progress, most: int) -> list[Stored]:
        """As `take_seismic`, but the entries go on waiting."""
        return _merged(self._seismic_pages(progress, most), progress)[0]

    def stretches_ahead(self, progress: Progress, most: int, within_ns: int) -> list[tuple[list[Stored], Progress]]:
        """The same, cut into stretches that came `within_ns` of their first entry, each with the progress after it."""
        pages, stretches = self._seismic_pages(progress, most), []
        while any(pages):
            until_ns = within_ns + min(page[0].clock_ns for page in pages if page)
            heads = [page[: bisect_left(page, until_ns, key=_CLOCK)] for page in pages]
            pages = [page[len(head) :] for page, head in zip(pages, heads, strict=True)]
            entries, progress = _merged(heads, progress)
            stretches.append((entries, progress))
        return stretches

    def processed_since(self, clock_ns: int) -> Iterator[Stored]:
        """The seismic input on disk."""
        progress = self.progress()
        query = "SELECT id FROM journal WHERE prompt = 0 AND id <= ? AND clock_ns < ? ORDER BY id DESC LIMIT 1"
        ((after_id,),) = self._database.rows(query, progress.processed_id, clock_ns) or [(0,)]
        return heapq.merge(
            _between(partial(self._page, False), after_id, progress.processed_id),
            _between(
                partial(self.spool.page, page_bytes=self.page_bytes),
                self.spool.last_id_before(clock_ns),
                progress.spool_id,
            ),
            key=_CLOCK,
        )

    def save_checkpoints(self, checkpoints: Iterable[Checkpoint]) -> None:
        """Call within a transaction. The numbers are kept as text, because protocol 4 counts in 64 unsigned bits."""
        latest = {checkpoint[:2]: checkpoint for checkpoint in checkpoints}
        self._database.change(
            "INSERT OR REPLACE INTO checkpoint VALUES (?, ?, ?, ?)",
            ((*key, "" if own.sequence is None else str(own.sequence), own.start_ns) for key, own in latest.items()),
        )

    def checkpoints(self, server: str) -> dict[str, Checkpoint]:
        rows = self._database.rows("SELECT station, sequence, start_ns FROM checkpoint WHERE server = ?", server)
        return {name: Checkpoint(server, name, int(text) if text else None, start_ns) for name, text, start_ns in rows}

    def progress(self) -> Progress:
        return Progress(*self._database.rows("SELECT processed_id, prompt_id, clock_ns, spool_id FROM progress")[0])

    def last_clock_ns(self) -> int:
        newest = self._database.rows("SELECT clock_ns FROM journal ORDER BY id DESC LIMIT 1")
        return max([self.progress().clock_ns, self.spool.last_clock_ns, *(clock_ns for (clock_ns,) in newest)])

    def oldest_is_prompt(self, progress: Progress) -> bool:
        prompt, seismic = self._page(True, progress.prompt_id, 1), self._seismic_pages(progress, 1)
        if prompt and seismic[0]:
            return prompt[0].id < seismic[0][0].id
        return bool(prompt) and all(prompt[0].clock_ns < page[0].clock_ns for page in seismic if page)

    def attempts(self) -> int:
        """How often work on the next entries was begun and never finished."""
        return int(self._database.rows("SELECT attempts FROM progress")[0][0])

    def note_attempt(self) -> None:
        with self._database.transaction(durable=False):
            self._database.rows("UPDATE progress SET attempts = attempts + 1")

    def mark_processed(self, progress: Progress) -> None:
        """Call within the transaction that stores the results."""
        self._database.rows(
            "UPDATE progress SET processed_id = ?, prompt_id = ?, clock_ns = ?, spool_id = ?, attempts = 0",
            *progress[:4],
        )

    def reject(self, refused: Sequence[tuple[Message, str]]) -> None:
        """Keep what could not be used, with the reasons. Call within a transaction."""
        # JSON can carry half a surrogate pair, which SQLite's text cannot.
        rows = [
            (source[:1000], payload[:_KEPT_REJECT_BYTES], received_ns, reason[:1000].encode(errors="replace").decode())
            for (source, payload, received_ns, _), reason in refused[-_KEPT_REJECTS:]
        ]
        if rows:
            self._database.change("INSERT INTO rejected VALUES (NULL, ?, ?, ?, ?)", rows)
            self._database.rows("DELETE FROM rejected WHERE id <= last_insert_rowid() - ?", _KEPT_REJECTS)

    def _add_waiting(self, count: int, payload_bytes: int) -> None:
        with self._counting:
            self._in_table += count
            self._table_bytes += payload_bytes + count * _ROW_BYTES

    def _seismic_pages(self, progress: Progress, most: int) -> list[list[Stored]]:
        """Of the table, the spool and memory. None runs ahead of a lane that has more, and all hold `most` together."""
        pages = [
            self._page(False, progress.processed_id, most),
            self.spool.page(progress.spool_id, most, self.page_bytes),
            self.held.page(progress.held_id, most, self.page_bytes),
        ]
        if sum(map(bool, pages)) < 2:
            return pages
        until_ns = min(
            (page[-1].clock_ns for page in pages if payload_bytes(page) >= self.page_bytes), default=math.inf
        )
        turns = sorted((entry.clock_ns, lane) for lane, page in enumerate(pages) for entry in page)[:most]
        lanes = [lane for clock_ns, lane in turns if clock_ns <= until_ns]
        return [page[: lanes.count(lane)] for lane, page in enumerate(pages)]

    def _page(self, prompt: bool, after_id: int, most: int) -> list[Stored]:
        """Of the table. The lengths are looked at first, so that a page of large payloads stays small."""
        lane = "FROM journal WHERE prompt = ? AND id > ? ORDER BY id LIMIT ?"
        count = total = 0
        for (length,) in self._database.rows(f"SELECT length(payload) {lane}", prompt, after_id, most):
            if total < self.page_bytes:
                count, total = count + 1, total + length
        columns = "id, clock_ns, source, payload, received_ns, retained"
        rows = self._database.rows(f"SELECT {columns} {lane}", prompt, after_id, count) if count else []
        return [Stored(row[0], row[1], Message(row[2], row[3], row[4], bool(row[5]))) for row in rows]


def _merged(pages: Sequence[list[Stored]], progress: Progress) -> tuple[list[Stored], Progress]:
    before = progress.processed_id, progress.spool_id, progress.held_id
    table, spool, held = (page[-1].id if page else last_id for page, last_id in zip(pages, before, strict=True))
    entries = sorted((entry for page in pages for entry in page), key=_CLOCK)
    return entries, progress._replace(processed_id=table, spool_id=spool, held_id=held)


def _between(page_after: Callable[[int, int], list[Stored]], after_id: int, last_id: int) -> Iterator[Stored]:
    while page := [entry for entry in page_after(after_id, 1000) if entry.id <= last_id]:
        yield from page
        after_id = page[-1].id
