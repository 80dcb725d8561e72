"""One part of a recording through a pipeline of its own."""

from datetime import tzinfo
from typing import NamedTuple

from minewatch.adapters.files.recordings.recording import Excerpt
from minewatch.adapters.files.recordings.time_steps import start_ns_of
from minewatch.adapters.files.seismic_model import load_network, load_seismic_model
from minewatch.adapters.workers.remote_calls import diverted_log
from minewatch.offline.replay.parallel.carried_state import CarriedState, StepResults
from minewatch.offline.replay.parallel.partition import Span
from minewatch.offline.replay.step_times import StepTimes
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.seismic.warm_up import compile_kernels
from minewatch.records import Event, Input, Pick, Reading, Refusal, Waveform
from minewatch.settings.seismic import Seismic


class Job(NamedTuple):
    """`firsts` introduce the sensors and channels that began before the lead-in. `guess` is of the long memory."""

    settings: Seismic
    zone: tzinfo | None
    step_times: StepTimes
    span: Span
    firsts: list[Waveform | Pick]
    guess: CarriedState
    lead_in: Excerpt
    body: Excerpt


class PartResults(NamedTuple):
    """`overlap` is all that can be seen of the pipeline towards the end, and `streaming` is as of the end."""

    moments: list[StepResults]
    overlap: list[object]
    streaming: frozenset[str]


class Outcome(NamedTuple):
    """`overlap` is the lead-in's. `decisions` are those that the guessed memory came to."""

    overlap: list[object]
    decisions: list[object]
    body: PartResults


def load_kernels(settings: Seismic) -> None:
    """For a worker to do while it waits for its first part."""
    compile_kernels(settings, load_network(settings))


def run_job(job: Job) -> Outcome:
    runner = Runner(job)
    state = CarriedState.of(runner.pipeline)
    body = runner.run(job, set())
    return Outcome(runner.overlap, state.follow(runner.pipeline, body.moments), body)


class Runner:
    """A pipeline that has been through a job's lead-in, and can run that part and then those after it."""

    def __init__(self, job: Job) -> None:
        self.pipeline = SeismicPipeline(job.settings, load_seismic_model(job.settings), zone=job.zone)
        self.pipeline.speaks_early = False
        self._step_times = job.step_times
        self._now_ns: int | None = None
        # The part before has logged all this.
        with diverted_log():
            for item in job.firsts:
                self.pipeline.take(item, start_ns_of(item))
            if job.firsts:
                self.pipeline.advance(start_ns_of(job.firsts[-1]))
            job.guess.give(self.pipeline)
            self.overlap = self._through(job.lead_in, job.span.overlap_ns, set()).overlap

    def run(self, job: Job, damaged: set[str]) -> PartResults:
        """`damaged` names the files that have been warned of."""
        stretch = self._through(job.body, job.span.next_overlap_ns, damaged)
        if job.span.is_last and self._now_ns is not None:
            stretch.moments.append(self._advance(self._now_ns, [], last=True))
        return stretch

    def _through(self, excerpt: Excerpt, overlap_ns: int, damaged: set[str]) -> PartResults:
        moments, overlap = [], []
        for end_ns, batch in excerpt.steps(damaged):
            for now_ns, items in self._step_times.moments(self._now_ns, end_ns, batch):
                moments.append(self._advance(now_ns, items))
                if end_ns > overlap_ns:
                    overlap.append(self._seen(moments[-1], overlap_ns))
            self._now_ns = moments[-1].now_ns
        return PartResults(moments, overlap, frozenset(self.pipeline.detector.health.streaming))

    def _advance(self, now_ns: int, items: list[Input], *, last: bool = False) -> StepResults:
        pipeline, readings, measured = self.pipeline, [], self.pipeline.detector.health.measures
        for item in items:
            if isinstance(item, Reading):
                readings.append(item)
            else:
                pipeline.take(item, now_ns)
        results = pipeline.advance(now_ns, last=last)
        picks, events = [r for r in results if isinstance(r, Pick)], [r for r in results if isinstance(r, Event)]
        refusals = [result for result in results if isinstance(result, Refusal)]
        times_ns = [arrival.pick.time_ns for event in events if event.final for arrival in event.origin.arrivals]
        reach_ns = 3 * pipeline.associator.reach_ns
        around = (
            pipeline.associator.picks_between(min(times_ns) - reach_ns, max(times_ns) + reach_ns) if times_ns else []
        )
        measures = pipeline.detector.health.measures
        return StepResults(
            now_ns, picks, events, refusals, around, None if measures is measured else measures, readings
        )

    def _seen(self, moment: StepResults, since_ns: int) -> object:
        """How far each sensor is picked shows its clock to the nanosecond, even while the rock is quiet."""
        pipeline = self.pipeline
        return (
            moment.now_ns,
            sorted(moment.picks, key=Pick.order),
            [(event.id, event.revision, event.final, event.origin, event.size) for event in moment.events],
            pipeline.associator.earliest_open_ns,
            {
                name: to_ns
                for name, picker in pipeline.detector.pickers.items()
                if (to_ns := picker.picked_to_ns) > since_ns
            },
        )
