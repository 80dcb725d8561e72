"""One event as the location kernels see it."""

from typing import NamedTuple

from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.medium import Medium

# A solution is a vector of these five.
X, Y, Z, STRETCH, ORIGIN = range(5)
UNKNOWNS = 5

LEAST_SQUARES, ROBUST = range(2)


class Problem(NamedTuple):
    medium: Medium
    bounds: Floats  # the lower and the upper limits of x, y, z and stretch
    paths: Ints
    times: Floats  # seconds from any moment near the event
    sigmas: Floats  # as stated with the picks; 0 where none was
    tolerance: float  # seconds by which a right pick may miss a right solution
    objective: int
