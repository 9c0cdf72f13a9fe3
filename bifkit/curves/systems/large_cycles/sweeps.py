"""The collocation equations of an orbit, linearised and factorised one interval at a time.

On an interval, sum_m D[k, m] U[m] = h T f(U[k]) for each stage k. A *sweep* solves these from a
change of the first node round to the last, so the monodromy matrix is applied but never formed.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.schemes import STAGES, collocation_schemes
from bifkit.kernels.struct import IntVector, Matrix, Stack, Vector

_PIVOTING = 0.01  # a diagonal entry of this share will do, which keeps the fill-in low


def elimination_order(matrix: Any) -> IntVector:
    """Return the place of each state in an order of little fill-in, by minimum degree."""
    pattern = sparse.csc_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    dominant = pattern + matrix.shape[0] * sparse.identity(matrix.shape[0], format="csc")
    return np.asarray(splu(dominant, "MMD_AT_PLUS_A", 0.0).perm_c, np.int64)


class Sweeps:
    """The linearised equations about an orbit. Raises ArithmeticError if they are not finite.

    The *sources* are the free parameters, the period, and the residual.
    """

    def __init__(
        self, field: Any, orbit: Orbit, p: Vector, free: tuple[int, ...], order: IntVector
    ) -> None:
        schemes, values, n = collocation_schemes(), orbit.values, orbit.values.shape[2]
        self._slope, self._onward = schemes.derivative[orbit.scheme], schemes.onward[orbit.scheme]
        self._n, self._order = n, order
        self._places = (STAGES * order[:n] + np.arange(STAGES)[:, None]).ravel()
        times = orbit.period * orbit.phases[:, 1:]
        rates = field.evaluate(values[:, 1:], p, times)
        self.slopes = self._slope[:, 1:] @ (values[:, 1:] - values[:, :1])
        self._factors, self._sources = [], []
        for j, width in enumerate(orbit.widths.tolist()):
            span, stages = width * orbit.period, zip(values[j, 1:], times[j], strict=True)
            parts = [field.sparse_linearisation(u, p, free, t) for u, t in stages]
            sources = np.zeros((len(order), STAGES, len(free) + 2))
            sources[order, :, :-2] = span * np.stack([part[1] for part in parts], axis=1)
            sources[order[:n], :, -2] = width * rates[j].T
            sources[order[:n], :, -1] = (span * rates[j] - self.slopes[j]).T
            self._sources.append(sources.reshape(-1, len(free) + 2))
            self._factors.append(self._factorised([part[0] for part in parts], span))
        ends = self._onward[1:] @ (values[:, 1:] - values[:, :1]) + values[:, 0]
        self._gaps = ends - np.roll(values[:, 0], -1, axis=0)
        self._gaps[-1] -= orbit.advance
        if not (np.isfinite(self._sources).all() and np.isfinite(self._gaps).all()):
            raise ArithmeticError

    def _factorised(self, jacobians: list[Any], span: float) -> Any:
        places, order, size = self._places.reshape(STAGES, -1), self._order, len(self._order)
        rows = [np.repeat(places, STAGES, axis=0).ravel()]
        columns = [np.tile(places, (STAGES, 1)).ravel()]
        entries = [np.repeat(self._slope[:, 1:].ravel(), self._n)]
        for stage, jacobian in enumerate(jacobians):
            rows.append(STAGES * order[jacobian.indices] + stage)
            columns.append(STAGES * np.repeat(order, np.diff(jacobian.indptr)) + stage)
            entries.append(-span * jacobian.data)
        data, where = np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))
        if not np.isfinite(data).all():
            raise ArithmeticError
        matrix = sparse.csc_matrix((data, where), shape=(STAGES * size,) * 2)
        try:
            return splu(matrix, "NATURAL", _PIVOTING, options={"Equil": False})
        except RuntimeError:
            raise ArithmeticError from None

    def __call__(self, first: Matrix, amounts: Matrix | None = None) -> tuple[Matrix, Stack]:
        """Return the change of the last node, and that of every point, for columns of changes.

        `first` holds those of the first node, and `amounts` those of the sources.
        """
        n, width, node = self._n, first.shape[1], first
        changes = np.empty((len(self._factors), STAGES + 1, n, width))
        for j, factors in enumerate(self._factors):
            right = (
                np.zeros((factors.shape[0], width))
                if amounts is None
                else self._sources[j] @ amounts
            )
            right[self._places] -= (self._slope[:, 0, None, None] * node).reshape(-1, width)
            changes[j, 0] = node
            changes[j, 1:] = factors.solve(right)[self._places].reshape(STAGES, n, width)
            node = (self._onward @ changes[j].reshape(STAGES + 1, -1)).reshape(n, width)
            if amounts is not None:
                node += self._gaps[j, :, None] * amounts[-1]
        return node, changes.reshape(-1, (STAGES + 1) * n, width)
