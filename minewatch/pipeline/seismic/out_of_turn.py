"""Locate and size the events of an excerpt of waveforms, ahead of the pipeline that will come to them later."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from minewatch.pipeline.seismic.earlier_results import EarlierResults
from minewatch.pipeline.seismic.event_waveforms import EventWaveforms
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Event, Waveform


class Excerpt(NamedTuple):
    """It holds all the waves of the events whose origins lie between these times."""

    waveforms: Iterable[Waveform]
    first_origin_ns: int
    last_origin_ns: int


def events_out_of_turn(
    main: SeismicPipeline, earlier: EarlierResults, excerpt: Excerpt, now_ns: int
) -> tuple[list[Event], list[Waveform]]:
    """Final events, and the samples around them. `main` is told of them, so that it does not make them again.

    The excerpt goes through a pipeline of its own, as a triggered window would, with what `main` has learnt.
    """
    own = SeismicPipeline(main.settings, main.model, earlier, main.time_zone)
    own.detector.health.left_out.update(main.detector.health.left_out)
    own.final_locator.timing.learned = main.final_locator.timing.learned
    own.associator.model_error.samples = list(main.associator.model_error.samples)
    own.associator.share_templates(main.associator)
    own.associator.restore([], [], now_ns)
    for waveform in excerpt.waveforms:
        own.take(waveform, now_ns)

    def is_wanted(event: Event) -> bool:
        time_ns, associator = event.origin.time_ns, main.associator
        is_whole = event.final and excerpt.first_origin_ns <= time_ns <= excerpt.last_origin_ns
        return is_whole and not event.retracted and not associator.picks_between(time_ns, time_ns + associator.reach_ns)

    results = own.advance(now_ns, last=True)
    events = [replace(result, revision=1) for result in results if isinstance(result, Event) and is_wanted(result)]
    main.associator.recall([], events, now_ns)
    return events, list(EventWaveforms(own).around(events)) if main.settings.keep_waveforms_mb else []
