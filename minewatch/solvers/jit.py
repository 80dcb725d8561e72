"""How every kernel is compiled, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from minewatch.kernel_cache import UNCOUNTED, compiled

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with IEEE arithmetic, so that results do not depend on how the input was cut up."""
    return compiled(function)


def lean_kernel(function: _Function) -> _Function:
    """For a kernel that makes and returns no array. It does not count references to its arguments."""
    return compiled(function, **UNCOUNTED)


def vector_kernel(function: _Function) -> _Function:
    """A lean kernel with reordered arithmetic, so that its loops vectorise. NaN and infinity must stay out."""
    return compiled(function, fastmath=True, **UNCOUNTED)


def sum_kernel(function: _Function) -> _Function:
    """A lean kernel that may add in any order, so that a sum vectorises. NaN and infinity keep their meaning."""
    return compiled(function, fastmath={"reassoc"}, **UNCOUNTED)


def inline_kernel(function: _Function) -> _Function:
    """Compile into each caller, for a small function in an inner loop."""
    return compiled(function, inline="always")


def dual_kernel(function: _Function) -> _Function:
    """Lean when a kernel calls it, and plain Python otherwise, so that one call need not wait for the compiler."""
    return cast(_Function, register_jitable(error_model="numpy", **UNCOUNTED)(function))
