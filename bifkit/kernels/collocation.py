"""Condensing the collocation equations of each interval into a map from node to node.

On an interval of width h, with period T and Runge-Kutta matrix A, the stages solve
``Y[i] = u + h T sum_k A[i, k] f(Y[k])``. Linearising and eliminating them gives the change of
the stages, and of the next node, in terms of the change of u, the parameters and T.
"""

import math
from typing import Any

import numpy as np

from bifkit.kernels.calls import call_model
from bifkit.kernels.floquet import LARGEST_LOGARITHM
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, gather, load, registers, scatter, spread, store
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD, SCHEME, SCHEME_COUNT, STAGES, Schemes
from bifkit.kernels.struct import (
    Count,
    Dimension,
    Flag,
    IntVector,
    Matrix,
    Stack,
    Struct,
    Vector,
    address_in_memory,
)

SPARE_COLUMNS = 4
_BITS = 63  # a longer shift is undefined


def _aligned(*shape: int) -> Stack:
    """Return an array whose lanes never straddle a cache line."""
    memory = np.zeros(math.prod(shape) + LANES)
    skip = -address_in_memory(memory) % (8 * LANES) // 8
    return memory[skip : len(memory) - LANES + skip].reshape(shape)


class Collocation(Struct):
    """The work space of condensation. Interval j is lane j % LANES of group j // LANES.

    A group's block has a row for each stage unknown, then a row for each state of the next
    node. After its block LU factors come the responses to the node's states, and then
    SPARE_COLUMNS: the responses to the free parameters, the period and the residual.
    """

    linearisation: int
    p: Vector
    n: Dimension
    stages: Dimension
    free_count: Dimension
    is_map: Flag
    count: Count
    scheme: Count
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
    staged: Stack  # the same at the stages of one group, interval after interval
    derivatives: Stack  # and at every stage, a row for each stage unknown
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
        self.staged = np.zeros((LANES * self.stages, *self.linear.shape))
        self.spans = _aligned(groups, 1, LANES)
        self.blocks = _aligned(groups * (unknowns + n), unknowns + n + SPARE_COLUMNS, LANES)
        self.lanes = _aligned(2, unknowns + n + SPARE_COLUMNS, LANES)
        self.scales, self.maps = np.ones((intervals, n)), np.zeros((intervals, n, n))


@inner
def interval_length(c: Collocation) -> int:
    """Return the number of an interval's entries in an orbit."""
    return 1 + (c.stages + 1) * c.n


@inner
def interval_start(c: Collocation, j: int) -> int:
    """Return where interval j's width stands in an orbit; its points follow."""
    return FIRST_INTERVAL + j * interval_length(c)


@inner
def read_mesh(c: Collocation, orbit: Vector, length: int) -> None:
    """Take the number of intervals, and the scheme, from an orbit of that length."""
    c.count = (length - FIRST_INTERVAL) // interval_length(c)
    c.scheme = int(orbit[SCHEME]) % SCHEME_COUNT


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
def _leave_out_missing(c: Collocation, linear: Matrix, weight: float) -> None:
    for a in range(c.n):
        if has_bit(c.missing, a):
            c.invasion[a] += weight * linear[a, 1 + a]
            for b in range(c.n):
                linear[b, 1 + a] = 0.0


@inner
def linearise(c: Collocation, time: float, u: Vector, weight: float) -> None:
    """Fill `linear`, less the missing states, whose rates add to `invasion` with that weight."""
    call_model(c.linearisation, time, u, c.p, c.linear)
    if c.missing:
        _leave_out_missing(c, c.linear, weight)


@inner
def _evaluate(c: Collocation, orbit: Vector, group: int, time: float) -> float:
    """Fill a group's `spans` and `derivatives`, from the time of its start; return its end's."""
    n, stages, used = c.n, c.stages, min(LANES, c.count - group * LANES)
    for lane in range(used):
        j = group * LANES + lane
        start = interval_start(c, j)
        span = orbit[start] * orbit[PERIOD]
        choose_piece(c, j)
        for k in range(stages):
            slot, linear = 0 if c.is_map else k + 1, c.staged[lane * stages + k]
            moment = time + span * c.points[c.scheme, slot]
            call_model(c.linearisation, moment, orbit[start + 1 + slot * n :], c.p, linear)
            if c.missing:
                _leave_out_missing(c, linear, span * c.quadrature[c.scheme, k])
        time += span
    widths = gather(orbit, interval_start(c, group * LANES), interval_length(c), used)
    store(c.spans, group, 0, widths * spread(orbit[PERIOD]))
    entries = stages * n * c.linear.shape[1]
    for entry in range(entries):
        store(c.derivatives, group * stages * n, entry, gather(c.staged, entry, entries, used))
    return time


@inner
def _assemble(c: Collocation, group: int) -> None:
    """Put I - h T (A x J) in a group's block."""
    n, blocks, integration = c.n, c.blocks, c.integration[c.scheme]
    size, top, span = STAGES * n, group * (STAGES + 1) * n, load(c.spans, group, 0)
    weights = registers(STAGES, 1)
    for k in range(STAGES):
        for i in range(STAGES):
            store(weights, i, 0, spread(-integration[i, k]) * span)
        for a in range(n):
            for b in range(n):
                slope = load(c.derivatives, group * size + k * n + a, 1 + b)
                for i in range(STAGES):
                    store(blocks, top + i * n + a, k * n + b, load(weights, i, 0) * slope)
    for k in range(size):
        store(blocks, top + k, k, load(blocks, top + k, k) + spread(1.0))


@inner
def _subtract_product(
    c: Collocation, top: int, row: int, inner_range: tuple[int, int], columns: tuple[int, int]
) -> None:
    """Do ``B[rows, columns] -= B[rows, inner] @ B[inner, columns]`` for STAGES rows from `row`.

    B is the block at `top`. Two columns at a time just fill the registers.
    """
    blocks, tile, own = c.blocks, registers(STAGES, 2), top + row
    for one in range(columns[0], columns[1] if inner_range[0] < inner_range[1] else 0, 2):
        two = min(one + 1, columns[1] - 1)
        for i in range(STAGES):
            store(tile, i, 0, load(blocks, own + i, one))
            store(tile, i, 1, load(blocks, own + i, two))
        for k in range(inner_range[0], inner_range[1]):
            left, right = load(blocks, top + k, one), load(blocks, top + k, two)
            for i in range(STAGES):
                entry = load(blocks, own + i, k)
                store(tile, i, 0, load(tile, i, 0) - entry * left)
                store(tile, i, 1, load(tile, i, 1) - entry * right)
        for i in range(STAGES):
            store(blocks, own + i, one, load(tile, i, 0))
            store(blocks, own + i, two, load(tile, i, 1))


@inner
def _factor_diagonal(c: Collocation, top: int, row: int) -> None:
    """Replace the square of STAGES rows at (row, row) by its LU factors, with inverted pivots."""
    blocks, own = c.blocks, top + row
    for k in range(STAGES):
        inverse = spread(1.0) / load(blocks, own + k, row + k)
        store(blocks, own + k, row + k, inverse)
        for i in range(STAGES):
            if i > k:
                multiple = load(blocks, own + i, row + k) * inverse
                store(blocks, own + i, row + k, multiple)
                for j in range(STAGES):
                    if j > k:
                        change = multiple * load(blocks, own + k, row + j)
                        store(blocks, own + i, row + j, load(blocks, own + i, row + j) - change)


@inner
def _divide(c: Collocation, top: int, row: int, columns: tuple[int, int]) -> None:
    """Solve with the factors of the square at (row, row), for some columns of its rows."""
    blocks, values, own = c.blocks, registers(STAGES, 1), top + row
    for column in range(columns[0], columns[1]):
        for i in range(STAGES):
            total = load(blocks, own + i, column)
            for k in range(STAGES):
                if k < i:
                    total = total - load(blocks, own + i, row + k) * load(values, k, 0)
            store(values, i, 0, total)
        for i in range(STAGES - 1, -1, -1):
            total = load(values, i, 0)
            for k in range(STAGES - 1, -1, -1):
                if k > i:
                    total = total - load(blocks, own + i, row + k) * load(values, k, 0)
            store(values, i, 0, total * load(blocks, own + i, row + i))
        for i in range(STAGES):
            store(blocks, own + i, column, load(values, i, 0))


@inner
def _factor(c: Collocation, group: int) -> None:
    """Factor a group's matrix by Crout's method, in squares of STAGES rows.

    There is no pivoting, so that all lanes do the same work: the mesh keeps this matrix close
    to the identity in every direction that does not decay.
    """
    size, top = STAGES * c.n, group * (STAGES + 1) * c.n
    for pivot in range(0, size, STAGES):
        after = pivot + STAGES
        _subtract_product(c, top, pivot, (0, pivot), (pivot, size))
        _factor_diagonal(c, top, pivot)
        for row in range(after, size, STAGES):
            _subtract_product(c, top, row, (0, pivot), (pivot, after))
        _divide(c, top, pivot, (after, size))


@inner
def stage_sum(c: Collocation, weights: Vector, source: Stack, row: int, column: int) -> Any:
    """Return a weighted sum over the stages of a state, whose first stands in that row."""
    total = spread(weights[0]) * load(source, row, column)
    if not c.is_map:
        for k in range(1, STAGES):
            total = total + spread(weights[k]) * load(source, row + k * c.n, column)
    return total


@inner
def respond(c: Collocation, group: int, first: int, last: int) -> None:
    """Turn right-hand sides, in columns first..last - 1, into responses of stages and node."""
    n, blocks, onward, columns = c.n, c.blocks, c.onward[c.scheme], (first, last)
    size, top = c.stages * n, group * (c.stages + 1) * n
    if not c.is_map:
        for row in range(0, size, STAGES):
            _subtract_product(c, top, row, (0, row), columns)
            _divide(c, top, row, columns)
        for row in range(size - 2 * STAGES, -1, -STAGES):
            _subtract_product(c, top, row, (row + STAGES, size), columns)
    for a in range(n):
        for column in range(first, last):
            own = spread(onward[0] if column == size + a else 0.0)
            total = own + stage_sum(c, onward[1:], blocks, top + a, column)
            store(blocks, top + size + a, column, total)


@inner
def integrate(c: Collocation, group: int, source: Stack, column: int, target: int) -> None:
    """Put h T A times a forcing, laid out like `derivatives`, in a column of the block."""
    n, stages, span = c.n, c.stages, load(c.spans, group, 0)
    for i in range(stages):
        weights = c.integration[c.scheme, i]
        for a in range(n):
            total = stage_sum(c, weights, source, group * stages * n + a, column)
            store(c.blocks, (group * (stages + 1) + i) * n + a, target, total * span)


@inner
def _set_node_columns(c: Collocation, group: int) -> None:
    n, blocks, size, top = c.n, c.blocks, c.stages * c.n, group * (c.stages + 1) * c.n
    for a in range(n):
        for b in range(n):
            if c.is_map:
                store(blocks, top + a, size + b, load(c.derivatives, group * n + a, 1 + b))
            else:
                for i in range(STAGES):
                    store(blocks, top + i * n + a, size + b, spread(1.0 if a == b else 0.0))


@inner
def _set_newton_columns(c: Collocation, orbit: Vector, group: int) -> None:
    n, stages, blocks = c.n, c.stages, c.blocks
    top, first = group * (stages + 1) * n, (stages + 1) * n
    for k in range(c.free_count):
        integrate(c, group, c.derivatives, 1 + n + k, first + k)
    period = first + c.free_count
    integrate(c, group, c.derivatives, 0, period)
    node, stride = interval_start(c, group * LANES) + 1, interval_length(c)
    used, frequency = min(LANES, c.count - group * LANES), spread(1.0 / orbit[PERIOD])
    for a in range(n):
        behind = spread(0.0) if c.is_map else gather(orbit, node + a, stride, used)
        for i in range(stages):
            row = i * n + a
            rise, stage = (
                load(blocks, top + row, period),
                gather(orbit, node + n + row, stride, used),
            )
            store(blocks, top + row, period + 1, behind - stage + rise)
            store(blocks, top + row, period, rise * frequency)


@inner
def next_scales(c: Collocation, group: int, state: int) -> Any:
    """Return a state's scale at the node that follows each interval of a group."""
    ahead = registers(1, 1)
    for lane in range(LANES):
        j = group * LANES + lane + 1
        ahead[0, 0, lane] = c.scales[j if j < c.count else 0, state]
    return load(ahead, 0, 0)


@inner
def _set_maps(c: Collocation, group: int) -> None:
    n, size, first = c.n, c.stages * c.n, group * LANES
    used, row = min(LANES, c.count - first), first_row(c, first) + size
    for a in range(n):
        inverse = spread(1.0) / next_scales(c, group, a)
        for b in range(n):
            entry = load(c.blocks, row + a, size + b) * gather(c.scales, first * n + b, n, used)
            scatter(c.maps, (first * n + a) * n + b, n * n, used, entry * inverse)


@inner
def condense(c: Collocation, orbit: Vector, for_newton: bool) -> None:
    """Fill `maps`, and the blocks: with the spare columns if `for_newton`."""
    n, size, time = c.n, c.stages * c.n, 0.0
    c.scheme = int(orbit[SCHEME]) % SCHEME_COUNT
    find_missing(c, orbit)
    for group in range((c.count + LANES - 1) // LANES):
        time = _evaluate(c, orbit, group, time)
        if not c.is_map:
            _assemble(c, group)
            _factor(c, group)
        _set_node_columns(c, group)
        if for_newton:
            _set_newton_columns(c, orbit, group)
        respond(c, group, size, size + n + (c.free_count + 2 if for_newton else 0))
        _set_maps(c, group)
    for a in range(n):
        if has_bit(c.missing, a):
            growth = max(-LARGEST_LOGARITHM, min(c.invasion[a], LARGEST_LOGARITHM))
            for j in range(c.count):
                c.maps[j, a, a] = math.exp(growth / c.count)
