"""Four doubles in one SIMD register, to treat four mesh intervals, or matrix columns, at a time.

LLVM does not vectorise loops this short on its own.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, models, register_model

LANES = 4
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _REGISTER)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    parts = context.make_array(kind)(context, builder, array)
    columns = cgutils.unpack_tuple(builder, parts.shape)[1]
    if kind.ndim == 2:
        columns = builder.udiv(columns, columns.type(64 * LANES // kind.dtype.bitwidth))
    first = builder.bitcast(parts.data, _REGISTER.as_pointer())
    return builder.gep(first, [builder.add(builder.mul(row, columns), column)])


def _spread(builder: Any, value: Any) -> Any:
    register = ir.Constant(_REGISTER, ir.Undefined)
    for lane in range(LANES):
        register = builder.insert_element(register, value, ir.IntType(32)(lane))
    return register


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Return ``array[row, column, :]`` of a C array whose last axis is LANES long.

    A real or complex matrix counts as such an array, if its rows fill whole registers.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _lanes(array, types.int64, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, content: Any) -> Any:
    """Set ``array[row, column, :]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, array, *values[:3]), align=8)

    return types.void(array, types.int64, types.int64, _lanes), generate


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Return `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, values[0])

    return _lanes(types.float64), generate


@intrinsic
def scaled(typing: Any, factor: Any, content: Any) -> Any:
    """Return a multiple of the lanes; for a complex factor they are pairs (real, imaginary)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if factor != types.complex128:
            return builder.fmul(_spread(builder, values[0]), values[1], flags=("contract",))
        real, imaginary = (
            _spread(builder, part) for part in cgutils.unpack_tuple(builder, values[0], 2)
        )
        order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [k ^ 1 for k in range(LANES)])
        signs = ir.Constant(_REGISTER, [-1.0, 1.0] * (LANES // 2))
        turned = builder.shuffle_vector(values[1], values[1], order)
        crossed = builder.fmul(builder.fmul(imaginary, signs), turned, flags=("contract",))
        return builder.fadd(builder.fmul(real, values[1]), crossed, flags=("contract",))

    return _lanes(factor, _lanes), generate


def _define(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class Typing(ConcreteTemplate):
        cases = (_lanes(_lanes, _lanes),)

    @imputils.lower_builtin(operation, _LanesType, _LanesType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
