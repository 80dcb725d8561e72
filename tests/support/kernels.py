"""Fill the cache of kernels."""

import multiprocessing
import os

import numpy as np

from minewatch.solvers.network_design.shallow_water.arrival_times import Wave, arrival_times
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from minewatch.solvers.traveltime.eikonal import mean_slowness
from tests.support.plants import planned, small
from tests.support.sites import compile_seismic_kernels


def compile_the_rest():
    """On the other core. They give way to the seismic kernels, which take longer."""
    os.nice(10)
    planned(small(), solver="tsa-gapso")
    mean_slowness(np.ones((3, 3, 3)), np.ones(3), np.ones(3))
    arrival_times(Bathymetry(np.ones((20, 20)), 0, 0, 1.0, 1.0), 10, 10, Wave())


if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        rest = pool.apply_async(compile_the_rest)
        compile_seismic_kernels()
        rest.get()
