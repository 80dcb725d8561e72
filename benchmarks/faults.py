"""1,000 events, half as triggers and half as waveforms, through kills of the service, the broker and the database."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figure import Figure
from tests.support.faults import run_faults

EVENTS, KILLS = 1000, 36


def run():
    with TemporaryDirectory() as name:
        outcome = run_faults(Path(name), EVENTS, KILLS, seed=int(os.environ.get("MINEWATCH_BENCHMARK_SEED", "0")))
    for fault, count in sorted(outcome.faults.items()):
        yield Figure(fault, count)
    yield Figure("events in the store", outcome.events, at_least=EVENTS, at_most=EVENTS)
    yield Figure("alerts in the store", outcome.alerts)
    for what, count in outcome.wrong.items():
        yield Figure(what, count, at_least=0, at_most=0)
    yield Figure("lost or doubled, in all", sum(map(abs, outcome.wrong.values())), at_most=0)
