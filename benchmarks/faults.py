"""1,000 faults of the service, its power, the broker, the database and the stream, with events coming all the while.

`MINEWATCH_BENCHMARK_FAULTS` sets another number of them, and `MINEWATCH_BENCHMARK_SEED` another order.
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figure import Figure
from tests.support.faults import run_faults


def run():
    return figures(int(os.environ.get("MINEWATCH_BENCHMARK_FAULTS", "1000")))


def headlines():
    return figures(24)


def figures(count):
    with TemporaryDirectory() as name:
        outcome = run_faults(Path(name), count, seed=int(os.environ.get("MINEWATCH_BENCHMARK_SEED", "0")))
    yield Figure("faults", outcome.faults.total(), at_least=count)
    for fault, times in sorted(outcome.faults.items()):
        yield Figure(f"  {fault}", times)
    yield Figure("restarts after which SeedLink records were written to disk", outcome.journalling_runs)
    yield Figure("sectors that the power cuts lost", outcome.lost_sectors, at_least=1)
    yield Figure("  files that they left partly written", outcome.torn_files)
    yield Figure("events in the store", outcome.events, at_least=outcome.planted, at_most=outcome.planted)
    yield Figure("alerts in the store", outcome.alerts)
    for what, cases in outcome.wrong.items():
        yield Figure(f"{what}, such as {cases[0]}", len(cases), at_most=0)
    yield Figure("lost or doubled, in all", sum(map(len, outcome.wrong.values())), at_most=0)
