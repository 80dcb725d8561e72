"""Make a numba type of a few floats in a vector register. A plain number stands for as many copies of itself."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int, bits: int) -> None:
        self.width, self.bits = width, bits
        super().__init__(name=f"{width} x float{bits}")

    def in_llvm(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.width)


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm()))


def choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each place, `then` where `a` is above `b`."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


class Vectors:
    """Gives the type `+`, `-`, `*` and `/`. `load(array, row)` and `store(array, row, value)` take `width` columns."""

    def __init__(self, width: int, bits: int) -> None:
        self.type = _VectorType(width, bits)
        self.llvm, self.order = self.type.in_llvm(), ir.VectorType(ir.IntType(32), width)
        self._element, self._align = types.Float(f"float{bits}"), bits // 8
        self.load = intrinsic(lambda _, array, row: self._typed_load(array))
        self.store = intrinsic(lambda _, array, row, value: self._typed_store(array, value))
        self.larger = self.binary(lambda builder, a, b: choose(builder, a, b, a, b))
        self.smaller = self.binary(lambda builder, a, b: choose(builder, b, a, a, b))
        # The bits of each float as a whole number, which is nearly a linear function of its logarithm.
        self.bits = intrinsic(lambda _, a: (self.type(a), self.code(self._bits)))
        for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
            self._overload(name, instruction)

    def code(self, build: Callable[..., Any]) -> Any:
        """An intrinsic's generator, from a function of LLVM's builder and of the arguments as vectors."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return build(builder, *(self._spread(context, builder, *pair) for pair in pairs))

        return generate

    def binary(self, build: Callable[[Any, Any, Any], Any]) -> Any:
        return intrinsic(lambda _, a, b: (self.type(a, b), self.code(build)))

    def _bits(self, builder: Any, a: Any) -> Any:
        """Only for float32."""
        return builder.sitofp(builder.bitcast(a, self.order), self.llvm)

    def _overload(self, name: str, instruction: str) -> None:
        apply, kind = self.binary(lambda builder, a, b: getattr(builder, instruction)(a, b)), self.type
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if kind in (a, b) else None)

    def _spread(self, context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if kind == self.type:
            return value
        element = context.cast(builder, value, kind, self._element)
        first = builder.insert_element(self.llvm(None), element, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, self.order(None))

    def _row(self, context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
        data = context.make_array(kind)(context, builder, array).data
        return builder.gep(builder.bitcast(data, self.llvm.as_pointer()), [row])

    def _typed_load(self, array: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(self._row(context, builder, array, *values), align=self._align, typ=self.llvm)

        return (self.type(array, types.intp), generate) if array == self._element[:, ::1] else None

    def _typed_store(self, array: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            row = self._row(context, builder, array, *values[:2])
            builder.store(self._spread(context, builder, values[2], value), row, align=self._align)

        return (types.none(array, types.intp, value), generate) if array == self._element[:, ::1] else None
