"""The spectral radius of the next-generation matrix in closed form."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import sympy

from bifkit.epi.elimination import NoClosedForm, tidy
from bifkit.model.symbolic.interpreter import Expr, value_of

Entries = Mapping[tuple[int, int], Expr]

_LARGEST_LOOP = 5  # states among which individuals move to and fro
_LARGEST = 3000  # operations in a formula that somebody might still use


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
        stay = _residence_times(V, size, j)
        for i in entered:
            entry = sympy.Add(*(F[i, k] * time for k, time in stay.items() if (i, k) in F))
            if entry != 0:
                K[i, j] = entry

    random = np.random.default_rng(0)
    generic = {
        x: np.float64((value or 1.0) * random.uniform(0.7, 1)) for x, value in values.items()
    }
    radii = []
    for block in _components(entered, K):
        matrix = sympy.Matrix([[K.get((i, j), 0) for j in block] for i in block])
        numbers = np.array([[value_of(x, generic) for x in row] for row in matrix.tolist()], float)
        if numbers.any():
            radii.append(_block_radius(matrix, numbers))
    radii = [_with_positive_factors(radius, dict(values)) for radius in dict.fromkeys(radii)]
    return sympy.Max(*radii, evaluate=False) if len(radii) > 1 else sympy.Add(*radii)


def _components(nodes: list[int], edges: Entries) -> list[list[int]]:
    """Return the strongly connected sets, each after those that its rows refer to."""
    from sympy.utilities.iterables import strongly_connected_components

    return [sorted(part) for part in strongly_connected_components((nodes, list(edges)))]


def _residence_times(V: Entries, size: int, start: int) -> dict[int, Expr]:
    """Return a column of 1/V: the time that one who enters `start` spends in each state."""
    times: dict[int, Expr] = {}
    for block in _components(list(range(size)), V):
        inflow = [
            sympy.Add(
                int(i == start), *(-V[i, j] * time for j, time in times.items() if (i, j) in V)
            )
            for i in block
        ]
        if all(x == 0 for x in inflow):
            continue
        if len(block) > _LARGEST_LOOP:
            raise NoClosedForm
        # Placeholders keep sympy from multiplying the entries out.
        names = {(i, j): sympy.Dummy() for i in block for j in block if (i, j) in V}
        meaning = {name: V[place] for place, name in names.items()}
        matrix = sympy.Matrix([[names.get((i, j), 0) for j in block] for i in block])
        determinant = tidy(matrix.det(method="laplace").xreplace(meaning))
        adjugate = matrix.adjugate(method="laplace").xreplace(meaning)
        for i, above in zip(block, adjugate * sympy.Matrix(inflow)):
            times[i] = _bounded(above / determinant)
    return times


def _block_radius(matrix: Expr, numbers: np.ndarray) -> Expr:
    if not np.isfinite(numbers).all():
        raise NoClosedForm
    size, period = len(numbers), 0
    links = walks = numbers != 0
    for length in range(1, size + 1):
        period = math.gcd(period, length if walks.diagonal().any() else 0)
        walks = walks @ links
    moduli = np.abs(np.linalg.eigvals(numbers))
    # A multiple zero splits by a root of the rounding error; the caller checks the result.
    rank = int((moduli > 1e-7 * moduli.max()).sum())
    if rank > 2 * period and size > 2:
        raise NoClosedForm
    matrix = matrix.applyfunc(lambda entry: tidy(_bounded(entry)))
    power = matrix
    for _ in range(period - 1):
        power = power * matrix
    first = power.trace() / period
    if rank <= period and (size > 2 or period == 2 or _is_singular(numbers)):
        root = tidy(_bounded(first))
    elif size == 2:
        a, b, c, d = matrix
        root = (a + d + sympy.sqrt((a - d) ** 2 + tidy(4 * b * c))) / 2
    else:
        second = (power * power).trace() / period
        root = (first + sympy.sqrt(2 * second - first**2)) / 2
    return _bounded(root) ** sympy.Rational(1, period)


def _is_singular(numbers: np.ndarray) -> bool:
    """Tell whether a block of one or two rows has rank one."""
    return len(numbers) == 1 or math.isclose(
        numbers[0, 0] * numbers[1, 1], numbers[0, 1] * numbers[1, 0], rel_tol=1e-11
    )


def _with_positive_factors(expression: Expr, known: dict[Expr, float]) -> Expr:
    """Write -a*(p - 1) as a*(1 - p), where p < 1."""
    if not (expression.is_Add or expression.is_Mul or expression.is_Pow):
        return expression
    parts = [_with_positive_factors(part, known) for part in expression.args]
    if expression.is_Mul:
        for position, (base, power) in enumerate([part.as_base_exp() for part in parts]):
            if base.is_Add and power.is_Integer and value_of(base, known) < 0:
                parts[position] = (-base) ** power
                parts.append(sympy.S.NegativeOne**power)
    return expression.func(*parts)


def _bounded(expression: Expr) -> Expr:
    if sympy.count_ops(expression) > _LARGEST:
        raise NoClosedForm
    return expression
