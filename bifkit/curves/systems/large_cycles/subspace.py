"""The few directions in which a dissipative flow's monodromy matrix M acts: a block Krylov space.

Newton's equations and the leading multipliers are both read from M's projection on it.
"""

from collections.abc import Callable

import numpy as np

from bifkit.curves.systems.large_cycles.blocks import padded
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import LANES, load, spread, store
from bifkit.kernels.struct import ComplexMatrix, ComplexVector, Matrix, Vector

_INDEPENDENT = 1e-13  # of its length: less than this of a vector outside the space is rounding
_MOST_DIMENSIONS = 600


class Subspace:
    """An orthonormal basis Q, with M Q and with some linear functionals of each column."""

    def __init__(self, apply: Callable[[Matrix], tuple[Matrix, Matrix]], start: Matrix) -> None:
        self._apply = apply
        self.basis = self.images = start[:, :0]
        self._readings: list[Matrix] = []
        self._next = start
        self._rows = np.zeros((0, padded(len(start))))  # those of Q', and room for more

    def grow(self) -> bool:
        """Add a block; False if the space is invariant, or as large as it may be."""
        (n, known), count = self.basis.shape, self._next.shape[1]
        if known > _MOST_DIMENSIONS:
            return False
        if len(self._rows) < known + count:
            self._rows = np.vstack([self._rows, np.zeros((known + 4 * count, padded(n)))])
        self._rows[known : known + count] = 0.0
        self._rows[known : known + count, :n] = self._next.T
        size = _orthonormalise(self._rows, known, known + count, np.empty((1, LANES)))
        if size == known:
            return False
        self.basis = self._rows[:size, :n].T
        self._next, readings = self._apply(self.basis[:, known:])
        self.images = np.hstack([self.images, self._next])
        self._readings.append(readings)
        return True

    @property
    def readings(self) -> Matrix:
        return np.hstack(self._readings)

    def projection(self) -> tuple[Matrix, Matrix]:
        """Return Q' M Q, and the part of M Q that lies outside the space."""
        inside = self.basis.T @ self.images
        return inside, self.images - self.basis @ inside

    def ritz_pairs(self, skipped: int) -> tuple[ComplexVector, ComplexMatrix, Vector]:
        """Return M's eigenvalues, largest first, with their coefficients and residuals.

        The first `skipped` columns count as invariant, and are divided out.
        """
        inside, outside = self.projection()
        values, vectors = np.linalg.eig(inside[skipped:, skipped:])
        order = np.argsort(-np.abs(values), kind="stable")
        values, vectors = values[order].astype(complex), vectors[:, order]
        return values, vectors, np.linalg.norm(outside[:, skipped:] @ vectors, axis=0)

    def ritz_values(self, skipped: int) -> tuple[ComplexVector, Vector]:
        """Return the eigenvalues and residuals of `ritz_pairs`; the whole space leaves none."""
        if self.basis.shape[1] < len(self.basis):
            return self.ritz_pairs(skipped)[::2]
        values = np.linalg.eigvals(self.basis[:, skipped:].T @ self.images[:, skipped:])
        order = np.argsort(-np.abs(values), kind="stable")
        return values[order].astype(complex), np.zeros(len(values))


@inner
def _dot(rows: Matrix, i: int, j: int, lanes: Matrix) -> float:
    sums = spread(0.0)
    for register in range(rows.shape[1] // LANES):
        sums = sums + load(rows, i, register) * load(rows, j, register)
    store(lanes, 0, 0, sums)
    total = 0.0
    for lane in range(LANES):
        total += lanes[0, lane]
    return total


@kernel
def _orthonormalise(rows: Matrix, size: int, last: int, lanes: Matrix) -> int:
    """Extend `size` orthonormal rows by those up to `last`, and return how many there are then.

    This is the Gram-Schmidt process, done twice. Rows that add nothing are dropped.
    """
    registers = rows.shape[1] // LANES
    for new in range(size, last):
        length = _dot(rows, new, new, lanes) ** 0.5
        for _ in range(2):
            for old in range(size):
                share = spread(_dot(rows, new, old, lanes))
                for r in range(registers):
                    store(rows, new, r, load(rows, new, r) - share * load(rows, old, r))
        left = _dot(rows, new, new, lanes) ** 0.5
        if left > _INDEPENDENT * length:
            for r in range(registers):
                store(rows, size, r, load(rows, new, r) / spread(left))
            size += 1
    return size
