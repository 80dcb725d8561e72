"""Which samples are worth keeping: those around each final event."""

from collections.abc import Iterable, Iterator

from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Event, Waveform
from minewatch.records.times import SECOND
from minewatch.solvers.picking.sensor_picker import MAX_CHANNELS

# Enough for a picker to learn the noise, at any rate that locates.
_LEAD_NS = SECOND // 2


def event_span_ns(event: Event) -> tuple[int, int]:
    """From before the origin until the last pick's coda has faded."""
    times_ns = [event.origin.time_ns, *(arrival.pick.time_ns for arrival in event.origin.arrivals)]
    length_ns = max(times_ns) - min(times_ns)
    return min(times_ns) - max(_LEAD_NS, length_ns), max(times_ns) + max(2 * length_ns, SECOND // 4)


class OverlapTrimmer:
    """Where events overlap, each sample is passed on once."""

    def __init__(self, sensors: int) -> None:
        self._most_channels = 2 * MAX_CHANNELS * sensors
        self._seen_ns: dict[tuple[str, str], tuple[int, int]] = {}

    def parts(self, runs: Iterable[Waveform]) -> Iterator[Waveform]:
        if len(self._seen_ns) > self._most_channels:
            self._seen_ns.clear()
        for run in runs:
            key, start_ns = (run.sensor, run.channel), run.start_ns
            first_ns, last_ns = self._seen_ns.get(key, (0, 0))
            if first_ns <= run.start_ns <= last_ns:
                run, start_ns = run.between(last_ns, run.end_ns), first_ns
            if len(run.samples):
                self._seen_ns[key] = start_ns, run.end_ns
                yield run


class EventWaveforms:
    def __init__(self, seismic: SeismicPipeline) -> None:
        self._seismic = seismic
        self._unseen = OverlapTrimmer(len(seismic.settings.sensors))

    def around(self, events: Iterable[Event]) -> Iterator[Waveform]:
        for event in events:
            if event.final and not event.retracted:
                detector, span_ns = self._seismic.detector, event_span_ns(event)
                for sensor in detector.pickers:
                    yield from self._unseen.parts(detector.waveforms.cut(sensor, *span_ns, compact=True))
