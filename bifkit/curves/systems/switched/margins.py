"""How far an equilibrium, or each iterate of a map's orbit, lies from each switch."""

import math

from bifkit.continuation.corrector import distance
from bifkit.continuation.curve import CORNER, CURRENT, ON_CORNERS, PREVIOUS, Stop, first_test
from bifkit.curves.systems.model_curve import ROUNDING, ModelCurve
from bifkit.curves.systems.switches import Switches
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.jit import inner, kernel

BLUR = 1e-11  # of the terms of h: what the error of a state leaves in it
_OVERSHOOT = 1.5  # of a straight way to the switch; a parabola's first zero is twice as far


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
    # A linear piece has whole segments of solutions at one parameter value, which end on a switch.
    is_upright = abs(curve.samples.tangents[CURRENT, 0]) * curve.gauge[0] < ROUNDING
    is_nearing = approach(curve)
    return 0 if stop == Stop.UNBOUNDED.value and is_upright and is_nearing else stop
