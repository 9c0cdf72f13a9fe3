"""A model's compiled functions as ``f(t, y)``, for scipy's solvers and for a user's numba code."""

import ctypes
from typing import Any

import numpy as np
from numba import types
from numba.core.imputils import lower_constant
from numba.core.typing import signature
from numba.extending import (
    NativeValue,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    typeof_impl,
    unbox,
)
from numpy.typing import ArrayLike

from bifkit.errors import ArgumentError
from bifkit.kernels.calls import call_model
from bifkit.kernels.struct import Vector
from bifkit.model.compiled.bound import doubles_at
from bifkit.model.compiled.field import Array, Field

_NATIVE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)
_HEAD = 2  # a record holds the address of the code and the number of states, then the parameters
_FROZEN: dict[int, "Callback"] = {}  # those whose address is written into a user's machine code


class Callback:
    """The right side (`ndim` 1) or its Jacobian (2), at fixed parameter values."""

    def __init__(self, field: Field, p: Vector, ndim: int, model: Any) -> None:
        self._field, self.ndim, self._model = field, ndim, model
        address = field.rhs if ndim == 1 else field.linearisation()
        self._native = _NATIVE(address)
        self._record = np.concatenate(
            [[address, field.size], p]
        )  # a float holds 53 bits of address
        self._address = self._record.ctypes.data

    def __call__(self, t: float, y: ArrayLike) -> Array:
        n, state = self._field.size, np.asarray(y)
        if state.shape[:1] != (n,) or state.ndim > 3 - self.ndim or state.dtype.kind not in "fiu":
            raise ArgumentError(
                f"Give the time, and then a real value for each of the {n} states, not {y!r:.80}."
            )
        if state.ndim == 2:  # solve_ivp(vectorized=True) passes states as columns
            return self._field.evaluate(state.T, self._record[_HEAD:], t).T
        state = np.ascontiguousarray(state, dtype=float)
        out = np.empty(n if self.ndim == 1 else (n, n + 1))
        self._native(float(t), state.ctypes.data, self._address + 8 * _HEAD, out.ctypes.data)
        return out if self.ndim == 1 else out[:, 1:].copy()

    @property
    def __name__(self) -> str:
        return "rhs" if self.ndim == 1 else "jacobian"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._model, self.__name__)

    def __repr__(self) -> str:
        return f"<compiled {self.__name__}(t, y) of a model>"


@register_jitable
def _filled(out: Array, record: int, t: float, y: Array) -> Array:
    head = doubles_at(record, _HEAD + 1)
    if len(y) != head[1]:
        raise ValueError("y must have one value for each state of the model.")
    call_model(int(head[0]), t, y.astype(np.float64), head[_HEAD:], out)
    return out


def _rhs(record: int, t: float, y: Array) -> Array:
    return _filled(np.empty(len(y)), record, t, y)


def _jacobian(record: int, t: float, y: Array) -> Array:
    return _filled(np.empty((len(y), len(y) + 1)), record, t, y)[:, 1:].copy()


class _CallbackType(types.Callable):
    """To numba a callback is the address of its record, so one compilation serves all models."""

    def __init__(self, ndim: int) -> None:
        super().__init__(f"bifkit_callback_{ndim}")
        self.ndim = ndim

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or len(arguments) != 2 or getattr(arguments[1], "ndim", 0) != 1:
            return None
        result = types.Array(types.float64, self.ndim, "C")
        return signature(result, types.float64, arguments[1], recvr=self)

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, _: Any) -> Any:
        return type(self)


register_model(_CallbackType)(models.OpaqueModel)
typeof_impl.register(Callback)(lambda callback, _: _CallbackType(callback.ndim))


@lower_constant(_CallbackType)
def _as_constant(context: Any, builder: Any, _: Any, callback: Callback) -> Any:
    _FROZEN[callback._address] = callback
    return context.add_dynamic_addr(builder, callback._address, info="bifkit")


@unbox(_CallbackType)
def _as_argument(_: Any, callback: Any, native: Any) -> Any:
    number = native.pyapi.object_getattr_string(callback, "_address")
    address = native.pyapi.long_as_voidptr(number)
    native.pyapi.decref(number)
    return NativeValue(address)


@lower_builtin(_CallbackType, _CallbackType, types.float64, types.Array)
def _call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    record = builder.ptrtoint(arguments[0], context.get_value_type(types.int64))
    inner = signature(called.return_type, types.int64, *called.args[1:])
    function = _rhs if called.args[0].ndim == 1 else _jacobian
    return context.compile_internal(builder, function, inner, [record, *arguments[1:]])
