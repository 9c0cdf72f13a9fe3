"""A copy of a function that sees stand-ins for numpy and math. The original is not touched.

Operators and ufuncs can be traced as they are. But `math.exp` demands a float, `np.zeros` gives an
array that holds only floats, and `max` would be followed as an `if`.
"""

import builtins
import copy
import math
import sys
from collections.abc import Callable
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bifkit.model.python import numbers
from bifkit.model.python.numbers import Traced, is_traced, number, plain, value, writable
from bifkit.model.python.paths import MARK, Untraceable
from bifkit.model.text import terms

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "sympy", "pandas"}


class StandIns:
    """Makes the stand-in of each object once."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}
        self._builtins = vars(builtins) | {
            "min": partial(_extreme, min),
            "max": partial(_extreme, max),
            "float": _Float,
            "print": lambda *_, **options: None,
            "__import__": lambda *how, **options: self.of(__import__(*how, **options)),
        }

    def of(self, item: Any) -> Any:
        if id(item) not in self._made:
            self._keep(item, self._make(item))
        return self._made[id(item)][1]

    def _keep(self, item: Any, twin: Any) -> Any:
        self._made[id(item)] = item, twin  # holding the item keeps its id from being reused
        return twin

    def _make(self, item: Any) -> Any:
        home = str(getattr(item, "__module__", "")).partition(".")[0]
        if isinstance(item, ModuleType):
            return _Module(item, self)
        if isinstance(item, type | np.ufunc):
            return _Float if item is np.float64 else item
        if isinstance(item, np.ndarray):
            return writable(item)
        if type(item) in (list, tuple):
            self._keep(item, item)  # in case it holds itself
            return type(item)(map(self.of, item))
        if type(item) is dict:
            self._keep(item, item)
            return {key: self.of(entry) for key, entry in item.items()}
        if isinstance(item, partial):
            return partial(self.of(item.func), *self.of(item.args), **self.of(item.keywords))
        if isinstance(getattr(item, "py_func", None), FunctionType):  # compiled by numba
            return self.of(item.py_func)
        if home in _LIBRARIES:
            return _from_library(item, home)
        if isinstance(item, MethodType):
            return MethodType(self.of(item.__func__), self.of(item.__self__))
        if isinstance(item, FunctionType):
            return self._function(item)
        is_own = type(item).__module__.partition(".")[0] not in _LIBRARIES
        # A copy with a finaliser would close what the original holds.
        may_copy = hasattr(item, "__dict__") and not hasattr(type(item), "__del__")
        return self._instance(item) if is_own and may_copy else item

    def _function(self, function: FunctionType) -> FunctionType:
        code, names = function.__code__, _Globals(function.__globals__, self)
        names |= {"__builtins__": self._builtins, MARK: True}
        cells = tuple(CellType() for _ in code.co_freevars)
        twin: FunctionType = self._keep(function, FunctionType(code, names, None, None, cells))
        twin.__defaults__ = self.of(function.__defaults__)
        twin.__kwdefaults__ = self.of(function.__kwdefaults__)
        for cell, original in zip(cells, function.__closure__ or ()):
            if original != CellType():  # it is not empty
                cell.cell_contents = self.of(original.cell_contents)
        return twin

    def _instance(self, item: Any) -> Any:
        try:
            twin = self._keep(item, copy.copy(item))
        except Exception:  # what cannot be copied serves as it is
            return item
        if twin is not item:
            for owner in reversed(type(item).__mro__):
                for name, member in vars(owner).items():
                    if isinstance(member, FunctionType) and not name.startswith("__"):
                        vars(twin)[name] = MethodType(self.of(member), twin)
            vars(twin).update({name: self.of(entry) for name, entry in vars(item).items()})
        return twin


class _Globals(dict[str, Any]):
    def __init__(self, originals: dict[str, Any], stand_ins: StandIns) -> None:
        self._originals, self._stand_ins = originals, stand_ins

    def __missing__(self, name: str) -> Any:
        return self._stand_ins.of(self._originals[name])


class _Module:
    def __init__(self, module: ModuleType, stand_ins: StandIns) -> None:
        self.__module, self.__stand_ins = module, stand_ins

    def __getattr__(self, name: str) -> Any:
        return self.__stand_ins.of(getattr(self.__module, name))


class _Float(float):
    def __new__(cls, item: Any = 0.0) -> Any:
        return number(value(item)) if is_traced(item) else float(item)


def _extreme(function: Callable[..., Any], *items: Any, **options: Any) -> Any:
    entries = list(items[0]) if len(items) == 1 else items
    if options or not is_traced(entries):
        return function(entries, **options)
    return number(terms.call(function.__name__, *map(value, entries)))


def _from_library(item: Any, home: str) -> Any:
    if home == "scipy" and hasattr(item, "toarray"):
        return writable(item.toarray())
    if callable(item) and home == "math":
        return partial(_by_math, item)
    is_function = callable(item) and hasattr(item, "__name__") and not isinstance(item, MethodType)
    return partial(_by_numpy, item) if is_function and home in ("numpy", "scipy") else item


def _by_math(function: Callable[..., Any], *items: Any) -> Any:
    name = function.__name__
    if name == "fsum":
        return sum(*items)
    if not is_traced(items) or name not in numbers.OPERATIONS or name == "remainder":
        return function(*items)
    if name == "log" and len(items) == 2:
        return numbers.operate(name, items[0]) / numbers.operate(name, items[1])
    return numbers.operate(name, *items)


def _by_numpy(function: Callable[..., Any], *items: Any, **options: Any) -> Any:
    items = tuple(float if item is _Float else item for item in items)
    if options.get("dtype") is _Float:
        options["dtype"] = float
    if is_traced([items, list(options.values())]):
        options.pop("dtype", None)
        items = tuple(_as_array(item) for item in items if item is not float)
        result = _WRITTEN_OUT.get(function.__name__, function)(*items, **options)
    else:
        try:  # first as they are, since the function may write into them
            result = function(*items, **options)
        except (TypeError, AttributeError, ValueError):
            result = function(*map(plain, items), **options)
    return (
        type(result)(map(writable, result)) if type(result) in (list, tuple) else writable(result)
    )


def _as_array(item: Any) -> Any:
    """Return a list of numbers, of which some are traced, as an array."""
    is_flat = isinstance(item, list | tuple) and not any(np.ndim(entry) for entry in item)
    return writable(np.array(item, dtype=object)) if is_flat and is_traced(item) else item


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.get("min", a_min), named.get("max", a_max)
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    return numbers.elementwise("clip", x, *bounds)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    knots, heights = [float(knot) for knot in xp], [value(height) for height in fp]

    def at(place: Any) -> Any:
        inside = numbers.OPERATIONS["clip"](value(place), knots[0], knots[-1])
        return number(terms.polyline(inside, knots, heights))

    return writable(np.frompyfunc(at, 1, 1)(np.asarray(x, dtype=object)))


def _solve(matrix: Any, sides: Any) -> Any:
    left, right = (np.asarray(item, dtype=object) for item in (matrix, sides))
    if left.shape != (len(right), len(right)):
        raise Untraceable("only one square system can be solved.")
    rows = [[[*map(value, row)] for row in part.reshape(len(left), -1)] for part in (left, right)]
    solved = [[number(entry) for entry in row] for row in terms.solve(*rows)]
    return np.array(solved, dtype=object).reshape(right.shape)


# Functions of numpy that would ask each entry for its truth, or convert it to a float.
_WRITTEN_OUT: dict[str, Callable[..., Any]] = {
    "where": partial(numbers.elementwise, "where"),
    "clip": _clip,
    "interp": _interp,
    "solve": _solve,
    "inv": lambda matrix: _solve(matrix, np.eye(len(matrix))),
    "isscalar": lambda item: isinstance(item, Traced),
    **dict.fromkeys(("nan_to_num", "real"), lambda item, **_: item),
}
