"""The functions that model text can call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy
from sympy import S

from bifkit.model.algebra import Algebra
from bifkit.model.interpreter import Expr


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


_SAME_NAME = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh sign floor "
BUILTINS = {
    **{name: _direct(getattr(sympy, name)) for name in (_SAME_NAME + "erf erfc gamma").split()},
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
_ALIASES |= {f"arc{name}": f"a{name}" for name in "sin cos tan sinh cosh tanh".split()}
BUILTINS |= {alias: BUILTINS[name] for alias, name in _ALIASES.items()}
