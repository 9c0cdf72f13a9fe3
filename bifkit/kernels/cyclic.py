"""Bordered cyclic block-bidiagonal systems, real or complex, in time linear in their length."""

import math

from bifkit.kernels.dense import Numbers, eliminate
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, load, scaled, spread, store
from bifkit.kernels.struct import Stack


@inner
def _triangularise(work: Numbers, n: int, rows: int, width: int) -> int:
    """Triangularise the first n columns by reflections; return the sign that they add.

    The diagonal is left inverted, and what lies below it undefined.
    """
    sign, mirror, numbers = 1, work[rows], 8 * LANES // work.itemsize
    for k in range(n):
        square = 0.0
        for i in range(k, rows):
            mirror[i] = work[i, k]
            square += mirror[i].real ** 2 + mirror[i].imag ** 2
        head, length = math.sqrt(mirror[k].real ** 2 + mirror[k].imag ** 2), math.sqrt(square)
        diagonal = -length * (mirror[k] * (1.0 / head) if head > 0.0 else 1.0)
        mirror[k] -= diagonal
        factor = spread(1.0 / (square + head * length))
        for block in range((k + 1) // numbers, (width + numbers - 1) // numbers):
            total = spread(0.0)
            for i in range(k, rows):
                total = total + scaled(mirror[i].conjugate(), load(work, i, block))
            total = total * factor
            for i in range(k, rows):
                store(work, i, block, load(work, i, block) - scaled(mirror[i], total))
        work[k, k] = diagonal.conjugate() * (1.0 / square)
        if diagonal.real > 0.0:
            sign = -sign
    return sign


@inner
def fill_chain(
    rows: Numbers,
    factors: Numbers,
    nodes: Numbers,
    count: int,
    extra: int,
    side: int,
    tails: Numbers,
) -> None:
    """Fill in nodes count - 1 down to 1 for one right-hand side."""
    n, solution = factors.shape[1], nodes[side]
    first_tail = 3 * n + extra + nodes.shape[0]
    for i in range(extra):
        tails[i] = 0.0
    for j in range(count - 1, 0, -1):
        for i in range(n - 1, -1, -1):
            row = factors[j, i]
            total = row[3 * n + extra + side]
            for k in range(n):
                total -= row[n + k] * solution[j + 1, k] + row[2 * n + k] * solution[0, k]
            for k in range(extra):
                total -= row[3 * n + k] * solution[0, n + k] + row[first_tail + k] * tails[k]
            for k in range(i + 1, n):
                total -= row[k] * solution[j, k]
            solution[j, i] = total * row[i]
        for i in range(extra):
            for k in range(n):
                tails[i] += rows[j, i, k] * solution[j, k]


@inner
def condense_chain(
    maps: Stack,
    columns: Numbers,
    rows: Numbers,
    corner: Numbers,
    count: int,
    extra: int,
    work: Numbers,
    factors: Numbers,
) -> int:
    """Eliminate the inner nodes of the system of `solve_cyclic`; return the sign that this adds.

    The equations that are left stand in the rows of `work` below n and from 2n on. Their columns
    are x[count], n unused ones, x[0], q and the right-hand sides.

    Elimination with pivoting is unstable on this structure (Wright, 1993). The border rows take
    part in the reflections, so a solution that is tiny at x[0], as on a canard, is no trouble;
    their fill-in is kept as multiples of the part of each border's sum that is still to come.
    """
    n, sides = maps.shape[1], corner.shape[1] - extra
    first_tail = 3 * n + extra + sides
    width, height = first_tail + extra, 2 * n + extra
    blocks = (width * work.itemsize + 8 * LANES - 1) // (8 * LANES)
    for i in range(height):
        for block in range(blocks):
            store(work, i, block, spread(0.0))
    # The columns are: x[j], x[j + 1], x[0], q, the right-hand sides, the tails.
    for i in range(extra):
        work[2 * n + i, first_tail + i] = 1.0
        for k in range(n):
            work[2 * n + i, 2 * n + k] = rows[0, i, k]
        for k in range(extra + sides):
            work[2 * n + i, 3 * n + k] = corner[i, k] if k < extra else -corner[i, k]
    sign = 1
    for j in range(count):
        for i in range(n):
            row = work[n + i]
            for block in range(blocks):
                store(work, n + i, block, spread(0.0))
            row[n + i] = 1.0
            for k in range(n):
                row[k if j else 2 * n + k] = -maps[j, i, k]
            for k in range(extra + sides):
                row[3 * n + k] = -columns[j, i, k] if k < extra else columns[j, i, k]
        if j:
            for i in range(height):
                for tail in range(extra):
                    for k in range(n):
                        work[i, k] += work[i, first_tail + tail] * rows[j, tail, k]
            sign *= _triangularise(work, n, height, width)
        for i in range(n):
            for block in range(blocks):
                store(factors[j], i, block, load(work, i, block))
                store(work, i, block, load(work, n + i, block))
        for i in range(n + extra):
            row = work[i if i < n else n + i]
            for k in range(n):
                row[k], row[n + k] = row[n + k], 0.0
    return sign


@inner
def solve_cyclic(
    maps: Stack,
    columns: Numbers,
    rows: Numbers,
    corner: Numbers,
    twist: complex,
    count: int,
    extra: int,
    work: Numbers,
    factors: Numbers,
    nodes: Numbers,
) -> int:
    """Solve for x[0..count] and `extra` further unknowns q, by Householder reflections::

        x[j + 1] = maps[j] x[j] + columns[j] (q, e),    x[count] = twist x[0],
        sum_j rows[j] x[j] + corner (q, e) = 0,

    once for each unit vector e of length ``len(nodes)``. ``nodes[e, j, :n]`` gets x[j] and
    ``nodes[e, 0, n:]`` gets q. Returns the determinant's sign, which does not depend on `count`,
    or 0 if the system is singular. The rows of `work` and `factors` must fill whole registers.
    """
    n, sides = maps.shape[1], nodes.shape[0]
    sign = condense_chain(maps, columns, rows, corner, count, extra, work, factors)
    for i in range(n + extra):
        row = work[i if i < n else n + i]
        for k in range(n + extra + sides):
            work[i, k] = row[2 * n + k] + (twist * row[k] if k < n else 0.0)
    sign *= eliminate(work, n + extra, n + extra + sides)
    for side in range(sides):
        for i in range(n + extra):
            nodes[side, 0, i] = work[i, n + extra + side]
        for i in range(n):
            nodes[side, count, i] = twist * nodes[side, 0, i]
        fill_chain(rows, factors, nodes, count, extra, side, work[2 * n + extra])
    return sign
