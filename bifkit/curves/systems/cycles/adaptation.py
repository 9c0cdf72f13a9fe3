"""Preparing a step along a curve of cycles: its ends, its mesh and its units."""

import math

from bifkit.continuation.corrector import distance
from bifkit.continuation.curve import CURRENT, DOUBT, PREVIOUS, Stop, copy, parameter_scale
from bifkit.curves.systems.cycles.equations import CONSTANT_SPAN, UNIT_SHARE, CycleCurve
from bifkit.curves.systems.model_curve import has_moved, is_unbounded
from bifkit.kernels.calls import call_model
from bifkit.kernels.collocation import interval_start
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.mesh import is_well_spread, lay_mesh, plan_mesh, resample
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD, SCHEME
from bifkit.kernels.struct import Vector

_COLLAPSED = 8e-3  # of its largest value so far, at which an amplitude counts as gone

_INFLOW_NOISE = 1e-6  # of what flows into a state: the least scale that its rounding allows
_ABSENT = 1e-10  # of its typical size: a smaller state is zero but for rounding
_LEAST_SCALE = 1e-140  # its square must not underflow
_LEAST_SWING = 1e-3  # of its size: a state that swings less is resolved as if it swung so much
_UNEVEN = 1e-5  # a state that falls to this share of its peak may feel the others' rounding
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
_SETTLED = 3e-8  # of the range: a parameter that moves less has reached its limit
_SAME_OUTLINE = 1e-2  # of the span: extremes that move less have reached theirs
_STILL_GROWING = 1.15  # a period that grows by this factor meanwhile has no limit
_TINY_STEP = 2e-3  # of the largest step
_FAR_INSIDE = 1e-3  # squared moduli beyond which a multiplier is far from the unit circle,
_FAR_OUTSIDE = 1e3  # on either side
_NEAR_DOUBT = 5e-8  # the doubt that meshes aim for if a multiplier may cross soon,
_FAR_DOUBT = 2e-6  # and if none can
_TIGHTEN = 1.2  # the factor on the number of intervals when the doubt is too large,
_LOOSEN = 0.9  # and when it is under a tenth of that
_AMPLE = 0.1  # that tenth
_CALM = 1e-3  # of the range: the parameter of a blow-up moves less,
_BLOW_UP = 1e7  # while a state grows by this factor, which no canard does
_NEAR_END = 3e-3  # of the range
_BLOW_UP_AT_END = 8.0  # the growth that will do so near an end


@inner
def _limit_local_scales(curve: CycleCurve, state: int) -> None:
    """Keep a tiny state's local scale above the rounding errors that other states feed into it."""
    c, orbit = curve.collocation, curve.samples.points[CURRENT, curve.free_count :]
    gauge, time = curve.gauge[curve.free_count :], 0.0
    for j in range(c.count):
        start = interval_start(c, j)
        call_model(c.linearisation, time, orbit[start + 1 :], c.p, c.linear)
        span, inflow = orbit[start] * orbit[PERIOD], 0.0
        for other in range(c.n):
            inflow += abs(c.linear[state, 1 + other]) * c.scales[j, other]
        floor = _INFLOW_NOISE * inflow / (1.0 / span + abs(c.linear[state, 1 + state]))
        if floor > c.scales[j, state]:
            c.scales[j, state], curve.allowed[j, state] = floor, curve.mesh_tolerance * floor
            for k in range(c.stages + 1):
                gauge[start + 1 + k * c.n + state] = 1.0 / floor
        time += span


@inner
def _set_units(curve: CycleCurve) -> None:
    """Find each state's extremes, and set the local scales, allowed errors and the metric."""
    c, lead, n, extremes = curve.collocation, curve.free_count, curve.n, curve.extremes
    orbit, weight, gauge = (
        curve.samples.points[CURRENT, lead:],
        curve.weight[lead:],
        curve.gauge[lead:],
    )
    for i in range(lead):
        curve.gauge[i] = 1.0 / parameter_scale(curve, i)
        curve.weight[i] = curve.gauge[i] ** 2
    gauge[PERIOD], weight[PERIOD] = 1.0 / orbit[PERIOD], 1.0 / orbit[PERIOD] ** 2
    gauge[SCHEME] = weight[SCHEME] = 0.0
    for a in range(n):
        low, high = math.inf, -math.inf
        for j in range(c.count):
            c.scales[j, a] = 0.0
            for k in range(c.stages + 1):
                value = orbit[interval_start(c, j) + 1 + k * n + a]
                low, high = min(low, value), max(high, value)
                c.scales[j, a] = max(c.scales[j, a], abs(value))
        extremes[0, a], extremes[1, a] = low, high
        size = max(-low, high)
        curve.largest[a] = max(curve.largest[a], size)
        unit = size + UNIT_SHARE * curve.typical[a]
        # A state of one sign matters in proportion, as an infection does between outbreaks.
        is_definite = (low > 0.0 or high < 0.0) and size > _ABSENT * curve.typical[a]
        for j in range(c.count):
            start = interval_start(c, j)
            scale = c.scales[j, a] = c.scales[j, a] + _LEAST_SCALE if is_definite else unit
            curve.allowed[j, a] = curve.mesh_tolerance * min(
                scale, high - low + _LEAST_SWING * scale
            )
            gauge[start] = weight[start] = 0.0
            for k in range(c.stages + 1):
                share = orbit[start] * c.quadrature[c.scheme, k - 1] if k else 0.0
                weight[start + 1 + k * n + a] = share / (n * unit * unit)
                gauge[start + 1 + k * n + a] = 1.0 / scale
    for a in range(n):
        if (
            0.0 < extremes[0, a] < _UNEVEN * extremes[1, a]
            or _UNEVEN * extremes[0, a] < extremes[1, a] < 0.0
        ):
            _limit_local_scales(curve, a)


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
    worst, time, other, left = 0.0, 0.5, 0, 0.0
    for j in range(c.count):
        if time > 1.0 - _SAME_PHASE:
            time, other, left = time - 1.0, 0, 0.0
        while other < c.count - 1 and left + orbit[interval_start(c, other)] < time + _SAME_PHASE:
            left += orbit[interval_start(c, other)]
            other += 1
        here, there = interval_start(c, j), interval_start(c, other)
        place = (time - left) / orbit[there]
        for a in range(n):
            gap = -orbit[here + 1 + a]
            for k in range(c.stages + 1):
                weight = c.barycentric[c.scheme, k]
                for m in range(c.stages + 1):
                    weight *= place - c.points[c.scheme, m] if m != k else 1.0
                gap += weight * orbit[there + 1 + k * n + a]
            floor = CONSTANT_SPAN * (abs(orbit[here + 1 + a]) + curve.typical[a])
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
    curve.step_limit = math.inf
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
def _lingers(curve: CycleCurve) -> bool:
    """Tell whether the orbit all but stops somewhere. A canard is slow, but it keeps moving."""
    c, orbit = curve.collocation, curve.samples.points[CURRENT, curve.free_count :]
    for j in range(c.count):
        start, speed = interval_start(c, j), 0.0
        for a in range(c.n):
            change = abs(orbit[start + 1 + c.stages * c.n + a] - orbit[start + 1 + a])
            speed = max(speed, change / (curve.widest[a] + _NO_SPAN * curve.largest[a]))
        if speed < _LINGERING * orbit[start]:
            return True
    return False


@inner
def _has_endless_period(curve: CycleCurve) -> bool:
    """Tell whether the period alone still grows, as beside a homoclinic orbit."""
    period = curve.samples.points[CURRENT, curve.free_count + PERIOD]
    is_moving = has_moved(curve, curve.rest_parameters, _SETTLED)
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
    return period > _STILL_GROWING * curve.rest_period and _lingers(curve)


@inner
def _is_lost_in_noise(curve: CycleCurve) -> bool:
    """Tell whether steps have been tiny for longer than any sharp turn needs."""
    is_tiny = curve.pace.step < _TINY_STEP * curve.settings.largest_step
    curve.tiny_steps = curve.tiny_steps + 1 if is_tiny else max(0, curve.tiny_steps - 2)
    return curve.tiny_steps > (100 if curve.condition_count else 400)


@inner
def _adopt_mesh(curve: CycleCurve, row: int, target: Vector, share: float) -> None:
    """Copy a resampled vector; a point (`share` 1) also takes the mesh, a direction (0) not."""
    c, lead, mesh = curve.collocation, curve.free_count, curve.resampled[CURRENT]
    copy(curve.resampled[row, SCHEME:], target[lead + SCHEME :], curve.size - lead - SCHEME)
    target[lead + SCHEME] = share * mesh[SCHEME]
    for j in range(c.count):
        target[lead + interval_start(c, j)] = share * mesh[interval_start(c, j)]


@inner
def _remesh(curve: CycleCurve, count: int) -> None:
    """Move the last two points, their tangents and the transversal to the planned mesh."""
    c, lead, carried = curve.collocation, curve.free_count, curve.carried
    length = curve.size - lead
    for row in (PREVIOUS, CURRENT):
        copy(curve.samples.points[row, lead:], carried[row], length)
        copy(curve.samples.tangents[row, lead:], carried[2 + row], length)
    for row in range(curve.condition_count):
        copy(curve.newton.transversals[row, lead:], carried[4 + row], length)
    old, new = carried[CURRENT, :length], curve.resampled[CURRENT]
    lay_mesh(c, old, curve.needs, count, new)
    resample(c, old, carried, new, count, curve.resampled)
    c.count, c.scheme, curve.size = count, int(new[SCHEME]), lead + interval_start(c, count)
    for row in (PREVIOUS, CURRENT):
        _adopt_mesh(curve, row, curve.samples.points[row], 1.0)
        _adopt_mesh(curve, 2 + row, curve.samples.tangents[row], 0.0)
    for row in range(curve.condition_count):
        _adopt_mesh(curve, 4 + row, curve.newton.transversals[row], 0.0)


@inner
def _wanted_doubt(curve: CycleCurve) -> float:
    """Return the error to allow in the multipliers: more if all are far from the unit circle."""
    for value in curve.spectrum:
        if _FAR_INSIDE < value.real**2 + value.imag**2 < _FAR_OUTSIDE:
            return _NEAR_DOUBT
    return _FAR_DOUBT


@kernel
def adapt(curve: CycleCurve) -> int:
    c, lead = curve.collocation, curve.free_count
    orbit = curve.samples.points[CURRENT, lead:]
    c.count = (curve.size - lead - FIRST_INTERVAL) // (interval_start(c, 1) - FIRST_INTERVAL)
    c.scheme = int(orbit[SCHEME])
    for i in range(lead):
        curve.p[curve.free[i]] = curve.samples.points[CURRENT, i]
    _set_units(curve)
    if not c.is_map:
        # The trivial multiplier shows whether the mesh resolves the linearised flow.
        excess = (
            curve.samples.diagnostics[CURRENT, DOUBT] / _wanted_doubt(curve)
            if curve.pace.untrusted_length <= 0.0
            else 1.0
        )
        factor = _TIGHTEN if excess > 1.0 else _LOOSEN if excess < _AMPLE else 1.0
        strictness = min(max(curve.strictness * factor, 1.0), 3.0)
        count = plan_mesh(
            c, orbit, curve.allowed, strictness * curve.least_strictness, curve.needs, curve.roots
        )
        if count > curve.room:
            return Stop.NEEDS_ROOM.value
        curve.strictness = strictness
        if count != c.count or not is_well_spread(c, orbit, curve.needs):
            _remesh(curve, count)
            _set_units(curve)
    stop = _watch_collapse(curve)
    if stop == 0 and _has_endless_period(curve):
        return Stop.LONG_PERIOD.value
    if stop == 0 and _is_lost_in_noise(curve):
        return Stop.STALLED.value
    # A canard explosion also grows at a fixed parameter, but hardly ever at a range's very end.
    share, growth = _CALM, _BLOW_UP
    for i in range(lead):
        value, low, high = (
            curve.samples.points[CURRENT, i],
            curve.settings.low[i],
            curve.settings.high[i],
        )
        if curve.pace.has_history and min(value - low, high - value) < _NEAR_END * (high - low):
            share, growth = 1.0, _BLOW_UP_AT_END
    return Stop.UNBOUNDED.value if is_unbounded(curve, share, growth) else stop
