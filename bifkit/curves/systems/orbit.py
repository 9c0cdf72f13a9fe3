"""A discretised periodic orbit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.schemes import (
    FIRST_INTERVAL,
    GAUSS,
    PERIOD,
    SCHEME,
    SCHEME_COUNT,
    STAGES,
    collocation_schemes,
    lagrange_basis,
)
from bifkit.kernels.struct import Matrix, Stack, Vector
from bifkit.model.circles import whole_laps

_SIGN_BIT = 63  # never set
_SLIVER = 1e-3  # of the narrowest interval: a node this near the middle is the middle


def flagged(logarithms: Any, states: int) -> NDArray[np.bool_]:
    """Return, along a new last axis, whether each state's bit is set."""
    bits = np.minimum(np.arange(states), _SIGN_BIT)
    return np.asarray(np.asarray(logarithms, np.int64)[..., None] >> bits & 1 == 1)


def from_logarithms(values: Any, is_logarithm: NDArray[np.bool_]) -> Any:
    return np.exp(values, out=np.array(values), where=is_logarithm)


@dataclass(frozen=True)
class Orbit:
    """``values[j, k]`` is the state at point k of interval j, whose width is a share of the period.

    A map's orbit has an interval for each iterate, holding that iterate and the next. Bit i of
    `logarithms` is set if `values` holds the logarithm of state i. Over a period the states move by
    `advance`: the whole laps of any angles that go round.
    """

    period: float
    scheme: int
    widths: Vector
    values: Stack
    logarithms: int = 0
    advance: Vector | float = 0.0

    @classmethod
    def unpack(cls, vector: Vector, n: int, is_map: bool) -> Self:
        blocks = vector[FIRST_INTERVAL:].reshape(-1, 1 + (2 if is_map else STAGES + 1) * n)
        values = blocks[:, 1:].reshape(len(blocks), -1, n)
        logarithms, scheme = divmod(int(vector[SCHEME]), SCHEME_COUNT)
        return cls(float(vector[PERIOD]), scheme, blocks[:, 0], values, logarithms)

    @classmethod
    def sampled(
        cls,
        period: float,
        nodes: Vector,
        values_at: Callable[[Vector], Matrix],
        logarithms: int = 0,
    ) -> Self:
        """Return the orbit of a function of the phase, on a mesh with `nodes` from 0 to 1."""
        widths = nodes[1:] - nodes[:-1]
        phases = nodes[:-1, None] + widths[:, None] * collocation_schemes().points[GAUSS]
        values = values_at(phases.ravel()).reshape(*phases.shape, -1)
        return cls(period, GAUSS, widths, values, logarithms)

    @classmethod
    def of_iterates(cls, states: Matrix, advance: Vector | float = 0.0) -> Self:
        values = np.stack([states, np.concatenate([states[1:], states[:1] + advance])], axis=1)
        return cls(len(states), 0, np.full(len(states), 1 / len(states)), values, 0, advance)

    def on_circles(self, periods: Vector) -> Self:
        """Return the orbit with the `advance` that its ends show, given each state's period."""
        return replace(self, advance=whole_laps(self.values[-1, -1] - self.values[0, 0], periods))

    @property
    def is_discrete(self) -> bool:
        return self.values.shape[1] == 2

    @property
    def first_state(self) -> Vector:
        return self.in_model(self.values[0, 0])

    @property
    def is_logarithm(self) -> NDArray[np.bool_]:
        return flagged(self.logarithms, self.values.shape[2])

    @property
    def states(self) -> Stack:
        """`values` as the model has them."""
        return self.in_model(self.values)

    def in_model(self, values: Any) -> Any:
        return from_logarithms(values, self.is_logarithm) if self.logarithms else values

    @property
    def nodes(self) -> Vector:
        return np.concatenate([[0.0], self.widths.cumsum()])

    @property
    def phases(self) -> Matrix:
        """The phase of each point of `values`."""
        points = collocation_schemes().points[self.scheme]
        return np.asarray(self.nodes[:-1, None] + self.widths[:, None] * points)

    def pack(self) -> Vector:
        count = len(self.widths)
        vector = np.empty(FIRST_INTERVAL + count + self.values.size)
        vector[PERIOD], vector[SCHEME] = self.period, self.scheme + SCHEME_COUNT * self.logarithms
        blocks = vector[FIRST_INTERVAL:].reshape(count, -1)
        blocks[:, 0], blocks[:, 1:] = self.widths, self.values.reshape(count, -1)
        return vector

    def direction(self, values: Stack) -> Vector:
        """Return the packed change that moves only the states."""
        return Orbit(0.0, 0, 0 * self.widths, values).pack()

    def states_at(self, phases: Vector) -> Matrix:
        """Return the states at phases from 0 to 1."""
        return np.asarray(self.in_model(self.values_at(phases)))

    def values_at(self, phases: Vector) -> Matrix:
        nodes = self.nodes
        j = np.clip(nodes.searchsorted(phases, "right") - 1, 0, len(self.widths) - 1)
        places = (phases - nodes[j]) / self.widths[j]
        basis = lagrange_basis(collocation_schemes().points[self.scheme], places)
        # Working with differences keeps a constant state exactly constant.
        first = self.values[j, 0]
        return np.asarray(first + np.einsum("pk,pkn->pn", basis, self.values[j] - first[:, None]))

    def runs_twice(self, share: float) -> bool:
        """Tell whether a flow's halves, less their laps, agree to that share of each span."""
        phases = self.nodes[self.nodes < 0.5]
        gaps = np.abs(self.states_at(phases + 0.5) - self.states_at(phases) - self.advance / 2)
        return bool((gaps <= share * np.ptp(self.states, axis=(0, 1))).all())

    def doubled(self) -> Self:
        """Return the orbit run through twice."""
        return replace(
            self,
            period=2 * self.period,
            widths=np.tile(self.widths / 2, 2),
            values=np.concatenate([self.values, self.values + self.advance]),
            advance=2 * self.advance,
        )

    def halved(self) -> "Orbit":
        """Return the mean of the orbit's two halves."""
        half = self.advance / 2
        if self.is_discrete:
            first, second = np.split(self.values[:, 0], 2)
            return self.of_iterates((first + second - half) / 2, half)
        nodes = np.append(2 * self.nodes[self.nodes < 0.5 - _SLIVER * self.widths.min()], 1.0)
        return self.sampled(
            self.period / 2,
            nodes,
            lambda phases: (
                (self.values_at(phases / 2) + self.values_at(0.5 + phases / 2) - half) / 2
            ),
            self.logarithms,
        )
