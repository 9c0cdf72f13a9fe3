"""The few directions in which a dissipative flow's monodromy matrix M acts: a block Krylov space.

Newton's equations and the leading multipliers are both read from M's projection on it.
"""

from collections.abc import Callable

import numpy as np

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

    def grow(self) -> bool:
        """Add a block; False if the space is invariant, or as large as it may be."""
        basis = self.basis
        for vector in self._next.T:
            length = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - basis @ (vector @ basis)
            if (left := np.linalg.norm(vector)) > _INDEPENDENT * length:
                basis = np.column_stack([basis, vector / left])
        known = self.basis.shape[1]
        if basis.shape[1] == known or known > _MOST_DIMENSIONS:
            return False
        self._next, readings = self._apply(basis[:, known:])
        self.basis, self.images = basis, np.hstack([self.images, self._next])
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
