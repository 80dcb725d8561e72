"""Fill the cache of kernels."""

import numpy as np

from minewatch.adapters.workers.kernel_compiling import compiling
from minewatch.pipeline.seismic.warm_up import COMPILING_STEPS
from minewatch.solvers.network_design.shallow_water.arrival_times import Wave, arrival_times
from minewatch.solvers.network_design.shallow_water.bathymetry import Bathymetry
from minewatch.solvers.traveltime.eikonal import mean_slowness
from tests.support.plants import planned, small
from tests.support.sites import compile_seismic_kernels


def compile_water_swarms():
    planned(small(), solver="tsa-gapso")


def compile_waves():
    mean_slowness(np.ones((3, 3, 3)), np.ones(3), np.ones(3))
    arrival_times(Bathymetry(np.ones((20, 20)), 0, 0, 1.0, 1.0), 10, 10, Wave())


if __name__ == "__main__":
    # A worker finds a step by the name of its module, which `__main__` is not.
    from tests.support import kernels

    steps = COMPILING_STEPS | {"water swarms": kernels.compile_water_swarms, "waves": kernels.compile_waves}
    with compiling(print, steps):
        compile_seismic_kernels()
        compile_water_swarms()
        compile_waves()
