"""Normal forms, whose whole diagram is known, in random curved coordinates and units."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from numpy.polynomial import Polynomial

from census.case import Answer, Array, Case, Cycle, Expression
from census.families.drawing import Rng, between, rounded

u, v, w, z, m = sympy.symbols("u v w z m")  # m is the normal form's parameter
s = u**2 + v**2
_PHASES = np.linspace(0, 2 * np.pi, 1000)


class Circle(NamedTuple):
    """A cycle on which u² + v² is constant, and the other states are 0."""

    square: float
    period: float
    stable: bool


def _disguised(
    rng: Rng,
    rates: list[Expression],
    span: tuple[float, float],
    special: Sequence[tuple[str, float]],
    circles: Callable[[float], list[Circle]] = lambda m: [],
    rests: Callable[[float], list[tuple[float, float]]] = lambda m: [(0, 0)],
    has_torus: Callable[[float], bool] = lambda m: False,
) -> Case:
    if len(rates) == 2 and rng.random() < 0.5:
        rates = [*rates, -between(rng, 0.3, 10) * w]
    n = len(rates)
    old, new = [u, v, w, z][:n], sympy.symbols(f"x1:{n + 1}")
    units = [10.0 ** int(rng.integers(-2, 4)) for _ in old]
    speed, unit = between(rng, 0.01, 100), 10.0 ** int(rng.integers(-3, 3))
    shift = rounded(rng.uniform(-1, 3))

    def coefficient() -> float:
        return round(rng.uniform(-0.6, 0.6), 2)

    # Each state is bent by those before it, and the first then tilted by the last: both invert.
    bends = [coefficient() + coefficient() * y + coefficient() / 2 * u * y for y in old[:-1]]
    bends, tilt = [2 * coefficient(), *bends], coefficient()
    bent = [y + bend for y, bend in zip(old, bends)]
    forward = [size * y for size, y in zip(units, [bent[0] + tilt * bent[-1], *bent[1:]])]
    backward = [x / size - bend for x, size, bend in zip(new, units, bends)]
    backward[0] -= tilt * new[-1] / units[-1]
    old_rates = sympy.symbols([f"d{y}" for y in old])
    definitions = {m: sympy.Symbol("p") / unit - shift, **dict(zip(old, backward))}
    definitions |= {name: speed * rate for name, rate in zip(old_rates, rates)}
    equations = dict(zip(new, sympy.Matrix(forward).jacobian(old) * sympy.Matrix(old_rates)))
    transform = sympy.lambdify(old, forward)

    def placed(first: Array | float, second: Array | float) -> Array:
        return np.array(transform(first, second, *[0 * first] * (n - 2)), dtype=float).T

    def cycle(circle: Circle) -> Cycle:
        radius = np.sqrt(circle.square)
        orbit = placed(radius * np.cos(_PHASES), radius * np.sin(_PHASES))
        return Cycle(orbit[0], circle.period / speed, orbit.min(0), orbit.max(0), circle.stable)

    answer = Answer(
        lambda p: [placed(*rest) for rest in rests(p / unit - shift)],
        lambda p: [cycle(circle) for circle in circles(p / unit - shift)],
        lambda p: has_torus(p / unit - shift),
        [(kind, unit * (value + shift)) for kind, value in special],
    )
    low, high = (rounded(unit * (end + shift)) for end in span)
    return Case(
        equations, {}, "p", (low, high), units, 6 / speed, definitions=definitions, answer=answer
    )


def _rotating(growth: Expression, frequency: Expression) -> list[Expression]:
    return [growth * u - frequency * v, growth * v + frequency * u]


def _positive_roots(polynomial: Polynomial) -> list[float]:
    return [x.real for x in map(complex, polynomial.roots().tolist()) if x.imag == 0 and x.real > 0]


def _around_unit_interval(rng: Rng) -> tuple[float, float]:
    return -between(rng, 1.2, 6), between(rng, 1.2, 6)


def isola_of_cycles(rng: Rng) -> Case:
    """Two cycles for |m| < 1, around an equilibrium that is always stable."""
    centre, shear, pull = between(rng, 1.3, 3), between(rng, 0.02, 0.5), between(rng, 0.05, 0.5)

    def circles(m: float) -> list[Circle]:
        squares = [centre + side * np.sqrt(1 - m**2) for side in (-1, 1) if abs(m) < 1]
        return [Circle(x, 2 * np.pi / (1 + shear * x), bool(x > centre)) for x in squares]

    rates = _rotating(pull * (1 - m**2 - (s - centre) ** 2), 1 + shear * s)
    return _disguised(rng, rates, _around_unit_interval(rng), [("LPC", -1), ("LPC", 1)], circles)


def isola_of_equilibria(rng: Rng) -> Case:
    centre = between(rng, 1.2, 4)

    def rests(m: float) -> list[tuple[float, float]]:
        return [(0, 0), *((centre + k * np.sqrt(1 - m**2), 0) for k in (-1, 1) if abs(m) < 1)]

    rates = [u * (1 - m**2 - (u - centre) ** 2), -between(rng, 0.2, 5) * v]
    return _disguised(rng, rates, _around_unit_interval(rng), [("LP", -1), ("LP", 1)], rests=rests)


def _cycles_on_a_graph(rng: Rng, coefficients: list[float]) -> Case:
    """Cycles wherever m is this polynomial of their squared radius."""
    graph, shear = Polynomial(coefficients), between(rng, 0.02, 0.5)
    folds = [float(graph(x)) for x in _positive_roots(graph.deriv())]

    def circles(m: float) -> list[Circle]:
        return [
            Circle(x, 2 * np.pi / (1 + shear * x), bool(graph.deriv()(x) > 0))
            for x in _positive_roots(graph - m)
        ]

    growth = m - sum(c * s**power for power, c in enumerate(coefficients))
    rates = _rotating(between(rng, 0.1, 1) * growth, 1 + shear * s)
    span = min(0, *folds) - between(rng, 0.1, 1), max(0, *folds) + between(rng, 0.1, 1)
    return _disguised(rng, rates, span, [("H", 0), *(("LPC", fold) for fold in folds)], circles)


def hard_onset(rng: Rng) -> Case:
    return _cycles_on_a_graph(rng, [0, -between(rng, 0.3, 2), 1])


def nested_cycles(rng: Rng) -> Case:
    return _cycles_on_a_graph(rng, [0, between(rng, 2.3, 2.9), -3, 1])


def torus(rng: Rng) -> Case:
    """A cycle that sets off a second oscillation when m passes a threshold."""
    threshold, frequency = between(rng, 0.3, 1.5), np.sqrt(between(rng, 0.1, 0.2)).round(6)
    growth = s - threshold - w**2 - z**2
    rates = [*_rotating(m - s, 1), growth * w - frequency * z, growth * z + frequency * w]
    return _disguised(
        rng,
        rates,
        (-between(rng, 0.2, 1), threshold + between(rng, 0.3, 1.5)),
        [("H", 0), ("NS", threshold)],
        lambda m: [Circle(m, 2 * np.pi, m < threshold)] * (m > 0),
        has_torus=lambda m: m > threshold,
    )


def fold_on_a_cycle(rng: Rng) -> Case:
    """Adler's equation on an attracting circle."""

    def circles(m: float) -> list[Circle]:
        return [Circle(1, 2 * np.pi / np.sqrt(m**2 - 1), True)] if abs(m) > 1 else []

    def rests(m: float) -> list[tuple[float, float]]:
        return [(0, 0), *((side * np.sqrt(1 - m**2), m) for side in (-1, 1) if abs(m) < 1)]

    rates = _rotating(between(rng, 0.3, 3) * (1 - s), m - v)
    special = [("LP", -1), ("LP", 1)]
    return _disguised(rng, rates, _around_unit_interval(rng), special, circles, rests)


ISOLAS = (isola_of_cycles, isola_of_equilibria)
NORMAL_FORMS = (hard_onset, torus, nested_cycles, fold_on_a_cycle)
