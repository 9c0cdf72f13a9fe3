"""Every equilibrium or fixed point in a model's domain."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy

from bifkit.kernels.struct import Vector
from bifkit.search.cases import PolynomialSearch
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.newton import CONVERGED
from bifkit.search.pieces import search_pieces
from bifkit.search.rational import NotRational, factored_system
from bifkit.search.scatter import scatter
from bifkit.search.sieve import Sieve

if TYPE_CHECKING:
    from bifkit.model.model import Model

MAX_PATHS = 20_000
_MOST_ROOTS = {True: 1000, False: 50}  # that scattered starts collect, by "is the domain bounded?"


@dataclass(frozen=True)
class Search:
    """The isolated roots found, whether that is provably all, and what the user should be told."""

    roots: list[Vector]
    complete: bool
    continuum: Vector | None
    caveats: list[str]
    doubt: str = ""  # why the list is only as good as that of a model which is not rational


def all_roots(model: Model, *, max_paths: int = MAX_PATHS) -> list[Vector]:
    """Return the reduced states of each isolated equilibrium in the domain, in ascending order.

    Caveats, such as a continuum of equilibria, become warnings; `search` returns them instead.
    """
    result = search(EquilibriumCondition(model), max_paths)
    for caveat in filter(None, [result.doubt, *result.caveats]):
        warnings.warn(caveat, RuntimeWarning, stacklevel=3)
    return result.roots


def search(condition: EquilibriumCondition, max_paths: int = MAX_PATHS) -> Search:
    """Solve a rational model by homotopy, within `max_paths`, and any other from many starts."""
    if condition.numerics.field.is_large:
        from bifkit.search.large import several_roots

        with np.errstate(all="ignore"):
            return Search(sorted(several_roots(condition), key=np.sum), False, None, [])
    sieve, caveats = Sieve(condition), []
    algebra = _polynomial_search(condition, max_paths)
    is_polished = algebra is not None and _polish(condition, algebra.candidates, sieve)
    complete = algebra is not None and algebra.complete
    doubt = ""
    if algebra is not None and not complete:
        doubt = (
            "The polynomial system is too large or too ill-conditioned to be solved completely, so "
            f"some {condition.noun} may be missing. A domain, such as 'nonnegative', helps."
        )
    if algebra is None or not complete or algebra.degenerate or not is_polished:
        bounded = bool(np.isfinite(condition.limits).all())
        # Each angle can double the number of roots, as a pendulum hangs or stands.
        circles = int(np.count_nonzero(condition.numerics.angle_periods))
        most = min(_MOST_ROOTS[bounded or algebra is not None] * 2**circles, _MOST_ROOTS[True])
        limit = len(sieve.roots) + most
        limit = search_pieces(condition, sieve, limit)
        scatter(condition, sieve, limit)
        if len(sieve.roots) > limit:
            sieve.roots.sort(key=lambda u: np.abs((u - condition.guess) / condition.typical).max())
            del sieve.roots[limit // 2 :]
            caveats.append(
                f"The search stopped after {limit} solutions, and there may be infinitely many. "
                f"The {limit // 2} found nearest to the initial state are returned; give the model "
                f"a smaller domain, such as domain={{{condition.model.states[0]!r}: (0, 6.28)}}."
            )
    if sieve.continuum is not None:
        caveats.append(
            f"The {condition.noun} at {condition.describe(sieve.continuum)} is one of a continuum, "
            "which is left out: only isolated ones are returned. If a quantity is conserved, fix "
            "it with constraints=[...]; also look for a rate that is zero."
        )
    # Rounded, so that states equal but for rounding leave the order to the next state.
    roots = sorted(sieve.roots, key=lambda u: [float(f"{value:.9e}") for value in u])
    return Search(roots, complete, sieve.continuum, caveats, doubt)


def _polish(condition: EquilibriumCondition, candidates: list[Vector], sieve: Sieve) -> bool:
    """Add the roots near the candidates to the sieve; False if one of them did not converge.

    Each state is first measured by itself, which keeps the smallest. But rounding can leak into a
    state that is zero, and then it never settles unless it has a typical size.
    """
    if not candidates:
        return True
    points = np.array(candidates)
    outcomes = condition.solve(points, np.zeros(len(condition.guess)))
    sieve.add(points, outcomes)
    if not len(points := np.array(candidates)[outcomes < CONVERGED]):
        return True
    outcomes = condition.solve(points, condition.typical)
    sieve.add(points, outcomes)
    return bool((outcomes >= CONVERGED).all())


def _polynomial_search(condition: EquilibriumCondition, max_paths: int) -> PolynomialSearch | None:
    system = condition.numerics
    if (expressions := system.expressions) is None or system.has_angles or not max_paths:
        return None
    if condition.model.is_map:
        pairs = zip(expressions, system.states, strict=True)
        expressions = [sympy.Add(f, -sympy.Symbol(u), evaluate=False) for f, u in pairs]
    try:
        equations, poles = factored_system(expressions, system.states, condition.values)
    except NotRational:
        return None
    return PolynomialSearch(equations, poles, condition.lower, condition.upper, max_paths)
