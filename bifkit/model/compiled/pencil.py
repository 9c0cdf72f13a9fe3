"""Sparse linear algebra with the Jacobian of a large system."""

from __future__ import annotations

from contextlib import suppress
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
        largest = np.abs(self.matrix.data).max(initial=1e-100)
        for nudge in (0.0, 1e-15, 1e-12) if self.is_finite else ():
            with suppress(RuntimeError):
                return Factors(self._shifted(shift + nudge * largest), np.ones(self.size))
        return None

    def bordered(
        self, shift: complex, columns: Array, rows: Array, units: Vector
    ) -> Factors | None:
        """Return the factors of `rows` above ``[columns | J - shift*I]``, or None if singular.

        `units` are the sizes of the unknowns.
        """
        matrix, lead = self._shifted(shift), len(rows)
        padding = (0, matrix.shape[0] - self.size)
        left = sparse.csc_array(np.pad(columns, (padding, (0, 0))))
        lower = sparse.hstack([left, matrix], format="csc")
        whole = sparse.vstack([sparse.csr_array(np.pad(rows, ((0, 0), padding))), lower.tocsr()])
        with suppress(RuntimeError):
            return Factors(whole.tocsc() if lead else matrix, units)
        return None

    def _shifted(self, shift: complex) -> Any:
        if not shift:
            return self.matrix
        diagonal = np.where(np.arange(self.matrix.shape[0]) < self.size, shift, 0)
        return sparse.csc_array(self.matrix - sparse.diags(diagonal))


class Factors:
    """A sparse LU factorisation that solves for the first unknowns, those that `units` measure."""

    def __init__(self, matrix: Any, units: Vector) -> None:
        self._matrix, self._size = matrix, len(units)
        total, rows, counts = matrix.shape[0], matrix.indices, np.diff(matrix.indptr)
        self._columns = np.append(units, np.zeros(total - len(units)))
        if total > len(units):  # an auxiliary is as large as the sum that defines it
            sums = (abs(matrix) @ self._columns)[len(units) :]
            self._columns[len(units) :] = np.where(sums > 0, sums, 1.0)
        data = matrix.data * np.repeat(self._columns, counts)
        largest = np.full(total, 1e-300)
        np.maximum.at(largest, rows, np.abs(data))
        # A full row that is chosen as a pivot early on fills in everything below it.
        is_full = np.bincount(rows, minlength=total) > max(50, 3 * len(rows) / total)
        self._rows = np.where(is_full, 2.0**-30, 1.0) / largest
        scaled = data * self._rows[rows], rows.copy(), matrix.indptr.copy()
        self._lu = splu(sparse.csc_matrix(scaled, shape=matrix.shape))

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Solve with the matrix, or its transpose, for a vector or for columns."""
        return self._solve(self._padded(right), transposed)[: self._size]

    def refined(self, right: Array, transposed: bool = False) -> Array:
        """Solve with a step of iterative refinement, which makes up for putting full rows last."""
        right, matrix = self._padded(right), self._matrix.T if transposed else self._matrix
        solution = self._solve(right, transposed)
        return (solution + self._solve(right - matrix @ solution, transposed))[: self._size]

    def _padded(self, right: Array) -> Array:
        extra = len(self._rows) - self._size
        return np.concatenate([right, np.zeros((extra, *right.shape[1:]))]) if extra else right

    def _solve(self, right: Array, transposed: bool) -> Array:
        if right.dtype == complex and self._matrix.dtype == float:
            return self._solve(right.real, transposed) + 1j * self._solve(right.imag, transposed)
        before, after = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        return np.asarray((after * self._lu.solve((before * right.T).T, "NT"[transposed]).T).T)

    def sign(self) -> int:
        """Return the sign of the determinant."""
        lu, total = self._lu, len(self._rows)
        # A permutation of k elements in c cycles is k - c swaps.
        cycles = connected_components(sparse.coo_array((np.ones(total), (lu.perm_r, lu.perm_c))))[0]
        return -1 if (np.count_nonzero(lu.U.diagonal() < 0) + total - cycles) % 2 else 1
