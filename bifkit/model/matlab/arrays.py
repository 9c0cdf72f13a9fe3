"""MATLAB's matrices, as two-dimensional arrays of terms: their operators and their indexing."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.model.text import terms
from bifkit.model.text.terms import Value

MAX_ENTRIES = 40_000

Matrix = NDArray[Any]


class Failure(Exception):
    """A step has no equation. The caller knows where it stands."""


class Misfit(Failure):
    """The sizes of arrays do not suit a step, as when too few states were guessed."""


class OutOfRange(Misfit):
    def __init__(self, matrix: Matrix, index: int) -> None:
        super().__init__(f"the index {index} is outside an array of size {size_text(matrix)}.")
        self.matrix, self.index = matrix, index


class Mask(np.ndarray[Any, Any]):
    """A logical matrix, which selects where it is used as an index."""


def size_text(matrix: Matrix) -> str:
    return "{}x{}".format(*matrix.shape)


def checked_size(*sizes: int) -> None:
    if math.prod(max(size, 1) for size in sizes) > MAX_ENTRIES:
        raise Failure(f"an array is over the limit of {MAX_ENTRIES:,} entries.")


def row(values: Sequence[Value]) -> Matrix:
    return np.array(values, dtype=object).reshape(1, len(values))


def filled(shape: Sequence[int], value: Value) -> Matrix:
    checked_size(*shape)
    return np.full(shape, value, dtype=object)


def entries(matrix: Matrix) -> list[Value]:
    return list(matrix.ravel("F"))


def each(function: Callable[..., Value], *matrices: Matrix) -> Matrix:
    """Apply a function entry by entry. A side of length 1 is repeated."""
    try:
        checked_size(*np.broadcast_shapes(*(matrix.shape for matrix in matrices)))
    except ValueError:
        raise _mismatch(*matrices) from None
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(matrices), 1)(*matrices))


def _mismatch(*matrices: Matrix) -> Failure:
    return Misfit(f"the sizes {' and '.join(map(size_text, matrices))} do not fit together.")


def times(a: Matrix, b: Matrix) -> Matrix:
    if 1 in (a.size, b.size):
        return each(terms.multiply, a, b)
    if a.shape[1] != b.shape[0]:
        raise _mismatch(a, b)
    result = filled((a.shape[0], b.shape[1]), 0.0)
    for i, j in np.ndindex(result.shape):
        result[i, j] = terms.total(map(terms.multiply, a[i], b[:, j]))
    return result


def solved(a: Matrix, b: Matrix) -> Matrix:
    if a.size == 1:
        return each(terms.divide, b, a)
    if not a.shape[0] == a.shape[1] == b.shape[0]:
        raise _mismatch(a, b)
    return np.array(terms.solve(a.tolist(), b.tolist()), dtype=object).reshape(b.shape)


def _power(a: Matrix, b: Matrix) -> Matrix:
    if a.size != 1 or b.size != 1:
        raise Failure("the power of a matrix is not read. For that of each entry, write .^.")
    return each(terms.power, a, b)


def logical(function: Callable[..., Value], *matrices: Matrix) -> Matrix:
    return each(function, *matrices).view(Mask)


OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": partial(each, terms.add),
    "-": partial(each, terms.subtract),
    ".*": partial(each, terms.multiply),
    "./": partial(each, terms.divide),
    ".\\": lambda a, b: each(terms.divide, b, a),
    ".^": partial(each, terms.power),
    "*": times,
    "/": lambda a, b: solved(b.T, a.T).T,
    "\\": solved,
    "^": _power,
    "'": lambda a, _: a.T,
    **dict.fromkeys(("&", "&&"), partial(logical, terms.both)),
    **dict.fromkeys(("|", "||"), partial(logical, terms.either)),
    **{
        sign: partial(logical, partial(terms.compare, sign.replace("~", "!")))
        for sign in ("<", "<=", ">", ">=", "==", "~=")
    },
}


def cost(sign: str, a: Matrix, b: Matrix) -> int:
    """Return a bound on the operations of an operator."""
    if sign in ("*", "/", "\\") and 1 not in (a.size, b.size):
        return a.size * b.shape[1] if sign == "*" else (a.size + b.size) * max(*a.shape, *b.shape)
    return math.prod(map(max, a.shape, b.shape))


def joined(parts: Sequence[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    checked_size(sum(part.size for part in parts))
    for part in parts:
        if part.shape[1 - axis] != parts[0].shape[1 - axis]:
            raise _mismatch(parts[0], part)
    result = np.concatenate(parts, axis) if parts else filled((0, 0), 0.0)
    return result.view(Mask) if parts and all(isinstance(x, Mask) for x in parts) else result


Index = NDArray[np.intp] | None  # counted from 0; None is the colon


def picked(matrix: Matrix, indices: Sequence[Index]) -> Matrix:
    lengths = [matrix.size] if len(indices) == 1 else matrix.shape
    places = _places(indices, lengths)
    for place, length in zip(places, lengths):
        if place.size and place.max() >= length:
            raise OutOfRange(matrix, int(place.max()) + 1)
    if len(places) == 2:
        return matrix[np.ix_(*places)]
    shape = (matrix.size, 1) if indices[0] is None else indices[0].shape
    if indices[0] is not None and 1 in shape and matrix.shape.count(1) == 1:
        shape = (1, -1) if matrix.shape[0] == 1 else (-1, 1)  # a vector keeps its direction
    return matrix.ravel("F")[places[0]].reshape(shape, order="F")


def stored(matrix: Matrix, indices: Sequence[Index], value: Matrix) -> Matrix:
    """Return a copy with a value at the indices. It grows by zeros where it must."""
    lengths = [matrix.size] if len(indices) == 1 else list(matrix.shape)
    if not matrix.size and len(indices) == 2:  # there a colon takes its length from the value
        lengths = list(value.shape) if all(x is None for x in indices) else [value.size] * 2
    places = _places(indices, lengths)
    needed = [int(place.max(initial=-1)) + 1 for place in places]
    if len(places) == 1 and needed[0] <= matrix.size:
        needed = [0, 0]
    elif len(places) == 1:
        if min(matrix.shape) > 1:
            raise OutOfRange(matrix, needed[0])
        needed = [needed[0], 1] if matrix.shape[0] > 1 else [1, needed[0]]
    result = filled(list(map(max, needed, matrix.shape)), 0.0)
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    shape = [place.size for place in places]
    if value.size not in (1, math.prod(shape)):
        raise Misfit(f"{value.size} values cannot be put in {math.prod(shape)} places.")
    where = np.ix_(*places) if len(places) == 2 else np.unravel_index(places[0], result.shape, "F")
    result[where] = value.item() if value.size == 1 else value.reshape(shape, order="F")
    return result


def _places(indices: Sequence[Index], lengths: Sequence[int]) -> list[NDArray[np.intp]]:
    if len(indices) not in (1, 2):
        raise Failure("only arrays with one or two indices are read.")
    places = [np.arange(n) if x is None else x.ravel("F") for x, n in zip(indices, lengths)]
    checked_size(*(place.size for place in places))
    return places
