"""Holding a state with deep troughs as its logarithm, in which a trough is a straight line."""

import math

from bifkit.continuation.curve import CURRENT, PREVIOUS
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.kernels.collocation import clear_state, has_bit, interval_start, is_logarithm
from bifkit.kernels.jit import inner
from bifkit.kernels.schemes import SCHEME, SCHEME_COUNT

# The natural logarithm of peak over trough at which a state changes to its logarithm, and the
# lesser one at which it changes back. Plain states can reach zero, at a BPC on the boundary.
_DEEP, _SHALLOW = 11.0, 8.0
ABSENT = 1e-10  # of its typical size: a smaller state is zero but for rounding
_FAINT = 1e-3  # of its largest size: a state with a lower peak may be about to vanish,
TOO_DEEP = 18.0  # so it stays plain up to this depth


@inner
def use_coordinates(curve: CycleCurve, logarithms: int) -> bool:
    """Evaluate the model in these coordinates from now on; False if that must be compiled."""
    c, fields = curve.collocation, curve.fields[1 if logarithms else 0]
    if not fields[0]:
        curve.needs_logarithms = True
        return False
    c.logarithms, c.linearisation = logarithms, fields[0]
    curve.second_form, curve.third_form = fields[1], fields[2]
    for a in range(curve.n):
        curve.p[len(curve.p) - curve.n + a] = is_logarithm(c, a)
    return True


@inner
def _suits_logarithm(curve: CycleCurve, state: int) -> bool:
    c, low, high = curve.collocation, math.inf, -math.inf
    orbits = curve.samples.points[:, curve.free_count :]
    for j in range(c.count):
        for k in range(c.stages + 1):
            at = interval_start(c, j) + 1 + k * c.n + state
            low, high = min(low, orbits[CURRENT, at]), max(high, orbits[CURRENT, at])
            if not (is_logarithm(c, state) or min(orbits[CURRENT, at], orbits[PREVIOUS, at]) > 0.0):
                return False
    is_held = is_logarithm(c, state)
    depth, peak = (high - low, math.exp(high)) if is_held else (math.log(high / low), high)
    if peak < _FAINT * curve.largest[state]:
        return depth > TOO_DEEP - (_DEEP - _SHALLOW if is_held else 0.0)
    return depth > (_SHALLOW if is_held else _DEEP)


@inner
def _clear_rounding(curve: CycleCurve, state: int) -> None:
    """Put a state exactly on zero if only rounding keeps it, and its motion, off zero."""
    c, lead, samples = curve.collocation, curve.free_count, curve.samples
    size = speed = others = 0.0
    for j in range(c.count):
        node = lead + interval_start(c, j) + 1
        size = max(size, abs(samples.points[CURRENT, node + state]) / curve.typical[state])
        speed = max(speed, abs(samples.tangents[CURRENT, node + state]) / curve.typical[state])
        for a in range(c.n):
            others = max(others, abs(samples.tangents[CURRENT, node + a]) / curve.typical[a])
    if size < ABSENT and speed <= ABSENT * others and not is_logarithm(c, state):
        for row in range(PREVIOUS, CURRENT + 1):
            clear_state(c, samples.points[row, lead:], state)
            clear_state(c, samples.tangents[row, lead:], state)


@inner
def _convert(curve: CycleCurve, state: int) -> None:
    """Change a state of the last two points, and of their directions, to or from its logarithm."""
    c, points, tangents = curve.collocation, curve.samples.points, curve.samples.tangents
    was_logarithm = is_logarithm(c, state)
    for j in range(c.count):
        for k in range(c.stages + 1):
            at = curve.free_count + interval_start(c, j) + 1 + k * c.n + state
            for row in range(PREVIOUS, CURRENT + 1):
                value = points[row, at]
                points[row, at] = math.exp(value) if was_logarithm else math.log(value)
                slope = points[row, at] if was_logarithm else 1.0 / value
                tangents[row, at] *= slope
            for row in range(curve.condition_count):
                curve.newton.transversals[row, at] *= slope


@inner
def choose_coordinates(curve: CycleCurve) -> bool:
    """Put the current point in the coordinates that suit it; False if they must be compiled."""
    c, points, slot = curve.collocation, curve.samples.points, curve.free_count + SCHEME
    if not use_coordinates(curve, int(points[CURRENT, slot]) // SCHEME_COUNT):
        return False
    wanted, state = 0, 0
    while curve.may_be_logarithm >> state:
        if has_bit(curve.may_be_logarithm, state):
            _clear_rounding(curve, state)
            wanted |= _suits_logarithm(curve, state) << state
        state += 1
    if wanted and not curve.fields[1, 0]:
        return use_coordinates(curve, wanted)
    for a in range(state):
        if has_bit(wanted ^ c.logarithms, a):
            _convert(curve, a)
    points[PREVIOUS, slot] = points[CURRENT, slot] = c.scheme + SCHEME_COUNT * wanted
    return use_coordinates(curve, wanted)
