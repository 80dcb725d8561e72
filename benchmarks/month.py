"""A month of a mine through the service's engine and store, on a made-up clock and under a small cap.

Both outputs are down for four of the days. `MINEWATCH_BENCHMARK_DAYS` sets another length.
"""

import gc
import json
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.figure import Figure
from minewatch.adapters.inputs.raw_message import Message
from minewatch.records import Pick
from minewatch.records.times import DAY, HOUR, SECOND
from minewatch.simulator.closed_loop_plant import Conditions, Waterworks
from minewatch.simulator.mine import GEOPHONE, Source
from minewatch.simulator.recorder import Recorder
from tests.support.engines import Bench
from tests.support.month import SITE as WATERWORKS
from tests.support.shifts import CALIBRATED, MIDNIGHT, PILLAR, ground_site, triggers
from tests.support.sites import compile_seismic_kernels

CAP_MB, TICK_NS, OUTAGE_DAYS = 12, 600 * SECOND, range(10, 14)
# Allowed over the second half of the run.
GROWTH_MB = 5


def run():
    days = int(os.environ.get("MINEWATCH_BENCHMARK_DAYS", "30"))
    # In a new process, since memory that an earlier benchmark has freed would hide growth.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        counts, daily, largest = pool.submit(simulate, days).result()
    resident_mb, blocks = np.array(daily).T
    half = days // 2
    yield Figure(f"{days} days: inputs", counts["inputs"])
    yield Figure(f"  of {counts['planted']} events, final", counts["events"], at_least=0.98 * counts["planted"])
    yield Figure("  plans sent", counts["plans"], at_least=days)
    yield Figure("  alerts sent", counts["alerts"], at_least=days)
    yield Figure("  steps at which the cap made something go", counts["at the cap"], at_least=days)
    yield Figure("  failures of a pipeline", counts["failures"], at_most=0)
    yield Figure("the store at its largest", largest["store"] / 1e6, "MB", at_most=CAP_MB)
    yield Figure("  its log", largest["log"] / 1e6, "MB", at_most=17)
    # The file that is being written, the one before it, and two spare ones.
    yield Figure("  the spool beside it", largest["spool"] / 1e6, "MB", at_most=18)
    for day in sorted({1, 2, *range(5, days, 5), days}):
        yield Figure(f"resident memory after day {day}", resident_mb[day - 1], "MB")
    yield Figure(
        f"  its greatest growth after day {half}",
        max(resident_mb[half:]) - resident_mb[half - 1],
        "MB",
        at_most=GROWTH_MB,
    )
    yield Figure("  growth in Python's objects from then to the end", 100 * (blocks[-1] / blocks[half - 1] - 1), "%")


def simulate(days):
    """The counts, each day's resident megabytes and allocated objects, and the largest sizes on disk."""
    compile_seismic_kernels()
    with TemporaryDirectory() as name, Path(os.devnull).open("w") as log, redirect_stderr(log), redirect_stdout(log):
        month, daily = _Month(Path(name)), []
        with month.bench:
            for day in range(days):
                for now_ns in range(MIDNIGHT + day * DAY, MIDNIGHT + (day + 1) * DAY, TICK_NS):
                    month.tick(now_ns)
                gc.collect()
                daily.append((psutil.Process().memory_info().rss / 1e6, sys.getallocatedblocks()))
    return month.counts + month.bench.engine.counts, daily, month.largest


class _Month:
    def __init__(self, folder):
        site = ground_site(
            CALIBRATED.section(),
            water=WATERWORKS.water.model_copy(update={"period_s": 3600}),
            max_store_mb=CAP_MB,
            mqtt={},
            influxdb={"url": "http://127.0.0.1:8086", "database": "mine"},
        )
        self.folder, self.bench = folder, Bench(site, folder, MIDNIGHT)
        self.works, self.rng = Waterworks(site.water, site.zone), np.random.default_rng(0)
        self.recorder = Recorder(CALIBRATED, MIDNIGHT, components="Z")
        self.counts, self.largest, self.dropped = Counter(), Counter(), 0

    def tick(self, now_ns):
        """Ten minutes: the plant's readings, a stray trigger and an event. Each day has a swarm and a failed filter."""
        rng, hour, is_on_the_hour = self.rng, now_ns % DAY // HOUR, now_ns % HOUR == 0
        truth = Conditions(600, {"filtered": {"ss": 65}} if hour == 9 else {})
        inputs = [*self.works.readings(now_ns, truth), Pick(str(rng.choice(list(CALIBRATED.sensors))), "P", now_ns)]
        if is_on_the_hour:
            # From a sender that is never heard of again.
            inputs.append(Message(f"minewatch/test/in/trigger/unknown{now_ns}", b"{}", now_ns))
        self.feed(inputs, now_ns)
        if plan := self.bench.engine.pipeline.water.plan:
            self.works.follow(plan.steps[0], now_ns, TICK_NS / HOUR, truth)
        for number in range(5 if hour == 15 else 1):
            source = CALIBRATED.source(now_ns + (10 + 100 * number) * SECOND, rng)
            if hour == 15:
                source = Source(source.time_ns, tuple(rng.normal(PILLAR, 30)))
            magnitude = min(rng.exponential(0.43) - 1.5, 2)
            if is_on_the_hour and hour % 4 == 0:
                inputs = self.recorder.record_triggered(CALIBRATED.brune(source, max(magnitude, -1)), duration_s=1)
            else:
                # Every other event has no amplitudes, and so may be large. That keeps one alert raised all month.
                scale = GEOPHONE["sensitivity"] * (self.counts["planted"] % 2)
                inputs = [p._replace(amplitude=scale * p.amplitude or None) for p in triggers(source, magnitude, rng)]
            self.counts["planted"] += 1
            self.feed(inputs, source.time_ns + SECOND)
            self.feed([], source.time_ns + 30 * SECOND)

    def feed(self, inputs, now_ns):
        engine = self.bench.engine
        self.bench.feed(inputs, now_ns)
        self.counts["failures"] += len(engine.failures)
        sizes = Counter()
        for path in self.folder.rglob("*"):
            part = "log" if path.name.endswith(("-wal", "-shm")) else "spool" if "spool" in path.parts else "store"
            sizes[part] += path.stat().st_size
        self.largest |= sizes
        dropped = sum(loss.total for loss in engine.result_writer.retention.losses.values())
        self.counts["at the cap"] += dropped > self.dropped
        self.dropped = dropped
        if (now_ns - MIDNIGHT) // DAY not in OUTAGE_DAYS:
            self.bench.sent(2000, "influxdb")
            for topic, payload, _ in self.bench.sent(200):
                self.counts["plans"] += topic.endswith("/plan")
                self.counts["alerts"] += (
                    "/alert/" in topic and bool(payload) and json.loads(payload)["change"] == "raised"
                )
