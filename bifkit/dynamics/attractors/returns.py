"""What a run's returns to a section say: that it closes, or drifts, or neither yet."""

import math

from bifkit.kernels.jit import inner
from bifkit.kernels.struct import IntVector, Matrix, Struct, Vector

MOST_LAG = 64  # returns in one period
_CLOSING = 2e-3  # of the span: with less left to go, Newton's method will finish the orbit
_CLOSED = 2e-6  # and a smaller gap is the integrator's error
_SHRINKING = 0.6  # a gap that keeps less of itself over half the returns is closing
_NEARLY = 0.05  # an orbit that nearly closes may be on its way to that period, not to a multiple
FAINT = 9.0  # e-folds below its peak so far, at which a falling state may be dying out
_FALLING = 1e-3  # the least fall of its logarithm in a period that counts
_STEADY = 0.05  # successive falls or drifts that differ by less are steady
_SLOW = 0.8  # a drift that keeps more of itself in a period is worth a leap
_LONGEST_LEAP = 0.15  # of the span: so far a drift is close to straight
_MOST_DRIFT_LAG = 4


class Watch(Struct):
    """A run in progress. Its coordinates are the reduced states, some as their logarithms."""

    is_map: bool
    is_forced: bool
    is_logarithm: IntVector
    is_plain: bool  # the stepper holds the states themselves where `point` has logarithms
    periods: Vector  # of the angles, and 0 for other states
    scale: Vector
    lower: Vector  # beyond these a run has escaped
    upper: Vector

    # Known attractors, as line segments in the model's states. Equilibria come first.
    targets: Matrix
    moves: Matrix
    reaches: Matrix  # how near a run must come, in each state
    owners: IntVector
    rest_count: int

    point: Vector
    state: Vector  # the point as the model has it
    samples: Matrix  # the start of the last step, and near the section the rest of its polynomial
    start_slope: float  # of the state `lead` there
    steps: int
    most_steps: int
    most_returns: int
    may_leap: bool

    # An epoch is a stretch of steps; they grow until each holds several returns.
    epoch_end: int
    low: Vector
    high: Vector
    last_low: Vector
    last_high: Vector
    top: Vector
    bottom: Vector
    revival: float  # the most that a logarithm has risen from its lowest value before
    sums: Matrix  # of the states and their squares, weighted by time: in this epoch, then the last
    elapsed: Vector

    lead: int  # the section is where this state rises through `level`; -1 if there is none yet
    level: float
    stepper_level: float
    is_turning: bool  # that state is an angle that goes round
    returns: Matrix  # the time, then the point
    count: int
    total_returns: int
    streak: int  # of returns within reach of `owner`

    owner: int
    lag: int
    is_dying: IntVector


@inner
def wrapped(w: Watch, state: int, change: float) -> float:
    period = w.periods[state]
    return change - period * math.floor(change / period + 0.5) if period else change


@inner
def _unit(w: Watch, state: int) -> float:
    """Return the span of a state's recent motion, but no more than matters and never zero."""
    span = max(w.high[state], w.last_high[state]) - min(w.low[state], w.last_low[state])
    if w.is_logarithm[state]:
        return min(span, 1.0) + _CLOSING
    return min(span, w.periods[state] or span) + _CLOSING * w.scale[state]


@inner
def _change(w: Watch, state: int, row: int, lag: int) -> float:
    return wrapped(w, state, w.returns[row, 1 + state] - w.returns[row - lag, 1 + state])


@inner
def _mark_dying(w: Watch, lag: int) -> None:
    last = w.count - 1
    for a in range(len(w.point)):
        now, before = _change(w, a, last, lag), _change(w, a, last - lag, lag)
        is_faint = w.is_logarithm[a] and max(w.high[a], w.last_high[a]) < w.top[a] - FAINT
        w.is_dying[a] = is_faint and now < -_FALLING and abs(now - before) < -_STEADY * now


@inner
def _gap(w: Watch, row: int, lag: int) -> float:
    worst = 0.0
    for a in range(len(w.point)):
        if not w.is_dying[a]:
            worst = max(worst, abs(_change(w, a, row, lag)) / _unit(w, a))
    return worst


@inner
def _drift(w: Watch, lag: int) -> float:
    """Return the ratio of successive moves if they keep one direction and one ratio, else NaN."""
    last, ratio = w.count - 1, math.nan
    for row in (last - lag, last):
        along = square = new_square = 0.0
        for a in range(len(w.point)):
            if not w.is_dying[a]:
                now, before = _change(w, a, row, lag), _change(w, a, row - lag, lag)
                weight = _unit(w, a) ** -2
                along += weight * now * before
                square += weight * before**2
                new_square += weight * now**2
        if not along**2 > (1.0 - (_STEADY * _STEADY) ** 2) * square * new_square:
            return math.nan
        if abs(along / square - ratio) > _STEADY * max(abs(1.0 - ratio), _STEADY):
            return math.nan
        ratio = along / square
    return ratio


@inner
def closes(w: Watch) -> bool:
    """Tell whether the returns have all but reached a cycle. `lag` gets the best period so far."""
    last, least = w.count - 1, math.inf
    w.lag = 0
    for lag in range(1, min(MOST_LAG, last // 3) + 1):
        _mark_dying(w, lag)
        gap = _gap(w, last, lag)
        if gap < min(_NEARLY, 0.5 * least):
            back = max(1, last // 2 // lag) * lag
            is_shrinking = gap < _SHRINKING * _gap(w, last - back, lag)
            is_near = is_shrinking and back > lag and max(gap, _gap(w, last, back)) < _CLOSING
            w.lag, least = lag, gap
            if gap < _CLOSED or is_near or gap < _CLOSING * (1.0 - abs(_drift(w, lag))):
                return True
            if is_shrinking:
                return False
    return False


@inner
def leap(w: Watch) -> bool:
    """Move `point` far along a slow and steady drift of the returns (Aitken's extrapolation)."""
    last = w.count - 1
    for lag in range(1, min(_MOST_DRIFT_LAG, last // 3) + 1):
        _mark_dying(w, lag)
        gap, ratio = _gap(w, last, lag), _drift(w, lag)
        if gap < _NEARLY and ratio > _SLOW:
            periods = min(_LONGEST_LEAP / gap, ratio / (1.0 - ratio) if ratio < 1.0 else math.inf)
            for a in range(len(w.point)):
                w.point[a] = w.returns[last, 1 + a] + periods * _change(w, a, last, lag)
            return True
    return False
