"""Sixteen float32 values that a kernel treats as one number, in vector registers.

numba vectorises only long loops, and then through memory. With this type, short arithmetic over
sixteen trial sources is written like scalar code, and LLVM fits it to any processor. `+`, `-`, `*`,
`/` and `abs` work, and a plain number stands for sixteen copies of itself.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba.extending import intrinsic, overload

from minewatch.solvers.simd.vector_type import Vectors

LANES = 16
Lanes: TypeAlias = Any

_LANES = Vectors(LANES, 32)


def _unary(name: str) -> Any:
    def build(builder: Any, a: Any) -> Any:
        function_type = ir.FunctionType(_LANES.llvm, [_LANES.llvm])
        return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f32", fnty=function_type), [a])

    return intrinsic(lambda _, a: (_LANES.type(a), _LANES.code(build)))


load, store, larger, smaller = _LANES.load, _LANES.store, _LANES.larger, _LANES.smaller
root, _magnitude = _unary("sqrt"), _unary("fabs")
bits = _LANES.bits
# 1 where the first is less than the second, and 0 elsewhere.
below = _LANES.binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _LANES.llvm))

overload(abs)(lambda a: (lambda a: _magnitude(a)) if a == _LANES.type else None)
