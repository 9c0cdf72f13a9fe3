"""The computed points of a curve, kept as flat arrays until someone asks for one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bifkit.continuation.curve import CURRENT, SIZE, Curve
from bifkit.kernels.struct import IntVector, Matrix, Vector


@dataclass(frozen=True)
class Records:
    """Point i has ``diagnostics[i]``; its x, then its tangent, start at ``values[offsets[i]]``.

    ``directions[i]`` is -1 where the stored tangent points against the order of the points.
    """

    diagnostics: Matrix
    values: Vector
    offsets: IntVector
    directions: Vector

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
        return cls(
            curve.samples.diagnostics[CURRENT : CURRENT + 1].copy(),
            values,
            np.zeros(1, int),
            np.ones(1),
        )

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
        )

    def __len__(self) -> int:
        return len(self.diagnostics)

    def reversed(self) -> "Records":
        return Records(
            self.diagnostics[::-1], self.values, self.offsets[::-1], -self.directions[::-1]
        )

    def only(self, *indices: int) -> "Records":
        """Return some points, with no tie to the others' memory."""
        values = np.concatenate([part for i in indices for part in (self.x(i), self.tangent(i))])
        return Records.packed(self.diagnostics[list(indices)], values)

    def x(self, index: int) -> Vector:
        start = self.offsets[index]
        return self.values[start : start + int(self.diagnostics[index, SIZE])]

    def tangent(self, index: int) -> Vector:
        size = int(self.diagnostics[index, SIZE])
        start = self.offsets[index] + size
        return np.asarray(self.directions[index] * self.values[start : start + size])

    def unknowns(self, first: int, count: int) -> Matrix:
        """Return `count` unknowns, from number `first` on, of every point."""
        return self.values[self.offsets[:, None] + np.arange(first, first + count)]
