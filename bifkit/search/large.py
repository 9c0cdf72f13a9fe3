"""Roots of large systems, by Newton's method with sparse factorisations.

The iteration is that of `newton.py`, whose deflation and tests of a step it shares. It stands
apart because a kernel cannot call SuperLU: on Bratu's problem the kernel takes 0.07 ms against
6 ms here with 4 states, but 216 ms against 5 ms with 400.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bifkit.kernels.struct import Vector
from bifkit.model.compiled.pencil import Pencil
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.newton import FINAL_STEP, LEAST_DECREASE, STRONG_DEFLATION, deflation

_MOST_ROOTS = 12
_START_FACTORS = (1.0, 3.0, 0.3, 10.0)  # half a decade apart: a profile's branches differ in height
_STEP_FLOOR = 0.1  # of the profile's height, so that its zeros do not dominate a step's length
_GUESS_FLOOR = 1e-4  # of the guess, so that a profile which tends to zero can converge

# Lengths, in the units of `_units`.
_NOISY_STEP = 1e-7  # rounding grows with the grid's size: a shorter step need not shrink
_SAME_ROOT = 1e-6  # ten times the error that this can leave
_VANISHED = 1e-13  # what rounding leaves of a state that is zero
_RELAXING_STEP = 0.3  # short enough to follow the flow; twice as long is refused
_RELAXED_STEP = 1e-6  # Newton's method finishes from here

_MOST_CLIMB = 10  # the growth of the step that deflation may cause, to leave a known root's basin
_PACE_CHANGE = 4  # the most by which one time step differs from the last


def nearby_root(condition: EquilibriumCondition) -> Vector | None:
    """Return a root in the domain: from the guess if possible, else from where the flow leads."""
    root = _newton(condition, condition.guess)
    if root is None or not condition.inside(root):
        root = _newton(condition, _relaxed(condition))
    return root if root is not None and condition.inside(root) else None


def several_roots(condition: EquilibriumCondition) -> list[Vector]:
    """Return the roots in the domain that deflation finds from a few multiples of the guess."""
    first = nearby_root(condition)
    roots = [] if first is None else [first]
    shapes = [condition.guess, *roots, condition.typical]
    for start in (factor * shape for factor in _START_FACTORS for shape in shapes):
        while len(roots) < _MOST_ROOTS and (root := _newton(condition, start, roots)) is not None:
            if any(np.abs(root - old).max() <= _SAME_ROOT * np.abs(old).max() for old in roots):
                break
            roots.append(root)
    return [root for root in roots if condition.inside(root)]


def _units(condition: EquilibriumCondition, *points: Vector) -> Vector:
    """Return each state's scale, which stays well above zero where a profile passes through it."""
    sizes = np.abs(points).max(axis=0)
    relative = sizes / condition.typical
    return np.asarray(sizes + condition.typical * (min(1.0, relative.max()) or 1.0) * _STEP_FLOOR)


def _newton(
    condition: EquilibriumCondition, u: Vector, known: Sequence[Vector] = ()
) -> Vector | None:
    """Damped Newton iteration with natural monotonicity, deflating the `known` roots."""
    residual, last = condition.residual(u), math.inf
    # Distances are root mean squares, so that they do not grow with the grid's size.
    root_units = np.array([_units(condition, root) for root in known]) * math.sqrt(len(u))
    for _ in range(25 if known else 60):
        if not residual.any():
            return u
        if (factors := Pencil(condition.numerics.field, u, condition.p).factorise()) is None:
            return None
        step = -factors.solve(residual)
        units = np.maximum(_units(condition, u), _GUESS_FLOOR * np.abs(condition.guess))
        length = np.abs(step / units).max()
        if length < FINAL_STEP or 0.5 * last < length < _NOISY_STEP:
            u = u + step
            return np.where(np.abs(u) < _VANISHED * units, 0.0, u)
        factor = deflation(u, step, np.array(known), root_units) if known else 1.0
        for damping in 0.5 ** np.arange(8 if known else 25):
            trial = u + damping * factor * step
            residual, units = condition.residual(trial), _units(condition, u, trial)
            ratio = np.linalg.norm(factors.solve(residual) / units) / np.linalg.norm(step / units)
            climbs = abs(factor - 1) > STRONG_DEFLATION
            allowed = _MOST_CLIMB if climbs else 1 - LEAST_DECREASE * damping
            if ratio < allowed or length < _NOISY_STEP:
                break
        else:
            return None
        u, last = trial, length
    return None


def _relaxed(condition: EquilibriumCondition) -> Vector:
    """Follow the flow by linearly implicit Euler steps that grow as it slows (pseudo-transient)."""
    u, residual = condition.guess, condition.residual(condition.guess)
    rate = 10 * np.abs(residual / _units(condition, u)).max()  # the reciprocal of the time step
    for _ in range(200 if np.isfinite(rate) else 0):
        factors = Pencil(condition.numerics.field, u, condition.p).factorise(rate)
        step = np.full_like(u, np.nan) if factors is None else -factors.solve(residual)
        length, after = np.abs(step / _units(condition, u)).max(), condition.residual(u + step)
        if length < 2 * _RELAXING_STEP and np.isfinite(after).all():
            u, residual = u + step, after
            rate *= max(1 / _PACE_CHANGE, length / _RELAXING_STEP)
            if length < _RELAXED_STEP:
                break
        else:
            rate *= _PACE_CHANGE
    return u
