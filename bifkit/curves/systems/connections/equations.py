"""The system of connecting orbits, truncated with projection conditions (Beyn, 1990).

The orbit starts in the unstable subspace of one saddle, and ends in the stable subspace of the
next. Its shift and its length in time are free, and two integral conditions choose those that
change its profile least. Collocation and the elimination of inner nodes are those of cycles.

A saddle-node's centre direction belongs to both subspaces, and a leg on the boundary cannot break.
Either way one boundary condition is missing, and `criticality` takes its place.

With one free parameter the solution is an isolated point, and its tangent means nothing.
"""

import math

from bifkit.continuation.curve import (
    CURRENT,
    DOUBT,
    LEAST_DOUBT,
    ORIENTATION,
    copy,
    shorter_way,
)
from bifkit.curves.systems.connections.saddles import (
    criticality,
    examine,
    is_on_face,
    project,
    span_rows,
)
from bifkit.curves.systems.connections.work_space import (
    ARRIVING,
    LEAVING,
    ConnectionCurve,
    end_value,
    saddle_at,
    saddle_start,
)
from bifkit.curves.systems.cycles.boundary import cut_off_absent, find_absent, is_absent
from bifkit.curves.systems.cycles.equations import condense_border, expand, set_columns, stage_slope
from bifkit.curves.systems.model_curve import measure_edges, set_parameters
from bifkit.kernels.collocation import (
    clear_state,
    condense,
    has_bit,
    interval_start,
    is_logarithm,
    model_value,
)
from bifkit.kernels.cyclic import condense_chain, fill_chain
from bifkit.kernels.dense import eliminate, generic_entry
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.schemes import PERIOD
from bifkit.kernels.struct import Vector
from bifkit.model.circles import DISC_CENTRE

_DIFFERENCE_STEP = 1e-6  # in units; Newton's method then gains six digits an iteration
_EDGE_BLUR = 1e-5  # of its size: a tail that nears an edge may overshoot by the mesh's error
_LEAST_SHARE = 1e-200
_AT_REST = 1e-18  # of a state's squared unit: with less motion than this it stays at its saddle


@inner
def _set_profile_rows(curve: ConnectionCurve) -> None:
    """Take the rows that forbid a shift, u', and a stretch, t u', from the predicted orbit."""
    c, lead, shift, stretch = curve.collocation, curve.free_count, curve.phase, curve.carried[0]
    orbit, time = curve.x[lead:], 0.0
    for i in range(curve.size):
        shift[i] = stretch[i] = 0.0
    for j in range(c.count):
        start = interval_start(c, j)
        for k in range(c.stages):
            moment = time + orbit[start] * c.points[c.scheme, k + 1]
            for a in range(c.n):
                at = lead + start + 1 + (k + 1) * c.n + a
                shift[at] = curve.weight[at] / orbit[start] * stage_slope(c, orbit, j, k, a)
                stretch[at] = moment * shift[at]
        time += orbit[start]


@inner
def _condense_orbit(curve: ConnectionCurve) -> bool:
    """Reduce the collocation equations and the borders to equations between the two ends."""
    c, lead, corner, x = curve.collocation, curve.free_count, curve.corner, curve.x
    condense(c, x[lead:], True)
    if curve.newton.iteration == 0:
        _set_profile_rows(curve)
    for i in range(lead + 1):
        border = curve.phase if i == 0 else curve.carried[0] if i == 1 else curve.newton.borders[0]
        for k in range(corner.shape[1]):
            corner[i, k] = -1.0 if i == 2 and k == lead + 2 else 0.0
        for k in range(curve.size if i < 2 else 0):
            corner[i, lead + 1] += border[k] * (x[k] - curve.samples.points[CURRENT, k])
        condense_border(curve, i, border)
    if math.isnan(corner[lead, lead + 1]):
        curve.newton.saw_nan = True
        return False
    set_columns(curve)
    for a in range(c.n):  # a cycle would have to close this gap
        gap = end_value(curve, x, ARRIVING, a) - end_value(curve, x, LEAVING, a)
        curve.columns[c.count - 1, a, lead + 1] -= (
            shorter_way(gap, curve.periods[a]) / c.scales[0, a]
        )
    find_absent(curve)
    if curve.absent:
        cut_off_absent(curve, True)
    condense_chain(
        c.maps, curve.columns, curve.rows, corner, c.count, lead + 1, curve.work, curve.factors
    )
    return True


@inner
def _saddle_column(curve: ConnectionCurve, saddle: int) -> int:
    """The closing system has the columns x[0], the parameters, the time, x[count], the saddles."""
    return (2 + saddle) * curve.n + curve.free_count + 1


@inner
def _add_end_rows(curve: ConnectionCurve, end: int, first: int) -> int:
    """Write an end's conditions from row `first` on; return the next row, or -1 on failure.

    The projector's own change is left out: it acts on the end's gap, which is tiny.
    """
    c, n, x, basis = curve.collocation, curve.n, curve.x, curve.projectors[0]
    saddle, size = saddle_at(curve, end), len(curve.closing)
    count = curve.unstable_count + (-curve.is_resonant if end else curve.is_folded)
    if not (examine(curve, x, saddle, curve.absent) and project(curve, count, basis)):
        return -1
    for a in range(0 if end else n):
        for b in range(n):
            basis[a, b] = (a == b) - basis[a, b]
    rank = count if end else n - count
    span_rows(basis, rank)
    for i in range(rank):
        row = curve.closing[first + i]
        for a in range(n):
            gap = end_value(curve, x, end, a) - x[saddle_start(curve, saddle) + a]
            row[end * (n + curve.free_count + 1) + a] = (
                basis[i, a] * c.scales[0, a] / curve.units[a]
            )
            row[_saddle_column(curve, saddle) + a] = -basis[i, a]
            row[size] -= basis[i, a] * shorter_way(gap, curve.periods[a]) / curve.units[a]
    return first + rank


@inner
def _add_criticality(curve: ConnectionCurve, saddle: int, row: Vector, factor: float) -> None:
    """Add a multiple of the linearised condition to a row, by forward differences."""
    x, n, size = curve.x, curve.n, len(curve.closing)
    value = criticality(curve, x, saddle)
    row[size] -= factor * value
    factor /= _DIFFERENCE_STEP
    for i in range(curve.free_count):
        curve.p[curve.free[i]] = x[i] + _DIFFERENCE_STEP / curve.gauge[i]
        row[n + i] += factor * (criticality(curve, x, saddle) - value)
        curve.p[curve.free[i]] = x[i]
    for other in range(curve.saddle_count):
        for a in range(n if curve.is_resonant or other == saddle else 0):
            if not is_on_face(curve, x, other, a):
                at = saddle_start(curve, other) + a
                held = x[at]
                x[at] += _DIFFERENCE_STEP * curve.units[a]
                row[_saddle_column(curve, other) + a] += factor * (
                    criticality(curve, x, saddle) - value
                )
                x[at] = held


@inner
def _add_saddle_rows(curve: ConnectionCurve, saddle: int) -> int:
    """Write f = 0 at a saddle; return the bits of the states that stay exactly zero there."""
    c, n, first, pinned = curve.collocation, curve.n, _saddle_column(curve, saddle), 0
    examine(curve, curve.x, saddle, 0)
    for a in range(n):
        row, slopes = curve.closing[first + a], c.linear[a]
        stays = is_on_face(curve, curve.x, saddle, a) and slopes[0] == 0.0
        for i in range(curve.free_count):
            row[n + i] = slopes[1 + n + i] / (curve.gauge[i] * curve.units[a])
            stays = stays and row[n + i] == 0.0
        for b in range(n):
            row[first + b] = (a == b) if stays else curve.jacobian[a, b]
        row[len(curve.closing)] = -slopes[0] / curve.units[a]
        pinned |= 1 << a if stays else 0
    # Only a symmetry folds a second saddle too, and makes its equations singular. This term
    # vanishes there, and makes them regular.
    for a in range(n if saddle and curve.is_folded else 0):
        if not has_bit(pinned, a):
            _add_criticality(curve, saddle, curve.closing[first + a], generic_entry(a + 1))
    return pinned


@inner
def _close(curve: ConnectionCurve) -> bool:
    """Solve for the ends, the parameters, the time and the saddles."""
    n, lead, closing, work = curve.n, curve.free_count, curve.closing, curve.work
    size, extra = len(closing), curve.free_count + 1
    for i in range(size):
        for k in range(size + lead):
            closing[i, k] = 0.0
    for i in range(n + extra):
        row = work[i if i < n else n + i]
        copy(row[2 * n :], closing[i], n + extra)
        copy(row, closing[i, n + extra :], n)
        copy(row[3 * n + extra :], closing[i, size:], lead)
    following = n + extra
    for end in range(2):
        following = _add_end_rows(curve, end, following)
        if following < 0:
            return False
    if curve.is_folded or curve.is_resonant:
        _add_criticality(curve, 0, closing[following], 1.0)
    for saddle in range(curve.saddle_count):
        curve.pinned[saddle] = _add_saddle_rows(curve, saddle)
    return eliminate(closing, size, size + lead) != 0


@kernel
def solve(curve: ConnectionCurve) -> int:
    c, n, lead, closing = curve.collocation, curve.n, curve.free_count, curve.closing
    set_parameters(curve)
    if not (curve.x[lead + PERIOD] > 0.0 and _condense_orbit(curve) and _close(curve)):
        return 0
    size, extra = len(closing), lead + 1
    for side in range(2):
        solution = curve.newton.solutions[side]
        for i in range(curve.size):
            solution[i] = 0.0
        if side == lead:
            solution[0] = 1.0
            break
        for i in range(n + extra):
            curve.nodes[side, 0, i] = closing[i, size + side]
        for a in range(n):
            curve.nodes[side, c.count, a] = closing[n + extra + a, size + side]
        tails = curve.work[2 * n + extra]
        fill_chain(curve.rows, curve.factors, curve.nodes, c.count, extra, side, tails)
        expand(curve, side)
        for a in range(n):
            if is_absent(curve, a):
                clear_state(c, solution[lead:], a)
            for saddle in range(curve.saddle_count):
                if not has_bit(curve.pinned[saddle], a):
                    move = closing[_saddle_column(curve, saddle) + a, size + side]
                    solution[saddle_start(curve, saddle) + a] = move * curve.units[a]
    return 1


@kernel
def analyse(curve: ConnectionCurve) -> int:
    """Give the eigenvalues of the first saddle as the spectrum."""
    set_parameters(curve)
    curve.diagnostics[DOUBT] = LEAST_DOUBT
    if not examine(curve, curve.x, 0, 0):
        return 0
    for i in range(curve.n):
        curve.spectrum[i] = curve.ordered[i]
    return 1


@inner
def _mark_state(curve: ConnectionCurve, state: int) -> None:
    """Sign a state by its mean and size, weighted by its squared speed: the tails add nothing.

    A cycle through several saddles is signed by those alone, whichever of its legs is held.
    """
    c, lead, x, period = curve.collocation, curve.free_count, curve.x, curve.periods[state]
    radius, total, one, other = period / (2 * math.pi), 0.0, 0.0, 0.0
    for j in range(0 if curve.saddle_count == 1 else c.count, c.count + 1):
        start = lead + interval_start(c, j)
        for k in range(c.stages if j < c.count else curve.saddle_count):
            if j < c.count:
                value = model_value(c, state, x[start + 1 + (k + 1) * c.n + state])
                slope = stage_slope(c, x[lead:], j, k, state)
                slope *= value if is_logarithm(c, state) else 1.0
                share = c.quadrature[c.scheme, k] * slope**2 / x[start]
            else:
                value = model_value(c, state, x[start + k * c.n + state])
                share = _AT_REST * curve.largest[state] ** 2 + _LEAST_SHARE
            total += share
            one += share * (math.cos(value / radius) if period else value)
            other += share * (math.sin(value / radius) if period else value**2)
    one, other = one / total, other / total
    curve.signature[lead + state] = radius * (DISC_CENTRE + one) if period else one
    curve.signature[lead + c.n + state] = (
        radius * (DISC_CENTRE + other) if period else math.sqrt(other)
    )


@kernel
def describe(curve: ConnectionCurve) -> int:
    c, lead, x = curve.collocation, curve.free_count, curve.x
    curve.diagnostics[ORIENTATION] = 1.0  # no other curve is looked for
    copy(x, curve.signature, lead)
    for a in range(c.n):
        _mark_state(curve, a)
    for j in range(c.count + curve.saddle_count if len(curve.edge_states) else 0):
        first = lead + interval_start(c, j) + 1 if j < c.count else saddle_start(curve, j - c.count)
        for a in range(c.n):
            curve.state[a] = model_value(c, a, x[first + a])
        measure_edges(curve, curve.state, _EDGE_BLUR, j == 0)
    return 1
