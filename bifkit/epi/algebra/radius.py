"""The spectral radius of the next-generation matrix in closed form."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import sympy

from bifkit.epi.algebra.forms import bounded, tidy, with_positive_factors
from bifkit.epi.algebra.limits import NoClosedForm
from bifkit.epi.algebra.linear import Entries, blocks, solved
from bifkit.model.symbolic.interpreter import Expr, value_of


def spectral_radius(F: Entries, V: Entries, size: int, values: Mapping[Expr, float]) -> Expr:
    """Return the spectral radius of K = F/V, given the nonzero entries of both.

    It is the largest over the irreducible blocks of K. A block whose cycles all have lengths that
    are multiples of d (2 for hosts and vectors) has a closed form if its d-th power has at most two
    distinct nonzero eigenvalues, which then follow from the traces of that power and its square.
    Ranks are judged at random parameter values near `values`, so the formula holds generally.
    """
    entered = sorted({row for row, _ in F})
    K: dict[tuple[int, int], Expr] = {}
    for j in entered:
        # A column of 1/V: the time that one who enters j spends in each state.
        stay = dict(solved(V, {i: sympy.Integer(i == j) for i in range(size)}))
        for i in entered:
            entry = sympy.Add(*(F[i, k] * time for k, time in stay.items() if (i, k) in F))
            if entry != 0:
                K[i, j] = entry

    random = np.random.default_rng(0)
    generic = {
        x: np.float64((value or 1.0) * random.uniform(0.7, 1)) for x, value in values.items()
    }
    radii = []
    for block in blocks(entered, K):
        matrix = sympy.Matrix([[K.get((i, j), 0) for j in block] for i in block])
        numbers = np.array([[value_of(x, generic) for x in row] for row in matrix.tolist()], float)
        if numbers.any():
            radii.append(_block_radius(matrix, numbers))
    radii = [with_positive_factors(radius, values) for radius in dict.fromkeys(radii)]
    return sympy.Max(*radii, evaluate=False) if len(radii) > 1 else sympy.Add(*radii)


def _block_radius(matrix: Expr, numbers: np.ndarray) -> Expr:
    if not np.isfinite(numbers).all():
        raise NoClosedForm("the next-generation matrix is undefined nearby")
    size, period = len(numbers), 0
    links = walks = numbers != 0
    for length in range(1, size + 1):
        period = math.gcd(period, length if walks.diagonal().any() else 0)
        walks = walks @ links
    moduli = np.abs(np.linalg.eigvals(numbers))
    # A multiple zero splits by a root of the rounding error; the caller checks the result.
    rank = int((moduli > 1e-7 * moduli.max()).sum())
    if rank > 2 * period and size > 2:
        raise NoClosedForm(f"it is the largest root of a polynomial of degree {rank // period}")
    matrix = matrix.applyfunc(lambda entry: tidy(bounded(entry)))
    power = matrix
    for _ in range(period - 1):
        power = power * matrix
    first = power.trace() / period
    if rank <= period and (size > 2 or period == 2 or _is_singular(numbers)):
        root = tidy(bounded(first))
    elif size == 2:
        a, b, c, d = matrix
        root = (a + d + sympy.sqrt((a - d) ** 2 + tidy(4 * b * c))) / 2
    else:
        second = (power * power).trace() / period
        root = (first + sympy.sqrt(2 * second - first**2)) / 2
    return bounded(root) ** sympy.Rational(1, period)


def _is_singular(numbers: np.ndarray) -> bool:
    """Tell whether a block of one or two rows has rank one."""
    return len(numbers) == 1 or math.isclose(
        numbers[0, 0] * numbers[1, 1], numbers[0, 1] * numbers[1, 0], rel_tol=1e-11
    )
