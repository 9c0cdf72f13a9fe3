"""The one equilibrium or fixed point that a rough guess stands for."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from bifkit.errors import BifkitError, ConvergenceError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.circles import whole_laps, with_radii
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.irregular import irregular
from bifkit.search.newton import CONTRACTED, CONVERGED, DOUBTFUL, TINY

if TYPE_CHECKING:
    from bifkit.model.model import Model

_ROUGHNESS = 3.0  # the factor by which a rough guess is taken to be off
_MOST_PATHS = 3000  # fewer than for all roots: scattered starts will find one


def one_root(model: Model) -> Vector:
    """Return the reduced states of an equilibrium in the domain, as near the guess as any found.

    Each of these is tried only if those before it find nothing: damped Newton iteration from the
    guess, and from points around it unless it went straight to a root; the same from where a
    simulation settles; the search for all equilibria.

    Raises
    ------
    ConvergenceError
        If none is found.
    """
    condition = EquilibriumCondition(model)
    large = condition.numerics.field.is_large
    kinked = None
    for method in (_with_sparse_matrices,) if large else _METHODS:
        if (root := method(condition)) is not None:
            if condition.numerics.has_angles and condition.numerics.guessed:
                root = root + whole_laps(condition.guess - root, condition.numerics.angle_periods)
            # Only a root on zero is worth the test, which would slow every start.
            if large or root.all() or is_smooth(condition, root):
                return root
            kinked = root
    if kinked is not None:
        return kinked
    raise ConvergenceError(_failure(condition))


def is_smooth(condition: EquilibriumCondition, root: Vector) -> bool:
    """Tell whether the Jacobian is finite at a root; that of sqrt(x) is not, at 0."""
    return bool(np.isfinite(condition.numerics.field.jacobian(root, condition.p)).all())


def _from_guess(condition: EquilibriumCondition) -> Vector | None:
    first = condition.guess[None].copy()
    outcome = condition.solve(first)[0]
    if outcome == CONTRACTED and condition.inside(first[0]):
        return first[0]
    if outcome == DOUBTFUL and (root := _confirmed(condition, first)) is not None:
        return root
    around = condition.guess * _factors(len(condition.guess))
    roots = around[condition.solve(around) >= CONVERGED]
    if outcome >= CONVERGED:
        roots = np.concatenate((first, roots))
    return _nearest(condition, roots[condition.inside(roots)])


@cache
def _factors(n: int) -> Matrix:
    """Return a few fixed ways to change each of n states, by up to `_ROUGHNESS`."""
    spread = np.outer(np.arange(1, 9), irregular(n)) % 1
    return np.asarray(_ROUGHNESS ** (2 * spread - 1))


def _from_simulation(condition: EquilibriumCondition) -> Vector | None:
    from bifkit.dynamics.integration.settle import settle

    if not condition.numerics.guessed:
        return None
    try:
        end = settle(condition.model)
    except BifkitError:
        return None
    if end is None:
        return None
    point = np.array([condition.numerics.reduce(end)])
    converged = condition.solve(point, np.maximum(np.abs(point[0]), np.abs(condition.guess)))[0]
    return point[0] if converged >= CONVERGED and condition.inside(point[0]) else None


def _from_anywhere(condition: EquilibriumCondition) -> Vector | None:
    from bifkit.search.roots import search

    result = search(condition, _MOST_PATHS)
    roots = [root for root in result.roots if is_smooth(condition, root)] or result.roots
    return _nearest(condition, np.array(roots)) if roots else result.continuum


_METHODS = (_from_guess, _from_simulation, _from_anywhere)


def _with_sparse_matrices(condition: EquilibriumCondition) -> Vector | None:
    from bifkit.search.large import nearby_root

    with np.errstate(all="ignore"):
        return nearby_root(condition)


def _confirmed(condition: EquilibriumCondition, points: Matrix) -> Vector | None:
    """Return the multiple root, or the point of a continuum, at which Newton's method stalled."""
    from bifkit.search.sieve import Sieve

    sieve = Sieve(condition)
    sieve.add(points, np.array([DOUBTFUL]))
    return sieve.roots[0] if sieve.roots else sieve.continuum


def _nearest(condition: EquilibriumCondition, roots: Matrix) -> Vector | None:
    """Choose by relative distance, in which zero is far from any guess but zero."""
    if len(roots) < 2:
        return roots[0] if len(roots) else None
    guess, sizes = np.abs(condition.guess), np.abs(roots)
    # A guess at a positive quantity is good to a factor; one at a signed quantity, to a distance.
    units = np.maximum(guess, sizes)
    units = np.where(condition.lower >= 0, units, np.sqrt(units) * np.sqrt(guess))
    units = np.where(guess == 0, 2 * sizes.max(axis=0), units) + TINY
    units = with_radii(units, condition.numerics.angle_periods)
    distances = ((condition.apart(roots, condition.guess) / units) ** 2).sum(axis=1)
    return np.asarray(roots[distances.argmin()])


def _failure(condition: EquilibriumCondition) -> str:
    start = f"No {condition.noun} was found"
    values = condition.residual(condition.guess)
    if not np.isfinite(values).all():
        state = condition.numerics.states[int(np.isfinite(values).argmin())]
        return (
            f"{start}: the equation of {state} has no finite value at the initial state "
            f"({condition.describe(condition.guess)}). Give a rough guess with init={{...}}."
        )
    point = condition.guess[None].copy()
    if not condition.numerics.field.is_large:
        condition.limits[1:] = [[-np.inf], [np.inf]]
        if condition.solve(point)[0] >= CONVERGED:
            place = condition.describe(point[0])
            return (
                f"{start} in the domain; there is one outside it, at {place}. "
                "Widen the domain, or start from other parameter values."
            )
    return (
        f"{start} at these parameter values, neither by Newton's method nor by a wider search. "
        "Start from values at which there is one, with model.replace(...), or "
        "give a closer guess with init={...}."
    )
