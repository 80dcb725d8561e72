"""Decode messages and hand them to the pipeline. What cannot be used is kept with its reason, and told of."""

import sqlite3
from collections.abc import Iterable

from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.payloads.topics import Topics
from minewatch.daemon.engine.dropped_input import DroppedInput
from minewatch.daemon.engine.rate_limit import RateLimit
from minewatch.daemon.engine.result_writer import ResultWriter
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.pipeline.picker_node import NodePipeline
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Command, Input, Pick, Reading
from minewatch.records.node_messages import NodeMessage
from minewatch.settings.site import Site
from minewatch.settings.water_probes import INFLOW

_MOST_SOURCES = 10_000


class Intake:
    """`clock_ns` is the service's clock, which dates the refusals."""

    def __init__(self, site: Site, decoder: Decoder, pipeline: Pipeline | NodePipeline, writer: ResultWriter) -> None:
        self._decoder, self._pipeline, self._writer = decoder, pipeline, writer
        self._rate_limit = RateLimit()
        self.dropped = DroppedInput(Topics(site.site).root)
        self._parameters = {INFLOW, *(site.water.parameters if site.water else ())}
        self._useful: set[str] = set()
        self.clock_ns = 0

    def take_seismic(self, messages: Iterable[Message], now_ns: int) -> None:
        for message in self._decoder.joined(messages):
            for item in self.decoded(message):
                self.take(message, item, now_ns)

    def decoded(self, message: Message) -> list[Input | Command | NodeMessage]:
        """What could be used of it."""
        items: list[Input | Command | NodeMessage] = []
        try:
            items.extend(self._decoder.decode(message))
        except Exception as error:
            self._refuse_for(error, message)
            return items
        names = {name for item in items if isinstance(item, Reading) for name in item.values}
        if names and names.isdisjoint(self._parameters):
            self._note_useless(message, names)
        elif items:
            self.dropped.accepted(message.source)
            if names and len(self._useful) < _MOST_SOURCES:
                self._useful.add(message.source)
        return items

    def take(self, message: Message, item: Input | Command | NodeMessage, now_ns: int) -> None:
        try:
            # Delivery is at least once, and a repeat may come long after its event was closed.
            if isinstance(item, Pick) and self._writer.catalogue.has_pick(item):
                return
            if isinstance(item, (Pick, Reading)):
                self._rate_limit.admit(item)
            self._pipeline.take(item, now_ns)
        except Exception as error:
            self._refuse_for(error, message)

    def refuse(self, message: Message, reason: str) -> None:
        """Keep it with its reason, and tell of it if that goes on."""
        self._writer.reject(message, reason)
        is_probe = self._decoder.is_reading(message) and not message.retained
        self.dropped.refused(message.source, reason, self.clock_ns, is_probe=is_probe)

    def _note_useless(self, message: Message, names: set[str]) -> None:
        """A probe that sends only what nothing depends on has most often misspelled it."""
        if message.source not in self._useful and not self._decoder.is_gateway(message):
            reason = (
                f"it gives only {', '.join(sorted(names)[:5])}, for which the site file has no limit or check. "
                "Check the spelling"
            )
            self.dropped.refused(message.source, reason, self.clock_ns, is_probe=True)

    def _refuse_for(self, error: Exception, message: Message) -> None:
        if isinstance(error, sqlite3.Error):
            raise error
        if not isinstance(error, InputError):
            log.exception("an input caused an internal error, and is skipped", source=message.source[:200])
        self.refuse(message, str(error) if isinstance(error, InputError) else repr(error))
