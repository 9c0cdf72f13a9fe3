"""The general engine: tangents as differences between an orbit and close neighbours.

It needs no derivative of the step, so it serves stiff flows, flows with jumps (the neighbours
cross a switch at their own times), and models that are given as functions.
"""

import math
from collections.abc import Callable

import numpy as np

from bifkit.dynamics.integration import integrator
from bifkit.dynamics.integration.run import allow_implicit, new_stepper
from bifkit.dynamics.integration.stepper import Stepper, slope
from bifkit.dynamics.tangents.window import UNBOUNDED, Orbits, TangentEquations, Window, weight
from bifkit.kernels.calls import call_method, call_model
from bifkit.kernels.jit import address_of, inner, kernel
from bifkit.kernels.struct import Matrix, Struct, Vector

_TOLERANCE = 1e-9
_DISTANCE = 1e-6
_MOST_ATTEMPTS = 20_000
_MOST_WORK_A_STEP = 100
_RESTS = 6
_FINISHED, _OVERFLOWED = integrator.FINISHED, integrator.OVERFLOWED
_SINGULAR = integrator.COLLAPSED, integrator.UNDEFINED


class _Bundle(Struct):
    """An orbit and its neighbours."""

    advance: int
    orbit: Stepper
    neighbour: Stepper
    is_map: bool
    across: bool  # keep the tangents across the flow
    interval: float
    longest: float
    scale: Vector
    start: Vector
    basis: Matrix  # the heading and then the tangents, in units of `scale`
    speed: float
    speed_growth: float
    growth: Vector
    rates: Vector  # the local ones, at the last step
    step: int
    work: int
    rests: int  # intervals in a row without motion
    elapsed: float
    weighted_time: float
    turning: float
    low: Vector
    high: Vector


@inner
def _move(b: _Bundle, s: Stepper, stop: float) -> int:
    b.work += 1
    if b.is_map:
        call_model(s.rhs, s.t, s.u, s.p, s.new)
        for i in range(len(s.u)):
            s.u[i] = s.new[i]
        s.t = stop
        return _FINISHED
    s.stop, s.attempts = stop, _MOST_ATTEMPTS
    status: int = call_method(b.advance, s)
    b.work += _MOST_ATTEMPTS - s.attempts
    return status


@inner
def _normalise(vector: Vector) -> float:
    square = 1e-280
    for i in range(len(vector)):
        square += vector[i] ** 2
    for i in range(len(vector)):
        vector[i] /= math.sqrt(square)
    return 0.5 * math.log(square)


@inner
def _local_rate(b: _Bundle, vector: Vector) -> float:
    """Return ``v . J v``, the rate of a direction that contracts too fast to be followed."""
    s, other = b.orbit, b.neighbour
    for i in range(len(vector)):
        other.u[i] = s.u[i] + _DISTANCE * b.scale[i] * vector[i]
    slope(s, s.t, other.u, other.f)
    rate = 0.0
    for i in range(len(vector)):
        rate += vector[i] * (other.f[i] - s.f[i]) / (_DISTANCE * b.scale[i])
    return rate


@inner
def _measure(b: _Bundle, h: float, share: float) -> float:
    """Make the tangents orthonormal and add up their growth; return the largest change."""
    s, basis, n = b.orbit, b.basis, len(b.start)
    slope(s, s.t, s.u, s.work)
    for i in range(n):
        s.work[i] = (s.work[i] - (s.u[i] if b.is_map else 0.0)) / b.scale[i]
        b.low[i], b.high[i] = min(b.low[i], s.u[i]), max(b.high[i], s.u[i])
    speed, turn = _normalise(s.work), 0.0
    for i in range(n):
        turn += (s.work[i] - basis[0, i]) ** 2
        basis[0, i] = s.work[i]
    motion = math.sqrt(turn) + abs(speed - b.speed)
    b.speed_growth += share * (speed - b.speed)
    b.speed = speed
    b.turning += math.sqrt(turn)
    b.weighted_time += share * h
    largest = 0.0
    for j in range(1, len(basis)):
        for i in range(n):  # so that a vector that vanishes has a direction left
            basis[j, i] += 1e-12 * math.cos(1.0 + i * i + 7.0 * i * j)
        for other in range(0 if b.across else 1, j):
            overlap = 0.0
            for i in range(n):
                overlap += basis[j, i] * basis[other, i]
            for i in range(n):
                basis[j, i] -= overlap * basis[other, i]
        growth = _normalise(basis[j])
        rate = _local_rate(b, basis[j]) if s.implicit else 0.0
        mean_rate = 0.5 * (rate + b.rates[j - 1]) if b.rates[j - 1] < 0.0 else rate
        b.rates[j - 1] = rate
        if s.implicit and growth < -3.0:
            growth = min(growth, h * mean_rate)
        elif not (s.implicit and growth < -300.0 * motion):  # let the step outgrow a stiff mode
            largest = max(largest, abs(growth))
        b.growth[j - 1] += share * growth
    return largest


@inner
def _is_resting(b: _Bundle) -> bool:
    moving = 0
    for i in range(len(b.start)):
        old, new = b.start[i], b.orbit.u[i]
        moving += abs(new - old) > 1e-8 * abs(old) and not abs(new) < abs(old) < 1e-3 * b.scale[i]
    return moving == 0


@kernel
def _follow(b: _Bundle, steps: int, work: int) -> int:
    """Go on with a window until it ends or the integrator has done that much work in all."""
    s, other = b.orbit, b.neighbour
    while b.step < steps and b.work < work:
        if b.across:  # the time does not matter, and a large one blunts the steps
            s.t, s.floor_until = 0.0, -math.inf
        t, h, implicit = s.t, 1.0 if b.is_map else b.interval, s.implicit
        for i in range(len(s.u)):
            b.start[i] = s.u[i]
        status = _move(b, s, t + h)
        single = s.attempts >= _MOST_ATTEMPTS - 1 - len(s.u) ** 2 // 100
        for j in range(1, len(b.basis)):
            # The errors of one and the same step cancel in the difference.
            other.t, other.h, other.implicit, other.votes = t, h, implicit, 0
            other.fresh, other.leniency, other.floor_until = True, 1e5 if single else 1.0, -math.inf
            for i in range(len(s.u)):
                other.u[i] = b.start[i] + _DISTANCE * b.scale[i] * b.basis[j, i]
            if status == _FINISHED:
                status = _move(b, other, t + h)
            for i in range(len(s.u)):
                b.basis[j, i] = (other.u[i] - s.u[i]) / (_DISTANCE * b.scale[i])
        for i in range(len(s.u)):
            if abs(s.u[i]) > UNBOUNDED:
                return _OVERFLOWED
        if status != _FINISHED:
            return status
        b.elapsed += h
        change = _measure(b, h, weight(b.step, steps))
        b.step += 1
        allowed = 1.0 if s.implicit else 2.0  # enough for an explicit step to show stiffness
        b.interval = min(s.h, b.longest, h * max(min(allowed / (change + 1e-9), 2.0), 0.5))
        # At rest the steps double for ever, until rounding errors pass for motion.
        b.rests = b.rests + 1 if s.implicit and s.stiffness > 1e7 and _is_resting(b) else 0
        if b.rests >= _RESTS:
            b.step = steps
    return _FINISHED


class Shadows:
    """Moves orbits one after another with the integrator of `simulate`."""

    most_steps = 2**15
    handles_stiffness = True

    def __init__(self, equations: TangentEquations) -> None:
        self._equations = equations

    def _bundle(self, orbits: Orbits, row: int) -> _Bundle:
        equations, u, scale = self._equations, orbits.u[row], orbits.scale[row]
        steppers = [new_stepper(equations.field, orbits.p[row], _TOLERANCE) for _ in range(2)]
        if not equations.is_map:
            for s in steppers:
                allow_implicit(s, equations.field)
        orbit = steppers[0]
        orbit.u[:], orbit.t, orbit.h = u, orbits.t[row], orbits.h[row]
        return _Bundle(
            advance=address_of(integrator.advance),
            orbit=orbit,
            neighbour=steppers[1],
            is_map=equations.is_map,
            across=equations.autonomous,
            interval=orbits.h[row],
            longest=min(orbits.period[row] / (2 * math.pi), 1e200),
            scale=scale.copy(),
            start=u.copy(),
            basis=np.vstack([np.zeros_like(u), orbits.tangents[row] / scale]),
            growth=np.zeros(equations.tangents),
            rates=np.zeros(equations.tangents),
            low=u.copy(),
            high=u.copy(),
        )

    def run(self, orbits: Orbits, steps: int, pause: Callable[[], None]) -> Window:
        n, rows = self._equations.field.size, []
        price = (1 + self._equations.tangents) * (1 + n**2 // 100)
        for row in range(len(orbits)):
            b, status = self._bundle(orbits, row), _FINISHED
            s = b.orbit
            while b.step < steps and status == _FINISHED:
                status = _follow(b, steps, b.work + max(1, 40_000 // n))
                pause()
                if b.work > _MOST_WORK_A_STEP * price * (b.step + 100):
                    status = integrator.PAUSED
            if b.rests >= _RESTS:
                b.low[:] = b.high[:] = s.u
            elapsed, duration = b.elapsed, np.float64(b.weighted_time)
            racing = status in _SINGULAR and np.nanmax(np.append(s.f / s.u, 0)) * elapsed > 1e9
            escaped = status == _OVERFLOWED or racing
            stuck = not escaped and (status != _FINISHED or np.isnan(s.u).any())
            orbits.u[row], orbits.t[row], orbits.h[row] = s.u, orbits.t[row] + elapsed, b.interval
            orbits.tangents[row] = b.basis[1:] * b.scale
            rates = b.growth / duration, b.speed_growth / duration
            rows.append((*rates, elapsed, b.turning / (2 * np.pi), b.low, b.high, escaped, stuck))
        return Window(*map(np.array, zip(*rows, strict=True)))
