"""Raw samples in half the memory."""

import numpy as np

from minewatch.solvers.jit import Floats, Singles, lean_kernel


def compact(samples: Floats) -> Floats | Singles:
    """A copy, in float32 where that is exact, as it is for a 24-bit digitiser."""
    singles = np.empty(len(samples), np.float32)
    return singles if _narrow(samples, singles) else samples.copy()


@lean_kernel
def _narrow(samples: Floats, singles: Singles) -> bool:
    changed = 0
    for i in range(len(samples)):
        singles[i] = samples[i]
        changed += singles[i] != samples[i]
    return changed == 0
