"""A template's lag on one path and its sharpness, in four bytes, and the vectors in which a stack reads them.

Read as a float32, the four bytes are the sharpness to within 0.4%. Their lower half is also the lag, as a whole number.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from minewatch.solvers.jit import Floats, Singles
from minewatch.solvers.simd.vector_type import Vectors

# So many templates make a block, which a kernel treats as one number.
BLOCK = 32

_BLOCK = Vectors(BLOCK, 32)


def pack(lags_s: Floats, sharpness: Floats) -> tuple[Singles, Floats]:
    """The last axis runs over templates. Lags and sharpness are packed in a unit of time, which is also returned."""
    step_s = np.maximum(np.abs(lags_s).max(axis=-1, keepdims=True), 1e-9) / 0x7FFF
    lower, unit_s = np.rint(lags_s / step_s).astype(np.int16).view(np.uint16), step_s / 0x1_0000
    upper = ((sharpness * unit_s).astype(np.float32).view(np.uint32) + 0x8000 - lower) & 0xFFFF_0000
    return (upper | lower).view(np.float32), unit_s[..., 0]


def _lags(builder: Any, block: Any) -> Any:
    return builder.sitofp(builder.shl(builder.bitcast(block, _BLOCK.order), _BLOCK.order([16] * BLOCK)), _BLOCK.llvm)


def _largest(builder: Any, block: Any) -> Any:
    signature = ir.FunctionType(ir.FloatType(), [_BLOCK.llvm])
    return builder.call(
        builder.module.declare_intrinsic(f"llvm.vector.reduce.fmax.v{BLOCK}f32", fnty=signature), [block]
    )


load, store, larger, smaller = _BLOCK.load, _BLOCK.store, _BLOCK.larger, _BLOCK.smaller
lags_of = intrinsic(lambda _, block: (_BLOCK.type(block), _BLOCK.code(_lags)))
bits = _BLOCK.bits
largest = intrinsic(lambda _, block: (types.float32(block), _BLOCK.code(_largest)))
