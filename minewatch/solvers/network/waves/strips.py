"""Eight cells of a row, which a kernel treats as one number in vector registers.

The wave covers short pieces of many rows, and numba vectorises only long loops.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from minewatch.solvers.vectors import Vectors, choose

STRIP = 8
Strip: TypeAlias = Any

_STRIP = Vectors(STRIP, 64)


def _call(builder: Any, name: str, result: Any, a: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [a.type]), f"{name}.v{STRIP}f64")
    return builder.call(function, [a])


def _unary(build: Any, result: Any = _STRIP.type) -> Any:
    return intrinsic(lambda _, a: (result(a), _STRIP.code(build)))


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _STRIP.llvm.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_place(context, builder, signature, values), align=8, typ=_STRIP.llvm)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[2], _place(context, builder, signature, values), align=8)


def _guess(builder: Any, a: Any) -> Any:
    """A float's bits are nearly its logarithm, so a third of them, taken from a constant, is nearly the power -1/3."""
    singles, whole = ir.VectorType(ir.FloatType(), STRIP), ir.VectorType(ir.IntType(32), STRIP)
    third = builder.udiv(builder.bitcast(builder.fptrunc(a, singles), whole), whole([3] * STRIP))
    return builder.fpext(builder.bitcast(builder.sub(whole([0x54A2_3000] * STRIP), third), singles), _STRIP.llvm)


# Each takes a flat array, and the index of the first of the eight cells.
load = intrinsic(lambda _, array, at: (_STRIP.type(types.float64[::1], types.intp), _load))
store = intrinsic(lambda _, array, at, value: (types.none(types.float64[::1], types.intp, _STRIP.type), _store))

larger, smaller = _STRIP.larger, _STRIP.smaller
filled = _unary(lambda _, a: a)
root = _unary(lambda builder, a: _call(builder, "llvm.sqrt", _STRIP.llvm, a))
size = _unary(lambda builder, a: _call(builder, "llvm.fabs", _STRIP.llvm, a))
largest = _unary(lambda builder, a: _call(builder, "llvm.vector.reduce.fmax", ir.DoubleType(), a), types.float64)
# Within 4%.
rough_inverse_cube_root = _unary(_guess)
if_above = intrinsic(lambda _, a, b, then, otherwise: (_STRIP.type(a, b, then, otherwise), _STRIP.code(choose)))
