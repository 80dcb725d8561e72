import time

from minewatch.daemon.engine.clock import Clock
from minewatch.records.times import SECOND


def test_time_that_a_start_takes_counts_towards_no_wait(monkeypatch):
    readings_ns = [0]
    monkeypatch.setattr(time, "monotonic_ns", lambda: readings_ns[-1])
    clock = Clock(1000 * SECOND)
    readings_ns.append(90 * SECOND)
    assert clock.now().clock_ns == 1000 * SECOND
    readings_ns.append(92 * SECOND)
    assert clock.now().clock_ns == 1002 * SECOND
