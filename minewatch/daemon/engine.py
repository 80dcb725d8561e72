"""The pipeline joined to the store: it works through the journal, a step at a time, on one thread."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from minewatch.adapters.messages import Decoder, Message
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal, Progress, Stored
from minewatch.adapters.store.salvage import is_damage
from minewatch.daemon.alerts import service
from minewatch.daemon.alerts.book import AlertBook, Findings
from minewatch.daemon.clock import Moment
from minewatch.daemon.excerpts import Excerpts
from minewatch.daemon.ledger import Ledger
from minewatch.daemon.nodes.pipeline import NodePipeline
from minewatch.daemon.pipeline import Pipeline
from minewatch.daemon.recovery import recover, reload_history
from minewatch.daemon.throttle import Throttle
from minewatch.daemon.water import RunApart
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Event, Pick, Reading, Result
from minewatch.relay import Relayed
from minewatch.settings.site import Site
from minewatch.times import SECOND

_BATCH, _PROMPT_BATCH = 2000, 200
_HURRY_NS = 2 * SECOND
_PLANT_NS, _CHORES_NS = SECOND // 10, SECOND
# After so many runs have ended on the same input, it is taken one message at a time, and then set aside.
_CAREFUL, _GIVEN_UP = 2, 3


class Unwritable(Exception):
    """The store takes nothing for now. Results are kept, and no more input is taken until it does."""


class Engine:
    """Any other error of the store leaves the pipeline half way through some input. It must then be built anew."""

    def __init__(
        self, site: Site, database: Database, counts: Counter[str] | None = None, run_apart: RunApart | None = None
    ) -> None:
        self._database = database
        self._decoder = Decoder(site)
        self.counts = Counter[str]() if counts is None else counts
        self.journal = Journal(database, self._decoder.is_prompt)
        self.ledger = Ledger(site, database, self.journal, self.counts)
        catalogue = self.ledger.catalogue
        self.pipeline: Pipeline | NodePipeline
        self._excerpts = None
        if site.node and site.seismic:
            self.alerts = AlertBook(catalogue.raised_alerts())
            self.pipeline = NodePipeline(site.seismic, site.node, self.alerts)
        else:
            self.pipeline = Pipeline(site, catalogue.raised_alerts(), catalogue, run_apart)
            self.alerts = self.pipeline.alerts
            if (seismic := self.pipeline.seismic) and seismic.settings.keep_waveforms_mb:
                self._excerpts = Excerpts(seismic)
        self._throttle = Throttle()
        self._progress = self.journal.progress()
        self.journal.count_waiting()
        self._left_over, attempts = self.journal.waiting, self.journal.attempts()
        self._careful = min(2 * _BATCH, self._left_over) if attempts >= _CAREFUL else 0
        self._gives_up = bool(self._careful) and attempts >= _GIVEN_UP
        self.lag_ns = 0
        self.is_behind = False
        self.failures: dict[str, str] = {}
        self._offset_ns = self._plant_ns = self._chores_ns = 0
        self._stuck = self._disk_is_full = False

    def recover(self, now: Moment) -> None:
        self._follow_time_of_day(now)
        left = now._replace(clock_ns=self._progress.clock_ns)
        self.ledger.add(self._guarded("seismic", partial(recover, self.pipeline, self._database, self._decoder, left)))

    def step(self, now: Moment, findings: Sequence[Findings] = ()) -> bool:
        """Returns whether the outbox gained anything. Raises `Unwritable`."""
        before = self._progress
        if self._disk_is_full:
            with suppress(Unwritable):
                self.do_chores(now)
        if not self._stuck:
            self._follow_time_of_day(now)
            self.ledger.add(self._advance(*self._next_entries(), now))
        found = [*findings, *self._own_findings(now)]
        self.ledger.add([alert for each in found for alert in self.alerts.update(each, now.utc_ns)])
        # With nothing else to store, the clock still is, so that retention goes on in a quiet mine.
        if not (self.ledger or self._stuck or before[:2] != self._progress[:2] or self._is_new_minute(before.clock_ns)):
            return False
        self._stuck = True
        outgoing = self._writing(partial(self.ledger.save, self._progress, now))
        self._stuck = False
        return bool(outgoing)

    def has_chores(self, now: Moment) -> bool:
        return bool(self.ledger.waveforms) or now.clock_ns >= self._chores_ns

    def do_chores(self, now: Moment) -> None:
        """What no result should wait for. Raises `Unwritable`."""
        if self.ledger.waveforms:
            self.ledger.save_waveforms(now)
        if now.clock_ns >= self._chores_ns or self._disk_is_full:
            full, self._disk_is_full, self._chores_ns = self._disk_is_full, False, now.clock_ns + _CHORES_NS
            if self._writing(
                partial(self.ledger.retention.enforce, now.utc_ns, self._progress.clock_ns, disk_is_full=full)
            ):
                self._chores_ns = 0

    def repeat_for_broker(self) -> None:
        """Queue again what a broker that has restarted may have lost: the last results, the plan and raised alerts."""
        water = self.pipeline.water if isinstance(self.pipeline, Pipeline) else None
        plans = [water.plan] if water and water.plan else []
        with suppress(Unwritable):
            self._writing(partial(self.ledger.repeat, [*plans, *self.alerts.raised.values()]))

    def note_fault(self, error: sqlite3.Error) -> None:
        """From any thread. Damage is raised again, since waiting does not mend it."""
        if is_damage(error):
            raise error
        self._disk_is_full |= getattr(error, "sqlite_errorcode", 0) & 0xFF in (
            sqlite3.SQLITE_FULL,
            sqlite3.SQLITE_IOERR,
        )

    def _writing(self, write: Callable[[], object]) -> object:
        try:
            return write()
        except sqlite3.Error as error:
            self.note_fault(error)
            raise Unwritable(str(error)) from None

    def _is_new_minute(self, before_ns: int) -> bool:
        return before_ns // (60 * SECOND) != self._progress.clock_ns // (60 * SECOND)

    def _follow_time_of_day(self, now: Moment) -> None:
        if abs(step_ns := now.offset_ns - self._offset_ns) > SECOND and self._offset_ns:
            log.warning("the time of day was set", by_s=round(step_ns / SECOND, 3))
            if isinstance(self.pipeline, Pipeline) and self.pipeline.ground and abs(step_ns) > 60 * SECOND:
                reload_history(self.pipeline.ground, self._database, now.utc_ns)
        self._offset_ns = now.offset_ns
        self.pipeline.set_utc_offset(now.offset_ns)

    def _next_entries(self) -> tuple[list[Stored], list[Stored]]:
        """Of the prompt lane and of the seismic one."""
        journal, (processed_id, prompt_id, clock_ns) = self.journal, self._progress
        self.is_behind = False
        if not journal.waiting:
            return [], []
        if self._left_over > 0:
            with suppress(Unwritable):
                self._writing(journal.note_attempt)
        most_prompt, most_seismic = _PROMPT_BATCH, _BATCH
        if self._careful:
            self._careful -= 1
            most_prompt, most_seismic = (1, 0) if journal.oldest_is_prompt(self._progress) else (0, 1)
        prompt = journal.take(prompt_id, most_prompt, prompt=True)
        seismic = journal.take(processed_id, most_seismic, prompt=False)
        self.is_behind = bool(prompt or seismic) and journal.waiting > 0
        self._left_over -= len(prompt) + len(seismic)
        self._progress = Progress(
            seismic[-1].id if seismic else processed_id, prompt[-1].id if prompt else prompt_id, clock_ns
        )
        if self._gives_up:
            self._gives_up = False
            self.ledger.reject((prompt or seismic).pop().message, "the service stopped each time that it took this")
        return prompt, seismic

    def _advance(self, prompt: list[Stored], seismic: list[Stored], now: Moment) -> list[Result | Relayed]:
        # Behind a backlog the clock is when the input came, so that no wait runs out early.
        behind = seismic or self.journal.waiting > 0
        clock_ns = max(self._progress.clock_ns, seismic[-1].clock_ns if seismic else 0 if behind else now.clock_ns)
        self._progress = self._progress._replace(clock_ns=clock_ns)
        self.lag_ns = now.clock_ns - seismic[0].clock_ns if seismic else 0
        pipeline = self.pipeline
        for entry in seismic:
            self._take(entry.message, clock_ns)
        if isinstance(pipeline, NodePipeline):
            return self._guarded("seismic", partial(pipeline.advance, clock_ns))
        results = []
        if prompt or now.clock_ns - self._plant_ns >= _PLANT_NS:
            self._plant_ns = now.clock_ns
            results += self._advance_plant(pipeline, [entry.message for entry in prompt], now.utc_ns)
        return results + self._guarded("seismic", partial(self._advance_ground, pipeline, clock_ns, now))

    def _advance_plant(self, pipeline: Pipeline, messages: Sequence[Message], now_ns: int) -> list[Result | Relayed]:
        """Each source's messages are judged in turn, so that a breach that came and went in a backlog is not missed."""
        results, sources = [], set[str]()
        for message in messages:
            if message.source in sources:
                results += self._guarded("water", partial(pipeline.advance_plant, now_ns))
                # An alert is known by its time.
                now_ns, sources = now_ns + 1000, set()
            sources.add(message.source)
            self._take(message, now_ns)
        return results + self._guarded("water", partial(pipeline.advance_plant, now_ns))

    def _advance_ground(self, pipeline: Pipeline, clock_ns: int, now: Moment) -> Iterable[Result | Relayed]:
        if pipeline.seismic and pipeline.ground:
            events = []
            for result in pipeline.advance_ground(clock_ns, now.utc_ns, hurry=self.lag_ns > _HURRY_NS):
                events += [result] if isinstance(result, Event) else []
                yield result
            yield from pipeline.seismic.take_asks()
            self.ledger.waveforms += self._excerpts.around(events) if self._excerpts else ()
            if seconds := pipeline.seismic.associator.unsearched_ns // SECOND:
                pipeline.seismic.associator.unsearched_ns -= seconds * SECOND
                self.ledger.losses[service.UNSEARCHED] += seconds
            yield from pipeline.ground.summaries(now.utc_ns)

    def _guarded(self, name: str, work: Callable[[], Iterable[Result | Relayed]]) -> list[Result | Relayed]:
        """One event that breaks a solver must not end the watch on the mine. What came before the fault is kept."""
        results: list[Result | Relayed] = []
        try:
            results.extend(work())
            self.failures.pop(name, None)
        except sqlite3.Error:
            raise
        except Exception as error:
            if self.failures.get(name) != repr(error)[:200]:
                log.exception("a pipeline failed", pipeline=name)
            self.failures[name] = repr(error)[:200]
        return results

    def _take(self, message: Message, now_ns: int) -> None:
        self.counts["inputs"] += 1
        try:
            for item in self._decoder.decode(message):
                # Delivery is at least once, and a repeat may come long after its event was closed.
                if isinstance(item, Pick) and self.ledger.catalogue.has_pick(item):
                    continue
                if isinstance(item, Pick | Reading):
                    self._throttle.admit(item)
                self.pipeline.take(item, now_ns)
        except InputError as error:
            self.ledger.reject(message, str(error))
        except sqlite3.Error:
            raise
        except Exception as error:
            log.exception("an input broke the pipeline", source=message.source[:200])
            self.ledger.reject(message, repr(error))

    def _own_findings(self, now: Moment) -> list[Findings]:
        raised, retention = self.alerts.raised, self.ledger.retention
        findings = [
            service.overload(self.lag_ns, self.journal.waiting, raised=(service.OVERLOAD, "input") in raised),
            service.pipeline_failed(self.failures),
        ]
        if retention.used_bytes:
            findings.append(service.disk_low(retention, raised=(service.DISK_LOW, "store") in raised))
            findings.append(service.data_dropped(retention, now.utc_ns))
        return findings
