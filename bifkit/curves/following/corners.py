"""Taking a curve on past the switches of a model, and telling what happens at each.

The loop follows one smooth piece, and stops where a margin vanishes. Such a corner is two points
of the curve: one with the tangent and the spectrum before it, and one with those after it.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from bifkit.continuation.curve import (
    AT_CORNER,
    CORNER,
    DOUBT,
    ERROR,
    EVENT,
    ORIENTATION,
    UNTRUSTED,
    Role,
    Stop,
)
from bifkit.continuation.records import Records
from bifkit.curves.systems.kind import FLIP_TEST, TURN_TEST
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem
from bifkit.curves.systems.switched.problem import PointwiseProblem
from bifkit.kernels.struct import ComplexVector, Vector

_MOST_IDLE_TURNS = 4  # in a row with no step between them
_CRITICAL = 100.0  # times its doubt: a smaller rate has no sign
_FADED = 1e-6  # of its value a point earlier: a smaller rate vanishes right at the corner
_FAINT_RATE = 1e-7  # a flow's multiplier so near to 1 belongs to a family of cycles
_REVERSED = -0.99  # the cosine between the directions of a curve that turns back in the plane
_BETWEEN_NODES = 1e-6  # the error of an orbit where it touches a switch, and so of that place


def _rates(problem: CurveProblem, spectrum: ComplexVector) -> Vector:
    return np.asarray(np.abs(spectrum) - 1 if problem.on_circle else spectrum.real)


def _change_of_stability(problem: CurveProblem, rows: Vector) -> int:
    """Return the test that stands for a corner, from the point before it and its two sides."""
    spectra = problem.spectra(rows)
    earlier, arriving = np.abs(_rates(problem, spectra[:2])).min(axis=1)
    sides = [0 if arriving < _FADED * earlier else 1, 2]
    spectra, doubts = spectra[sides], rows[sides, DOUBT, None]
    noise = _CRITICAL * doubts * (1 if problem.on_circle else np.abs(spectra).max())
    rates = _rates(problem, spectra)
    is_unclear = (np.abs(rates) < noise + _FAINT_RATE).any() or doubts.max() > UNTRUSTED
    if is_unclear and not isinstance(problem, PointwiseProblem):
        return -1
    is_unstable = rates > noise
    is_real = is_unstable & (spectra.imag == 0)
    if (is_real & (spectra.real > 0)).sum() % 2:
        return TURN_TEST
    if is_real.sum() % 2:
        return FLIP_TEST
    return len(problem.kind.tests) if np.ptp(is_unstable.sum(axis=1)) else -1


def _event(problem: CurveProblem, earlier: Vector, arrival: Records, departure: Records) -> int:
    if not problem.kind.condition_count:
        rows = np.vstack([earlier, arrival.diagnostics, departure.diagnostics])
        return _change_of_stability(problem, rows)
    if (
        not isinstance(problem, PointwiseProblem)
        or Role.CUSP not in dict(problem.kind.tests).values()
    ):
        return -1
    one, other = (point.tangent(0)[:2] / problem.widths for point in (arrival, departure))
    return 0 if one @ other < _REVERSED * np.linalg.norm(one) * np.linalg.norm(other) else -1


def _turn(
    problem: CurveProblem, curve: ModelCurve, arrival: Records, stop: Stop
) -> tuple[Records, int] | Stop:
    """Return the first point beyond a corner and the number of ways on, or why there is none."""
    if isinstance(problem, PointwiseProblem):
        from bifkit.curves.following.arms import leave_corner

        return leave_corner(problem, curve, arrival)
    from bifkit.curves.following import grazing

    departure = grazing.leave_junction(
        cast(grazing.SwitchedCycles, problem), cast(grazing.SwitchedCurve, curve), stop
    )
    if isinstance(departure, Stop):
        return departure
    values = slice(len(problem.free))
    gap = np.abs((departure.x(0)[values] - arrival.x(0)[values]) / problem.widths).max()
    arrival.diagnostics[0, ERROR] += 2 * gap + _BETWEEN_NODES
    return departure, 1


def past_corners(
    problem: CurveProblem,
    curve: ModelCurve,
    records: Records,
    stop: Stop,
    go_on: Callable[[int], tuple[Records, Stop]],
) -> tuple[Records, Stop]:
    """Take a run that gave `records` further. `go_on` runs again, given the points so far."""
    idle = 0 if len(records) else 1
    while stop in (Stop.SWITCH, Stop.STALLED):
        if idle > _MOST_IDLE_TURNS:
            return records, Stop.STALLED
        if idle:
            arrival = Records.current(curve)
            arrival.diagnostics[0, EVENT] = -1
        else:
            arrival, records = records.only(len(records) - 1), records.taken(slice(-1))
        row = arrival.diagnostics[0]
        earlier = records.diagnostics[-1] if len(records) else row
        if isinstance(turned := _turn(problem, curve, arrival, stop), Stop):
            if turned != Stop.STALLED and row[ORIENTATION]:
                row[CORNER], row[EVENT] = AT_CORNER, -1
            return Records.joined(records, arrival), turned
        departure, ways = turned
        row[CORNER], departure.diagnostics[0, [CORNER, EVENT]] = AT_CORNER, (AT_CORNER, -1)
        if ways > 1 and not problem.kind.condition_count:
            row[ORIENTATION], row[EVENT] = 0, TURN_TEST
        elif row[ORIENTATION] or row[EVENT] < 0:
            row[EVENT] = _event(problem, earlier, arrival, departure)
        curve.pace.step = curve.settings.clearance
        more, stop = go_on(len(records) + 2)
        records, idle = (
            Records.joined(records, arrival, departure, more),
            0 if len(more) else idle + 1,
        )
    if len(records) and isinstance(problem, PointwiseProblem) and problem.is_ambiguous(curve):
        records.diagnostics[-1, CORNER] = AT_CORNER  # a range may end right on a corner
    return records, stop
