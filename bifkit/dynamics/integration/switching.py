"""Finding the discontinuities of a right-hand side before a step runs into them."""

from bifkit.dynamics.integration.stepper import EPSILON, Stepper, set_scale, slope
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import Vector


@inner
def _changed_switch(s: Stepper, t: float, u: Vector) -> int:
    """Return the first switch that is on another side at (t, u) than now, or -1."""
    call_model(s.switches, s.direction * t, u, s.p, s.trial_sides)
    for k in range(len(s.sides)):
        if abs(s.trial_sides[k] - s.sides[k]) > 0.0:
            return k
    return -1


@inner
def _changed_along_tangent(s: Stepper, t: float) -> int:
    for i in range(len(s.u)):
        s.new[i] = s.u[i] + (t - s.t) * s.f[i]
    return _changed_switch(s, t, s.new)


@inner
def _tangent_is_accurate(s: Stepper, end: float) -> bool:
    h = end - s.t
    if h <= 64.0 * EPSILON * abs(s.t):
        return True
    if h > 1e-3 * s.h:
        return False
    _changed_along_tangent(s, end)
    slope(s, end, s.new, s.work)
    set_scale(s, h)
    for i in range(len(s.u)):
        if not h * abs(s.work[i] - s.f[i]) <= s.scale[i]:
            return False
    return True


@inner
def plan_step(s: Stepper, end: float) -> tuple[float, bool]:
    """Shorten a step to `end` so that it stays on one side of every switch.

    Bisection along the tangent finds the next switch. One that depends on time alone is found
    exactly, and the step ends on the last number before it. Others are approached in steps
    that close 99% of the gap. Once the tangent itself is accurate enough, it is followed to
    just beyond the switch: then the second result is True, and `samples` holds that segment.
    """
    switch = _changed_along_tangent(s, end)
    if switch < 0:
        return end, False
    before, after = s.t, end
    for _ in range(100):
        middle = 0.5 * (before + after)
        if not before < middle < after:
            break
        found = _changed_along_tangent(s, middle)
        if found < 0:
            before = middle
        else:
            after, switch = middle, found
    if not _tangent_is_accurate(s, before):
        return (before if switch < s.clock_switches else s.t + 0.99 * (before - s.t)), False
    for row in range(DEGREE):
        for i in range(len(s.u)):
            s.samples[row, i] = s.u[i] + (row + 1) / DEGREE * (after - s.t) * s.f[i]
    return after, True


@inner
def leaves_regime(s: Stepper, end: float) -> bool:
    """Say whether one of the exit switches has changed by the end of the step."""
    _changed_switch(s, end, s.samples[DEGREE - 1])
    change = 0.0
    for k in range(len(s.sides) - s.exit_switches, len(s.sides)):
        change += abs(s.trial_sides[k] - s.sides[k])
    return change > 0.0


@inner
def smooth_samples(s: Stepper) -> int:
    """Return how many of the step's samples come before the state crosses a switch."""
    for row in range(DEGREE):
        if _changed_switch(s, s.ends[row], s.samples[row]) >= 0:
            return row
    return DEGREE
