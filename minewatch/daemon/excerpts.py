"""Which samples are worth keeping: those around each final event."""

from collections.abc import Iterable, Iterator

from minewatch.daemon.seismic import SeismicPipeline
from minewatch.records import Event, Waveform
from minewatch.solvers.picking.picker import MAX_CHANNELS
from minewatch.times import SECOND

# Enough for a picker to learn the noise, at any rate that locates.
_LEAD_NS = SECOND // 2


def event_span_ns(event: Event) -> tuple[int, int]:
    """From before the origin until the last pick's coda has faded."""
    times_ns = [event.origin.time_ns, *(arrival.pick.time_ns for arrival in event.origin.arrivals)]
    length_ns = max(times_ns) - min(times_ns)
    return min(times_ns) - max(_LEAD_NS, length_ns), max(times_ns) + max(2 * length_ns, SECOND // 4)


class Excerpts:
    """Where events overlap, each sample is kept once."""

    def __init__(self, seismic: SeismicPipeline) -> None:
        self._seismic = seismic
        self._kept_ns: dict[tuple[str, str], tuple[int, int]] = {}

    def around(self, events: Iterable[Event]) -> Iterator[Waveform]:
        if len(self._kept_ns) > 2 * MAX_CHANNELS * len(self._seismic.pickers):
            self._kept_ns.clear()
        for event in events:
            if event.final and not event.retracted:
                for sensor in self._seismic.pickers:
                    yield from self._new(self._seismic.traces.cut(sensor, *event_span_ns(event)))

    def _new(self, runs: Iterable[Waveform]) -> Iterator[Waveform]:
        for run in runs:
            key, start_ns = (run.sensor, run.channel), run.start_ns
            first_ns, last_ns = self._kept_ns.get(key, (0, 0))
            if first_ns <= run.start_ns <= last_ns:
                run, start_ns = run.between(last_ns, run.end_ns), first_ns
            if len(run.samples):
                self._kept_ns[key] = start_ns, run.end_ns
                yield run
