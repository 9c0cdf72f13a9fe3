"""Dimensional analysis: the size of each state at which the terms of the equations are alike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from bifkit.kernels.struct import Matrix, Vector

_KEEP_SIZE = (sympy.Add, sympy.Abs, sympy.Min, sympy.Max, sympy.Mod)
_RANK_GAP = 1e-9  # the matrices hold powers, of order 1, so a smaller singular value is rounding
_LARGEST_LOG = 300  # a size's square must be finite


def least_squares(powers: Matrix, logarithms: Vector) -> Vector:
    """Return the shortest x that brings ``powers @ x`` nearest to `logarithms`."""
    return np.asarray(np.linalg.lstsq(powers, logarithms, rcond=_RANK_GAP)[0])


def balanced_sizes(
    expressions: Sequence[sympy.Expr],
    states: Sequence[str],
    values: Mapping[str, float],
    is_map: bool,
    hints: Vector,
) -> Vector:
    """Return a typical size for each state; `hints` settle what the equations leave open.

    The logarithm of a product's size is linear in those of the states. Asking that the terms of
    each sum be equal in size, and each function's argument of size 1, gives a linear least-squares
    problem, whose solution changes with the units just as the states do.
    """
    basis = np.eye(len(states) + 1)  # a log size is a vector of weights on (log states, 1)
    one = np.zeros(len(basis))
    done: dict[sympy.Basic, Vector | None] = {
        sympy.Symbol(name): row for name, row in zip(states, basis, strict=False)
    }
    wishes = [one]

    def alike(terms: list[Vector | None]) -> Vector | None:
        present = [term for term in terms if term is not None]
        if not present:
            return None
        mean = sum(present, one) / len(present)
        wishes.extend(term - mean for term in present)
        return mean

    def number(expression: sympy.Basic) -> float | None:
        if isinstance(expression, sympy.Symbol):
            return values.get(expression.name)
        return float(expression) if expression.is_Number and expression.is_finite else None

    def size(expression: sympy.Basic) -> Vector | None:
        """Return the log size, or None for zero."""
        if expression not in done:
            done[expression] = measure(expression)
        return done[expression]

    def measure(expression: sympy.Basic) -> Vector | None:
        if (value := number(expression)) is not None:
            return math.log(abs(value)) * basis[-1] if value else None
        if isinstance(expression, sympy.Piecewise):
            return alike([size(case) for case, _ in expression.args])
        parts = [size(argument) for argument in expression.args]
        present = [part for part in parts if part is not None]
        if isinstance(expression, _KEEP_SIZE):
            return alike(parts)
        if expression.is_Mul:
            return sum(present, one) if len(present) == len(parts) else None
        if expression.is_Pow and (power := number(expression.exp)) is not None:
            return None if parts[0] is None else power * parts[0]
        if not isinstance(expression, sympy.sign | sympy.Heaviside):
            wishes.extend(present)
        return one

    for expression, state in zip(expressions, basis, strict=False):
        alike([size(expression), state if is_map else None])
    matrix, prior = np.array(wishes), np.log(hints)
    change = least_squares(matrix[:, :-1], -matrix @ np.append(prior, 1.0))
    return np.exp(np.clip(prior + change, -_LARGEST_LOG, _LARGEST_LOG))
