"""How closely an orbit comes back to one of its own points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.dynamics.integration.interpolation import interpolate
from bifkit.dynamics.trajectories.events import crossing_times
from bifkit.model.circles import TURN, shortest

Array = NDArray[Any]

_CONSTANT = 1e-4  # of its size: a state that swings less is as good as constant
# Of its peak: a state that has fallen below it is as good as zero. An angle loses digits with
# every lap, and passes its errors on.
_FADED, _FADED_BESIDE_ANGLES = 1e-7, 1e-3
_NOISE_A_LAP = 1e-12  # a state that never passed this was only stirred by those errors
_PIECES_A_LAP = 8  # so that no return hides between two samples
_MOST_PIECES = 50_000  # the latest so many hold thousands of laps


@dataclass(frozen=True)
class Returns:
    """The earlier passes by an anchor point, the latest first."""

    time: float
    state: Array
    scale: Array  # of each state
    lags: Array  # how long before the anchor each pass was
    extents: Array  # how far the orbit strays from the anchor within that lag
    misses: Array  # the distance of each pass, as a share of its extent


def resolving_laps(times: Array, states: Array, degree: int, periods: Array) -> tuple[Array, Array]:
    """Return a flow's samples in shorter pieces, if one step of it took an angle far round."""
    knots, is_angle = times[::degree], periods > 0
    laps = (np.abs(np.diff(states[::degree, is_angle], axis=0)) / periods[is_angle]).max(axis=1)
    parts = np.append(0, (np.floor(_PIECES_A_LAP * laps) + 1).cumsum())
    if parts[-1] == len(laps):
        return times, states
    places = np.arange(max(parts[-1] - _MOST_PIECES, 0) * degree, parts[-1] * degree + 1) / degree
    finer = np.interp(places, parts, knots)
    return finer, interpolate(times, states, degree, True, finer)


def find_returns(
    times: Array,
    states: Array,
    degree: int,
    stride: float | None,
    anchor: int = -1,
    periods: Array | None = None,
) -> Returns:
    """Return the passes through the plane across the orbit at the sample `anchor`.

    With a `stride` (1 for a map, the period of a forced flow) they are the states at its
    multiples instead. The times rise, and each `degree` intervals form a polynomial piece. A state
    with an entry in `periods` is an angle, and comes back in any lap.
    """
    late = states[np.searchsorted(times, (times[0] + times[-1]) / 2) - 1 :]
    periods = np.zeros(states.shape[1]) if periods is None else periods
    spans, faded = np.ptp(late, axis=0), _FADED_BESIDE_ANGLES if periods.any() else _FADED
    scale = np.maximum(spans, _CONSTANT * np.abs(late).max(axis=0))
    scale = np.maximum(scale, faded * np.abs(states).max(axis=0)) + 1e-300
    scale = np.where(periods > 0, np.clip(spans, _CONSTANT * periods / TURN, periods / 2), scale)
    if periods.any():
        turns = (np.abs(late[-1, periods > 0]) / periods[periods > 0]).max()
        scale[(np.abs(states).max(axis=0) < _NOISE_A_LAP * turns) & (periods == 0)] = 1.0
    farthest = np.where(periods > 0, periods / 2, np.inf)

    def offsets(values: Array) -> Array:
        return np.asarray(shortest(values - state, periods) / scale)

    def dense(at: Array) -> Array:
        return interpolate(times, states, degree, True, at)

    if stride is None:
        anchor %= len(times)
        time, state = times[anchor], states[anchor]
        normal = (state - states[anchor - 1]) / scale
        heights = offsets(states[:anchor]) @ normal
        passes = crossing_times(times[:anchor], heights, lambda at: offsets(dense(at)) @ normal, 1)
        passes = np.append(passes[::-1], times[0])  # a single period closes on its first sample
    else:
        multiples = np.arange(np.floor(times[-1] / stride + 1e-9), times[0] / stride - 1e-9, -1)
        marks = stride * multiples if len(multiples) else times[-1:]
        time, state, passes = marks[0], dense(marks[:1])[0], marks[1:]
    end = int(np.searchsorted(times, time, side="right"))
    distances = (np.minimum(np.abs(states[: max(end, 1)] - state), farthest) / scale).max(axis=1)
    reach = np.maximum.accumulate(distances[::-1])[::-1]
    extents = reach[np.minimum(np.searchsorted(times, passes), len(reach) - 1)]
    misses = np.abs(offsets(dense(passes))).max(axis=1) / (extents + 1e-300)
    return Returns(float(time), state, scale, time - passes, extents, misses)
