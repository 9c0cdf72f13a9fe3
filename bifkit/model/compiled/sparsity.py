"""Sparse Jacobians of a function that can only be evaluated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bifkit.kernels.struct import IntVector, Matrix, Vector

if TYPE_CHECKING:
    from bifkit.model.compiled.differences import DifferencedField

Mask = NDArray[np.bool_]

_MODULI = 4
_AGREED = 1e-5  # of a row's terms: a larger miss along the probe shows a missing entry
_COLUMNS_AT_A_TIME = 64


def find_pattern(field: DifferencedField, u: Vector, p: Vector) -> tuple[Any, Mask]:
    """Return where the Jacobian may be nonzero near u, and a mask of rows too full to tell.

    This is group testing. For each of a few primes q above sqrt(n), the states are disturbed in q
    groups, by their index modulo q. Row i can depend on state j only if it felt every group that
    holds j, and two remainders identify j, so some 4 sqrt(n) evaluations replace n.
    """
    n = field.size
    start = max(61, math.isqrt(n) + 1)
    primes = [q for q in range(start, 2 * start) if all(q % d for d in range(2, math.isqrt(q) + 1))]
    primes = primes[:_MODULI]
    random = np.random.default_rng(0)
    # Away from zeros, at which products hide their factors.
    scale = np.where(u == 0, field.typical[:n], u)
    p = np.where(p == 0, 0.01, p)
    base = u + scale * random.uniform(0.01, 0.02, n)
    moved = base + scale * random.uniform(0.05, 0.1, n)
    value, index = field.evaluate(base, p), np.arange(n)
    felt = []
    for q in primes:
        groups = (np.where(index % q == remainder, moved, base) for remainder in range(q))
        felt.append(np.array([field.evaluate(point, p) != value for point in groups]))
    full = np.max([table.sum(axis=0) for table in felt], axis=0) > primes[0] // 2
    first, second = (sparse.csr_array((table & ~full).T) for table in felt[:2])
    # Pair each remainder that a row felt for the first prime with each for the second.
    rows, low = first.nonzero()
    pairs, high = second[rows].nonzero()
    rows, low = rows[pairs], low[pairs].astype(np.int64)
    columns = low + primes[0] * ((high - low) * pow(primes[0], -1, primes[1]) % primes[1])
    keep = columns < n
    for q, table in zip(primes[2:], felt[2:], strict=True):
        keep &= table[columns % q, rows]
    return sparse.csc_array((keep[keep], (rows[keep], columns[keep])), shape=(n, n)), full


def colour(pattern: Any) -> IntVector:
    """Colour the columns greedily, so that no two of one colour share a row."""
    taken = [0] * pattern.shape[0]  # for each row, a bit for each colour in it
    rows, starts = pattern.indices.tolist(), pattern.indptr.tolist()
    colours = []
    for first, last in pairwise(starts):
        used = 0
        for row in rows[first:last]:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in rows[first:last]:
            taken[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours)


@dataclass
class _Plan:
    pattern: Any  # without the full rows
    full: Mask  # of the rows
    colours: IntVector
    full_values: Matrix | None = None  # at the last point: a sum over all states is often linear


def _agrees(plan: _Plan, values: Vector, probe: Vector, slopes: Vector) -> bool:
    """Make the usual check on plain arrays, since a cycle needs a hundred Jacobians at a time."""
    rows, terms = plan.pattern.indices, values * np.repeat(probe, np.diff(plan.pattern.indptr))
    sums, sizes = (np.bincount(rows, part, len(probe)) for part in (terms, np.abs(terms)))
    return not (np.abs(sums - slopes) > _AGREED * sizes).any()


class ColouredJacobian:
    """Differences along sums of columns that share no row (Curtis, Powell and Reid).

    Every Jacobian is checked along one more direction. If a branch of the function's code has
    brought in new entries, the pattern is found again; full rows, which cost a difference for each
    state, are computed again only when they have changed.
    """

    def __init__(self, field: DifferencedField) -> None:
        self._field = field
        self._plan: _Plan | None = None
        self._probe = np.random.default_rng(0).uniform(0.5, 1.0, field.size)

    def __call__(self, u: Vector, p: Vector, free: tuple[int, ...]) -> tuple[Any, Matrix]:
        """Return df/du in compressed columns, and df/dp[free]."""
        field, n = self._field, self._field.size
        scale = np.maximum(np.abs(u), field.typical[:n])
        directions = np.zeros((1 + len(free), n + len(p)))
        directions[0, :n] = probe = scale * self._probe
        directions[1 + np.arange(len(free)), n + np.array(free, int)] = 1.0
        slopes = field.along(u, p, directions)

        def wrong(matrix: Any, rows: Any, tolerance: float) -> Mask:
            return np.abs(matrix @ probe - slopes[0, rows]) > tolerance * (abs(matrix) @ probe)

        plan = self._plan or self._replan(u, p)
        matrix = self._compressed(plan, u, p, scale)
        if not plan.full.any() and _agrees(plan, matrix.data, probe, slopes[0]):
            return matrix, slopes[1:].T
        for force in (False, True):
            if not (missed := wrong(matrix, slice(None), _AGREED) & ~plan.full).any():
                break
            plan = self._replan(u, p, missed if force else None)
            matrix = self._compressed(plan, u, p, scale)
        if plan.full.any():
            values = plan.full_values
            if (
                values is None
                or not np.isfinite(values).all()
                or wrong(values, plan.full, 1e-11).any()
            ):
                values = plan.full_values = self._rows(u, p, plan.full)
            matrix = matrix + sparse.eye(n, format="csc")[:, plan.full] @ sparse.csc_array(values)
        return sparse.csc_array(matrix), slopes[1:].T

    def _replan(self, u: Vector, p: Vector, missed: Mask | None = None) -> _Plan:
        pattern, full = find_pattern(self._field, u, p)
        if self._plan is not None:
            pattern, full = pattern + self._plan.pattern, full | self._plan.full
        if missed is not None:
            full |= missed
        pattern = sparse.csc_array(pattern.multiply(~full[:, None]))
        pattern.eliminate_zeros()
        self._plan = plan = _Plan(pattern, full, colour(pattern))
        return plan

    def _compressed(self, plan: _Plan, u: Vector, p: Vector, scale: Vector) -> Any:
        n, pattern = len(u), plan.pattern
        directions = np.zeros((plan.colours.max() + 1, n + len(p)))
        directions[plan.colours, np.arange(n)] = scale
        slopes = self._field.along(u, p, directions)
        columns = np.repeat(np.arange(n), np.diff(pattern.indptr))
        values = slopes[plan.colours[columns], pattern.indices] / scale[columns]
        return sparse.csc_array((values, pattern.indices.copy(), pattern.indptr.copy()), (n, n))

    def _rows(self, u: Vector, p: Vector, rows: Mask) -> Matrix:
        n = len(u)
        blocks = (
            np.eye(min(_COLUMNS_AT_A_TIME, n - first), n + len(p), first)
            for first in range(0, n, _COLUMNS_AT_A_TIME)
        )
        return np.vstack([self._field.along(u, p, block)[:, rows] for block in blocks]).T
