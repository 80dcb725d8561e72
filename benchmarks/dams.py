"""Plans with whole pumps: how good and how fast, what they do to an event's latency, and two mines in closed loop."""

import os
import time
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figure import Figure
from benchmarks.latency import measure
from benchmarks.parallel import figures_of
from tests.support import dewatering
from tests.support.dams import cascade
from tests.support.plants import MIDNIGHT, planned
from tests.support.servers import DATA, NO_DATA, Client, Mosquitto, Service
from tests.support.sites import sources_apart, write_site

DAYS, PLANTS, EVENTS = 30, 6, 100
# The margins were chosen with month 7 at hand. Month 11 was kept aside.
SEED = int(os.environ.get("MINEWATCH_BENCHMARK_SEED", "7"))


def speed():
    """From a state to the payload. The plans start at 09:10, since a short first step makes the search harder."""
    for alike, step_h in ((True, 1), (True, 0.5), (False, 1), (False, 0.5)):
        seconds, gaps = [], []
        for seed in range(10, 10 + PLANTS):
            started_s = time.perf_counter()
            plan = planned(cascade(seed, alike=alike, step_h=step_h), MIDNIGHT + 33_000 * 10**9)
            seconds.append(time.perf_counter() - started_s)
            gaps.append(np.inf if plan["gap"] is None else 100 * plan["gap"])
        pumps = "alike at each dam" if alike else "all different"
        yield Figure(f"5 dams, 12 pumps {pumps}, {step_h:g} h steps: median of {PLANTS}", np.median(seconds), "s")
        yield Figure("  slowest", max(seconds), "s", at_most=5)
        yield Figure("  median gap", np.median(gaps), "%")
        yield Figure("  widest gap", max(gaps), "%", at_most=1)


def beside_events():
    """One search follows another without a pause."""
    latencies_ms = []
    for water in ({}, {"water": cascade(0, alike=False, period_s=1)}):
        with TemporaryDirectory() as name, Mosquitto(Path(name, "broker")) as broker, Client(broker.port) as client:
            with Service(write_site(Path(name, "site"), mqtt={"port": broker.port}, timezone="UTC", **water)):
                client.wait_online()
                latencies_ms.append(measure(client, sources_apart(EVENTS, gap_s=10))[0])
            assert not water or len(client.on("plan")) > 2
    idle, busy = latencies_ms
    yield Figure(f"an event's latency during such searches: median of {EVENTS}", np.median(busy), "ms")
    yield Figure("  over that with no pumps", np.median(busy) / np.median(idle), at_most=1.5)
    yield Figure("  slowest", max(busy), "ms", at_most=100)


def month(name, meters):
    site = dewatering.mine(name, period_s=1800)
    inflow_m3_h, control = dewatering.inflows(DATA, site, DAYS, SEED), dewatering.ByPlan(site, meters)
    dams = dewatering.Dams(site, inflow_m3_h).run(control, 5)
    bound, _ = dewatering.foresight(site, inflow_m3_h, dams.level, 120)
    changed = sum(
        a.steps[0].pumps != b.steps[0].pumps for a, b in pairwise(control.plans) if b.time_ns < a.steps[0].stop_ns
    )
    figures = [
        Figure(
            f"{name}, {'with' if meters else 'without'} inflow meters: cost over perfect foresight",
            100 * (dams.cost / bound - 1),
            "%",
            at_most=1.5,
        ),
        Figure("  spilt", dams.spilt_m3, "m³", at_most=0),
        Figure("  furthest below a least level", dams.below_least_m3, "m³"),
        Figure("  pump rules broken", len(dams.broken_rules()), at_most=0),
        Figure("  orders changed within a step, each day", changed / DAYS),
        Figure(
            "  alerts after the first day",
            sum(a.change == "raised" and a.time_ns > dewatering.START + 86_400e9 for a in control.alerts),
        ),
    ]
    if meters:
        rule = dewatering.best_set_points(site, inflow_m3_h, 120)
        figures += [
            Figure(
                "  set-points by tariff, tuned with hindsight: cost over the plans'",
                100 * (rule.cost / dams.cost - 1),
                "%",
                at_least=0,
            ),
            Figure("    spilt", rule.spilt_m3, "m³"),
            Figure("    furthest below a least level", rule.below_least_m3, "m³"),
        ]
    return figures


def closed_loop():
    if not DATA.is_dir():
        print(f"  skipped: {NO_DATA}")
        return
    yield from figures_of(partial(month, name, meters) for name in ("two-dams", "one-dam") for meters in (True, False))


def run():
    for part in (speed, beside_events, closed_loop):
        yield from part()
