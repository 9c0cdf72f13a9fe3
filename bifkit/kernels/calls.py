"""Calls through addresses, which let a kernel be compiled once for all models and curves."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bifkit.kernels.jit import kernel
from bifkit.kernels.struct import Matrix, Vector

_DOUBLE = ir.DoubleType()


@intrinsic
def call_model(typing: Any, address: Any, t: Any, u: Any, p: Any, out: Any) -> Any:
    """Call ``void f(double t, double *u, double *p, double *out)`` on contiguous arrays."""
    if not all(isinstance(array, types.Array) and array.layout == "C" for array in (u, p, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        shape = ir.FunctionType(ir.VoidType(), [_DOUBLE, *[_DOUBLE.as_pointer()] * 3])
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[2:], values[2:], strict=True)
        ]
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), [values[1], *pointers])

    return types.void(types.int64, types.float64, u, p, out), generate


@intrinsic
def call_method(typing: Any, address: Any, record: Any) -> Any:
    """Call ``int64 f(struct *record)``, at an address from `address_of`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(64), [values[1].type])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), [values[1]])

    return types.int64(types.int64, record), generate


@kernel
def call_model_on_rows(address: int, t: Vector, u: Matrix, p: Matrix, out: Matrix) -> None:
    """Fill each row of `out`; an argument with a single row serves all of them."""
    for row in range(out.shape[0]):
        call_model(address, t[row % len(t)], u[row % len(u)], p[row % len(p)], out[row])
