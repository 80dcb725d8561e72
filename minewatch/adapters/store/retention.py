"""Keep the store under its cap, and count what had to go."""

import os
import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, NamedTuple

from minewatch.adapters.store.database import Database
from minewatch.adapters.store.outbox import Rank
from minewatch.records.times import DAY, SECOND

# After this much data, filters that started afresh agree with those that never stopped.
WARM_UP_NS = 12 * SECOND
_JOURNAL_NS, _PICKS_NS = 600 * SECOND, DAY
# What a restart needs.
_RECENT_NS = 600 * SECOND
# On a disk with less than this free, room is kept inside the file instead.
LOW_DISK_BYTES, _ROOM_BYTES = 200_000_000, 20_000_000
# Even deleting takes room, so this much is held back for a disk that fills at a stroke.
_RESERVE_BYTES = 32_000_000
# The rest of the cap is for what comes between two calls.
_FULL = 0.95
_LONGEST_S = 0.05


class Loss(NamedTuple):
    total: int
    last_ns: int
    detail: str


class _Step(NamedTuple):
    """Deletes a few of the oldest rows. `what` is None where that loses nothing."""

    what: str | None
    statement: str


def _oldest(table: str, where: str, order: str, limit: int, key: str = "rowid") -> str:
    return (
        f"DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM {table} WHERE {where} ORDER BY {order} LIMIT {limit})"
    )


def _processed(age_ns: int, prompt: bool) -> str:
    """By the progress's clock, since behind a backlog a restart carries on from there.

    It looks only at the lane's index, because in a row the clock lies behind the whole payload.
    """
    oldest = f"SELECT id, clock_ns FROM journal INDEXED BY journal_lane WHERE prompt = {prompt:d} ORDER BY id LIMIT 200"
    done = f"id <= (SELECT {'prompt_id' if prompt else 'processed_id'} FROM progress)"
    old = f"clock_ns < (SELECT clock_ns FROM progress) - {age_ns}"
    return f"DELETE FROM journal WHERE id IN (SELECT id FROM ({oldest}) WHERE {done} AND {old})"


def _journal(age_ns: int) -> tuple[_Step, ...]:
    return tuple(_Step(None, _processed(age_ns, prompt)) for prompt in (False, True))


def _picks(age_ns: int) -> str:
    return _oldest("pick", f"stored_ns < :clock - {age_ns}", "stored_ns", 1000, "time_ns, sensor, phase")


def _unsent(rank: Rank) -> str:
    return _oldest("outbox", f"output IN ('mqtt', 'influxdb') AND sent_ns IS NULL AND rank = {rank:d}", "id", 200)


_ROUTINE = (*_journal(_JOURNAL_NS), _Step(None, _picks(_PICKS_NS)))
# Another program may have filled the disk, so the catalogue is not spent on that.
_FOR_THE_DISK = (*_journal(WARM_UP_NS + SECOND), _Step("waveforms", _oldest("waveform", "1", "id", 20)))
_FOR_THE_CAP = (
    *_FOR_THE_DISK,
    _Step("rejected", _oldest("rejected", "1", "id", 20)),
    _Step("health", _oldest("health", "1", "hour", 200, "hour, sensor")),
    _Step("plans", _oldest("plan", "1", "time_ns", 50)),
    _Step("picks", _picks(_RECENT_NS)),
    _Step("unsent_summaries", _unsent(Rank.SUMMARY)),
    _Step("water_history", _oldest("water_interval", "1", "start_ns", 50)),
    _Step("alerts", _oldest("alert", "state = 'cleared'", "rowid", 50)),
    *(_Step("unsent_results", _unsent(rank)) for rank in (Rank.HISTORY, Rank.ORDINARY, Rank.LARGE_EVENT)),
    # The catalogue is the mine's record. Only an alert that has reached nobody yet outlasts it.
    _Step("events", _oldest("event", f"+clock_ns < :clock - {_RECENT_NS}", "time_ns", 20)),
    _Step("unsent_results", _unsent(Rank.ALERT)),
)


class Retention:
    """Each call works only briefly, so that no event waits for it. The next one carries on."""

    def __init__(self, database: Database, cap_bytes: int) -> None:
        self._database = database
        self.cap_bytes = cap_bytes
        self.used_bytes = self.disk_free_bytes = 0
        self.losses: Mapping[str, Loss] = {}
        self._reserve: IO[bytes] | None = None

    def release_reserve(self) -> None:
        if self._reserve:
            self._reserve.close()
            self._reserve = None

    def enforce(self, now_ns: int, clock_ns: int, *, disk_is_full: bool = False) -> bool:
        """Returns whether there is more to do."""
        until_s = time.monotonic() + _LONGEST_S
        self.disk_free_bytes = shutil.disk_usage(self._database.path.parent).free
        if disk_is_full:
            self.release_reserve()
        elif self._reserve is None and self.disk_free_bytes > LOW_DISK_BYTES:
            with suppress(OSError):
                self._reserve = tempfile.TemporaryFile(dir=self._database.path.parent)  # noqa: SIM115
                os.posix_fallocate(self._reserve.fileno(), 0, _RESERVE_BYTES)
        while time.monotonic() < until_s:
            self.used_bytes, spare_bytes = self._database.sizes()
            steps: tuple[_Step, ...] = _ROUTINE
            if self.used_bytes > _FULL * self.cap_bytes:
                steps += _FOR_THE_CAP
            elif (disk_is_full or self.disk_free_bytes < LOW_DISK_BYTES) and spare_bytes < _ROOM_BYTES:
                steps += _FOR_THE_DISK
            with self._database.transaction(durable=False):
                if not any(self._take(step, now_ns, clock_ns) for step in steps):
                    break
        self.losses = {what: Loss(*rest) for what, *rest in self._database.rows("SELECT * FROM loss")}
        return time.monotonic() >= until_s

    def count(self, what: str, count: int, now_ns: int) -> None:
        """Call within a transaction."""
        if count:
            self._database.rows(
                "INSERT INTO loss VALUES (?1, ?2, ?3, '') ON CONFLICT DO UPDATE SET count = count + ?2, last_ns = ?3",
                *(what, count, now_ns),
            )

    def _take(self, step: _Step, now_ns: int, clock_ns: int) -> bool:
        values = [clock_ns] if ":clock" in step.statement else []
        gone = self._database.change(step.statement.replace(":clock", "?"), [values])
        if step.what:
            self.count(step.what, gone, now_ns)
        return gone > 0
