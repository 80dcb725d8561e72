"""Four float64 values that a kernel treats as one number, in a vector register.

A recursive filter cannot be vectorised along time, so the trigger's bands and the mains tones are run side by side.
`+`, `-` and `*` work, and a plain number stands for four copies of itself.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from minewatch.kernel_cache import UNCOUNTED, compiled
from minewatch.solvers.simd.vector_type import Vectors, choose

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LANES = Vectors(4, 64)


def fused_kernel(function: _Function) -> _Function:
    """A lean kernel that may multiply and add in one step. Nothing is reordered."""
    return compiled(function, fastmath={"contract"}, **UNCOUNTED)


def _total(builder: Any, quad: Any) -> Any:
    for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
        quad = builder.fadd(quad, builder.shuffle_vector(quad, quad, _LANES.order(order)))
    return builder.extract_element(quad, ir.IntType(32)(0))


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    flags = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(4))
    return builder.icmp_unsigned("!=", flags, ir.IntType(4)(0))


load, store, larger, smaller = _LANES.load, _LANES.store, _LANES.larger, _LANES.smaller
total = intrinsic(lambda _, a: (types.float64(a), _LANES.code(_total)))
any_above = intrinsic(lambda _, a, b: (types.boolean(a, b), _LANES.code(_any_above)))
# `if_above(a, b, then, otherwise)` chooses in each of the four places.
if_above = intrinsic(lambda _, a, b, c, d: (_LANES.type(a, b, c, d), _LANES.code(choose)))
