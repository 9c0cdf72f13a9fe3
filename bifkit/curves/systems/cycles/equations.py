"""The system of periodic orbits: of flows, of forced flows and of maps.

The unknowns are the free parameters, then an orbit (see `kernels.schemes`). An autonomous
flow's period is free and its phase is fixed by an integral condition; otherwise the period is
a fixed number of forcing periods or iterations.
"""

import math

import numpy as np

from bifkit.continuation.curve import CURRENT, DOUBT, LEAST_DOUBT, copy
from bifkit.curves.systems.model_curve import ModelCurve, measure_edges, set_parameters
from bifkit.kernels.calls import call_model
from bifkit.kernels.collocation import (
    SPARE_COLUMNS,
    Collocation,
    condense,
    first_row,
    interval_start,
)
from bifkit.kernels.cyclic import solve_cyclic
from bifkit.kernels.floquet import LARGEST_LOGARITHM, multipliers
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import LANES, load, spread, store
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD, RADAU, SCHEME
from bifkit.kernels.struct import ComplexMatrix, ComplexStack, ComplexVector, Matrix, Stack, Vector

_MOST_BYTES = 600e6
_MOST_INTERVALS = 20_000
_EDGE_BLUR = 1e-8  # of its size: the error of a state on an orbit
UNIT_SHARE = 0.3  # of its typical size, which a state's unit has beyond its size on the orbit
CONSTANT_SPAN = 1e-6  # of its size: a state that varies by less over an orbit is constant


class CycleCurve(ModelCurve):
    collocation: Collocation
    is_autonomous: bool
    room: int  # for this many intervals

    # The condensed Newton system; see `solve_cyclic`.
    phase: Vector
    columns: Stack
    rows: Stack
    corner: Matrix
    work: Matrix
    factors: Stack
    nodes: Stack

    flow: Matrix
    floquet_work: Stack

    # Adapting; see `adaptation`.
    mesh_tolerance: float
    least_strictness: float
    strictness: float
    allowed: Matrix
    needs: Matrix
    roots: ComplexVector
    carried: Matrix
    resampled: Matrix
    extremes: Matrix
    widest: Vector
    last_spread: Vector
    most_asymmetry: float
    rest_parameters: Vector
    rest_extremes: Matrix
    rest_period: float
    tiny_steps: int

    # The linearised problems of normal forms; see `normal_form`.
    needs_normal_form: bool
    functions: ComplexStack
    forcing: Stack
    directions: Matrix
    complex_columns: ComplexStack
    complex_rows: ComplexStack
    complex_corner: ComplexMatrix
    complex_work: ComplexMatrix
    complex_factors: ComplexStack
    complex_nodes: ComplexStack

    def forget(self) -> None:
        super().forget()
        self.strictness, self.tiny_steps = 1.0, 0
        self.most_asymmetry = self.widest[:] = self.last_spread[:] = 0.0
        self.rest_parameters[:] = np.inf

    def make_room(self, intervals: int) -> None:
        """Allocate all that depends on the number of intervals."""
        c, n, extra = self.collocation, self.n, self.free_count + 1
        self.room = intervals
        c.allocate(intervals)
        capacity = self.free_count + FIRST_INTERVAL + intervals * (1 + (c.stages + 1) * n)
        self.allocate(capacity)
        self.phase = np.zeros(capacity)
        self.carried, self.resampled = np.zeros((2, 4 + self.condition_count, capacity))
        self.flow, self.allowed = np.zeros((2, intervals, n))
        self.needs = np.zeros((intervals, 3 + n))
        self._allocate_cyclic("", float, extra, extra)
        if self.needs_normal_form:
            self._allocate_cyclic("complex_", complex, 1, 1)
            self.functions = np.zeros((6, intervals * (c.stages + 1), n), complex)
            self.forcing = np.zeros((len(c.derivatives), 4, LANES))
            self.directions = np.zeros((2, 4 * n))

    def _allocate_cyclic(self, prefix: str, dtype: type, extra: int, sides: int) -> None:
        n, intervals = self.n, self.room
        width = LANES * math.ceil((3 * n + 2 * extra + sides) / LANES)
        shapes = {
            "columns": (intervals, n, extra + sides),
            "rows": (intervals, extra, n),
            "corner": (extra, extra + sides),
            "work": (2 * n + extra + 1, width),
            "factors": (intervals, n, width),
            "nodes": (sides, intervals + 1, n + extra),
        }
        for name, shape in shapes.items():
            setattr(self, prefix + name, np.zeros(shape, dtype))

    def grow(self) -> bool:
        c = self.collocation
        used = c.blocks.nbytes + 2 * self.samples.points.nbytes + self.found.values.nbytes
        if 2 * self.room > _MOST_INTERVALS or 2 * used > _MOST_BYTES:
            return False
        self.make_room(2 * self.room)
        return True


@inner
def _stage_slope(c: Collocation, orbit: Vector, j: int, stage: int, state: int) -> float:
    """Return the derivative of the collocation polynomial by the interval's own coordinate."""
    node, total = interval_start(c, j) + 1 + state, 0.0
    for k in range(1, c.stages + 1):
        total += c.derivative[c.scheme, stage, k] * (orbit[node + k * c.n] - orbit[node])
    return total


@inner
def _set_phase_row(curve: CycleCurve) -> None:
    """Take the phase condition <x - start, u'> = 0 from the predicted orbit's slope u'."""
    c, lead, phase = curve.collocation, curve.free_count, curve.phase
    orbit = curve.x[lead:]
    for i in range(curve.size):
        phase[i] = 0.0
    if not curve.is_autonomous:
        phase[lead + PERIOD] = 1.0
        return
    for j in range(c.count):
        start = interval_start(c, j)
        for k in range(c.stages):
            for a in range(c.n):
                at = lead + start + 1 + (k + 1) * c.n + a
                phase[at] = curve.weight[at] / orbit[start] * _stage_slope(c, orbit, j, k, a)


@inner
def _condense_border(curve: CycleCurve, index: int, border: Vector) -> None:
    """Express a border row in the nodes, the parameters and the period."""
    c, lead, rows, corner = curve.collocation, curve.free_count, curve.rows, curve.corner[index]
    n, size, blocks, lanes = c.n, c.stages * c.n, c.blocks, c.lanes
    for k in range(lead + 1):
        corner[k] += border[k]
    for start in range(0, c.count, LANES):
        top, used = first_row(c, start), min(LANES, c.count - start)
        for lane in range(used):
            first = lead + interval_start(c, start + lane) + 1 + n
            for row in range(size):
                lanes[0, row, lane] = border[first + row]
        for k in range(n + lead + 2):
            total = spread(0.0)
            for row in range(size):
                total = total + load(lanes, 0, row) * load(blocks, top + row, size + k)
            store(lanes, 1, k, total)
        for lane in range(used):
            for a in range(n):
                rows[start + lane, index, a] = lanes[1, a, lane] * c.scales[start + lane, a]
            for k in range(lead + 2):
                corner[k] += lanes[1, n + k, lane]
    largest = 0.0
    for k in range(lead + 1):
        corner[k] /= curve.gauge[k]
        largest += abs(corner[k])
    for j in range(c.count):
        for a in range(n):
            largest += abs(rows[j, index, a])
    for k in range(len(corner)):
        corner[k] /= largest
    inverse = 1.0 / largest
    for j in range(c.count):
        for a in range(n):
            rows[j, index, a] *= inverse


@inner
def _set_columns(curve: CycleCurve) -> None:
    c, lead, columns = curve.collocation, curve.free_count, curve.columns
    n, size, orbit = c.n, c.stages * c.n, curve.x[curve.free_count :]
    for j in range(c.count):
        ahead = j + 1 if j + 1 < c.count else 0
        row, lane, node = first_row(c, j) + size, j % LANES, interval_start(c, j) + 1
        for a in range(n):
            gap = orbit[node + a] - orbit[interval_start(c, ahead) + 1 + a]
            for k in range(1, c.stages + 1):
                gap += c.onward[c.scheme, k] * (orbit[node + k * n + a] - orbit[node + a])
            inverse = 1.0 / c.scales[ahead, a]
            for k in range(lead + 1):
                columns[j, a, k] = c.blocks[row + a, size + n + k, lane] * inverse / curve.gauge[k]
            columns[j, a, lead + 1] = (gap + c.blocks[row + a, size + n + lead + 1, lane]) * inverse


@inner
def _expand(curve: CycleCurve, side: int) -> None:
    """Recover a whole solution from its nodes."""
    c, lead, solution = curve.collocation, curve.free_count, curve.newton.solutions[side]
    n, size, blocks, nodes, lanes = c.n, c.stages * c.n, c.blocks, curve.nodes[side], c.lanes
    for k in range(lead + 1):
        solution[k] = nodes[0, n + k] / curve.gauge[k]
        store(lanes, 0, n + k, spread(solution[k]))
    store(lanes, 0, n + lead + 1, spread(0.0 if side else 1.0))
    solution[lead + SCHEME] = 0.0
    if not curve.is_autonomous:
        solution[lead + PERIOD] = 0.0
    for first in range(0, c.count, LANES):
        top, used = first_row(c, first), min(LANES, c.count - first)
        for lane in range(used):
            for a in range(n):
                lanes[0, a, lane] = nodes[first + lane, a] * c.scales[first + lane, a]
        for row in range(size):
            total = spread(0.0)
            for k in range(n + lead + 2):
                total = total + load(blocks, top + row, size + k) * load(lanes, 0, k)
            store(lanes, 0, n + SPARE_COLUMNS + row, total)
        for lane in range(used):
            start = lead + interval_start(c, first + lane)
            solution[start] = 0.0
            for k in range(n + size):
                solution[start + 1 + k] = lanes[0, k if k < n else k + SPARE_COLUMNS, lane]


@kernel
def solve(curve: CycleCurve) -> int:
    c, lead, corner, x = curve.collocation, curve.free_count, curve.corner, curve.x
    if not x[lead + PERIOD] > 0.0:
        return 0
    set_parameters(curve)
    condense(c, x[lead:], True)
    if curve.newton.iteration == 0:
        _set_phase_row(curve)
    for i in range(lead + 1):
        for k in range(corner.shape[1]):
            corner[i, k] = -1.0 if i and k == lead + 1 + i else 0.0
    for i in range(curve.size):
        corner[0, lead + 1] += curve.phase[i] * (x[i] - curve.samples.points[CURRENT, i])
    for i in range(lead + 1):
        _condense_border(curve, i, curve.newton.borders[i - 1] if i else curve.phase)
    if math.isnan(corner[lead, lead + 1]):
        curve.newton.saw_nan = True
        return 0
    _set_columns(curve)
    sign = solve_cyclic(
        c.maps, curve.columns, curve.rows, corner, 1.0, c.count, lead + 1,
        curve.work, curve.factors, curve.nodes,
    )  # fmt: skip
    for side in range(lead + 1):
        _expand(curve, side)
    return sign


@inner
def _planar_multiplier(c: Collocation) -> float:
    """Return the exponential of the divergence's integral (Liouville), which is positive."""
    total = 0.0
    for j in range(c.count):
        group, lane = j // LANES, j % LANES
        for k in range(c.stages):
            row = 2 * (group * c.stages + k)
            divergence = c.derivatives[row, 1, lane] + c.derivatives[row + 1, 2, lane]
            total += c.spans[group, 0, lane] * c.quadrature[c.scheme, k] * divergence
    return math.exp(max(-LARGEST_LOGARITHM, min(total, LARGEST_LOGARITHM)))


@inner
def _set_flow(curve: CycleCurve) -> None:
    """Put the direction of the flow at each node in `flow`, in the node's units."""
    c, flow, orbit = curve.collocation, curve.flow, curve.x[curve.free_count :]
    for j in range(c.count):
        if c.scheme != RADAU:
            call_model(c.linearisation, 0.0, orbit[interval_start(c, j) + 1 :], c.p, c.linear)
            for a in range(c.n):
                flow[j, a] = c.linear[a, 0] / c.scales[j, a]
            continue
        # In a stiff flow f magnifies the least error of a node, in the directions that decay
        # fast. So the slope at a node, which is Radau's last stage, is carried to the next.
        ahead, slope = flow[j + 1 if j + 1 < c.count else 0], c.linear[0]
        for a in range(c.n):
            slope[a] = _stage_slope(c, orbit, j - 1 if j else c.count - 1, c.stages - 1, a)
        for a in range(c.n):
            ahead[a] = 0.0
            for b in range(c.n):
                ahead[a] += c.maps[j, a, b] * slope[b] / c.scales[j, b]


@kernel
def analyse(curve: CycleCurve) -> int:
    c, flow = curve.collocation, curve.flow
    set_parameters(curve)
    condense(c, curve.x[curve.free_count :], False)
    if curve.is_autonomous:
        _set_flow(curve)
    doubt = multipliers(
        c.maps, flow, c.count, curve.is_autonomous, curve.floquet_work, curve.spectrum
    )
    curve.diagnostics[DOUBT] = doubt + LEAST_DOUBT
    if curve.is_autonomous and c.n == 2:
        curve.spectrum[0] = _planar_multiplier(c)
    return not math.isnan(doubt)


@kernel
def describe(curve: CycleCurve) -> int:
    """Mark an orbit by its parameters, its period, and each state's mean and root mean square."""
    c, lead, signature = curve.collocation, curve.free_count, curve.signature
    orbit, n = curve.x[lead:], curve.n
    copy(curve.x, signature, lead + 1)
    for a in range(n):
        mean = square = 0.0
        for j in range(c.count):
            start = interval_start(c, j)
            for k in range(c.stages):
                value = orbit[start + 1 + (k + 1) * n + a]
                share = orbit[start] * c.quadrature[c.scheme, k] * value
                mean += share
                square += share * value
        signature[lead + 1 + a], signature[lead + 1 + n + a] = mean, math.sqrt(square)
    for j in range(c.count):
        measure_edges(curve, orbit[interval_start(c, j) + 1 :], _EDGE_BLUR, j == 0)
    return 1
