"""Symbols that stand for sums of parameters, so that an elimination stays small."""

import math
from collections.abc import Sequence

import sympy
from sympy.polys.rings import PolyRing

from bifkit.epi.algebra.factoring import Polynomial, coefficients, factored
from bifkit.epi.algebra.forms import bracketed, length, tidy
from bifkit.model.symbolic.interpreter import Expr

_READABLE = 300  # symbols: nobody reads a longer factor, so no time goes into its form
_MUCH_SHORTER = 0.8


class Compounds:
    """A ring with `room` more symbols than the given one, whose first `count` are unknowns.

    `values` are integers for its parameters.
    """

    def __init__(self, ring: PolyRing, count: int, values: Sequence[int], room: int) -> None:
        self.ring = PolyRing([*ring.symbols, *(sympy.Dummy() for _ in range(room))], sympy.ZZ)
        self._unknowns = PolyRing(ring.symbols[:count], sympy.ZZ)
        self._count, self._values = count, list(values)
        self._names: dict[Polynomial, Polynomial] = {}
        self._meanings: dict[Expr, Expr] = {}

    def with_numbers(self, polynomial: Polynomial) -> Polynomial:
        """Return a polynomial in the unknowns alone."""
        terms: dict[tuple[int, ...], int] = {}
        for term, weight in polynomial.items():
            own, others = term[: self._count], term[self._count :]
            terms[own] = terms.get(own, 0) + int(weight) * math.prod(map(pow, self._values, others))
        return self._unknowns.from_dict(terms)

    def named(self, polynomial: Polynomial) -> Polynomial:
        """Return the polynomial with one term for each product of the unknowns, room permitting."""
        rates: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
        for term, weight in polynomial.set_ring(self.ring).items():
            rest = (0,) * self._count + term[self._count :]
            rates.setdefault(term[: self._count], {})[rest] = weight
        total = self.ring.zero
        for powers, rate in rates.items():
            number, parts = factored(self.ring.from_dict(rate))
            factors = [self._name(x) ** k for x, k in parts.items()]
            total += math.prod([*factors, *map(pow, self.ring.gens, powers)]) * int(number)
        return total

    def _name(self, factor: Polynomial) -> Polynomial:
        place = self._count + len(self._values)
        if len(factor) > 1 and factor not in self._names and place < self.ring.ngens:
            self._meanings[self.ring.symbols[place]] = bracketed(factor).xreplace(self._meanings)
            self._values.append(int(self.with_numbers(factor).LC))
            self._names[factor] = self.ring.gens[place]
        return self._names.get(factor, factor)

    def written(self, polynomial: Polynomial) -> list[Expr]:
        """Return the coefficients in symbol 0, the highest first, with the sums written out."""
        parts = {k: self._as_balances(x) for k, x in coefficients(polynomial, 0).items()}
        return [parts.get(k, sympy.S.Zero) for k in range(polynomial.degree(0), -1, -1)]

    def _as_balances(self, coefficient: Polynomial) -> Expr:
        number, parts = factored(coefficient)
        return sympy.Mul(number, *(self._balance(x) ** k for x, k in parts.items()))

    def _balance(self, factor: Polynomial) -> Expr:
        """Write gains less losses, from which an author reads off a sign, unless that is long."""

        def plain(polynomial: Polynomial) -> Expr:
            return bracketed(polynomial).xreplace(self._meanings) if polynomial else sympy.S.Zero

        gains = factor.new({term: weight for term, weight in factor.items() if weight > 0})
        if length(whole := plain(factor)) > _READABLE:
            return whole
        balance = tidy(plain(gains)) - tidy(plain(gains - factor))
        shortest = min(tidy(whole), tidy(balance), key=length)
        return shortest if length(shortest) < _MUCH_SHORTER * length(balance) else balance
