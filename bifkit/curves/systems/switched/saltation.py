"""The linearised flow across switches, and a mesh that moves with them.

A perturbation d reaches a switch later by ``tau = -(h + h_u d + h_p dp)/h'``, and leaves it as
``d + (f_before - f_after) tau``: the saltation matrix. With that between two intervals, the linear
system of a smooth cycle gives Newton's step at fixed times. The step is then put on a mesh whose
nodes at the switches have moved by their tau, and whose pieces are stretched evenly.
"""

import math

from bifkit.continuation.curve import shorter_way
from bifkit.curves.systems.switched.work_space import SwitchedCurve, set_phases, visit
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.collocation import choose_piece, interval_start, is_logarithm
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import LANES
from bifkit.kernels.schemes import PERIOD, RADAU, STAGES

MOST_LAG = 1e-7  # of the period: switches that are passed further apart need a node each
_LEAST_SPEED_RATIO = 1e-6  # of h' on the two sides of a jump: beyond it the orbit stops crossing
_NEVER_STIFF = 1e-4  # of the period: a new piece is so short, and has yet to take its own slope


@inner
def _slope(curve: SwitchedCurve, k: int, a: int) -> float:
    """Return the derivative of h by a state as the orbit holds it."""
    slope = curve.switches.linear[k, 1 + a]
    return slope * curve.state[a] if is_logarithm(curve.collocation, a) else slope


@inner
def _speed(curve: SwitchedCurve, k: int, time: float) -> float:
    """Return h' on the present sides, and leave f in the collocation's `linear`."""
    c, s = curve.collocation, curve.switches
    call_model(c.linearisation, time, curve.point, c.p, c.linear)
    speed = s.linear[s.count + k, 0]
    for a in range(c.n):
        speed += _slope(curve, k, a) * c.linear[a, 0]
    return speed


@inner
def _cross(curve: SwitchedCurve, piece: int, columns: int) -> bool:
    """Carry `response`, the change of the next node, over the switches at the end of a piece.

    The first switch leads, and its node follows it. False if the flow no longer runs across that.
    """
    c, s, response, n = curve.collocation, curve.switches, curve.response, curve.n
    j, orbit = curve.firsts[piece + 1] - 1, curve.x[curve.free_count :]
    ahead, time = (j + 1) % c.count, visit(curve, j, 1.0)
    node, residual = interval_start(c, ahead) + 1, response.shape[1] - 1
    leads, is_across = curve.is_autonomous != 0 or ahead > 0, True
    curve.soundness[piece] = math.inf
    for k in range(s.count):
        if not curve.own[piece, k]:
            continue
        before, after = s.sides[piece, k], s.sides[piece + 1, k]
        call_model(s.linearisation, time, curve.state, c.p, s.linear)
        height = s.linear[k, 0] - (max(before, after) if s.is_floor[k] else 0.0)
        speed = _speed(curve, k, time)
        for a in range(n):
            curve.arriving[a] = c.linear[a, 0]
        for other in range(s.count):  # with it go those whose h it makes jump
            if other == k or not curve.own[piece, other]:
                c.p[s.first_side + other] = s.sides[piece + 1, other]
        ratio = _speed(curve, k, time) / speed
        if leads:
            curve.speeds[piece], is_across = speed * orbit[PERIOD], speed * (after - before) > 0.0
        if not abs(ratio) < math.inf:  # the orbit rests on the switch
            continue
        curve.volume *= ratio
        lag = abs(height / (speed * orbit[PERIOD]))
        soundness = min(ratio, 1.0 / ratio) - _LEAST_SPEED_RATIO if leads else 1.0 - lag / MOST_LAG
        curve.soundness[piece] = min(curve.soundness[piece], soundness)
        for column in range(columns):
            rise = height if column == residual else 0.0
            if columns > residual and n <= column < n + curve.free_count:
                rise = s.linear[k, 1 + column] / curve.gauge[column - n]
            for a in range(n):
                change = response[a, column] * c.scales[ahead, a]
                if column == residual:  # it is counted from the next node
                    change -= shorter_way(curve.point[a] - orbit[node + a], curve.periods[a])
                rise += _slope(curve, k, a) * change
            for a in range(n):
                jump = curve.arriving[a] - c.linear[a, 0]
                response[a, column] -= jump * rise / (speed * c.scales[ahead, a])
            if leads:
                curve.shifts[piece, column] = -rise / (speed * orbit[PERIOD])
        leads = False
    return is_across


@kernel
def amend_maps(curve: SwitchedCurve) -> int:
    """Put the saltation matrices into the maps from which the multipliers come."""
    c, n, response, flow = curve.collocation, curve.n, curve.response, curve.flow
    set_phases(curve)
    curve.volume = 1.0
    for piece in range(c.piece_count):
        j = curve.firsts[piece + 1] - 1
        ahead = (j + 1) % c.count
        for a in range(n):
            for b in range(n):
                response[a, b] = c.maps[j, a, b]
            response[a, n] = flow[ahead, a]
        _cross(curve, piece, n + 1)
        for a in range(n):
            for b in range(n):
                c.maps[j, a, b] = response[a, b]
        # A stiff flow's direction was carried from the node before, on the old side.
        for a in range(n if c.scheme == RADAU else 0):
            flow[ahead, a], flow[ahead + 1, a] = response[a, n], 0.0
            for b in range(n):
                flow[ahead + 1, a] += c.maps[ahead, a, b] * response[b, n]
    return 1


@kernel
def analyse(curve: SwitchedCurve) -> int:
    is_finite = call_method(curve.switches.smooth.analyse, curve)
    if curve.is_autonomous and curve.n == 2:  # Liouville's formula misses the jumps
        curve.spectrum[0] *= curve.volume
    return is_finite


@inner
def _set_velocity(curve: SwitchedCurve) -> None:
    """Take the velocity from f, or in a stiff flow, where f magnifies errors, from the orbit."""
    c, lead, n = curve.collocation, curve.free_count, curve.n
    for j in range(c.count):
        node = lead + interval_start(c, j) + 1
        if c.scheme != RADAU or curve.x[node - 1] < _NEVER_STIFF:
            period = curve.x[lead + PERIOD]
            choose_piece(c, j)
            call_model(c.linearisation, period * curve.phases[j], curve.x[node:], c.p, c.linear)
            for a in range(n):
                curve.velocity[node + a] = period * c.linear[a, 0]
            for row in range(STAGES * n):
                rate = c.derivatives[j // LANES * STAGES * n + row, 0, j % LANES]
                curve.velocity[node + n + row] = period * rate
            continue
        for i in range(STAGES + 1):
            weights = c.derivative[c.scheme, i - 1] if i else c.monomials[c.scheme, 1]
            for a in range(n):
                total = 0.0
                for k in range(1, STAGES + 1):
                    total += weights[k] * (curve.x[node + k * n + a] - curve.x[node + a])
                curve.velocity[node + i * n + a] = total / curve.x[node - 1]


@inner
def _share(curve: SwitchedCurve, piece: int, j: int, k: int) -> float:
    """Return how far through its piece point k of interval j lies."""
    c, phases = curve.collocation, curve.phases
    first, last = phases[curve.firsts[piece]], phases[curve.firsts[piece + 1]]
    width = curve.x[curve.free_count + interval_start(c, j)]
    return (phases[j] - first + width * c.points[c.scheme, k]) / (last - first)


@inner
def _amend_border(curve: SwitchedCurve, index: int) -> None:
    """Add to a condensed border what the motion of the mesh contributes to it."""
    c, lead, n, pulls = curve.collocation, curve.free_count, curve.n, curve.pulls
    border, corner = curve.newton.borders[index - 1], curve.corner[index]
    for piece in range(c.piece_count):
        pulls[piece] = 0.0
    for j in range(c.count):
        piece = c.piece[j]
        for k in range(1, STAGES + 1):
            first, along = lead + interval_start(c, j) + 1 + k * n, 0.0
            for at in range(first, first + n):
                along += border[at] * curve.velocity[at]
            share = _share(curve, piece, j, k)
            pulls[piece] += share * along
            pulls[(piece - 1) % c.piece_count] += (1.0 - share) * along
    scale = -corner[lead + 1 + index]
    for piece in range(c.piece_count):
        for a in range(n):
            curve.rows[curve.firsts[piece + 1] - 1, index, a] += (
                scale * pulls[piece] * curve.shifts[piece, a]
            )
        for k in range(lead + 2):
            corner[k] += scale * pulls[piece] * curve.shifts[piece, n + k]


@inner
def _free_phase(curve: SwitchedCurve) -> None:
    """Keep the step from shifting time. Any such condition will do, as the mesh moves along."""
    c, total = curve.collocation, 0.0
    for j in range(c.count):
        node = curve.free_count + interval_start(c, j) + 1
        for a in range(c.n):
            rise = curve.x[node + STAGES * c.n + a] - curve.x[node + a]
            curve.rows[j, 0, a] = rise / c.scales[j, a]
            total += abs(curve.rows[j, 0, a])
    for j in range(c.count):
        for a in range(c.n):
            curve.rows[j, 0, a] /= total
    for k in range(curve.corner.shape[1]):
        curve.corner[0, k] = 0.0


@kernel
def amend_newton(curve: SwitchedCurve) -> int:
    """Put the switches into the condensed system of Newton's method."""
    c, n, lead, response = curve.collocation, curve.n, curve.free_count, curve.response
    if not c.piece[c.count]:
        return 1
    set_phases(curve)
    _set_velocity(curve)
    for piece in range(c.piece_count):
        j = curve.firsts[piece + 1] - 1
        for a in range(n):
            for b in range(n + lead + 2):
                response[a, b] = c.maps[j, a, b] if b < n else curve.columns[j, a, b - n]
        if not _cross(curve, piece, n + lead + 2):
            return 0
        for a in range(n):
            for b in range(n):
                c.maps[j, a, b] = response[a, b]
            for b in range(lead + 2):
                curve.columns[j, a, b] = response[a, n + b]
            if curve.is_autonomous or j + 1 < c.count:  # more exact than the polynomial's slope
                node = lead + interval_start(c, (j + 1) % c.count) + 1
                curve.velocity[node + a] = curve.x[lead + PERIOD] * c.linear[a, 0]
    if curve.is_autonomous:
        _free_phase(curve)
    for index in range(1, lead + 1):
        _amend_border(curve, index)
    return 1


@inner
def _move_mesh(curve: SwitchedCurve, side: int) -> None:
    c, n, lead, moves = curve.collocation, curve.n, curve.free_count, curve.pulls
    solution, nodes = curve.newton.solutions[side], curve.nodes[side]
    for piece in range(c.piece_count):
        shift = curve.shifts[piece]
        moves[piece] = 0.0 if side else shift[n + lead + 1]
        for a in range(n):
            moves[piece] += shift[a] * nodes[curve.firsts[piece + 1] - 1, a]
        for k in range(lead + 1):
            moves[piece] += shift[n + k] * nodes[0, n + k]
    for j in range(c.count):
        piece, start = c.piece[j], lead + interval_start(c, j)
        first = moves[(piece - 1) % c.piece_count]
        stretch = moves[piece] - first
        width = curve.phases[curve.firsts[piece + 1]] - curve.phases[curve.firsts[piece]]
        solution[start] = stretch * curve.x[start] / width
        for k in range(STAGES + 1):
            move = first + stretch * _share(curve, piece, j, k)
            for at in range(start + 1 + k * n, start + 1 + (k + 1) * n):
                solution[at] += move * curve.velocity[at]


@kernel
def solve(curve: SwitchedCurve) -> int:
    c = curve.collocation
    set_phases(curve)
    for j in range(c.count):  # extrapolation would magnify the rounding of the widths' sum
        curve.x[curve.free_count + interval_start(c, j)] /= curve.phases[c.count]
    sign = call_method(curve.switches.smooth.solve, curve)
    for side in range(curve.free_count + 1 if sign and c.piece[c.count] else 0):
        _move_mesh(curve, side)
    return sign
