"""Rings of four identical cells, and calcium oscillators."""

from sympy import symbols, tanh

from census.case import Case, Expression
from census.families.drawing import Rng, values

x, y, a, b, c, d, g, h, k = symbols("x y a b c d g h k")
_CELLS = symbols("x1:5")
_NEIGHBOURS = [(_CELLS[i - 1], _CELLS[i], _CELLS[(i + 1) % 4]) for i in range(4)]


def _hill(level: Expression, half: Expression, power: int) -> Expression:
    return level**power / (half**power + level**power)


def ring_of_neurons(rng: Rng) -> Case:
    """Each is excited by one neighbour and inhibited by the other."""
    equations = {
        own: -own + g * (c * tanh(own) + a * tanh(left) - b * tanh(right))
        for left, own, right in _NEIGHBOURS
    }
    params = values(rng, a=(0.3, 1.5), b=(0.3, 1.5), c=(0.4, 1))
    return Case(equations, params, "g", (0.1, 3))


def ring_of_switches(rng: Rng) -> Case:
    equations = {
        own: h + own - own**3 + d * (left + right - 2 * own) for left, own, right in _NEIGHBOURS
    }
    return Case(equations, values(rng, d=(0.1, 0.6)), "h", (-0.7, 0.7), time=5)


def ring_of_repressors(rng: Rng) -> Case:
    equations = {own: g / (1 + left**3 + b * right**3) - own for left, own, right in _NEIGHBOURS}
    return Case(equations, values(rng, b=(0.05, 0.8)), "g", (0.2, 6), 2, positive=True)


def calcium_induced_release(rng: Rng) -> Case:
    """Calcium in the cytosol and in a store that it opens."""
    release = b * _hill(y, 2, 2) * _hill(x, c, 4) + y - a * _hill(x, 1, 2)
    equations = {x: h + release - k * x, y: -release}
    params = values(rng, a=(50, 80), b=(400, 600), c=(0.8, 1), k=(7, 12))
    return Case(equations, params, "h", (0.5, 10), (0.5, 1.5), 1, positive=True)


def calcium_gating(rng: Rng) -> Case:
    """A channel that calcium opens fast and closes slowly, in a closed cell."""
    gradient = c - 1.185 * x
    opening = (_hill(h, 0.13, 1) * _hill(x, 0.082, 1) * y) ** 3
    equations = {
        x: (6 * opening + 0.11) * gradient - b * _hill(x, k, 2),
        y: a * (1.05 * (h + 0.13) / (h + 0.94) * (1 - y) - x * y),
    }
    params = values(rng, a=(0.1, 0.3), b=(0.8, 1), c=(1.8, 2.2), k=(0.05, 0.11))
    return Case(equations, params, "h", (0.1, 1.2), (0.3, 0.6), 15, positive=True)


RINGS = (ring_of_neurons, ring_of_switches, ring_of_repressors)
CALCIUM = (calcium_induced_release, calcium_gating)
