"""Hand parts to workers, check each against the one before, and redo those that fail.

What a pipeline soon forgets is rebuilt by a lead-in, whose end must agree exactly with the part before. What
it remembers is guessed by the worker and followed truly here, and the two must come to the same verdicts.
"""

import logging
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

from minewatch.adapters.files.recordings.miniseed_blocks import DAMAGED
from minewatch.adapters.files.recordings.time_steps import start_ns_of
from minewatch.adapters.workers import remote_calls
from minewatch.adapters.workers.dask_cluster import Cluster
from minewatch.adapters.workers.local_processes import Cores, usable_cores
from minewatch.errors import InputError
from minewatch.offline.replay.parallel.carried_state import CarriedState, StepResults, classified
from minewatch.offline.replay.parallel.partition import Partition, Span
from minewatch.offline.replay.parallel.worker import Job, Outcome, PartResults, Runner, load_kernels, run_job
from minewatch.offline.replay.serial import Replay
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.pipeline.seismic.warm_up import compile_kernels
from minewatch.records import Plan, Reading, Result
from minewatch.records.times import LATEST_NS

# A worker takes seconds to start, and is worth it for this much of a core's time.
_WORTH_A_WORKER_S = 5.0
# The model error of so many events is seldom overturned by those that follow.
_TELLING_EVENTS = 8


class ParallelReplay:
    """Gives what `Replay.steps` gives, but no alerts if it is split. With `jobs` None, the length decides how many.

    `parts` counts the parts, and `redone` those that a worker was given and that had to be run again here.
    """

    def __init__(self, replay: Replay, jobs: int | None, cluster: object = None) -> None:
        if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
            raise InputError(f"jobs must be a whole number from 1 up, or None, and not {jobs!r}")
        self._replay = replay
        self._jobs = jobs
        self._cluster = cluster
        self._done = 0.0
        self.parts = self.redone = 0

    @property
    def done(self) -> float:
        """The share of the recording."""
        return self._done or self._replay.done

    def steps(self) -> Generator[list[Result], None, None]:
        replay = self._replay
        if replay.site.seismic is None or replay.changes_ns or (self._jobs == 1 and self._cluster is None):
            yield from replay.steps()
            return
        assert replay.pipeline.seismic is not None
        partition = Partition(replay.recording, replay.pipeline.seismic, replay.step_times.step_ns)
        count = min(self._jobs or min(usable_cores(), int(partition.work_s / _WORTH_A_WORKER_S)), partition.most_parts)
        if self._cluster is None and (count < 2 or not partition.work_s):
            yield from replay.steps()
            return
        joiner = _PartJoiner(replay)
        if self._cluster is not None:
            with closing(Cluster(self._cluster, self._jobs)) as cluster:
                yield from self._joined(joiner, cluster, None, partition.spans(cluster.count))
            return
        # This process runs the first part, so the last worker is needed only if there is a second round.
        second_round = next(islice(partition.spans(count), count, None), None)
        with closing(Cores(count if second_round else count - 1, run_job.__module__)) as cores:
            # Here first, so that the workers find them in the cache, and do not each compile them.
            compile_kernels(replay.site.seismic, replay.pipeline.seismic.model.network)
            for _ in range(cores.count):
                cores.submit(remote_calls.pack(load_kernels, replay.site.seismic))
            from_ns = yield from self._opening(joiner, partition, count)
            spans = partition.spans(count, from_ns)
            yield from self._joined(joiner, cores, next(spans), spans, beside=count - 1)

    def _opening(self, joiner: "_PartJoiner", partition: Partition, count: int) -> Generator[list[Result], None, int]:
        """Run until the first events have shown the velocity model's error. Returns the time that was reached.

        A worker that began without that figure would weigh picks otherwise than a serial run, and be redone.
        """
        reached_ns = -LATEST_NS
        for span in partition.openings(count):
            yield from self._results(joiner, span, joiner.run_here(joiner.job(span)))
            reached_ns, events = span.stop_ns, len(joiner.state.misses)
            if events >= _TELLING_EVENTS or (not events and span.done >= partition.lead_share):
                break
        return reached_ns

    def _joined(
        self,
        joiner: "_PartJoiner",
        workers: remote_calls.Workers,
        own: Span | None,
        spans: Iterator[Span],
        beside: int = 0,
    ) -> Iterator[list[Result]]:
        """This process first runs `own`, while `beside` workers run the first of the `spans`."""
        pending = deque[tuple[Job, remote_calls.Pending]]()

        def submit(job: Job) -> tuple[Job, remote_calls.Pending]:
            return job, workers.submit(remote_calls.pack(run_job, job))

        if own:
            pending.extend(submit(joiner.job(span)) for span in islice(spans, beside))
            self.parts += 1
            moments = joiner.run_here(joiner.job(own))
        # One waits for each that runs, unless the number was limited to spare a cluster.
        ahead = workers.count * (1 if self._cluster and self._jobs else 2)
        pending.extend(submit(joiner.job(span)) for span in islice(spans, ahead - len(pending)))
        if own:
            yield from self._results(joiner, own, moments)
        while pending:
            job, reply = pending.popleft()
            outcome, records = remote_calls.unpack(reply.result())
            self.parts += 1
            if (accepted := joiner.accept(job, outcome)) is not None:
                moments = accepted
                self._log(records)
            else:
                self.redone += 1
                moments = joiner.run_here(job)
                for i, (later, reply) in enumerate(list(pending)):
                    if later.guess.decisions != joiner.state.decisions:
                        reply.cancel()
                        pending[i] = submit(later._replace(guess=joiner.state))
            pending.extend(submit(joiner.job(span)) for span in islice(spans, 1))
            yield from self._results(joiner, job.span, moments)

    def _results(self, joiner: "_PartJoiner", span: Span, moments: list[StepResults]) -> Iterator[list[Result]]:
        self._done = span.done
        for moment in moments:
            yield [*moment.picks, *classified(joiner.pipeline, moment), *moment.refusals, *self._water(moment)]

    def _water(self, moment: StepResults) -> list[Result]:
        """The plant's state has a long memory and costs little, so it is followed here, on the same clock."""
        if not self._replay.recording.has_readings:
            return []
        pipeline = self._replay.pipeline
        for reading in moment.readings:
            pipeline.take(reading, moment.now_ns)
        return [result for result in pipeline.advance(moment.now_ns) if isinstance(result, Reading | Plan)]

    def _log(self, records: list[logging.LogRecord]) -> None:
        """A damaged file is warned of once, however many parts meet it."""
        damaged = self._replay.recording.damaged
        for record in records:
            if record.msg == DAMAGED:
                if vars(record)["file"] in damaged:
                    continue
                damaged.add(vars(record)["file"])
            logging.getLogger(record.name).handle(record)


class _PartJoiner:
    """The parts that are known to be right. `pipeline` is fed no data, and holds the memory that they leave."""

    def __init__(self, replay: Replay) -> None:
        seismic = replay.pipeline.seismic
        assert seismic is not None
        self._replay = replay
        self._firsts = replay.recording.firsts()
        self.pipeline = SeismicPipeline(seismic.settings, seismic.model, zone=replay.site.zone)
        self.state = CarriedState.of(self.pipeline)
        self._overlap: list[object] = []
        # How to stand at the end of the last part: a runner that is there, or else what its worker began from.
        self._runner: Runner | None = None
        self._last: tuple[Job, CarriedState] | None = None

    def job(self, span: Span) -> Job:
        replay, step_ns = self._replay, self._replay.step_times.step_ns
        return Job(
            self.pipeline.settings,
            replay.site.zone,
            replay.step_times,
            span,
            [item for item in self._firsts if start_ns_of(item) < span.lead_ns],
            self.state,
            replay.recording.excerpt(span.lead_ns, span.start_ns, step_ns),
            replay.recording.excerpt(span.start_ns, span.stop_ns, step_ns),
        )

    def accept(self, job: Job, outcome: Outcome) -> list[StepResults] | None:
        """None unless the worker did what a serial run would have."""
        if outcome.overlap != self._overlap or outcome.decisions != self.state.follow(
            self.pipeline, outcome.body.moments
        ):
            return None
        self._runner, self._last = None, (job, self.state)
        return self._add(outcome.body)

    def run_here(self, job: Job) -> list[StepResults]:
        """From the true state."""
        with remote_calls.ONE_AT_A_TIME:
            self._runner = self._runner or self._runner_at(job)
            self.state.give(self._runner.pipeline)
            body = self._runner.run(job, self._replay.recording.damaged)
        self.state.follow(self.pipeline, body.moments)
        return self._add(body)

    def _runner_at(self, job: Job) -> Runner:
        """Through the job's lead-in if that now agrees, and otherwise through the whole part before it."""
        runner = Runner(job._replace(guess=self.state))
        if runner.overlap != self._overlap and self._last:
            before, state = self._last
            runner = Runner(before)
            state.give(runner.pipeline)
            with remote_calls.diverted_log():
                runner.run(before, set())
        return runner

    def _add(self, body: PartResults) -> list[StepResults]:
        self.state = CarriedState.of(self.pipeline)._replace(streaming=body.streaming)
        self._overlap = body.overlap
        return body.moments
