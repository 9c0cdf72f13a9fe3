"""Condensing the collocation equations of each interval into a map from node to node.

On an interval of width h, with period T and Runge-Kutta matrix A, the stages solve
``Y[i] = u + h T sum_k A[i, k] f(Y[k])``. Linearising and eliminating them gives the change of
the stages, and of the next node, in terms of the change of u, the parameters and T.
"""

import math

import numpy as np

from bifkit.kernels.calls import call_model
from bifkit.kernels.floquet import LARGEST_LOGARITHM
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, load, spread, store
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD, SCHEME, SCHEME_COUNT, Schemes
from bifkit.kernels.struct import IntVector, Matrix, Stack, Struct, Vector

SPARE_COLUMNS = 4
_BITS = 63  # a longer shift is undefined


def _aligned(*shape: int) -> Stack:
    """Return an array whose lanes never straddle a cache line."""
    memory = np.zeros(math.prod(shape) + LANES)
    skip = -memory.ctypes.data % (8 * LANES) // 8
    return memory[skip : len(memory) - LANES + skip].reshape(shape)


class Collocation(Struct):
    """The work space of condensation. Interval j is lane j % LANES of group j // LANES.

    A group's block has a row for each stage unknown, then a row for each state of the next
    node. After its LU factors come the responses to the node's states, and then SPARE_COLUMNS:
    the responses to the free parameters, the period and the residual.
    """

    linearisation: int
    p: Vector
    n: int
    stages: int
    free_count: int
    is_map: bool
    count: int
    scheme: int
    unfed: int  # bit i is set if state i obeys x' = x*g,
    missing: int  # and here, if it is also zero all along the orbit
    invasion: Vector  # the integral of g over the period, for those
    logarithms: int  # bit i is set if state i is held as its logarithm

    # A model with switches has a side for each in p, before the flags of the logarithms.
    sides: Matrix  # by piece
    piece: IntVector  # of each interval, and then another number if the orbit ends on a switch
    piece_count: int  # of a flow's orbit; 0 for a smooth model

    points: Matrix
    barycentric: Matrix
    integration: Stack
    quadrature: Matrix
    onward: Matrix
    derivative: Stack
    monomials: Stack

    linear: Matrix  # [f | J | f_p] at one point
    derivatives: Stack  # the same at every stage, a row for each stage unknown
    spans: Stack  # h T
    blocks: Stack
    lanes: Stack  # two spare rows
    scales: Matrix  # the local size of each state, by node
    maps: Stack  # from node to node, in those units

    @classmethod
    def build(cls, schemes: Schemes, n: int, free_count: int, **fields: object) -> "Collocation":
        stages, linear = schemes.quadrature.shape[1], np.zeros((n, 1 + n + free_count))
        return cls(
            invasion=np.zeros(n),
            n=n,
            stages=stages,
            free_count=free_count,
            linear=linear,
            **vars(schemes),
            **fields,
        )

    def allocate(self, intervals: int) -> None:
        n, unknowns, groups = self.n, self.n * self.stages, -(-intervals // LANES)
        self.derivatives = _aligned(groups * unknowns, self.linear.shape[1], LANES)
        self.spans = _aligned(groups, 1, LANES)
        self.blocks = _aligned(groups * (unknowns + n), unknowns + n + SPARE_COLUMNS, LANES)
        self.lanes = _aligned(2, unknowns + n + SPARE_COLUMNS, LANES)
        self.scales, self.maps = np.ones((intervals, n)), np.zeros((intervals, n, n))


@inner
def interval_start(c: Collocation, j: int) -> int:
    """Return where interval j's width stands in an orbit; its points follow."""
    return FIRST_INTERVAL + j * (1 + (c.stages + 1) * c.n)


@inner
def choose_piece(c: Collocation, j: int) -> None:
    """Evaluate the model from now on with the sides that its switches have on interval j."""
    count = c.sides.shape[1]
    for k in range(count):
        c.p[len(c.p) - c.n - count + k] = c.sides[c.piece[j], k]


@inner
def has_bit(bits: int, state: int) -> bool:
    return state < _BITS and bits >> state & 1 == 1


@inner
def is_logarithm(c: Collocation, state: int) -> bool:
    return has_bit(c.logarithms, state)


@inner
def clear_state(c: Collocation, orbit: Vector, state: int) -> None:
    for j in range(c.count):
        for k in range(c.stages + 1):
            orbit[interval_start(c, j) + 1 + k * c.n + state] = 0.0


@inner
def model_value(c: Collocation, state: int, value: float) -> float:
    """Return a state of the orbit as the model has it."""
    return math.exp(value) if is_logarithm(c, state) else value


@inner
def first_row(c: Collocation, j: int) -> int:
    """Return the first row in `blocks` of interval j's group."""
    return j // LANES * (c.stages + 1) * c.n


@inner
def find_missing(c: Collocation, orbit: Vector) -> None:
    """Find the unfed states that are zero. Their growth is a quadrature, which needs no mesh."""
    c.missing = c.unfed & ~c.logarithms
    for a in range(c.n):
        c.invasion[a] = 0.0
        for j in range(c.count if has_bit(c.missing, a) else 0):
            if orbit[interval_start(c, j) + 1 + c.n + a] != 0.0:
                c.missing &= ~(1 << a)
                break


@inner
def linearise(c: Collocation, time: float, u: Vector, weight: float) -> None:
    """Fill `linear`, less the missing states, whose rates add to `invasion` with that weight."""
    call_model(c.linearisation, time, u, c.p, c.linear)
    for a in range(c.n if c.missing else 0):
        if has_bit(c.missing, a):
            c.invasion[a] += weight * c.linear[a, 1 + a]
            for b in range(c.n):
                c.linear[b, 1 + a] = 0.0


@inner
def _evaluate(c: Collocation, orbit: Vector) -> None:
    n, stages, linear, derivatives = c.n, c.stages, c.linear, c.derivatives
    period, time = orbit[PERIOD], 0.0
    for j in range(c.count):
        start, group, lane = interval_start(c, j), j // LANES, j % LANES
        span = orbit[start] * period
        c.spans[group, 0, lane] = span
        choose_piece(c, j)
        for k in range(stages):
            slot = 0 if c.is_map else k + 1
            moment = time + span * c.points[c.scheme, slot]
            linearise(c, moment, orbit[start + 1 + slot * n :], span * c.quadrature[c.scheme, k])
            for a in range(n):
                for column in range(linear.shape[1]):
                    derivatives[(group * stages + k) * n + a, column, lane] = linear[a, column]
        time += span


@inner
def _factor(c: Collocation, group: int) -> None:
    """Assemble I - h T (A x J) and factor it.

    There is no pivoting, so that all lanes do the same work: the mesh keeps this matrix close
    to the identity in every direction that does not decay.
    """
    n, stages, blocks, derivatives = c.n, c.stages, c.blocks, c.derivatives
    size, top, span = stages * n, group * (stages + 1) * n, load(c.spans, group, 0)
    for i in range(stages):
        for k in range(stages):
            weight = spread(-c.integration[c.scheme, i, k]) * span
            for a in range(n):
                for b in range(n):
                    slope = load(derivatives, group * size + k * n + a, 1 + b)
                    store(blocks, top + i * n + a, k * n + b, weight * slope)
    for k in range(size):
        store(blocks, top + k, k, load(blocks, top + k, k) + spread(1.0))
    # Two pivots at a time halve the stores, which are what limits the speed. The size is even.
    for k in range(0, size, 2):
        first, second = top + k, top + k + 1
        inverse = spread(1.0) / load(blocks, first, k)
        multiple = load(blocks, second, k) * inverse
        store(blocks, first, k, inverse)
        store(blocks, second, k, multiple)
        for j in range(k + 1, size):
            store(blocks, second, j, load(blocks, second, j) - multiple * load(blocks, first, j))
        next_inverse = spread(1.0) / load(blocks, second, k + 1)
        store(blocks, second, k + 1, next_inverse)
        for row in range(second + 1, top + size):
            one = load(blocks, row, k) * inverse
            two = (load(blocks, row, k + 1) - one * load(blocks, first, k + 1)) * next_inverse
            store(blocks, row, k, one)
            store(blocks, row, k + 1, two)
            for j in range(k + 2, size):
                rest = load(blocks, row, j) - one * load(blocks, first, j)
                store(blocks, row, j, rest - two * load(blocks, second, j))


@inner
def _substitute(blocks: Stack, top: int, size: int, columns: tuple[int, int, int, int]) -> None:
    """Solve with a group's factors for four columns, which stay in registers."""
    for sweep in range(2 * size):
        is_forward = sweep < size
        i = sweep if is_forward else 2 * size - 1 - sweep
        row = top + i
        a, b = load(blocks, row, columns[0]), load(blocks, row, columns[1])
        c, d = load(blocks, row, columns[2]), load(blocks, row, columns[3])
        for k in range(0 if is_forward else i + 1, i if is_forward else size):
            entry = load(blocks, row, k)
            a = a - entry * load(blocks, top + k, columns[0])
            b = b - entry * load(blocks, top + k, columns[1])
            c = c - entry * load(blocks, top + k, columns[2])
            d = d - entry * load(blocks, top + k, columns[3])
        inverse = spread(1.0) if is_forward else load(blocks, row, i)
        store(blocks, row, columns[0], a * inverse)
        store(blocks, row, columns[1], b * inverse)
        store(blocks, row, columns[2], c * inverse)
        store(blocks, row, columns[3], d * inverse)


@inner
def respond(c: Collocation, group: int, first: int, last: int) -> None:
    """Turn right-hand sides, in columns first..last - 1, into responses of stages and node."""
    n, stages, blocks = c.n, c.stages, c.blocks
    size, top, end = stages * n, group * (stages + 1) * n, last - 1
    if not c.is_map:
        for k in range(first, last, 4):
            _substitute(blocks, top, size, (k, min(k + 1, end), min(k + 2, end), min(k + 3, end)))
    for a in range(n):
        for column in range(first, last):
            total = spread(c.onward[c.scheme, 0] if column == size + a else 0.0)
            for k in range(stages):
                weight = spread(c.onward[c.scheme, k + 1])
                total = total + weight * load(blocks, top + k * n + a, column)
            store(blocks, top + size + a, column, total)


@inner
def integrate(c: Collocation, group: int, source: Stack, column: int, target: int) -> None:
    """Put h T A times a forcing, laid out like `derivatives`, in a column of the block."""
    n, stages, span = c.n, c.stages, load(c.spans, group, 0)
    for i in range(stages):
        for a in range(n):
            total = spread(0.0)
            for k in range(stages):
                value = load(source, (group * stages + k) * n + a, column)
                total = total + spread(c.integration[c.scheme, i, k]) * value
            store(c.blocks, (group * (stages + 1) + i) * n + a, target, total * span)


@inner
def _set_newton_columns(c: Collocation, orbit: Vector, group: int) -> None:
    n, stages, blocks = c.n, c.stages, c.blocks
    top, first = group * (stages + 1) * n, (stages + 1) * n
    for k in range(c.free_count):
        integrate(c, group, c.derivatives, 1 + n + k, first + k)
    period = first + c.free_count
    integrate(c, group, c.derivatives, 0, period)
    for j in range(group * LANES, min((group + 1) * LANES, c.count)):
        node, lane = interval_start(c, j) + 1, j % LANES
        for i in range(stages):
            for a in range(n):
                row = top + i * n + a
                rise = blocks[row, period, lane]
                behind = 0.0 if c.is_map else orbit[node + a]
                blocks[row, period + 1, lane] = behind - orbit[node + (i + 1) * n + a] + rise
                blocks[row, period, lane] = rise / orbit[PERIOD]


@inner
def condense(c: Collocation, orbit: Vector, for_newton: bool) -> None:
    """Fill `maps`, and the blocks: with the spare columns if `for_newton`."""
    n, stages, blocks, scales = c.n, c.stages, c.blocks, c.scales
    size = stages * n
    c.scheme = int(orbit[SCHEME]) % SCHEME_COUNT
    find_missing(c, orbit)
    _evaluate(c, orbit)
    for group in range((c.count + LANES - 1) // LANES):
        if not c.is_map:
            _factor(c, group)
        for row in range(size):
            for b in range(n):
                store(blocks, group * (size + n) + row, size + b, spread(0.0))
        for a in range(n):
            for i in range(stages):
                store(blocks, group * (size + n) + i * n + a, size + a, spread(1.0))
            for b in range(n if c.is_map else 0):
                slope = load(c.derivatives, group * n + a, 1 + b)
                store(blocks, group * (size + n) + a, size + b, slope)
        if for_newton:
            _set_newton_columns(c, orbit, group)
        respond(c, group, size, size + n + (c.free_count + 2 if for_newton else 0))
    for j in range(c.count):
        row, ahead = first_row(c, j) + size, j + 1 if j + 1 < c.count else 0
        for a in range(n):
            inverse = 1.0 / scales[ahead, a]
            for b in range(n):
                c.maps[j, a, b] = blocks[row + a, size + b, j % LANES] * scales[j, b] * inverse
    for a in range(n):
        if has_bit(c.missing, a):
            growth = max(-LARGEST_LOGARITHM, min(c.invasion[a], LARGEST_LOGARITHM))
            for j in range(c.count):
                c.maps[j, a, a] = math.exp(growth / c.count)
