"""Solving for further points between two computed ones."""

from collections.abc import Callable

import numpy as np

from bifkit.continuation.corrector import sample
from bifkit.continuation.curve import (
    AT_CORNER,
    CORNER,
    CURRENT,
    ERROR,
    EVENT,
    NEXT,
    ORIENTATION,
    POSITION,
    STOP,
    Curve,
)
from bifkit.continuation.driver import keep_trial, null_space, place
from bifkit.continuation.records import Records
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError

_MOST_NEWTON_STEPS = 7
_CLOSE = 1e-6  # in arclength: the Newton step after such a one is lost in rounding
_DIP_TOLERANCE = 1e-4  # of the segment; a dip's depth is then right to its square
_POSITION_TOLERANCE = 1e-13  # in arclength: as near as rounding allows
_RELATIVE_TOLERANCE = 1e-12  # the same, as a share of the position


def resumed(problem: CurveProblem, records: Records, index: int) -> ModelCurve:
    """Return a work space whose current point is a computed one, on a mesh that suits it."""
    x = records.x(index)
    curve = problem.new_curve(x)
    curve.last_memory[:] = problem.memory(records.diagnostics[index])
    place(curve, x, records.tangent(index))
    return curve


class Segment:
    """The piece of a curve between two of its points, on one mesh."""

    def __init__(self, problem: CurveProblem, records: Records, first: int, second: int) -> None:
        # A singular point makes a poor base, and a corner does not tell which piece is meant.
        row = records.diagnostics[first]
        if row[ORIENTATION] == 0 or row[CORNER] == AT_CORNER:
            first, second = second, first
        if (records.diagnostics[[first, second], CORNER] == AT_CORNER).all():
            raise ConvergenceError("No piece of the branch lies between the two sides of a corner.")
        self._problem, self._curve = problem, resumed(problem, records, first)
        curve, size = self._curve, self._curve.size
        if curve.condition_count and (basis := null_space(curve)) is not None:
            curve.newton.transversals[:, :size] = basis[1:]
        ahead = curve.weight[:size] * curve.samples.tangents[CURRENT, :size]
        x = records.x(second)
        end, tangent = (problem.carried_to(curve, x, v) for v in (x, records.tangent(second)))
        self._ahead = ahead
        self.length = float(ahead @ (end - curve.samples.points[CURRENT, :size]))
        curve.samples.points[NEXT, :size], curve.samples.tangents[NEXT, :size] = (
            end,
            tangent / (ahead @ tangent),
        )
        curve.samples.diagnostics[NEXT, POSITION] = self.length
        curve.samples.diagnostics[[CURRENT, NEXT], ERROR] = records.diagnostics[
            [first, second], ERROR
        ]

    def position_of(self, x: np.ndarray) -> float:
        curve = self._curve
        moved = self._problem.carried_to(curve, x, x) - curve.samples.points[CURRENT, : curve.size]
        return float(self._ahead @ moved)

    def correct_ends(self) -> None:
        """Move both ends onto the curve of this mesh, so that interpolation is accurate."""
        for row, position in ((NEXT, self.length), (CURRENT, 0.0)):
            self.point(position)
            keep_trial(self._curve, row)

    def point(self, position: float, corrected: bool = True) -> Records:
        """Return the point at `position`, from 0 at one end to `length` at the other."""
        handle = self._curve.seen_as(Curve)
        # The corrector fails right beside a branch point, where the interpolant is as good.
        is_close = (
            min(abs(position), abs(position - self.length)) < 2 * self._curve.settings.clearance
        )
        if not sample(handle, CURRENT, NEXT, position, corrected) and not (
            is_close and sample(handle, CURRENT, NEXT, position, False)
        ):
            self._curve.raise_pending()
            raise ConvergenceError(
                "The branch could not be solved again between two of its points. "
                "Compute it with a smaller max_step."
            )
        return self._trial()

    def _trial(self) -> Records:
        curve, size = self._curve, self._curve.size
        diagnostics = curve.diagnostics[None].copy()
        diagnostics[0, EVENT], diagnostics[0, STOP] = -1, 0
        return Records.packed(diagnostics, np.concatenate([curve.x[:size], curve.tangent[:size]]))

    def around_dip(
        self, function: Callable[[Records], float], value: float, side: float
    ) -> list[tuple[float, float]]:
        """Return two brackets if `function`, which starts and ends on that side, passes `value`."""
        from scipy.optimize import minimize_scalar

        def gap(share: float) -> float:
            return side * (function(self.point(share * self.length)) - value)

        try:
            dip = minimize_scalar(
                gap, bounds=(0, 1), method="bounded", options={"xatol": _DIP_TOLERANCE}
            )
        except ConvergenceError:  # beside a singular point, where nothing was seen to cross
            return []
        middle = dip.x * self.length
        return [(0.0, middle), (middle, self.length)] if dip.fun < 0 else []

    def at_parameter(self, index: int, value: float) -> Records:
        """Return the point at which a free parameter, which passes `value` here, has it."""
        ends = self._curve.samples.points[[CURRENT, NEXT], index] - value
        position = self.length * ends[0] / (ends[0] - ends[1] or np.inf)
        is_close = False
        for _ in range(_MOST_NEWTON_STEPS):
            if not 0 <= position / self.length <= 1:
                break
            found = self.point(position)
            step = (value - found.values[index]) / (found.tangent(0)[index] or np.nan)
            # The spectrum stays that of the point before this last move.
            if abs(step) < _POSITION_TOLERANCE or is_close:
                found.x(0)[:] += step * found.tangent(0)
                found.values[index] = value
                return found
            position, is_close = position + step, abs(step) < _CLOSE
        # Beside a fold, Newton's method leaves the segment.
        return self.where(lambda point: float(point.values[index]), index, value)

    def where(
        self,
        function: Callable[[Records], float],
        pinned: int,
        value: float,
        tolerance: float = _POSITION_TOLERANCE,
        bracket: tuple[float, float] | None = None,
    ) -> Records:
        """Return the point at which `function`, which changes sign here, equals `value`.

        If the function is the unknown `pinned` (not negative), it gets that value exactly.
        """
        from scipy.optimize import brentq

        def gap(position: float) -> float:
            return function(self.point(position)) - value

        start, end = bracket or (0.0, self.length)
        ends = gap(start), gap(end)
        if ends[0] * ends[1] < 0:
            position = brentq(gap, start, end, xtol=tolerance, rtol=_RELATIVE_TOLERANCE)
        else:  # the crossing is within the discretisation error of an end
            position = end if abs(ends[1]) < abs(ends[0]) else start
        found = self.point(position)
        if pinned >= 0:
            found.values[pinned] = value
        return found
