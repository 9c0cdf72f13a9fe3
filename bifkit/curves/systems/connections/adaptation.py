"""Preparing a step along a curve of connecting orbits, and recognising where the curve ends."""

import math

from bifkit.continuation.curve import (
    CURRENT,
    PREVIOUS,
    RANGE_UNIT,
    TINY,
    Stop,
    copy,
    dot,
    parameter_scale,
)
from bifkit.curves.systems.connections.saddles import examine, is_on_face
from bifkit.curves.systems.connections.tails import WIDEST_GAP, fit_tail, gap_at
from bifkit.curves.systems.connections.work_space import (
    ARRIVING,
    LEAVING,
    ConnectionCurve,
    saddle_start,
)
from bifkit.curves.systems.cycles.adaptation import DEPTH_SHARE, LEAST_SWING, remesh
from bifkit.curves.systems.cycles.coordinates import choose_coordinates, use_coordinates
from bifkit.curves.systems.cycles.ends import (
    BLOW_UP,
    CALM,
    STILL_GROWING,
    is_lost_in_noise,
    nears_singular_end,
)
from bifkit.curves.systems.cycles.work_space import UNIT_SHARE
from bifkit.curves.systems.model_curve import has_moved, is_unbounded, set_current_parameters
from bifkit.kernels.collocation import has_bit, interval_start, is_logarithm, model_value, read_mesh
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.mesh import is_well_spread, plan_loose_mesh
from bifkit.kernels.schemes import PERIOD, SCHEME, SCHEME_COUNT

_TAIL = 4.0 * WIDEST_GAP  # nearer to its saddle the orbit is in a tail, which the metric ignores
_TROUGH = 0.1  # of a state at the saddles: a lower minimum is a trough of the orbit's own
_MOST_CHANGE = 0.35  # of the orbit's size in a step, lest it collapse onto its saddle
_VANISHED = 2e-4  # of the states' units: the equations of a smaller orbit are lost in rounding
_SMALL = 0.05  # and one below this may be left when
_ARRIVED = 1e-4  # the parameters have only this share of their ranges to go
_SAME_SIZE = 0.02
_WEAK_DAMPING = 0.01  # a spiral into the saddle then needs about a hundred turns


@inner
def _choose_coordinates(curve: ConnectionCurve) -> bool:
    """Do as cycles do, but keep a state plain if it is small only because a saddle's is."""
    c, lead, samples = curve.collocation, curve.free_count, curve.samples
    x = samples.points[CURRENT]
    before = int(x[lead + SCHEME]) // SCHEME_COUNT
    if not use_coordinates(curve, before):
        return False
    curve.may_be_logarithm, curve.absent = before, 0
    for a in range(c.n):
        if has_bit(curve.positive & ~before, a):
            least, most, lowest_saddle = math.inf, 0.0, math.inf
            for j in range(c.count):
                value = x[lead + interval_start(c, j) + 1 + a]
                least, most = min(least, value), max(most, abs(value))
            for saddle in range(curve.saddle_count):
                lowest_saddle = min(lowest_saddle, x[saddle_start(curve, saddle) + a])
            curve.may_be_logarithm |= (0.0 < least < _TROUGH * lowest_saddle) << a
            curve.absent |= (most == 0.0) << a
    is_ready = choose_coordinates(curve)
    curve.may_be_logarithm = curve.positive
    for a in range(c.n if is_ready else 0):
        for saddle in range(curve.saddle_count * has_bit(before ^ c.logarithms, a)):
            at = saddle_start(curve, saddle) + a
            for row in range(PREVIOUS, CURRENT + 1):
                value, is_held = samples.points[row, at], is_logarithm(c, a)
                samples.points[row, at] = math.log(value) if is_held else math.exp(value)
                samples.tangents[row, at] *= 1.0 / value if is_held else math.exp(value)
    return is_ready


@inner
def _measure_state(curve: ConnectionCurve, a: int) -> None:
    """Set a state's units, its local scales and the errors that it is allowed."""
    c, lead, n, x = curve.collocation, curve.free_count, curve.n, curve.samples.points[CURRENT]
    low, high, lowest_saddle = math.inf, -math.inf, math.inf
    for j in range(c.count):
        c.scales[j, a] = 0.0
        for k in range(c.stages + 1):
            value = x[lead + interval_start(c, j) + 1 + k * n + a]
            low, high = min(low, value), max(high, value)
            c.scales[j, a] = max(c.scales[j, a], abs(value))
    for saddle in range(curve.saddle_count):
        if not is_on_face(curve, x, saddle, a) or saddle < 2:
            lowest_saddle = min(lowest_saddle, x[saddle_start(curve, saddle) + a])
    span, is_held = high - low, is_logarithm(c, a)
    size = max(abs(model_value(c, a, low)), abs(model_value(c, a, high)))
    size = curve.typical[a] if curve.periods[a] else size
    curve.largest[a] = max(curve.largest[a], size)
    unit = DEPTH_SHARE * span if is_held else size + UNIT_SHARE * curve.typical[a]
    curve.extremes[0, a], curve.extremes[1, a] = span, unit
    curve.units[a] = curve.reach[a] = 1.0 if is_held else span + _VANISHED * LEAST_SWING * unit
    # A positive state matters in proportion, unless it vanishes at a saddle.
    is_definite = has_bit(curve.positive, a) and not is_held and min(low, lowest_saddle) > 0.0
    if is_definite:
        curve.reach[a] = min(curve.reach[a], lowest_saddle + LEAST_SWING * span)
    for j in range(c.count):
        scale = c.scales[j, a] = 1.0 if is_held else c.scales[j, a] if is_definite else unit
        curve.allowed[j, a] = curve.mesh_tolerance * min(scale, span + LEAST_SWING * scale)
        for k in range(c.stages + 1):
            curve.gauge[lead + interval_start(c, j) + 1 + k * n + a] = 1.0 / scale
    for saddle in range(curve.saddle_count):
        curve.gauge[saddle_start(curve, saddle) + a] = 1.0 / c.scales[0, a]


@inner
def _amplitude(curve: ConnectionCurve) -> float:
    largest = 0.0
    for a in range(curve.n):
        largest = max(largest, curve.extremes[0, a] / curve.extremes[1, a])
    return largest


@inner
def _share_of_widest(curve: ConnectionCurve) -> float:
    """Return the amplitude against the widest so far too, as units shrink with a loop round 0."""
    largest = 0.0
    for a in range(curve.n):
        span, unit = curve.extremes[0, a], curve.extremes[1, a]
        curve.widest[a] = 0.0 if is_logarithm(curve.collocation, a) else max(curve.widest[a], span)
        largest = max(largest, span / max(unit, curve.widest[a]))
    return largest


@inner
def _set_units(curve: ConnectionCurve) -> None:
    for i in range(curve.size):
        curve.gauge[i] = 1.0 / parameter_scale(curve, i) if i < curve.free_count else 0.0
        curve.weight[i] = curve.gauge[i] ** 2
    period = curve.free_count + PERIOD
    curve.gauge[period] = 1.0 / curve.samples.points[CURRENT, period]
    for a in range(curve.n):
        _measure_state(curve, a)
    least = LEAST_SWING * _amplitude(curve)
    for a in range(curve.n):  # a state that hardly moves says nothing of the distance to a saddle
        if curve.extremes[0, a] < least * curve.extremes[1, a]:
            curve.units[a] = curve.reach[a] = least * curve.extremes[1, a]


@inner
def _set_metric(curve: ConnectionCurve) -> None:
    """Weigh the orbit by its own arclength, so that the length of its tails does not count."""
    c, lead, n, x = curve.collocation, curve.free_count, curve.n, curve.samples.points[CURRENT]
    first, last, total = 0, c.count - 1, 0.0
    while first < last and gap_at(curve, LEAVING, first, c.stages) < _TAIL:
        first += 1
    while first < last and gap_at(curve, ARRIVING, c.count - 1 - last, c.stages) < _TAIL:
        last -= 1
    for j in range(first, last + 1):
        start, length = lead + interval_start(c, j), 0.0
        for a in range(n):
            length += abs(x[start + 1 + c.stages * n + a] - x[start + 1 + a]) / curve.extremes[1, a]
        curve.flow[j, 0] = length
        total += length
    for j in range(first, last + 1):
        for k in range(c.stages):
            share = curve.flow[j, 0] / total * c.quadrature[c.scheme, k] / n
            for a in range(n):
                at = lead + interval_start(c, j) + 1 + (k + 1) * n + a
                curve.weight[at] = share / curve.extremes[1, a] ** 2


@inner
def _limit_step(curve: ConnectionCurve) -> None:
    c, lead, tangent = curve.collocation, curve.free_count, curve.samples.tangents[CURRENT]
    rate = 0.0
    for j in range(c.count):
        for a in range(c.n):
            own = tangent[lead + interval_start(c, j) + 1 + a] - tangent[saddle_start(curve, 0) + a]
            rate = max(rate, abs(own) / curve.extremes[1, a])
    length = math.sqrt(dot(curve, tangent, tangent))
    curve.step_limit = _MOST_CHANGE * _amplitude(curve) * length / (rate + TINY)


@inner
def _remesh(curve: ConnectionCurve, count: int) -> None:
    """Move the last two points and their tangents to the planned mesh, with what follows it."""
    samples, kept, first = curve.samples, curve.vectors, curve.size - curve.trailing
    for row in range(PREVIOUS, CURRENT + 1):
        copy(samples.points[row, first:], kept[row], curve.trailing)
        copy(samples.tangents[row, first:], kept[2 + row], curve.trailing)
    curve.size = first
    remesh(curve, count)
    for row in range(PREVIOUS, CURRENT + 1):
        copy(kept[row], samples.points[row, curve.size :], curve.trailing)
        copy(kept[2 + row], samples.tangents[row, curve.size :], curve.trailing)
    curve.size += curve.trailing


@inner
def _has_shrunk(curve: ConnectionCurve) -> bool:
    points, amplitude = curve.samples.points, _share_of_widest(curve)
    fall, curve.last_spread[0] = curve.last_spread[0] - amplitude, amplitude
    if not (curve.pace.has_history and fall > 0.0 and amplitude < _SMALL):
        return False
    left = 0.0
    for i in range(curve.free_count):
        step = abs(points[CURRENT, i] - points[PREVIOUS, i]) * RANGE_UNIT * curve.gauge[i]
        left = max(left, step * amplitude / fall)
    return amplitude < _VANISHED or left < _ARRIVED


@inner
def _nears_hopf_point(curve: ConnectionCurve) -> bool:
    before, curve.damping = curve.damping, math.inf
    for saddle in range(curve.saddle_count):
        examine(curve, curve.samples.points[CURRENT], saddle, curve.absent)
        for value in curve.ordered:
            if value.imag:
                curve.damping = min(curve.damping, abs(value.real / value.imag))
    return curve.pace.has_history and curve.damping < min(before, _WEAK_DAMPING)


@inner
def _transit(curve: ConnectionCurve) -> float:
    """Return the time between the tails, weighted smoothly so that no mesh shows."""
    c, orbit = curve.collocation, curve.samples.points[CURRENT, curve.free_count :]
    shares, total, behind, ahead = curve.needs, 0.0, 0.0, 0.0
    for j in range(c.count):
        shares[j, 0] = 0.0
        for k in range(1, c.stages + 1):
            gap = gap_at(curve, LEAVING, j, k)
            square = min(gap, gap_at(curve, ARRIVING, c.count - 1 - j, c.stages - k)) ** 2
            shares[j, 0] += c.quadrature[c.scheme, k - 1] * square / (square + _TAIL**2)
        behind = shares[j, 1] = max(behind, shares[j, 0])
    for j in range(c.count - 1, -1, -1):  # a passage of its own saddle counts in full
        ahead = max(ahead, shares[j, 0])
        total += orbit[interval_start(c, j)] * min(ahead, shares[j, 1])
    return total * orbit[PERIOD]


@inner
def _weakest_rate(curve: ConnectionCurve) -> float:
    least = math.inf
    for saddle in range(curve.saddle_count):
        examine(curve, curve.samples.points[CURRENT], saddle, curve.absent)
        for value in curve.ordered:
            least = min(least, abs(value.real))
    return least


@inner
def _meets_another_saddle(curve: ConnectionCurve) -> bool:
    """Tell whether the time between the tails grows, while all else has settled."""
    amplitude, transit = _amplitude(curve), _transit(curve)
    rate = 1.0 if curve.is_folded else _weakest_rate(curve)
    is_same = abs(amplitude - curve.rest_amplitude) < _SAME_SIZE * amplitude
    is_same = is_same and abs(rate - curve.rest_rate) < _SAME_SIZE * rate
    if has_moved(curve, curve.rest_parameters, _ARRIVED) or not is_same:
        copy(curve.samples.points[CURRENT], curve.rest_parameters, curve.free_count)
        curve.rest_period, curve.rest_amplitude, curve.rest_rate = transit, amplitude, rate
    return transit > STILL_GROWING**2 * curve.rest_period


@inner
def _reason_to_end(curve: ConnectionCurve) -> int:
    if _has_shrunk(curve):
        return Stop.SHRUNK.value
    if is_unbounded(curve, CALM, BLOW_UP):
        return Stop.UNBOUNDED.value
    if _nears_hopf_point(curve):
        return Stop.TERMINAL.value
    if _meets_another_saddle(curve):
        return Stop.LONG_PERIOD.value
    if curve.pace.has_history:
        points, time = curve.samples.points, curve.free_count + PERIOD
        growth = abs(math.log(points[CURRENT, time] / points[PREVIOUS, time]))
        if nears_singular_end(curve, growth):
            return Stop.SINGULAR_END.value
    return Stop.STALLED.value if is_lost_in_noise(curve) else 0


@kernel
def adapt(curve: ConnectionCurve) -> int:
    c, lead = curve.collocation, curve.free_count
    orbit = curve.samples.points[CURRENT, lead:]
    read_mesh(c, orbit, curve.size - curve.trailing - lead)
    if not _choose_coordinates(curve):
        return Stop.NEEDS_ROOM.value
    set_current_parameters(curve)
    _set_units(curve)
    size = curve.size
    for end in range(2):
        if not fit_tail(curve, end):
            return Stop.NEEDS_ROOM.value
        if curve.size != size:
            size = curve.size
            _set_units(curve)
    count = plan_loose_mesh(
        c, orbit, curve.allowed, curve.least_strictness, curve.needs, curve.roots
    )
    if count > curve.room:
        return Stop.NEEDS_ROOM.value
    if count != c.count or not is_well_spread(c, orbit, curve.needs):
        _remesh(curve, count)
        _set_units(curve)
    _set_metric(curve)
    _limit_step(curve)
    return _reason_to_end(curve)
