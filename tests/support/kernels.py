"""Fill the cache of kernels."""

import multiprocessing
import os

import numpy as np

from minewatch.daemon.seismic.warm_up import compile_kernels
from minewatch.solvers.network.waves.arrivals import Wave, arrival_times
from minewatch.solvers.network.waves.bed import Bed
from minewatch.solvers.traveltime.eikonal import mean_slowness
from tests.support.plants import planned, small
from tests.support.sites import MINE


def compile_the_rest():
    """On the other core. They give way to the seismic kernels, which take longer."""
    os.nice(10)
    planned(small(), solver="tsa-gapso")
    mean_slowness(np.ones((3, 3, 3)), np.ones(3), np.ones(3))
    arrival_times(Bed(np.ones((20, 20)), 0, 0, 1.0, 1.0), 10, 10, Wave())


if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        rest = pool.apply_async(compile_the_rest)
        compile_kernels(MINE.settings())
        rest.get()
