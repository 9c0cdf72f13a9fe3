"""The values of sympy expressions by numpy, for work too small to be worth compiling."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy

Expr = Any  # sympy ships no usable types


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


def _first_true(*pairs: tuple[Any, Any]) -> Any:
    result: Any = np.nan
    for value, condition in reversed(pairs):
        result = np.where(condition, value, result)
    return result


TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sympy, name): getattr(np, name) for name in (*TRIGONOMETRIC, "exp", "log")},
    **{getattr(sympy, f"a{name}"): getattr(np, f"arc{name}") for name in TRIGONOMETRIC},
    sympy.atan2: np.arctan2,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.Add: _folded(operator.add),
    sympy.Mul: _folded(operator.mul),
    sympy.Pow: np.power,
    sympy.Abs: np.abs,
    sympy.ceiling: np.ceil,
    sympy.Mod: np.mod,
    sympy.Min: _folded(np.minimum),
    sympy.Max: _folded(np.maximum),
    sympy.Heaviside: np.heaviside,
    sympy.erf: _special("erf"),
    sympy.erfc: _special("erfc"),
    sympy.gamma: _special("gamma"),
    sympy.loggamma: _special("gammaln"),
    sympy.Lt: np.less,
    sympy.Le: np.less_equal,
    sympy.Gt: np.greater,
    sympy.Ge: np.greater_equal,
    sympy.Eq: np.equal,
    sympy.Ne: np.not_equal,
    sympy.And: _folded(np.logical_and),
    sympy.Or: _folded(np.logical_or),
    sympy.Not: np.logical_not,
    sympy.Piecewise: _first_true,
    sympy.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
}


def value_of(expression: Expr, known: dict[Expr, Any]) -> Any:
    """Return the value of an expression, which is NaN or infinite where it is not defined.

    `known` holds the values of its symbols, numbers or arrays, and gains those of its parts.
    """

    def visit(node: Expr) -> Any:
        if node not in known:
            if node.args:
                known[node] = _OPERATIONS[node.func](*[visit(part) for part in node.args])
            elif node.is_Rational:
                known[node] = np.float64(node.p / node.q)
            else:
                known[node] = np.float64(node) if node.is_NumberSymbol else bool(node)
        return known[node]

    with np.errstate(all="ignore"):
        return visit(expression)
