"""What the seismic pipeline remembers for longer than any lead-in. It is cheap to follow without the samples."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple, Self

from minewatch.pipeline.seismic.sensor_health import Measures, SensorHealth
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Event, Pick, Reading, Refusal
from minewatch.records.times import LATEST_NS
from minewatch.solvers.location.clock_offsets import Learned


class StepResults(NamedTuple):
    """One advance of the pipeline. `around` are the picks near its final events.

    `measures` is None unless the sensors' health was reviewed. `readings` are passed through.
    """

    now_ns: int
    picks: list[Pick]
    events: list[Event]
    refusals: list[Refusal]
    around: list[Pick]
    measures: Measures | None
    readings: list[Reading]

    def picks_between(self, start_ns: int, stop_ns: int) -> list[Pick]:
        time, picks = attrgetter("time_ns"), self.around
        return picks[bisect_left(picks, start_ns, key=time) : bisect_right(picks, stop_ns, key=time)]


class CarriedState(NamedTuple):
    """Of the sensors' health and timing, and of how far the velocity model missed the last events."""

    vitals: dict[str, SensorHealth]
    left_out: frozenset[str]
    streaming: frozenset[str]
    timing: Learned
    misses: tuple[tuple[int, float], ...]
    model_error: float

    @classmethod
    def of(cls, pipeline: SeismicPipeline) -> Self:
        health, timing = pipeline.detector.health, pipeline.final_locator.timing
        sensors = deepcopy(health.vitals), frozenset(health.left_out), frozenset(health.streaming), timing.learned
        model = pipeline.associator.model_error
        return cls(*sensors, tuple(model.samples), model.at(LATEST_NS).share)

    def give(self, pipeline: SeismicPipeline) -> None:
        health = pipeline.detector.health
        health.vitals.update(deepcopy(self.vitals))
        health.streaming = set(self.streaming)
        # In place, because others share the set.
        health.left_out.clear()
        health.left_out.update(self.left_out)
        pipeline.final_locator.timing.learned = self.timing
        pipeline.associator.model_error.samples = list(self.misses)

    @property
    def decisions(self) -> object:
        """All of it that bears on events."""
        return self.left_out, self.streaming, self.timing.extra_errors_s, self.model_error

    def follow(self, pipeline: SeismicPipeline, moments: Iterable[StepResults]) -> list[object]:
        """Take the pipeline's memory from this one through the moments. Returns each verdict that bore on them.

        Two memories that give the same verdicts give the same events.
        """
        self.give(pipeline)
        health, timing = pipeline.detector.health, pipeline.final_locator.timing
        model, horizon_ns = pipeline.associator.model_error, pipeline.associator.horizon_ns
        decisions: list[object] = [self.left_out, self.streaming]
        for moment in moments:
            times_ns = (pick.time_ns for pick in (*moment.picks[:1], *moment.picks[-1:]))
            decisions += [model.at(time_ns - before_ns) for time_ns in times_ns for before_ns in (0, horizon_ns)]
            if moment.measures is not None:
                health.judge(moment.measures)
                decisions.append(frozenset(health.left_out))
            for event in moment.events:
                if event.final and not event.retracted:
                    decisions.append(timing.extra_errors_s)
                    timing.observe(event.origin)
                    model.observe(event.origin)
        return decisions


def classified(pipeline: SeismicPipeline, moment: StepResults) -> list[Event]:
    """With the kinds that the shots of all earlier parts give. A kind bears on nothing but later kinds."""
    return [
        replace(event, **pipeline.classifier.classify(event, moment.picks_between)._asdict()) for event in moment.events
    ]
