"""Whether to believe one probe's readings, judged as they come."""

from collections import deque
from statistics import fmean

from minewatch.records import Fault
from minewatch.records.text import duration
from minewatch.records.times import DAY, SECOND, to_ns
from minewatch.settings.water_probes import IMPOSSIBLE, Check

# A spike is a jump of this many of the probe's recent mean changes, of this many of the steps in which it reads, and of
# these shares of its value and of the scale of its limit.
_SPIKE_CHANGES, _SPIKE_STEPS, _SPIKE_SHARE, _SPIKE_OF_SCALE = 10, 3, 0.1, 0.2
_FEWEST_CHANGES, _MOST_CHANGES = 6, 48
_ABOUT_AS_FAR, _RECALLED_NS = 0.75, 2 * DAY
_FEWEST_STUCK = 12
# A probe that reads in coarse steps rightly stands still. It is stuck only after this many times its usual pause.
_STUCK_PAUSES = 20


class Probe:
    """A sudden jump is doubted for one reading, and believed if the next lies on the same side.

    `resting` are the values at which a sound probe may stand for ever, such as an idle pump's zero. `scale` is
    that of the tightest limit that depends on it, or 0. A flow that `switches` with pumps upstream jumps as far every
    day.
    """

    def __init__(
        self, check: Check, stale_ns: int, resting: tuple[float, ...] = (), scale: float = 0, *, switches: bool = False
    ) -> None:
        self._check, self._stale_ns, self._resting, self._scale = check, stale_ns, resting, scale
        self._switches, self._largest_change = switches, (0, 0.0)
        self.fault: Fault | None = None
        self._last: tuple[int, float] | None = None
        self._believed: tuple[int, float] | None = None
        self._changes: deque[float] = deque(maxlen=_MOST_CHANGES)
        self._same_since_ns, self._same = 0, 0
        self._has_moved = False
        self._steps: deque[float] = deque(maxlen=_MOST_CHANGES)
        self._pauses_ns: deque[int] = deque(maxlen=_MOST_CHANGES)

    @property
    def resolution(self) -> float:
        """The smallest of its last changes. One change alone may have been a real jump, and says nothing."""
        return min(self._steps) if len(self._steps) >= _FEWEST_CHANGES else 0.0

    def judge(self, time_ns: int, value: float) -> Fault | None:
        """For the probe's newest reading. One that is delivered twice counts once."""
        if self._last == (time_ns, value):
            return self.fault
        if self._last and self._last[1] == value:
            self._same += 1
        else:
            self._has_moved = self._last is not None
            if self._last and not self.fault:
                self._pauses_ns.append(time_ns - self._same_since_ns)
            self._same_since_ns, self._same = time_ns, 1
        self._last = time_ns, value
        if self._believed and abs(time_ns - self._believed[0]) > self._stale_ns:
            self._believed = None
        self.fault = self.impossible(value) or self._stuck(time_ns, value) or self._spike(value)
        if self.fault is None:
            if self._believed:
                self._changes.append(change := abs(value - self._believed[1]))
                self._steps += [change] * bool(change)
                if self._switches and (
                    change > self._largest_change[1] * _ABOUT_AS_FAR or time_ns - self._largest_change[0] > _RECALLED_NS
                ):
                    self._largest_change = time_ns, change
            self._believed = time_ns, value
        return self.fault

    def judge_bound(self) -> None:
        """A laboratory's `<2` may rightly repeat for years, and has no size to measure a jump by."""
        self.fault = self._last = self._believed = None

    def impossible(self, value: float) -> Fault | None:
        check = self._check
        # A level that passes through 9999 on its way is no sentinel.
        passing = self._believed and 0 < abs(value - self._believed[1]) <= 0.02 * abs(value)
        if abs(value) > IMPOSSIBLE or (value in check.sentinels and not passing):
            return Fault("sentinel", value, f"{value:g} is a logger's code for no measurement")
        if check.min is not None and value < check.min:
            return Fault("range", value, f"{value:zg} is below the lowest possible value, {check.min:g}")
        if check.max is not None and value > check.max:
            return Fault("range", value, f"{value:zg} is above the highest possible value, {check.max:g}")
        return None

    def _stuck(self, time_ns: int, value: float) -> Fault | None:
        # What was never detected, such as oil, reads zero from the start.
        if "stuck" in self._check.skip or value in self._resting or not (value or self._has_moved or self.fault):
            return None
        if self.fault and self.fault.check == "stuck" and self.fault.value == value:
            return self.fault
        same_ns = time_ns - self._same_since_ns
        if self._same >= _FEWEST_STUCK and same_ns >= to_ns(self._check.stuck_after_s):
            is_learnt = len(self._pauses_ns) >= _FEWEST_CHANGES and "stuck_after_s" not in self._check.model_fields_set
            if is_learnt and same_ns < _STUCK_PAUSES * fmean(self._pauses_ns):
                return None
            return Fault("stuck", value, f"it has read exactly {value:zg} for {duration(same_ns / SECOND)} or more")
        return None

    def _spike(self, value: float) -> Fault | None:
        allowed = self._check.spike
        if "spike" in self._check.skip or not self._believed or not (allowed or len(self._changes) >= _FEWEST_CHANGES):
            return None
        before = self._believed[1]
        allowed = allowed or max(
            _SPIKE_CHANGES * fmean(self._changes),
            _SPIKE_STEPS * self.resolution,
            _SPIKE_SHARE * abs(before),
            _SPIKE_OF_SCALE * self._scale,
            self._largest_change[1] / _ABOUT_AS_FAR,
        )
        if abs(value - before) <= allowed:
            return None
        if self.fault and self.fault.check == "spike" and (self.fault.value > before) == (value > before):
            return None
        return Fault("spike", value, f"it jumped from {before:zg} to {value:zg}")
