"""Accuracy on simulated mines."""

import math
from functools import partial

import numpy as np

from benchmarks import visible_arrivals
from benchmarks.figure import Figure
from benchmarks.parallel import figures_of
from minewatch.settings.seismic import Association
from tests.support import cases
from tests.support.sites import REALISTIC, compile_seismic_kernels

SENSORS_NEEDED = Association().min_sensors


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
    for events_per_s, components in ((5, "ZNE"), (20, "Z"), (20, "ZNE")):
        with visible_arrivals.noted() as arrivals:
            charges, rock, sources, batches = cases.record_blast_and_swarm(60, events_per_s, components, REALISTIC)
        found = cases.aftermath(charges, rock, sources, batches, REALISTIC)
        name = f"a blast, then {events_per_s} events a second, {components}: recall"
        of_all, of_largest = (0.5, 0.98) if events_per_s == 20 else (-math.inf, -math.inf)
        yield Figure(name, found.swarm.recall, at_least=of_all)
        yield Figure("  of the largest tenth", found.largest.recall, at_least=of_largest)
        rises = visible_arrivals.rises(arrivals, batches)
        for least in (1, 4):
            name = f"  bound: with {least} times the coda's energy or more, on {SENSORS_NEEDED} sensors"
            for some in (sources, cases.largest_tenth(sources)):
                yield Figure(name, np.mean([sum(rise >= least for rise in rises[s]) >= SENSORS_NEEDED for s in some]))
                name = "    of the largest tenth"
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
