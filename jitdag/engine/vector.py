"""A vector of doubles for Numba kernels, so that linear algebra runs on one box a lane."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="JitdagVector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [arguments[1]])


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(ir.Constant(_DOUBLES, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    )


@intrinsic
def load(typing_context, array, index):  # type: ignore[no-untyped-def]
    """Row `index` of a C-contiguous `(rows, LANES)` array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.int64), emit


@intrinsic
def store(typing_context, array, index, value):  # type: ignore[no-untyped-def]
    """Set row `index` to a vector or to a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        builder.store(_as_vector(builder, arguments[2]), pointer, align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _VECTOR if value == _VECTOR else types.float64), emit


@intrinsic
def magnitude(typing_context, value):  # type: ignore[no-untyped-def]
    """`abs`, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"),
            arguments,
        )

    return _VECTOR(_VECTOR), emit


def _define(symbol: Any, opcode: str) -> None:
    """Give vectors an operator, rounded to nearest, with a vector or a number on its right."""

    @type_callable(symbol)
    def _(typing_context: Any) -> Any:
        return lambda a, b: _VECTOR if a == _VECTOR and b in (_VECTOR, types.float64) else None

    @lower_builtin(symbol, _VectorType, _VectorType)
    @lower_builtin(symbol, _VectorType, types.float64)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, opcode)(arguments[0], _as_vector(builder, arguments[1]))


for _symbol, _opcode in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_symbol, _opcode)
