"""Sparse polynomials whose floating-point coefficients carry an error bound.

The bound tells a coefficient that has cancelled from one that is merely small, whatever the units:
exactly at a threshold, ``beta*S - gamma`` is dropped rather than kept as 1e-17.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from operator import add

ROUNDING = 2.0**-53
OPERATION_ERROR = 2e-16  # about two roundings: an operand's and the result's

Coefficient = tuple[float, float]  # a value and a bound on its absolute error
Monomial = tuple[int, ...]  # the power of each variable
Polynomial = dict[Monomial, Coefficient]


def rounded(value: float) -> Coefficient:
    """Return a number that is known to within one rounding."""
    return value, ROUNDING * abs(value)


def times(first: Coefficient, second: Coefficient) -> Coefficient:
    """Multiply two coefficients."""
    value = first[0] * second[0]
    return value, abs(first[0]) * second[1] + abs(second[0]) * first[1] + ROUNDING * abs(value)


def raised(base: Coefficient, power: int) -> Coefficient:
    """Raise a coefficient to a whole power, which must be positive if the base is zero."""
    if base[0] == 0:
        return 0.0, 0.0
    value = base[0] ** power
    return value, abs(value) * (abs(power * base[1] / base[0]) + ROUNDING)


def collect(terms: Iterable[tuple[Monomial, Coefficient]]) -> Polynomial:
    """Add up terms, leaving out those that cancel to within their error."""
    total: Polynomial = {}
    for monomial, coefficient in terms:
        if monomial in total:
            value = total[monomial][0] + coefficient[0]
            coefficient = value, total[monomial][1] + coefficient[1] + ROUNDING * abs(value)
        total[monomial] = coefficient
    return {monomial: c for monomial, c in total.items() if not abs(c[0]) <= 2 * c[1]}


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    """Multiply two polynomials."""
    return collect(
        (tuple(map(add, left, right)), times(a, b))
        for left, a in first.items()
        for right, b in second.items()
    )


def substitute(polynomial: Polynomial, values: Mapping[int, Coefficient]) -> Polynomial:
    """Give values to some variables, which keep their places with power zero."""
    terms = []
    for monomial, coefficient in polynomial.items():
        for variable, value in values.items():
            if monomial[variable]:
                coefficient = times(coefficient, raised(value, monomial[variable]))
                monomial = (*monomial[:variable], 0, *monomial[variable + 1 :])
        terms.append((monomial, coefficient))
    return collect(terms)


def variables(polynomial: Polynomial) -> set[int]:
    """Return the variables that occur in a polynomial."""
    return {index for index, powers in enumerate(zip(*polynomial, strict=True)) if any(powers)}


def degree(polynomial: Polynomial) -> int:
    """Return the total degree."""
    return max(map(sum, polynomial), default=0)


def split_monomial(polynomial: Polynomial) -> tuple[Monomial, Polynomial]:
    """Return the largest monomial that divides a polynomial, and the quotient."""
    common = tuple(map(min, zip(*polynomial, strict=True)))
    if not any(common):
        return common, polynomial
    return common, {
        tuple(a - b for a, b in zip(monomial, common, strict=True)): coefficient
        for monomial, coefficient in polynomial.items()
    }


def lower_degrees(system: list[Polynomial]) -> list[Polynomial]:
    """Replace equations by linear combinations of lower degree, where there are any.

    A flow that leaves one compartment enters another, so leading terms often cancel. Each degree
    saved removes a share of the homotopy's paths, all of which would have gone to infinity.
    """
    system = list(system)
    for top in range(max(map(degree, system)), 1, -1):
        pivots: list[tuple[Monomial, Polynomial]] = []
        for index, row in enumerate(system):
            if degree(row) != top:
                continue
            for monomial, pivot in pivots:
                if monomial in row:
                    value, error = times(row[monomial], raised(pivot[monomial], -1))
                    multiple = ((m, times(c, (-value, error))) for m, c in pivot.items())
                    row = collect([*row.items(), *multiple])
            if degree(row) < top:
                system[index] = row
            else:
                pivots.append((max(row, key=sum), row))
    return system
