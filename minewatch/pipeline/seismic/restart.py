"""Carry a new seismic pipeline on from where the last run stopped."""

from collections.abc import Iterable, Sequence

from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Event, Pick, Waveform
from minewatch.records.node_messages import NodeSamples


def carry_on(
    pipeline: SeismicPipeline,
    samples: Iterable[tuple[Waveform | NodeSamples, int]],
    last_picks: Sequence[Pick],
    open_events: Sequence[Event],
    now_ns: int,
    *,
    samples_come_again: bool = False,
) -> list[Event]:
    """From the last samples, each with when it came, and what they gave. Returns any revisions of the open events."""
    open_from_ns = min((event.origin.time_ns for event in open_events), default=None)
    pipeline.detector.restore(samples, last_picks, open_from_ns, now_ns, pipeline.utc_offset_ns)
    own_picks = (arrival.pick for event in open_events for arrival in event.origin.arrivals)
    picks, events = pipeline.recall.around(own_picks, now_ns + 1)
    if samples_come_again:
        pipeline.detector.await_samples(events, now_ns)
    pipeline.sizing.restore(events)
    revisions = pipeline.associator.restore(picks, events, now_ns)
    return [pipeline.classify(event) for event in pipeline.sizing.sized(revisions)]
