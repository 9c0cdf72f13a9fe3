"""Formulas that a reader computes with, while it follows a program or a file of another format.

A value is a float or a `Term`. Numbers are folded at once, and equal terms are one object, so a
loop that reuses its results costs no more than its steps.
"""

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import reduce
from weakref import WeakValueDictionary

import numpy as np

from bifkit.model.symbolic.algebra import Algebra, Unbuildable
from bifkit.model.symbolic.interpreter import value_of
from bifkit.model.text.builtin import BUILTINS

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"==": operator.eq, "!=": operator.ne}


class Term:
    """One operation. The kinds are those of `Node`, and "time"."""

    __slots__ = ("__weakref__", "kind", "parts", "text")
    kind: str
    text: str
    parts: tuple["Value", ...]


Value = float | Term
_TERMS: WeakValueDictionary[tuple[str, str, tuple[Value, ...]], Term] = WeakValueDictionary()


def _term(kind: str, text: str, *parts: Value) -> Term:
    term = Term()
    term.kind, term.text, term.parts = kind, text, parts
    return _TERMS.setdefault((kind, text, parts), term)


TIME = _term("time", "t")


def name(text: str) -> Term:
    return _term("name", text)


def rate(state: str) -> Term:
    return _term("rate", state)


def add(a: Value, b: Value) -> Value:
    if isinstance(a, float) and isinstance(b, float):
        return a + b
    return b if a == 0 else a if b == 0 else _term("sum", "", a, b)


def total(values: Iterable[Value]) -> Value:
    return reduce(add, [0.0, *values])


def negate(a: Value) -> Value:
    if isinstance(a, float):
        return -a
    return a.parts[0] if a.kind == "negate" else _term("negate", "", a)


def subtract(a: Value, b: Value) -> Value:
    return add(a, negate(b))


def multiply(a: Value, b: Value) -> Value:
    if isinstance(a, float) and isinstance(b, float):
        return a * b
    for one, other in ((a, b), (b, a)):
        if one in (0, 1, -1):
            return 0.0 if one == 0 else other if one == 1 else negate(other)
    return _term("product", "", a, b)


def product(values: Iterable[Value]) -> Value:
    return reduce(multiply, [1.0, *values])


def divide(a: Value, b: Value) -> Value:
    if isinstance(a, float) and isinstance(b, float):
        return _by_numpy(np.divide, a, b)
    if isinstance(b, float) and (math.isinf(b) or b == 1):
        return multiply(a, 1 / b)
    return multiply(a, _term("invert", "", b))


def power(a: Value, b: Value) -> Value:
    if isinstance(a, float) and isinstance(b, float):
        return _by_numpy(np.power, a, b)
    return call("exp", b) if a == math.e else a if b == 1 else _term("power", "", a, b)


def _by_numpy(function: np.ufunc, a: float, b: float) -> float:
    with np.errstate(all="ignore"):
        return float(function(a, b))


def compare(sign: str, a: Value, b: Value) -> Value:
    """Return a comparison, which counts as 1 or 0."""
    numbers = [side for side in (a, b) if isinstance(side, float)]
    if len(numbers) == 2 or a is b or not all(map(math.isfinite, numbers)):
        # Against infinity, any finite number stands for a term.
        return float(_COMPARISONS[sign](*(x if isinstance(x, float) else 0.0 for x in (a, b))))
    return _term("compare", sign, a, b)


def deny(a: Value) -> Value:
    return float(a == 0) if isinstance(a, float) else _term("not", "", a)


def truth(a: Value) -> Value:
    is_logical = isinstance(a, Term) and a.kind in ("compare", "and", "or", "not")
    return a if is_logical else compare("!=", a, 0.0)


def both(a: Value, b: Value) -> Value:
    for one, other in ((a, b), (b, a)):
        if isinstance(one, float):
            return truth(other) if one else 0.0
    return _term("and", "", a, b)


def either(a: Value, b: Value) -> Value:
    for one, other in ((a, b), (b, a)):
        if isinstance(one, float):
            return 1.0 if one else truth(other)
    return _term("or", "", a, b)


def choose(condition: Value, then: Value, otherwise: Value) -> Value:
    if isinstance(condition, float) or then == otherwise:
        return then if condition else otherwise
    return _term("if", "", condition, then, otherwise)


def call(function: str, *arguments: Value) -> Value:
    """Return a call of a function of the model language."""
    if function in ("min", "max"):
        idle = math.inf if function == "min" else -math.inf
        arguments = tuple(a for a in arguments if a != idle) or (idle,)
        if len(arguments) == 1:
            return arguments[0]
    numbers = [a for a in arguments if isinstance(a, float)]
    if len(numbers) < len(arguments):
        return _term("call", function, *arguments)
    algebra = Algebra()
    try:
        exact = [algebra.number(Fraction(number)) for number in numbers]
        return float(value_of(BUILTINS[function].build(algebra, exact), {}))
    except (Unbuildable, ValueError, OverflowError):
        return math.nan


def truncate(a: Value) -> Value:
    return multiply(call("sign", a), call("floor", call("abs", a)))


def remainder(a: Value, b: Value) -> Value:
    """Return what is left of a, with its sign, as C's fmod does."""
    return subtract(a, multiply(b, truncate(divide(a, b))))


def interpolate(x: Value, knots: Sequence[float], piece: Callable[[int], Value]) -> Value:
    """Return ``piece(k)`` for x between knots k and k + 1; the first and last pieces go on."""

    def among(first: int, last: int) -> Value:
        if first == last:
            return piece(first)
        middle = (first + last + 1) // 2  # halving keeps a long table shallow
        is_below = compare("<", x, knots[middle])
        if isinstance(is_below, float):
            return among(first, middle - 1) if is_below else among(middle, last)
        return choose(is_below, among(first, middle - 1), among(middle, last))

    return among(0, len(knots) - 2)


def polyline(x: Value, knots: Sequence[float], heights: Sequence[Value]) -> Value:
    """Return the linear interpolation of heights, and its extension beyond the knots."""

    def line(k: int) -> Value:
        slope = divide(subtract(heights[k + 1], heights[k]), knots[k + 1] - knots[k])
        return add(heights[k], multiply(slope, subtract(x, knots[k])))

    return interpolate(x, knots, line)


def solve(matrix: Sequence[Sequence[Value]], sides: Sequence[Sequence[Value]]) -> list[list[Value]]:
    """Return X in ``matrix X = sides``, by Gauss-Jordan elimination."""
    size, rows = len(matrix), [[*left, *right] for left, right in zip(matrix, sides)]
    for k in range(size):
        # A term may vanish somewhere, but on the diagonal of a mass matrix it does not.
        column = [row[k] for row in rows[k:]]
        sizes = [abs(entry) if isinstance(entry, float) else math.inf for entry in column]
        best = k if column[0] != 0 and math.inf in sizes else k + sizes.index(max(sizes))
        rows[k], rows[best] = rows[best], rows[k]
        pivot = rows[k] = [divide(entry, rows[k][k]) for entry in rows[k]]
        for i, row in enumerate(rows):
            if i != k:
                rows[i] = [subtract(a, multiply(row[k], b)) for a, b in zip(row, pivot)]
    return [row[size:] for row in rows]


def rebuilt(term: Term, parts: Sequence[Value]) -> Value:
    """Return the operation of a term on other parts."""
    if term.kind in ("call", "compare"):
        return call(term.text, *parts) if term.kind == "call" else compare(term.text, *parts)
    return _OPERATIONS[term.kind](*parts)


_OPERATIONS: dict[str, Callable[..., Value]] = {
    "sum": add,
    "negate": negate,
    "product": multiply,
    "invert": lambda a: divide(1.0, a),
    "power": power,
    "not": deny,
    "and": both,
    "or": either,
    "if": choose,
}


def below(values: Iterable[Value], known: Container[Term] = ()) -> Iterator[Term]:
    """Yield each term of these values once, after its parts, but none that is `known`."""
    seen: set[Term] = set()
    waiting = [(value, False) for value in values][::-1]
    while waiting:
        value, is_ready = waiting.pop()
        if not isinstance(value, Term):
            continue
        if is_ready:
            yield value
        elif value not in seen and value not in known:
            seen.add(value)
            waiting += [(value, True), *((part, False) for part in reversed(value.parts))]


def substitute(value: Value, leaf: Callable[[Term], Value]) -> Value:
    """Return a value with ``leaf(term)`` for each name, rate and time in it."""
    done: dict[Value, Value] = {}
    for term in below([value]):
        parts = [done.get(part, part) for part in term.parts]
        done[term] = rebuilt(term, parts) if parts else leaf(term)
    return done.get(value, value)
