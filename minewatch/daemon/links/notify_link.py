"""Send what the outbox holds for one `notify` target. Each has a thread of its own, so a dead one holds up no other."""

import asyncio
import json
import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from minewatch.adapters.notify.apprise_target import AppriseTarget, NotDelivered
from minewatch.adapters.notify.phone_message import compose
from minewatch.adapters.payloads.results import alert_from
from minewatch.adapters.store.outbox import Outbox
from minewatch.async_jobs import on_own_thread
from minewatch.daemon.links.link_state import Links
from minewatch.pipeline.alerts.silent_sensor import KIND as SILENT_SENSOR
from minewatch.records import LEVELS, Alert
from minewatch.records.times import utc_now_ns
from minewatch.settings.notify import Target
from minewatch.settings.site import Site

# An event's size follows its first location within the first of these. Sensors that fail together are found silent
# within the second.
_SIZE_WAIT_S, _SILENCE_WAIT_S = 1.0, 5.0
_LONGEST_GATHERING_S, _LONGEST_RETRY_S, _LONGEST_SENDING_S, _GOODBYE_S = 60.0, 60.0, 120.0, 3.0
# More alerts of one kind than this, as after an outage, are sent as one list.
_MOST_APART, _MOST_ROWS = 3, 2000
_Rows = dict[int, Alert]


class NotifyLink:
    """Raises `InputError` for an address that cannot be used. Set `news` when the outbox has gained something."""

    def __init__(self, site: Site, name: str, settings: Target) -> None:
        self.name, self._site, self._settings = name, site, settings
        self._target = AppriseTarget(name, settings)
        self._seen_s: dict[int, float] = {}
        self._failures = Counter[int]()
        self._failing_since_s: float | None = None
        # Rows that the target has, until the store has noted that.
        self._sent: list[int] = []

    async def run(
        self, outbox: Outbox, links: Links, raised: Mapping[tuple[str, str], Alert], news: asyncio.Event
    ) -> None:
        while True:
            news.clear()
            wait_s: float | None = 1.0
            with suppress(sqlite3.OperationalError):
                waiting = self._messages(await asyncio.to_thread(self._unsent, outbox))
                wait_s = min((self._ready_s(rows) - time.monotonic() for rows in waiting), default=None)
                if ready := [rows for rows in waiting if self._ready_s(rows) <= time.monotonic()]:
                    await self._send(min(ready, key=self._turn), outbox, links, raised)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await news.wait()

    def _unsent(self, outbox: Outbox) -> _Rows:
        if self._sent:
            outbox.mark_told(self._sent)
            self._sent = []
        rows = outbox.next(self._settings.output, _MOST_ROWS)
        self._seen_s = {row: self._seen_s.get(row, time.monotonic()) for row in rows}
        return {row: alert_from(json.loads(publication.payload)) for row, publication in rows.items()}

    def _messages(self, rows: _Rows) -> list[_Rows]:
        """The rows that each message stands for."""
        alike = defaultdict[tuple[str, str], dict[str, _Rows]](dict)
        for row, alert in rows.items():
            alike[alert.kind, alert.state].setdefault(alert.id, {})[row] = alert
        messages: list[_Rows] = []
        for (kind, _), by_id in alike.items():
            together = kind == SILENT_SENSOR or len(by_id) > _MOST_APART
            messages += [{r: a for own in by_id.values() for r, a in own.items()}] if together else by_id.values()
        # That an alert is over is never told before the alert itself.
        untold = {alert.id for alert in rows.values() if alert.state == "raised"}
        return [own for own in messages if not any(a.state == "cleared" and a.id in untold for a in own.values())]

    def _ready_s(self, rows: _Rows) -> float:
        first_s, last = min(self._seen_s[row] for row in rows), rows[max(rows)]
        if last.kind == SILENT_SENSOR:
            return min(self._seen_s[max(rows)] + _SILENCE_WAIT_S, first_s + _LONGEST_GATHERING_S)
        return first_s + _SIZE_WAIT_S * (last.figures.get("final") is False and last.figures["magnitude"] is None)

    def _turn(self, rows: _Rows) -> tuple[int, int, int]:
        """The gravest first. One that the target keeps refusing must not block the others."""
        return self._failures[min(rows)], -max(LEVELS.index(alert.level) for alert in rows.values()), min(rows)

    async def _send(self, rows: _Rows, outbox: Outbox, links: Links, raised: Mapping[tuple[str, str], Alert]) -> None:
        """Each alert is told as it stands now, which may be later than its row."""
        queued, standing = {alert.id: alert for alert in rows.values()}, {a.id: a for a in dict(raised).values()}
        alerts = [standing.get(name, alert) if alert.state == "raised" else alert for name, alert in queued.items()]
        message = compose(self._site, self._settings, alerts, utc_now_ns(), is_over=standing.keys().isdisjoint(queued))
        sending = on_own_thread(partial(self._target.send, message))
        try:
            await asyncio.wait_for(asyncio.shield(sending), _LONGEST_SENDING_S)
        except (NotDelivered, TimeoutError) as error:
            self._failures[min(rows)] += 1
            self._failing_since_s = self._failing_since_s or time.monotonic()
            wait_s = min(1 + (time.monotonic() - self._failing_since_s) / 4, _LONGEST_RETRY_S)
            await links.down(self.name, str(error) or "it does not answer", wait_s)
            return
        except asyncio.CancelledError:
            # A stop or a reload in the middle of a message would otherwise have it sent twice.
            with suppress(NotDelivered, TimeoutError, sqlite3.Error):
                await asyncio.wait_for(sending, _GOODBYE_S)
                outbox.mark_told(list(rows))
            raise
        self._sent, self._failing_since_s = list(rows), None
        del self._failures[min(rows)]
        links.up(self.name)
