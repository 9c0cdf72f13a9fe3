"""Bordered cyclic block-bidiagonal systems, real or complex, in time linear in their length."""

import math

from bifkit.kernels.dense import Numbers, eliminate
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, load, scaled, spread, store
from bifkit.kernels.struct import IntVector, Stack

# Within a leg, perturbations grow by at most this factor, and so do its rounding errors.
_LEG_GROWTH = 1e3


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
    maps: Numbers,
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
def _find_legs(maps: Stack, count: int, starts: IntVector) -> int:
    """Cut the chain into runs of maps that magnify little; return their number."""
    legs, growth = 0, math.inf
    for j in range(count):
        norm = 1.0
        for i in range(maps.shape[1]):
            total = 0.0
            for k in range(maps.shape[1]):
                total += abs(maps[j, i, k])
            norm = max(norm, total)
        growth *= norm
        if not growth <= _LEG_GROWTH:
            starts[legs], legs, growth = j, legs + 1, norm
    starts[legs] = count
    return legs


@inner
def _join_legs(
    maps: Stack,
    columns: Numbers,
    rows: Numbers,
    corner: Numbers,
    extra: int,
    width: int,
    transfers: Numbers,
    legs: Numbers,
    starts: IntVector,
) -> None:
    """Make each leg one link of a shorter chain, by substitution.

    ``transfers[j]`` gives x[j + 1] from the leg's first node, q and e. A leg holds its last
    transfer and then its part of the border rows, of which `corner` takes over q and e.
    """
    n, blocks = maps.shape[1], (width * legs.itemsize + 8 * LANES - 1) // (8 * LANES)
    for leg in range(len(starts) - 1):
        first, last, link = starts[leg], starts[leg + 1], legs[leg]
        for j in range(first, last):
            for i in range(n):
                row = transfers[j, i]
                for block in range(blocks):
                    store(transfers[j], i, block, spread(0.0))
                for k in range(n if j == first else 0):
                    row[k] = maps[j, i, k]
                for k in range(width - n):
                    row[n + k] = columns[j, i, k]
        for i in range(extra):
            for block in range(blocks):
                store(link, n + i, block, spread(0.0))
        for j in range(first + 1, last):
            before, after = transfers[j - 1], transfers[j]
            for block in range(blocks):
                for i in range(n):
                    total = load(after, i, block)
                    for k in range(n):
                        total = total + scaled(maps[j, i, k], load(before, k, block))
                    store(after, i, block, total)
                for i in range(extra):
                    total = load(link, n + i, block)
                    for k in range(n):
                        total = total + scaled(rows[j, i, k], load(before, k, block))
                    store(link, n + i, block, total)
        for i in range(n):
            for block in range(blocks):
                store(link, i, block, load(transfers[last - 1], i, block))
        for i in range(extra):
            for k in range(n):
                link[n + i, k] += rows[first, i, k]
            for k in range(width - n):
                corner[i, k] += link[n + i, n + k]


@inner
def _fill_legs(
    transfers: Numbers, starts: IntVector, extra: int, side: int, nodes: Numbers
) -> None:
    """Move each leg's first node from its place in the shorter chain, and fill in the others."""
    n = transfers.shape[1]
    for leg in range(len(starts) - 2, -1, -1):
        origin = nodes[starts[leg]]
        for i in range(n):
            origin[i] = nodes[leg, i]
        for i in range(n):
            for j in range(starts[leg], starts[leg + 1] - 1):
                row = transfers[j, i]
                total = row[n + extra + side]
                for k in range(n):
                    total += row[k] * origin[k]
                for k in range(extra):
                    total += row[n + k] * nodes[0, n + k]
                nodes[j + 1, i] = total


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
    transfers: Numbers,
    legs: Numbers,
    leg_starts: IntVector,
) -> int:
    """Solve for x[0..count] and `extra` further unknowns q::

        x[j + 1] = maps[j] x[j] + columns[j] (q, e),    x[count] = twist x[0],
        sum_j rows[j] x[j] + corner (q, e) = 0,

    once for each unit vector e of length ``len(nodes)``. ``nodes[e, j, :n]`` gets x[j] and
    ``nodes[e, 0, n:]`` gets q. Returns the determinant's sign, which does not depend on `count`,
    or 0 if the system is singular. `corner` is destroyed. The rows of `work`, `factors`,
    `transfers` and `legs` must fill whole registers.

    Runs of maps that magnify little are multiplied out, and Householder reflections do the rest.
    """
    n, sides = maps.shape[1], nodes.shape[0]
    links = _find_legs(maps, count, leg_starts)
    starts = leg_starts[: links + 1]
    _join_legs(maps, columns, rows, corner, extra, n + extra + sides, transfers, legs, starts)
    borders = legs[:, n:]
    sign = condense_chain(legs[:, :n], legs[:, :, n:], borders, corner, links, extra, work, factors)
    for i in range(n + extra):
        row = work[i if i < n else n + i]
        for k in range(n + extra + sides):
            work[i, k] = row[2 * n + k] + (twist * row[k] if k < n else 0.0)
    sign *= eliminate(work, n + extra, n + extra + sides)
    for side in range(sides):
        for i in range(n + extra):
            nodes[side, 0, i] = work[i, n + extra + side]
        for i in range(n):
            nodes[side, links, i] = nodes[side, count, i] = twist * nodes[side, 0, i]
        fill_chain(borders, factors, nodes, links, extra, side, work[2 * n + extra])
        _fill_legs(transfers, starts, extra, side, nodes[side])
    return sign
