"""Finding every sign change of the tests within one step."""

import math

from bifkit.continuation.corrector import distance, sample
from bifkit.continuation.curve import (
    CURRENT,
    ERROR,
    EVENT,
    FIRST_FREE,
    LONGEST_ARC,
    NEXT,
    ORIENTATION,
    POSITION,
    ROWS,
    SCRATCH,
    STOP,
    Curve,
    Role,
    Stop,
    first_test,
    keep,
    shorter_way,
)
from bifkit.kernels.jit import inner

_MOST_ITERATIONS = 90
_LAP_TOLERANCE = 1e-4
_UNTRUSTED_STRETCH = 0.05  # after multipliers turn out to be noise; steering by them would crawl

_LAP_MISS = 0.3  # of the chord: a step that passes the start further off is not closing the lap
_SLOW_SHRINKING = 0.3  # a bracket that keeps this share in three iterations is bisected
_ROOT_SHARE = 2e-2  # of the fine tolerance, to which a root's position is found
_VANISHED = 1e-3  # of its values at the ends: what a test keeps at a true zero, unlike at a jump
_NARROWEST_BRACKET = 1e-3  # of the tolerance
_LAP_SLACKS = 10.0  # a lap changes the mesh many times, and each change may move the point
_TYPICAL_NOISE = 1e-3  # a test's noise is a bound; its usual error is this share of it
_SAME_POSITION = 1e-9  # no sample fits between two that are closer
_NEAR_CIRCLE = 0.25  # of the allowed motion: a rate this small is the one that crosses
_LEAST_MARGIN = 0.05  # the shares of a bracket between which the margin round a guess is kept,
_MOST_MARGIN = 0.2  # so that the bracket shrinks quickly and the guess stays inside
_HIDDEN_ZERO = 1e-4  # of its values at the ends: a test that dips so far vanishes too
_SINGULAR_BLUR = 0.02  # the share of a bracket within which zeros at a branch point coincide
_BLUR = 1e-7  # and the arclength within which other zeros do
_WIDE_GAP = 1e-6  # the least arclength between special points that gets a point of its own


@inner
def is_singular(curve: Curve, a: int, b: int) -> bool:
    """Tell whether another curve crosses between two samples."""
    samples = curve.samples
    return samples.diagnostics[a, ORIENTATION] * samples.diagnostics[b, ORIENTATION] < 0.0


@inner
def _distance_from_origin(curve: Curve, a: int, b: int, share: float) -> float:
    """Return the distance from the start of the point at `share` of the chord from a to b."""
    diagnostics, total = curve.samples.diagnostics, 0.0
    first = len(curve.diagnostics) - len(curve.signature)
    for i in range(len(curve.signature)):
        before, after = diagnostics[a, first + i], diagnostics[b, first + i]
        away = before + share * (after - before) - curve.lap.origin[i]
        total += curve.lap.weight[i] * shorter_way(away, curve.lap.periods[i]) ** 2
    return math.sqrt(total)


@inner
def _share(curve: Curve, test: int, a: int, b: int) -> float:
    """Return how far from a to b the test's chord crosses zero."""
    column = first_test(curve) + test
    return curve.samples.diagnostics[a, column] / (
        curve.samples.diagnostics[a, column] - curve.samples.diagnostics[b, column]
    )


@inner
def _changes_sign(curve: Curve, test: int, a: int, b: int) -> bool:
    column, role, noise = first_test(curve) + test, curve.settings.roles[test], curve.noise[test]
    before, after = curve.samples.diagnostics[a, column], curve.samples.diagnostics[b, column]
    if role == Role.RANGE or role == Role.DOMAIN or role == Role.SWITCH:
        return before > noise and after < -noise
    if not ((before < 0.0 <= after or after < 0.0 <= before) and abs(after - before) > noise):
        return False
    if role == Role.LAP:
        chord = _distance_from_origin(curve, a, b, 0.0) + _distance_from_origin(curve, a, b, 1.0)
        miss = _distance_from_origin(curve, a, b, _share(curve, test, a, b))
        return before < 0.0 and miss < _LAP_MISS * chord
    return role != Role.TURN or is_singular(curve, a, b)


@inner
def _insert(curve: Curve) -> int:
    """Add the point under trial to the ordered samples; return its row, or -1 if they are full."""
    samples = curve.samples
    order, row = samples.order, FIRST_FREE + samples.count - 2
    if row >= ROWS:
        return -1
    keep(curve, row)
    place = samples.count - 1
    order[place + 1] = order[place]
    while (
        place > 1 and samples.diagnostics[order[place - 1], POSITION] > curve.diagnostics[POSITION]
    ):
        order[place] = order[place - 1]
        place -= 1
    order[place] = row
    samples.count += 1
    return row


@inner
def _find_root(curve: Curve, test: int, a: int, b: int, corrected: bool) -> bool:
    """Make the zero of a test the point under trial, by the Anderson-Bjorck method."""
    diagnostics, column = curve.samples.diagnostics, first_test(curve) + test
    old, new = a, b
    old_value, new_value = diagnostics[a, column], diagnostics[b, column]
    width = abs(diagnostics[b, POSITION] - diagnostics[a, POSITION])
    least = min(abs(old_value), abs(new_value))
    for iteration in range(_MOST_ITERATIONS):
        start, end = diagnostics[old, POSITION], diagnostics[new, POSITION]
        share = old_value / (old_value - new_value)
        if iteration % 3 == 2:  # bisect if the bracket shrinks slowly, as it does at a pole
            share = 0.5 if iteration > 2 and abs(end - start) > _SLOW_SHRINKING * width else share
            width = abs(end - start)
        position = start + share * (end - start)
        if not sample(curve, old if corrected else a, new if corrected else b, position, corrected):
            return False
        curve.diagnostics[POSITION] = position
        value = curve.tests[test]
        near = old if abs(position - start) < abs(position - end) else new
        slope = (value - diagnostics[near, column]) / (position - diagnostics[near, POSITION])
        left = abs(value / slope) if value != 0.0 else 0.0
        # A steep slope alone may come from a jump or a pole, so the value must be small too.
        is_found = (
            left < _ROOT_SHARE * curve.settings.fine_tolerance
            and abs(value) <= _VANISHED * least + curve.noise[test]
        )
        if (
            is_found
            or math.isnan(value)
            or not abs(end - start) > _NARROWEST_BRACKET * curve.settings.tolerance
        ):
            return True
        spare = SCRATCH
        while spare in (old, new):
            spare += 1
        keep(curve, spare)
        if (value < 0.0) != (new_value < 0.0):
            old, old_value = new, new_value
        elif iteration:
            damping = 1.0 - value / new_value
            old_value *= damping if damping > 0.0 else 0.5
        new, new_value = spare, value
    return True


@inner
def _record(curve: Curve, test: int, a: int, b: int, row: int, blur: float) -> None:
    """Note in a root's diagnostics what happens there; blank every test that vanishes with it."""
    settings, samples = curve.settings, curve.samples
    diagnostics, first = samples.diagnostics, first_test(curve)
    length = diagnostics[b, POSITION] - diagnostics[a, POSITION]
    for other in range(len(curve.tests)):
        if other < settings.first_edge and math.isnan(diagnostics[row, first + other]):
            # A coefficient that cannot be computed right here may still change sign nearby.
            share = (diagnostics[row, POSITION] - diagnostics[a, POSITION]) / length
            before, after = diagnostics[a, first + other], diagnostics[b, first + other]
            diagnostics[row, first + other] = (
                before + share * (after - before) if other != test else math.nan
            )
            continue
        if not _changes_sign(curve, other, a, b):
            continue
        value, role = abs(diagnostics[row, first + other]), settings.roles[other]
        rise = abs(diagnostics[b, first + other] - diagnostics[a, first + other])
        if other != test and not value * length < blur * rise:
            continue
        diagnostics[row, first + other] = math.nan
        if role == Role.RANGE:
            diagnostics[row, STOP] = Stop.RANGE.value
        elif role == Role.DOMAIN:
            diagnostics[row, STOP] = Stop.DOMAIN.value
        elif role == Role.SWITCH:
            diagnostics[row, STOP] = Stop.SWITCH.value
        elif role == Role.LAP:
            if (
                _distance_from_origin(curve, row, row, 0.0)
                < _LAP_TOLERANCE + _LAP_SLACKS * settings.slack
            ):
                diagnostics[row, STOP] = Stop.CLOSED.value
        elif value < _VANISHED * rise + curve.noise[other] and not diagnostics[row, STOP]:
            # Otherwise the sign changed at a pole or a jump.
            diagnostics[row, EVENT] = other
            if role == Role.TERMINAL:
                diagnostics[row, STOP] = Stop.TERMINAL.value
            if other == test:
                uncertainty = (value + _TYPICAL_NOISE * curve.noise[other]) * length / rise
                for i in range(curve.free_count):
                    speed = abs(samples.tangents[row, i]) / (settings.high[i] - settings.low[i])
                    diagnostics[row, ERROR] += speed * uncertainty


@inner
def _is_tight(curve: Curve, a: int, b: int) -> bool:
    """Tell whether two samples are so close that the interpolant between them is the curve."""
    settings = curve.settings
    diagnostics, first = curve.samples.diagnostics, first_test(curve)
    length = diagnostics[b, POSITION] - diagnostics[a, POSITION]
    if length > 4.0 * settings.clearance or length < _SAME_POSITION or not is_singular(curve, a, b):
        return length <= 4.0 * settings.clearance
    # A very sensitive multiplier can hide a fold right beside the branch point.
    for test in range(settings.first_edge):
        farthest = max(abs(diagnostics[a, first + test]), abs(diagnostics[b, first + test]))
        if settings.roles[test] == Role.RATE and farthest < _NEAR_CIRCLE * settings.motion:
            return True
    return False


@inner
def _enclose(curve: Curve, a: int, b: int, guess: float) -> bool:
    """Add samples on both sides of a position, but not too near it."""
    start, end = curve.samples.diagnostics[a, POSITION], curve.samples.diagnostics[b, POSITION]
    margin = min(
        max(curve.settings.clearance, _LEAST_MARGIN * (end - start)), _MOST_MARGIN * (end - start)
    )
    step, curve.pace.step, is_done = curve.pace.step, margin, True
    for position in (guess - margin, guess + margin):
        if is_done and start + 0.5 * margin < position < end - 0.5 * margin:
            is_done = sample(curve, a, b, position, True) and _insert(curve) >= 0
    curve.pace.step = step
    return is_done


@inner
def _hides_more(curve: Curve, a: int, b: int) -> bool:
    """Tell whether a rate vanishes at the point under trial, yet has one sign at both samples."""
    samples = curve.samples
    first = first_test(curve)
    for test in range(curve.settings.first_edge):
        before, after = (samples.diagnostics[a, first + test], samples.diagnostics[b, first + test])
        least = min(abs(before), abs(after)) if before * after > 0.0 else 0.0
        if least > curve.noise[test] and abs(curve.tests[test]) < _HIDDEN_ZERO * least:
            return True
    return False


@inner
def _misses_circle(curve: Curve) -> bool:
    """Tell whether no rate is near zero at the point under trial, though one crosses there."""
    settings = curve.settings
    for test in range(settings.first_edge):
        if settings.roles[test] == Role.RATE and not abs(curve.tests[test]) > settings.motion:
            return False
    return True


@inner
def _resolve(curve: Curve, test: int, a: int, b: int) -> bool:
    """Add the zero of a test to the samples, or samples that enclose it more tightly."""
    settings, samples = curve.settings, curve.samples
    diagnostics, singular, is_tight = (
        samples.diagnostics,
        is_singular(curve, a, b),
        _is_tight(curve, a, b),
    )
    length = diagnostics[b, POSITION] - diagnostics[a, POSITION]
    guess = diagnostics[a, POSITION] + length * _share(curve, test, a, b)
    # A bifurcation curve that meets the domain's edge often meets an invariant set there.
    is_delicate = singular or (settings.roles[test] == Role.DOMAIN and curve.condition_count > 0)
    # Tests may be undefined beyond a terminal point, so they are looked at just before it.
    if not is_tight and (is_delicate or settings.roles[test] == Role.TERMINAL):
        return _enclose(curve, a, b, guess)
    if (
        singular
        and distance(curve, samples.points[a], samples.points[b])
        > LONGEST_ARC * length + settings.slack
    ):
        return False  # the step jumped to a neighbouring branch
    samples.is_precise = (
        settings.roles[test] == Role.CUSP or settings.fine_tolerance < settings.tolerance
    )
    samples.sought = test
    is_found = not is_delicate and _find_root(curve, test, a, b, True)
    samples.is_precise, samples.sought = True, -1
    if not is_found:
        if not is_tight:
            return _enclose(curve, a, b, guess)
        if not _find_root(curve, test, a, b, False):
            return False
    if not is_tight and _hides_more(curve, a, b):
        return _enclose(curve, a, b, curve.diagnostics[POSITION])
    curve.diagnostics[ORIENTATION] = (
        0.0 if singular else diagnostics[a, ORIENTATION] or diagnostics[b, ORIENTATION]
    )
    if settings.roles[test] == Role.ERRATIC and not curve.condition_count and _misses_circle(curve):
        curve.pace.untrusted_length = _UNTRUSTED_STRETCH
    row = _insert(curve)
    if row >= 0:
        _record(curve, test, a, b, row, _SINGULAR_BLUR * length if singular else _BLUR)
    return row >= 0


@inner
def locate_events(curve: Curve) -> bool:
    """Fill `order` with the step's samples up to the first stop; False if the step is too long."""
    order, diagnostics = curve.samples.order, curve.samples.diagnostics
    order[0], order[1], curve.samples.count = CURRENT, NEXT, 2
    place = 0
    while place < curve.samples.count - 1 and not (place and diagnostics[order[place], STOP]):
        a, b = order[place], order[place + 1]
        earliest, chosen = 2.0, -1
        for test in range(len(curve.tests)):
            if _changes_sign(curve, test, a, b) and _share(curve, test, a, b) < earliest:
                earliest, chosen = _share(curve, test, a, b), test
        if chosen >= 0:
            if not _resolve(curve, chosen, a, b):
                return False
            continue
        gap = diagnostics[b, POSITION] - diagnostics[a, POSITION]
        # An ordinary point between two special ones shows the stability there.
        is_wanted = (
            place > 0
            and min(diagnostics[a, EVENT], diagnostics[b, EVENT]) >= 0.0
            and gap > _WIDE_GAP
        )
        middle = diagnostics[a, POSITION] + 0.5 * gap
        if not (is_wanted and sample(curve, a, b, middle, True) and _insert(curve) >= 0):
            place += 1
    curve.samples.count = place + 1
    return True
