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

# The rows of `limits`, and those of the work array.
SCALE, LOWER, UPPER = range(3)
_STEP, _TRIAL, _WEIGHT, _SIZE = range(4)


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
    work = np.empty((4, n)), np.empty((n, n + 1)), np.empty((n, 2 * n))
    known = starts[:0] if known is None else known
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
        terms = shift * abs(u[i]) + 1e-300
        for j in range(len(u)):
            if u[j] != 0.0:
                terms += abs(linear[i, 1 + j] * u[j])
        if not abs(linear[i, 0]) < 1e300:
            return np.nan
        if not abs(linear[i, 0]) <= worst * terms:
            worst = min(abs(linear[i, 0]) / terms, 1e300) if terms < np.inf else 1e300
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
            shift = max(shift, 1e-7 * abs(linear[i, 1 + i]))
    return 0


@inner
def _correction(inverse: Matrix, linear: Matrix, i: int) -> float:
    total = 0.0
    for j in range(len(linear)):
        total -= inverse[i, len(linear) + j] * linear[j, 0]
    return total


@inner
def _deflation(u: Vector, step: Vector, size: Vector, known: Matrix) -> float:
    """Return the factor that turns Newton's step for f into that for f * prod(1 + 1/|u - r|^2)."""
    slope = 0.0
    for root in range(len(known)):
        square, along = 1e-300, 0.0
        for j in range(len(u)):
            unit = abs(known[root, j]) + 0.01 * size[j] + 1e-150
            square += ((u[j] - known[root, j]) / unit) ** 2
            along += (u[j] - known[root, j]) * step[j] / unit**2
        slope -= 2.0 * along / (square * (1.0 + square))
    return max(-4.0, min(4.0, 1.0 / (1.0 - slope)))


@inner
def _move(u: Vector, length: float, limits: Matrix, work: Matrix) -> None:
    """Set the trial point. A state that would cross a bound goes most of the way to it."""
    for j in range(len(u)):
        value = u[j] + length * work[_STEP, j]
        inside = max(limits[LOWER, j], min(limits[UPPER, j], value))
        if abs(value) <= 1e-10 * abs(u[j]):
            value = 0.0
        elif abs(value - inside) > 1e-9 * abs(inside):
            value = inside + 0.05 * (u[j] - inside)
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
    success, patience = CONTRACTED, 12
    for j in range(n):
        size[j] = limits[SCALE, j]
    residual = _linearise(address, shift, u, p, linear)
    for _ in range(40 if len(known) else 120):
        for j in range(n):
            if limits[SCALE, j] == 0.0:
                size[j] = max(size[j], abs(u[j]))
            weight[j] = max(abs(u[j]), 1e-3 * size[j]) if size[j] > 0.0 else 1.0
        rank = _invert(linear, weight, inverse)
        if rank < 2 and residual < 1e-14:
            return DOUBTFUL
        if rank == 0 or not residual >= 0.0:
            return FAILED
        length, settled, vanishing = 0.0, rank == 2, False
        for j in range(n):
            step[j] = _correction(inverse, linear, j)
            length = max(length, abs(step[j]) / max(abs(u[j]), 0.01 * size[j], 1e-300))
            settled &= abs(step[j]) <= 1e-11 * abs(u[j])
            trial[j] = u[j] + step[j]
            if abs(trial[j]) <= 1e-12 * size[j]:
                vanishing |= trial[j] != 0.0
                trial[j] = 0.0
        if length <= 1e-11:
            if (vanishing or not settled) and _linearise(address, shift, trial, p, linear) < 1e-14:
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
        factor = _deflation(u, step, size, known)
        damping = 1.0
        while True:
            _move(u, damping * factor, limits, work)
            after = _linearise(address, shift, trial, p, linear)
            old, new, reach = 0.0, 0.0, 0.0
            for j in range(n):
                unit = max(abs(u[j]), abs(trial[j]), 1e-3 * size[j])
                if unit > 0.0:
                    old += (step[j] / unit) ** 2
                    new += (_correction(inverse, linear, j) / unit) ** 2
                    reach = max(reach, abs(trial[j] - u[j]) / max(abs(u[j]), size[j], 1e-300))
            if abs(factor - 1.0) > 0.2:  # deflation has to climb out of a known root's basin
                if after >= 0.0 and reach <= 2.0:
                    break
            elif new < old * (1.0 - 0.25 * damping) ** 2:
                break
            if residual < 1e-14 or damping < (0.1 if length < 1e-4 else 1e-9):
                return DOUBTFUL if length < 1e-4 or residual < 1e-14 else FAILED
            damping *= 0.5 if damping > 0.05 else 0.2
        if length > 1e-4 and (damping < 1.0 or new > 0.05 * old):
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
