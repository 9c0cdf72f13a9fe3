"""Sparse linear algebra with the Jacobian of a large system."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from bifkit.kernels.struct import Matrix, Vector

Array = NDArray[Any]


class Pencil:
    """The Jacobian J at one point, as a sparse matrix that may have auxiliary unknowns.

    With auxiliaries the matrix is ``[[A, B], [C, D]]``, and ``J = A - B inv(D) C`` is never formed.

    Attributes
    ----------
    slopes : array (n, len(free))
        The derivatives of f by the free parameters.
    """

    def __init__(self, field: Any, u: Vector, p: Vector, free: tuple[int, ...] = ()) -> None:
        n = self.size = len(u)
        self.matrix, slopes = field.sparse_linearisation(u, p, free)
        self.is_finite = bool(np.isfinite(self.matrix.data).all())
        self._inner, self._left, self._right = self.matrix, np.zeros((n, 0)), np.zeros((0, n))
        self.slopes: Matrix = slopes[:n]
        if self.matrix.shape[0] > n and self.is_finite:
            corner = self.matrix[n:, n:].toarray()
            self._inner, self._right = self.matrix[:n, :n], self.matrix[n:, :n].toarray()
            self._left = -self.matrix[:n, n:].toarray() @ np.linalg.inv(corner)
            self.slopes = self.slopes + self._left @ slopes[n:]

    def __matmul__(self, vectors: Array) -> Array:
        return np.asarray(self._inner @ vectors + self._left @ (self._right @ vectors))

    def dense(self) -> Matrix:
        """Return J as an array."""
        return np.asarray(self._inner.toarray() + self._left @ self._right)

    def bounds(self, scale: Vector) -> tuple[float, float]:
        """Return upper bounds on the real and the imaginary parts of the eigenvalues.

        They are Gershgorin's bounds for the symmetric and the skew part (Bendixson), which hold in
        any scaling of the states: the better of none and `scale` is taken.
        """
        found = []
        for units in (np.ones_like(scale), scale):
            matrix = sparse.csr_array(self._inner * units / units[:, None])
            left, right = self._left / units[:, None], self._right * units
            extra = np.linalg.norm(left, axis=0) @ np.linalg.norm(right, axis=1)
            diagonal = matrix.diagonal()
            real = abs(matrix + matrix.T).sum(axis=1) / 2 - np.abs(diagonal) + diagonal
            imaginary = abs(matrix - matrix.T).sum(axis=1) / 2
            found.append((real.max() + extra, imaginary.max() + extra))
        width, height = np.min(found, axis=0)
        return float(width), float(height)

    def factorise(self, shift: complex = 0.0) -> Factors | None:
        """Return the factors of ``J - shift*I``, or None if it is not finite.

        A matrix that is exactly singular is moved by a rounding error, so that its solutions are
        large along its null vector.
        """
        n, total = self.size, self.matrix.shape[0]
        for nudge in (0.0, 1e-15, 1e-12) if self.is_finite else ():
            matrix = self.matrix
            if moved := shift + nudge * np.abs(matrix.data).max(initial=1e-100):
                matrix = matrix - sparse.diags(np.where(np.arange(total) < n, moved, 0))
            try:
                return Factors(sparse.csc_array(matrix), n)
            except RuntimeError:
                continue
        return None


class Factors:
    """A sparse LU factorisation that solves for the first `size` unknowns."""

    def __init__(self, matrix: Any, size: int) -> None:
        self._size, total = size, matrix.shape[0]
        rows = matrix.indices
        self._scales = np.full(total, 1e-300)
        np.maximum.at(self._scales, rows, np.abs(matrix.data))
        # A full row that is chosen as a pivot early on fills in everything below it.
        is_full = np.bincount(rows, minlength=total) > max(50, 3 * len(rows) / total)
        self._scales = np.where(is_full, 2.0**-30, 1.0) / self._scales
        scaled = matrix.data * self._scales[rows], rows, matrix.indptr
        self._lu = splu(sparse.csc_matrix(scaled, shape=matrix.shape))
        self._dtype = matrix.dtype

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Return ``inv(J - shift*I) @ right``, or the same with the transpose."""
        if np.iscomplexobj(right) and self._dtype == float:
            return self.solve(right.real, transposed) + 1j * self.solve(right.imag, transposed)
        padded = np.zeros((len(self._scales), *right.shape[1:]), self._dtype)
        padded[: self._size] = right
        scales = self._scales.reshape(-1, *[1] * (right.ndim - 1))
        if transposed:
            return np.asarray((scales * self._lu.solve(padded, "T"))[: self._size])
        return np.asarray(self._lu.solve(scales * padded)[: self._size])

    def sign(self) -> int:
        """Return the sign of the determinant of J; each auxiliary's -1 on the diagonal is undone."""
        lu, total = self._lu, len(self._scales)
        flips = np.count_nonzero(lu.U.diagonal() < 0) + total - self._size
        # A permutation of k elements in c cycles is k - c swaps.
        graph = sparse.coo_array((np.ones(total), (lu.perm_r, lu.perm_c)))
        return -1 if (flips + total - connected_components(graph)[0]) % 2 else 1
