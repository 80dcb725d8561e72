"""Eight cells of a row, which a kernel treats as one number in vector registers.

The wave covers short pieces of many rows, and numba vectorises only long loops.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from minewatch.solvers.simd.vector_type import Vectors, choose

LANES = 8
Lanes: TypeAlias = Any

_LANES = Vectors(LANES, 64)


def _call(builder: Any, name: str, result: Any, a: Any) -> Any:
    function = builder.module.declare_intrinsic(f"{name}.v{LANES}f64", fnty=ir.FunctionType(result, [a.type]))
    return builder.call(function, [a])


def _unary(build: Any, result: Any = _LANES.type) -> Any:
    return intrinsic(lambda _, a: (result(a), _LANES.code(build)))


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _LANES.llvm.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_place(context, builder, signature, values), align=8, typ=_LANES.llvm)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[2], _place(context, builder, signature, values), align=8)


def _guess(builder: Any, a: Any) -> Any:
    """A float's bits are nearly its logarithm, so a third of them, taken from a constant, is nearly the power -1/3."""
    singles, whole = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
    third = builder.udiv(builder.bitcast(builder.fptrunc(a, singles), whole), whole([3] * LANES))
    return builder.fpext(builder.bitcast(builder.sub(whole([0x54A2_3000] * LANES), third), singles), _LANES.llvm)


# Each takes a flat array, and the index of the first of the eight cells.
load = intrinsic(lambda _, array, at: (_LANES.type(types.float64[::1], types.intp), _load))
store = intrinsic(lambda _, array, at, value: (types.none(types.float64[::1], types.intp, _LANES.type), _store))

larger, smaller = _LANES.larger, _LANES.smaller
filled = _unary(lambda _, a: a)
root = _unary(lambda builder, a: _call(builder, "llvm.sqrt", _LANES.llvm, a))
size = _unary(lambda builder, a: _call(builder, "llvm.fabs", _LANES.llvm, a))
largest = _unary(lambda builder, a: _call(builder, "llvm.vector.reduce.fmax", ir.DoubleType(), a), types.float64)
# Within 4%.
rough_inverse_cube_root = _unary(_guess)
if_above = intrinsic(lambda _, a, b, then, otherwise: (_LANES.type(a, b, then, otherwise), _LANES.code(choose)))
