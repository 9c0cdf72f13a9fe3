"""Sparse LU factors of a matrix of STAGES x STAGES blocks, one for each entry of a Jacobian.

All intervals of all orbits share one pattern, so its order and fill-in are found once. Pivots are
sought only within a diagonal block. That is enough: such a pivot fails only if some of the states,
taken alone, grow faster than an interval resolves, and the mesh is chosen against that.

A block is STAGES rows of a matrix, padded to whole registers. So is the part of some right-hand
sides that belongs to one state.
"""

import numpy as np
from numba import uint64
from scipy import sparse
from scipy.sparse.linalg import splu

from bifkit.kernels.dense import eliminate
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, load, spread, store
from bifkit.kernels.schemes import STAGES
from bifkit.kernels.struct import IntVector, Matrix, Struct


class Pattern(Struct):
    """The blocks of the factors, row by row, with the states in their order of elimination."""

    order: IntVector  # the place of each state
    starts: IntVector  # the first block of each row, then their total
    diagonals: IntVector  # the diagonal block of each row
    columns: IntVector  # of each block
    homes: IntVector  # the block of each entry of the Jacobian
    in_row: IntVector  # the block in each column of the row in hand
    pivot: Matrix  # a diagonal block beside its inverse


def padded(width: int) -> int:
    """Return the least width of whole registers that holds so many columns."""
    return -(-width // LANES) * LANES


def filled_pattern(size: int, places: IntVector) -> Pattern:
    """Order the states by minimum degree, and add the fill-in, along the elimination tree.

    `places` are ``column * size + row`` of the entries. The pattern is made symmetric.
    """
    columns, rows = np.divmod(places, size)
    ones = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
    dominant = ones + size * sparse.identity(size, format="csc")
    order = np.asarray(splu(dominant, "MMD_AT_PLUS_A", 0.0).perm_c, np.int64)
    rows, columns = order[rows], order[columns]
    later: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if row != column:
            later[min(row, column)].add(max(row, column))
    for others in later:
        if others:
            parent = min(others)
            later[parent] |= others - {parent}
    first = np.repeat(np.arange(size), [len(others) for others in later])
    second = np.array([j for others in later for j in others], np.int64)
    diagonal = np.arange(size) * (size + 1)
    filled = np.sort(np.concatenate([first * size + second, second * size + first, diagonal]))
    return Pattern(
        order=order,
        starts=filled.searchsorted(size * np.arange(size + 1)),
        diagonals=filled.searchsorted(diagonal),
        columns=filled % size,
        homes=filled.searchsorted(rows * size + columns),
        in_row=np.zeros(size, np.int64),
        pivot=np.empty((STAGES, 2 * STAGES)),
    )


@inner
def _subtract_product(target: Matrix, i: int, blocks: Matrix, b: int, k: int) -> None:
    """Take block b times block k of the target from its block i."""
    for register in range(target.shape[1] // LANES):
        for row in range(STAGES):
            total = load(target, STAGES * i + row, register)
            for m in range(STAGES):
                factor = spread(blocks[uint64(STAGES * b + row), m])
                total = total - factor * load(target, STAGES * k + m, register)
            store(target, STAGES * i + row, register, total)


@inner
def _divide(target: Matrix, i: int, blocks: Matrix, diagonal: int) -> None:
    """Multiply block i of the target by the inverse of a pivot, by way of its spare last block."""
    spare = len(target) // STAGES - 1
    for row in range(STAGES):
        for register in range(target.shape[1] // LANES):
            store(target, STAGES * spare + row, register, load(target, STAGES * i + row, register))
            store(target, STAGES * i + row, register, spread(0.0))
    _subtract_product(target, i, blocks, diagonal, spare)


@inner
def factorise(pattern: Pattern, blocks: Matrix) -> bool:
    """Replace the blocks by Crout's factors, with minus its inverse in the place of each pivot.

    Returns False if a pivot is singular or not finite.
    """
    starts, diagonals, columns = pattern.starts, pattern.diagonals, pattern.columns
    in_row, pivot = pattern.in_row, pattern.pivot
    for i in range(len(diagonals)):
        for b in range(starts[i], starts[i + 1]):
            in_row[columns[b]] = b
        for b in range(starts[i], diagonals[i]):
            for upper in range(diagonals[columns[b]] + 1, starts[columns[b] + 1]):
                _subtract_product(blocks, in_row[columns[upper]], blocks, b, upper)
        own = blocks[STAGES * diagonals[i] :]
        for row in range(STAGES):
            for m in range(STAGES):
                pivot[row, m], pivot[row, STAGES + m] = own[row, m], -1.0 * (row == m)
        if eliminate(pivot, STAGES, 2 * STAGES) == 0:
            return False
        for row in range(STAGES):
            for m in range(STAGES):
                own[row, m] = pivot[row, STAGES + m]
        for b in range(diagonals[i] + 1, starts[i + 1]):
            _divide(blocks, b, blocks, diagonals[i])
    return True


@inner
def solve(pattern: Pattern, blocks: Matrix, right: Matrix) -> None:
    """Replace right-hand sides by their solutions."""
    starts, diagonals, columns = pattern.starts, pattern.diagonals, pattern.columns
    for i in range(len(diagonals)):
        for b in range(starts[i], diagonals[i]):
            _subtract_product(right, i, blocks, b, columns[b])
        _divide(right, i, blocks, diagonals[i])
    for i in range(len(diagonals) - 1, -1, -1):
        for b in range(diagonals[i] + 1, starts[i + 1]):
            _subtract_product(right, i, blocks, b, columns[b])
