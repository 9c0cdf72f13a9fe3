"""A discretised periodic orbit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bifkit.kernels.schemes import (
    FIRST_INTERVAL,
    GAUSS,
    PERIOD,
    SCHEME,
    STAGES,
    collocation_schemes,
    lagrange_basis,
)
from bifkit.kernels.struct import Matrix, Stack, Vector

_SLIVER = 1e-3  # of the narrowest interval: a node this near the middle is the middle


@dataclass(frozen=True)
class Orbit:
    """``values[j, k]`` is the state at point k of interval j, whose width is a share of the period.

    A map's orbit has an interval for each iterate, holding that iterate and the next.
    """

    period: float
    scheme: int
    widths: Vector
    values: Stack

    @classmethod
    def unpack(cls, vector: Vector, n: int, is_map: bool) -> Self:
        blocks = vector[FIRST_INTERVAL:].reshape(-1, 1 + (2 if is_map else STAGES + 1) * n)
        values = blocks[:, 1:].reshape(len(blocks), -1, n)
        return cls(float(vector[PERIOD]), int(vector[SCHEME]), blocks[:, 0], values)

    @classmethod
    def sampled(cls, period: float, nodes: Vector, states_at: Callable[[Vector], Matrix]) -> Self:
        """Return the orbit of a function of the phase, on a mesh with `nodes` from 0 to 1."""
        widths = np.diff(nodes)
        phases = nodes[:-1, None] + widths[:, None] * collocation_schemes().points[GAUSS]
        return cls(period, GAUSS, widths, states_at(phases.ravel()).reshape(*phases.shape, -1))

    @classmethod
    def of_iterates(cls, states: Matrix) -> Self:
        values = np.stack([states, np.roll(states, -1, axis=0)], axis=1)
        return cls(len(states), 0, np.full(len(states), 1 / len(states)), values)

    @property
    def is_discrete(self) -> bool:
        return self.values.shape[1] == 2

    @property
    def first_state(self) -> Vector:
        return np.asarray(self.values[0, 0])

    @property
    def nodes(self) -> Vector:
        return np.concatenate([[0.0], self.widths.cumsum()])

    def pack(self) -> Vector:
        blocks = np.column_stack([self.widths, self.values.reshape(len(self.widths), -1)])
        return np.concatenate([[self.period, self.scheme], blocks.ravel()])

    def direction(self, values: Stack) -> Vector:
        """Return the packed change that moves only the states."""
        return Orbit(0.0, 0, 0 * self.widths, values).pack()

    def states_at(self, phases: Vector) -> Matrix:
        """Return the states at phases from 0 to 1."""
        nodes = self.nodes
        j = np.clip(nodes.searchsorted(phases, "right") - 1, 0, len(self.widths) - 1)
        places = (phases - nodes[j]) / self.widths[j]
        basis = lagrange_basis(collocation_schemes().points[self.scheme], places)
        # Working with differences keeps a constant state exactly constant.
        first = self.values[j, 0]
        return np.asarray(first + np.einsum("pk,pkn->pn", basis, self.values[j] - first[:, None]))

    def doubled(self) -> Self:
        """Return the orbit run through twice."""
        widths, values = np.tile(self.widths / 2, 2), np.tile(self.values, (2, 1, 1))
        return replace(self, period=2 * self.period, widths=widths, values=values)

    def halved(self) -> "Orbit":
        """Return the mean of the orbit's two halves."""
        if self.is_discrete:
            return self.of_iterates(np.mean(np.split(self.values[:, 0], 2), axis=0))
        nodes = np.append(2 * self.nodes[self.nodes < 0.5 - _SLIVER * self.widths.min()], 1.0)
        return self.sampled(
            self.period / 2,
            nodes,
            lambda phases: (self.states_at(phases / 2) + self.states_at(0.5 + phases / 2)) / 2,
        )
