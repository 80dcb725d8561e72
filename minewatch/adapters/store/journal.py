"""Inputs as they came, kept until they are processed and for a while after."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.adapters.store.database import Database

_KEPT_REJECTS = 1000
_KEPT_REJECT_BYTES = 1 << 16
_PAGE_BYTES = 1 << 21
# What a row takes beside its payload, roughly.
_ROW_BYTES = 100


class Stored(NamedTuple):
    """`clock_ns` is the service's own clock when the message was stored."""

    id: int
    clock_ns: int
    message: Message


class Progress(NamedTuple):
    """The last entry of each lane whose results are stored, and the seismic pipeline's clock at the time."""

    processed_id: int
    prompt_id: int
    clock_ns: int


class Journal:
    """It has two lanes, so that a backlog of seismic input holds up nothing that `is_prompt`."""

    def __init__(self, database: Database, is_prompt: Callable[[Message], bool] = lambda _: False) -> None:
        self._database = database
        self._is_prompt = is_prompt
        self._counting = threading.Lock()
        self.waiting = self.waiting_bytes = 0

    def count_waiting(self) -> None:
        """Call once, before anything is appended."""
        query = "SELECT count(*), total(length(payload)) FROM journal WHERE prompt = ? AND id > ?"
        for prompt, last_id in enumerate(self.progress()[:2]):
            self._add_waiting(*map(int, self._database.rows(query, prompt, last_id)[0]))

    def append(
        self,
        messages: Sequence[Message],
        checkpoints: Iterable[Checkpoint],
        clock_ns: int,
        also: Callable[[], object] = lambda: None,
    ) -> None:
        """Once this returns, the messages may be acknowledged. What `also` stores commits with them."""
        latest = {checkpoint[:2]: checkpoint for checkpoint in checkpoints}
        rows = [(*message, clock_ns, self._is_prompt(message)) for message in messages]
        with self._database.transaction():
            self._database.change("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)
            also()
            # As text, because protocol 4 counts in 64 unsigned bits.
            self._database.change(
                "INSERT OR REPLACE INTO checkpoint VALUES (?, ?, ?, ?)",
                ((*key, str(own.sequence), own.start_ns) for key, own in latest.items()),
            )
        self._add_waiting(len(messages), sum(len(message.payload) for message in messages))

    def take(self, after_id: int, most: int, *, prompt: bool) -> list[Stored]:
        """The next entries of a lane, which then no longer count as waiting."""
        page = self._page(after_id, most, prompt)
        self._add_waiting(-len(page), -sum(len(entry.message.payload) for entry in page))
        return page

    def processed_since(self, clock_ns: int) -> Iterator[Stored]:
        """Of the seismic lane."""
        last_id = self.progress().processed_id
        query = "SELECT id FROM journal WHERE prompt = 0 AND id <= ? AND clock_ns < ? ORDER BY id DESC LIMIT 1"
        ((after_id,),) = self._database.rows(query, last_id, clock_ns) or [(0,)]
        while page := [entry for entry in self._page(after_id, 1000, prompt=False) if entry.id <= last_id]:
            yield from page
            after_id = page[-1].id

    def checkpoints(self, server: str) -> dict[str, Checkpoint]:
        rows = self._database.rows("SELECT station, sequence, start_ns FROM checkpoint WHERE server = ?", server)
        return {station: Checkpoint(server, station, int(sequence), start_ns) for station, sequence, start_ns in rows}

    def progress(self) -> Progress:
        return Progress(*self._database.rows("SELECT processed_id, prompt_id, clock_ns FROM progress")[0])

    def last_clock_ns(self) -> int:
        newest = self._database.rows("SELECT clock_ns FROM journal ORDER BY id DESC LIMIT 1")
        return max([self.progress().clock_ns, *(clock_ns for (clock_ns,) in newest)])

    def oldest_is_prompt(self, progress: Progress) -> bool:
        query = "SELECT coalesce(min(id), 1 << 62) FROM journal WHERE prompt = ? AND id > ?"
        seismic, prompt = (self._database.rows(query, *lane) for lane in enumerate(progress[:2]))
        return prompt < seismic

    def attempts(self) -> int:
        """How often work on the next entries was begun and never finished."""
        return int(self._database.rows("SELECT attempts FROM progress")[0][0])

    def note_attempt(self) -> None:
        with self._database.transaction(durable=False):
            self._database.rows("UPDATE progress SET attempts = attempts + 1")

    def mark_processed(self, progress: Progress) -> None:
        """Call within the transaction that stores the results."""
        self._database.rows(
            "UPDATE progress SET processed_id = ?, prompt_id = ?, clock_ns = ?, attempts = 0", *progress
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
            self.waiting += count
            self.waiting_bytes += payload_bytes + count * _ROW_BYTES

    def _page(self, after_id: int, most: int, prompt: bool) -> list[Stored]:
        """The lengths are looked at first, so that a page of large payloads stays small."""
        lane = "FROM journal WHERE prompt = ? AND id > ? ORDER BY id LIMIT ?"
        count = total = 0
        for (length,) in self._database.rows(f"SELECT length(payload) {lane}", prompt, after_id, most):
            if total < _PAGE_BYTES:
                count, total = count + 1, total + length
        columns = "id, clock_ns, source, payload, received_ns, retained"
        rows = self._database.rows(f"SELECT {columns} {lane}", prompt, after_id, count) if count else []
        return [Stored(row[0], row[1], Message(row[2], row[3], row[4], bool(row[5]))) for row in rows]
