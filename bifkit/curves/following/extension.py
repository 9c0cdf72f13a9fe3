"""Going on from the ends of a curve that has been followed."""

import numpy as np

from bifkit.continuation.curve import (
    AT_CORNER,
    CORNER,
    EVENT,
    ORIENTATION,
    Stop,
)
from bifkit.continuation.driver import accept_unsolved, norm, settle
from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import FIRST_STEP, Trace, is_heading_out, one_way
from bifkit.curves.points.segment import resumed
from bifkit.curves.systems.problem import CurveProblem

MOVABLE_ENDS = (
    Stop.RANGE,
    Stop.MOST_POINTS,
    Stop.INTERRUPTED,
    Stop.STALLED,
    Stop.UNSTABLE,
    Stop.SLOWING,
)


def _last_with_signs(problem: CurveProblem, records: Records) -> int | None:
    """Return the point to go on from if a test vanishes on the range's end, and so has no sign."""
    blanks = np.isnan(problem.tests(records.diagnostics[-2:])[:, : problem.test_count])
    if (
        len(records) < 3
        or records.diagnostics[-2, EVENT] >= 0
        or records.diagnostics[-2, CORNER] == AT_CORNER
        or not ((blanks[1] & ~blanks[0]).any() or records.diagnostics[-1, CORNER] == AT_CORNER)
    ):
        return None
    return len(records) - 2


def extended(trace: Trace, problem: CurveProblem) -> Trace:
    """Go on from each end that a wider range or more points can move."""
    records, stops = trace.records, list(trace.stops)
    for end in (1, 0):
        if stops[end] not in MOVABLE_ENDS:
            continue
        ordered = records if end else records.reversed()
        curve = resumed(problem, ordered, -1)
        # From outside its ranges, where a damaged file can put an end, the loop would never stop.
        bounds = zip(ordered.x(-1), problem.ranges.values(), strict=False)
        if is_heading_out(curve, 1) or not all(a <= value <= b for value, (a, b) in bounds):
            continue
        if stops[end] == Stop.RANGE and (row := _last_with_signs(problem, ordered)) is not None:
            ordered = ordered.only(*range(row + 1))
            curve = resumed(problem, ordered, -1)
        problem.recall(curve, ordered)
        if not (ordered.diagnostics[-1, ORIENTATION] and settle(curve)) and not accept_unsolved(
            curve
        ):
            continue
        # The first step cannot see a singular point coming, so it is shorter than the last ones.
        back = ordered.x(max(0, len(ordered) - 2))
        step = FIRST_STEP * norm(
            curve, problem.carried_to(curve, back, back) - curve.x[: curve.size]
        )
        step = step if step > curve.settings.resolution else curve.settings.clearance
        goal = ordered.diagnostics[:2] if len(ordered) > 1 else None
        more, stops[end] = one_way(problem, curve, step, goal)
        records = Records.joined(ordered, more) if end else Records.joined(more.reversed(), records)
        if stops[end] == Stop.CLOSED:
            stops = [Stop.CLOSED] * 2
        if stops[end] == Stop.INTERRUPTED:
            break
    return Trace(problem, records, (stops[0], stops[1]))
