"""The pipelines fed from files. Nothing here touches the live outputs or the state folder."""

import time
from collections.abc import Generator, Sequence
from pathlib import Path

from minewatch.adapters.files.recordings.obspy_formats import Run
from minewatch.adapters.files.recordings.recording import Recording
from minewatch.adapters.files.seismic_model import load_seismic_model
from minewatch.adapters.inputs.validation import Validator
from minewatch.offline.replay.step_times import StepTimes
from minewatch.pipeline.site_pipeline import Pipeline
from minewatch.records import Event, Plan, Result
from minewatch.records.times import SECOND
from minewatch.settings.site import Site, seismic_of

_LONGEST_PAUSE_S = 5.0


def is_outcome(result: Result) -> bool:
    """A plan, or an event that is final and stands."""
    return isinstance(result, Plan) or (isinstance(result, Event) and result.final and not result.retracted)


class Replay:
    """The pipeline's clock is the time of the data. `changes_ns` are the times within it when a sensor was moved."""

    def __init__(self, site: Site, paths: Sequence[Path], source: str | None = None, runs: Sequence[Run] = ()) -> None:
        self.recording = Recording(paths, Validator(site), source, runs)
        try:
            self.recording.tell_what_is_unused(paths)
            first_ns, last_ns = self.recording.span_ns
            self.site = site = site.at(first_ns)
            model = load_seismic_model(site.seismic) if site.seismic else None
        except BaseException:
            self.close()
            raise
        self.changes_ns = (
            [at_ns for at_ns in site.seismic.changes_ns if first_ns < at_ns <= last_ns] if site.seismic else []
        )
        # Recorded waveforms alone say nothing of the water plant.
        water = site.water if self.recording.has_readings else None
        self.pipeline = Pipeline(site.model_copy(update={"water": water, "seedlink": ()}), model)
        self.step_times = StepTimes.of(site.seismic)

    @property
    def done(self) -> float:
        """The share of the files that has been read."""
        return self.recording.done / max(self.recording.size, 1)

    def recall(self, events: Sequence[Event]) -> None:
        """Learn from earlier events how far the velocity model is out, as the service had."""
        for event in events:
            assert self.pipeline.seismic is not None
            self.pipeline.seismic.associator.model_error.observe(event.origin)

    def close(self) -> None:
        self.recording.close()

    def steps(self, speed: float | None = None, *, speaks_early: bool = False) -> Generator[list[Result], None, None]:
        """The results of each step. With `speed`, steps come that many times as fast as they did.

        With `speaks_early`, each event's first revision comes as soon as it would from the service.
        """
        step_times = self.step_times if speed is None else self.step_times.at_speed(speed)
        pipeline, pace, last_ns = self.pipeline, _Pace(speed), None
        changes_ns = self.changes_ns
        for end_ns, batch in self.recording.steps(step_times.step_ns):
            for now_ns, items in step_times.moments(last_ns, end_ns, batch):
                pace.wait_for(now_ns)
                if items and changes_ns and changes_ns[0] < end_ns:
                    changes_ns = [at_ns for at_ns in changes_ns if at_ns >= end_ns]
                    yield pipeline.advance(last_ns or now_ns, last=True)
                    moved = seismic_of(self.site).at(end_ns - 1)
                    pipeline.use_sensors(moved, load_seismic_model(moved))
                if pipeline.seismic:
                    pipeline.seismic.speaks_early = speaks_early
                for item in items:
                    pipeline.take(item, now_ns)
                yield pipeline.advance(now_ns)
            last_ns = now_ns
        if last_ns is not None:
            yield pipeline.advance(last_ns, last=True)


class _Pace:
    def __init__(self, speed: float | None) -> None:
        self._speed = speed
        self._last_ns: int | None = None
        self._due_s = 0.0

    def wait_for(self, time_ns: int) -> None:
        if self._speed is None:
            return
        if self._last_ns is None:
            self._due_s = time.monotonic()
        else:
            self._due_s += min((time_ns - self._last_ns) / SECOND / self._speed, _LONGEST_PAUSE_S)
        self._last_ns = time_ns
        time.sleep(max(self._due_s - time.monotonic(), 0))
