"""Flows with abs, min and max."""

from sympy import Abs, Max, Min, symbols

from census.case import Case
from census.families.drawing import Rng, values

S, I, x, y, a, b, c, d, h, r, beta, tau = symbols("S I x y a b c d h r beta tau")


def limited_treatment(rng: Rng) -> Case:
    """An epidemic whose treatment has a capacity."""
    equations = {S: a - d * S - beta * S * I, I: beta * S * I - (d + b) * I - r * Min(I, c)}
    params = values(rng, a=(5, 15), d=(0.08, 0.15), b=(0.3, 1), r=(0.5, 2), c=(0.5, 3))
    return Case(equations, params, "beta", (0.002, 0.06), (80, 8), 20, positive=True)


def threshold_linear_pair(rng: Rng) -> Case:
    """Excitatory and inhibitory rates, the first with a ceiling."""
    equations = {x: -x + Min(1, Max(0, a * x - b * y + h)), y: (-y + Max(0, c * x - d)) / tau}
    params = values(rng, a=(1.3, 3), b=(1, 3), c=(0.8, 2), d=(0.05, 0.4), tau=(0.7, 5))
    return Case(equations, params, "h", (-1, 3))


def piecewise_linear_neuron(rng: Rng) -> Case:
    equations = {x: -x + a * (Abs(x + 1) - Abs(x - 1)) / 2 - y + h, y: (x - b * y) / tau}
    params = values(rng, a=(1.4, 3), b=(0.3, 1.5), tau=(3, 15))
    return Case(equations, params, "h", (-4, 4), 2, 25)


def ocean_boxes(rng: Rng) -> Case:
    """Temperature and salinity, exchanged by a flow of either direction."""
    equations = {x: a - x * (1 + Abs(x - y)), y: h - y * (b + Abs(x - y))}
    return Case(equations, values(rng, a=(2, 4), b=(0.1, 0.5)), "h", (0.05, 2.5), 2, 3)


def harvest_with_quota(rng: Rng) -> Case:
    """Predators are caught in proportion to their number, up to a quota."""
    eaten = x * y / (a + x)
    equations = {x: x * (1 - x) - eaten, y: b * eaten - d * y - Min(r * y, h)}
    params = values(rng, a=(0.3, 0.6), b=(0.7, 1), d=(0.1, 0.2), r=(0.15, 0.4))
    return Case(equations, params, "h", (0.005, 0.2), 0.5, 25, positive=True)


KINKS = (
    limited_treatment,
    threshold_linear_pair,
    piecewise_linear_neuron,
    ocean_boxes,
    harvest_with_quota,
)
