"""The equation of an angle in a map, which gives its image only up to whole laps."""

import math

import sympy

from bifkit.model.circles import TURN
from bifkit.model.symbolic.algebra import Algebra, symbols_in
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.system import System


def _is_lap(size: Expr, period: float) -> bool:
    return not symbols_in([size]) and math.isclose(abs(value_of(size, {})), period)


def _lifted_term(term: Expr, period: float) -> Expr:
    if term.func is sympy.Mod and _is_lap(term.args[1], period):
        return lifted(term.args[0], period)
    factors = sympy.Mul.make_args(term)
    others = [factor for factor in factors if factor.func is not sympy.floor]
    is_wrap = len(others) == len(factors) - 1 and _is_lap(Algebra().multiply(others), period)
    return sympy.S.Zero if is_wrap else term


def lifted(image: Expr, period: float) -> Expr:
    """Return an image without the mod or floor that wraps it, so that it has no jump."""
    terms = sympy.Add.make_args(image)
    unwrapped = tuple(_lifted_term(term, period) for term in terms)
    return image if unwrapped == terms else Algebra().add(unwrapped)


def beside(image: Expr, angle: Expr, period: float) -> Expr:
    """Return the image in the lap nearest to the angle, where a fixed point has f(u) = u."""
    algebra, image = Algebra(), lifted(image, period)
    lap = algebra.literal(repr(period))
    laps = algebra.add([algebra.divide(algebra.subtract(image, angle), lap), sympy.S.Half])
    return algebra.subtract(image, algebra.multiply([lap, algebra.apply(sympy.floor, [laps])]))


def lap_start(system: System, name: str, period: float) -> float:
    """Return where an angle's usual lap starts: as a map wraps it, else at -pi or at 0."""
    image = (system.equations or {})[name]
    if system.is_map and lifted(image, period) is not image:
        terms = sympy.Add.make_args(image)
        is_mod = any(term.func is sympy.Mod for term in terms)
        return float(sum(value_of(x, {}) for x in terms if is_mod and not symbols_in([x])))
    return -math.pi if period == TURN else 0.0
