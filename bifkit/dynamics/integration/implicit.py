"""A step of Radau IIA collocation with seven stages (order 13), for stiff problems."""

import math

from bifkit.dynamics.integration.stepper import SMALLEST, Stepper, set_scale, slope
from bifkit.dynamics.integration.tableaus import (
    DEGREE,
    FROM_MODES,
    PROBE,
    PROBE_SLOPE,
    PROBE_VALUE,
    RADAU_NODES,
    RADAU_SAMPLES,
    RADAU_SHIFTS,
    RADAU_SLOPES,
    TO_MODES,
)
from bifkit.kernels.calls import call_model
from bifkit.kernels.jit import inner, kernel

MODES = 4
_MOST_ITERATIONS = 14


@inner
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@inner
def _factor(s: Stepper, mode: int, h: float) -> None:
    """Factor ``shift / h - J``.

    Pivots stay on the diagonal unless a test that is free of units forbids it, because
    exchanging rows would drown a tiny state in the rounding errors of a large one.
    """
    a, n = s.factors[mode], len(s.u)
    for i in range(n):
        for j in range(n):
            a[i, j] = -s.jacobian[i, j + 1]
        a[i, i] += RADAU_SHIFTS[mode] * (1.0 / h)
    for k in range(n):
        pivot, worst = k, 1e4 * _size(a[k, k])
        for i in range(k + 1, n):
            threat = _size(a[i, k]) * _size(a[k, i]) / (_size(a[i, i]) + 1.0 / h)
            if threat > worst:
                pivot, worst = i, threat
        s.pivots[mode, k] = pivot
        for j in range(k, n):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        shrink = 1.0 / _size(a[k, k])
        unit = a[k, k] * shrink
        a[k, k] = unit.conjugate() * (shrink / (unit.real**2 + unit.imag**2))
        for i in range(k + 1, n):
            if _size(a[i, k]) != 0.0:
                multiple = a[i, k] = a[i, k] * a[k, k]
                for j in range(k + 1, n):
                    a[i, j] -= multiple * a[k, j]


@inner
def _solve(s: Stepper, mode: int) -> None:
    a, x, n = s.factors[mode], s.modes[mode], len(s.u)
    for k in range(n):
        pivot = s.pivots[mode, k]
        x[k], x[pivot] = x[pivot], x[k]
        for i in range(k + 1, n):
            x[i] -= a[i, k] * x[k]
    for k in range(n - 1, -1, -1):
        total = x[k]
        for j in range(k + 1, n):
            total -= a[k, j] * x[j]
        x[k] = total * a[k, k]


@inner
def _predict(s: Stepper, h: float) -> None:
    """Start Newton's method from the last step's polynomial, if that reaches far enough."""
    for stage in range(DEGREE):
        for i in range(len(s.u)):
            s.increments[stage, i] = 0.0
        if h > 2.5 * s.last_step:
            continue
        x = 1.0 + RADAU_NODES[stage] * h / s.last_step
        for j in range(DEGREE):
            above, below = x, RADAU_NODES[j]
            for other in range(DEGREE):
                if other != j:
                    above *= x - RADAU_NODES[other]
                    below *= RADAU_NODES[j] - RADAU_NODES[other]
            weight = above / below - (j == DEGREE - 1)
            for i in range(len(s.u)):
                s.increments[stage, i] += weight * s.last_increments[j, i]


@inner
def _correct(s: Stepper, end: float) -> float:
    """Make one simplified Newton iteration; return its size over the error allowed."""
    h, n, z = end - s.t, len(s.u), s.increments
    for stage in range(DEGREE):
        for i in range(n):
            s.work[i] = s.u[i] + z[stage, i]
        time = end if stage == DEGREE - 1 else s.t + RADAU_NODES[stage] * h
        slope(s, time, s.work, s.stages[stage])
        for i in range(n):
            total = 0.0
            for j in range(DEGREE):
                total += RADAU_SLOPES[stage, j] * z[j, i]
            s.stages[stage, i] -= total / h
    for mode in range(MODES):
        for i in range(n):
            residual = 0j
            for stage in range(DEGREE):
                residual += TO_MODES[mode, stage] * s.stages[stage, i]
            s.modes[mode, i] = residual
        _solve(s, mode)
    for i in range(n):
        s.error[i] = 0.0
        for stage in range(DEGREE):
            change = 0.0
            for mode in range(MODES):
                change += (FROM_MODES[stage, mode] * s.modes[mode, i]).real
            z[stage, i] += change
            s.error[i] += abs(change) / DEGREE
        s.new[i] = s.u[i] + z[DEGREE - 1, i]
    set_scale(s, h)
    largest = 0.0
    for i in range(n):
        if not s.error[i] < math.inf:
            return math.inf
        largest = max(largest, s.error[i] / s.scale[i])
    return largest


@inner
def _spectral_radius(s: Stepper) -> float:
    """Estimate the Jacobian's spectral radius by power iteration."""
    n, x, y = len(s.u), s.stages[0], s.stages[1]
    for i in range(n):
        x[i] = s.scale[i] * math.cos(1.0 + i * i)
    product = 1.0
    for iteration in range(6):
        largest = SMALLEST
        for i in range(n):
            y[i] = 0.0
            for j in range(n):
                y[i] += s.jacobian[i, j + 1] * x[j]
            largest = max(largest, abs(y[i]))
        for i in range(n):
            x[i] = y[i] / largest
        if iteration >= 2:
            product *= math.sqrt(math.sqrt(largest))
    return product


@kernel
def implicit_step(s: Stepper) -> int:
    """Try a step to the last of `ends`; return 1 if Newton's method converged, else 0.

    Solves ``P'(t_k) = f(t_k, P(t_k))`` at the Radau nodes for the polynomial P. The error is
    ``(shift / h - J)^-1 (f(P) - P')`` between two nodes. Unlike an embedded formula, this also
    bounds the error of P in the stiff states, so the dense output is as good as the steps.
    """
    end = s.ends[DEGREE - 1]
    h, n, z = end - s.t, len(s.u), s.increments
    call_model(s.linearisation, s.direction * s.t, s.u, s.p, s.jacobian)
    for i in range(n):
        for j in range(1, n + 1):
            entry = s.jacobian[i, j]
            s.jacobian[i, j] = s.direction * entry if abs(entry) < math.inf else 0.0
    for mode in range(MODES):
        _factor(s, mode, h)
    for i in range(n):
        s.modes[0, i] = s.noise[i]
    _solve(s, 0)
    for i in range(n):
        s.spread_noise[i] = _size(s.modes[0, i])
    _predict(s, h)
    previous = math.inf
    for iteration in range(_MOST_ITERATIONS):
        size = _correct(s, end)
        if size < 0.02 or (size < 1.0 and size > 0.5 * previous):  # or stuck at rounding errors
            break
        if (
            size == math.inf
            or iteration == _MOST_ITERATIONS - 1
            or (iteration > 2 and size > previous)
        ):
            s.last_step = 0.0
            return 0
        previous = size

    for i in range(n):
        value = rate = 0.0
        for stage in range(DEGREE):
            value += PROBE_VALUE[stage] * z[stage, i]
            rate += PROBE_SLOPE[stage] * z[stage, i]
        s.work[i], s.error[i] = s.u[i] + value, rate / h
    slope(s, s.t + PROBE * h, s.work, s.stages[0])
    for i in range(n):
        s.modes[0, i] = s.stages[0, i] - s.error[i]
    _solve(s, 0)
    for i in range(n):
        s.error[i], s.rough_error[i] = s.modes[0, i].real, 0.0
    s.stiffness = h * _spectral_radius(s)
    return 1


@inner
def implicit_samples(s: Stepper, end: float) -> None:
    """Fill `samples` from the collocation polynomial, and keep it to predict the next one."""
    for row in range(DEGREE):
        for i in range(len(s.u)):
            total = 0.0
            for stage in range(DEGREE):
                total += RADAU_SAMPLES[row, stage] * s.increments[stage, i]
            s.samples[row, i] = s.u[i] + total
            s.last_increments[row, i] = s.increments[row, i]
    s.last_step = end - s.t
