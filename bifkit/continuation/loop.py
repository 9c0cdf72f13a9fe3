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


@inner
def _prepare(curve: Curve) -> int:
    """Adapt the system to the current point, and express the last step in the new metric."""
    stop = call_method(curve.adapt, curve)
    if stop:
        return stop
    tangent, ledger = curve.tangents[CURRENT], curve.ledger
    combine(curve, 1.0 / math.sqrt(dot(curve, tangent, tangent)), tangent, 0.0, tangent)
    for row in range(curve.condition_count):
        across = curve.transversals[row]
        for other in range(row + 1):
            known = curve.transversals[other - 1] if other else tangent
            combine(curve, 1.0, across, -dot(curve, across, known), known)
        combine(curve, 1.0 / math.sqrt(dot(curve, across, across)), across, 0.0, across)
    for i in range(curve.free_count):
        most = 0.25 * (curve.high[i] - curve.low[i]) * curve.largest_step
        curve.step_limit = min(curve.step_limit, most / abs(tangent[i]))
    ledger[CURRENT, POSITION] = 0.0
    if curve.has_history:
        earlier = curve.tangents[PREVIOUS]
        combine(curve, 1.0 / dot(curve, earlier, tangent), earlier, 0.0, earlier)
        copy(curve.points[PREVIOUS], curve.shifted, curve.size)
        combine(curve, 1.0, curve.shifted, -1.0, curve.points[CURRENT])
        ledger[PREVIOUS, POSITION] = dot(curve, curve.shifted, tangent)
        curve.has_history = ledger[PREVIOUS, POSITION] < 0.0 and dot(curve, earlier, earlier) < 3.0
    first_note = first_test(curve) + len(curve.tests)
    copy(ledger[CURRENT, first_note:], curve.recalled, len(curve.recalled))
    curve.is_adapted = True
    return 0


@inner
def _predict(curve: Curve, step: float) -> None:
    if curve.has_history and step < -5.0 * curve.ledger[PREVIOUS, POSITION]:
        interpolate(curve, PREVIOUS, CURRENT, step)
    else:
        copy(curve.points[CURRENT], curve.x, curve.size)
        copy(curve.tangents[CURRENT], curve.tangent, curve.size)
        combine(curve, 1.0, curve.x, step, curve.tangent)


@inner
def _predict_within_range(curve: Curve) -> int:
    """Predict the next point; return the parameter whose range cut the step short, or -1.

    The model need not be defined beyond the range, so the step lands on its end.
    """
    x, start, pinned, end = curve.x, curve.points[CURRENT], -1, 0.0
    _predict(curve, curve.step)
    for i in range(curve.free_count):
        bound = min(max(x[i], curve.low[i]), curve.high[i])
        if abs(x[i] - bound) > 1e-13 * (curve.high[i] - curve.low[i]):
            pinned, end = i, bound
            for _ in range(3):
                if x[i] != start[i]:
                    curve.step *= max(0.0, (bound - start[i]) / (x[i] - start[i]))
                    _predict(curve, curve.step)
    if pinned >= 0:
        x[pinned] = end
    return pinned


@inner
def _leaves_from_edge(curve: Curve) -> int:
    """Return the stop that applies if the step starts on an edge and ends outside it."""
    first = first_test(curve)
    for test in range(curve.first_edge, len(curve.tests) - 1):
        start, end = curve.ledger[CURRENT, first + test], curve.ledger[NEXT, first + test]
        if end < -curve.noise[test] and not start > curve.noise[test]:
            return Stop.RANGE.value if curve.roles[test] == Role.RANGE else Stop.DOMAIN.value
    return 0


@inner
def _forget_zeros_on_range_end(curve: Curve, end: float, is_singular: bool) -> None:
    """Blank the tests that only reach zero there, as when a rate constant runs down to 0.

    A multiple eigenvalue is then off by the square root of the rounding error. Models degenerate
    like that at 0, or where a share reaches 1.
    """
    ledger, first, radius = curve.ledger, first_test(curve), 0.0
    for value in curve.spectrum:
        radius = max(radius, abs(value.real) + abs(value.imag))
    blur = 1e-6 * (radius if curve.motion == math.inf else 1.0) * (end == 0.0 or end == 1.0)
    for test in range(curve.first_edge):
        before, after = abs(ledger[CURRENT, first + test]), abs(ledger[NEXT, first + test])
        is_blurred = curve.roles[test] == Role.RATE and after < min(1e-4 * before, blur)
        if is_singular or is_blurred or after < 1e-10 * before:
            ledger[NEXT, first + test] = math.nan


@inner
def _try_step(curve: Curve, pinned: int) -> float:
    """Correct the prediction into row NEXT; return the step's strain, infinite on failure."""
    is_tiny = curve.step < curve.resolution
    keep(curve, SCRATCH)
    curve.saw_nan = False
    is_solved = correct(curve, pinned, False)
    is_near_cusp = abs(curve.tests[0]) < 0.2 * abs(curve.ledger[CURRENT, first_test(curve)])
    if is_solved and is_near_cusp and curve.roles[0] == Role.CUSP:  # its sign needs a good tangent
        is_solved = correct(curve, pinned, True)
    if is_solved and pinned >= 0 and is_tiny:  # it may have slid along a family on the range's end
        is_solved = distance(curve, curve.x, curve.points[SCRATCH]) < curve.resolution
    if not is_solved:
        if pinned < 0 or curve.step > _LONGEST_GUESS:
            return math.inf
        # The range ends on a singular point, and the prediction is as good as a correction.
        copy(curve.points[SCRATCH], curve.x, curve.size)
        copy(curve.tangents[CURRENT], curve.tangent, curve.size)
        curve.facts[POSITION], curve.facts[ERROR] = curve.step, curve.step**2
        curve.facts[ORIENTATION] = curve.ledger[CURRENT, ORIENTATION]
        if not observe(curve):
            return math.inf
    keep(curve, NEXT)
    if pinned >= 0:
        _forget_zeros_on_range_end(curve, curve.x[pinned], is_tiny or not is_solved)
    if not curve.ledger[NEXT, POSITION] > 0.0:
        return math.inf
    strain = strain_of_step(curve) if is_solved else _AIM
    if is_tiny and strain > 1.0:  # a corner of the model, or a test that only touches zero
        jump = distance(curve, curve.points[NEXT], curve.points[CURRENT])
        return 1.0 if jump < 100.0 * curve.resolution else math.inf
    return strain


@inner
def _may_have_jumped(curve: Curve) -> bool:
    """Tell whether a long step turned the orientation with no event, as it does between sheets."""
    is_unexplained = curve.sample_count == 2 and is_singular(curve, CURRENT, NEXT)
    return is_unexplained and curve.condition_count > 0 and curve.step > curve.clearance


@inner
def _accept(curve: Curve) -> int:
    """Put out the step's samples and advance; return the stop among them, if any."""
    size, row = curve.size, NEXT
    for place in range(1, curve.sample_count):
        row = curve.order[place]
        copy(curve.ledger[row], curve.found_facts[curve.found_count], len(curve.facts))
        copy(curve.points[row], curve.found_values[curve.found_length :], size)
        copy(curve.tangents[row], curve.found_values[curve.found_length + size :], size)
        curve.found_count += 1
        curve.found_length += 2 * size
    move(curve, CURRENT, PREVIOUS)
    move(curve, row, CURRENT)
    if curve.steps_taken == 0:
        first = len(curve.facts) - len(curve.marks)
        for i in range(len(curve.marks)):
            moved = curve.ledger[CURRENT, first + i] - curve.ledger[PREVIOUS, first + i]
            curve.heading[i] = curve.mark_weight[i] * moved
    curve.steps_taken += 1
    curve.blind -= curve.step
    curve.has_history, curve.is_adapted = True, False
    return int(curve.ledger[CURRENT, STOP])


@kernel
def follow(curve: Curve, attempts: int) -> int:
    """Try up to `attempts` steps from row CURRENT; return a `Stop`, which is NONE to go on."""
    for _ in range(attempts):
        if curve.found_count + ROWS > len(curve.found_facts):
            return 0
        if curve.found_length + 2 * ROWS * len(curve.x) > len(curve.found_values):
            return 0
        stop = 0 if curve.is_adapted else _prepare(curve)
        if stop:
            return stop
        curve.step = min(curve.step, curve.largest_step, curve.step_limit)
        pinned = _predict_within_range(curve)
        if pinned >= 0 and curve.step < 1e-11:
            return Stop.RANGE.value
        strain = _try_step(curve, pinned)
        if strain <= 1.0:
            stop = _leaves_from_edge(curve)
            if stop:
                return stop
            for row in range(curve.condition_count):
                copy(curve.solutions[2 + row], curve.transversals[row], curve.size)
            if locate_events(curve) and not _may_have_jumped(curve):
                stop = _accept(curve)
                if stop or pinned >= 0:
                    return stop or Stop.RANGE.value
                curve.step *= (
                    2.0 if 2.0 * strain < _AIM or curve.step < curve.resolution else _AIM / strain
                )
                continue
        curve.step *= max(0.3, _AIM / strain) if 1.0 < strain < math.inf else 0.41
        if curve.step < 1e-3 * curve.resolution:
            if pinned >= 0:  # the model is undefined on the very end, as when it divides by 0
                return Stop.RANGE.value
            return Stop.NOT_FINITE.value if curve.saw_nan else Stop.STALLED.value
    return 0
