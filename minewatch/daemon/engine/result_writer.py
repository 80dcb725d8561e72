"""Results on their way into the store. They, their outbox rows and the journal's position commit together."""

import json
import sqlite3
from collections import Counter, deque
from collections.abc import Callable, Iterable

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.mqtt import Publication
from minewatch.adapters.payloads.results import alert_from, to_json, to_payload
from minewatch.adapters.store.catalogue import Catalogue
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal, Progress
from minewatch.adapters.store.outbox import Outbox, OutboxRow, Rank
from minewatch.adapters.store.retention import Retention
from minewatch.adapters.store.revisions import QueuedChange, Revisions
from minewatch.adapters.store.water_history import WaterHistory
from minewatch.adapters.store.waveform_archive import Archive, archive_rows
from minewatch.daemon.engine.clock import Moment
from minewatch.daemon.engine.outbox_rows import OutboxRows
from minewatch.daemon.engine.service_alerts import ROTATED
from minewatch.logs import log
from minewatch.pipeline.alerts.recipients import Recipients
from minewatch.records import (
    Alert,
    Carryover,
    Event,
    Interval,
    Pick,
    Plan,
    Published,
    Reading,
    Refusal,
    Result,
    Summary,
    Waveform,
)
from minewatch.records.node_messages import NodeMessage
from minewatch.records.times import SECOND, format_time
from minewatch.settings.site import Site

_MOST_UNKEPT, _WAVEFORMS_AT_ONCE = 5000, 200
# One line a minute for each of this many sources, so that bad input cannot fill the log.
_QUIET_LOG_NS, _MOST_COMPLAINTS = 60 * SECOND, 50


class ResultWriter:
    """What could not be stored is kept, and stored by the next call. What `also` stores commits with the results."""

    def __init__(self, site: Site, database: Database, journal: Journal, counts: Counter[str]) -> None:
        self._database, self._journal, self._counts = database, journal, counts
        self.catalogue, self.outbox, self._archive = Catalogue(database), Outbox(database), Archive(database)
        self.retention = Retention(database, site.store_cap_bytes)
        self._outputs = OutboxRows(site)
        told = self.outbox.notifications({target.output for target in site.notify})
        self._recipients = Recipients(site, ((output, alert_from(json.loads(text))) for output, text in told))
        self.followed: list[QueuedChange] = []
        self._archive_bytes = round(site.seismic.keep_waveforms_mb * 1e6) if site.seismic else 0
        self.waveforms: deque[Waveform] = deque(maxlen=_MOST_UNKEPT)
        self.losses: Counter[str] = Counter()
        self.also: list[Callable[[], None]] = []
        self._picks: list[Pick] = []
        self._readings: list[Reading] = []
        self._water_records: list[Interval | Carryover] = []
        self._published: list[tuple[Published, str]] = []
        self._outbox_rows: list[OutboxRow] = []
        self._rejected: list[tuple[Message, str]] = []
        self._handed_over = 0
        self._complaints: set[tuple[str, int]] = set()

    def __bool__(self) -> bool:
        return bool(self._picks or self.also) or self.cannot_wait

    @property
    def cannot_wait(self) -> bool:
        """Picks can, since the input that made them is there to make them again."""
        results = self._readings, self._water_records, self._published, self._outbox_rows
        return any((*results, self._rejected, self.losses, self.followed))

    def add(self, results: Iterable[Result | NodeMessage]) -> None:
        published: list[tuple[Published, str]] = []
        for result in results:
            if isinstance(result, Pick):
                self._picks.append(result)
            elif isinstance(result, Refusal):
                self._note_refusal(result)
            elif isinstance(result, Reading):
                self._readings.append(result)
                self._outbox_rows += self._outputs.lines(result)
            elif isinstance(result, Interval | Carryover):
                self._water_records.append(result)
                self._outbox_rows += self._outputs.lines(result, Rank.SUMMARY) if isinstance(result, Interval) else ()
            elif not isinstance(result, Event | Plan | Alert | Summary):
                self._outbox_rows.append(self._outputs.relayed(result))
            elif payload := _payload(result):
                published.append((result, payload))
                self._announce(result)
                if isinstance(result, Alert):
                    self.notify([result], result.time_ns)
        self._published += published
        self._outbox_rows += self._outputs.published(published)

    def publish_stored(self, event: Event, *, in_bulk: bool) -> None:
        self._counts["changes"] += 1
        self._outbox_rows += self._outputs.of_stored(event, in_bulk=in_bulk)

    def notify(self, alerts: Iterable[Alert], now_ns: int) -> None:
        """Queue a message for each target that one of these is news to."""
        self._outbox_rows += self._outputs.notifications(self._recipients.due(alerts, now_ns))

    def restate(self, raised: Iterable[Alert], now_ns: int) -> None:
        """So that a dashboard finds an alert that has stood for weeks within the last minutes."""
        self._outbox_rows += self._outputs.standing(raised, now_ns)

    def reject(self, message: Message, reason: str) -> None:
        self._counts["rejected"] += 1
        self._rejected.append((message, reason))
        complaint = message.source, message.received_ns // _QUIET_LOG_NS
        if complaint not in self._complaints:
            self._complaints = {other for other in self._complaints if other[1] == complaint[1]}
            if len(self._complaints) < _MOST_COMPLAINTS:
                self._complaints.add(complaint)
                log.warning("input rejected", source=message.source[:200], reason=reason[:1000])

    def save(self, progress: Progress, now: Moment, *, durable: bool = False) -> bool:
        """Returns whether the outbox gained anything."""
        outgoing, is_fresh = bool(self._outbox_rows), any(row.rank < Rank.HISTORY for row in self._outbox_rows)
        # Picks alone can be made again from the journal, but what is published must not be forgotten.
        with self._database.transaction(durable=durable or is_fresh or bool(self._published)):
            self.catalogue.save_picks(self._picks, progress.clock_ns)
            for reading in self._readings:
                self.catalogue.save_reading(reading, now.utc_ns)
            WaterHistory(self._database).save(self._water_records)
            for result, payload in self._published:
                self.catalogue.save(result, payload, now.utc_ns, progress.clock_ns)
            for what, count in self.losses.items():
                self.retention.count(what, count, now.utc_ns)
            self.outbox.add(self._outbox_rows)
            Revisions(self._database).mark_done(self.followed)
            self._journal.reject(self._rejected)
            self._journal.mark_processed(progress)
            for save in self.also:
                save()
        self._counts["notifications"] += sum(row.output.startswith("notify:") for row in self._outbox_rows)
        self._picks, self._readings, self._published, self._outbox_rows, self._rejected = [], [], [], [], []
        self._handed_over, self._water_records = 0, []
        self.losses.clear()
        self.followed.clear()
        self.also.clear()
        return outgoing

    def save_waveforms(self, now: Moment) -> int:
        """Any thread may call it, so that no result waits. Returns how many were lost, as they are on a full disk."""
        lost = 0
        while self.waveforms:
            # A few at a time, and encoded first, so that the store is never held for long.
            waveforms = [self.waveforms.popleft() for _ in range(min(len(self.waveforms), _WAVEFORMS_AT_ONCE))]
            rows = [row for waveform in waveforms for row in archive_rows(waveform)]
            try:
                with self._database.transaction(durable=False):
                    self.retention.count(ROTATED, self._archive.add(rows, self._archive_bytes), now.utc_ns)
            except sqlite3.OperationalError:
                lost += len(waveforms)
        return lost

    def repeat(self, standing: Iterable[Plan | Alert]) -> None:
        """Queue the last results that were sent again, and then these, unless something newer waits on their topic."""
        with self._database.transaction(durable=False):
            self.outbox.send_again()
            waiting = self.outbox.waiting_topics() | {row.publication.topic for row in self._outbox_rows}
            rows = self._outputs.published([(result, to_json(to_payload(result))) for result in standing])
            self.outbox.add([p for p in rows if p.output == "mqtt" and p.publication.topic not in waiting])

    def hand_over(self) -> list[Publication]:
        """The MQTT messages that cannot be stored, each once, so that people hear of them all the same."""
        fresh, self._handed_over = self._outbox_rows[self._handed_over :], len(self._outbox_rows)
        return [row.publication for row in fresh if row.output == "mqtt"]

    def _note_refusal(self, refusal: Refusal) -> None:
        """The engine tells of a search that reached its ceiling."""
        if refusal.reason != "ceiling":
            self._counts["refused"] += 1
            log.info(
                "candidate turned down",
                at=format_time(refusal.time_ns),
                reason=refusal.reason,
                sensors=len(refusal.sensors),
            )

    def _announce(self, result: Published) -> None:
        if isinstance(result, Event) and result.final:
            self._counts["events"] += not result.retracted
            x, y, z = (round(value, 1) for value in result.origin.position or (0, 0, 0))
            log.info("event", id=result.id, x=x, y=y, z=z, flags=list(result.flags))
        elif isinstance(result, Plan):
            log.info("plan", cost_per_h=result.cost_per_h, short=[s.user for s in result.shortfall])
        elif isinstance(result, Alert):
            about = {"kind": result.kind, "subject": result.subject, "change": result.change}
            log.warning(f"alert {result.state}", **about, text=result.message)


def _payload(result: Published) -> str | None:
    try:
        return to_json(to_payload(result))
    # A number that is not finite must cost no other result.
    except (ValueError, OverflowError):
        log.exception("a result cannot be written as JSON, and is not published", result=repr(result)[:1000])
        return None
