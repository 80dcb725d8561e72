"""The time of day, and a clock for waits that no setting of the time of day can move."""

import time
from typing import NamedTuple

from minewatch.records.times import utc_now_ns


class Moment(NamedTuple):
    utc_ns: int
    clock_ns: int

    @property
    def offset_ns(self) -> int:
        return self.utc_ns - self.clock_ns


class Clock:
    """It carries on from where the last run stopped, once it is first read.

    So neither the time that the service was down nor the time that it takes to start counts towards any wait.
    """

    def __init__(self, last_ns: int) -> None:
        self._last_ns = last_ns
        self._zero_ns: int | None = None

    def now(self) -> Moment:
        if self._zero_ns is None:
            self._zero_ns = (self._last_ns or time.time_ns()) - time.monotonic_ns()
        return Moment(utc_now_ns(), self._zero_ns + time.monotonic_ns())
