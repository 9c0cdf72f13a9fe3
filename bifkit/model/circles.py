"""Arithmetic on states of which some are angles. A period of 0 marks one that is not."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Numbers = Array | float

TURN = 2 * np.pi
# A solution's signature holds each angle as a point of the unit disc. About this centre both of
# its coordinates are positive, as a root mean square is.
DISC_CENTRE = 2.0
# Of the period. Equilibria like to sit on the ends of a lap, and a computed one must not change
# sides by its error, so the seam lies just beside them.
_SEAM_OFFSET = 1e-6


def whole_laps(offsets: Numbers, periods: Numbers) -> Array:
    """Return the multiple of its period that is nearest to each offset."""
    is_angle = np.asarray(periods) > 0
    laps = np.round(np.where(is_angle, offsets, 0.0) / np.where(is_angle, periods, 1.0))
    return np.asarray(laps * periods)


def shortest(offsets: Array, periods: Array) -> Array:
    """Return differences of states, with each angle's taken the shorter way round."""
    return offsets - whole_laps(offsets, periods) if periods.any() else offsets


def seam(starts: Numbers, periods: Numbers) -> Array:
    """Return where the usual lap is cut: one from 0 keeps its start, and any other its end."""
    return np.asarray(starts + np.where(np.equal(starts, 0), -1, 1) * _SEAM_OFFSET * periods)


def in_usual_lap(values: Array, starts: Numbers, periods: Numbers) -> Array:
    """Return the values with each angle in the lap from its start."""
    middles = seam(starts, periods) + np.divide(periods, 2)
    return np.asarray(values - whole_laps(values - middles, periods))


def with_radii(sizes: Numbers, periods: Array) -> Array:
    """Return the sizes of states with each angle's as one radian, which suits it in any lap."""
    return np.where(periods > 0, periods / TURN, sizes)
