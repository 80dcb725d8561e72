"""Accuracy on simulated mines and on real recordings."""

import numpy as np

from benchmarks.figure import Figure
from tests.support import cases
from tests.support.servers import ROOT


def run():
    yield from simulated()
    data = ROOT.parent / "shared/data"
    if data.is_dir():
        yield from coal_mine(data)
    else:
        print("  skipped: the reference recordings are not in ../shared/data")


def simulated():
    for components in ("ZNE", "Z"):
        scores = [cases.simulated_mine(seed, components, 50.02) for seed in range(10, 15)]
        errors_m = np.concatenate([score.errors_m for score in scores])
        yield Figure(f"5 simulated mines, {components}: recall", np.mean([s.recall for s in scores]), at_least=0.95)
        yield Figure("  precision", np.mean([s.precision for s in scores]), at_least=0.95)
        yield Figure("  median error", np.median(errors_m), "m", at_most=3)
    yield Figure(
        "cube, unknown velocity: of 1000, at the minimum", cases.cube_events_at_the_minimum("robust"), at_least=995
    )


def coal_mine(data):
    known, ranged = (cases.coal_mine(data, vp) for vp in (4000, [3000, 5000]))
    yield Figure("coal mine: of events 1 to 4, found", sum(bool(known.found[name]) for name in "1234"), at_least=4)
    yield Figure("  manual P picks within 6 ms", 100 * known.picks_within_6_ms, "%", at_least=75)
    for name in "13":
        yield Figure(f"  event {name}, off in plan", known.off_in_plan_m[name], "m", at_most=60)
        for label, result in (("4000 m/s", known), ("3000 to 5000 m/s", ranged)):
            yield Figure(f"    depth error at {label}", result.found[name][0]["covariance"][2][2] ** 0.5, "m")
