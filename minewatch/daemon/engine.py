"""The pipeline joined to the store: all of the service's blocking work, run on one thread."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from minewatch.adapters.messages import Decoder, Message
from minewatch.adapters.store.archive import Archive
from minewatch.adapters.store.catalogue import Catalogue
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal
from minewatch.adapters.store.lookup import Lookup
from minewatch.adapters.store.outbox import Outbox
from minewatch.adapters.topics import Topics
from minewatch.daemon.alerts.book import Findings
from minewatch.daemon.excerpts import Excerpts
from minewatch.daemon.outputs import enqueue, publications
from minewatch.daemon.pipeline import Pipeline
from minewatch.daemon.seismic import compile_kernels
from minewatch.daemon.water import compile_swarms
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Alert, Event, Pick, Plan, Result, Waveform
from minewatch.settings.site import Site
from minewatch.times import LATEST_NS, SECOND

_KEEP_JOURNAL_NS = 600 * SECOND
_KEEP_PICKS_NS = 86_400 * SECOND
# After this much data, filters that started afresh agree with those that never stopped.
_WARM_UP_NS = 12 * SECOND
_MOST_UNKEPT = 5000
_QUIET_LOG_NS = 60 * SECOND


class Engine:
    def __init__(self, site: Site, database: Database) -> None:
        self._site = site
        self._database = database
        self._decoder = Decoder(site)
        self.journal, self.outbox, self._catalogue = Journal(database), Outbox(database), Catalogue(database)
        self.pipeline = Pipeline(site, self._catalogue.raised_alerts(), self._catalogue.has_event)
        self._archive = Archive(database)
        self._archive_bytes = round(site.seismic.keep_waveforms_mb * 1e6) if site.seismic else 0
        self._excerpts = Excerpts(seismic) if (seismic := self.pipeline.seismic) and self._archive_bytes else None
        self._unkept: deque[Waveform] = deque(maxlen=_MOST_UNKEPT)
        self.counts: Counter[str] = Counter()
        self._processed_id = 0
        self._unsaved: list[Result] = []
        self._rejected: list[tuple[Message, str]] = []
        self._complained_ns: dict[str, int] = {}

    def compile(self) -> None:
        if self._site.seismic:
            compile_kernels(self._site.seismic)
        if self._site.water:
            compile_swarms(self._site.water)

    def recover(self, now_ns: int) -> None:
        """Carry on from where the last run's stored results end."""
        self._processed_id, clock_ns = self.journal.progress()
        if water := self.pipeline.water:
            for reading in self._catalogue.latest_readings():
                water.instruments.restore(reading, now_ns)
        if ground := self.pipeline.ground:
            lookup = Lookup(self._database)
            ground.restore(lookup.entries(now_ns - ground.history.span_ns, LATEST_NS), lookup.first_stored_ns())
        if seismic := self.pipeline.seismic:
            picks, events = self._catalogue.recent(clock_ns - seismic.associator.memory_ns)
            # The time that the service was down does not count towards any wait.
            waveforms = ((waveform, at_ns + now_ns - clock_ns) for waveform, at_ns in self._last_waveforms(clock_ns))
            self._unsaved += seismic.restore(waveforms, picks, events, now_ns)
        unprocessed = self.journal.entries(self._processed_id)
        while batch := list(islice(unprocessed, 1000)):
            self.process([message for _, message in batch], batch[-1][0], now_ns)

    def process(
        self, messages: Sequence[Message], last_id: int | None, now_ns: int, findings: Sequence[Findings] = ()
    ) -> bool:
        """Run journalled messages, up to `last_id`, through the pipeline. Returns whether anything was stored.

        If storing fails, the results are kept and stored by the next call.
        """
        for message in messages:
            self._take(message, now_ns)
        results: list[Result] = []
        try:
            results += self.pipeline.advance(now_ns)
            if self._excerpts:
                self._unkept += self._excerpts.around(result for result in results if isinstance(result, Event))
            if self.pipeline.ground:
                results += self.pipeline.ground.summaries(now_ns)
        # One event that breaks a solver must not end the watch on the mine.
        except Exception:
            log.exception("the pipeline failed on a batch of input")
        results += [alert for found in findings for alert in self.pipeline.alerts.update(found, now_ns)]
        self._announce(results)
        self._unsaved += results
        self._processed_id = last_id or self._processed_id
        if not (messages or self._unsaved or self._rejected):
            return False
        # Picks alone can be made again from the journal, but what is published must not be forgotten.
        outgoing = any(not isinstance(result, Pick) for result in self._unsaved)
        with self._database.transaction(durable=outgoing):
            self._catalogue.save(self._unsaved, now_ns)
            enqueue(self._site, self.outbox, self._unsaved)
            for message, reason in self._rejected:
                self.journal.reject(message, reason)
            self.journal.mark_processed(self._processed_id, now_ns)
        self._unsaved, self._rejected = [], []
        return outgoing

    def keep_waveforms(self) -> None:
        """Store the final events' samples. It is apart from `process`, so that no message waits for it."""
        if self._unkept:
            with self._database.transaction(durable=False):
                self._archive.add(self._unkept, self._archive_bytes)
            self._unkept.clear()

    def repeat_retained(self) -> None:
        """Queue the plan and the raised alerts again, for a broker that may have restarted without them."""
        plan = self.pipeline.water.plan if self.pipeline.water else None
        standing: list[Plan | Alert] = [*filter(None, [plan]), *self.pipeline.alerts.raised.values()]
        with self._database.transaction(durable=False):
            for result in standing:
                again = publications(Topics(self._site.site), result)
                if not self.outbox.holds(again[0].topic):
                    self.outbox.add("mqtt", again)

    def set_aside(self, refused: Sequence[tuple[str, str]], now_ns: int) -> None:
        """Keep the lines that InfluxDB will never take, with its reasons."""
        with self._database.transaction():
            for line, reason in refused:
                self.journal.reject(Message("influxdb", line.encode(), now_ns), reason)
        self.counts["rejected"] += len(refused)

    def prune(self, now_ns: int) -> None:
        self.journal.prune(now_ns - _KEEP_JOURNAL_NS)
        self._catalogue.prune_picks(now_ns - _KEEP_PICKS_NS)
        self._complained_ns.clear()

    def _take(self, message: Message, now_ns: int) -> None:
        self.counts["inputs"] += 1
        try:
            for item in self._decoder.decode(message):
                # Delivery is at least once, and a repeat may come long after its event was closed.
                if not (isinstance(item, Pick) and self._catalogue.has_pick(item)):
                    self.pipeline.take(item, now_ns)
        except InputError as error:
            self._reject(message, str(error), now_ns)
        except Exception as error:
            log.exception("an input broke the pipeline", source=message.source)
            self._reject(message, repr(error), now_ns)

    def _reject(self, message: Message, reason: str, now_ns: int) -> None:
        self.counts["rejected"] += 1
        self._rejected.append((message, reason))
        if abs(now_ns - self._complained_ns.get(message.source, 0)) > _QUIET_LOG_NS:
            self._complained_ns[message.source] = now_ns
            log.warning("input rejected", source=message.source, reason=reason)

    def _last_waveforms(self, clock_ns: int) -> Iterator[tuple[Waveform, int]]:
        for entry_id, message in self.journal.entries(0, clock_ns - _WARM_UP_NS):
            if entry_id > self._processed_id:
                return
            with suppress(InputError):
                for item in self._decoder.decode(message):
                    if isinstance(item, Waveform):
                        yield item, min(message.received_ns, clock_ns)

    def _announce(self, results: Sequence[Result]) -> None:
        for result in results:
            if isinstance(result, Event) and result.final:
                self.counts["events"] += not result.retracted
                x, y, z = (round(value, 1) for value in result.origin.position or (0, 0, 0))
                log.info("event", id=result.id, x=x, y=y, z=z, flags=list(result.flags))
            elif isinstance(result, Plan):
                log.info("plan", cost_per_h=result.cost_per_h, short=[s.user for s in result.shortfall])
            elif isinstance(result, Alert):
                log.warning(f"alert {result.state}", kind=result.kind, subject=result.subject, text=result.message)
