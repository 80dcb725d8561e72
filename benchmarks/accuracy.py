"""Accuracy on simulated mines and on real recordings."""

from functools import partial

import numpy as np

from benchmarks.figure import Figure
from benchmarks.parallel import figures_of
from minewatch.daemon.seismic.warm_up import compile_kernels
from tests.support import cases
from tests.support.servers import DATA
from tests.support.sites import MINE


def run():
    compile_kernels(MINE.settings())
    # Alone, since it is timed.
    yield from swarm()
    jobs = [partial(simulated, "ZNE"), partial(simulated, "Z"), cube, wrong_picks, layers]
    if DATA.is_dir():
        jobs += [coal_mine, other_recordings]
    else:
        print("  skipped: the reference recordings are not in ../shared/data")
    yield from figures_of(jobs)


def simulated(components):
    scores = [cases.simulated_mine(seed, components, 50.02) for seed in range(10, 15)]
    errors_m = np.concatenate([score.errors_m for score in scores])
    yield Figure(f"5 simulated mines, {components}: recall", np.mean([s.recall for s in scores]), at_least=0.95)
    yield Figure("  precision", np.mean([s.precision for s in scores]), at_least=0.95)
    yield Figure("  median error", np.median(errors_m), "m", at_most=3)


def cube():
    yield Figure(
        "cube, unknown velocity: of 1000, at the minimum", cases.cube_events_at_the_minimum("robust"), at_least=995
    )


def swarm():
    for events_per_s, components in ((5, "ZNE"), (20, "Z")):
        found = cases.blast_and_swarm(60, events_per_s, components)
        yield Figure(f"a blast, then {events_per_s} events a second, {components}: recall", found.swarm.recall)
        yield Figure("  of the largest tenth", found.largest.recall)
        yield Figure("  of the ten charges, found", 10 * found.charges.recall)
        yield Figure("  precision", found.precision, at_least=0.97)
        yield Figure("  times as fast as real time, fed every second", 63 / found.cpu_s, at_least=1)


def coal_mine():
    known, ranged = (cases.coal_mine(DATA, vp) for vp in (4000, [3000, 5000]))
    yield Figure("coal mine: of events 1 to 4, found", sum(bool(known.found[name]) for name in "1234"), at_least=4)
    yield Figure("  manual P picks within 6 ms", 100 * known.picks_within_6_ms, "%", at_least=75)
    for name in "13":
        yield Figure(f"  event {name}, off in plan", known.off_in_plan_m[name], "m", at_most=60)
        for label, result in (("4000 m/s", known), ("3000 to 5000 m/s", ranged)):
            yield Figure(f"    depth error at {label}", result.found[name][0]["covariance"][2][2] ** 0.5, "m")
    flagged = sum("velocity_unresolved" in ranged.found[name][0]["flags"] for name in "13")
    yield Figure("  of the two at 3000 to 5000 m/s, flagged velocity_unresolved", flagged)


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


def other_recordings():
    for number, off_m in enumerate(cases.oyu_tolgoi(DATA), start=1):
        yield Figure(f"Oyu Tolgoi: event {number}, from the mine's location", off_m, "m", at_most=20)
    errors_m = cases.surveyed_shots(DATA)
    yield Figure(f"{len(errors_m)} surveyed shots: median horizontal error", np.median(errors_m), "m", at_most=4.5)
    share, picks_a_trace = cases.first_breaks(DATA)
    yield Figure(f"first breaks: within 2 ms ({picks_a_trace:.1f} picks a trace)", 100 * share, "%", at_least=75)
    off_m = cases.icequakes(DATA)
    name = f"icequakes: of 3, within 200 m ({', '.join(f'{value:.0f}' for value in off_m)} m)"
    yield Figure(name, sum(value <= 200 for value in off_m), at_least=2)
