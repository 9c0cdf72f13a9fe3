"""How far an equilibrium, or each iterate of a map's orbit, lies from each switch."""

import math

from bifkit.continuation.corrector import distance
from bifkit.continuation.curve import CORNER, CURRENT, DOUBT, ON_CORNERS, PREVIOUS, Stop, first_test
from bifkit.curves.systems.equilibria.equations import EquilibriumCurve
from bifkit.curves.systems.kind import FOLD_TEST
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.switches import Switches
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.jit import inner, kernel

BLUR = 1e-11  # of the terms of h: what the error of a state leaves in it
_OVERSHOOT = 1.5  # of a straight way to the switch; a parabola's first zero is twice as far
_FARTHEST = 1e6  # times a state's typical size: no segment is so long
_UPRIGHT = 1e-4  # the parameter's share of the tangent at both ends of a step along one
_STILL = 1e-7  # of its unit: what rounding moves the parameter by, beside a branch point


@inner
def margin(s: Switches, k: int, side: float, height: float) -> float:
    if s.is_floor[k]:
        return min(height - side, side + 1.0 - height)
    return height if side == 1.0 else -height if side == 0.0 else -abs(height)


@inner
def parameter_terms(curve: ModelCurve, k: int) -> float:
    """Return the size of the free parameters' part in the h that was last linearised."""
    total = 0.0
    for i in range(curve.free_count):
        slope = curve.switches.linear[k, 1 + curve.n + i]
        total += abs(slope) * (abs(curve.x[i]) + 1.0 / curve.gauge[i])
    return total


@kernel
def describe(curve: ModelCurve) -> int:
    s = curve.switches
    tests, noise = curve.tests[s.first_test :], curve.noise[s.first_test :]
    for k in range(s.count + 1):
        tests[k] = math.inf
    for j in range(len(s.sides)):
        for k in range(s.count):
            curve.p[s.first_side + k] = s.sides[j, k]
        call_model(s.linearisation, 0.0, curve.x[s.first_state + j * s.stride :], curve.p, s.linear)
        for k in range(s.count):
            terms = parameter_terms(curve, k)
            for a in range(curve.n):
                terms += abs(s.linear[k, 1 + a]) * curve.largest[a]
            s.margins[j, k] = margin(s, k, s.sides[j, k], s.linear[k, 0])
            s.blurs[j, k] = BLUR * terms
            is_held = s.is_held and s.sides[j, k] != s.other_sides[j, k]
            if s.margins[j, k] < tests[k] and not is_held:
                tests[k], noise[k] = s.margins[j, k], s.blurs[j, k]
    curve.diagnostics[CORNER] = ON_CORNERS if s.is_held else 0.0
    return call_method(s.smooth.describe, curve)


@inner
def approach(curve: ModelCurve) -> bool:
    """Limit the step, so that no margin can dip below zero and back; tell whether any falls."""
    if not curve.pace.has_history:
        return False
    s, samples, is_falling = curve.switches, curve.samples, False
    length = distance(curve, samples.points[CURRENT], samples.points[PREVIOUS])
    for test in range(s.first_test, s.first_test + s.count + 1):
        column = first_test(curve) + test
        now, before = samples.diagnostics[CURRENT, column], samples.diagnostics[PREVIOUS, column]
        if curve.noise[test] < now < before < math.inf:
            reach = max(_OVERSHOOT * length * now / (before - now), curve.settings.clearance)
            curve.step_limit, is_falling = min(curve.step_limit, reach), True
    return is_falling


@kernel
def adapt(curve: ModelCurve) -> int:
    stop = call_method(curve.switches.smooth.adapt, curve)
    # A segment of solutions at one parameter value looks like a pole, but ends on a switch.
    is_bounded = approach(curve)
    for a in range(curve.n):
        is_bounded = is_bounded and curve.largest[a] < _FARTHEST * curve.typical[a]
    return 0 if stop == Stop.UNBOUNDED.value and is_bounded else stop


@kernel
def monitor_equilibrium(curve: EquilibriumCurve) -> int:
    """On such a segment, which a linear piece can have, count the critical eigenvalue as noise."""
    is_finite = call_method(curve.switches.smooth.monitor, curve)
    speed = max(abs(curve.tangent[0]), abs(curve.samples.tangents[CURRENT, 0])) * curve.gauge[0]
    if speed < _UPRIGHT:
        push = size = radius = 0.0
        for a in range(curve.n):
            push = max(push, abs(curve.linear[a, 1 + curve.n]) * curve.gauge[1 + a])
            size = max(size, abs(curve.x[1 + a]) * curve.gauge[1 + a])
            radius = max(radius, abs(curve.spectrum[a]))
        # The parameter's unit moves an eigenvalue by about this much.
        noise = _STILL * max(radius, push / (curve.gauge[0] * (size or 1.0)))
        for test in range(curve.settings.first_edge - curve.n, curve.settings.first_edge):
            curve.noise[test] = max(curve.noise[test], noise)
        curve.diagnostics[DOUBT] = max(curve.diagnostics[DOUBT], _STILL)
        curve.noise[FOLD_TEST] = noise * (radius + curve.on_circle) ** min(curve.n - 1, 1)
    return is_finite
