"""Factoring sparse polynomials in many symbols.

Sympy factors in a dense form, which takes minutes for twenty symbols. But a model's polynomials
are of degree 1 in some rate. The factors without that rate then divide its coefficient, which is
far smaller, and what is left is irreducible.
"""

import heapq
import math
import random
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import sympy
from sympy.polys.rings import PolyRing

from bifkit.model.symbolic.interpreter import Expr

Polynomial = Any  # an element of a PolyRing over the integers
Product = tuple[Expr, Mapping[Polynomial, int]]  # a rational number, and powers of irreducibles

_LARGEST_DRAW = 1000  # few values below it make an irreducible polynomial split


def ring_of(expressions: Iterable[Expr], first: Iterable[Expr] = ()) -> PolyRing:
    """Return the ring in which these are fractions. A part such as exp(x) counts as a symbol."""
    leaves, waiting, first = set(), list(expressions), list(first)
    while waiting:
        node = waiting.pop()
        if is_arithmetic(node):
            waiting += node.args
        elif not node.is_Rational:
            leaves.add(node)
    rest = sorted(leaves.difference(first), key=sympy.default_sort_key)
    return PolyRing(first + rest or [sympy.Dummy()], sympy.ZZ)


def is_arithmetic(node: Expr) -> bool:
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


def as_product(expression: Expr, ring: PolyRing) -> Product:
    """Return an expression as one fraction in lowest terms, factored."""
    if expression.is_Rational:
        return expression, {}
    if not is_arithmetic(expression):
        return sympy.S.One, {ring.gens[ring.symbols.index(expression)]: 1}
    if expression.is_Pow:
        number, powers = as_product(expression.base, ring)
        return number**expression.exp, {f: k * int(expression.exp) for f, k in powers.items()}
    parts = [as_product(part, ring) for part in expression.args]
    if expression.is_Add:
        return _sum([part for part in parts if part[0] != 0], ring)
    total: Counter[Polynomial] = Counter()
    for _, powers in parts:
        total.update(powers)
    return sympy.Mul(*(number for number, _ in parts)), {f: k for f, k in total.items() if k}


def _sum(terms: list[Product], ring: PolyRing) -> Product:
    every = dict.fromkeys(f for _, powers in terms for f in powers)
    shared = Counter({f: min(powers.get(f, 0) for _, powers in terms) for f in every})
    below, above = math.lcm(*(number.q for number, _ in terms)), ring.zero
    for number, powers in terms:
        own = (f**k for f in every if (k := powers.get(f, 0) - shared[f]))
        above += math.prod(own, start=ring(int(number * below)))
    if not above:
        return sympy.S.Zero, {}
    number, powers = factored(above)
    shared.update(powers)
    return number / below, {f: k for f, k in shared.items() if k}


@lru_cache(maxsize=1024)
def factored(polynomial: Polynomial) -> Product:
    """Return the irreducible factors of a polynomial that is not zero."""
    ring = polynomial.ring
    number = math.gcd(*map(int, polynomial.values())) * (1 if polynomial.LC > 0 else -1)
    lowest = tuple(map(min, zip(*polynomial)))
    powers = Counter({x: k for x, k in zip(ring.gens, lowest) if k})
    rest = polynomial.new(
        {ring.monomial_ldiv(term, lowest): weight // number for term, weight in polynomial.items()}
    )
    if len(rest) > 1:
        powers.update(_irreducibles(rest))
    return sympy.Integer(number), powers


def _irreducibles(polynomial: Polynomial) -> Counter[Polynomial]:
    """Factor a polynomial whose terms have nothing in common."""
    degrees = polynomial.degrees()
    columns = dict(enumerate(zip(*polynomial)))
    rarest = {k: min(Counter(columns[k]).values()) for k, degree in enumerate(degrees) if degree}
    for k in sorted(rarest, key=lambda k: (degrees[k], rarest[k])):
        for factor in factored(min(coefficients(polynomial, k).values(), key=len))[1]:
            if len(factor) > 1 and (rest := quotient(polynomial, factor)) is not None:
                return Counter([factor]) + Counter(factored(rest)[1])
        # Now every factor has this symbol.
        if degrees[k] == 1 or _stays_whole(polynomial, k):
            return Counter([polynomial])
    used = PolyRing([polynomial.ring.symbols[k] for k in rarest], sympy.ZZ)
    parts = polynomial.set_ring(used).factor_list()[1]
    return Counter({(f if f.LC > 0 else -f).set_ring(polynomial.ring): k for f, k in parts})


def _stays_whole(polynomial: Polynomial, k: int) -> bool:
    """Tell whether it is irreducible in one symbol, with numbers for the others."""
    draws = random.Random(k)
    values = [draws.randint(2, _LARGEST_DRAW) for _ in polynomial.ring.gens]
    line = along(polynomial, k, values)
    parts = sympy.Poly(line, sympy.Dummy()).factor_list()[1]
    return [f.degree() for f, _ in parts] == [len(line) - 1]


def along(polynomial: Polynomial, k: int, values: list[int]) -> list[int]:
    """Return the coefficients in symbol k, highest first, at those values of the others."""
    values = [*values[:k], 1, *values[k + 1 :]]
    line = [0] * (max(polynomial.degree(k), 0) + 1)
    for term, weight in polynomial.items():
        line[-1 - term[k]] += int(weight) * math.prod(map(pow, values, term))
    return line


def coefficients(polynomial: Polynomial, k: int) -> dict[int, Polynomial]:
    """Return the coefficient of each power of symbol k that occurs."""
    groups: dict[int, dict[tuple[int, ...], Any]] = {}
    for term, weight in polynomial.items():
        groups.setdefault(term[k], {})[(*term[:k], 0, *term[k + 1 :])] = weight
    return {power: polynomial.new(terms) for power, terms in groups.items()}


def quotient(above: Polynomial, below: Polynomial) -> Polynomial | None:
    """Divide, or return None as soon as a remainder is certain."""
    ring, first = above.ring, min(below)
    room = ring.monomial_ldiv(above.degrees(), below.degrees())
    rest, waiting, result = dict(above), sorted(above), {}
    while waiting:
        term = heapq.heappop(waiting)
        if not rest[term]:
            continue
        share, remainder = divmod(rest[term], below[first])
        shift = ring.monomial_div(term, first)
        if remainder or shift is None or ring.monomial_div(room, shift) is None:
            return None
        result[shift] = share
        for part, weight in below.items():
            if (place := ring.monomial_mul(shift, part)) not in rest:
                heapq.heappush(waiting, place)
            rest[place] = rest.get(place, 0) - share * weight
    return above.new(result)
