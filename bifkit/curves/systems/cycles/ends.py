"""Recognising where a curve of cycles ends, each end on its own evidence."""

import math

from bifkit.continuation.corrector import distance
from bifkit.continuation.curve import (
    CURRENT,
    HEADER,
    PREVIOUS,
    RANGE_UNIT,
    TINY,
    Stop,
    copy,
    parameter_scale,
    shorter_way,
)
from bifkit.curves.systems.cycles.winding import turns_rigidly
from bifkit.curves.systems.cycles.work_space import CONSTANT_SPAN, CycleCurve
from bifkit.curves.systems.model_curve import has_moved, is_unbounded
from bifkit.kernels.collocation import interval_start, is_logarithm, model_value
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import local_vector
from bifkit.kernels.mesh import interpolated, lagrange_weights
from bifkit.kernels.schemes import PERIOD, POINTS
from bifkit.kernels.struct import Vector

_COLLAPSED = 8e-3  # of its largest value so far, at which an amplitude counts as gone
_SAME_PHASE = 1e-12  # the widths add up to 1 within this
_EARLIER = 8.0  # the multiple of that amplitude at which a bifurcation curve stops
_CRAWL = 0.02  # of the distance to the collapse: shorter steps are held back by rounding,
_SHORT_CRAWL = 0.002  # if they are also shorter than this
_FAINT_ASYMMETRY = 0.05  # an orbit whose halves differ by less is close to halving,
_FAINT_SWING = 0.3  # and one that swings by less of its size is close to shrinking away
_NEAR_COLLAPSE = 5.0  # in such amplitudes: the arclength from which the end is in sight
_CURVE_APPROACH = 0.4  # the share of the way to a collapse that a bifurcation curve's step takes,
_APPROACH = 0.7  # and a branch's
_NO_SPAN = 1e-9  # of its size: the span given to a state that does not move
_LINGERING = 0.03  # in spans a period: a slower orbit all but stops
_AT_SADDLE = 1e-6  # and one this slow passes a saddle within 1e-7 of its span
_SETTLED = 3e-8  # of the range: a parameter that moves less has reached its limit
_STOPPING = 1e-4  # the same where the period has a plain pole: for rigid rotations, and on curves
_SAME_OUTLINE = 1e-2  # of the span: extremes that move less have reached theirs
STILL_GROWING = 1.15  # a period that grows by this factor meanwhile has no limit
_TINY_STEP = 2e-3  # of the largest step
CALM = 1e-3  # of the range: the parameter of a blow-up moves less,
BLOW_UP = 1e7  # while a state grows by this factor, which no canard does
_NEAR_ZERO_END = (
    1e-2  # of the parameter's unit: how near a singular end of the range is approached,
)
_NEAR_END = 5e-4  # and how near if that end is not 0, where the unit is larger
_LEAST_POWER, _MOST_POWER = 0.2, 5.0  # of the distance to that end, by which a cycle then grows
_USUAL_COST, _COST_A_DIGIT = 180, 40  # in steps, with two mesh intervals counted as one
_MOST_WIGGLES = 5  # folds in a row that are too close together to see
_MOST_FOLDS = 10  # in all, after which a branch is left as soon as it is very unstable
VERY_UNSTABLE = 30.0  # a multiplier
_POLE_GROWTH = 1.2  # of the period, from one estimate of its pole to the next
_STEADY_POLE = 0.25  # of the distance to it: the estimates of a true pole differ by less
_MANY_INTERVALS = 250  # a cycle with more has dozens of loops
_HOPELESS = 1e30  # a multiplier that no further growth of the period brings back
_DYING = 1e-4  # of its largest size: with a lower peak, a state hardly moves the others


@inner
def _asymmetry(curve: CycleCurve, orbit: Vector) -> float:
    """Return how far the orbit is from running twice through one of half the period."""
    c, n = curve.collocation, curve.n
    if not curve.is_autonomous and int(orbit[PERIOD]) % 2:
        return 1.0
    # A state may be constant on the half orbit, so its present span is no measure. But a flow's
    # orbit that shrinks as a whole is not halving.
    shrinkage = 0.0 if curve.is_autonomous else 1.0
    for a in range(n):
        span = curve.extremes[1, a] - curve.extremes[0, a]
        shrinkage = max(shrinkage, span / (curve.widest[a] + CONSTANT_SPAN * curve.largest[a]))
    worst, time, other, left, weights = 0.0, 0.5, 0, 0.0, local_vector(POINTS)
    for j in range(c.count):
        if time > 1.0 - _SAME_PHASE:
            time, other, left = time - 1.0, 0, 0.0
        while other < c.count - 1 and left + orbit[interval_start(c, other)] < time + _SAME_PHASE:
            left += orbit[interval_start(c, other)]
            other += 1
        here, there = interval_start(c, j), interval_start(c, other)
        place = (time - left) / orbit[there]
        if not c.is_map:
            lagrange_weights(c, c.scheme, place, weights)
        for a in range(n):
            values = orbit[there + 1 + a :]
            if c.is_map:
                value = (1.0 - place) * values[0] + place * values[n]
            else:
                value = interpolated(c, weights, values)
            own = model_value(c, a, orbit[here + 1 + a])
            gap, floor = (
                shorter_way(model_value(c, a, value) - own, curve.periods[a]),
                CONSTANT_SPAN * (abs(own) + curve.typical[a]),
            )
            worst = max(worst, abs(gap) / (shrinkage * curve.widest[a] + floor))
        time += orbit[here]
    return worst


@inner
def _watch_collapse(curve: CycleCurve) -> int:
    """Stop short of where the orbit shrinks to a point or halves its period.

    The curve would pass through that singular point and retrace itself.
    """
    amplitude = swing = 0.0
    for a in range(curve.n):
        span = curve.extremes[1, a] - curve.extremes[0, a]
        curve.widest[a] = max(curve.widest[a], span)
        size = max(-curve.extremes[0, a], curve.extremes[1, a]) + curve.typical[a]
        swing = max(swing, span / size)
        amplitude = max(amplitude, span / (min(curve.widest[a], size) + CONSTANT_SPAN * size))
    asymmetry = _asymmetry(curve, curve.samples.points[CURRENT, curve.free_count :])
    curve.most_asymmetry = max(curve.most_asymmetry, asymmetry)
    # A fold's condition fades as the fourth power of the amplitude, so its curve stops earlier:
    # at the latest where rounding errors begin to shorten the steps.
    collapsed = _EARLIER * _COLLAPSED if curve.condition_count else _COLLAPSED
    is_long_map_orbit = curve.collocation.is_map and curve.collocation.count > 2
    for which in range(0 if curve.is_autonomous or is_long_map_orbit else 1, 2):
        spread = asymmetry / curve.most_asymmetry if which else amplitude
        fall = curve.last_spread[which] - spread
        if curve.pace.has_history and fall > 0.0:
            step = distance(curve, curve.samples.points[CURRENT], curve.samples.points[PREVIOUS])
            left = spread / fall * step
            is_crawling = (
                curve.condition_count and max(step, curve.pace.step) < _CRAWL * left < _SHORT_CRAWL
            )
            is_faint = asymmetry < _FAINT_ASYMMETRY if which else swing < _FAINT_SWING
            if (is_crawling and is_faint) or (
                spread < collapsed and left < _NEAR_COLLAPSE * collapsed
            ):
                return Stop.HALVED.value if which else Stop.SHRUNK.value
            curve.step_limit = min(
                curve.step_limit, (_CURVE_APPROACH if curve.condition_count else _APPROACH) * left
            )
        curve.last_spread[which] = spread
    return 0


@inner
def _least_speed(curve: CycleCurve, in_model: bool) -> float:
    """Return the speed on the slowest interval, in spans a period, of the states or as held."""
    c, orbit, least = curve.collocation, curve.samples.points[CURRENT, curve.free_count :], math.inf
    for j in range(c.count):
        start, speed = interval_start(c, j), 0.0
        for a in range(c.n):
            first, last = orbit[start + 1 + a], orbit[start + 1 + c.stages * c.n + a]
            change = abs(model_value(c, a, last) - model_value(c, a, first))
            change /= curve.widest[a] + _NO_SPAN * curve.largest[a]
            speed = max(speed, change if in_model or not is_logarithm(c, a) else abs(last - first))
        least = min(least, speed / orbit[start])
    return least


@inner
def _lingers(curve: CycleCurve) -> bool:
    """Tell whether the orbit all but stops somewhere. A canard is slow, but it keeps moving."""
    return _least_speed(curve, True) < _LINGERING


@inner
def _meets_connection(curve: CycleCurve) -> bool:
    """Tell whether a bifurcation curve has come too near a homoclinic curve to be told from it."""
    period = curve.free_count + PERIOD
    is_growing = curve.samples.points[CURRENT, period] > curve.samples.points[PREVIOUS, period]
    return curve.condition_count > 0 and is_growing and _least_speed(curve, False) < _AT_SADDLE


@inner
def _has_endless_period(curve: CycleCurve) -> bool:
    """Tell whether the period alone still grows, as beside a homoclinic orbit."""
    period = curve.samples.points[CURRENT, curve.free_count + PERIOD]
    is_rigid = turns_rigidly(curve, curve.samples.points[CURRENT, curve.free_count :])
    # A diagram settles for fewer digits of the end, the more they have cost.
    cost = curve.pace.steps_taken + 0.5 * curve.collocation.count
    coarser = _SETTLED * 10.0 ** min((cost - _USUAL_COST) / _COST_A_DIGIT, 8.0)
    share = _STOPPING if is_rigid or curve.condition_count else _SETTLED
    share = max(share, min(coarser, curve.visible))
    is_moving = has_moved(curve, curve.rest_parameters, share)
    for side in range(2):
        for a in range(curve.n):
            if (
                abs(curve.extremes[side, a] - curve.rest_extremes[side, a])
                > _SAME_OUTLINE * curve.widest[a] + _NO_SPAN * curve.largest[a]
            ):
                is_moving = True
    if is_moving:
        copy(curve.samples.points[CURRENT], curve.rest_parameters, curve.free_count)
        for side in range(2):
            copy(curve.extremes[side], curve.rest_extremes[side], curve.n)
        curve.rest_period = period
    return period > STILL_GROWING * curve.rest_period and (is_rigid or _lingers(curve))


@inner
def is_lost_in_noise(curve: CycleCurve) -> bool:
    """Tell whether steps have been tiny for longer than any sharp turn needs."""
    is_tiny = curve.pace.step < _TINY_STEP * curve.settings.largest_step
    curve.tiny_steps = curve.tiny_steps + 1 if is_tiny else max(0, curve.tiny_steps - 2)
    return curve.tiny_steps > (100 if curve.free_count > 1 else 400)


@inner
def _growth(curve: CycleCurve) -> float:
    """Return the most that the logarithm of the period, or of a large state, rose in a step."""
    rows = curve.samples.diagnostics
    period = len(curve.diagnostics) - len(curve.signature) + curve.free_count
    growth = math.log(rows[CURRENT, period] / rows[PREVIOUS, period])
    for a in range(curve.n):
        size = period + 1 + curve.n + a
        if rows[PREVIOUS, size] > curve.typical[a]:
            growth = max(growth, math.log(rows[CURRENT, size] / rows[PREVIOUS, size]))
    return growth


@inner
def nears_singular_end(curve: CycleCurve, growth: float) -> bool:
    """Tell whether a step's `growth` is that of a power of the distance to a range's end."""
    points, settings = curve.samples.points, curve.settings
    for i in range(curve.free_count):
        now, before = points[CURRENT, i], points[PREVIOUS, i]
        end = settings.high[i] if now > before else settings.low[i]
        if abs(now - end) < (_NEAR_END if end else _NEAR_ZERO_END) * parameter_scale(curve, i):
            approach = math.log((before - end) / (now - end))
            if _LEAST_POWER * approach < growth < _MOST_POWER * approach:
                return True
    return False


@inner
def _loses_state(curve: CycleCurve) -> bool:
    """Tell whether a logarithm sinks as a whole, while the parameters have all but arrived."""
    rows, first = curve.samples.diagnostics, len(curve.diagnostics) - curve.n
    for a in range(curve.n):
        if is_logarithm(curve.collocation, a) and curve.extremes[1, a] < _DYING * curve.largest[a]:
            fall = math.log(rows[PREVIOUS, first + a] / rows[CURRENT, first + a])
            if fall > 0.0 and not has_moved(curve, curve.samples.points[PREVIOUS], _DYING * fall):
                return True
    return False


@inner
def _largest_multiplier(curve: CycleCurve) -> float:
    row, largest = curve.samples.diagnostics[CURRENT], 0.0
    for k in range(len(curve.spectrum)):
        largest = max(largest, math.hypot(row[HEADER + 2 * k], row[HEADER + 2 * k + 1]))
    return largest


@inner
def _has_loops(curve: CycleCurve, intervals: int) -> bool:
    """Tell whether a mesh is large for many loops. A planar or forced one is so for stiffness."""
    return curve.is_autonomous and curve.n > 2 and curve.collocation.count > intervals


@inner
def _heads_for_pole(curve: CycleCurve) -> bool:
    """Tell whether a costly cycle's period grows as 1/(p* - p), for a steady p* in the range."""
    point, pole, settings = curve.samples.points[CURRENT], curve.pole, curve.settings
    value, period = point[0], point[curve.free_count + PERIOD]
    if pole[1] <= period < _POLE_GROWTH * pole[1]:
        return False
    estimate = math.nan
    if period > pole[1]:
        estimate = value + (value - pole[0]) * pole[1] / (period - pole[1])
    is_steady = abs(estimate - pole[2]) < _STEADY_POLE * abs(estimate - value)
    is_steady |= abs(estimate - value) < curve.visible * parameter_scale(curve, 0) / RANGE_UNIT
    pole[0], pole[1], pole[2] = value, period, estimate
    is_costly = _has_loops(curve, _MANY_INTERVALS)
    for a in range(curve.n):
        is_costly |= is_logarithm(curve.collocation, a) and curve.extremes[0, a] < TINY
    return is_steady and is_costly and settings.low[0] < estimate < settings.high[0]


@inner
def _skip_detail(curve: CycleCurve) -> int:
    """Return a `Stop` if the period grows on with no change that a picture would show.

    Towards a saddle-focus there are infinitely many folds (Shilnikov), and towards a heteroclinic
    cycle on the boundary the troughs deepen without end.
    """
    points, tangents = curve.samples.points, curve.samples.tangents
    period = points[CURRENT, curve.free_count + PERIOD]
    if has_moved(curve, curve.wiggle_parameters, curve.visible):
        copy(points[CURRENT], curve.wiggle_parameters, curve.free_count)
        curve.wiggle_period, curve.wiggles = period, 0
    has_turned = tangents[CURRENT, 0] * tangents[PREVIOUS, 0] < 0.0
    curve.wiggles += has_turned
    curve.folds += has_turned
    if curve.folds > _MOST_FOLDS and _largest_multiplier(curve) > VERY_UNSTABLE:
        return Stop.UNSTABLE.value
    is_lengthening = period > points[PREVIOUS, curve.free_count + PERIOD]
    is_hopeless = is_lengthening and _largest_multiplier(curve) > _HOPELESS**2
    if is_hopeless and _has_loops(curve, _MANY_INTERVALS // 2):
        return Stop.UNSTABLE.value
    if _heads_for_pole(curve):
        return Stop.SLOWING.value
    if period < STILL_GROWING * curve.wiggle_period or not _lingers(curve):
        return 0
    is_sinking = False
    for a in range(curve.n):
        is_deep = is_logarithm(curve.collocation, a) and curve.extremes[0, a] < TINY
        is_sinking = is_sinking or (is_deep and period > 2.0 * curve.wiggle_period)
    if is_sinking or curve.wiggles >= _MOST_WIGGLES:
        return Stop.LONG_PERIOD.value
    return Stop.UNSTABLE.value if _largest_multiplier(curve) > _HOPELESS else 0


@inner
def reason_to_end(curve: CycleCurve) -> int:
    """Return the `Stop` that applies at the current point, and limit the step towards one."""
    stop = _watch_collapse(curve)
    if is_unbounded(curve, CALM, BLOW_UP):
        return Stop.UNBOUNDED.value
    if stop:
        return stop
    if _has_endless_period(curve):
        return Stop.LONG_PERIOD.value
    if curve.pace.has_history:
        if nears_singular_end(curve, _growth(curve)):
            return Stop.SINGULAR_END.value
        if curve.is_autonomous and _meets_connection(curve):
            return Stop.LONG_PERIOD.value
        if _loses_state(curve):
            return Stop.DIED_OUT.value
        stop = _skip_detail(curve) if curve.visible else 0
        if stop:
            return stop
        if _largest_multiplier(curve) > curve.largest_multiplier:
            return Stop.UNSTABLE.value
    return Stop.STALLED.value if is_lost_in_noise(curve) else 0
