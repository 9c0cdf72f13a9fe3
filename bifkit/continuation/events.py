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

_MOST_ITERATIONS = 60
_LAP_TOLERANCE = 1e-4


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
def _changes_sign(curve: Curve, test: int, a: int, b: int) -> bool:
    column, role, noise = first_test(curve) + test, curve.roles[test], curve.noise[test]
    before, after = curve.ledger[a, column], curve.ledger[b, column]
    if role == Role.RANGE or role == Role.DOMAIN:
        return before > noise and after < -noise
    if not ((before < 0.0 <= after or after < 0.0 <= before) and abs(after - before) > noise):
        return False
    if role == Role.LAP:
        chord = _distance_from_origin(curve, a, b, 0.0) + _distance_from_origin(curve, a, b, 1.0)
        miss = _distance_from_origin(curve, a, b, before / (before - after))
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
    for iteration in range(_MOST_ITERATIONS):
        start, end = ledger[old, POSITION], ledger[new, POSITION]
        share = old_value / (old_value - new_value)
        if iteration % 4 == 3:  # bisect if the bracket shrinks slowly, as it does at a pole
            share = 0.5 if iteration > 4 and abs(end - start) > 0.3 * width else share
            width = abs(end - start)
        position = start + share * (end - start)
        if not sample(curve, old if corrected else a, new if corrected else b, position, corrected):
            return False
        curve.facts[POSITION] = position
        value = curve.tests[test]
        near = old if abs(position - start) < abs(position - end) else new
        slope = (value - ledger[near, column]) / (position - ledger[near, POSITION])
        left = abs(value / slope) if abs(slope) > 0.0 else 0.0
        if not (left > 1e-3 * curve.tolerance and abs(end - start) > 1e-2 * curve.tolerance):
            return True
        spare = SCRATCH
        while spare == old or spare == new:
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
def _resolve(curve: Curve, test: int, a: int, b: int) -> bool:
    """Add the zero of a test to the samples, or samples that enclose it more tightly."""
    ledger, column = curve.ledger, first_test(curve) + test
    start, end = ledger[a, POSITION], ledger[b, POSITION]
    length, singular = end - start, is_singular(curve, a, b)
    # Tests may be undefined beyond a terminal point, so they are looked at just before it.
    approach = singular or curve.roles[test] == Role.TERMINAL
    is_tight = length < 4.0 * curve.clearance
    if (
        is_tight
        and singular
        and distance(curve, curve.points[a], curve.points[b]) > 1.5 * length + curve.slack
    ):
        return False
    if is_tight or not approach:
        found = not singular and _find_root(curve, test, a, b, True)
        if found or (is_tight and _find_root(curve, test, a, b, False)):
            if not singular:
                curve.facts[ORIENTATION] = ledger[a, ORIENTATION]
            row = _insert(curve)
            if row >= 0:
                _record(curve, test, a, b, row, 0.02 * length if singular else 1e-7)
            return row >= 0
        if is_tight:
            return False
    guess = start + length * ledger[a, column] / (ledger[a, column] - ledger[b, column])
    margin = max(curve.clearance, 0.05 * length)
    for position in (guess - margin, guess + margin):
        if start + 0.5 * margin < position < end - 0.5 * margin:
            if not sample(curve, a, b, position, True) or _insert(curve) < 0:
                return False
    return True


@inner
def locate_events(curve: Curve) -> bool:
    """Fill `order` with the step's samples up to the first stop; False if the step is too long."""
    order, ledger, first = curve.order, curve.ledger, first_test(curve)
    order[0], order[1], curve.sample_count = CURRENT, NEXT, 2
    place = 0
    while place < curve.sample_count - 1 and not (place and ledger[order[place], STOP]):
        a, b = order[place], order[place + 1]
        earliest, chosen = 2.0, -1
        for test in range(len(curve.tests)):
            if _changes_sign(curve, test, a, b):
                share = ledger[a, first + test] / (
                    ledger[a, first + test] - ledger[b, first + test]
                )
                if share < earliest:
                    earliest, chosen = share, test
        if chosen >= 0:
            if not _resolve(curve, chosen, a, b):
                return False
            continue
        gap = ledger[b, POSITION] - ledger[a, POSITION]
        if place and ledger[a, EVENT] >= 0.0 and ledger[b, EVENT] >= 0.0 and gap > 1e-6:
            # An ordinary point between two special ones shows the stability there.
            if sample(curve, a, b, ledger[a, POSITION] + 0.5 * gap, True) and _insert(curve) >= 0:
                continue
        place += 1
    curve.sample_count = place + 1
    return True
