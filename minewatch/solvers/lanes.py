"""Sixteen float32 values that a kernel treats as one number, in vector registers.

numba vectorises only long loops, and then through memory. With this type, short arithmetic over
sixteen trial sources is written like scalar code, and LLVM fits it to any processor. `+`, `-`, `*`,
`/` and `abs` work, and a plain number stands for sixteen copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _TYPE:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _unary(name: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, [_spread(context, builder, values[0], signature.args[0])])

    return intrinsic(lambda _, a: (_TYPE(a), generate))


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))

    return intrinsic(lambda _, a, b: (_TYPE(a, b), generate))


def _overload_operator(name: str, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _TYPE in (a, b) else None)


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _typed_load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, *values), align=4, typ=_VECTOR)

    return (_TYPE(array, types.intp), generate) if array == types.float32[:, ::1] else None


def _typed_store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(_spread(context, builder, values[2], value), _row(context, builder, array, *values[:2]), align=4)

    return (types.none(array, types.intp, value), generate) if array == types.float32[:, ::1] else None


# `load(array, row)` and `store(array, row, lanes)` take a float32 array of LANES columns.
load, store = intrinsic(_typed_load), intrinsic(_typed_store)
root, _magnitude = _unary("sqrt"), _unary("fabs")
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# 1 where the first is less than the second, and 0 elsewhere.
below = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _VECTOR))

overload(abs)(lambda a: (lambda a: _magnitude(a)) if a == _TYPE else None)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _overload_operator(_name, _instruction)
