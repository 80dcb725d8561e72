"""The pipeline joined to the store: it works through the journal, a step at a time, on one thread."""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from functools import partial

from minewatch.adapters.files.seismic_model import load_seismic_model
from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.journal import Journal
from minewatch.adapters.store.journal_entries import Stored, payload_bytes
from minewatch.adapters.store.retention import WARM_UP_NS
from minewatch.adapters.store.salvage import error_code, is_damage
from minewatch.daemon.engine import service_alerts
from minewatch.daemon.engine.clock import Moment
from minewatch.daemon.engine.dropped_input import unused_channels
from minewatch.daemon.engine.intake import Intake
from minewatch.daemon.engine.journal_reader import JournalReader
from minewatch.daemon.engine.look_ahead import BEHIND_NS, LookAhead
from minewatch.daemon.engine.outside_changes import OutsideChanges
from minewatch.daemon.engine.recovery import recover, reload_history
from minewatch.daemon.engine.result_writer import ResultWriter
from minewatch.daemon.engine.save_schedule import SaveSchedule
from minewatch.daemon.engine.seedlink_resumption import Resumption
from minewatch.logs import log
from minewatch.pipeline.alerts.state import AlertState, Findings
from minewatch.pipeline.picker_node import NodePipeline
from minewatch.pipeline.seismic.already_picked import AlreadyPicked
from minewatch.pipeline.seismic.event_waveforms import EventWaveforms
from minewatch.pipeline.seismic.local_pickers import LocalPickers
from minewatch.pipeline.seismic.out_of_turn import events_out_of_turn
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.pipeline.water.replanning import RunInBackground
from minewatch.records import Event, Reading, Refusal, Result
from minewatch.records.node_messages import NodeMessage
from minewatch.records.times import SECOND
from minewatch.settings.site import Site
from minewatch.solvers.association.time_windows import reach_ns

_PLANT_NS, _MAINTENANCE_NS, _MINUTE_NS = SECOND // 10, SECOND, 60 * SECOND
# Most searches are over sooner, and their events then wait for no picking.
_SHORT_SEARCH_S = 0.02


class Unwritable(Exception):
    """The store takes nothing for now. Results are kept, and no more input is taken until it does."""


class Engine:
    """Any other error of the store leaves the pipeline half way through some input. It must then be built anew."""

    def __init__(
        self,
        site: Site,
        database: Database,
        counts: Counter[str] | None = None,
        run_in_background: RunInBackground | None = None,
    ) -> None:
        self._database = database
        self._decoder = Decoder(site)
        self.counts = Counter[str]() if counts is None else counts
        self.journal = Journal(database, self._decoder.is_prompt, self._decoder.has_samples, len(site.own_sensors))
        self.resumption = Resumption(site, database, self.journal)
        self.result_writer = ResultWriter(site, database, self.journal, self.counts)
        catalogue = self.result_writer.catalogue
        self.pipeline: Pipeline | NodePipeline
        self._event_waveforms = self._outside_changes = None
        model = load_seismic_model(site.seismic) if site.seismic else None
        if site.node and site.seismic and model:
            self.alerts = AlertState(catalogue.raised_alerts())
            self.pipeline = NodePipeline(site.seismic, model, site.node, self.alerts)
        else:
            self.pipeline = Pipeline(site, model, catalogue.raised_alerts(), catalogue, run_in_background)
            self.alerts = self.pipeline.alerts
            self._outside_changes = OutsideChanges(database, self.pipeline, self.result_writer)
            if (seismic := self.pipeline.seismic) and seismic.settings.keep_waveforms_mb:
                self._event_waveforms = EventWaveforms(seismic)
        self.intake = Intake(site, self._decoder, self.pipeline, self.result_writer)
        self.reader = JournalReader(self.journal)
        self._archive_thread: Executor | None = None
        self._archiving: Future[int] | None = None
        self._look_ahead = None
        if site.seismic and model:
            span_ns, sensors = 3 * reach_ns(model.network), site.seismic.association.min_sensors
            self._look_ahead = LookAhead(self.journal, self._decoder, span_ns, sensors)
        self.failures: dict[str, str] = {}
        self.stepped_s = time.monotonic()
        self._reviewed_ns = self._offset_ns = self._plant_ns = self._maintenance_ns = self._unsearched_ns = 0
        self._notified_ns, self._save_schedule = 0, SaveSchedule(self.reader.progress)
        self._stuck = self._disk_is_full = self._took_left_overs = False

    def use_threads(self, for_association: Executor, for_archive: Executor) -> None:
        """Both jobs spend most of their time outside the interpreter's lock, so picking goes on meanwhile."""
        self._archive_thread = for_archive

        def run_search(search: Callable[[], list[Event]]) -> list[Event]:
            if not (self._local_pickers and self._local_pickers.pickers):
                return search()
            running = for_association.submit(search)
            try:
                while wait([running], _SHORT_SEARCH_S).not_done:
                    self._pick_early()
            finally:
                wait([running])
            return running.result()

        if isinstance(self.pipeline, Pipeline) and self.pipeline.seismic:
            self.pipeline.seismic.run_search = run_search

    def recover(self, now: Moment) -> None:
        self._follow_time_of_day(now)
        left = now._replace(clock_ns=self.reader.progress.clock_ns)
        resumption = self.resumption
        resumption.start(now.clock_ns)
        if resumption.is_used and (pickers := self._local_pickers):
            pickers.expect_again(AlreadyPicked(resumption.picked, self.result_writer.catalogue.has_onset))
        parts = self.pipeline, self._database, self.journal, self._decoder, left
        self.result_writer.add(
            self._guarded("seismic", partial(recover, *parts, samples_come_again=resumption.is_used))
        )

    def step(self, now: Moment, findings: Sequence[Findings] = ()) -> bool:
        """Returns whether the outbox gained anything. Raises `Unwritable`."""
        before, self.stepped_s, self.intake.clock_ns = self.reader.progress, time.monotonic(), now.clock_ns
        if self._disk_is_full:
            with suppress(Unwritable):
                self.do_maintenance(now)
        if not self._stuck:
            self._follow_time_of_day(now)
            self.result_writer.add(self._advance(now))
            if changes := self._outside_changes:
                is_idle = not (self.result_writer.cannot_wait or self.journal.waiting > 0)
                take = partial(changes.take, now, self.reader.progress.clock_ns, is_idle=is_idle)
                self.result_writer.add(self._guarded("review", take))
        found = [*findings, *self._own_findings(now)]
        self.result_writer.add([alert for each in found for alert in self.alerts.update(each, now.utc_ns)])
        after = self.reader.progress
        if now.clock_ns - self._notified_ns >= SECOND:
            self._notified_ns = now.clock_ns
            self.result_writer.notify(self.alerts.raised.values(), now.utc_ns)
        if before.clock_ns // _MINUTE_NS != after.clock_ns // _MINUTE_NS:
            self.result_writer.restate(self.alerts.raised.values(), now.utc_ns)
        return self._save(now)

    def _save(self, now: Moment) -> bool:
        progress, writer, schedule = self.reader.progress, self.result_writer, self._save_schedule
        if is_round := not self._stuck and schedule.begins_round(progress):
            pickers, spool = self._local_pickers, self.journal.spool
            if pickers and (save := self.resumption.saver(pickers.progress(), progress.clock_ns)):
                writer.also.append(save)
            spool.forget(schedule.synced.spool_id, schedule.synced.clock_ns - WARM_UP_NS)
            writer.losses += Counter({service_alerts.UNREADABLE: spool.take_damaged()})
        is_urgent = writer.cannot_wait or self._stuck or self._took_left_overs
        if not (is_urgent or schedule.is_due(progress, is_round=is_round, has_results=bool(writer))):
            return False
        self._stuck = True
        outgoing = self._writing(partial(writer.save, progress, now, durable=is_round))
        self._stuck = False
        schedule.note_saved(progress, is_round=is_round)
        return bool(outgoing)

    @property
    def _local_pickers(self) -> LocalPickers | None:
        if isinstance(self.pipeline, NodePipeline):
            return self.pipeline.local_pickers
        return self.pipeline.seismic.detector.local if self.pipeline.seismic else None

    def needs_maintenance(self, now: Moment) -> bool:
        return bool(self.result_writer.waveforms) or now.clock_ns >= self._maintenance_ns

    def do_maintenance(self, now: Moment) -> None:
        """What no result should wait for. Raises `Unwritable`."""
        writer = self.result_writer
        if self._archiving and self._archiving.done():
            writer.losses += Counter(waveforms=self._archiving.result())
            self._archiving = None
        if writer.waveforms and self._archive_thread:
            self._archiving = self._archiving or self._archive_thread.submit(writer.save_waveforms, now)
        elif writer.waveforms:
            writer.losses += Counter(waveforms=writer.save_waveforms(now))
        if now.clock_ns >= self._maintenance_ns or self._disk_is_full:
            full, self._disk_is_full, self._maintenance_ns = self._disk_is_full, False, now.clock_ns + _MAINTENANCE_NS
            enforce = partial(
                self.result_writer.retention.enforce, now.utc_ns, self.reader.progress.clock_ns, disk_is_full=full
            )
            if self._writing(enforce):
                self._maintenance_ns = 0

    def repeat_for_broker(self) -> None:
        """Queue again what a broker that has restarted may have lost: the last results, the plan and raised alerts."""
        water = self.pipeline.water if isinstance(self.pipeline, Pipeline) else None
        plans = [water.plan] if water and water.plan else []
        with suppress(Unwritable):
            self._writing(partial(self.result_writer.repeat, [*plans, *self.alerts.raised.values()]))

    def note_fault(self, error: sqlite3.Error) -> None:
        """From any thread. Damage is raised again, since waiting does not mend it."""
        if is_damage(error):
            raise error
        self._disk_is_full |= error_code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)

    def _writing(self, write: Callable[[], object]) -> object:
        try:
            return write()
        except sqlite3.Error as error:
            self.note_fault(error)
            raise Unwritable(str(error)) from None

    def _follow_time_of_day(self, now: Moment) -> None:
        if abs(step_ns := now.offset_ns - self._offset_ns) > SECOND and self._offset_ns:
            log.warning("the computer's clock has jumped", by_s=round(step_ns / SECOND, 3))
            if isinstance(self.pipeline, Pipeline) and self.pipeline.ground and abs(step_ns) > _MINUTE_NS:
                reload_history(self.pipeline.ground, self._database, now.utc_ns)
        self._offset_ns = now.offset_ns
        self.pipeline.set_utc_offset(now.offset_ns)

    def _advance(self, now: Moment) -> list[Result | NodeMessage]:
        prompt, seismic, self._took_left_overs, fatal = self.reader.next(now.clock_ns)
        pipeline, clock_ns = self.pipeline, self.reader.progress.clock_ns
        if fatal:
            self.result_writer.reject(
                fatal, "the service stopped every time it processed this message, so the message is skipped"
            )
        self.counts["inputs"] += len(prompt)
        self._take_seismic(seismic, clock_ns)
        if isinstance(pipeline, NodePipeline):
            return self._guarded("seismic", partial(pipeline.advance, clock_ns))
        results = []
        if prompt or now.clock_ns - self._plant_ns >= _PLANT_NS:
            self._plant_ns = now.clock_ns
            results += self._advance_plant(pipeline, [entry.message for entry in prompt], now.utc_ns)
        return results + self._guarded("seismic", partial(self._advance_ground, pipeline, clock_ns, now))

    def _out_of_turn(self, pipeline: Pipeline, clock_ns: int, now: Moment) -> Iterator[Result]:
        if self.reader.lag_ns < BEHIND_NS or self.reader.is_careful or not (pipeline.seismic and self._look_ahead):
            return
        if excerpt := self._look_ahead.strongest(self.reader.read_to, now.clock_ns):
            events, waveforms = events_out_of_turn(pipeline.seismic, self.result_writer.catalogue, excerpt, clock_ns)
            self.result_writer.waveforms += waveforms
            yield from events
            yield from pipeline.alerts_for(events, clock_ns, now.utc_ns)

    def _take_seismic(self, entries: Sequence[Stored], clock_ns: int) -> None:
        self.counts["inputs"] += len(entries)
        self.resumption.note(entries, clock_ns)
        if self._look_ahead:
            self._look_ahead.took_in_turn(payload_bytes(entries))
        self.intake.take_seismic((entry.message for entry in entries), clock_ns)

    def _pick_early(self) -> None:
        if entries := self.reader.early():
            self._take_seismic(entries, entries[-1].clock_ns)

    def _advance_plant(
        self, pipeline: Pipeline, messages: Sequence[Message], now_ns: int
    ) -> list[Result | NodeMessage]:
        """A source's readings are judged in turn, so that a breach that came and went in a batch is not missed."""
        results, sources = [], set[str]()
        for message in messages:
            for item in self.intake.decoded(message):
                if (source := item.source if isinstance(item, Reading) else message.source) in sources:
                    results += self._guarded("water", partial(pipeline.advance_plant, now_ns))
                    # An alert is known by its time.
                    now_ns, sources = now_ns + 1000, set()
                sources.add(source)
                self.intake.take(message, item, now_ns)
        return results + self._guarded("water", partial(pipeline.advance_plant, now_ns))

    def _advance_ground(self, pipeline: Pipeline, clock_ns: int, now: Moment) -> Iterable[Result | NodeMessage]:
        if pipeline.seismic and pipeline.ground:
            events = []
            for result in pipeline.advance_ground(clock_ns, now.utc_ns):
                events += [result] if isinstance(result, Event) else []
                if isinstance(result, Refusal) and result.reason == "ceiling":
                    self._unsearched_ns += pipeline.seismic.associator.reach_ns
                yield result
            yield from pipeline.seismic.detector.remote.take_requests()
            self.result_writer.waveforms += self._event_waveforms.around(events) if self._event_waveforms else ()
            # Rounded up, so that the first window that reaches the ceiling is told of.
            if (seconds := -(-self._unsearched_ns // SECOND)) > 0:
                self._unsearched_ns -= seconds * SECOND
                self.result_writer.losses[service_alerts.UNSEARCHED] += seconds
            yield from pipeline.ground.summaries(now.utc_ns)
            yield from self._out_of_turn(pipeline, clock_ns, now)

    def _guarded(self, name: str, work: Callable[[], Iterable[Result | NodeMessage]]) -> list[Result | NodeMessage]:
        """One event that breaks a solver must not end the watch on the mine. What came before the fault is kept."""
        results: list[Result | NodeMessage] = []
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

    def _own_findings(self, now: Moment) -> list[Findings]:
        raised, retention = self.alerts.raised, self.result_writer.retention
        findings = [
            service_alerts.overload(
                self.reader.lag_ns, self.journal.waiting, raised=(service_alerts.OVERLOAD, "input") in raised
            ),
            service_alerts.pipeline_failed(self.failures),
        ]
        if now.clock_ns - self._reviewed_ns >= SECOND:
            self._reviewed_ns = now.clock_ns
            findings += [self.intake.dropped.findings(now.clock_ns), unused_channels(self._decoder.channels.doubts())]
        if retention.used_bytes:
            findings.append(service_alerts.disk_low(retention, raised=(service_alerts.DISK_LOW, "store") in raised))
            findings.append(service_alerts.data_dropped(retention, now.utc_ns))
        return findings
