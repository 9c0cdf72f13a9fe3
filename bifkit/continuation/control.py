"""Judging a step: could it have jumped to another branch, or over a pair of special points?"""

import math

from bifkit.continuation.corrector import distance
from bifkit.continuation.curve import (
    CURRENT,
    NEXT,
    POSITION,
    PREVIOUS,
    SCRATCH,
    Curve,
    Role,
    dot,
    first_test,
)
from bifkit.continuation.events import is_singular
from bifkit.kernels.jit import inner


@inner
def _test_strain(curve: Curve, test: int) -> float:
    """Compare the bend of a test's parabola through three points with its distance from zero."""
    ledger, column = curve.ledger, first_test(curve) + test
    before, start, end = ledger[PREVIOUS, column], ledger[CURRENT, column], ledger[NEXT, column]
    strain, noise = 0.0, 10.0 * curve.noise[test]
    if curve.roles[test] == Role.RATE:
        allowed = curve.motion + (min(abs(start), abs(end)) if start * end > 0.0 else 0.0)
        strain = 0.5 * abs(end - start) / allowed
    if not curve.has_history or is_singular(curve, CURRENT, NEXT):
        return strain
    back, ahead = -ledger[PREVIOUS, POSITION], ledger[NEXT, POSITION]
    # The parabola is the chord less bend * s * (1 - s), for s from 0 to 1.
    bend = ((end - start) / ahead - (start - before) / back) * ahead * ahead / (ahead + back)
    if start * end <= 0.0:
        risk = 0.5 * abs(bend) / (abs(end - start) + noise)
    elif bend * start > 0.0:
        # It touches zero when the bend reaches this square.
        risk = 1.5 * abs(bend) / ((math.sqrt(abs(start)) + math.sqrt(abs(end))) ** 2 + noise)
    else:
        risk = 0.0
    return math.sqrt(risk) if risk > strain * strain else strain


@inner
def strain_of_step(curve: Curve) -> float:
    """Return a measure, proportional to the step, that must stay below 1.

    It is the worst of the tangent's turn, the distance from the prediction in row SCRATCH,
    Newton's effort, and the risk that a test changed sign twice.
    """
    tangent, length = curve.tangents[NEXT], curve.ledger[NEXT, POSITION]
    angle = math.atan(math.sqrt(abs(dot(curve, tangent, tangent) - 1.0)))
    miss = distance(curve, curve.points[NEXT], curve.points[SCRATCH])
    strain = max(0.5 * angle / curve.turn, math.sqrt(miss / (0.3 * abs(length) + curve.slack)))
    size = change = 0.0
    for i in range(curve.outline):
        before = curve.tangents[CURRENT, i]
        size += curve.weight[i] * before**2
        change += curve.weight[i] * (tangent[i] * math.cos(angle) - before) ** 2
    strain = max(strain, 0.5 * math.sqrt(change / (size + 0.04)) / curve.outline_turn)
    strain = max(strain, min(0.9, 0.15 * curve.iteration))
    for test in range(curve.first_edge):
        if curve.roles[test] != Role.WILD:
            risk = _test_strain(curve, test)
            if risk > strain:
                strain = risk
    return strain
