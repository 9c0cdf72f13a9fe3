"""Taking equilibria round a corner of a Python function, whose switches cannot be seen."""

import numpy as np

from bifkit.continuation.curve import ERROR, EVENT
from bifkit.continuation.driver import norm, null_space, place, settle
from bifkit.continuation.records import Records
from bifkit.curves.systems.kind import TURN_TEST
from bifkit.curves.systems.model_curve import ModelCurve

_REACH = 2e-5  # in arclength: beyond where the loop stalls, and so short that the arms are straight
_LEAST_ANGLE = 0.1  # the loop passes a gentler corner by itself


def round_corner(curve: ModelCurve) -> Records | None:
    """Move a stalled curve onto the other arm, and return the corner and that point.

    The corner counts as a fold if the parameter turns back there. None if there is no corner.
    """
    before = Records.current(curve)
    start, arriving = before.x(0), before.tangent(0) / norm(curve, before.tangent(0))
    place(curve, start + _REACH * arriving, arriving)
    basis = null_space(curve)
    if basis is None or norm(curve, basis[0] - arriving) < _LEAST_ANGLE:
        return None
    for leaving in (basis[0], -basis[0]):
        guess = start + 5 * _REACH * leaving
        place(curve, guess, leaving)
        if not settle(curve):
            continue
        after = Records.current(curve)
        if (
            max(
                norm(curve, after.x(0) - guess) / _REACH,
                30 * norm(curve, after.tangent(0) - leaving),
            )
            < 1
        ):
            root = np.sqrt(curve.weight)
            arms = np.column_stack([arriving * root, leaving * root])
            ahead = np.linalg.lstsq(arms, (after.x(0) - start) * root, rcond=None)[0][0]
            diagnostics = before.diagnostics.copy()
            diagnostics[0, EVENT] = TURN_TEST if arriving[0] * leaving[0] < 0 else -1
            diagnostics[0, ERROR] = (5 * _REACH) ** 2
            corner = Records.packed(diagnostics, np.append(start + ahead * arriving, leaving))
            return Records.joined(corner, after)
    return None
