"""Bring a new pipeline to where the last run's stored results end."""

from collections.abc import Iterator
from contextlib import suppress

from minewatch.adapters.inputs.decoder import Decoder
from minewatch.adapters.store.catalogue import Catalogue
from minewatch.adapters.store.database import Database
from minewatch.adapters.store.downtime import downtime
from minewatch.adapters.store.journal import Journal
from minewatch.adapters.store.retention import WARM_UP_NS
from minewatch.adapters.store.time_span_queries import Lookup
from minewatch.adapters.store.water_history import WaterHistory
from minewatch.daemon.engine.clock import Moment
from minewatch.errors import InputError
from minewatch.pipeline.alerts.seismic_alerts import SeismicAlerts
from minewatch.pipeline.picker_node import NodePipeline
from minewatch.pipeline.seismic.restart import carry_on
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Event, Waveform
from minewatch.records.node_messages import NodeSamples
from minewatch.records.times import LATEST_NS
from minewatch.records.water_history import RECALLED_NS
from minewatch.solvers.association.model_error import RECALLED_EVENTS


def recover(
    pipeline: Pipeline | NodePipeline,
    database: Database,
    journal: Journal,
    decoder: Decoder,
    now: Moment,
    *,
    samples_come_again: bool,
) -> list[Event]:
    """`now` has the clock at which seismic input was left. Returns any revisions of the open events."""
    catalogue, samples = Catalogue(database), _last_samples(journal, decoder, now.clock_ns)
    onsets = catalogue.last_onsets(now.clock_ns - 2 * WARM_UP_NS)
    if isinstance(pipeline, NodePipeline):
        waveforms = ((item, came_ns) for item, came_ns in samples if isinstance(item, Waveform))
        pipeline.restore(waveforms, onsets, now.clock_ns)
        return []
    if pipeline.water:
        for reading in catalogue.latest_readings():
            pipeline.water.instruments.restore(reading, now.utc_ns)
        past = WaterHistory(database)
        pipeline.water.restore(past.intervals(now.utc_ns - RECALLED_NS, LATEST_NS), past.carryover.load(), now.utc_ns)
    if not (pipeline.seismic and pipeline.ground):
        return []
    reload_history(pipeline.ground, database, now.utc_ns)
    pipeline.seismic.associator.prepare()
    for event in catalogue.last_final_events(RECALLED_EVENTS, now.utc_ns):
        pipeline.seismic.associator.model_error.observe(event.origin)
    events = catalogue.open_events(now.clock_ns - 2 * pipeline.seismic.associator.memory_ns)
    return carry_on(pipeline.seismic, samples, onsets, events, now.clock_ns, samples_come_again=samples_come_again)


def reload_history(ground: SeismicAlerts, database: Database, now_ns: int) -> None:
    lookup, history = Lookup(database), ground.history
    start_ns = now_ns - history.span_ns
    ground.restore(lookup.entries(start_ns, LATEST_NS), min(lookup.first_stored_ns() or now_ns, now_ns))
    history.note_downtime(downtime(database, start_ns, now_ns, history.settings.statistics.period_s))


def _last_samples(journal: Journal, decoder: Decoder, clock_ns: int) -> Iterator[tuple[Waveform | NodeSamples, int]]:
    for _, came_ns, message, _ in journal.processed_since(clock_ns - WARM_UP_NS):
        if decoder.has_samples(message):
            with suppress(InputError):
                for item in decoder.decode(message):
                    if isinstance(item, Waveform | NodeSamples):
                        yield item, came_ns
