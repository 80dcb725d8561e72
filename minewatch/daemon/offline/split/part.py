"""One part of a recording through a pipeline of its own."""

from datetime import tzinfo
from typing import NamedTuple

from minewatch.adapters.files.recordings.recording import Excerpt
from minewatch.adapters.files.recordings.steps import start_ns_of
from minewatch.adapters.workers.tasks import diverted_log
from minewatch.daemon.offline.cadence import Cadence
from minewatch.daemon.offline.split.cuts import Span
from minewatch.daemon.offline.split.memory import Memory, Moment
from minewatch.daemon.seismic.pipeline import SeismicPipeline
from minewatch.records import Event, Input, Pick, Reading, Refusal, Waveform
from minewatch.settings.seismic import Seismic


class Job(NamedTuple):
    """`firsts` introduce the sensors and channels that began before the lead-in. `guess` is of the long memory."""

    settings: Seismic
    zone: tzinfo | None
    cadence: Cadence
    span: Span
    firsts: list[Waveform | Pick]
    guess: Memory
    lead_in: Excerpt
    body: Excerpt


class Stretch(NamedTuple):
    """`overlap` is all that can be seen of the pipeline towards the end, and `streaming` is as of the end."""

    moments: list[Moment]
    overlap: list[object]
    streaming: frozenset[str]


class Outcome(NamedTuple):
    """`overlap` is the lead-in's. `verdicts` are those that the guessed memory came to."""

    overlap: list[object]
    verdicts: list[object]
    body: Stretch


def run_job(job: Job) -> Outcome:
    runner = Runner(job)
    memory = Memory.of(runner.pipeline)
    body = runner.run(job, set())
    return Outcome(runner.overlap, memory.follow(runner.pipeline, body.moments), body)


class Runner:
    """A pipeline that has been through a job's lead-in, and can run that part and then those after it."""

    def __init__(self, job: Job) -> None:
        self.pipeline = SeismicPipeline(job.settings, zone=job.zone)
        self._cadence = job.cadence
        self._now_ns: int | None = None
        # The part before has logged all this.
        with diverted_log():
            for item in job.firsts:
                self.pipeline.take(item, start_ns_of(item))
            if job.firsts:
                self.pipeline.advance(start_ns_of(job.firsts[-1]))
            job.guess.give(self.pipeline)
            self.overlap = self._through(job.lead_in, job.span.overlap_ns, set()).overlap

    def run(self, job: Job, damaged: set[str]) -> Stretch:
        """`damaged` names the files that have been warned of."""
        stretch = self._through(job.body, job.span.next_overlap_ns, damaged)
        if job.span.is_last and self._now_ns is not None:
            stretch.moments.append(self._advance(self._now_ns, [], last=True))
        return stretch

    def _through(self, excerpt: Excerpt, overlap_ns: int, damaged: set[str]) -> Stretch:
        moments, overlap = [], []
        for end_ns, batch in excerpt.steps(damaged):
            for now_ns, items in self._cadence.moments(self._now_ns, end_ns, batch):
                moments.append(self._advance(now_ns, items))
                if end_ns > overlap_ns:
                    overlap.append(self._seen(moments[-1], overlap_ns))
            self._now_ns = moments[-1].now_ns
        return Stretch(moments, overlap, frozenset(self.pipeline.health.streaming))

    def _advance(self, now_ns: int, items: list[Input], *, last: bool = False) -> Moment:
        pipeline, readings, measured = self.pipeline, [], self.pipeline.health.measures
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
        measures = pipeline.health.measures
        return Moment(now_ns, picks, events, refusals, around, None if measures is measured else measures, readings)

    def _seen(self, moment: Moment, since_ns: int) -> object:
        """How far each sensor is picked shows its clock to the nanosecond, even while the rock is quiet."""
        pipeline = self.pipeline
        return (
            moment.now_ns,
            sorted(moment.picks, key=Pick.order),
            [(event.id, event.revision, event.final, event.origin, event.size) for event in moment.events],
            pipeline.associator.earliest_open_ns,
            {name: to_ns for name, picker in pipeline.pickers.items() if (to_ns := picker.picked_to_ns) > since_ns},
        )
