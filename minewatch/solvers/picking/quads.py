"""Four float64 values that a kernel treats as one number, in a vector register.

A recursive filter cannot be vectorised along time, so the trigger's bands and the mains tones are run side by side.
`+`, `-` and `*` work, and a plain number stands for four copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from minewatch.compiler import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_ORDER = ir.VectorType(ir.IntType(32), 4)


def fused_kernel(function: _Function) -> _Function:
    """A lean kernel that may multiply and add in one step. Nothing is reordered."""
    return compiled(function, _nrt=False, fastmath={"contract"})


class _QuadType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Quad")


_TYPE = _QuadType()
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _TYPE:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _ORDER(None))


def _on_quads(build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))

    return generate


def _overload_operator(name: str, instruction: str) -> None:
    generate = _on_quads(lambda builder, a, b: getattr(builder, instruction)(a, b))
    apply = intrinsic(lambda _, a, b: (_TYPE(a, b), generate))
    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _TYPE in (a, b) else None)


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _typed_load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, *values), align=8, typ=_VECTOR)

    return (_TYPE(array, types.intp), generate) if array == types.float64[:, ::1] else None


def _typed_store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, array, *values[:2]), align=8)

    return (types.none(array, types.intp, _TYPE), generate) if array == types.float64[:, ::1] else None


def _total(builder: Any, quad: Any) -> Any:
    for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
        quad = builder.fadd(quad, builder.shuffle_vector(quad, quad, _ORDER(order)))
    return builder.extract_element(quad, ir.IntType(32)(0))


def _if_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    flags = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(4))
    return builder.icmp_unsigned("!=", flags, ir.IntType(4)(0))


# `load(array, row)` and `store(array, row, quad)` take a float64 array of four columns.
load, store = intrinsic(_typed_load), intrinsic(_typed_store)
total = intrinsic(lambda _, a: (types.float64(a), _on_quads(_total)))
any_above = intrinsic(lambda _, a, b: (types.boolean(a, b), _on_quads(_any_above)))
# `if_above(a, b, then, otherwise)` chooses in each of the four places.
if_above = intrinsic(lambda _, a, b, c, d: (_TYPE(a, b, c, d), _on_quads(_if_above)))
larger = intrinsic(lambda _, a, b: (_TYPE(a, b), _on_quads(lambda builder, a, b: _if_above(builder, a, b, a, b))))
smaller = intrinsic(lambda _, a, b: (_TYPE(a, b), _on_quads(lambda builder, a, b: _if_above(builder, b, a, a, b))))

for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul"}.items():
    _overload_operator(_name, _instruction)
