"""What lets a restart ask SeedLink servers again for the records that were never written to disk."""

import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from pydantic import TypeAdapter

from minewatch.adapters.seedlink.client import Checkpoint
from minewatch.adapters.store.carried import Carried
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal
from minewatch.adapters.store.journal_entries import Stored
from minewatch.adapters.store.retention import WARM_UP_NS
from minewatch.logs import log
from minewatch.records.node_messages import PickerProgress
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.site import Site

# After so many starts from the same checkpoints, records are journalled for this long.
_SUSPECT_STARTS, _WARY_NS = 3, 60 * SECOND


class _Left(NamedTuple):
    """How many runs have started from the stored checkpoints, and how far each sensor's picks are stored."""

    starts: int
    picked: Mapping[str, PickerProgress]


_FORM = TypeAdapter(_Left)


class Resumption:
    """A checkpoint is saved only once the pipeline is so far past it that a restart could warm up from there.

    A record that ends the process would be asked for again for ever. So where runs keep ending before they get any
    further, the next `is_wary`: it journals what comes, and the journal's own guard can find that record.
    """

    def __init__(self, site: Site, database: Database, journal: Journal) -> None:
        self._database, self._journal = database, journal
        self._carried = Carried(database, "seedlink", _FORM)
        self.is_used = not all(server.journal for server in site.seedlink)
        wait_ns = to_ns(site.seismic.association.wait_s) if site.seismic else 0
        self._behind_ns = max(WARM_UP_NS, 2 * wait_ns)
        self._starts, self.picked = self._carried.load() or _Left(0, {})
        self._passed: deque[Stored] = deque()
        self._wary_until_ns = 0
        self.is_wary = False

    def start(self, clock_ns: int) -> None:
        if self.is_used and self._starts >= _SUSPECT_STARTS:
            log.warning(
                "the service has stopped early several times in a row, "
                "so for the next minute SeedLink records are written to disk first, in case one of them is the cause"
            )
            self.is_wary, self._wary_until_ns = True, clock_ns + _WARY_NS
        if not (self.is_used or self._starts or self.picked):
            return
        self._starts, self.picked = (self._starts + 1, self.picked) if self.is_used else (0, {})
        # A store that cannot be written shows that soon enough, when results are saved.
        with suppress(sqlite3.OperationalError), self._database.transaction(durable=False):
            self._carried.save(_Left(self._starts, self.picked))

    def note(self, processed: Iterable[Stored], clock_ns: int) -> None:
        self.is_wary = self.is_wary and clock_ns < self._wary_until_ns
        self._passed += (e._replace(message=e.message._replace(payload=b"")) for e in processed if e.checkpoints)

    def saver(self, picked: Mapping[str, PickerProgress], clock_ns: int) -> Callable[[], None] | None:
        """What to call within the transaction that stores the picks so far, if anything has moved."""
        due = list[Checkpoint]()
        while self._passed and self._passed[0].clock_ns <= clock_ns - self._behind_ns:
            due += self._passed.popleft().checkpoints
        if not (self.is_used and (due or picked != self.picked)):
            return None
        self._starts, self.picked = 0 if due else self._starts, picked
        left = _Left(self._starts, picked)

        def save() -> None:
            self._journal.save_checkpoints(due)
            self._carried.save(left)

        return save
