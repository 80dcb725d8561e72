"""Numbers out of untrusted bytes.

Every length is checked before use, and numba checks every index as well, except in the inner loop of Steim.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable

from minewatch.adapters.miniseed.record_table import Bytes
from minewatch.kernel_cache import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


def checked(function: _Function) -> _Function:
    return compiled(function, boundscheck=True, _nrt=False)


def _inline(function: _Function) -> _Function:
    """Compiled once, for any constants that it is given."""
    return cast(_Function, register_jitable(boundscheck=True, _nrt=False, forceinline=True)(function))


@_inline
def half_at(data: Bytes, at: int, big: bool) -> int:
    first, second = np.int64(data[at]), np.int64(data[at + 1])
    return int(first << 8 | second if big else second << 8 | first)


@_inline
def word_at(data: Bytes, at: int, big: bool) -> int:
    first, second = half_at(data, at, big), half_at(data, at + 2, big)
    return first << 16 | second if big else second << 16 | first


@_inline
def signed(value: int, bits: int) -> int:
    """The lowest bits, in two's complement."""
    sign = 1 << (bits - 1)
    return ((value & (2 * sign - 1)) ^ sign) - sign


@_inline
def single_at(data: Bytes, at: int, big: bool) -> float:
    return float(np.uint32(word_at(data, at, big)).view(np.float32))


@_inline
def double_at(data: Bytes, at: int, big: bool) -> float:
    high, low = word_at(data, at + 4 * (not big), big), word_at(data, at + 4 * big, big)
    return float(np.int64(signed(high, 32) << 32 | low).view(np.float64))
