"""Where to cut a recording, and how much of the part before each cut the next one goes through first."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from minewatch.adapters.files.recordings.miniseed_blocks import CELL_NS
from minewatch.adapters.files.recordings.recording import Cell, Recording
from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Waveform
from minewatch.records.channels import MIN_SAMPLING_RATE
from minewatch.records.times import LATEST_NS, to_ns
from minewatch.settings.seismic import Picking

# After this many time constants, what a filter started from is below the rounding of its output.
_TIME_CONSTANTS = 30
# The slowest: the hum tracker's in seconds, and the default long average's in samples.
_HUM_S, _LTA_SAMPLES = 0.5, 768
# The picks that bear on an event lie within this many of the associator's horizons.
_HORIZONS = 5
# A part is this many times its lead-in, if there are enough to go round, and worth this much of a core's time.
_LEAD_INS, _LEAST_WORK_S = 20, 3.0
_MOST_ROWS = 100_000
# The most that is run before the rest is shared out.
_OPENING_LEAD_INS = 4


class Span(NamedTuple):
    """The steps from `start_ns` to `stop_ns`, after a lead-in from `lead_ns`.

    From `overlap_ns` on, the lead-in must agree with the part before. `done` is the share of all up to its stop.
    """

    lead_ns: int
    overlap_ns: int
    start_ns: int
    next_overlap_ns: int = LATEST_NS
    stop_ns: int = LATEST_NS
    done: float = 1.0

    @property
    def is_last(self) -> bool:
        return self.stop_ns == LATEST_NS


def work_s(cell: Cell) -> float:
    """Roughly what it costs one core."""
    return 25e-9 * cell.samples + 500e-6 * cell.channels + 100e-6 * cell.picks


class Partition:
    """Lead-ins count the cells that hold data, so that one reaches back across a gap to what came before it."""

    def __init__(self, recording: Recording, pipeline: SeismicPipeline, step_ns: int) -> None:
        self._recording = recording
        self._step_ns = step_ns
        settings = pipeline.settings
        overlap_ns = 2 * to_ns(settings.association.wait_s) + _HORIZONS * pipeline.associator.horizon_ns
        rates = {item.sampling_rate for item in recording.firsts() if isinstance(item, Waveform)}
        # A sensor that is absent holds events open until it counts as silent.
        silent_s = settings.silent_after_s + settings.association.wait_s
        settle_s = max(_settle_s(settings.picking, rates), silent_s) if rates else 0
        self._overlap = math.ceil(overlap_ns / CELL_NS)
        self._lead = self._overlap + max(
            math.ceil((to_ns(settle_s) + pipeline.associator.lookback_ns) / CELL_NS), self._overlap
        )
        self._cells, self.work_s = 0, 0.0
        for cell in recording.cells():
            self._cells, self.work_s = self._cells + 1, self.work_s + work_s(cell)

    @property
    def lead_share(self) -> float:
        """A lead-in's share of the recording."""
        return min(self._lead / max(self._cells, 1), 1)

    @property
    def most_parts(self) -> int:
        """No part is shorter than its lead-in."""
        return max(self._cells // self._lead - 1, 1)

    def openings(self, workers: int) -> Iterator[Span]:
        """Short spans from the start, for one pipeline to run in turn. A short recording has none."""
        share = self._cells // workers
        if share < _OPENING_LEAD_INS * self._lead:
            return
        cells = islice(self._recording.cells(), min(_OPENING_LEAD_INS * self._lead, share // 2))
        every, start_ns = max(self._lead // 4, self._recording.whole_ns // CELL_NS, 1), -LATEST_NS
        for number, cell in list(enumerate(cells))[every::every]:
            cut_ns = self._cut_ns(cell)
            yield Span(start_ns, start_ns, start_ns, cut_ns, cut_ns, number / self._cells)
            start_ns = cut_ns

    def spans(self, workers: int, from_ns: int = -LATEST_NS) -> Iterator[Span]:
        """Of equal work with their lead-ins, and the same number for each worker. The first has no lead-in."""
        before = list(takewhile(lambda cell: self._cut_ns(cell) < from_ns, self._recording.cells()))
        done_s = sum(map(work_s, before))
        cells_in_part = max(_LEAD_INS * self._lead, self._recording.whole_ns // CELL_NS)
        wanted = min(self._cells / cells_in_part, self.work_s / _LEAST_WORK_S)
        parts = min(workers * max(round(wanted / workers), 1), self.most_parts)
        lead_s = self.work_s * self.lead_share
        share_s = (self.work_s - done_s - lead_s) / parts
        span, behind = Span(from_ns, from_ns, from_ns), deque[int](maxlen=self._lead)
        due_s, cells, rows = done_s + lead_s + share_s, 0, 0
        for number, cell in islice(enumerate(self._recording.cells()), len(before), None):
            cut_ns = self._cut_ns(cell)
            is_full = rows > _MOST_ROWS or (done_s + work_s(cell) / 2 > due_s and self.work_s - done_s > share_s / 2)
            if is_full and cells >= self._lead and self._cells - number >= self._overlap:
                overlap_ns = behind[-self._overlap]
                yield span._replace(next_overlap_ns=overlap_ns, stop_ns=cut_ns, done=number / self._cells)
                span, due_s, cells, rows = Span(behind[0], overlap_ns, cut_ns), done_s + share_s, 0, 0
            behind.append(cut_ns)
            done_s, cells, rows = done_s + work_s(cell), cells + 1, rows + cell.rows
        yield span

    def _cut_ns(self, cell: Cell) -> int:
        return cell.start_ns // self._step_ns * self._step_ns


def _settle_s(picking: Picking, rates: set[float]) -> float:
    """How long the filters and triggers take to forget where they began."""
    slowest = min((rate for rate in rates if rate >= MIN_SAMPLING_RATE), default=math.inf)
    lta_s = max(picking.lta_s or 48 * (picking.sta_s or 0), 4 * (picking.sta_s or 0))
    high_pass_s = 0.25 / picking.band_hz[0] if picking.band_hz else 0
    return _TIME_CONSTANTS * max(_HUM_S, _LTA_SAMPLES / slowest, lta_s, high_pass_s)
