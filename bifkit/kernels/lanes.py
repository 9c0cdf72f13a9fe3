"""Four doubles in one SIMD register, to treat four mesh intervals, or matrix columns, at a time.

LLVM does not vectorise loops this short on its own.
"""

import math
import operator
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, models, register_model

from bifkit.kernels.struct import array_at

LANES = 4
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)
_WORD, _LANE = ir.IntType(64), ir.IntType(32)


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
    return builder.gep(builder.gep(first, [builder.mul(row, columns)]), [column])


def _is_packed(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "C" and kind.dtype == types.float64


def _strided(context: Any, builder: Any, kind: Any, array: Any, *places: Any) -> list[Any]:
    """Return the address of each lane, for `gather` and `scatter`."""
    (first, stride, used), addresses = places, []
    data = context.make_array(kind)(context, builder, array).data
    for lane in map(_WORD, range(LANES)):
        last = builder.sub(used, _WORD(1))
        held = builder.select(builder.icmp_signed("<", last, lane), last, lane)
        addresses.append(builder.gep(builder.gep(data, [builder.mul(held, stride)]), [first]))
    return addresses


def _run(context: Any, builder: Any, kind: Any, vector: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, vector).data
    return builder.bitcast(builder.gep(data, [first]), _REGISTER.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    register = ir.Constant(_REGISTER, ir.Undefined)
    for lane in range(LANES):
        register = builder.insert_element(register, value, _LANE(lane))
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
def load_run(typing: Any, vector: Any, first: Any) -> Any:
    """Return ``vector[first : first + LANES]`` of a contiguous vector."""
    if not _is_packed(vector):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_run(context, builder, vector, *values), align=8)

    return _lanes(vector, types.int64), generate


@intrinsic
def store_run(typing: Any, vector: Any, first: Any, content: Any) -> Any:
    """Set ``vector[first : first + LANES]``."""
    if not _is_packed(vector):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _run(context, builder, vector, *values[:2]), align=8)

    return types.void(vector, types.int64, _lanes), generate


@intrinsic
def gather(typing: Any, array: Any, first: Any, stride: Any, used: Any) -> Any:
    """Return ``array.flat[first::stride][:used]`` of a C array. Spare lanes repeat the last."""
    if not _is_packed(array):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        register = ir.Constant(_REGISTER, ir.Undefined)
        for lane, address in enumerate(_strided(context, builder, array, *values)):
            register = builder.insert_element(register, builder.load(address), _LANE(lane))
        return register

    return _lanes(array, types.int64, types.int64, types.int64), generate


@intrinsic
def scatter(typing: Any, array: Any, first: Any, stride: Any, used: Any, content: Any) -> Any:
    """Set ``array.flat[first::stride][:used]``."""
    if not _is_packed(array):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _strided(context, builder, array, *values[:4])
        for lane in reversed(range(LANES)):  # so that the last used lane overwrites the spare ones
            builder.store(builder.extract_element(values[4], _LANE(lane)), addresses[lane])

    return types.void(array, types.int64, types.int64, types.int64, _lanes), generate


@intrinsic
def sum_of_lanes(typing: Any, content: Any, used: Any) -> Any:
    """Return the sum of the first `used` lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = builder.extract_element(values[0], _LANE(0))
        for lane in range(1, LANES):
            more = builder.fadd(total, builder.extract_element(values[0], _LANE(lane)))
            total = builder.select(builder.icmp_signed("<", _WORD(lane), values[1]), more, total)
        return total

    return types.float64(_lanes, types.int64), generate


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", other, one), other, one)


@intrinsic
def larger(typing: Any, one: Any, other: Any) -> Any:
    """Return the larger in each lane; where one is NaN, the first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _larger(builder, *values)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def largest_lane(typing: Any, content: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = (builder.extract_element(values[0], _LANE(lane)) for lane in range(LANES))
        return reduce(partial(_larger, builder), lanes)

    return types.float64(_lanes), generate


@intrinsic
def absolute(typing: Any, content: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _larger(builder, values[0], builder.fneg(values[0]))

    return _lanes(_lanes), generate


def _local_array(*shape: int) -> tuple[Any, Any]:
    """Return the type of an array on the stack, and the generator of its code."""
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), math.prod(shape)))
        data = builder.bitcast(room, ir.DoubleType().as_pointer())
        return array_at(context, builder, kind, data, list(map(_WORD, shape)))

    return kind, generate


@intrinsic(prefer_literal=True)
def registers(typing: Any, rows: Any, columns: Any) -> Any:
    """Return an unset local array of lanes, whose shape must be constant.

    Under loops of constant length it stays in registers. It must not outlive the function.
    """
    if not (isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral)):
        return None
    kind, generate = _local_array(rows.literal_value, columns.literal_value, LANES)
    return kind(rows, columns), generate


@intrinsic(prefer_literal=True)
def local_vector(typing: Any, length: Any) -> Any:
    """Do as `registers` does, for single numbers."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    kind, generate = _local_array(length.literal_value)
    return kind(length), generate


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
        order = ir.Constant(ir.VectorType(_LANE, LANES), [k ^ 1 for k in range(LANES)])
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
