"""The functions that model text can call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy
from sympy import S

from bifkit.model.symbolic.algebra import Algebra
from bifkit.model.symbolic.interpreter import TRIGONOMETRIC, Expr


class Builtin(NamedTuple):
    least: int
    most: int
    build: Callable[[Algebra, list[Expr]], Expr]


def _direct(function: Any, least: int = 1, most: int = 1) -> Builtin:
    return Builtin(least, most, lambda algebra, values: algebra.apply(function, values))


def _reciprocal(function: Any) -> Builtin:
    return Builtin(1, 1, lambda algebra, x: algebra.divide(S.One, algebra.apply(function, x)))


def _logarithm(base: int) -> Builtin:
    def build(algebra: Algebra, x: list[Expr]) -> Expr:
        return algebra.divide(algebra.apply(sympy.log, x), sympy.log(base))

    return Builtin(1, 1, build)


def _xpp_mod(algebra: Algebra, values: list[Expr]) -> Expr:
    """C's fmod, plus the divisor if that is negative: the usual mod unless the divisor is < 0."""
    value, divisor = values
    usual, positive = algebra.apply(sympy.Mod, values), algebra.apply(sympy.Gt, [divisor, S.Zero])
    mirrored = algebra.apply(sympy.Mod, [value, algebra.negate(divisor)])
    below = [algebra.apply(sympy.Lt, [x, S.Zero]) for x in (value, usual)]
    other = algebra.choose(
        algebra.connect(sympy.And, below), algebra.add([usual, divisor]), mirrored
    )
    return algebra.choose(positive, usual, other)


_SAME_NAME = ["exp", "log", "sign", "floor", "erf", "erfc", "gamma", *TRIGONOMETRIC]
_SAME_NAME += [f"a{name}" for name in TRIGONOMETRIC]
BUILTINS = {
    **{name: _direct(getattr(sympy, name)) for name in _SAME_NAME},
    "sqrt": Builtin(1, 1, lambda algebra, x: algebra.power(x[0], S.Half)),
    "pow": Builtin(2, 2, lambda algebra, x: algebra.power(*x)),
    "log10": _logarithm(10),
    "log2": _logarithm(2),
    "cot": _reciprocal(sympy.tan),
    "sec": _reciprocal(sympy.cos),
    "csc": _reciprocal(sympy.sin),
    "coth": _reciprocal(sympy.tanh),
    "sech": _reciprocal(sympy.cosh),
    "csch": _reciprocal(sympy.sinh),
    "atan2": _direct(sympy.atan2, 2, 2),
    "abs": _direct(sympy.Abs),
    "ceil": _direct(sympy.ceiling),
    "mod": _direct(sympy.Mod, 2, 2),
    "min": _direct(sympy.Min, 2, 100),
    "max": _direct(sympy.Max, 2, 100),
    "lgamma": _direct(sympy.loggamma),
    "step": Builtin(1, 2, lambda algebra, x: algebra.apply(sympy.Heaviside, [*x, S.One][:2])),
}
_ALIASES = {"ln": "log", "heav": "step", "heaviside": "step", "sgn": "sign", "tgamma": "gamma"}
_ALIASES |= {"ceiling": "ceil", "loggamma": "lgamma", "arctan2": "atan2"}
_ALIASES |= {f"arc{name}": f"a{name}" for name in TRIGONOMETRIC}
BUILTINS |= {alias: BUILTINS[name] for alias, name in _ALIASES.items()}
XPP_BUILTINS = BUILTINS | {"mod": Builtin(2, 2, _xpp_mod), "flr": BUILTINS["floor"]}
