"""The computed points of a curve, kept as flat arrays until someone asks for one."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from bifkit.continuation.curve import CURRENT, EVENT, SIZE, Curve, Found
from bifkit.kernels.struct import IntVector, Matrix, Vector


def _forwards(count: int) -> Vector:
    directions = np.empty(count)
    directions.fill(1.0)  # in a third of the time of `np.ones`
    return directions


class Deferred(Protocol):
    """A cycle from a file that does not hold its orbit."""

    @property
    def extremes(self) -> Matrix:
        """The greatest value of each of the model's states, and then the least."""

    def solved(self) -> "Records":
        """Return the point in full, or raise ConvergenceError."""


@dataclass(slots=True)  # never changed, but a frozen class is slow to make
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
        return cls(diagnostics, values, lengths.cumsum() - lengths, _forwards(len(diagnostics)))

    @classmethod
    def copied_from(cls, found: Found) -> Self:
        count = found.count
        diagnostics, values = found.diagnostics[:count].copy(), found.values[: found.length].copy()
        return cls(diagnostics, values, found.offsets[:count].copy(), _forwards(count))

    @classmethod
    def current(cls, curve: Curve) -> Self:
        """Return the one point from which `curve` would take its next step."""
        size = curve.size
        values = np.concatenate(
            [curve.samples.points[CURRENT, :size], curve.samples.tangents[CURRENT, :size]]
        )
        diagnostics = curve.samples.diagnostics[CURRENT : CURRENT + 1].copy()
        diagnostics[0, SIZE] = size  # the mesh may have changed since
        return cls(diagnostics, values, np.zeros(1, int), np.array([1.0]))

    @classmethod
    def joined(cls, *parts: "Records") -> Self:
        diagnostics, values, offsets, directions, length, is_whole = [], [], [], [], 0, True
        for part in parts:
            diagnostics.append(part.diagnostics)
            values.append(part.values)
            offsets.append(part.offsets + length if length else part.offsets)
            directions.append(part.directions)
            length, is_whole = length + len(part.values), is_whole and part.deferred is None
        join = np.concatenate
        deferred = None if is_whole else join([part._each_deferred() for part in parts])
        return cls(join(diagnostics), join(values), join(offsets), join(directions), deferred)

    def __len__(self) -> int:
        return len(self.diagnostics)

    def events(self) -> list[int]:
        """Return the points at which a test vanishes."""
        rows: list[int] = (self.diagnostics[:, EVENT] >= 0.0).nonzero()[0].tolist()
        return rows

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
        backwards.directions = -backwards.directions
        return backwards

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
        size = int(self.diagnostics.item(index, SIZE))
        start = self.offsets.item(index) + half * size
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

    def value(self, index: int, unknown: int = 0) -> float:
        """Return an entry of a point's `head`."""
        value: float = self.values.item(self.offsets.item(index) + unknown)
        return value

    def speed(self, index: int, unknown: int = 0) -> float:
        """Return an entry of a point's tangent."""
        speed: float = self.directions.item(index) * self._vector(index, 1).item(unknown)
        return speed

    def unknown(self, number: int) -> Vector:
        """Return one unknown of every point."""
        return self.values[number:].take(self.offsets)

    def unknowns(self, first: int, count: int) -> Matrix:
        """Return `count` unknowns, from number `first` on, of every point."""
        return self.values.take(self.offsets[:, None] + np.arange(first, first + count))
