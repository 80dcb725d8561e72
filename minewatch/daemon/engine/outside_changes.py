"""Follow what people and commands have changed in the store, so that outputs, alerts and statistics do too."""

from collections.abc import Iterator
from contextlib import suppress

from minewatch.adapters.store.database import Database
from minewatch.adapters.store.revisions import Revisions
from minewatch.daemon.engine.clock import Moment
from minewatch.daemon.engine.result_writer import ResultWriter
from minewatch.errors import InputError
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Acknowledgement, Alert
from minewatch.records.times import SECOND

# An import is taken so many events at a time, and only between inputs, so that it delays no live event.
_LOOK_EVERY_NS, _AT_ONCE = SECOND // 12, 40


class OutsideChanges:
    def __init__(self, database: Database, pipeline: Pipeline, writer: ResultWriter) -> None:
        self._revisions, self._pipeline, self._writer = Revisions(database), pipeline, writer
        self._looked_ns = self._bulk_ns = 0

    def take(self, now: Moment, ground_clock_ns: int, *, is_idle: bool) -> Iterator[Alert]:
        """They leave the queue when the writer next saves."""
        if now.clock_ns - self._looked_ns < _LOOK_EVERY_NS:
            return
        self._looked_ns = now.clock_ns
        changes = self._revisions.queued(_AT_ONCE, bulk=False)
        # Streams may leave no lull.
        if is_idle or now.clock_ns - self._bulk_ns > SECOND // 2:
            self._bulk_ns = now.clock_ns
            changes += self._revisions.queued(_AT_ONCE, bulk=True)
        for change in changes:
            self._writer.followed.append(change)
            if change.cause == "ack":
                # The alert may have cleared meanwhile.
                with suppress(InputError):
                    request = Acknowledgement(None, change.subject, change.person)
                    yield from self._pipeline.alerts.acknowledge(request, now.utc_ns)
            elif event := self._revisions.latest(change.subject):
                self._writer.publish_stored(event, in_bulk=change.cause != "review")
                if ground := self._pipeline.ground:
                    for found in ground.revise(event, ground_clock_ns, alerting=change.cause != "import"):
                        yield from self._pipeline.alerts.update(found, now.utc_ns)
