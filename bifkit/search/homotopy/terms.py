"""Newton's equations for a homotopy in z = log(x), at one point in each lane.

A number is held as ``mantissa * 2**level`` with a whole level. So a term is a product, which is
far cheaper than the exponential of a sum, and still cannot overflow.
"""

import math
from itertools import pairwise

import numpy as np

from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, absolute, larger, load, spread, store
from bifkit.kernels.struct import ComplexVector, IntMatrix, IntVector, Matrix, Stack, Struct
from bifkit.search.homotopy.elimination import eliminate_in_lanes
from bifkit.search.homotopy.lane_operations import if_greater, magnitudes, power_of_two
from bifkit.search.polynomials import OPERATION_ERROR

SLOPE, CORRECTION, NOISE = range(3)  # the right-hand sides, after the Jacobian's n columns
_REAL, _IMAGINARY, _LEVEL = range(3)  # the parts of a number
_LOG_TWO = math.log(2.0)
_NEGLIGIBLE = 65  # levels below the largest term: no sum of doubles feels such a share
_MOST_LEVELS = 1000  # that a double spans
_TERM_ROUNDINGS = 4.0  # in exp, cos and the products, besides those that their arguments bring
_PHASES = 0.37, 0.6, 0.53  # any that make the sample of rounding differ between equations


class Terms(Struct):
    """The terms of n equations in x and t = exp(s), which counts as the last unknown."""

    first_terms: IntVector  # where each equation's terms begin, then their total
    coefficients: Matrix
    monomials: IntVector  # of each term: 0 is 1, then come the unknowns, then their products
    products: IntMatrix  # the two earlier monomials that make each one
    factors: IntVector  # the unknowns of each term in turn, as often as their powers say
    first_factors: IntVector
    negligible: float  # a term that lies this many levels below the largest is left out
    values: Stack  # of the monomials
    angles: Matrix  # the largest in z, in one row
    system: Stack


def terms_of(powers: IntMatrix, logarithms: ComplexVector, first_terms: IntVector) -> Terms:
    """Return the terms ``exp(logarithm) * prod(unknowns**power)``."""
    size, degrees = powers.shape[1], powers.sum(axis=1)
    factors = np.tile(np.arange(size), len(powers)).repeat(powers.ravel())
    first_factors = np.append(0, degrees.cumsum())
    numbers, monomials = {(0, j): j for j in range(size + 1)}, []
    for first, last in pairwise(first_factors.tolist()):
        monomial = 0
        for j in factors[first:last].tolist():
            monomial = numbers.setdefault((monomial, 1 + j), len(numbers))
        monomials.append(monomial)
    levels = np.round(logarithms.real / _LOG_TWO)
    mantissas = np.exp(logarithms - _LOG_TWO * levels)
    values = np.zeros((len(numbers), 3, LANES))
    values[:, _REAL] = 1.0
    return Terms(
        first_terms=first_terms,
        coefficients=np.column_stack([mantissas.real, mantissas.imag, levels]),
        monomials=np.array(monomials, np.int64),
        products=np.array(list(numbers), np.int64),
        factors=factors,
        first_factors=first_factors,
        # Each mantissa can move a term by half a level, either way.
        negligible=min(_NEGLIGIBLE + degrees.max() + 1, _MOST_LEVELS),
        values=values,
        angles=np.zeros((1, LANES)),
        system=np.empty((size - 1, 2 * (size + 2), LANES)),
    )


@inner
def place(terms: Terms, lane: int, z: ComplexVector, s: float) -> None:
    """Put a point in a lane."""
    values, angle = terms.values, 0.0
    for j in range(len(z) + 1):
        logarithm = z[j] if j < len(z) else complex(s, 0.0)
        values[1 + j, _LEVEL, lane] = level = np.floor(logarithm.real / _LOG_TWO + 0.5)
        size = math.exp(logarithm.real - _LOG_TWO * level)
        values[1 + j, _REAL, lane] = size * math.cos(logarithm.imag)
        values[1 + j, _IMAGINARY, lane] = size * math.sin(logarithm.imag)
        angle = max(angle, abs(logarithm.imag))
    terms.angles[0, lane] = angle


@inner
def _fill_row(terms: Terms, i: int) -> None:
    """Write an equation's derivatives by z and s, its residual and a sample of its rounding."""
    system, values, coefficients = terms.system, terms.values, terms.coefficients
    monomials, factors, starts = terms.monomials, terms.factors, terms.first_factors
    n, first, last = len(system), terms.first_terms[i], terms.first_terms[i + 1]
    zero, top, least = spread(0.0), spread(-math.inf), spread(-terms.negligible)
    for term in range(first, last):
        top = larger(
            top, spread(coefficients[term, _LEVEL]) + load(values, monomials[term], _LEVEL)
        )
    for column in range(system.shape[1]):
        store(system, i, column, zero)
    real_sum, imaginary_sum, total = zero, zero, zero
    for term in range(first, last):
        own, m = coefficients[term], monomials[term]
        level = spread(own[_LEVEL]) + load(values, m, _LEVEL) - top
        share = if_greater(level, least, power_of_two(level), zero)
        a, b = share * spread(own[_REAL]), share * spread(own[_IMAGINARY])
        x, y = load(values, m, _REAL), load(values, m, _IMAGINARY)
        real, imaginary = a * x - b * y, a * y + b * x
        for k in range(starts[term], starts[term + 1]):
            column = 2 * factors[k]
            store(system, i, column, load(system, i, column) + real)
            store(system, i, column + 1, load(system, i, column + 1) + imaginary)
        real_sum, imaginary_sum = real_sum + real, imaginary_sum + imaginary
        total = total + magnitudes(real, imaginary)
    store(system, i, 2 * (n + CORRECTION), real_sum)
    store(system, i, 2 * (n + CORRECTION) + 1, imaginary_sum)
    arguments = spread(_LOG_TWO) * absolute(top) + load(terms.angles, 0, 0)
    noise = spread(OPERATION_ERROR) * total * (spread(_TERM_ROUNDINGS) + arguments)
    store(system, i, 2 * (n + NOISE), noise * spread(1.0 - _PHASES[0] * (i % 5)))
    store(system, i, 2 * (n + NOISE) + 1, noise * spread(_PHASES[1] - _PHASES[2] * (i % 3)))


@inner
def solve(terms: Terms) -> None:
    """Solve Newton's equations at the points that were placed, for each right-hand side."""
    n, values, products = len(terms.system), terms.values, terms.products
    for m in range(n + 2, len(values)):
        one, other = products[m, 0], products[m, 1]
        a, b = load(values, one, _REAL), load(values, one, _IMAGINARY)
        x, y = load(values, other, _REAL), load(values, other, _IMAGINARY)
        store(values, m, _REAL, a * x - b * y)
        store(values, m, _IMAGINARY, a * y + b * x)
        store(values, m, _LEVEL, load(values, one, _LEVEL) + load(values, other, _LEVEL))
    for i in range(n):
        _fill_row(terms, i)
    eliminate_in_lanes(terms.system)


@inner
def solution(terms: Terms, lane: int, side: int, j: int) -> complex:
    """Return an entry of dz/ds, of the correction or of the noise, after `solve`."""
    system = terms.system
    column = 2 * (len(system) + side)
    return complex(-system[j, column, lane], -system[j, column + 1, lane])
