"""Short forms of an expression, and whether it has a value."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import sympy

from bifkit.epi.algebra.factoring import (
    Polynomial,
    Product,
    as_product,
    coefficients,
    factored,
    is_arithmetic,
    ring_of,
)
from bifkit.epi.algebra.limits import NoClosedForm
from bifkit.model.symbolic.interpreter import Expr, value_of

_LARGEST = 6000  # symbols in a formula that somebody might still use
_MOST_TERMS = 2000  # after multiplying out, in an expression that is to be factored
_MOST_GROUPED = 40  # terms of a polynomial that is to be put in brackets
_MOST_UNSTACKED = 300  # symbols: a longer formula is for computing, and its look does not matter
_UNSTACKED_GROWTH = 2
_ROUNDING = 1e-10


def is_undefined(expression: Expr) -> bool:
    """Tell whether a substitution has left 0/0 or 1/0 in the expression."""
    return bool(expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I))


def vanishes(expression: Expr, known: dict[Expr, Any]) -> bool:
    """Tell whether the value is zero, to the rounding error of the expression's own terms."""

    def magnitude(node: Expr) -> float:
        if node.is_Add or node.is_Mul:
            return (sum if node.is_Add else math.prod)(map(magnitude, node.args))
        return abs(float(value_of(node, known)))

    if is_undefined(expression):
        return False
    return abs(float(value_of(expression, known))) <= _ROUNDING * magnitude(expression) < math.inf


def exact(value: Any) -> Expr:
    """Return the short fraction that a float stands for."""
    return sympy.Rational(f"{value:.15g}")


@lru_cache(maxsize=4096)
def length(expression: Expr) -> int:
    """Count the symbols and numbers that are written. A sign and the exponent -1 are free."""
    return sum(map(length, expression.args)) if expression.args else int(expression != -1)


def bounded(expression: Expr) -> Expr:
    if length(expression) > _LARGEST:
        raise NoClosedForm("the formula would be too long to be of use")
    return expression


@lru_cache(maxsize=4096)
def expanded_size(expression: Expr) -> tuple[int, int]:
    """Bound the numbers of terms above and below the line, once it is multiplied out."""
    above, below = (0, 1) if expression.is_Add else (1, 1)
    if expression.is_Add or expression.is_Mul:
        for top, bottom in map(expanded_size, expression.args):
            above = above * bottom + top * below if expression.is_Add else above * top
            below *= bottom
    elif expression.is_Pow and expression.exp.is_Integer:
        power = min(abs(int(expression.exp)), 20)
        above, below = (size**power for size in expanded_size(expression.base))
        if expression.exp < 0:
            above, below = below, above
    return above, below


@lru_cache(maxsize=1024)
def tidy(expression: Expr) -> Expr:
    """Return the shortest of a few equal forms. Factoring is tried only where it is quick."""
    if expression.is_Atom or is_undefined(expression) or length(expression) > _LARGEST:
        return expression
    if expression.is_Mul or expression.is_Pow:
        inwards = expression.func(*map(tidy, expression.args))
    elif expression.is_Add:
        inwards = _gathered([tidy(term) for term in expression.args])
    else:
        return expression
    forms = [inwards, expression]
    if expression.is_Add and max(expanded_size(inwards)) <= _MOST_TERMS:
        product = as_product(inwards, ring_of([inwards]))
        if sum(map(len, product[1])) <= _MOST_GROUPED * len(product[1]):
            forms.insert(0, _written(product, _grouped))
    return min(forms, key=length)


@lru_cache(maxsize=4096)
def depth(expression: Expr) -> int:
    """Count the levels of fractions within fractions."""
    factors = sympy.Mul.make_args(expression)
    below = [x for x in factors if x.is_Pow and x.exp.is_negative]
    parts = [x.base if x in below else x for x in factors] if below else expression.args
    return max(map(depth, parts), default=0) + bool(below)


def unstacked(expression: Expr) -> Expr:
    """Return one fraction for fractions within a fraction, unless that is much longer."""
    if depth(expression) < 2 or length(expression) > _MOST_UNSTACKED:
        return expression
    if isinstance(expression, sympy.Max):
        return sympy.Max(*map(unstacked, expression.args), evaluate=False)
    # The terms of a sum, such as the routes of infection, each have a meaning.
    if expression.is_Add or not is_arithmetic(expression):
        return expression.func(*map(unstacked, expression.args))
    flat = sympy.Mul(*map(_tidy_factor, sympy.Mul.make_args(sympy.together(expression, True))))
    return flat if length(flat) <= _UNSTACKED_GROWTH * length(expression) else expression


def _tidy_factor(factor: Expr) -> Expr:
    base, power = factor.as_base_exp()
    shorter = tidy(base)
    return shorter**power if length(shorter) < length(base) and not depth(shorter) else factor


def _gathered(terms: list[Expr]) -> Expr:
    """Add, and take out of brackets what several terms share: the longest saving first."""
    total = sympy.Add(*terms)
    powers = {term: _whole_powers(term) for term in sympy.Add.make_args(total)}
    holders: dict[Expr, list[Expr]] = {}
    for term, own in powers.items():
        for base, power in own.items():
            holders.setdefault(base ** sympy.sign(power), []).append(term)
    best = max(holders, key=lambda x: (len(holders[x]) - 1) * length(x), default=None)
    if best is None or len(holders[best]) < 2:
        return total
    group = best * _gathered([term / best for term in holders[best]])
    rest = [term for term in powers if term not in holders[best]]
    return group + _gathered(rest)


def _whole_powers(term: Expr) -> dict[Expr, Expr]:
    pairs = (
        factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, sympy.S.One)
        for factor in sympy.Mul.make_args(term)
    )
    return {base: power for base, power in pairs if not base.is_Number}


def _written(product: Product, write: Callable[[Polynomial], Expr]) -> Expr:
    number, powers = product
    return sympy.Mul(number, *(write(factor) ** power for factor, power in powers.items()))


def bracketed(polynomial: Polynomial) -> Expr:
    """Write a polynomial of any size with few symbols: factored, and nested by the commonest."""

    def nested(factor: Polynomial) -> Expr:
        if len(factor) <= _MOST_GROUPED:
            return _grouped(factor)
        k = max(range(factor.ring.ngens), key=lambda k: sum(bool(term[k]) for term in factor))
        x = factor.ring.symbols[k]
        return sympy.Add(*(x**n * bracketed(part) for n, part in coefficients(factor, k).items()))

    return _written(factored(polynomial), nested)


@lru_cache(maxsize=1024)
def _grouped(polynomial: Polynomial) -> Expr:
    """Write an irreducible polynomial as the terms with one symbol, factored, and the others."""

    def size(halves: list[Product]) -> int:
        return sum(sum(map(bool, term)) or 1 for _, powers in halves for f in powers for term in f)

    splits = []
    for k in range(polynomial.ring.ngens) if 2 < len(polynomial) <= _MOST_GROUPED else ():
        some = polynomial.new({term: weight for term, weight in polynomial.items() if term[k]})
        if len(some) > 1:
            splits.append([factored(some), factored(polynomial - some)])
    if not splits:
        return polynomial.as_expr()
    return sympy.Add(*(_written(half, _grouped) for half in min(splits, key=size)))


def with_positive_factors(expression: Expr, values: Mapping[Expr, Any]) -> Expr:
    """Write -a*(p - 1) as a*(1 - p), where p < 1."""
    known = dict(values)
    done: dict[Expr, Expr] = {}

    def turned(node: Expr) -> Expr:
        if node in done or not (node.is_Add or node.is_Mul or node.is_Pow):
            return done.get(node, node)
        parts = [turned(part) for part in node.args]
        for position, (base, power) in enumerate([part.as_base_exp() for part in parts]):
            if node.is_Mul and base.is_Add and power.is_Integer and value_of(base, known) < 0:
                parts[position] = (-base) ** power
                parts.append(sympy.S.NegativeOne**power)
        return done.setdefault(node, node.func(*parts))

    return turned(expression)
