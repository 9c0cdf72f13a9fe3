"""Preparing a step along a curve of cycles: its coordinates, its mesh and its units."""

import math

from bifkit.continuation.curve import CURRENT, DOUBT, PREVIOUS, Stop, copy, dot, parameter_scale
from bifkit.curves.systems.cycles.coordinates import ABSENT, choose_coordinates
from bifkit.curves.systems.cycles.ends import reason_to_end
from bifkit.curves.systems.cycles.winding import laps
from bifkit.curves.systems.cycles.work_space import UNIT_SHARE, CycleCurve
from bifkit.curves.systems.model_curve import set_current_parameters
from bifkit.kernels.calls import call_model
from bifkit.kernels.collocation import (
    choose_piece,
    has_bit,
    interval_start,
    is_logarithm,
    model_value,
    read_mesh,
)
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.mesh import is_well_spread, lay_mesh, plan_mesh, resample
from bifkit.kernels.schemes import PERIOD, SCHEME, SCHEME_COUNT
from bifkit.kernels.struct import Vector

_INFLOW_NOISE = 1e-6  # of what flows into a state: the least scale that its rounding allows
_LEAST_SCALE = 1e-140  # its square must not underflow
DEPTH_SHARE = 0.7  # of its span: the unit of a logarithm, so that troughs deepen by a share a step
_PEAK_STEP = 1.0  # the most that the logarithm of a state's peak changes in a step
LEAST_SWING = 1e-3  # of its size: a state that swings less is resolved as if it swung so much
_UNEVEN = 1e-5  # a state that falls to this share of its peak may feel the others' rounding
_FAR_INSIDE = 1e-3  # squared moduli beyond which a multiplier is far from the unit circle,
_FAR_OUTSIDE = 1e3  # on either side
_NEAR_DOUBT = 5e-8  # the doubt that meshes aim for if a multiplier may cross soon,
_FAR_DOUBT = 2e-6  # and if none can
_TIGHTEN = 1.2  # the factor on the number of intervals when the doubt is too large,
_LOOSEN = 0.9  # and when it is under a tenth of that
_AMPLE = 0.1  # that tenth


@inner
def limit_local_scales(curve: CycleCurve, state: int) -> None:
    """Keep a tiny state's local scale above the rounding errors that other states feed into it."""
    c, orbit = curve.collocation, curve.samples.points[CURRENT, curve.free_count :]
    gauge, time = curve.gauge[curve.free_count :], 0.0
    for j in range(c.count):
        start = interval_start(c, j)
        choose_piece(c, j)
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
def set_units(curve: CycleCurve) -> None:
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
        if curve.periods[a]:  # an angle has a span, but no value that is large or small
            high = 0.5 * (abs(laps(curve, orbit, a)) * curve.periods[a] or high - low)
            low = -high
        extremes[0, a], extremes[1, a] = model_value(c, a, low), model_value(c, a, high)
        size = max(-extremes[0, a], extremes[1, a])
        size = min(size, curve.typical[a]) if curve.periods[a] else size
        curve.largest[a] = max(curve.largest[a], size)
        is_held = is_logarithm(c, a)
        unit = DEPTH_SHARE * (high - low) if is_held else size + UNIT_SHARE * curve.typical[a]
        # A state of one sign matters in proportion, as an infection does between outbreaks.
        is_definite = (low > 0.0 or high < 0.0) and size > ABSENT * curve.typical[a]
        if c.piece_count and not has_bit(curve.may_be_logarithm, a):  # a switch may refill it
            is_definite = is_definite and min(abs(low), abs(high)) > _UNEVEN * size
        for j in range(c.count):
            start = interval_start(c, j)
            scale = c.scales[j, a] + _LEAST_SCALE if is_definite else unit
            scale = c.scales[j, a] = 1.0 if is_held else scale
            curve.allowed[j, a] = curve.mesh_tolerance * min(
                scale, high - low + LEAST_SWING * scale
            )
            gauge[start] = weight[start] = 0.0
            for k in range(c.stages + 1):
                share = orbit[start] * c.quadrature[c.scheme, k - 1] if k else 0.0
                weight[start + 1 + k * n + a] = share / (n * unit * unit)
                gauge[start + 1 + k * n + a] = 1.0 / scale
    for a in range(n):
        if (
            c.linearisation
            and not is_logarithm(c, a)
            and (
                0.0 < extremes[0, a] < _UNEVEN * extremes[1, a]
                or _UNEVEN * extremes[0, a] < extremes[1, a] < 0.0
            )
        ):
            limit_local_scales(curve, a)


@inner
def _limit_step(curve: CycleCurve) -> None:
    """Keep the peak of a logarithm from moving far in a step, as its long unit would let it."""
    c, lead, n = curve.collocation, curve.free_count, curve.n
    point, tangent = curve.samples.points[CURRENT], curve.samples.tangents[CURRENT]
    curve.step_limit = math.inf
    for a in range(n):
        if is_logarithm(c, a):
            top = lead + interval_start(c, 0) + 1 + a
            for j in range(c.count):
                node = lead + interval_start(c, j) + 1 + a
                top = node if point[node] > point[top] else top
            length = math.sqrt(dot(curve, tangent, tangent))
            curve.step_limit = min(curve.step_limit, _PEAK_STEP * length / abs(tangent[top]))


@inner
def _adopt_mesh(curve: CycleCurve, row: int, target: Vector, share: float) -> None:
    """Copy a resampled vector; a point (`share` 1) also takes the mesh, a direction (0) not."""
    c, lead, mesh = curve.collocation, curve.free_count, curve.resampled[CURRENT]
    copy(curve.resampled[row, SCHEME:], target[lead + SCHEME :], curve.size - lead - SCHEME)
    target[lead + SCHEME] = share * mesh[SCHEME]
    for j in range(c.count):
        target[lead + interval_start(c, j)] = share * mesh[interval_start(c, j)]


@inner
def remesh(curve: CycleCurve, count: int) -> None:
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
    c.count, c.scheme, curve.size = (
        count,
        int(new[SCHEME]) % SCHEME_COUNT,
        lead + interval_start(c, count),
    )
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


@inner
def strictness_now(curve: CycleCurve) -> float:
    """Return the factor on the mesh. The trivial multiplier shows if it resolves the flow."""
    excess = (
        curve.samples.diagnostics[CURRENT, DOUBT] / _wanted_doubt(curve)
        if curve.pace.untrusted_length <= 0.0
        else 1.0
    )
    factor = _TIGHTEN if excess > 1.0 else _LOOSEN if excess < _AMPLE else 1.0
    return min(max(curve.strictness * factor, 1.0), 3.0)


@kernel
def adapt(curve: CycleCurve) -> int:
    c, lead = curve.collocation, curve.free_count
    orbit = curve.samples.points[CURRENT, lead:]
    read_mesh(c, orbit, curve.size - lead)
    if not choose_coordinates(curve):
        return Stop.NEEDS_ROOM.value
    set_current_parameters(curve)
    set_units(curve)
    if not c.is_map:
        strictness = strictness_now(curve)
        count = plan_mesh(
            c, orbit, curve.allowed, strictness * curve.least_strictness, curve.needs, curve.roots
        )
        if count > curve.room:
            return Stop.NEEDS_ROOM.value
        curve.strictness = strictness
        if count != c.count or not is_well_spread(c, orbit, curve.needs):
            remesh(curve, count)
            set_units(curve)
    _limit_step(curve)
    return reason_to_end(curve)
