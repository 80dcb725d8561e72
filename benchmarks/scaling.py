"""How the cost of association grows with the number of sensors, and with the number of false picks."""

import time

import numpy as np

from benchmarks.figure import Figure
from minewatch.records import Pick
from minewatch.records.times import SECOND
from minewatch.simulator.mine import Mine
from minewatch.simulator.score import score
from tests.support.sites import (
    NEAR,
    T0,
    compile_seismic_kernels,
    feed,
    final_origins,
    in_steps,
    make_site,
    sources_apart,
)

DURATION_S = 60


def cost(sensors, false_per_sensor_s):
    """CPU seconds and recall, for an event a second with P and S, fed every second."""
    mine, rng = Mine.scattered(sensors).realistic(), np.random.default_rng(0)
    sources, count = sources_apart(DURATION_S - 1, mine=mine), round(false_per_sensor_s * DURATION_S)
    picks = [pick for source in sources for pick in mine.picks(source, rng, p_share=0.85, s_share=0.6)]
    for name in mine.sensors:
        picks += [Pick(name, "PS"[i % 2], T0 + int(rng.uniform(0, DURATION_S) * SECOND)) for i in range(count)]
    site, batches = make_site(mine.section(), water=None), in_steps(sorted(picks, key=Pick.order))
    started = time.process_time()
    found = final_origins(feed(site, batches))
    return time.process_time() - started, score(sources, found, **NEAR)


def run():
    compile_seismic_kernels()
    for name, cases in {
        "sensors": [(12, 1), (120, 1)],
        "sensors, with few false picks": [(20, 0.1), (200, 0.1)],
        "false picks": [(16, 0.3), (16, 3), (16, 30), (16, 300)],
    }.items():
        before_s = None
        for sensors, false_per_s in cases:
            cpu_s, found = cost(sensors, false_per_s)
            quality = f"recall {found.recall:.2f}, precision {found.precision:.2f}"
            yield Figure(f"{sensors} sensors, {false_per_s} false picks a second each ({quality})", cpu_s, "s")
            if before_s:
                yield Figure(f"  CPU for ten times the {name}", cpu_s / before_s, "×", at_most=15)
            before_s = cpu_s
