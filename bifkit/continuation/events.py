"""Finding every sign change of the tests within one step."""

import math

from bifkit.continuation.corrector import distance, sample
from bifkit.continuation.curve import (
    CURRENT,
    ERROR,
    EVENT,
    FIRST_FREE,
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
)
from bifkit.kernels.jit import inner

_MOST_ITERATIONS = 90
_LAP_TOLERANCE = 1e-4
_BLIND_STRETCH = 0.05  # after multipliers turn out to be noise; steering by them would crawl


@inner
def is_singular(curve: Curve, a: int, b: int) -> bool:
    """Tell whether another curve crosses between two samples."""
    return curve.ledger[a, ORIENTATION] * curve.ledger[b, ORIENTATION] < 0.0


@inner
def _distance_from_origin(curve: Curve, a: int, b: int, share: float) -> float:
    """Return the distance from the start of the point at `share` of the chord from a to b."""
    ledger, total = curve.ledger, 0.0
    first = len(curve.facts) - len(curve.marks)
    for i in range(len(curve.marks)):
        mark = ledger[a, first + i] + share * (ledger[b, first + i] - ledger[a, first + i])
        total += curve.mark_weight[i] * (mark - curve.origin[i]) ** 2
    return math.sqrt(total)


@inner
def _share(curve: Curve, test: int, a: int, b: int) -> float:
    """Return how far from a to b the test's chord crosses zero."""
    column = first_test(curve) + test
    return curve.ledger[a, column] / (curve.ledger[a, column] - curve.ledger[b, column])


@inner
def _changes_sign(curve: Curve, test: int, a: int, b: int) -> bool:
    column, role, noise = first_test(curve) + test, curve.roles[test], curve.noise[test]
    before, after = curve.ledger[a, column], curve.ledger[b, column]
    if role == Role.RANGE or role == Role.DOMAIN:
        return before > noise and after < -noise
    if not ((before < 0.0 <= after or after < 0.0 <= before) and abs(after - before) > noise):
        return False
    if role == Role.LAP:
        chord = _distance_from_origin(curve, a, b, 0.0) + _distance_from_origin(curve, a, b, 1.0)
        miss = _distance_from_origin(curve, a, b, _share(curve, test, a, b))
        return before < 0.0 and miss < 0.3 * chord
    return role != Role.TURN or is_singular(curve, a, b)


@inner
def _insert(curve: Curve) -> int:
    """Add the point under trial to the ordered samples; return its row, or -1 if they are full."""
    order, row = curve.order, FIRST_FREE + curve.sample_count - 2
    if row >= ROWS:
        return -1
    keep(curve, row)
    place = curve.sample_count - 1
    order[place + 1] = order[place]
    while place > 1 and curve.ledger[order[place - 1], POSITION] > curve.facts[POSITION]:
        order[place] = order[place - 1]
        place -= 1
    order[place] = row
    curve.sample_count += 1
    return row


@inner
def _find_root(curve: Curve, test: int, a: int, b: int, corrected: bool) -> bool:
    """Make the zero of a test the point under trial, by the Anderson-Bjorck method."""
    ledger, column = curve.ledger, first_test(curve) + test
    old, new = a, b
    old_value, new_value = ledger[a, column], ledger[b, column]
    width = abs(ledger[b, POSITION] - ledger[a, POSITION])
    least = min(abs(old_value), abs(new_value))
    for iteration in range(_MOST_ITERATIONS):
        start, end = ledger[old, POSITION], ledger[new, POSITION]
        share = old_value / (old_value - new_value)
        if iteration % 3 == 2:  # bisect if the bracket shrinks slowly, as it does at a pole
            share = 0.5 if iteration > 2 and abs(end - start) > 0.3 * width else share
            width = abs(end - start)
        position = start + share * (end - start)
        if not sample(curve, old if corrected else a, new if corrected else b, position, corrected):
            return False
        curve.facts[POSITION] = position
        value = curve.tests[test]
        near = old if abs(position - start) < abs(position - end) else new
        slope = (value - ledger[near, column]) / (position - ledger[near, POSITION])
        left = abs(value / slope) if value != 0.0 else 0.0
        # A steep slope alone may come from a jump or a pole, so the value must be small too.
        is_found = (
            left < 2e-2 * curve.fine_tolerance and abs(value) <= 1e-3 * least + curve.noise[test]
        )
        if is_found or math.isnan(value) or not abs(end - start) > 1e-3 * curve.tolerance:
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
    """Note in a root's facts what happens there, and blank every test that vanishes with it."""
    ledger, first = curve.ledger, first_test(curve)
    length = ledger[b, POSITION] - ledger[a, POSITION]
    for other in range(len(curve.tests)):
        if other < curve.first_edge and math.isnan(ledger[row, first + other]):
            # A coefficient that cannot be computed right here may still change sign nearby.
            share = (ledger[row, POSITION] - ledger[a, POSITION]) / length
            before, after = ledger[a, first + other], ledger[b, first + other]
            ledger[row, first + other] = (
                before + share * (after - before) if other != test else math.nan
            )
            continue
        if not _changes_sign(curve, other, a, b):
            continue
        value, role = abs(ledger[row, first + other]), curve.roles[other]
        rise = abs(ledger[b, first + other] - ledger[a, first + other])
        if other != test and not value * length < blur * rise:
            continue
        ledger[row, first + other] = math.nan
        if role == Role.RANGE:
            ledger[row, STOP] = Stop.RANGE.value
        elif role == Role.DOMAIN:
            ledger[row, STOP] = Stop.DOMAIN.value
        elif role == Role.LAP:
            if _distance_from_origin(curve, row, row, 0.0) < _LAP_TOLERANCE + 10.0 * curve.slack:
                ledger[row, STOP] = Stop.CLOSED.value
        elif value < 1e-3 * rise + curve.noise[other] and not ledger[row, STOP]:
            # Otherwise the sign changed at a pole or a jump.
            ledger[row, EVENT] = other
            if role == Role.TERMINAL:
                ledger[row, STOP] = Stop.TERMINAL.value
            if other == test:
                uncertainty = (value + 1e-3 * curve.noise[other]) * length / rise
                for i in range(curve.free_count):
                    speed = abs(curve.tangents[row, i]) / (curve.high[i] - curve.low[i])
                    ledger[row, ERROR] += speed * uncertainty


@inner
def _is_tight(curve: Curve, a: int, b: int) -> bool:
    """Tell whether two samples are so close that the interpolant between them is the curve."""
    ledger, first = curve.ledger, first_test(curve)
    length = ledger[b, POSITION] - ledger[a, POSITION]
    if length > 4.0 * curve.clearance or length < 1e-9 or not is_singular(curve, a, b):
        return length <= 4.0 * curve.clearance
    # A very sensitive multiplier can hide a fold right beside the branch point.
    for test in range(curve.first_edge):
        farthest = max(abs(ledger[a, first + test]), abs(ledger[b, first + test]))
        if curve.roles[test] == Role.RATE and farthest < 0.25 * curve.motion:
            return True
    return False


@inner
def _enclose(curve: Curve, a: int, b: int, guess: float) -> bool:
    """Add samples on both sides of a position, but not too near it."""
    start, end = curve.ledger[a, POSITION], curve.ledger[b, POSITION]
    margin = min(max(curve.clearance, 0.05 * (end - start)), 0.2 * (end - start))
    for position in (guess - margin, guess + margin):
        if not start + 0.5 * margin < position < end - 0.5 * margin:
            continue
        if not sample(curve, a, b, position, True) or _insert(curve) < 0:
            return False
    return True


@inner
def _hides_more(curve: Curve, a: int, b: int) -> bool:
    """Tell whether a rate vanishes at the point under trial, yet has one sign at both samples."""
    first = first_test(curve)
    for test in range(curve.first_edge):
        before, after = curve.ledger[a, first + test], curve.ledger[b, first + test]
        least = min(abs(before), abs(after)) if before * after > 0.0 else 0.0
        if least > curve.noise[test] and abs(curve.tests[test]) < 1e-4 * least:
            return True
    return False


@inner
def _misses_circle(curve: Curve) -> bool:
    """Tell whether no rate is near zero at the point under trial, though one crosses there."""
    for test in range(curve.first_edge):
        if curve.roles[test] == Role.RATE and not abs(curve.tests[test]) > curve.motion:
            return False
    return True


@inner
def _resolve(curve: Curve, test: int, a: int, b: int) -> bool:
    """Add the zero of a test to the samples, or samples that enclose it more tightly."""
    ledger, singular, is_tight = curve.ledger, is_singular(curve, a, b), _is_tight(curve, a, b)
    length = ledger[b, POSITION] - ledger[a, POSITION]
    guess = ledger[a, POSITION] + length * _share(curve, test, a, b)
    # A bifurcation curve that meets the domain's edge often meets an invariant set there.
    is_delicate = singular or (curve.roles[test] == Role.DOMAIN and curve.condition_count > 0)
    # Tests may be undefined beyond a terminal point, so they are looked at just before it.
    if not is_tight and (is_delicate or curve.roles[test] == Role.TERMINAL):
        return _enclose(curve, a, b, guess)
    if singular and distance(curve, curve.points[a], curve.points[b]) > 1.5 * length + curve.slack:
        return False  # the step jumped to a neighbouring branch
    curve.is_precise = curve.roles[test] == Role.CUSP or curve.fine_tolerance < curve.tolerance
    curve.sought = test
    is_found = not is_delicate and _find_root(curve, test, a, b, True)
    curve.is_precise, curve.sought = True, -1
    if not is_found:
        if not is_tight:
            return _enclose(curve, a, b, guess)
        if not _find_root(curve, test, a, b, False):
            return False
    if not is_tight and _hides_more(curve, a, b):
        return _enclose(curve, a, b, curve.facts[POSITION])
    curve.facts[ORIENTATION] = 0.0 if singular else ledger[a, ORIENTATION] or ledger[b, ORIENTATION]
    if curve.roles[test] == Role.WILD and not curve.condition_count and _misses_circle(curve):
        curve.blind = _BLIND_STRETCH
    row = _insert(curve)
    if row >= 0:
        _record(curve, test, a, b, row, 0.02 * length if singular else 1e-7)
    return row >= 0


@inner
def locate_events(curve: Curve) -> bool:
    """Fill `order` with the step's samples up to the first stop; False if the step is too long."""
    order, ledger = curve.order, curve.ledger
    order[0], order[1], curve.sample_count = CURRENT, NEXT, 2
    place = 0
    while place < curve.sample_count - 1 and not (place and ledger[order[place], STOP]):
        a, b = order[place], order[place + 1]
        earliest, chosen = 2.0, -1
        for test in range(len(curve.tests)):
            if _changes_sign(curve, test, a, b) and _share(curve, test, a, b) < earliest:
                earliest, chosen = _share(curve, test, a, b), test
        if chosen >= 0:
            if not _resolve(curve, chosen, a, b):
                return False
            continue
        gap = ledger[b, POSITION] - ledger[a, POSITION]
        # An ordinary point between two special ones shows the stability there.
        is_wanted = place > 0 and min(ledger[a, EVENT], ledger[b, EVENT]) >= 0.0 and gap > 1e-6
        middle = ledger[a, POSITION] + 0.5 * gap
        if not (is_wanted and sample(curve, a, b, middle, True) and _insert(curve) >= 0):
            place += 1
    curve.sample_count = place + 1
    return True
