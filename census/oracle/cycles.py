"""Cycles and their multipliers, by single shooting."""

from typing import NamedTuple

import numpy as np

from census.case import Array, Cycle
from census.oracle.motion import Motion

NEUTRAL = 0.01  # a multiplier this near the unit circle decides nothing
MOST_SENSITIVE = 1e3  # beyond it, differences of runs do not give the multipliers to NEUTRAL
_TOLERANCE = 1e-11
_DIFFERENCE = 1e-6
_CLOSED = 1e-7
_ITERATIONS = 8
_SMALLEST = 1e-3  # a smaller orbit may be an equilibrium
_SAME_POINT = 1e-4
_DIVISORS = (2, 3, 5, 7)


class Lap(NamedTuple):
    """One period from a point."""

    defect: Array  # from the start to the end
    monodromy: Array
    velocity: Array | None  # at the start; None where the time of a lap is fixed

    @property
    def sensitivity(self) -> float:
        return float(max(1.0, np.abs(self.monodromy).max()))

    @property
    def multipliers(self) -> Array:
        """Those of the return map, which has 0 in place of a flow's trivial 1."""
        if self.velocity is None:
            return np.linalg.eigvals(self.monodromy)
        along = self.velocity / np.linalg.norm(self.velocity)
        return np.linalg.eigvals(self.monodromy - np.outer(along, along @ self.monodromy))

    @property
    def stable(self) -> bool | None:
        largest = np.abs(self.multipliers).max()
        return None if abs(largest - 1) < NEUTRAL else bool(largest < 1)


def lap(motion: Motion, value: float, point: Array, period: float) -> Lap | None:
    """Return None if the orbit is too stiff or too sensitive to be judged."""
    run = motion.run(value, point, period, _TOLERANCE)
    if not run.is_complete:
        return None
    # The last column is for the parameter: a canard forgets its start, but not that.
    columns = []
    for row in _DIFFERENCE * np.eye(len(point) + 1):
        nudge, shift = row[:-1], row[-1] * motion.case.width
        ahead, behind = (
            motion.run(value + s * shift, point + s * nudge, period, _TOLERANCE) for s in (1, -1)
        )
        if not (ahead.is_complete and behind.is_complete):
            return None
        columns.append((ahead.points[-1] - behind.points[-1]) / (2 * _DIFFERENCE))
    is_timed = motion.case.is_map or motion.case.period
    if not is_timed and np.ptp(run.points, axis=0).max() < _SMALLEST:
        return None
    velocity = None if is_timed else run.slopes[0]
    if not np.abs(columns).max() < MOST_SENSITIVE:
        return None
    return Lap(motion.gap(run.points[-1], point), np.array(columns[:-1]).T, velocity)


def _least_period(motion: Motion, value: float, point: Array, period: float) -> float:
    unit = 1.0 if motion.case.is_map else motion.case.period
    for divisor in _DIVISORS:
        if unit is None or round(period / unit) % divisor == 0:
            end = motion.run(value, point, period / divisor, _TOLERANCE).points[-1]
            if np.abs(motion.gap(end, point)).max() < _SAME_POINT:
                return _least_period(motion, value, point, period / divisor)
    return period


def shoot(motion: Motion, value: float, point: Array, period: float) -> Cycle | None:
    """Return the cycle near a point, with its least period, if Newton's method finds one."""
    n, last_defect = len(point), np.inf
    for _ in range(_ITERATIONS):
        if (turn := lap(motion, value, point, period)) is None:
            return None
        if (defect := np.abs(turn.defect).max()) < _CLOSED:
            break
        if defect > last_defect:
            return None
        matrix, last_defect = np.zeros((n + 1, n + 1)), defect
        matrix[:n, :n] = turn.monodromy - np.eye(n)
        if turn.velocity is not None:
            matrix[:n, n] = matrix[n, :n] = turn.velocity
        step = np.linalg.lstsq(matrix, -np.append(turn.defect, 0.0), rcond=None)[0]
        if abs(step[n]) > period / 2:
            return None
        point, period = point + step[:n], period + step[n]
    else:
        return None
    period = _least_period(motion, value, point, period)
    states = motion.state(motion.run(value, point, period, _TOLERANCE).dense())
    return Cycle(motion.state(point), period, states.min(axis=0), states.max(axis=0), turn.stable)
