"""The engine's place in the journal, and its guard against input that ends the process."""

import sqlite3
from contextlib import suppress
from typing import NamedTuple

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.store.journal import Journal
from minewatch.adapters.store.journal_entries import Stored, payload_bytes

_BATCH, _PROMPT_BATCH = 2000, 200
# After so many runs have ended on the same input, it is taken one message at a time, and then set aside.
_CAREFUL, _GIVEN_UP = 2, 3


class Batch(NamedTuple):
    """One that `is_left_over` from the last run may be what ended it."""

    prompt: list[Stored]
    seismic: list[Stored]
    is_left_over: bool
    fatal: Message | None = None


class JournalReader:
    """`progress` is how far it has read, and the clock that the seismic pipeline is to be given.

    `read_to` is further on once input has been taken `early`. It `is_careful` with input on which a run has ended.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.progress = self.read_to = journal.progress()
        self._early_bytes = 0
        journal.count_waiting()
        self._left_over, attempts = journal.waiting, journal.attempts()
        self._careful = min(2 * _BATCH, self._left_over) if attempts >= _CAREFUL else 0
        self._gives_up = bool(self._careful) and attempts >= _GIVEN_UP
        self.is_careful, self.lag_ns = bool(attempts), 0
        self.is_behind = self._is_left_over = False

    def next(self, clock_ns: int) -> Batch:
        journal, self._is_left_over = self._journal, self._left_over > 0
        self.progress, self._early_bytes = self.read_to, 0
        prompt, seismic = self._take() if journal.waiting else ([], [])
        self.is_behind = bool(prompt or seismic) and journal.waiting > 0
        self.lag_ns = clock_ns - seismic[0].clock_ns if seismic else 0
        # Behind a backlog the clock is when the input came, so that no wait runs out early.
        if seismic or journal.waiting <= 0:
            reached_ns = max(self.progress.clock_ns, seismic[-1].clock_ns if seismic else clock_ns)
            self.progress = self.progress._replace(clock_ns=reached_ns)
        self.read_to, self.is_careful = self.progress, self.is_careful and self._is_left_over
        if self._gives_up and (prompt or seismic):
            self._gives_up = False
            return Batch([], [], True, (prompt or seismic)[0].message)
        return Batch(prompt, seismic, self._is_left_over and bool(prompt or seismic))

    def early(self) -> list[Stored]:
        """More seismic input, while the last batch is still being worked on. It counts as part of the next."""
        journal = self._journal
        # Too little at a time would cost more than it gains, and too much would be held in memory at once.
        is_worth_it = journal.waiting_bytes + journal.held.bytes >= journal.page_bytes / 4
        if self._is_left_over or not is_worth_it or self._early_bytes >= journal.page_bytes:
            return []
        entries, read_to = journal.take_seismic(self.read_to, _BATCH)
        self.read_to = read_to._replace(clock_ns=max([read_to.clock_ns, *(entry.clock_ns for entry in entries[-1:])]))
        self._early_bytes += payload_bytes(entries)
        return entries

    def _take(self) -> tuple[list[Stored], list[Stored]]:
        journal, most_prompt, most_seismic = self._journal, _PROMPT_BATCH, _BATCH
        if self._left_over > 0:
            # A store that cannot be written shows that soon enough, when the results are saved.
            with suppress(sqlite3.OperationalError):
                journal.note_attempt()
        if self._careful:
            self._careful -= 1
            most_prompt, most_seismic = (1, 0) if journal.oldest_is_prompt(self.progress) else (0, 1)
        prompt, self.progress = journal.take_prompt(self.progress, most_prompt)
        seismic, self.progress = journal.take_seismic(self.progress, most_seismic)
        self._left_over -= len(prompt) + len(seismic)
        return prompt, seismic
