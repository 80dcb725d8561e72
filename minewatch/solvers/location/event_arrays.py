"""One event as the location kernels see it."""

import math
from typing import NamedTuple

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.lookup import Medium

# A solution is a vector of these five.
X, Y, Z, STRETCH, ORIGIN = range(5)
UNKNOWNS = 5

# How a solution is refined. One that is given is only appraised.
LEAST_SQUARES, ROBUST, GIVEN = range(3)

# The columns of `azimuths`. An axial one may be 180° out.
SENSOR_X, SENSOR_Y, EAST, NORTH, AXIAL = range(5)

# Before the residuals speak, picks are taken to be good to this share of the tolerance, and azimuths to 5°.
TYPICAL = 1 / 8
AZIMUTH_SIGMA = math.radians(5)


class Problem(NamedTuple):
    medium: Medium
    bounds: Floats  # the lower and the upper limits of x, y, z and stretch
    paths: Ints
    times: Floats  # seconds from any moment near the event
    sigmas: Floats  # as stated with the picks; 0 where none was
    azimuths: Floats
    tolerance: float  # seconds by which a right pick may miss a right solution
    refinement: int
