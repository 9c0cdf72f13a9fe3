"""The compiled loop that follows one run until its fate is clear."""

import math

from bifkit.dynamics.attractors.returns import FAINT, Watch, closes, leap, wrapped
from bifkit.dynamics.integration.integrator import (
    FINISHED,
    NEEDS_JACOBIAN,
    OVERFLOWED,
    PAUSED,
    advance,
)
from bifkit.dynamics.integration.stepper import SMALLEST, Stepper
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import Matrix

GOING, CAPTURED, RESTING, CYCLING, RESTLESS, ESCAPED, LOST, STIFF = range(8)

FIRST_EPOCH = 24
_STILL = 1e-6  # of its size: a state that moves less through a whole epoch is at rest
_OFF_CENTRE = 0.3  # of the span: a section further from its middle is chosen anew,
_LESSER = 0.2  # as is one in a state that moves by a lesser share of what the liveliest does
_LONGEST_EPOCH = 400  # steps, unless that holds too few returns to see the whole motion
_STREAK = 3  # returns in a row near a known cycle, after which the run is on it


@inner
def _in_model(w: Watch, state: int, value: float) -> float:
    return math.exp(value) if w.is_logarithm[state] else value


@inner
def _nearest(w: Watch, first: int, last: int) -> int:
    """Return the owner of a target among these that `state` is within reach of, or -1."""
    for row in range(first, last):
        along = square = 0.0
        for a in range(len(w.state)):
            move = w.moves[row, a] / w.reaches[row, a]
            along += move * wrapped(w, a, w.state[a] - w.targets[row, a]) / w.reaches[row, a]
            square += move * move
        share, is_near = min(max(along / (square + SMALLEST), 0.0), 1.0), True
        for a in range(len(w.state)):
            miss = wrapped(w, a, w.state[a] - w.targets[row, a]) - share * w.moves[row, a]
            is_near = is_near and abs(miss) <= w.reaches[row, a]
        if is_near:
            return w.owners[row]
    return -1


@inner
def _restart(s: Stepper, w: Watch) -> None:
    """Go on from `point`, with no returns behind it."""
    for a in range(len(w.point)):
        s.u[a] = _in_model(w, a, w.point[a]) if w.is_map else w.point[a]
    s.fresh, w.count = True, 0


@inner
def _note_return(s: Stepper, w: Watch, time: float) -> int:
    """Take `point` as the next return."""
    w.returns[w.count, 0] = time
    for a in range(len(w.point)):
        w.returns[w.count, 1 + a], w.state[a] = w.point[a], _in_model(w, a, w.point[a])
    w.count += 1
    w.total_returns += 1
    owner = _nearest(w, w.rest_count, len(w.owners))
    w.streak, w.owner = w.streak + 1 if owner == w.owner else 1, owner
    if owner >= 0 and w.streak >= _STREAK:
        return CAPTURED
    # The tests cost more than a map's step, so they thin out as the run goes on.
    if w.count % (1 + w.count // 32) == 0 and w.steps > FIRST_EPOCH:
        if closes(w):
            return CYCLING
        if w.may_leap and w.total_returns < w.most_returns and leap(w):
            _restart(s, w)
    return RESTLESS if w.total_returns >= w.most_returns else GOING


@inner
def _interpolated(samples: Matrix, state: int, place: float) -> float:
    """Evaluate a step's polynomial, given at the places 0 to DEGREE."""
    total = 0.0
    for k in range(DEGREE + 1):
        weight = 1.0
        for other in range(DEGREE + 1):
            weight *= (place - other) / (k - other) if other != k else 1.0
        total += weight * samples[k, state]
    return total


@inner
def _cross_section(s: Stepper, w: Watch) -> int:
    """Note the return within the last step, if there is one."""
    samples, lead, period = s.states, w.lead, w.periods[w.lead]
    for k in range(DEGREE):
        level, before, after = w.level, samples[k, lead], samples[k + 1, lead]
        if w.is_turning:  # an angle that goes round passes its level once a lap, either way
            level += period * math.floor((max(before, after) - level) / period)
        elif period:
            level = after - wrapped(w, lead, after - level)
        if before < level <= after or (w.is_turning and after < level <= before):
            place, other, other_miss = float(k + 1), float(k), before - level
            for _ in range(5):
                miss = _interpolated(samples, lead, place) - level
                if miss != other_miss:
                    move = miss * (place - other) / (other_miss - miss)
                    place, other, other_miss = min(max(place + move, k), k + 1.0), place, miss
            for a in range(len(w.point)):
                w.point[a] = _interpolated(samples, a, place)
            return _note_return(s, w, s.times[0] + place / DEGREE * (s.t - s.times[0]))
    return GOING


@inner
def _observe(w: Watch, samples: Matrix, rows: int, duration: float) -> int:
    """Take in the samples of a step. The last is the run's new point."""
    for a in range(len(w.point)):
        for row in range(rows):
            w.low[a], w.high[a] = min(w.low[a], samples[row, a]), max(w.high[a], samples[row, a])
        w.point[a] = samples[rows - 1, a]
        w.top[a], w.bottom[a] = max(w.top[a], w.high[a]), min(w.bottom[a], w.low[a])
        if w.is_logarithm[a]:
            w.revival = max(w.revival, w.point[a] - w.bottom[a])
        w.state[a] = value = _in_model(w, a, w.point[a])
        if not w.lower[a] <= value <= w.upper[a]:
            return ESCAPED
        if w.periods[a]:
            value = w.periods[a] * math.sin(2.0 * math.pi * value / w.periods[a])
        w.sums[0, a] += duration * value
        w.sums[1, a] += duration * value * value
    w.elapsed[0] += duration
    w.steps += 1
    owner = _nearest(w, 0, w.rest_count)
    if owner >= 0:
        w.owner = owner
    return CAPTURED if owner >= 0 else GOING


@inner
def _iterate(s: Stepper, w: Watch) -> int:
    call_model(s.rhs, s.t, s.u, s.p, s.new)
    s.t += 1.0
    for a in range(len(s.u)):
        s.u[a] = s.new[a]
        if w.is_logarithm[a] and not s.u[a] >= 0.0:
            return ESCAPED
        s.states[0, a] = math.log(max(s.u[a], SMALLEST)) if w.is_logarithm[a] else s.u[a]
    return _observe(w, s.states, 1, 1.0) or _note_return(s, w, s.t)


@inner
def _step(s: Stepper, w: Watch) -> int:
    s.times[0], s.count, s.attempts = s.t, 1, 1
    for a in range(len(s.u)):
        s.states[0, a] = s.u[a]
    status = advance(s)
    if status == NEEDS_JACOBIAN:
        return STIFF
    if status != PAUSED and status != FINISHED:
        return ESCAPED if status == OVERFLOWED else LOST
    if s.count == 1:
        return GOING
    fate = _observe(w, s.states, DEGREE + 1, s.t - s.times[0])
    if fate or status == FINISHED:
        s.stop += 1.0
        return fate or (_note_return(s, w, s.t) if w.is_forced else RESTING)
    return _cross_section(s, w) if w.lead >= 0 else GOING


@inner
def _is_at_rest(w: Watch) -> bool:
    for a in range(len(w.point)):
        size = 1.0 if w.is_logarithm[a] else abs(w.point[a]) + w.scale[a]
        is_faint = w.is_logarithm[a] and w.high[a] < w.top[a] - FAINT
        w.is_dying[a] = is_faint and w.point[a] == w.low[a] < w.high[a] - 1.0
        if not (w.is_dying[a] or w.high[a] - w.low[a] < _STILL * size):
            return False
    return True


@inner
def _liveliness(w: Watch, state: int) -> float:
    span = _in_model(w, state, w.high[state]) - _in_model(w, state, w.low[state])
    is_turning = 0.0 < w.periods[state] < span
    return span / w.scale[state] * (1.0 / _STILL if is_turning else 1.0)


@inner
def _choose_section(w: Watch) -> None:
    """Cut the liveliest state through its middle, unless the present section still serves."""
    best = 0
    for a in range(len(w.point)):
        best = a if _liveliness(w, a) > _liveliness(w, best) else best
    if w.lead >= 0 and _liveliness(w, w.lead) > _LESSER * _liveliness(w, best):
        best = w.lead
    low, high = _in_model(w, best, w.low[best]), _in_model(w, best, w.high[best])
    is_turning = 0.0 < w.periods[best] < high - low
    shift = wrapped(w, best, _in_model(w, best, w.level) - 0.5 * (low + high))
    is_kept = best == w.lead and is_turning == w.is_turning
    if not (is_kept and (is_turning or abs(shift) < _OFF_CENTRE * (high - low))):
        middle = 0.5 * (low + high)
        w.lead, w.level = best, math.log(middle) if w.is_logarithm[best] else middle
        w.is_turning, w.count = is_turning, 0


@inner
def _end_epoch(w: Watch) -> int:
    if not (w.is_map or w.is_forced):
        if _is_at_rest(w):
            return RESTING
        _choose_section(w)
    for a in range(len(w.point)):
        w.last_low[a], w.last_high[a] = w.low[a], w.high[a]
        w.low[a], w.high[a] = math.inf, -math.inf
        for power in range(2):
            w.sums[2 + power, a], w.sums[power, a] = w.sums[power, a], 0.0
    w.elapsed[1], w.elapsed[0] = w.elapsed[0], 0.0
    w.epoch_end += min(w.steps, max(_LONGEST_EPOCH, w.steps // (1 + w.count // 4)))
    return GOING


@kernel
def watch(s: Stepper, w: Watch) -> int:
    """Follow the run, and return its fate; STIFF asks for a Jacobian and another call."""
    for _ in range(4 * w.most_steps):  # a rejected step is not counted, but takes time
        fate = _iterate(s, w) if w.is_map else _step(s, w)
        if not fate and w.steps >= w.epoch_end:
            fate = _end_epoch(w)
        if fate or w.steps >= w.most_steps:
            return fate or RESTLESS
    return LOST
