"""Any objective with any minimiser, joined by nothing more than a cost function."""

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.location import alternative_misfits
from minewatch.solvers.location.alternative_minimisers import MINIMISERS, walk_downhill
from minewatch.solvers.location.event_arrays import GIVEN, LEAST_SQUARES, ROBUST, Problem
from minewatch.solvers.location.misfit import Scratch, misfit, scratch_for

# The misfit of each objective, and how its solution is refined.
OBJECTIVES = {
    "robust": (misfit, ROBUST),
    "least-squares": (misfit, LEAST_SQUARES),
    "l1": (alternative_misfits.l1, GIVEN),
    "edt": (alternative_misfits.equal_differential_time, GIVEN),
    "1plus": (alternative_misfits.one_plus, GIVEN),
}
_BATCH = 2048


def search(problem: Problem, objective: str, minimiser: str) -> Floats:
    """The solution that the minimiser finds for the objective."""
    evaluate, refinement = OBJECTIVES[objective]
    scratches: dict[int, Scratch] = {}

    def cost(points: Floats) -> Floats:
        costs = np.empty(points.shape[1], np.float32)
        for start in range(0, len(costs), _BATCH):
            batch = np.ascontiguousarray(points[:, start : start + _BATCH], np.float32)
            if (size := batch.shape[1]) not in scratches:
                scratches[size] = scratch_for(problem, size)
            evaluate(problem, scratches[size], batch, costs[start : start + _BATCH])
        return costs.astype(float)

    low, high = problem.bounds[:, :3]
    point = MINIMISERS[minimiser](cost, low, high, int(np.abs(problem.times).sum() * 1e6))
    if refinement == GIVEN:
        # These have corners or no derivative, so they are refined without one.
        point = walk_downhill(cost, point, float(np.max(high - low)) / 100, low, high)
    cost(point[:, None])
    return np.array([*point, scratches[1].stretch[0], scratches[1].origin[0]])
