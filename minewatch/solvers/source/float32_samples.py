"""Raw samples in half the memory."""

from minewatch.solvers.jit import Floats, Singles, lean_kernel


@lean_kernel
def narrow(samples: Floats, singles: Singles, at: int) -> bool:
    """Copy into `singles` from `at`. False if they do not fit, or if float32 changes any. It holds 24-bit counts."""
    room, changed = singles[at:], 0
    if len(room) < len(samples):
        return False
    for i in range(len(samples)):
        room[i] = samples[i]
        changed += room[i] != samples[i]
    return changed == 0
