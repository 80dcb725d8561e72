"""The shallow-water kernel against the same scheme in numpy, and against exact solutions."""

import time

import numpy as np

from benchmarks.figure import Figure
from minewatch.solvers.network_design.shallow_water.arrival_times import Wave, arrival_times
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from tests.support.floods import (
    DIRECTIONS,
    NumpyPool,
    Pool,
    dam_break_error,
    flat_errors,
    rough_bed,
    slope_errors,
    speed_error,
    splashed,
)

STEPS = 20


def run():
    yield from accuracy()
    for size in (100, 300, 1000):
        yield from speed(size)
    for size in (300, 1000):
        bed = Bathymetry(np.full((size, size), 10.0), 0, 0, 1.0, 1.0)
        took_s = min(seconds(arrival_times, bed, size / 2, size / 2, Wave()) for _ in range(3))
        yield Figure(f"{size} by {size} cells: all arrival times from one source", took_s, "s")


def seconds(work, *arguments):
    began_s = time.process_time()
    work(*arguments)
    return time.process_time() - began_s


def speed(size):
    """Both step every cell, without friction, and take turns. The best of five rounds counts."""
    pools = pool, peer = Pool(*splashed(size)), NumpyPool(*splashed(size))
    rounds = [[sum(seconds(each.step) for _ in range(STEPS)) for each in pools] for _ in range(5)]
    ours_s, peers_s = np.min(rounds, axis=0)
    label = f"{size} by {size} cells:"
    yield Figure(f"{label} a cell's step", 1e9 * ours_s / STEPS / size**2, "ns")
    yield Figure(f"{label} times as fast as numpy", peers_s / ours_s, at_least=5)
    difference_m = abs(pool["level"] - peer.level).max()
    yield Figure(f"{label} largest difference from numpy's levels", difference_m, "m", at_most=1e-6)


def accuracy():
    lake = Pool(rough_bed(100), np.maximum(rough_bed(100) + 0.37, 0)).run(300)
    current_m_s = max(abs(lake["u"]).max(), abs(lake["v"]).max())
    yield Figure("lake at rest among islands: fastest current after 300 s", current_m_s, "m/s", at_most=1e-12)
    bed_m, water_m = splashed(100)
    change = abs(Pool(bed_m, water_m).run(300).water_m.sum() / water_m.sum() - 1)
    yield Figure("wave over islands: share of the mass lost or gained in 300 s", change, at_most=1e-12)
    for name, downstream_m in (("Ritter", 0), ("Stoker, depths 10:1", 0.1), ("Stoker, depths 2:1", 0.5)):
        for length, most in ((400, np.inf), (1000, 2)):
            error = max(dam_break_error(direction, downstream_m, length) for direction in DIRECTIONS)
            yield Figure(f"{name}, {length} cells: L1 error, worst direction", 100 * error, "%", at_most=most)
    error = max(abs(speed_error(direction)) for direction in DIRECTIONS)
    yield Figure("small wave: error of its speed, worst direction", 100 * error, "%", at_most=2)
    distances, errors = flat_errors(200)
    yield Figure("arrivals on a flat bed: largest error, in cells", abs(errors).max())
    yield Figure("arrivals on a flat bed: largest error away from the walls", abs(errors[distances < 90]).max())
    distances, errors = slope_errors(200)
    for name, share in (("median", 50), ("largest", 100)):
        error = np.percentile(abs(errors[distances > 20]), share)
        yield Figure(f"arrivals over a slope: {name} error beyond 20 cells", 100 * error, "%")
