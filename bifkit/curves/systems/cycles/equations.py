"""The system of periodic orbits: of flows, of forced flows and of maps.

The unknowns are the free parameters, then an orbit (see `kernels.schemes`). An autonomous
flow's period is free and its phase is fixed by an integral condition; otherwise the period is
a fixed number of forcing periods or iterations.
"""

import math
from typing import Any

from bifkit.continuation.curve import (
    CURRENT,
    DOUBT,
    LEAST_DOUBT,
    ORIENTATION,
    copy,
    shorter_way,
    whole_runs,
)
from bifkit.curves.systems.cycles.boundary import (
    cut_off_absent,
    find_absent,
    is_absent,
    sign_of_absent,
)
from bifkit.curves.systems.cycles.winding import mark_angles
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.model_curve import measure_edges, set_parameters
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.collocation import (
    Collocation,
    choose_piece,
    clear_state,
    condense,
    first_row,
    interval_length,
    interval_start,
    model_value,
    next_scales,
)
from bifkit.kernels.cyclic import solve_cyclic
from bifkit.kernels.dense import generic_entry
from bifkit.kernels.floquet import LARGEST_LOGARITHM, multipliers
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import (
    LANES,
    gather,
    load,
    load_run,
    registers,
    scatter,
    spread,
    store,
    sum_of_lanes,
)
from bifkit.kernels.schemes import PERIOD, RADAU, SCHEME, STAGES
from bifkit.kernels.struct import Vector

_EDGE_BLUR = 1e-8  # of its size: the error of a state on an orbit


@inner
def stage_slope(c: Collocation, orbit: Vector, j: int, stage: int, state: int) -> float:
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
    n, stride, derivative, rises = (
        c.n,
        interval_length(c),
        c.derivative[c.scheme],
        registers(STAGES, 1),
    )
    for first in range(0, c.count, LANES):
        start, used = interval_start(c, first), min(LANES, c.count - first)
        inverse = spread(1.0) / gather(orbit, start, stride, used)
        for node in range(start + 1, start + 1 + n):
            value = gather(orbit, node, stride, used)
            for k in range(STAGES):
                store(rises, k, 0, gather(orbit, node + (k + 1) * n, stride, used) - value)
            for i in range(STAGES):
                slope, at = spread(0.0), lead + node + (i + 1) * n
                for k in range(STAGES):
                    slope = slope + spread(derivative[i, k + 1]) * load(rises, k, 0)
                weight = gather(curve.weight, at, stride, used)
                scatter(phase, at, stride, used, weight * inverse * slope)


@inner
def _column_product(c: Collocation, top: int, column: int) -> Any:
    """Return the product of the first row of `lanes` with the stages' responses in a column."""
    total = spread(0.0)
    for row in range(0, c.stages * c.n, c.stages):
        part = load(c.lanes, 0, row) * load(c.blocks, top + row, column)
        if not c.is_map:
            for k in range(1, STAGES):
                part = part + load(c.lanes, 0, row + k) * load(c.blocks, top + row + k, column)
        total = total + part
    return total


@inner
def condense_border(curve: CycleCurve, index: int, border: Vector) -> None:
    """Express a border row in the nodes, the parameters and the period."""
    c, lead, rows, corner = curve.collocation, curve.free_count, curve.rows, curve.corner[index]
    n, size, stride = c.n, c.stages * c.n, interval_length(c)
    for k in range(lead + 1):
        corner[k] += border[k]
    for first in range(0, c.count, LANES):
        top, used = first_row(c, first), min(LANES, c.count - first)
        stages = lead + interval_start(c, first) + 1 + n
        for row in range(size):
            store(c.lanes, 0, row, gather(border, stages + row, stride, used))
        for k in range(n + lead + 2):
            total = _column_product(c, top, size + k)
            if k < n:
                total = total * gather(c.scales, first * n + k, n, used)
                at = (first * rows.shape[1] + index) * n + k
                scatter(rows, at, rows.shape[1] * n, used, total)
            else:
                corner[k - n] += sum_of_lanes(total, used)
    largest = 0.0
    for k in range(lead + 1):
        corner[k] /= curve.gauge[k]
        largest += abs(corner[k])
    for a in range(n):
        for j in range(c.count):
            largest += abs(rows[j, index, a])
    inverse = 1.0 / largest
    for k in range(len(corner)):
        corner[k] *= inverse
    for a in range(n):
        for j in range(c.count):
            rows[j, index, a] *= inverse


@inner
def set_columns(curve: CycleCurve) -> None:
    """Express each next node in the parameters, the period and the residual."""
    c, lead, columns = curve.collocation, curve.free_count, curve.columns
    n, size, orbit, stride = c.n, c.stages * c.n, curve.x[lead:], interval_length(c)
    width, onward, gaps = columns.shape[2], c.onward[c.scheme], registers(1, 1)
    for first in range(0, c.count, LANES):
        top, used = first_row(c, first) + size, min(LANES, c.count - first)
        for a in range(n):
            node = interval_start(c, first) + 1 + a
            for lane in range(LANES):
                ahead = first + lane + 1 if first + lane + 1 < c.count else 0
                gaps[0, 0, lane] = orbit[interval_start(c, ahead) + 1 + a]
            value = gather(orbit, node, stride, used)
            gap = value - load(gaps, 0, 0)
            for k in range(1, c.stages + 1):
                gap = gap + spread(onward[k]) * (gather(orbit, node + k * n, stride, used) - value)
            store(gaps, 0, 0, gap)
            for lane in range(LANES):
                gaps[0, 0, lane] = shorter_way(gaps[0, 0, lane], curve.periods[a])
            inverse, at = spread(1.0) / next_scales(c, first // LANES, a), (first * n + a) * width
            for k in range(lead + 1):
                response = load(c.blocks, top + a, size + n + k) * inverse
                scatter(columns, at + k, n * width, used, response * spread(1.0 / curve.gauge[k]))
            miss = load(gaps, 0, 0) + load(c.blocks, top + a, size + n + lead + 1)
            scatter(columns, at + lead + 1, n * width, used, miss * inverse)


@inner
def expand(curve: CycleCurve, side: int) -> None:
    """Recover a whole solution from its nodes."""
    c, lead, solution = curve.collocation, curve.free_count, curve.newton.solutions[side]
    n, size, nodes, lanes, stride = (
        c.n,
        c.stages * c.n,
        curve.nodes[side],
        c.lanes,
        interval_length(c),
    )
    for k in range(lead + 1):
        solution[k] = nodes[0, n + k] / curve.gauge[k]
        store(lanes, 0, n + k, spread(solution[k]))
    store(lanes, 0, n + lead + 1, spread(0.0 if side else 1.0))
    solution[lead + SCHEME] = 0.0
    if not curve.is_autonomous:
        solution[lead + PERIOD] = 0.0
    rows, totals = 1 if c.is_map else STAGES, registers(STAGES, 1)
    for first in range(0, c.count, LANES):
        top, used = first_row(c, first), min(LANES, c.count - first)
        start = lead + interval_start(c, first)
        scatter(solution, start, stride, used, spread(0.0))
        for a in range(n):
            node = gather(nodes, first * nodes.shape[1] + a, nodes.shape[1], used)
            store(lanes, 0, a, node * gather(c.scales, first * n + a, n, used))
            scatter(solution, start + 1 + a, stride, used, load(lanes, 0, a))
        for row in range(0, size, rows):  # a map repeats its one row, so that the loops unroll
            for i in range(STAGES):
                store(totals, i, 0, spread(0.0))
            for k in range(n + lead + 2):
                for i in range(STAGES):
                    response = load(c.blocks, top + row + min(i, rows - 1), size + k)
                    store(totals, i, 0, load(totals, i, 0) + response * load(lanes, 0, k))
            for i in range(STAGES):
                at = start + 1 + n + row + min(i, rows - 1)
                scatter(solution, at, stride, used, load(totals, i, 0))


@inner
def _phase_shift(curve: CycleCurve) -> float:
    """Return the residual of the phase condition."""
    phase, x, start = curve.phase, curve.x, curve.samples.points[CURRENT]
    totals, whole = spread(0.0), whole_runs(curve.size)
    for i in range(0, whole, LANES):
        totals = totals + load_run(phase, i) * (load_run(x, i) - load_run(start, i))
    total = sum_of_lanes(totals, LANES)
    for i in range(whole, curve.size):
        total += phase[i] * (x[i] - start[i])
    return total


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
    corner[0, lead + 1] = _phase_shift(curve)
    for i in range(lead + 1):
        condense_border(curve, i, curve.newton.borders[i - 1] if i else curve.phase)
    if math.isnan(corner[lead, lead + 1]):
        curve.newton.saw_nan = True
        return 0
    set_columns(curve)
    if curve.amend_newton and not call_method(curve.amend_newton, curve):
        return 0
    for a in range(c.n if curve.is_kicked else 0):
        curve.columns[0, a, lead + 1] += generic_entry(a + 1)
    find_absent(curve)
    if curve.absent:
        cut_off_absent(curve, True)
    sign = solve_cyclic(
        c.maps, curve.columns, curve.rows, corner, 1.0, c.count, lead + 1,
        curve.work, curve.factors, curve.nodes, curve.transfers, curve.legs, curve.leg_starts,
    )  # fmt: skip
    for side in range(lead + 1):
        expand(curve, side)
        for a in range(c.n if curve.absent else 0):
            if is_absent(curve, a):
                clear_state(c, curve.newton.solutions[side, lead:], a)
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
            choose_piece(c, j)
            call_model(c.linearisation, 0.0, orbit[interval_start(c, j) + 1 :], c.p, c.linear)
            for a in range(c.n):
                flow[j, a] = c.linear[a, 0] / c.scales[j, a]
            continue
        # In a stiff flow f magnifies the least error of a node, in the directions that decay
        # fast. So the slope at a node, which is Radau's last stage, is carried to the next.
        ahead, slope = flow[j + 1 if j + 1 < c.count else 0], c.linear[0]
        for a in range(c.n):
            slope[a] = stage_slope(c, orbit, j - 1 if j else c.count - 1, c.stages - 1, a)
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
    if curve.amend_maps:
        call_method(curve.amend_maps, curve)
    find_absent(curve)
    curve.absent_sign = 1.0
    if curve.absent:
        cut_off_absent(curve, False)
        curve.absent_sign = sign_of_absent(curve)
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
    curve.diagnostics[ORIENTATION] *= curve.absent_sign
    for a in range(n):
        mean = square = 0.0
        for j in range(c.count):
            start = interval_start(c, j)
            for k in range(c.stages):
                value = model_value(c, a, orbit[start + 1 + (k + 1) * n + a])
                share = orbit[start] * c.quadrature[c.scheme, k] * value
                mean += share
                square += share * value
        signature[lead + 1 + a], signature[lead + 1 + n + a] = mean, math.sqrt(square)
    mark_angles(curve, orbit, signature[lead + 1 :], signature[lead + 1 + n :])
    for j in range(c.count):
        for a in range(n):
            curve.state[a] = model_value(c, a, orbit[interval_start(c, j) + 1 + a])
        measure_edges(curve, curve.state, _EDGE_BLUR, j == 0)
    return 1
