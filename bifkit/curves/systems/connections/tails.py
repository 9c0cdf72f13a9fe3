"""Choosing where to cut the orbit off, at each end on its own.

A gap d to the saddle leaves an error of d**(2 + r) in the parameters, where r is the saddle's
opposite rate over the one at which the tail decays (Beyn, 1990). So a slow tail may stay short.
"""

import math

from bifkit.continuation.curve import CURRENT, PREVIOUS, TINY, shorter_way
from bifkit.curves.systems.connections.saddles import examine
from bifkit.curves.systems.connections.work_space import (
    WINDOW_END,
    WINDOW_START,
    ConnectionCurve,
    end_value,
    saddle_at,
    saddle_start,
)
from bifkit.kernels.collocation import interval_start
from bifkit.kernels.jit import inner
from bifkit.kernels.mesh import FEWEST_INTERVALS, LOOSE_REACH, MOST_FOR_SAFETY
from bifkit.kernels.schemes import PERIOD
from bifkit.kernels.struct import Vector

_USUAL_GAP, WIDEST_GAP = 1e-4, 1e-2  # of the span: a picture must show no gap, or hardly any
_TOO_WIDE, _AMPLE = 3.0, 0.5  # of the wanted gap: where a tail is lengthened, and what to
_FALL_AN_INTERVAL = 1.5  # in the logarithm of the gap, on a new stretch
_LONGEST_STRETCH = 2.0  # of the orbit's time, added at once


@inner
def gap_at(curve: ConnectionCurve, end: int, interval: int, point: int) -> float:
    """Return the distance from an end's saddle of one point of an interval, counted from there."""
    c, x = curve.collocation, curve.samples.points[CURRENT]
    j, k = (c.count - 1 - interval, c.stages - point) if end else (interval, point)
    first, gap = curve.free_count + interval_start(c, j) + 1 + k * c.n, 0.0
    for a in range(c.n):
        away = x[first + a] - x[saddle_start(curve, saddle_at(curve, end)) + a]
        gap = max(gap, abs(shorter_way(away, curve.periods[a])) / curve.reach[a])
    return gap


@inner
def _decay(curve: ConnectionCurve, end: int, interval: int, leading: complex) -> float:
    """Return a tail's rate of decay on an interval. Near a fold it beats the linear one."""
    c, orbit = curve.collocation, curve.samples.points[CURRENT, curve.free_count :]
    width = orbit[interval_start(c, c.count - 1 - interval if end else interval)]
    fall = math.log(
        gap_at(curve, end, interval, c.stages) / (gap_at(curve, end, interval, 0) + TINY)
    )
    return max(abs(leading.real), 0.0 if leading.imag else fall / (width * orbit[PERIOD]), TINY)


@inner
def _wanted_gap(curve: ConnectionCurve, ratio: float) -> float:
    accurate = curve.gap_tolerance ** (1.0 / (2.0 + ratio))
    return curve.gap_share * min(accurate, _USUAL_GAP * max(ratio, 1.0), WIDEST_GAP)


@inner
def _shift(vector: Vector, first: int, last: int, by: int) -> None:
    """Move the entries from `first` up to `last`."""
    for k in range(last - first):
        i = last - 1 - k if by > 0 else first + k
        vector[i + by] = vector[i]


@inner
def _change_count(curve: ConnectionCurve, end: int, change: int, share: float) -> None:
    """Add intervals at an end, or drop some, so that the time grows by that share.

    The last two points and their tangents change alike. New intervals get only their widths.
    """
    c, lead, samples = curve.collocation, curve.free_count, curve.samples
    by = change * (interval_start(c, 1) - interval_start(c, 0))
    first = saddle_start(curve, 0) if end else lead + interval_start(c, max(-change, 0))
    for row in range(4):
        vector = samples.points[row] if row < 2 else samples.tangents[row - 2]
        _shift(vector, first, curve.size, by)
        vector[lead + PERIOD] *= 1.0 + share
        for j in range(c.count + change):
            is_new = j >= c.count if end else j < change
            at = lead + interval_start(c, j)
            vector[at] = ((row < 2) * share / change if is_new else vector[at]) / (1.0 + share)
    c.count, curve.size = c.count + change, curve.size + by
    for row in range(PREVIOUS, CURRENT + 1):
        window = samples.points[row, saddle_start(curve, curve.saddle_count) :]
        growth = share * (window[WINDOW_END] - window[WINDOW_START])
        window[WINDOW_END if end else WINDOW_START] += growth if end else -growth


@inner
def _lengthen(
    curve: ConnectionCurve, end: int, count: int, time: float, linear: float, decay: float
) -> None:
    """Add a stretch on which the gap d obeys d' = -linear d - a d**2, as it does at the end."""
    c, lead, samples, n = curve.collocation, curve.free_count, curve.samples, curve.n
    saddle = saddle_at(curve, end)
    for row in range(4):
        vector = samples.points[row] if row < 2 else samples.tangents[row - 2]
        for a in range(n):
            curve.carried[row, a] = end_value(curve, vector, end, a)
    _change_count(curve, end, count, time / samples.points[CURRENT, lead + PERIOD])
    for interval in range(count):
        start = lead + interval_start(
            c, c.count - count + interval if end else count - 1 - interval
        )
        for k in range(c.stages + 1):
            place = c.points[c.scheme, k]
            moment = (interval + (place if end else 1.0 - place)) * time / count
            gone = 1.0 - 1.0 / (1.0 + decay * math.expm1(linear * moment) / linear)
            for row in range(4):
                vector = samples.points[row] if row < 2 else samples.tangents[row - 2]
                for a in range(n):
                    value = curve.carried[row, a]
                    away = value - vector[saddle_start(curve, saddle) + a]
                    away = shorter_way(away, curve.periods[a] if row < 2 else 0.0)
                    vector[start + 1 + k * n + a] = value - gone * away


@inner
def _shorten(curve: ConnectionCurve, end: int, leading: complex, opposite: float) -> None:
    c, orbit = curve.collocation, curve.samples.points[CURRENT, curve.free_count :]
    count, share = 0, 0.0
    while c.count - count > FEWEST_INTERVALS:
        wanted = _wanted_gap(curve, opposite / _decay(curve, end, count + 1, leading))
        widest = gap_at(curve, end, count + 1, 0)
        for k in range(c.stages + 1):  # a spiral's distance need not fall steadily
            widest = max(widest, gap_at(curve, end, count, k))
        if not widest < _AMPLE * wanted:
            break
        share += orbit[interval_start(c, c.count - 1 - count if end else count)]
        count += 1
    if count:
        _change_count(curve, end, -count, -share)


@inner
def fit_tail(curve: ConnectionCurve, end: int) -> bool:
    """Lengthen or shorten a tail of the current point; False if that needs more room."""
    c, n, x, roots = curve.collocation, curve.n, curve.samples.points[CURRENT], curve.ordered
    if not examine(curve, x, saddle_at(curve, end), curve.absent):
        return True
    unstable = curve.unstable_count - (end and curve.is_resonant)
    own = unstable if end else unstable + curve.is_folded - 1
    other = own - 1 if end else own + 1
    leading, opposite = roots[own], abs(roots[other].real) if 0 <= other < n else math.inf
    gap, decay = gap_at(curve, end, 0, 0), _decay(curve, end, 0, leading)
    excess = gap / _wanted_gap(curve, opposite / decay)
    if not excess > _TOO_WIDE:
        # Near NCH a saddle-node's gap vanishes, but only a long tail tells where exactly.
        if not curve.is_folded:
            _shorten(curve, end, leading, opposite)
        return True
    fall, lasting = excess / _AMPLE, 0.0
    linear = max(abs(leading.real), _USUAL_GAP * decay)
    time = math.log1p((fall - 1.0) * linear / decay) / linear
    time = min(time, _LONGEST_STRETCH * x[curve.free_count + PERIOD])
    for value in roots:
        lasting = max(lasting, value.real, abs(value.imag))
    safe = min(time * lasting / LOOSE_REACH, MOST_FOR_SAFETY)
    turning = time * abs(leading.imag) / LOOSE_REACH
    count = math.ceil(max(math.log(fall) / _FALL_AN_INTERVAL, safe, turning))
    if not c.count + count <= curve.room:
        return False
    _lengthen(curve, end, count, time, linear, decay)
    return True
