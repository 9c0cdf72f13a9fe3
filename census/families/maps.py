"""Maps with tori, cascades and locking."""

from sympy import exp, sin, symbols, tanh
from sympy.codegen.cfunctions import expm1

from census.case import Case
from census.families.drawing import Rng, between, values

x, y, theta, a, b, c, h, k, r = symbols("x y theta a b c h k r")


def delayed_logistic(rng: Rng) -> Case:
    equations = {x: r * x * (1 - y - a * x), y: x}
    params = values(rng, a=(0.01, 0.3))
    return Case(equations, params, "r", (0.5, 2.25), 0.3, positive=True, is_map=True)


def circle_map(rng: Rng) -> Case:
    equations = {theta: theta + h - k * sin(theta)}
    return Case(equations, values(rng, k=(0.5, 0.98)), "h", (0, 3.5), is_map=True, angles=[theta])


def host_and_parasitoid(rng: Rng) -> Case:
    equations = {x: x * exp(r * (1 - x) - a * y), y: -c * x * expm1(-a * y)}
    params = values(rng, r=(0.5, 1.8), c=(0.8, 1.2))
    return Case(equations, params, "a", (0.3, 4), 0.5, positive=True, is_map=True)


def cobweb(rng: Rng) -> Case:
    """An expected price that adapts to a market with a sigmoid supply."""
    equations = {x: (1 - a) * x + a * (h - tanh(k * x)) / b}
    params = values(rng, a=(0.2, 0.5), b=(0.2, 0.3), k=(2, 5))
    return Case(equations, params, "h", (-1.3, 1.3), is_map=True)


def juveniles_and_adults(rng: Rng) -> Case:
    equations = {x: r * y * exp(-y - c * x), y: a * x + b * y}
    params = values(rng, a=(0.3, 0.8), b=(0.1, 0.6), c=(0.05, 0.8))
    span = 0.2, between(rng, 15, 40)
    return Case(equations, params, "r", span, 2, positive=True, is_map=True)


MAPS = (delayed_logistic, circle_map, host_and_parasitoid, cobweb, juveniles_and_adults)
