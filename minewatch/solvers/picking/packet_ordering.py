"""One channel's packets, in whatever order they come, sorted into runs."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from minewatch.records import Waveform
from minewatch.records.times import LATEST_NS, SECOND
from minewatch.settings.seismic import Picking
from minewatch.solvers.jit import Singles
from minewatch.solvers.picking.contiguous_packets import Run, Triggers
from minewatch.solvers.picking.frequency_bands import bands_for
from minewatch.solvers.picking.trace_segment import Segment

MOST_KEPT_NS = 30 * SECOND
MOST_KEPT_SAMPLES = 1 << 21
_MOST_OPEN, _MOST_CLOSED, _MOST_EARLY = 4, 64, 64


class Channel:
    """Several runs may be open at once, as live data and a backfill are, or beside a record with a wild date.

    A packet that comes just ahead of its turn waits for the ones before it. Samples sent twice are dropped.
    `hold_ns` sets the waits, which run on the caller's clock.
    """

    def __init__(self, settings: Picking, hold_ns: int) -> None:
        self._settings = settings
        self._hold_ns = hold_ns
        self.heard_ns = 0
        # The one heard last is last.
        self._open: list[Run] = []
        self._closed: deque[Run] = deque(maxlen=_MOST_CLOSED)
        self._next_run_ns: float = math.inf
        self._early: list[tuple[Waveform, int]] = []
        self._doubted: tuple[int, int] | None = None

    @property
    def latest(self) -> Run:
        return self._open[-1] if self._open else self._closed[-1]

    @property
    def is_settled(self) -> bool:
        """Whether `settle` has nothing to wait for."""
        return len(self._open) < 2 and not self._early

    @property
    def picked_to_ns(self) -> int:
        """No onset before this is still to come. Nothing says where a backfill will go on, or end."""
        if len(self._open) > 1:
            return min(run.start_ns for run in self._open)
        run = self.latest
        return run.filtered_to_ns - run.tuning.lookback_ns

    def unbroken_ns(self) -> int:
        """Of the run that was heard last."""
        run = self.latest
        return run.end_ns - run.start_ns

    @property
    def surely_reached_ns(self) -> int:
        """It `has_reached` every time up to this one."""
        return self._open[0].filtered_to_ns if len(self._open) == 1 else -LATEST_NS

    def has_reached(self, time_ns: int) -> bool:
        behind = [run for run in self._open if run.filtered_to_ns < time_ns]
        return not behind or any(run.start_ns <= time_ns for run in self._open if run not in behind)

    def segments(self) -> list[Segment]:
        """The newest first, since a clock that stepped back has dated two of them alike."""
        segments: list[Segment] = []
        for run in (*self._closed, *self._open):
            segments += run.segments
        return segments[::-1]

    def parts(self, start_ns: int, count: int, sampling_rate: float) -> list[Singles]:
        """The pieces of so many filtered samples at this rate, if one segment holds them all."""
        for segment in self.segments():
            start = segment.sample_at(start_ns)
            if segment.tuning.sampling_rate == sampling_rate and segment.holds(start, start + count):
                return segment.parts(start, start + count)
        return []

    def extend(self, waveform: Waveform, now_ns: int) -> Triggers:
        self.heard_ns = now_ns
        in_turn = self._open and not self._early and self._open[-1].goes_on_with(waveform)
        if in_turn and (self._next_run_ns == math.inf or waveform.end_ns <= self._next_run_ns):
            self._doubted = None
            return self._open[-1].extend(waveform, now_ns)
        self._early.append((waveform, now_ns))
        return self.settle(now_ns)

    def settle(self, now_ns: int, *, last: bool = False) -> Triggers:
        """Take the early packets whose turn has come or whose wait is over, and close the runs that have stopped."""
        triggers: Triggers = []
        waiting, self._early = sorted(self._early, key=lambda entry: entry[0].start_ns), []
        for waveform, came_ns in waiting:
            before = self._just_before(waveform, came_ns)
            queued = self._early and self._is_near(self._early[-1][0].end_ns, waveform)
            wait_ns = self._hold_ns // 3 + min(waveform.end_ns - waveform.start_ns, self._hold_ns // 3)
            if (queued or before) and abs(now_ns - came_ns) < wait_ns and len(waiting) <= _MOST_EARLY and not last:
                self._early.append((waveform, came_ns))
                continue
            triggers += self._close(before) if before else ()
            triggers += self._take(waveform, now_ns)
        for run in self._open[: None if last else -1]:
            if last or self._has_stopped(run, now_ns) or len(self._open) > _MOST_OPEN:
                triggers += self._close(run)
        end_ns = self.latest.end_ns - self.latest.slack_ns
        later = (run.start_ns for run in (*self._open[:-1], *self._closed) if run.is_trusted and run.start_ns >= end_ns)
        self._next_run_ns = min(later, default=math.inf)
        return triggers

    def forget(self, kept_ns: int, wanted_ns: Sequence[int], triggered_ns: Sequence[int], now_ns: int) -> None:
        """Keep each run's last `kept_ns`, from any `wanted_ns` near enough, and from each waiting trigger."""
        room = MOST_KEPT_SAMPLES
        for run in (*reversed(self._open), *reversed(self._closed)):
            if run.segments:
                end_ns, lookback_ns = run.end_ns, run.tuning.lookback_ns
                needed = [time_ns for time_ns in wanted_ns if 0 <= end_ns - time_ns <= MOST_KEPT_NS]
                needed += [time_ns - lookback_ns for time_ns in triggered_ns if run.start_ns <= time_ns <= end_ns]
                quiet_ns = 0 if run in self._open else abs(now_ns - run.heard_ns)
                from_ns = min([end_ns - lookback_ns - kept_ns + quiet_ns, *needed])
                room -= run.forget_before(from_ns, room if quiet_ns <= kept_ns + MOST_KEPT_NS else 0)

    def _has_stopped(self, run: Run, now_ns: int) -> bool:
        return abs(now_ns - run.heard_ns) > self._hold_ns + 2 * min(run.packet_ns, 2 * self._hold_ns)

    @staticmethod
    def _is_near(end_ns: int, waveform: Waveform) -> bool:
        """Within a few records."""
        return abs(waveform.start_ns - end_ns) <= max(SECOND, 4 * (waveform.end_ns - waveform.start_ns))

    def _just_before(self, waveform: Waveform, now_ns: int) -> Run | None:
        """The run that this packet would follow, but for a few that may yet come."""
        if any(run.goes_on_with(waveform) or run.overlaps(waveform) for run in self._open):
            return None
        for run in reversed(self._open):
            gap_ns = waveform.start_ns - run.end_ns
            # A run of one long packet may be a triggered window, and the next must not be held up.
            streams = run.packets > 1 or run.packet_ns < SECOND // 5 or gap_ns < 1.5 * run.packet_ns
            near = gap_ns > 0 and self._is_near(run.end_ns, waveform) and run.has_rate(waveform)
            if near and streams and not self._has_stopped(run, now_ns):
                return run
        return None

    def _take(self, waveform: Waveform, now_ns: int) -> Triggers:
        """Whatever part of the packet is new."""
        triggers: Triggers = []
        parts = [waveform]
        for run in (*self._open, *self._closed):
            if not run.overlaps(waveform):
                continue
            repeated = run.is_repeated_by(waveform)
            if repeated or (repeated is None and not self._keeps_pace(waveform, now_ns)):
                parts = [piece for part in parts for piece in _outside(part, run)]
            else:
                # The clock has stepped, and the run's times no longer say what has been heard.
                triggers += self._close(run) if run in self._open else ()
                run.is_trusted = False
        for part in parts:
            self._doubted = None
            following = next((run for run in reversed(self._open) if run.goes_on_with(part)), None)
            run = following or Run(part.start_ns, bands_for(part.sampling_rate, self._settings))
            self._open = [*(other for other in self._open if other is not run), run]
            triggers += run.extend(part, now_ns)
        return triggers

    def _keeps_pace(self, waveform: Waveform, now_ns: int) -> bool:
        """Old data is sent again in a rush. If it alone comes, at the pace of time, then the clock was set back."""
        since_ns, first_ns = self._doubted = self._doubted or (now_ns, waveform.end_ns)
        if (waited_ns := abs(now_ns - since_ns)) <= 2 * self._hold_ns:
            return False
        self._doubted = None
        return 0.5 * waited_ns < waveform.end_ns - first_ns < 1.5 * waited_ns

    def _close(self, run: Run) -> Triggers:
        self._open.remove(run)
        self._closed.append(run)
        return run.close()


def _outside(waveform: Waveform, run: Run) -> list[Waveform]:
    if not run.overlaps(waveform):
        return [waveform]
    parts = waveform.between(waveform.start_ns, run.start_ns), waveform.between(run.end_ns, waveform.end_ns)
    kept = (part for part in parts if part.end_ns - part.start_ns > run.slack_ns)
    return [replace(part, counted_from_ns=waveform.counted_from_ns) for part in kept]
