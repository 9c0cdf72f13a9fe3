"""MATLAB's own functions on matrices."""

import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate, pairwise

import numpy as np

from bifkit.model.matlab import arrays
from bifkit.model.matlab.arrays import Failure, Matrix, each, entries, filled, row
from bifkit.model.text import terms
from bifkit.model.text.terms import Value, add, call, divide, multiply

CONSTANTS = {"pi": math.pi, "eps": sys.float_info.epsilon, "Inf": math.inf, "inf": math.inf}
CONSTANTS |= {"NaN": math.nan, "nan": math.nan, "true": 1.0, "false": 0.0}

_SAME_NAME = "exp log log10 log2 sqrt abs sign floor ceil erf erfc sin cos tan sec csc cot sinh"
_SAME_NAME += " cosh tanh sech csch coth asin acos atan asinh acosh atanh"
_OF_ONE: dict[str, Callable[[Value], Value]] = {
    **{name: partial(call, name) for name in _SAME_NAME.split()},
    **dict.fromkeys(("double", "full", "real"), lambda x: x),
    "gamma": partial(call, "tgamma"),
    "gammaln": partial(call, "lgamma"),
    "factorial": lambda x: call("tgamma", add(x, 1.0)),
    "expm1": lambda x: add(call("exp", x), -1.0),
    "log1p": lambda x: call("log", add(1.0, x)),
    "sind": lambda x: call("sin", multiply(math.pi / 180, x)),
    "cosd": lambda x: call("cos", multiply(math.pi / 180, x)),
    "heaviside": lambda x: call("step", x, 0.5),
    "fix": terms.truncate,
    "round": lambda x: multiply(call("sign", x), call("floor", add(call("abs", x), 0.5))),
}
_OF_TWO: dict[str, Callable[[Value, Value], Value]] = {
    "power": terms.power,
    "times": multiply,
    "mod": partial(call, "mod"),
    "rem": terms.remainder,
    "atan2": partial(call, "atan2"),
    "hypot": lambda a, b: _length([a, b]),
}


def whole(matrix: Matrix) -> list[int]:
    """Return the entries of a matrix of numbers, which must be whole."""
    numbers = matrix.ravel("F").tolist()
    if not all(x.is_integer() and abs(x) < 1e9 for x in numbers):
        raise Failure("a size or an index must be a whole number, below a billion.")
    return [int(x) for x in numbers]


def _shape(*sizes: Matrix) -> tuple[int, int]:
    counts = [max(count, 0) for size in sizes for count in whole(size)] or [1]
    if len(counts) > 2:
        raise Failure("only arrays with one or two indices are read.")
    return counts[0], counts[-1]


def _axis(a: Matrix, dimension: Matrix | None) -> int:
    if dimension is not None and whole(dimension) not in ([1], [2]):
        raise Failure("the dimension must be 1 or 2.")
    return int(a.shape[0] == 1) if dimension is None else whole(dimension)[0] - 1


def _along(
    function: Callable[[list[Value]], list[Value]], a: Matrix, dimension: Matrix | None = None
) -> Matrix:
    axis = _axis(a, dimension)
    lines = a.T if axis == 0 else a
    result = arrays.joined([row(function(list(line))) for line in list(lines) or [[]]], 0)
    return result.T if axis == 0 else result


def _extreme(name: str, a: Matrix, b: Matrix | None = None) -> Matrix:
    pair = partial(call, name)
    return _along(lambda x: [reduce(pair, x)] if x else [], a) if b is None else each(pair, a, b)


def _length(values: list[Value]) -> Value:
    return call("sqrt", terms.total(terms.power(x, 2.0) for x in values))


def _vector(a: Matrix) -> list[Value]:
    if 1 not in a.shape:
        raise Failure("this function is read only for a vector.")
    return entries(a)


def _eye(*sizes: Matrix) -> Matrix:
    result = filled(_shape(*sizes), 0.0)
    np.fill_diagonal(result, 1.0)
    return result


def _diag(a: Matrix, shift: Matrix | None = None) -> Matrix:
    (k,) = [0] if shift is None else whole(shift)
    if 1 not in a.shape:
        return row(list(np.diagonal(a, k))).T
    result = filled((a.size + abs(k),) * 2, 0.0)
    np.fill_diagonal(result[max(-k, 0) :, max(k, 0) :], a.ravel())
    return result


def _reshape(a: Matrix, *sizes: Matrix) -> Matrix:
    return a.reshape([count for size in sizes for count in whole(size) or [-1]], order="F")


def _repmat(a: Matrix, *sizes: Matrix) -> Matrix:
    arrays.checked_size(*a.shape, *_shape(*sizes))
    return np.tile(a, _shape(*sizes))


def _circshift(a: Matrix, steps: Matrix, dimension: Matrix | None = None) -> Matrix:
    return np.roll(a, whole(steps), (0, 1) if steps.size == 2 else _axis(a, dimension))


def _linspace(low: Matrix, high: Matrix, count: Matrix | None = None) -> Matrix:
    (n,) = [100] if count is None else whole(count)
    arrays.checked_size(n)
    a, b = low.item(), high.item()
    return row([add(a, multiply(terms.subtract(b, a), k / (n - 1))) for k in range(n - 1)] + [b])


def _interp1(knots: Matrix, heights: Matrix, x: Matrix) -> Matrix:
    places = knots.ravel().tolist()
    if not 1 < knots.size == heights.size or not all(a < b for a, b in pairwise(places)):
        raise Failure("interp1 needs as many values as points, and points that increase.")
    arrays.checked_size(knots.size, x.size)
    return each(lambda at: terms.polyline(at, places, _vector(heights)), x)


def _polyval(factors: Matrix, x: Matrix) -> Matrix:
    arrays.checked_size(factors.size, x.size)
    return each(lambda at: reduce(lambda a, b: add(multiply(a, at), b), _vector(factors)), x)


def _size(a: Matrix, dimension: Matrix | None = None) -> Matrix:
    return row(
        [float(n) for n in (a.shape if dimension is None else [a.shape[_axis(a, dimension)]])]
    )


def _inv(a: Matrix) -> Matrix:
    arrays.checked_size(a.size, len(a))
    return arrays.solved(a, _eye(row([float(len(a))])))


FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: partial(lambda f, a: each(f, a), f) for name, f in _OF_ONE.items()},
    **{name: partial(lambda f, a, b: each(f, a, b), f) for name, f in _OF_TWO.items()},
    "min": partial(_extreme, "min"),
    "max": partial(_extreme, "max"),
    "sum": partial(_along, lambda x: [terms.total(x)]),
    "prod": partial(_along, lambda x: [terms.product(x)]),
    "mean": partial(_along, lambda x: [divide(terms.total(x), float(len(x)))]),
    "any": partial(_along, lambda x: [reduce(terms.either, [0.0, *x])]),
    "all": partial(_along, lambda x: [reduce(terms.both, [1.0, *x])]),
    "cumsum": partial(_along, lambda x: list(accumulate(x, add))),
    "diff": lambda a: _along(lambda x: [terms.subtract(v, u) for u, v in pairwise(x)], a),
    "dot": lambda a, b: arrays.times(row(_vector(a)), row(_vector(b)).T),
    "norm": lambda a: row([_length(_vector(a))]),
    "and": arrays.OPERATORS["&"],
    "or": arrays.OPERATORS["|"],
    "not": lambda a: arrays.logical(terms.deny, a),
    "zeros": lambda *sizes: filled(_shape(*sizes), 0.0),
    "ones": lambda *sizes: filled(_shape(*sizes), 1.0),
    **dict.fromkeys(("NaN", "nan"), lambda *sizes: filled(_shape(*sizes), math.nan)),
    "eye": _eye,
    "diag": _diag,
    "inv": _inv,
    "reshape": _reshape,
    "repmat": _repmat,
    "circshift": _circshift,
    "transpose": lambda a: a.T,
    "flipud": lambda a: a[::-1],
    "fliplr": lambda a: a[:, ::-1],
    "vertcat": lambda *parts: arrays.joined(parts, 0),
    "horzcat": lambda *parts: arrays.joined(parts, 1),
    "linspace": _linspace,
    "interp1": _interp1,
    "polyval": _polyval,
}
MEASURES: dict[str, Callable[..., Matrix]] = {
    "size": _size,
    "numel": lambda a: row([float(a.size)]),
    "length": lambda a: row([float(a.size and max(a.shape))]),
    "isempty": lambda a: row([float(not a.size)]),
}
FUNCTIONS |= MEASURES

# The arguments that must be known as numbers.
NUMERIC = dict.fromkeys(("zeros", "ones", "NaN", "nan", "eye"), slice(None))
NUMERIC |= dict.fromkeys(("diag", "reshape", "repmat", "circshift", "size"), slice(1, None))
NUMERIC |= dict.fromkeys(("sum", "prod", "mean", "any", "all", "cumsum"), slice(1, None))
NUMERIC |= {"linspace": slice(2, None), "interp1": slice(1)}
