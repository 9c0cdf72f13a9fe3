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

_NOISE_MARGIN = 10.0  # a test must move by this many times its noise before steps heed it
_TOUCH_MARGIN = 1.5  # a parabola is only an estimate, so its bend counts for this much more
_LARGEST_MISS = 0.3  # of the step: a longer correction may have reached another branch
_FAINT_OUTLINE = 0.04  # the squared speed below which the drawn unknowns may turn freely
_MOST_EFFORT = 0.9  # slow convergence shortens the next step, but never rejects this one
_EFFORT = 0.15  # the strain of one Newton iteration: steps stop growing at four


@inner
def _test_strain(curve: Curve, test: int) -> float:
    """Compare the bend of a test's parabola through three points with its distance from zero."""
    diagnostics, column = curve.samples.diagnostics, first_test(curve) + test
    before, start, end = (
        diagnostics[PREVIOUS, column],
        diagnostics[CURRENT, column],
        diagnostics[NEXT, column],
    )
    strain, noise = 0.0, _NOISE_MARGIN * curve.noise[test]
    if curve.settings.roles[test] == Role.RATE:
        allowed = curve.settings.motion + (min(abs(start), abs(end)) if start * end > 0.0 else 0.0)
        strain = 0.5 * abs(end - start) / allowed
    if not curve.pace.has_history or is_singular(curve, CURRENT, NEXT):
        return strain
    back, ahead = -diagnostics[PREVIOUS, POSITION], diagnostics[NEXT, POSITION]
    # The parabola is the chord less bend * s * (1 - s), for s from 0 to 1.
    bend = ((end - start) / ahead - (start - before) / back) * ahead * ahead / (ahead + back)
    if start * end <= 0.0:
        risk = 0.5 * abs(bend) / (abs(end - start) + noise)
    elif bend * start > 0.0:
        # It touches zero when the bend reaches this square.
        risk = (
            _TOUCH_MARGIN * abs(bend) / ((math.sqrt(abs(start)) + math.sqrt(abs(end))) ** 2 + noise)
        )
    else:
        risk = 0.0
    return math.sqrt(risk) if risk > strain * strain else strain


@inner
def strain_of_step(curve: Curve) -> float:
    """Return a measure, proportional to the step, that must stay below 1.

    It is the worst of the tangent's turn, the distance from the prediction in row SCRATCH,
    Newton's effort, and the risk that a test changed sign twice.
    """
    settings, samples = curve.settings, curve.samples
    tangent, length = samples.tangents[NEXT], samples.diagnostics[NEXT, POSITION]
    angle = math.atan(math.sqrt(abs(dot(curve, tangent, tangent) - 1.0)))
    miss = distance(curve, samples.points[NEXT], samples.points[SCRATCH])
    strain = max(
        0.5 * angle / settings.turn,
        math.sqrt(miss / (_LARGEST_MISS * abs(length) + settings.slack)),
    )
    size = change = 0.0
    for i in range(settings.outline):
        before = samples.tangents[CURRENT, i]
        size += curve.weight[i] * before**2
        change += curve.weight[i] * (tangent[i] * math.cos(angle) - before) ** 2
    strain = max(strain, 0.5 * math.sqrt(change / (size + _FAINT_OUTLINE)) / settings.outline_turn)
    strain = max(strain, min(_MOST_EFFORT, _EFFORT * curve.newton.iteration))
    for test in range(settings.first_edge):
        if settings.roles[test] != Role.ERRATIC:
            risk = _test_strain(curve, test)
            if risk > strain:
                strain = risk
    return strain
