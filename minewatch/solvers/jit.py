"""How every kernel is compiled, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile with IEEE arithmetic, so that results do not depend on how the input was cut up."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def lean_kernel(function: _Function) -> _Function:
    """For a kernel that makes and returns no array. Counting references to its arguments would double its cost."""
    return cast(_Function, numba.njit(_nrt=False, **_OPTIONS)(function))


def vector_kernel(function: _Function) -> _Function:
    """A lean kernel with reordered arithmetic, so that its loops vectorise. NaN and infinity must stay out."""
    return cast(_Function, numba.njit(_nrt=False, fastmath=True, **_OPTIONS)(function))


def inline_kernel(function: _Function) -> _Function:
    """Compile into each caller, for a small function in an inner loop."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def dual_kernel(function: _Function) -> _Function:
    """Lean when a kernel calls it, and plain Python otherwise, so that one call need not wait for the compiler."""
    return cast(_Function, register_jitable(_nrt=False, error_model="numpy")(function))
