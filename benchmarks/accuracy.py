"""Accuracy on simulated mines."""

from functools import partial

import numpy as np

from benchmarks.figure import Figure
from benchmarks.parallel import figures_of
from tests.support import cases
from tests.support.sites import REALISTIC, compile_seismic_kernels


def run():
    compile_seismic_kernels()
    # Alone, since it is timed.
    yield from swarm()
    jobs = [partial(simulated, components, error) for components in ("ZNE", "Z") for error in (0.03, 0.1)]
    yield from figures_of([*jobs, triggered, cube, wrong_picks, layers])


def simulated(components, velocity_error):
    scores = [cases.realistic_mine(seed, components, velocity_error) for seed in range(10, 15)]
    yield from scored(f"5 mines, {components}, velocity {velocity_error:.0%} out", scores)


def triggered():
    yield from scored("5 mines in triggered windows, velocity 5% out", [cases.triggered_mine(s) for s in range(10, 15)])


def scored(name, scores):
    yield Figure(f"{name}: recall", np.mean([s.recall for s in scores]), at_least=0.9)
    yield Figure("  precision", np.mean([s.precision for s in scores]), at_least=0.95)
    yield Figure("  median error", np.median(np.concatenate([score.errors_m for score in scores])), "m")


def cube():
    yield Figure(
        "cube, unknown velocity: of 1000, at the minimum", cases.cube_events_at_the_minimum("robust"), at_least=995
    )


def swarm():
    for events_per_s, components in ((5, "ZNE"), (20, "Z")):
        found = cases.blast_and_swarm(60, events_per_s, components, REALISTIC)
        yield Figure(f"a blast, then {events_per_s} events a second, {components}: recall", found.swarm.recall)
        yield Figure("  of the largest tenth", found.largest.recall)
        yield Figure("  of the ten charges, found", 10 * found.charges.recall)
        yield Figure("  precision", found.precision, at_least=0.95)
        yield Figure("  times as fast as real time, fed every second", 63 / found.cpu_s, at_least=1)


def wrong_picks():
    errors_m, _ = cases.wrong_picks(0.0005)
    yield Figure("2 of 16 picks wrong: median error", np.median(errors_m), "m", at_most=4)
    yield Figure("  p95", np.percentile(errors_m, 95), "m", at_most=12)
    for noise_s in (0.0002, 0.0005, 0.002):
        held = 100 * cases.wrong_picks(noise_s)[1]
        yield Figure(f"  95% ellipsoid holds the truth at {1000 * noise_s} ms", held, "%", at_least=92, at_most=98)


def layers():
    site = cases.Groningen()
    yield Figure("Groningen-like: greatest error of the tables", 1000 * site.table_error_s(300), "ms", at_most=0.3)
    share, errors_m = site.fit_as_well_as_the_truth(500)
    yield Figure("  of 500 sources, fitted as well as the truth fits", 100 * share, "%", at_least=98)
    yield Figure("  median error", np.median(errors_m), "m")
