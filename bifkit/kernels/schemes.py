"""The collocation schemes, as tables, and the layout of a discretised orbit.

An orbit is one vector: the period, the scheme's number, then for each interval its width (as
a fraction of the period), the state at its left node, and the states at its stages.

The scheme's entry also says which states are held as their logarithms: it is the scheme plus
SCHEME_COUNT times a number whose bit i stands for state i.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from bifkit.kernels.struct import Matrix, Stack, Vector

PERIOD, SCHEME, FIRST_INTERVAL = 0, 1, 2

# Gauss points give order 2 * STAGES at the nodes. They damp very fast decay too little, so
# stiff orbits use Radau points, of one order less. An even count keeps multipliers' signs.
GAUSS, RADAU = 0, 1
SCHEME_COUNT = 2
STAGES = 6
POINTS = STAGES + 1  # with the node


@dataclass(frozen=True)
class Schemes:
    """Tables whose first axis is the scheme. An interval's *points* are its node and stages."""

    points: Matrix  # their places in [0, 1]
    barycentric: Matrix  # the weights that give the polynomial's leading coefficient
    integration: Stack  # the Runge-Kutta matrix
    quadrature: Matrix
    onward: Matrix  # the next node from the points
    derivative: Stack  # the polynomial's slope at the stages, from the points
    monomials: Stack  # the polynomial's coefficients, from the points


def lagrange_basis(points: Vector, places: Vector) -> Matrix:
    """Return the value at each place (rows) of each Lagrange polynomial (columns)."""
    others = ~np.eye(len(points), dtype=bool)
    spans = np.where(others, points[:, None] - points, 1.0)
    return np.asarray(np.where(others, (places[:, None, None] - points) / spans, 1.0).prod(axis=2))


def _tables(stages: Vector) -> tuple[Vector, ...]:
    points = np.concatenate([[0.0], stages])
    spans = points[:, None] - points + np.eye(len(points))
    barycentric = 1 / spans.prod(axis=1)
    derivative = barycentric / barycentric[:, None] / spans
    derivative -= np.diag(derivative.sum(axis=1))
    integration = np.linalg.inv(derivative[1:, 1:])
    onward = lagrange_basis(points, np.ones(1))[0]
    quadrature, monomials = (
        onward[1:] @ integration,
        np.linalg.inv(np.vander(points, increasing=True)),
    )
    return points, barycentric, integration, quadrature, onward, derivative[1:], monomials


@cache
def collocation_schemes() -> Schemes:
    gauss = legendre.leggauss(STAGES)[0]
    radau = np.append(np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)[:-1], 1.0)
    columns = zip(_tables((gauss + 1) / 2), _tables((radau + 1) / 2), strict=True)
    return Schemes(*map(np.array, columns))


@cache
def map_scheme() -> Schemes:
    """Return the scheme of a map's orbit: the one stage of an interval is its node's image."""
    return Schemes(*(np.array([table]) for table in _tables(np.ones(1))))
