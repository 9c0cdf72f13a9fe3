"""How far from zero rounding alone can leave the value of an expression."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy

from bifkit.kernels.struct import Vector
from bifkit.model.symbolic.interpreter import _OPERATIONS, Expr, value_of
from bifkit.search.polynomials import ROUNDING, Coefficient, rounded, times

_MAGNIFIED = 1e4  # an error is passed through a function at this size, to stand out from rounding


def rounding_errors(expressions: Sequence[Expr], values: dict[str, float]) -> Vector:
    """Return a first-order bound on each expression's error (running error analysis)."""
    done: dict[Expr, Coefficient] = {}

    def visit(node: Expr) -> Coefficient:
        if (result := done.get(node)) is None:
            result = done[node] = compute(node)
        return result

    def compute(node: Expr) -> Coefficient:
        if node.is_Symbol:
            return rounded(values.get(node.name, 0.0))
        if node.is_Rational:
            return (float(node.p), 0.0) if node.q == 1 else rounded(node.p / node.q)
        if isinstance(node, sympy.Piecewise):
            for case, condition in node.args:
                if value_of(condition, {s: visit(s)[0] for s in condition.free_symbols}):
                    return visit(case)
            return math.nan, math.nan
        if not node.args:
            return rounded(float(node))
        parts = [visit(part) for part in node.args]
        if node.is_Add:
            return sum(v for v, _ in parts), sum(e + ROUNDING * abs(v) for v, e in parts)
        if node.is_Mul:
            product = parts[0]
            for part in parts[1:]:
                product = times(product, part)
            return product
        operation, arguments = _OPERATIONS[node.func], [value for value, _ in parts]
        value = float(operation(*arguments))
        error = ROUNDING * abs(value)
        for k, (argument, uncertainty) in enumerate(parts):
            if uncertainty:
                moved = [*arguments[:k], argument + _MAGNIFIED * uncertainty, *arguments[k + 1 :]]
                change = abs(float(operation(*moved)) - value) / _MAGNIFIED
                error += change if math.isfinite(change) else 0.0
        return value, error

    with np.errstate(all="ignore"):
        return np.array([visit(expression)[1] for expression in expressions])
