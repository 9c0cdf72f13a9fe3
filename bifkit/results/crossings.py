"""Solving for the points of a curve at which an expression has a given value."""

from collections.abc import Iterator

import numpy as np

from bifkit.continuation.curve import AT_CORNER, CORNER, Stop
from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import Trace, solved_start
from bifkit.curves.points.segment import Segment
from bifkit.curves.points.site import Site
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Vector
from bifkit.model.circles import whole_laps
from bifkit.results.values import Values


def crossings(trace: Trace, name: str, value: float, gaps: Vector) -> Iterator[int | Site]:
    """Yield each crossing in order: the index of a computed point, or a new one between two.

    `gaps` is the expression less the value, at the computed points. An angle has the value in
    any lap.
    """
    problem, last, is_closed = trace.problem, len(gaps) - 1, trace.stops[0] == Stop.CLOSED
    pinned = list(problem.ranges).index(name) if name in problem.ranges else -1

    period = problem.model.angles.get(name, 0.0)
    laps = whole_laps(gaps, period)
    gaps = gaps - laps

    def height(point: Records) -> float:
        found = Values(problem, point).of(name)[0]
        return float(found - whole_laps(found - value, period) if period else found)

    changes = np.append((gaps[:-1] * gaps[1:] < 0) & (laps[:-1] == laps[1:]), False)
    # The lap only just passes a value of its start. Round an angle, the ends may be far apart.
    if is_closed and gaps[0] * gaps[-1] <= 0 and abs(gaps[0]) <= abs(gaps[1] - gaps[0]):
        changes[last - 1] = False
    is_corner = trace.records.diagnostics[:, CORNER] == AT_CORNER
    for i in np.flatnonzero((gaps == 0) | changes | _may_dip(gaps, is_closed)).tolist():
        if gaps[i] == 0:
            if not (i and gaps[i - 1] == 0) and not (is_closed and 0 < i == last):
                yield i
            continue
        if is_corner[i] and is_corner[i + 1]:
            if changes[i] and pinned >= 0:
                yield _between_corners(trace, i + int(abs(gaps[i + 1]) < abs(gaps[i])), value)
            continue
        segment = Segment(problem.finer(1.4) or problem, trace.records, i, i + 1)
        if changes[i] and pinned >= 0:
            try:
                point = segment.at_parameter(pinned, value)
            except ConvergenceError:  # a very sensitive orbit may need the mesh that it had
                point = Segment(problem, trace.records, i + 1, i).at_parameter(pinned, value)
            yield Site(problem, point, 0, "")
            continue
        if changes[i]:
            brackets = [(0.0, segment.length)]
        else:
            brackets = segment.around_dip(height, value, float(np.sign(gaps[i])))
        for bracket in brackets:
            point = segment.where(height, pinned, value, bracket=bracket)
            # An expression may also change sign at a jump or a pole.
            if abs(height(point) - value) <= 1e-3 * np.abs(gaps[i : i + 2]).max():
                yield Site(problem, point, 0, "")


def _between_corners(trace: Trace, nearer: int, value: float) -> int | Site:
    """Return the point at a value in the tiny gap where a curve passes to another piece."""
    problem, x = trace.problem, np.append(value, trace.records.x(nearer)[1:])
    curve = solved_start(problem, x) if len(problem.free) == 1 else None
    if curve is None or curve.x[0] != value:
        return nearer
    return Site(problem, Records.current(curve), 0, "")


def _may_dip(gaps: Vector, is_closed: bool) -> np.ndarray:
    """Mark the steps beside a point at which the gap turns back, close enough to reach zero."""
    ends = (gaps[-2:-1], gaps[1:2]) if is_closed and len(gaps) > 2 else ([np.nan], [np.nan])
    unit = np.where(gaps == 0, np.nan, gaps)
    before, after = np.append(ends[0], gaps[:-1]) / unit, np.append(gaps[1:], ends[1]) / unit
    turns = (np.minimum(before, after) >= 1) & (np.maximum(before, after) > 1.5)
    return np.append((turns[:-1] | turns[1:]) & (gaps[:-1] * gaps[1:] > 0), False)
