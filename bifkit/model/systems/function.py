"""Models given by a Python function ``f(u, p)`` that numba can compile."""

import dis
import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError, NumbaWarning
from numba.extending import is_jitted

from bifkit.errors import ModelError
from bifkit.kernels.interrupts import interrupts_held
from bifkit.kernels.jit import compiling
from bifkit.kernels.struct import Vector
from bifkit.model import values
from bifkit.model.compiled.differences import DifferencedField
from bifkit.model.compiled.field import LARGEST_DENSE
from bifkit.model.system import MissingCode, System

Function = Callable[[Vector, Vector], Any]

_VECTOR = types.float64[::1]
_POINTER = types.CPointer(types.float64)


class FunctionField(DifferencedField):
    """A compiled ``f(u, p) -> du``. It may change its arguments; an exception gives NaN."""

    def __init__(self, function: Any, size: int, sizes: Vector) -> None:
        super().__init__(size, size, sizes)
        self._function = function

    @cached_property
    def _callback(self) -> Any:
        function, n, count = self._function, self.size, len(self.typical) - self.size

        def rhs(t: float, u: Any, p: Any, out: Any) -> None:
            state, parameters = np.empty(n), np.empty(count)
            for i in range(n):
                state[i], out[i] = u[i], np.nan
            for i in range(count):
                parameters[i] = p[i]
            try:
                rates = function(state, parameters)
                if len(rates) == n:
                    for i in range(n):
                        out[i] = rates[i]
            except Exception:
                return

        with compiling():
            return numba.cfunc(types.void(types.float64, *[_POINTER] * 3))(rhs)

    @property
    def rhs(self) -> int:
        return int(self._callback.address)


class FunctionSystem(System):
    """Named states and parameters with a compiled function, which is None if read from a file."""

    def __init__(
        self, function: Any, name: str, states: list[str], parameters: list[str], sizes: Vector
    ) -> None:
        super().__init__(states, parameters)
        self.function, self.name, self._sizes = function, name, sizes

    def field(self) -> FunctionField:
        if self.function is None:
            raise MissingCode(
                f"This model was made from the Python function {self.name}, and a saved file holds "
                "no code. Its results can be read and plotted. To compute from one of its points, "
                f"use Model.from_function({self.name}, point.model.params, point.model.init)."
            )
        return FunctionField(self.function, len(self.states), self._sizes)

    def record(self) -> dict[str, Any]:
        names = {"states": list(self.states), "parameters": list(self.parameters)}
        return {"language": "function", "name": self.name, **names}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "FunctionSystem":
        states, parameters = (
            [values.name_of(name, "a saved value") for name in record[part]]
            for part in ("states", "parameters")
        )
        return cls(
            None, values.name_of(record["name"], "a function"), states, parameters, np.ones(0)
        )

    @property
    def key(self) -> Hashable:
        # A compiled function keeps its identity when pickled.
        return self.function, self.name, self.states, self.parameters

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.function, self.name, self.states, self.parameters, self._sizes)


def function_system(
    function: Function, params: Any, init: Any, domain: Any
) -> tuple[FunctionSystem, dict[str, float], Any]:
    """Check and compile a function; return its system, and init and domain for single states."""
    numbers = values.named_numbers(params, "params")
    start, groups = values.named_states(init, "u")
    if clash := numbers.keys() & start.keys():
        raise ModelError(f"'{min(clash)}' names both a parameter and a state. Rename one.")
    domain = values.grouped(domain, groups)
    u, p = np.array(list(start.values())), np.array(list(numbers.values()), dtype=float)
    name = getattr(function, "__name__", "f")
    name = name if name.isidentifier() else "f"
    compiled = _compiled(function, name)
    _check_result(compiled, name, u, p)
    sizes = np.append(_typical_sizes(u, [len(names) for names in groups.values()]), p)
    return FunctionSystem(compiled, name, list(start), list(numbers), sizes), start, domain


def _typical_sizes(u: Vector, lengths: list[int]) -> Vector:
    """Give an entry its array's size if it is as good as zero, or a point of a long profile."""
    sizes = np.abs(u)
    for part in np.split(sizes, np.cumsum(lengths)[:-1]):
        part[(part < 4e-16 * part.max()) | (len(u) > LARGEST_DENSE)] = part.max()
    return sizes


def _compiled(function: Any, name: str) -> Any:
    plain = function.py_func if is_jitted(function) else function
    if not inspect.isfunction(plain):
        raise ModelError(
            f"from_function needs a plain Python function f(u, p), not {function!r:.80}. "
            "For equations as text, use Model(text, ...)."
        )
    if len(inspect.signature(plain).parameters) != 2:
        raise ModelError(
            f"{name}{inspect.signature(plain)} must take exactly (u, p), the states and the "
            "parameters, and return the rates of change. For f(t, y, *args), use Model.from_ivp."
        )
    if _takes_the_time(plain):
        raise ModelError(
            f"{name}{inspect.signature(plain)} seems to take the time, as for solve_ivp or odeint. "
            "Use Model.from_ivp for that. from_function takes (u, p): the states and parameters."
        )
    try:
        with warnings.catch_warnings(), compiling():
            warnings.simplefilter("ignore", NumbaWarning)
            # Unchecked, an index that is off by one would read stray memory and look plausible.
            compiled = numba.njit(plain, boundscheck=True, error_model="numpy", nogil=True)
            compiled.compile((_VECTOR, _VECTOR))
    except NumbaError as error:
        lines = [line for line in str(error).splitlines()[:14] if "pipeline" not in line]
        raise ModelError(
            f"numba cannot compile {name}. Use only loops, math and numpy, read parameters by "
            "position (p[0]), and mark each function that it calls with @numba.njit. numba says:\n"
            + "\n".join(lines).strip()
        ) from None
    return compiled


def _takes_the_time(function: Any) -> bool:
    """Tell (t, y) and (y, t) from (u, p), by their names or since the first is never used."""
    first, second = inspect.signature(function).parameters
    code, times = function.__code__, ("t", "time")
    used = set(code.co_cellvars)
    for step in dis.get_instructions(code):
        if "FAST" in step.opname:
            used.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    if second.startswith("p"):
        return False
    return first in times or second in times or (second in used and first not in used)


def _check_result(compiled: Any, name: str, u: Vector, p: Vector) -> None:
    sizes = f"{len(u)} states and {len(p)} parameters"
    try:
        with interrupts_held():  # numba would report a SystemError
            result = compiled(u.copy(), p.copy())
    except Exception as error:
        raise ModelError(f"{name} fails at init, with {sizes}: {error!r:.200}.") from error
    rates = np.asarray(result)
    if rates.shape != u.shape or rates.dtype != float:
        found = "nothing" if result is None else f"{rates.dtype} values of shape {rates.shape}"
        raise ModelError(
            f"{name} must return {len(u)} floats, one for each state, but returns {found}."
        )
    if isinstance(result, tuple) and len(set(map(type, result))) > 1:
        raise ModelError(f"{name} returns a mix of whole numbers and floats. Write 0.0, not 0.")
