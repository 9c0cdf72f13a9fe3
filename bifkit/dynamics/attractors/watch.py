"""The compiled loop that follows one run until its fate is clear."""

import math

from bifkit.dynamics.attractors.returns import FAINT, Watch, closes, leap, wrapped
from bifkit.dynamics.integration.explicit import explicit_samples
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

GOING, CAPTURED, RESTING, CYCLING, RESTLESS, ESCAPED, LOST, STIFF, DEEP = range(9)

FIRST_EPOCH = 24
TROUGH = 1e-6  # of its scale: deeper down, the longer steps of a logarithm outweigh their cost
_STILL = 1e-6  # of its size: a state that moves less through a whole epoch is at rest
_OFF_CENTRE = 0.3  # of the span: a section further from its middle is chosen anew,
_LESSER = 0.2  # as is one in a state that moves by a lesser share of what the liveliest does
_LONGEST_EPOCH = 400  # steps, unless that holds too few returns to see the whole motion
_STREAK = 3  # returns in a row near a known cycle, after which the run is on it


@inner
def _in_model(w: Watch, state: int, value: float) -> float:
    return math.exp(value) if w.is_logarithm[state] else value


@inner
def _in_stepper(w: Watch, state: int, value: float) -> float:
    return _in_model(w, state, value) if w.is_plain else value


@inner
def _from_stepper(w: Watch, state: int, value: float) -> float:
    return math.log(max(value, SMALLEST)) if w.is_plain and w.is_logarithm[state] else value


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
        s.u[a] = _in_stepper(w, a, w.point[a])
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
def _may_cross(s: Stepper, w: Watch, duration: float) -> bool:
    """Tell whether the last step rose through the section, or may have done so and turned back."""
    before, after = w.samples[0, w.lead] - w.stepper_level, s.u[w.lead] - w.stepper_level
    first, last = w.start_slope, s.f[w.lead]
    reach = duration * max(abs(first), abs(last))
    has_turned = first * last <= 0.0 and min(abs(before), abs(after)) < reach
    return before < 0.0 <= after or has_turned or w.periods[w.lead] > 0.0


@inner
def _sample_step(s: Stepper, w: Watch, start: float, is_sampled: bool) -> None:
    """Fill `samples` with the last step's polynomial. An explicit step has yet to work it out."""
    if not is_sampled:
        end, s.t = s.t, start
        for a in range(len(s.u)):
            s.u[a] = w.samples[0, a]
        explicit_samples(s, end)
        s.t = end
    for a in range(len(s.u)):
        s.u[a] = s.samples[DEGREE - 1, a]
        for row in range(DEGREE):
            w.samples[1 + row, a] = s.samples[row, a]


@inner
def _cross_section(s: Stepper, w: Watch, start: float) -> int:
    """Note the return within the last step, if there is one."""
    samples, lead, period = w.samples, w.lead, w.periods[w.lead]
    for k in range(DEGREE):
        level, before, after = w.stepper_level, samples[k, lead], samples[k + 1, lead]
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
                w.point[a] = _from_stepper(w, a, _interpolated(samples, a, place))
            return _note_return(s, w, start + place / DEGREE * (s.t - start))
    return GOING


@inner
def _observe(s: Stepper, w: Watch, duration: float) -> int:
    """Take in the end of a step."""
    for a in range(len(w.point)):
        w.point[a] = _from_stepper(w, a, s.u[a])
        w.low[a], w.high[a] = min(w.low[a], w.point[a]), max(w.high[a], w.point[a])
        w.top[a], w.bottom[a] = max(w.top[a], w.high[a]), min(w.bottom[a], w.low[a])
        if w.is_logarithm[a]:
            w.revival = max(w.revival, w.point[a] - w.bottom[a])
        w.state[a] = value = s.u[a] if w.is_plain else _in_model(w, a, s.u[a])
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
    return _observe(s, w, 1.0) or _note_return(s, w, s.t)


@inner
def _is_deep(s: Stepper, w: Watch) -> bool:
    for a in range(len(s.u)):
        if w.is_logarithm[a] and not s.u[a] > TROUGH * w.scale[a]:
            return True
    return False


@inner
def _step(s: Stepper, w: Watch) -> int:
    start, is_sampled, s.attempts = s.t, s.implicit or s.switches != 0, 1
    w.start_slope = 0.0 if s.fresh or w.lead < 0 else s.f[w.lead]
    for a in range(len(s.u)):
        w.samples[0, a] = s.u[a]
    status = advance(s)
    if status == NEEDS_JACOBIAN:
        return STIFF
    has_failed = status != PAUSED and status != FINISHED
    if w.is_plain and (has_failed or _is_deep(s, w)):
        s.t = start
        return DEEP
    if has_failed:
        return ESCAPED if status == OVERFLOWED else LOST
    if s.t == start:
        return GOING
    fate = _observe(s, w, s.t - start)
    if fate or status == FINISHED:
        s.stop += 1.0
        return fate or (_note_return(s, w, s.t) if w.is_forced else RESTING)
    if w.lead < 0 or not _may_cross(s, w, s.t - start):
        return GOING
    _sample_step(s, w, start, is_sampled)
    return _cross_section(s, w, start)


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
        w.is_turning, w.count, w.stepper_level = is_turning, 0, _in_stepper(w, best, w.level)


@inner
def _end_epoch(s: Stepper, w: Watch) -> int:
    if not (w.is_map or w.is_forced):
        if _is_at_rest(w):
            return RESTING
        _choose_section(w)
    for a in range(len(w.point)):
        w.last_low[a], w.last_high[a] = w.low[a], w.high[a]
        w.low[a] = w.high[a] = _from_stepper(w, a, s.u[a])
        for power in range(2):
            w.sums[2 + power, a], w.sums[power, a] = w.sums[power, a], 0.0
    w.elapsed[1], w.elapsed[0] = w.elapsed[0], 0.0
    w.epoch_end += min(w.steps, max(_LONGEST_EPOCH, w.steps // (1 + w.count // 4)))
    return GOING


@kernel
def watch(s: Stepper, w: Watch) -> int:
    """Follow the run, and return its fate, or what another call needs.

    STIFF asks for a Jacobian. DEEP asks for a stepper in logarithms, from the first of `samples`.
    """
    for _ in range(4 * w.most_steps):  # a rejected step is not counted, but takes time
        fate = _iterate(s, w) if w.is_map else _step(s, w)
        if not fate and w.steps >= w.epoch_end:
            fate = _end_epoch(s, w)
        if fate or w.steps >= w.most_steps:
            return fate or RESTLESS
    return LOST
