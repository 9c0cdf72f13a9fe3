"""Numbers and arrays that record what is computed with them."""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from bifkit.model.python.paths import TRACER, Untraceable
from bifkit.model.symbolic.interpreter import TRIGONOMETRIC
from bifkit.model.text import terms
from bifkit.model.text.terms import Term, Value, add, call, divide, multiply, power, subtract

_SAME = ["exp", "log", "log10", "log2", "sqrt", "sign", "floor", "ceil", "erf", "erfc", "lgamma"]
_SAME += [f"{prefix}{name}" for name in TRIGONOMETRIC for prefix in ("", "a", "arc")]
_RENAMED = {"absolute": "abs", "fabs": "abs", "remainder": "mod", "heaviside": "step"}
_RENAMED |= {"minimum": "min", "fmin": "min", "maximum": "max", "fmax": "max"}
_RENAMED |= {"gamma": "tgamma", "gammaln": "lgamma", "atan2": "atan2", "arctan2": "atan2"}
_SIGNS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_SIGNS |= {"equal": "==", "not_equal": "!="}

# By the name of the function in numpy, scipy.special or math.
OPERATIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(call, name) for name in _SAME},
    **{name: partial(call, own) for name, own in _RENAMED.items()},
    **{name: partial(terms.compare, sign) for name, sign in _SIGNS.items()},
    **dict.fromkeys(("power", "float_power", "pow"), power),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("isnan", "isinf"), lambda a: 0.0),
    **dict.fromkeys(("logical_and", "bitwise_and"), terms.both),
    **dict.fromkeys(("logical_or", "bitwise_or"), terms.either),
    **dict.fromkeys(("logical_not", "invert"), terms.deny),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: multiply(a, math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: multiply(a, 180 / math.pi)),
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "negative": terms.negate,
    "fmod": terms.remainder,
    "trunc": terms.truncate,
    "where": terms.choose,
    "isfinite": lambda a: 1.0,
    "floor_divide": lambda a, b: call("floor", divide(a, b)),
    "reciprocal": lambda a: divide(1.0, a),
    "square": lambda a: power(a, 2.0),
    "cbrt": lambda a: multiply(call("sign", a), power(call("abs", a), 1 / 3)),
    "hypot": lambda *sides: call("sqrt", terms.total(power(a, 2.0) for a in sides)),
    "exp2": lambda a: power(2.0, a),
    "expm1": lambda a: subtract(call("exp", a), 1.0),
    "exprel": lambda a: divide(subtract(call("exp", a), 1.0), a),
    "expit": lambda a: divide(1.0, add(1.0, call("exp", terms.negate(a)))),
    "log1p": lambda a: call("log", add(1.0, a)),
    "logaddexp": lambda a, b: call("log", add(call("exp", a), call("exp", b))),
    "clip": lambda a, low, high: call("min", call("max", a, low), high),
}


def value(item: Any) -> Value:
    """Return the value of a traced or a plain number."""
    if isinstance(item, np.ndarray) and item.size == 1:
        item = item.item()
    if isinstance(item, Traced):
        return item.term
    if not isinstance(item, numbers.Real | np.bool_):
        raise Untraceable(f"{item!r:.40} is not a real number.")
    return float(item)


def number(result: Value) -> Any:
    """Return a value as the function is to see it."""
    TRACER.get().count()
    return Traced(result) if isinstance(result, Term) else result


def operate(name: str, *items: Any) -> Any:
    return number(OPERATIONS[name](*map(value, items)))


def is_traced(item: Any) -> bool:
    """Tell whether there is a traced number in this number, array, list or tuple."""
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(isinstance(entry, Traced) for entry in item.flat)
    return any(map(is_traced, item)) if isinstance(item, list | tuple) else isinstance(item, Traced)


def writable(item: Any) -> Any:
    """Return an array of floats as one that can take traced numbers, and anything else as it is."""
    if isinstance(item, np.ndarray) and item.dtype.kind in "fO":
        return item.astype(object, copy=False).view(Array)
    return item


def plain(item: Any) -> Any:
    """Return an `Array` without traced numbers as an array of floats."""
    return np.array(item, dtype=float) if isinstance(item, Array) else item


def elementwise(name: str, *items: Any, method: str = "__call__", **options: Any) -> Any:
    """Apply one of the `OPERATIONS` as numpy would."""
    function = np.frompyfunc(partial(operate, name), len(items) if method == "__call__" else 2, 1)
    arrays = [np.asarray(item, dtype=object) for item in items]
    if method == "reduce" and options.get("axis", 0) is None:  # frompyfunc takes one axis
        arrays, options = [arrays[0].ravel()], options | {"axis": 0}
    return writable(getattr(function, method)(*arrays, **options))


def _ufunc(_: Any, function: np.ufunc, method: str, *items: Any, **options: Any) -> Any:
    (target,), name = options.pop("out", (None,)), function.__name__
    options.pop("dtype", None)
    if method == "at" or options.pop("where", True) is not True:
        raise Untraceable(f"this form of {name} has no equation. Write np.where, or a loop.")
    if not is_traced(items):
        result = writable(getattr(function, method)(*map(plain, items), **options))
    elif function is np.matmul:
        result = writable(np.matmul(*(np.asarray(item, dtype=object) for item in items)))
    elif name in OPERATIONS:
        result = elementwise(name, *items, method=method, **options)
    else:
        raise Untraceable(f"the model language has no function {name}.")
    if target is not None:
        target[...] = result
    return result if target is None else target


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*items: Any) -> Any:
        items = items[::-1] if reflected else items
        is_array = any(isinstance(item, np.ndarray | list | tuple) for item in items)
        return elementwise(name, *items) if is_array else operate(name, *items)

    return method


class Traced:
    """A number that depends on the states, the parameters or the time."""

    __slots__ = ("term",)
    shape, ndim, size = (), 0, 1

    def __init__(self, term: Term) -> None:
        self.term = term

    __array_ufunc__ = _ufunc
    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("logical_not")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    # numpy calls these on the entries of an array of objects.
    conjugate = item = copy = _operator("positive")
    sqrt, exp, log = _operator("sqrt"), _operator("exp"), _operator("log")

    def __bool__(self) -> bool:
        condition = terms.truth(self.term)
        return TRACER.get().decide(condition) if isinstance(condition, Term) else bool(condition)

    def __deepcopy__(self, _: Any) -> "Traced":
        return self

    def __format__(self, _: str) -> str:
        return "?"

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "a state, a parameter or the time is passed to code that needs a plain number. "
            "Write that step with numpy's elementary functions."
        )

    def __index__(self, *_: Any) -> NoReturn:
        raise Untraceable(
            "a state, a parameter or the time is used as a whole number, an index or a key. "
            "If it is a fixed size, leave it out of params and bind it with functools.partial."
        )

    __int__ = __round__ = __hash__ = __index__


class Array(np.ndarray):
    """An array of traced and plain numbers."""

    __array_ufunc__: Any = _ufunc

    def astype(self, dtype: Any, *_: Any, **options: Any) -> Any:
        return self.copy() if is_traced(self) else writable(plain(self).astype(dtype))

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_answered(key))

    def __setitem__(self, key: Any, item: Any) -> None:
        if isinstance(key, Array) and key.shape == self.shape and np.ndim(item) == 0:
            key, item = ..., elementwise("where", key, item, self)  # y[y < 0] = 0
        elif isinstance(item, np.ndarray) and item.size == 1:
            item = item.item()  # or the array itself would become an entry
        super().__setitem__(_answered(key), item)


def _answered(key: Any) -> Any:
    """Return a mask as it is on this path."""
    return np.array(key, dtype=bool) if isinstance(key, Array) else key
