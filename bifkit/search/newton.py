"""Damped Newton iteration, compiled, with tests that do not depend on the states' units."""

import numpy as np

from bifkit.kernels.calls import call_model
from bifkit.kernels.dense import eliminate
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import IntVector, Matrix, Vector

# How an iteration ended.
FAILED = 0
DOUBTFUL = 1  # it stopped improving, or the Jacobian is singular: perhaps a multiple root
CONVERGED = 2
CONTRACTED = 3  # it converged so directly that no other root can lie as near to the start

# The rows of `limits`, and those of the work array, which ends with units for each known root.
SCALE, LOWER, UPPER = range(3)
_STEP, _TRIAL, _WEIGHT, _SIZE, _UNITS = range(5)

TINY, _HUGE = 1e-300, 1e300  # keep quotients finite
_TINY_UNIT = 1e-150  # the same for a divisor that is squared

# Steps, relative to the state.
FINAL_STEP = 1e-11  # the error after it is its square, or at worst what rounding leaves
_CLOSE_STEP = 1e-4  # to stall on a shorter one suggests a multiple root, not the lack of one
_CANCELLED = 1e-10  # a step that leaves only this share of a state was aimed at zero
_ON_BOUND = 1e-9  # an overshoot this small is the error of a step that was aimed at the bound
_SHORT_OF_BOUND = 0.05  # the share of the way that is left by a step which would cross a bound

# Shares of a state's typical size: where it passes through zero, its own size is no measure.
_STEP_FLOOR = 0.01  # in the length of a step, and the distance from a known root
_NORM_FLOOR = 1e-3  # in pivoting and in comparing steps, where small states should still count
_VANISHED = 1e-12  # below it, exact zero is tried

_NOISE = 1e-14  # of the terms' sum: some fifty roundings
_SINGULAR_SHIFT = 1e-7  # of the diagonal: near sqrt(eps), where bias and rounding balance

# Damping. A full step should shrink the next one by at least this share (Deuflhard).
LEAST_DECREASE = 0.25
_CONTRACTION = 0.05  # of the squared step: a ratio under 1/4 is Kantorovich's test of uniqueness
_STUBBORN_DAMPING, _FAST_CUT = 0.05, 0.2  # once halving has failed down to here, cut faster
_LEAST_DAMPING = 1e-9  # a step from the flat tail of an exponential is that much too long
_LEAST_CLOSE_DAMPING = 0.1  # a short step that needs more damping is lost in rounding

STRONG_DEFLATION = 0.2  # a step changed by more than this share may climb out of a basin
_MOST_DEFLATION = 4.0  # the factor has a pole, on the ridge around a known root
_MOST_ITERATIONS = 120  # a root of multiplicity five gains a digit in ten
_MOST_DEFLATED_ITERATIONS = 40  # most such starts have nothing to find
_MOST_FINAL_STEPS = 12  # for small states to settle once the large ones have


def newton(
    address: int,
    is_map: bool,
    p: Vector,
    limits: Matrix,
    starts: Matrix,
    known: Matrix | None = None,
) -> IntVector:
    """Solve f(u) = 0, or f(u) = u for a map, from each row of `starts`, in place.

    A step ``d = -inv(J) f(u)`` is halved until ``inv(J) f(u + d)`` is shorter than d (Deuflhard's
    natural monotonicity test), in a norm relative to each state's size. A state that tends to zero
    is returned as exactly zero.

    Parameters
    ----------
    address : int
        The field's linearisation, without free parameters.
    limits : array (3, n)
        Each state's typical size (0 if unknown), and the bounds that iterates keep to.
    known : array (k, n), optional
        Roots to deflate: they repel the iteration.

    Returns
    -------
    array of int
        For each start FAILED, DOUBTFUL, CONVERGED or CONTRACTED.
    """
    count, n = starts.shape
    outcomes = np.empty(count, np.int64)
    known = starts[:0] if known is None else known
    work = np.empty((_UNITS + len(known), n)), np.empty((n, n + 1)), np.empty((n, 2 * n))
    _iterate_each(address, float(is_map), p, limits, starts, known, *work, outcomes)
    return outcomes


@inner
def _linearise(address: int, shift: float, u: Vector, p: Vector, linear: Matrix) -> float:
    """Fill in [f | J], and return the largest residual relative to the size of its terms."""
    call_model(address, 0.0, u, p, linear)
    worst = 0.0
    for i in range(len(u)):
        linear[i, 0] -= shift * u[i]
        linear[i, 1 + i] -= shift
        terms = shift * abs(u[i]) + TINY
        for j in range(len(u)):
            if u[j] != 0.0:
                terms += abs(linear[i, 1 + j] * u[j])
        if not abs(linear[i, 0]) < _HUGE:
            return np.nan
        if not abs(linear[i, 0]) <= worst * terms:
            worst = min(abs(linear[i, 0]) / terms, _HUGE) if terms < np.inf else _HUGE
    return worst


@inner
def _invert(linear: Matrix, weight: Vector, inverse: Matrix) -> int:
    """Put inv(J) in the right half; return 2 if J is regular, 1 if it had to be shifted, or 0.

    The shift makes the step one of implicit Euler, which slides onto a continuum of equilibria.
    """
    n = len(weight)
    shift = 0.0
    for outcome in range(2, 0, -1):
        for i in range(n):
            for j in range(n):
                inverse[i, j] = (linear[i, 1 + j] - shift * (i == j)) * weight[j]
                inverse[i, n + j] = 1.0 * (i == j)
        if eliminate(inverse, n, 2 * n) != 0:
            for i in range(n):
                for j in range(n):
                    inverse[i, n + j] *= weight[i]
            return outcome
        for i in range(n):
            shift = max(shift, _SINGULAR_SHIFT * abs(linear[i, 1 + i]))
    return 0


@inner
def _correction(inverse: Matrix, linear: Matrix, i: int) -> float:
    total = 0.0
    for j in range(len(linear)):
        total -= inverse[i, len(linear) + j] * linear[j, 0]
    return total


@kernel
def deflation(u: Vector, step: Vector, known: Matrix, units: Matrix) -> float:
    """Return the factor that turns Newton's step for f into that for f * prod(1 + 1/|u - r|^2).

    The distance from each known root r is measured in its row of `units`.
    """
    slope = 0.0
    for root in range(len(known)):
        square, along = TINY, 0.0
        for j in range(len(u)):
            unit = units[root, j]
            square += ((u[j] - known[root, j]) / unit) ** 2
            along += (u[j] - known[root, j]) * step[j] / unit**2
        slope -= 2.0 * along / (square * (1.0 + square))
    return max(-_MOST_DEFLATION, min(_MOST_DEFLATION, 1.0 / (1.0 - slope)))


@inner
def _move(u: Vector, length: float, limits: Matrix, work: Matrix) -> None:
    """Set the trial point. A state that would cross a bound goes most of the way to it."""
    for j in range(len(u)):
        value = u[j] + length * work[_STEP, j]
        inside = max(limits[LOWER, j], min(limits[UPPER, j], value))
        if abs(value) <= _CANCELLED * abs(u[j]):
            value = 0.0
        elif abs(value - inside) > _ON_BOUND * abs(inside):
            value = inside + _SHORT_OF_BOUND * (u[j] - inside)
        work[_TRIAL, j] = value


@inner
def _iterate(
    address: int,
    shift: float,
    p: Vector,
    limits: Matrix,
    u: Vector,
    known: Matrix,
    work: Matrix,
    linear: Matrix,
    inverse: Matrix,
) -> int:
    n = len(u)
    step, trial, weight, size = work[_STEP], work[_TRIAL], work[_WEIGHT], work[_SIZE]
    success, patience = CONTRACTED, _MOST_FINAL_STEPS
    for j in range(n):
        size[j] = limits[SCALE, j]
    residual = _linearise(address, shift, u, p, linear)
    for _ in range(_MOST_DEFLATED_ITERATIONS if len(known) else _MOST_ITERATIONS):
        for j in range(n):
            if limits[SCALE, j] == 0.0:
                size[j] = max(size[j], abs(u[j]))
            weight[j] = max(abs(u[j]), _NORM_FLOOR * size[j]) if size[j] > 0.0 else 1.0
        rank = _invert(linear, weight, inverse)
        if rank < 2 and residual < _NOISE:
            return DOUBTFUL
        if rank == 0 or not residual >= 0.0:
            return FAILED
        length, settled, vanishing = 0.0, rank == 2, False
        for j in range(n):
            step[j] = _correction(inverse, linear, j)
            length = max(length, abs(step[j]) / max(abs(u[j]), _STEP_FLOOR * size[j], TINY))
            settled &= abs(step[j]) <= FINAL_STEP * abs(u[j])
            trial[j] = u[j] + step[j]
            if abs(trial[j]) <= _VANISHED * size[j]:
                vanishing |= trial[j] != 0.0
                trial[j] = 0.0
        if length <= FINAL_STEP:
            if (vanishing or not settled) and _linearise(address, shift, trial, p, linear) < _NOISE:
                for j in range(n):
                    u[j] = trial[j]
                return success if rank == 2 else DOUBTFUL
            for j in range(n):
                u[j] += step[j]
            patience -= 1
            if settled or patience == 0:
                return success if settled else DOUBTFUL
            residual = _linearise(address, shift, u, p, linear)
            continue
        for root in range(len(known)):
            for j in range(n):
                work[_UNITS + root, j] = abs(known[root, j]) + _STEP_FLOOR * size[j] + _TINY_UNIT
        factor = deflation(u, step, known, work[_UNITS:])
        damping = 1.0
        while True:
            _move(u, damping * factor, limits, work)
            after = _linearise(address, shift, trial, p, linear)
            old, new, reach = 0.0, 0.0, 0.0
            for j in range(n):
                unit = max(abs(u[j]), abs(trial[j]), _NORM_FLOOR * size[j])
                if unit > 0.0:
                    old += (step[j] / unit) ** 2
                    new += (_correction(inverse, linear, j) / unit) ** 2
                    reach = max(reach, abs(trial[j] - u[j]) / max(abs(u[j]), size[j], TINY))
            if abs(factor - 1.0) > STRONG_DEFLATION:
                if after >= 0.0 and reach <= 2.0:
                    break
            elif new < old * (1.0 - LEAST_DECREASE * damping) ** 2:
                break
            if residual < _NOISE or (length < _CLOSE_STEP and damping < _LEAST_CLOSE_DAMPING):
                return DOUBTFUL
            if damping < _LEAST_DAMPING:
                return FAILED
            damping *= 0.5 if damping > _STUBBORN_DAMPING else _FAST_CUT
        if length > _CLOSE_STEP and (damping < 1.0 or new > _CONTRACTION * old):
            success = CONVERGED
        residual = after
        for j in range(n):
            u[j] = trial[j]
    return FAILED


@kernel
def _iterate_each(
    address: int,
    shift: float,
    p: Vector,
    limits: Matrix,
    starts: Matrix,
    known: Matrix,
    work: Matrix,
    linear: Matrix,
    inverse: Matrix,
    outcomes: IntVector,
) -> None:
    for row in range(len(starts)):
        u = starts[row]
        outcomes[row] = _iterate(address, shift, p, limits, u, known, work, linear, inverse)
