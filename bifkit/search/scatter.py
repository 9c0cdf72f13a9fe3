"""The search for any model: Newton's method from many starts, with deflation."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.struct import Matrix
from bifkit.model.compiled.batch import newton_steps
from bifkit.progress import check_patience
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.sieve import Sieve

# The standard deviation of the starts' sizes, in decades, in successive rounds.
_SPREADS = (0.5, 1.0, 2.0, 4.0, 0.7, 1.5)
_MOST_ROUNDS = 30
_FARTHEST = 1e12  # times a state's typical size: beyond it constants are lost in rounding
_ROUND_WORK = 2_000_000  # starts times n**3, the cost of a Newton step
_TWIN_DECADES = -4, -1  # how far, for its size, a root's twin is sought
# The shares of the starts that are drawn in each way. Every way suits some models, so none is rare.
_NEAR_GUESS, _MIXED_SIGNS, _ON_FACE, _UNIFORM = 0.3, 0.6, 0.3, 0.5
_ROUND_THE_CIRCLE = 0.85  # an angle has no preferred size, though symmetry favours 0


def scatter(condition: EquilibriumCondition, sieve: Sieve, limit: int) -> None:
    """Add roots to the sieve until four rounds in a row find none, or there are more than `limit`.

    Every round starts Newton's method at scattered points, then again with the known roots
    deflated: from far off, and from just beside each root, whose twin may be close by near a fold.
    """
    random = np.random.default_rng(0)
    n = len(condition.guess)
    idle = 0
    for index in range(_MOST_ROUNDS):
        before = len(sieve.roots)
        count = min(40 + 15 * n + 10 * before, _ROUND_WORK // n**3 + 8)
        starts = scattered_starts(condition, random, count, _SPREADS[index % len(_SPREADS)])
        _relax(condition, starts[count // 2 : -2], random)
        _try(condition, sieve, starts[count // 8 :], limit)
        if sieve.roots and len(sieve.roots) <= limit:
            known = np.array(sieve.roots)
            beside = known[random.integers(len(known), size=min(4 * len(known), count // 4))]
            offsets = random.normal(size=beside.shape)
            offsets *= 10 ** random.uniform(*_TWIN_DECADES, (len(beside), 1))
            beside += offsets * np.where(beside == 0, condition.typical, beside)
            beside = np.where(beside < condition.lower, 2 * condition.lower - beside, beside)
            _try(condition, sieve, np.vstack([starts[: count // 8], beside]), limit, known)
        idle = 0 if len(sieve.roots) > before else idle + 1
        if idle == (4 if sieve.roots else 8) or len(sieve.roots) > limit:
            return


def _try(
    condition: EquilibriumCondition,
    sieve: Sieve,
    starts: Matrix,
    limit: int,
    known: Matrix | None = None,
) -> None:
    check_patience()
    outcomes = condition.solve(starts, condition.typical, known)
    farthest = _FARTHEST * np.maximum(condition.typical, abs(condition.guess))
    near = (np.abs(starts) <= farthest).all(axis=1)
    sieve.add(starts[near], outcomes[near], limit)


def _relax(condition: EquilibriumCondition, points: Matrix, random: np.random.Generator) -> None:
    """Hold one state of each point, and let the others settle (a Newton step on their equations).

    Newton's method converges in a stiff model only from near the thin set where its fast states
    are at rest, which no scattered point hits.
    """
    count, n = points.shape
    if n == 1 or not count:
        return
    held = np.arange(n) == random.integers(n, size=(count, 1))
    with np.errstate(all="ignore"):
        for _ in range(2):
            residuals = np.where(held, 0.0, condition.residual(points))
            matrices = np.where(held[:, :, None], np.eye(n), condition.jacobian(points))
            moved = points + newton_steps(matrices, residuals)
            inside = (condition.lower <= moved) & (moved <= condition.upper)
            usable = (inside & np.isfinite(moved)).all(axis=1)
            points[usable] = moved[usable]


def scattered_starts(
    condition: EquilibriumCondition, random: np.random.Generator, count: int, spread: float
) -> Matrix:
    """Draw points of the domain: log-normal in size, or uniform between bounds, some on a face."""
    lower, upper, guess = condition.lower, condition.upper, condition.guess
    shape = (count, len(guess))

    def some_rows(share: float) -> NDArray[np.bool_]:
        return np.asarray(random.random((count, 1)) < share)

    # Large states tend to be large together, so half of the variance is shared.
    decades = spread * (random.normal(size=shape) + random.normal(size=(count, 1))) / np.sqrt(2)
    centres = np.where(some_rows(_NEAR_GUESS) & (guess != 0), guess, condition.typical)
    signs = np.where(some_rows(_MIXED_SIGNS), random.choice([-1, 1], shape), 1)
    points = centres * 10**decades * signs
    points[some_rows(_ON_FACE) & (random.random(shape) < 0.5)] = 0.0
    points = np.where(points < lower, lower + np.abs(points), points)
    points = np.where(points > upper, upper - np.abs(points), points)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    corner, widths = np.where(bounded, lower, 0), np.where(bounded, upper - lower, 0)
    uniform = corner + widths * random.random(shape)
    points = np.where(bounded & (some_rows(_UNIFORM) | (points < lower)), uniform, points)
    if condition.numerics.has_angles:
        periods = condition.numerics.angle_periods
        anywhere = condition.numerics.lap_starts + periods * random.random(shape)
        points = np.where((periods > 0) & some_rows(_ROUND_THE_CIRCLE), anywhere, points)
    points[-2:] = guess, np.clip(0.0, lower, upper)
    return points
