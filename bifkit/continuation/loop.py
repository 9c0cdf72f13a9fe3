"""The pseudo-arclength loop."""

import math

from bifkit.continuation.control import strain_of_step
from bifkit.continuation.corrector import correct, distance, interpolate, observe
from bifkit.continuation.curve import (
    CURRENT,
    ERROR,
    NEXT,
    ORIENTATION,
    POSITION,
    PREVIOUS,
    RANGE_UNIT,
    ROWS,
    SCRATCH,
    STOP,
    Curve,
    Role,
    Stop,
    combine,
    copy,
    dot,
    first_test,
    keep,
    move,
)
from bifkit.continuation.events import is_singular, locate_events
from bifkit.kernels.calls import call_method
from bifkit.kernels.jit import inner, kernel

_AIM = 0.55  # the strain that steps aim for
_LONGEST_GUESS = 1e-4  # closer than this to a singular end of the range, the tests are noise

_LONGEST_EXTRAPOLATION = 5.0  # in last steps; beyond it the cubic is worse than the tangent
_OVERSHOOT = 1e-13  # of the range: a prediction that is outside by less is so by rounding
_DOUBLE_ROOT_BLUR = 1e-6  # a double eigenvalue is off by the root of the rounding error
_FADED = 1e-4  # the share of its last value that a blurred rate has left
_VANISHED = 1e-10  # and the share that any test has left when it is zero but for rounding
_NEAR_CUSP = 0.2  # a cusp's test that falls to this share in a step may change sign in the next
_LONGEST_JUMP = 100.0  # in resolutions: the most that a tiny step may move at a corner
_ON_END = 1e-11  # the arclength to a range's end at which the curve has reached it
_MOST_SHRINKING = 0.3  # of a step that was too strained
_RETREAT = 0.41  # of a step that failed; not a half, which could retry the same singular point
_SHORTEST_STEP = 1e-3  # in resolutions


@inner
def _prepare(curve: Curve) -> int:
    """Adapt the system to the current point, and express the last step in the new metric."""
    settings, samples, pace, newton = curve.settings, curve.samples, curve.pace, curve.newton
    stop = call_method(curve.methods.adapt, curve)
    if stop:
        return stop
    tangent, diagnostics = samples.tangents[CURRENT], samples.diagnostics
    combine(curve, 1.0 / math.sqrt(dot(curve, tangent, tangent)), tangent, 0.0, tangent)
    for row in range(curve.condition_count):
        across = newton.transversals[row]
        for other in range(row + 1):
            known = newton.transversals[other - 1] if other else tangent
            combine(curve, 1.0, across, -dot(curve, across, known), known)
        combine(curve, 1.0 / math.sqrt(dot(curve, across, across)), across, 0.0, across)
    for i in range(curve.free_count):
        most = RANGE_UNIT * (settings.high[i] - settings.low[i]) * settings.largest_step
        curve.step_limit = min(curve.step_limit, most / abs(tangent[i]))
    diagnostics[CURRENT, POSITION] = 0.0
    if pace.has_history:
        earlier = samples.tangents[PREVIOUS]
        combine(curve, 1.0 / dot(curve, earlier, tangent), earlier, 0.0, earlier)
        copy(samples.points[PREVIOUS], newton.shifted, curve.size)
        combine(curve, 1.0, newton.shifted, -1.0, samples.points[CURRENT])
        diagnostics[PREVIOUS, POSITION] = dot(curve, newton.shifted, tangent)
        pace.has_history = (
            diagnostics[PREVIOUS, POSITION] < 0.0 and dot(curve, earlier, earlier) < 3.0
        )
    first_memory = first_test(curve) + len(curve.tests)
    copy(diagnostics[CURRENT, first_memory:], curve.last_memory, len(curve.last_memory))
    pace.is_adapted = True
    return 0


@inner
def _predict(curve: Curve, step: float) -> None:
    if (
        curve.pace.has_history
        and step < -_LONGEST_EXTRAPOLATION * curve.samples.diagnostics[PREVIOUS, POSITION]
    ):
        interpolate(curve, PREVIOUS, CURRENT, step)
    else:
        copy(curve.samples.points[CURRENT], curve.x, curve.size)
        copy(curve.samples.tangents[CURRENT], curve.tangent, curve.size)
        combine(curve, 1.0, curve.x, step, curve.tangent)


@inner
def _predict_within_range(curve: Curve) -> int:
    """Predict the next point; return the parameter whose range cut the step short, or -1.

    The model need not be defined beyond the range, so the step lands on its end.
    """
    x, start, pinned, end = curve.x, curve.samples.points[CURRENT], -1, 0.0
    _predict(curve, curve.pace.step)
    for i in range(curve.free_count):
        bound = min(max(x[i], curve.settings.low[i]), curve.settings.high[i])
        if abs(x[i] - bound) > _OVERSHOOT * (curve.settings.high[i] - curve.settings.low[i]):
            pinned, end = i, bound
            for _ in range(3):
                if x[i] != start[i]:
                    curve.pace.step *= max(0.0, (bound - start[i]) / (x[i] - start[i]))
                    _predict(curve, curve.pace.step)
    if pinned >= 0:
        x[pinned] = end
    return pinned


@inner
def _leaves_from_edge(curve: Curve) -> int:
    """Return the stop that applies if the step starts on an edge and ends outside it."""
    first, stop = first_test(curve), 0
    for test in range(curve.settings.first_edge, len(curve.tests) - 1):
        start, end = (
            curve.samples.diagnostics[CURRENT, first + test],
            curve.samples.diagnostics[NEXT, first + test],
        )
        if end < -curve.noise[test] and not start > curve.noise[test]:
            role = curve.settings.roles[test]
            if role == Role.SWITCH:  # the next piece may well stay in the domain
                return Stop.SWITCH.value
            stop = stop or (Stop.RANGE.value if role == Role.RANGE else Stop.DOMAIN.value)
    return stop


@inner
def _forget_zeros_on_range_end(curve: Curve, end: float, is_singular: bool) -> None:
    """Blank the tests that only reach zero there, as when a rate constant runs down to 0.

    A multiple eigenvalue is then off by the square root of the rounding error. Models degenerate
    like that at 0, or where a share reaches 1.
    """
    diagnostics, first, radius = curve.samples.diagnostics, first_test(curve), 0.0
    for value in curve.spectrum:
        radius = max(radius, abs(value.real) + abs(value.imag))
    blur = (
        _DOUBLE_ROOT_BLUR
        * (radius if curve.settings.motion == math.inf else 1.0)
        * (end == 0.0 or end == 1.0)
    )
    for test in range(curve.settings.first_edge):
        before, after = (
            abs(diagnostics[CURRENT, first + test]),
            abs(diagnostics[NEXT, first + test]),
        )
        is_blurred = curve.settings.roles[test] == Role.RATE and after < min(_FADED * before, blur)
        if is_singular or is_blurred or after < _VANISHED * before:
            diagnostics[NEXT, first + test] = math.nan
        if curve.settings.roles[test] == Role.ERRATIC and after < _VANISHED * before:
            # The determinant may vanish with that test, and its sign is then noise too.
            diagnostics[NEXT, ORIENTATION] = diagnostics[CURRENT, ORIENTATION]


@inner
def _try_step(curve: Curve, pinned: int) -> float:
    """Correct the prediction into row NEXT; return the step's strain, infinite on failure."""
    settings, samples, pace = curve.settings, curve.samples, curve.pace
    is_tiny = pace.step < settings.resolution
    keep(curve, SCRATCH)
    curve.newton.saw_nan = False
    is_solved = correct(curve, pinned, False)
    is_near_cusp = abs(curve.tests[0]) < _NEAR_CUSP * abs(
        samples.diagnostics[CURRENT, first_test(curve)]
    )
    if (
        is_solved and is_near_cusp and settings.roles[0] == Role.CUSP
    ):  # its sign needs a good tangent
        is_solved = correct(curve, pinned, True)
    if is_solved and pinned >= 0 and is_tiny:  # it may have slid along a family on the range's end
        is_solved = distance(curve, curve.x, samples.points[SCRATCH]) < settings.resolution
    if not is_solved:
        if pinned < 0 or pace.step > _LONGEST_GUESS:
            return math.inf
        # The range ends on a singular point, and the prediction is as good as a correction.
        copy(samples.points[SCRATCH], curve.x, curve.size)
        copy(samples.tangents[CURRENT], curve.tangent, curve.size)
        curve.diagnostics[POSITION], curve.diagnostics[ERROR] = pace.step, pace.step**2
        curve.diagnostics[ORIENTATION] = samples.diagnostics[CURRENT, ORIENTATION]
        if not observe(curve):
            return math.inf
    keep(curve, NEXT)
    if pinned >= 0:
        _forget_zeros_on_range_end(curve, curve.x[pinned], is_tiny or not is_solved)
    if not samples.diagnostics[NEXT, POSITION] > 0.0:
        return math.inf
    strain = strain_of_step(curve) if is_solved else _AIM
    if is_tiny and strain > 1.0:  # a corner of the model, or a test that only touches zero
        jump = distance(curve, samples.points[NEXT], samples.points[CURRENT])
        return 1.0 if jump < _LONGEST_JUMP * settings.resolution else math.inf
    return strain


@inner
def _may_have_jumped(curve: Curve) -> bool:
    """Tell whether a long step turned the orientation with no event, as it does between sheets."""
    is_unexplained = curve.samples.count == 2 and is_singular(curve, CURRENT, NEXT)
    return (
        is_unexplained and curve.condition_count > 0 and curve.pace.step > curve.settings.clearance
    )


@inner
def _accept(curve: Curve) -> int:
    """Put out the step's samples and advance; return the stop among them, if any."""
    samples, pace, found, lap = curve.samples, curve.pace, curve.found, curve.lap
    size, row = curve.size, NEXT
    for place in range(1, samples.count):
        row = samples.order[place]
        copy(samples.diagnostics[row], found.diagnostics[found.count], len(curve.diagnostics))
        copy(samples.points[row], found.values[found.length :], size)
        copy(samples.tangents[row], found.values[found.length + size :], size)
        found.offsets[found.count] = found.length
        found.count += 1
        found.length += 2 * size
    move(curve, CURRENT, PREVIOUS)
    move(curve, row, CURRENT)
    if pace.steps_taken == 0:
        first = len(curve.diagnostics) - len(curve.signature)
        for i in range(len(curve.signature)):
            moved = (
                samples.diagnostics[CURRENT, first + i] - samples.diagnostics[PREVIOUS, first + i]
            )
            lap.heading[i] = lap.weight[i] * moved
    pace.steps_taken += 1
    pace.untrusted_length -= pace.step
    pace.has_history, pace.is_adapted = True, False
    return int(samples.diagnostics[CURRENT, STOP])


@kernel
def follow(curve: Curve, attempts: int) -> int:
    """Try up to `attempts` steps from row CURRENT; return a `Stop`, which is NONE to go on."""
    settings, pace, newton, found = curve.settings, curve.pace, curve.newton, curve.found
    for _ in range(attempts):
        if found.count + ROWS > len(found.diagnostics):
            return 0
        if found.length + 2 * ROWS * len(curve.x) > len(found.values):
            return 0
        stop = 0 if pace.is_adapted else _prepare(curve)
        if stop:
            return stop
        pace.step = min(pace.step, settings.largest_step, curve.step_limit)
        pinned = _predict_within_range(curve)
        if pinned >= 0 and pace.step < _ON_END:
            return Stop.RANGE.value
        strain = _try_step(curve, pinned)
        if strain <= 1.0:
            stop = _leaves_from_edge(curve)
            if stop:
                return stop
            for row in range(curve.condition_count):
                copy(newton.solutions[2 + row], newton.transversals[row], curve.size)
            if locate_events(curve) and not _may_have_jumped(curve):
                stop = _accept(curve)
                if stop or pinned >= 0:
                    return stop or Stop.RANGE.value
                pace.step *= (
                    2.0 if 2.0 * strain < _AIM or pace.step < settings.resolution else _AIM / strain
                )
                continue
        pace.step *= max(_MOST_SHRINKING, _AIM / strain) if 1.0 < strain < math.inf else _RETREAT
        if pace.step < _SHORTEST_STEP * settings.resolution:
            if pinned >= 0:  # the model is undefined on the very end, as when it divides by 0
                return Stop.RANGE.value
            return Stop.NOT_FINITE.value if newton.saw_nan else Stop.STALLED.value
    return 0
