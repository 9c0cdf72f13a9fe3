"""Give a kernel and its data the signature of a model's function, without compiling again."""

import ctypes
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import Struct, array_at
from bifkit.model.compiled.native import NativeFunction

# Work space is taken at each call, so that threads can share a model.
_TEXT = """
@binding = global [3 x i64] zeroinitializer
declare ptr @malloc(i64)
declare void @free(ptr)
define void @model(double %t, ptr %u, ptr %p, ptr %out) nounwind {
  %kernel = load ptr, ptr @binding
  %record = load ptr, ptr getelementptr (i64, ptr @binding, i64 1)
  %bytes = load i64, ptr getelementptr (i64, ptr @binding, i64 2)
  %work = call ptr @malloc(i64 %bytes)
  %ignored = call i64 %kernel(ptr %record, double %t, ptr %u, ptr %p, ptr %out, ptr %work)
  call void @free(ptr %work)
  ret void
}
"""


class BoundKernel(NativeFunction):
    """``kernel(record, t, u, p, out, work)`` as ``void f(t, *u, *p, *out)``.

    The kernel gets the last four as integer addresses, for `doubles_at`, and returns an int.
    `work` has room for `work_size` doubles.
    """

    def __init__(self, kernel: Callable[..., int], record: Struct, work_size: int) -> None:
        super().__init__(_TEXT)
        self._record = record
        target = address_of(kernel, record._numba_type_, types.float64, *[types.int64] * 4)
        binding = (ctypes.c_int64 * 3).from_address(self.variable_address("binding"))
        binding[:] = [target, record._address, 8 * work_size + 8]


@intrinsic
def doubles_at(typing: Any, address: Any, shape: Any) -> Any:
    """View the doubles at an address as an array; `shape` is a length or a tuple of them."""
    is_tuple = isinstance(shape, types.BaseTuple)
    kind = types.Array(types.float64, len(shape) if is_tuple else 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
        data = builder.inttoptr(values[0], context.get_data_type(types.float64).as_pointer())
        return array_at(context, builder, kind, data, lengths)

    return kind(
        types.int64, types.UniTuple(types.int64, kind.ndim) if is_tuple else types.int64
    ), generate
