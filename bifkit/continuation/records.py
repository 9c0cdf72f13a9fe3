"""The computed points of a curve, kept as flat arrays until someone asks for one."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from bifkit.continuation.curve import CURRENT, SIZE, Curve
from bifkit.kernels.struct import IntVector, Matrix, Vector


class Deferred(Protocol):
    """A cycle from a file that does not hold its orbit."""

    @property
    def extremes(self) -> Matrix:
        """The greatest value of each of the model's states, and then the least."""

    def solved(self) -> "Records":
        """Return the point in full, or raise ConvergenceError."""


@dataclass(frozen=True)
class Records:
    """Point i has ``diagnostics[i]``; its x, then its tangent, start at ``values[offsets[i]]``.

    ``directions[i]`` is -1 where the stored tangent points against the order of the points.

    Where ``deferred[i]`` is a `Deferred`, `values` holds a stand-in with the right parameters,
    period, first state and winding, and `x` and `tangent` solve for the point.
    """

    diagnostics: Matrix
    values: Vector
    offsets: IntVector
    directions: Vector
    deferred: NDArray[np.object_] | None = None

    @classmethod
    def packed(cls, diagnostics: Matrix, values: Vector) -> Self:
        lengths = 2 * diagnostics[:, SIZE].astype(np.int64)
        return cls(diagnostics, values, lengths.cumsum() - lengths, np.ones(len(diagnostics)))

    @classmethod
    def current(cls, curve: Curve) -> Self:
        """Return the one point from which `curve` would take its next step."""
        size = curve.size
        values = np.concatenate(
            [curve.samples.points[CURRENT, :size], curve.samples.tangents[CURRENT, :size]]
        )
        diagnostics = curve.samples.diagnostics[CURRENT : CURRENT + 1].copy()
        diagnostics[0, SIZE] = size  # the mesh may have changed since
        return cls(diagnostics, values, np.zeros(1, int), np.ones(1))

    @classmethod
    def joined(cls, *parts: "Records") -> Self:
        offsets, length = [], 0
        for part in parts:
            offsets.append(part.offsets + length)
            length += len(part.values)
        return cls(
            np.concatenate([part.diagnostics for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate(offsets),
            np.concatenate([part.directions for part in parts]),
            np.concatenate([part._each_deferred() for part in parts])
            if any(part.deferred is not None for part in parts)
            else None,
        )

    def __len__(self) -> int:
        return len(self.diagnostics)

    def _each_deferred(self) -> NDArray[np.object_]:
        return np.full(len(self), None) if self.deferred is None else self.deferred

    def taken(self, rows: Any) -> "Records":
        """Return the points of a slice or an array of indices, which share the others' memory."""
        deferred = None if self.deferred is None else self.deferred[rows]
        return Records(
            self.diagnostics[rows], self.values, self.offsets[rows], self.directions[rows], deferred
        )

    def reversed(self) -> "Records":
        backwards = self.taken(slice(None, None, -1))
        return replace(backwards, directions=-backwards.directions)

    def only(self, *indices: int) -> "Records":
        """Return some points, with no tie to the others' memory."""
        rows = list(indices)
        if self.deferred is None or all(self.deferred[i] is None for i in rows):
            values = np.concatenate([part for i in rows for part in (self.x(i), self.tangent(i))])
            return Records.packed(self.diagnostics[rows], values)
        values = np.concatenate([self._held(i, half) for i in rows for half in (0, 1)])
        points = Records.packed(self.diagnostics[rows], values)
        return replace(points, directions=self.directions[rows], deferred=self.deferred[rows])

    def _held(self, index: int, half: int) -> Vector:
        size = int(self.diagnostics[index, SIZE])
        start = self.offsets[index] + half * size
        return self.values[start : start + size]

    def _vector(self, index: int, half: int) -> Vector:
        cycle: Deferred | None = None if self.deferred is None else self.deferred[index]
        return self._held(index, half) if cycle is None else cycle.solved()._held(0, half)

    def x(self, index: int) -> Vector:
        return self._vector(index, 0)

    def tangent(self, index: int) -> Vector:
        return np.asarray(self.directions[index] * self._vector(index, 1))

    def head(self, index: int) -> Vector:
        """Return x, or the stand-in of a deferred point, which takes no solving."""
        return self._held(index, 0)

    def unknowns(self, first: int, count: int) -> Matrix:
        """Return `count` unknowns, from number `first` on, of every point."""
        return self.values[self.offsets[:, None] + np.arange(first, first + count)]
