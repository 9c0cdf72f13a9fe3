"""Turn a model's expressions, at given parameter values, into quotients of polynomials."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

from bifkit.search.polynomials import (
    Coefficient,
    Monomial,
    Polynomial,
    collect,
    multiply,
    raised,
    rounded,
    split_monomial,
    times,
)

LARGEST_PRODUCT = 20_000  # pairs of terms in one multiplication
LARGEST_POWER = 100

_Factor = tuple[tuple[Monomial, float], ...]  # the terms of a monic polynomial, as a key


class NotRational(Exception):
    """An expression is not a quotient of polynomials in the states, or is too large to expand."""


@dataclass(frozen=True)
class _Product:
    """A constant times whole powers, of either sign, of polynomials."""

    constant: Coefficient
    powers: Mapping[_Factor, int]


_ZERO = _Product((0.0, 0.0), {})


def factored_system(
    expressions: Sequence[sympy.Expr], states: Sequence[str], values: Mapping[str, float]
) -> tuple[list[list[Polynomial]], list[Polynomial]]:
    """Clear the denominators of the equations ``expressions = 0``.

    Parameters are put in first, so a Hill exponent that has a whole value, or a coefficient that
    switches a transcendental term off, still leaves a rational model.

    Returns
    -------
    equations : list of list of Polynomial
        The distinct factors of each numerator, as far as the way it is written shows them.
    poles : list of Polynomial
        The denominators: where one vanishes the model has no value.

    Raises
    ------
    NotRational
    """
    converter = _Converter(states, values)
    try:
        products = [converter.convert(expression) for expression in expressions]
    except (OverflowError, ZeroDivisionError) as error:
        raise NotRational from error
    known = converter.polynomials
    equations: list[list[Polynomial]] = [
        [known[factor] for factor, power in product.powers.items() if power > 0]
        if product.constant[0]
        else [{}]
        for product in products
    ]
    return equations, [known[factor] for factor in converter.poles]


class _Converter:
    """One walk over expression trees, which keeps products factored for as long as it can."""

    def __init__(self, states: Sequence[str], values: Mapping[str, float]) -> None:
        self.polynomials: dict[_Factor, Polynomial] = {}
        self.poles: dict[_Factor, None] = {}
        self._values = values
        self._unit: Monomial = (0,) * len(states)
        self._done: dict[sympy.Basic, _Product] = {}
        self._variables: dict[str, _Factor] = {}
        for name in states:
            monomial = tuple(int(other == name) for other in states)
            self._variables[name] = ((monomial, 1.0),)
            self.polynomials[self._variables[name]] = {monomial: (1.0, 0.0)}

    def convert(self, expression: sympy.Basic) -> _Product:
        if expression not in self._done:
            product = self._convert(expression)
            if not math.isfinite(product.constant[0]):
                raise NotRational
            self._done[expression] = product
        return self._done[expression]

    def _convert(self, expression: sympy.Basic) -> _Product:
        if isinstance(expression, sympy.Symbol):
            if expression.name in self._variables:
                return _Product((1.0, 0.0), {self._variables[expression.name]: 1})
            return _Product(rounded(self._values[expression.name]), {})
        if expression.is_Rational:
            return _Product(rounded(expression.p / expression.q), {})
        if expression.is_Add:
            return self._sum([self.convert(term) for term in expression.args])
        if expression.is_Mul:
            return self._product(expression.args)
        if expression.is_Pow:
            exponent = self.convert(expression.exp)
            power = exponent.constant[0]
            if not exponent.powers and power == round(power) and abs(power) <= LARGEST_POWER:
                return self._power(self.convert(expression.base), round(power))
        return self._constant(expression)

    def _constant(self, expression: sympy.Basic) -> _Product:
        """Evaluate a function of parameters, or let the parameters choose a conditional's case."""
        symbols = expression.free_symbols
        given = {s: sympy.Float(self._values[s.name]) for s in symbols if s.name in self._values}
        try:
            if len(given) == len(symbols):
                return _Product(rounded(float(expression.xreplace(given))), {})
            if isinstance(expression, sympy.Piecewise):
                for case, condition in expression.args:
                    if condition.xreplace(given):  # a TypeError if it depends on a state
                        return self.convert(case)
        except (TypeError, ValueError) as error:
            raise NotRational from error
        raise NotRational

    def _product(self, factors: Sequence[sympy.Basic]) -> _Product:
        constant, rational = (1.0, 0.0), True
        powers: dict[_Factor, int] = {}
        for expression in factors:
            try:
                part = self.convert(expression)
            except NotRational:
                rational = False
                continue
            constant = times(constant, part.constant)
            for factor, power in part.powers.items():
                powers[factor] = powers.get(factor, 0) + power
        if constant[0] == 0:
            return _ZERO
        if not rational:
            raise NotRational
        return _Product(constant, {factor: power for factor, power in powers.items() if power})

    def _power(self, base: _Product, exponent: int) -> _Product:
        if exponent == 0:
            return _Product((1.0, 0.0), {})
        if exponent < 0:
            if base.constant[0] == 0:
                raise NotRational
            self.poles.update({factor: None for factor, power in base.powers.items() if power > 0})
        powers = {factor: power * exponent for factor, power in base.powers.items()}
        return _Product(raised(base.constant, exponent), powers)

    def _sum(self, terms: list[_Product]) -> _Product:
        """Take out the common factors and the common denominator, and expand what is left."""
        terms = [term for term in terms if term.constant[0]]
        factors = dict.fromkeys(factor for term in terms for factor in term.powers)
        powers = {f: min(term.powers.get(f, 0) for term in terms) for f in factors}
        expanded: list[tuple[Monomial, Coefficient]] = []
        for term in terms:
            polynomial = {self._unit: term.constant}
            for factor, common in powers.items():
                for _ in range(term.powers.get(factor, 0) - common):
                    if len(polynomial) * len(factor) > LARGEST_PRODUCT:
                        raise NotRational
                    polynomial = multiply(polynomial, self.polynomials[factor])
            expanded += polynomial.items()
        monomial, rest = split_monomial(collect(expanded))
        if not rest:
            return _ZERO
        for factor, power in zip(self._variables.values(), monomial, strict=True):
            powers[factor] = powers.get(factor, 0) + power
        constant = rest[max(rest)]
        if len(rest) > 1:
            constant = (constant[0], 0.0)  # its error stays with the polynomial
            monic = {m: times(c, raised(constant, -1)) for m, c in rest.items()}
            if not all(math.isfinite(value) and value for value, _ in monic.values()):
                raise NotRational
            factor = tuple(sorted((m, c[0]) for m, c in monic.items()))
            self.polynomials.setdefault(factor, monic)
            powers[factor] = powers.get(factor, 0) + 1
        return _Product(constant, {factor: power for factor, power in powers.items() if power})
