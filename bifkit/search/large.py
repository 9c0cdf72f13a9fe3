"""Roots of large systems, by Newton's method with sparse factorisations."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bifkit.kernels.struct import Vector
from bifkit.model.compiled.pencil import Pencil
from bifkit.search.condition import EquilibriumCondition

_MOST_ROOTS = 12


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
    for start in (factor * shape for factor in (1.0, 3.0, 0.3, 10.0) for shape in shapes):
        while len(roots) < _MOST_ROOTS and (root := _newton(condition, start, roots)) is not None:
            if any(np.abs(root - other).max() <= 1e-6 * np.abs(other).max() for other in roots):
                break
            roots.append(root)
    return [root for root in roots if condition.inside(root)]


def _units(condition: EquilibriumCondition, *points: Vector) -> Vector:
    """Return each state's scale, which stays well above zero where a profile passes through it."""
    sizes = np.abs(points).max(axis=0)
    relative = sizes / condition.typical
    return np.asarray(sizes + condition.typical * (min(1.0, relative.max()) or 1.0) * 0.1)


def _newton(
    condition: EquilibriumCondition, u: Vector, known: Sequence[Vector] = ()
) -> Vector | None:
    """Damped Newton iteration with natural monotonicity, deflating the `known` roots."""
    residual, last = condition.residual(u), math.inf
    for _ in range(25 if known else 60):
        if not residual.any():
            return u
        if (factors := Pencil(condition.numerics.field, u, condition.p).factorise()) is None:
            return None
        step = -factors.solve(residual)
        units = np.maximum(_units(condition, u), 1e-4 * np.abs(condition.guess))
        length = np.abs(step / units).max()
        if length < 1e-11 or 0.5 * last < length < 1e-7:  # rounding grows with the grid's size
            u = u + step
            return np.where(np.abs(u) < 1e-13 * units, 0.0, u)
        factor = _deflation(u, step, [(root, _units(condition, root)) for root in known])
        for damping in 0.5 ** np.arange(8 if known else 25):
            trial = u + damping * factor * step
            residual, units = condition.residual(trial), _units(condition, u, trial)
            ratio = np.linalg.norm(factors.solve(residual) / units) / np.linalg.norm(step / units)
            if ratio < (10 if abs(factor - 1) > 0.2 else 1 - damping / 4) or length < 1e-7:
                break
        else:
            return None
        u, last = trial, length
    return None


def _deflation(u: Vector, step: Vector, known: list[tuple[Vector, Vector]]) -> float:
    """Return the factor that turns Newton's step for f into that for f * prod(1 + 1/|u - r|^2)."""
    slope = 0.0
    for root, units in known:
        square = np.mean(((u - root) / units) ** 2) + 1e-300
        slope -= 2 * np.mean((u - root) * step / units**2) / (square * (1 + square))
    return float(np.clip(1 / (1 - slope), -4, 4))


def _relaxed(condition: EquilibriumCondition) -> Vector:
    """Follow the flow by linearly implicit Euler steps that grow as it slows (pseudo-transient)."""
    u, residual = condition.guess, condition.residual(condition.guess)
    rate = 10 * np.abs(residual / _units(condition, u)).max()  # the reciprocal of the time step
    for _ in range(200 if np.isfinite(rate) else 0):
        factors = Pencil(condition.numerics.field, u, condition.p).factorise(rate)
        step = np.full_like(u, np.nan) if factors is None else -factors.solve(residual)
        length, after = np.abs(step / _units(condition, u)).max(), condition.residual(u + step)
        if length < 0.6 and np.isfinite(after).all():
            u, residual, rate = u + step, after, rate * max(0.25, length / 0.3)
            if length < 1e-6:
                break
        else:
            rate *= 4
    return u
