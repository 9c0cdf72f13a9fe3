"""Predicting a point of the curve, and correcting it by Newton's method."""

import math

from bifkit.continuation.curve import (
    CURRENT,
    DOUBT,
    ERROR,
    EVENT,
    LONGEST_ARC,
    ORIENTATION,
    POSITION,
    RANGE_NOISE,
    SIZE,
    STOP,
    TINY,
    Curve,
    Role,
    combine,
    copy,
    dot,
    shorter_way,
    whole_runs,
)
from bifkit.kernels.calls import call_method
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import (
    LANES,
    absolute,
    larger,
    largest_lane,
    load_run,
    spread,
    store_run,
    sum_of_lanes,
)
from bifkit.kernels.struct import Vector

_MOST_ITERATIONS = 12
_DIFFERENCE_STEP = 1e-6
_NOISY_STEP = 1.5e-4  # for a spectrum that is itself made of differences
_LONGEST_STEP = 2e-5
_ROUNDING_LEVEL = 3e-7  # corrections that stop shrinking below this are noise

_ABOVE_NOISE = 3e5  # a difference of g must be this many times its noise, for five digits
_RUNAWAY = 1e6  # a correction of this many units is divergence
# After a larger correction the slopes of g are too stale for a precise point,
_PRECISE_REFRESH = 1e-6
_REFRESH = 2e-3  # and after one larger than this, for any point
_QUADRATIC_MARGIN = 10.0  # quadratic convergence is taken to be this much slower than it looks
_STAGNANT = 0.3  # corrections that shrink by less than this have stopped converging
_DIVERGENT = 0.9  # and by less than this, after the first two, will not converge
_INFINITE_SPEED = 1e100  # its square must not overflow


@inner
def interpolate(curve: Curve, a: int, b: int, position: float) -> None:
    """Set x and the tangent from the cubic Hermite polynomial through two samples."""
    samples = curve.samples
    length = samples.diagnostics[b, POSITION] - samples.diagnostics[a, POSITION]
    s = (position - samples.diagnostics[a, POSITION]) / length
    r = 1.0 - s
    x, tangent, points, tangents = (curve.x, curve.tangent, samples.points, samples.tangents)
    # Working with the chord keeps what is equal at both samples, such as the mesh, exactly so.
    copy(points[b], x, curve.size)
    combine(curve, 1.0, x, -1.0, points[a])
    copy(x, tangent, curve.size)
    combine(curve, 6.0 * s * r / length, tangent, r * (1.0 - 3.0 * s), tangents[a])
    combine(curve, 1.0, tangent, -s * (2.0 - 3.0 * s), tangents[b])
    combine(curve, s * s * (3.0 - 2.0 * s), x, s * r * r * length, tangents[a])
    combine(curve, 1.0, x, -s * s * r * length, tangents[b])
    combine(curve, 1.0, x, 1.0, points[a])


@inner
def _gauged(curve: Curve, vector: Vector) -> float:
    """Return the largest entry in units of the gauge, or NaN if there is one."""
    gauge, whole = curve.gauge, whole_runs(curve.size)
    peaks = totals = spread(0.0)
    for i in range(0, whole, LANES):
        sizes = load_run(gauge, i) * absolute(load_run(vector, i))
        peaks, totals = larger(peaks, sizes), totals + sizes
    largest, total = largest_lane(peaks), sum_of_lanes(totals, LANES)
    for i in range(whole, curve.size):
        size = gauge[i] * abs(vector[i])
        largest, total = max(largest, size), total + size
    return total if math.isnan(total) else largest


@inner
def _evaluate_conditions(curve: Curve) -> bool:
    return (
        call_method(curve.methods.analyse, curve) != 0
        and call_method(curve.methods.conditions, curve) != 0
    )


@inner
def _differentiate_conditions(curve: Curve, precise: bool) -> bool:
    """Set `slopes` to the differences of g, which is in `values`, along the null vectors of F'."""
    settings, pace, newton = curve.settings, curve.pace, curve.newton
    values, slopes = curve.values, newton.slopes
    first, second = values[0], values[1]
    copy(curve.x, newton.shifted, curve.size)
    # Where g is flat, as on the smallest cycles of a fold curve, short steps see only rounding.
    reach = _ABOVE_NOISE * settings.condition_noise / (abs(slopes[0, 0]) + abs(slopes[0, 1]) + TINY)
    if pace.step < settings.short_step and settings.condition_noise:  # g may be noisier than that
        reach = _LONGEST_STEP if pace.steps_taken else reach
    reach = _NOISY_STEP if settings.is_noisy else min(max(reach, _DIFFERENCE_STEP), _LONGEST_STEP)
    precise = precise or reach > _DIFFERENCE_STEP
    for way in range(curve.condition_count + 1):
        direction = newton.solutions[1 + way]
        step = reach / _gauged(curve, direction)
        slopes[0, way], slopes[1, way] = (0.0, 0.0) if precise else (-first / step, -second / step)
        for side in range(2 if precise else 1):
            move = -step if side else step
            combine(curve, 1.0, curve.x, move, direction)
            if not _evaluate_conditions(curve):
                return False
            for row in range(2):
                slopes[row, way] += values[row] / (2.0 * move if precise else move)
            copy(newton.shifted, curve.x, curve.size)
    values[0], values[1] = first, second
    return True


@inner
def _cancel(curve: Curve, vector: Vector, first: float, second: float) -> float:
    """Add the transversal move that changes g by -(first, second); return its determinant."""
    slopes, solutions = curve.newton.slopes, curve.newton.solutions
    if curve.condition_count == 1:
        combine(curve, 1.0, vector, -first / slopes[0, 1], solutions[2])
        return slopes[0, 1]
    determinant = slopes[0, 1] * slopes[1, 2] - slopes[0, 2] * slopes[1, 1]
    one = (slopes[0, 2] * second - slopes[1, 2] * first) / determinant
    other = (slopes[1, 1] * first - slopes[0, 1] * second) / determinant
    combine(curve, 1.0, vector, one, solutions[2])
    combine(curve, 1.0, vector, other, solutions[3])
    return determinant


@inner
def _set_borders(curve: Curve, pinned: int) -> None:
    borders, weight = curve.newton.borders, curve.weight
    for row in range(curve.condition_count + 1):
        direction = curve.newton.transversals[row - 1] if row else curve.samples.tangents[CURRENT]
        border, whole = borders[row], whole_runs(curve.size)
        for i in range(0, whole, LANES):
            store_run(border, i, load_run(weight, i) * load_run(direction, i))
        for i in range(whole, curve.size):
            border[i] = weight[i] * direction[i]
    if pinned >= 0:
        for i in range(curve.size):
            borders[0, i] = 0.0
        borders[0, pinned] = math.sqrt(weight[pinned])


@inner
def _converge(curve: Curve, precise: bool) -> int:
    """Iterate on x; return the orientation, or 0 on failure.

    With conditions this is Brown's method: a Newton step on F, then one on g within the null
    space of F'. So g needs no gradient but its differences along two or three directions, and
    the linear systems are no larger than those of the plain branch.
    """
    settings, samples, newton = curve.settings, curve.samples, curve.newton
    x, correction = curve.x, newton.solutions[0]
    before = math.inf
    # Beside a singular point the tangent needs fresh, central differences.
    is_wary = samples.sought < 0 and curve.pace.step < settings.short_step
    is_central = is_wary or (
        precise and (samples.sought < 0 or settings.roles[samples.sought] == Role.CUSP)
    )
    for iteration in range(_MOST_ITERATIONS):
        newton.iteration = iteration
        orientation = call_method(curve.methods.solve, curve)
        change = _gauged(curve, correction)
        if orientation == 0 or not change < _RUNAWAY:
            return 0
        combine(curve, 1.0, x, 1.0, correction)
        if curve.condition_count:
            if not _evaluate_conditions(curve):
                return 0
            is_stale = is_wary or before > (_PRECISE_REFRESH if precise else _REFRESH)
            if is_stale and not _differentiate_conditions(curve, is_central):
                return 0
            combine(curve, 0.0, correction, 0.0, x)
            if _cancel(curve, correction, curve.values[0], curve.values[1]) < 0.0:
                orientation = -orientation
            combine(curve, 1.0, x, 1.0, correction)
            change += _gauged(curve, correction)
        ratio = change / before if iteration else 1.0
        # Newton's method is quadratic; with conditions, their old slopes make it linear.
        left = (
            change * ratio * (1.0 if curve.condition_count else min(1.0, _QUADRATIC_MARGIN * ratio))
        )
        is_done = change < settings.fine_tolerance if precise else left < settings.tolerance
        if is_done or (iteration and ratio > _STAGNANT and change < _ROUNDING_LEVEL):
            curve.diagnostics[ERROR] = min(change, left)
            return orientation
        if not ratio < (4.0 if iteration < 2 else _DIVERGENT):
            return 0
        before = change
    return 0


@inner
def observe(curve: Curve) -> bool:
    """Compute the spectrum and every test at x."""
    x, diagnostics, tests, signature = curve.x, curve.diagnostics, curve.tests, curve.signature
    diagnostics[SIZE], diagnostics[EVENT], diagnostics[STOP] = curve.size, -1.0, 0.0
    if (
        call_method(curve.methods.analyse, curve) == 0
        or call_method(curve.methods.describe, curve) == 0
    ):
        return False
    if curve.pace.untrusted_length > 0.0:
        diagnostics[DOUBT] = 1.0
    lap = len(tests) - 1
    for i in range(curve.free_count):
        k, width = lap - 2 * (i + 1), curve.settings.high[i] - curve.settings.low[i]
        inside = min(max(x[i], curve.settings.low[i]), curve.settings.high[i])
        if abs(x[i] - inside) < RANGE_NOISE * width:  # a curve may run along a range's end
            x[i] = inside
        tests[k], tests[k + 1] = (
            (x[i] - curve.settings.low[i]) / width,
            (curve.settings.high[i] - x[i]) / width,
        )
        curve.noise[k] = curve.noise[k + 1] = RANGE_NOISE
    tests[lap] = 0.0
    for i in range(len(signature)):
        away = shorter_way(signature[i] - curve.lap.origin[i], curve.lap.periods[i])
        tests[lap] += curve.lap.heading[i] * away
    return call_method(curve.methods.monitor, curve) != 0


@kernel
def correct(curve: Curve, pinned: int, precise: bool) -> bool:
    """Move x onto the curve, and compute its tangent and diagnostics.

    The correction is orthogonal to ``tangents[CURRENT]`` (pseudo-arclength), or, if `pinned`
    is not negative, leaves that unknown alone. The tangent is scaled as d x / d position.
    """
    x, tangent, diagnostics, ahead = (
        curve.x,
        curve.tangent,
        curve.diagnostics,
        curve.samples.tangents[CURRENT],
    )
    held = x[pinned]
    _set_borders(curve, pinned)
    orientation = _converge(curve, precise)
    if orientation == 0:
        return False
    if pinned >= 0:
        x[pinned] = held
    copy(curve.newton.solutions[1], tangent, curve.size)
    if curve.condition_count:
        _cancel(curve, tangent, curve.newton.slopes[0, 0], curve.newton.slopes[1, 0])
    speed = dot(curve, tangent, ahead)
    if not 0.0 < abs(speed) < _INFINITE_SPEED:
        return False
    combine(curve, 1.0 / speed, tangent, 0.0, ahead)
    copy(x, curve.newton.shifted, curve.size)
    combine(curve, 1.0, curve.newton.shifted, -1.0, curve.samples.points[CURRENT])
    diagnostics[POSITION] = dot(curve, curve.newton.shifted, ahead)
    diagnostics[ORIENTATION] = orientation if speed > 0.0 else -orientation
    return observe(curve)


@inner
def distance(curve: Curve, a: Vector, b: Vector) -> float:
    weight, totals, whole = curve.weight, spread(0.0), whole_runs(curve.size)
    for i in range(0, whole, LANES):
        gaps = load_run(a, i) - load_run(b, i)
        totals = totals + load_run(weight, i) * gaps * gaps
    total = sum_of_lanes(totals, LANES)
    for i in range(whole, curve.size):
        total += weight[i] * (a[i] - b[i]) * (a[i] - b[i])
    return math.sqrt(total)


@kernel
def sample(curve: Curve, a: int, b: int, position: float, corrected: bool) -> bool:
    """Compute the point at `position` between two samples, as the point under trial.

    Beside a branch point the corrector is singular, and the interpolant is the more accurate.
    """
    samples = curve.samples
    interpolate(curve, a, b, position)
    if not corrected:
        length = samples.diagnostics[b, POSITION] - samples.diagnostics[a, POSITION]
        error = max(samples.diagnostics[a, ERROR], samples.diagnostics[b, ERROR]) + length**4
        curve.diagnostics[POSITION], curve.diagnostics[ORIENTATION], curve.diagnostics[ERROR] = (
            position,
            0.0,
            error,
        )
        return observe(curve)
    if not correct(curve, -1, samples.is_precise != 0):
        return False
    # Otherwise the two samples lie on different branches, or the corrector left them.
    reach = (
        LONGEST_ARC * abs(samples.diagnostics[b, POSITION] - samples.diagnostics[a, POSITION])
        + curve.settings.slack
    )
    if (
        max(
            distance(curve, curve.x, samples.points[a]), distance(curve, curve.x, samples.points[b])
        )
        > reach
    ):
        return False
    return dot(curve, curve.tangent, curve.tangent) < 2.0
