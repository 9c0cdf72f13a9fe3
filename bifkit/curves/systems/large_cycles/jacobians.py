"""The sparse Jacobians at many points, as rows of values on one pattern."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bifkit.kernels.struct import IntVector, Matrix, Stack, Vector
from bifkit.model.compiled.field import GraphField, SymbolicField
from bifkit.model.compiled.pencil import Pencil


@dataclass(frozen=True)
class Jacobians:
    """df/du and df/dp[free] at each point. They may have auxiliary unknowns, as a `Pencil` may."""

    size: int  # with the auxiliaries
    places: IntVector  # column * size + row of each entry, ascending
    values: Matrix  # by point and entry
    slopes: Stack  # by point, row and free parameter


def jacobians_at(
    field: Any, states: Matrix, p: Vector, free: tuple[int, ...], times: Vector
) -> Jacobians:
    """Linearise a field at each row of `states`."""
    if not isinstance(field, SymbolicField):
        points = zip(states, times, strict=True)
        return _joined([field.sparse_linearisation(u, p, free, t) for u, t in points])
    n, (rows, columns, nodes) = field.size, field.sparse_entries(free)
    entries = field.kept(("entry field", free), lambda: GraphField(field.graph, nodes, n))
    values, last = entries.evaluate(states, p, times), columns.searchsorted(n)
    slopes = np.zeros((len(states), n, len(free)))
    slopes[:, rows[last:], columns[last:] - n] = values[:, last:]
    places = columns[:last].astype(np.int64) * n + rows[:last]
    return Jacobians(n, places, np.ascontiguousarray(values[:, :last]), slopes)


def _joined(parts: list[tuple[Any, Matrix]]) -> Jacobians:
    """Put matrices in compressed columns on the union of their patterns."""
    size = parts[0][0].shape[0]
    starts = size * np.arange(size, dtype=np.int64)
    own = [np.repeat(starts, np.diff(matrix.indptr)) + matrix.indices for matrix, _ in parts]
    places = np.unique(np.concatenate(own[:1] + [o for o in own if not np.array_equal(o, own[0])]))
    values = np.zeros((len(parts), len(places)))
    for row, where, (matrix, _) in zip(values, own, parts, strict=True):
        homes = slice(None) if np.array_equal(where, places) else places.searchsorted(where)
        row[homes] = matrix.data
    return Jacobians(size, places, values, np.array([slopes for _, slopes in parts]))


def rate_bound(
    field: Any, states: Matrix, p: Vector, free: tuple[int, ...], scale: Vector
) -> float:
    """Return the largest of `Pencil.bounds` at these states, or 0.

    Plain arrays take a thirtieth of the time of its sparse matrices, which only auxiliaries need.
    """
    n, jacobians = len(scale), jacobians_at(field, states, p, free, np.zeros(len(states)))
    if jacobians.size > n:
        return float(np.max([Pencil(field, u, p).bounds(scale) for u in states], initial=0.0))
    columns, rows = np.divmod(jacobians.places, n)
    mirrors = jacobians.places.searchsorted(rows * n + columns) % max(len(rows), 1)
    is_paired = jacobians.places[mirrors] == rows * n + columns

    def bounds(values: Vector) -> list[float]:
        mirrored = np.where(is_paired, values[mirrors], 0.0)
        lone = np.bincount(columns, np.abs(values) * ~is_paired, n)
        symmetric = np.where(rows == columns, 2 * values, np.abs(values + mirrored))
        parts = symmetric, np.abs(values - mirrored)
        return [(np.bincount(rows, part, n) + lone).max() / 2 for part in parts]

    ratios = scale[columns] / scale[rows]
    found = [np.minimum(bounds(values), bounds(values * ratios)) for values in jacobians.values]
    return float(np.max(found, initial=0.0))
