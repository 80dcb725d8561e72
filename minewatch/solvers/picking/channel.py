"""One channel's packets, sorted into unbroken segments."""

import math

import numpy as np

from minewatch.records import Waveform
from minewatch.settings.seismic import Picking
from minewatch.solvers.picking.filters import live_span
from minewatch.solvers.picking.segment import STAMP_ERROR_NS, Segment
from minewatch.solvers.picking.tuning import Tuning, tuning_for


class Channel:
    """Gaps, filled gaps and dead stretches end a segment. Samples sent twice are dropped."""

    def __init__(self, settings: Picking) -> None:
        self._settings = settings
        self.segments: list[Segment] = []
        self.alive = False
        self.run_start_ns = 0
        self.end_ns = 0
        self._open: Segment | None = None
        self._tuning: Tuning | None = None
        self._held: Waveform | None = None

    @property
    def filtered_to_ns(self) -> int:
        """No trigger before this is still to come."""
        return self._open.time_ns(self._open.filtered) if self._open else self.end_ns

    def extend(self, waveform: Waveform) -> list[tuple[int, Segment]]:
        """Take a packet, and return any triggers."""
        triggers = []
        rate = waveform.sampling_rate
        slack_ns = 0.75e9 / rate + STAMP_ERROR_NS
        same_rate = self._tuning is not None and math.isclose(rate, self._tuning.sampling_rate, rel_tol=1e-4)
        if same_rate and self.run_start_ns - slack_ns <= waveform.start_ns < self.end_ns - slack_ns:
            waveform = waveform.part(round((self.end_ns - waveform.start_ns) * rate / 1e9))
            if not len(waveform.samples):
                return []
        if not same_rate or abs(waveform.start_ns - self.end_ns) > slack_ns:
            triggers += self.close()
            self._tuning = tuning_for(rate, self._settings)
            self.run_start_ns = waveform.start_ns
        self.end_ns = waveform.end_ns
        return triggers + self._take_live_spans(waveform)

    def close(self) -> list[tuple[int, Segment]]:
        """End the open segment, and return its last triggers."""
        segment, self._open, self._held = self._open, None, None
        return [(time_ns, segment) for time_ns in segment.close()] if segment else []

    def forget_before(self, time_ns: int) -> None:
        for segment in self.segments:
            segment.forget_before(time_ns)
        # More than a few are left only by a clock that leaps about.
        self.segments = [s for s in self.segments if s is self._open or s.kept][-256:]

    def _take_live_spans(self, waveform: Waveform) -> list[tuple[int, Segment]]:
        tuning = self._tuning
        assert tuning is not None
        if self._held is not None:
            held = self._held.samples
            starts_segment = self._open is None and len(held) < tuning.warm_up
            start_ns = self._held.start_ns if starts_segment else waveform.time_ns(-len(held))
            samples = np.concatenate([held, waveform.samples])
            waveform = Waveform(waveform.sensor, waveform.channel, start_ns, waveform.sampling_rate, samples)
        triggers = []
        while True:
            start, stop, dead_follows = live_span(waveform.samples, tuning.warm_up)
            if start > 0:
                triggers += self.close()
                self.alive = False
            if stop > start:
                self.alive = True
                if self._open is None:
                    self._open = Segment(waveform.time_ns(start), tuning)
                    self.segments.append(self._open)
                triggers += [
                    (t, self._open) for t in self._open.extend(waveform.time_ns(start), waveform.samples[start:stop])
                ]
            if not dead_follows:
                break
            waveform = waveform.part(stop)
        # A dead run that reaches the packet's end is held too, so that its rest is known for dead.
        still_dead = start == len(waveform.samples)
        self._held = waveform.part(max(stop - tuning.warm_up, 0) if still_dead else stop)
        return triggers
