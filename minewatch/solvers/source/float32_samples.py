"""Raw samples in half the memory."""

import numpy as np

from minewatch.solvers.jit import Floats, Singles, lean_kernel


def narrowed(samples: Floats | Singles) -> Floats | Singles:
    """In float32, unless that would change any of them. It holds 24-bit counts. Wider samples are always copied."""
    if samples.dtype.char == "f":
        return samples
    singles = np.empty(len(samples), np.float32)
    return singles if _copy_exactly(samples, singles) else samples.copy()


@lean_kernel
def _copy_exactly(samples: Floats | Singles, singles: Singles) -> bool:
    changed = 0
    for i in range(len(samples)):
        singles[i] = samples[i]
        changed += singles[i] != samples[i]
    return changed == 0
