"""Choosing the states that the laws of a model remove, and a start that obeys those laws."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.errors import ModelError
from bifkit.model.laws.conserved import Law
from bifkit.model.symbolic.interpreter import Expr, value_of
from bifkit.model.system import System

Array = NDArray[Any]
Steps = tuple[tuple[int, int], ...]  # (law, state) for each pivot of the elimination

# A state that is found by subtraction has the absolute error of the largest term of its sum.
_SMALLEST_SHARE = 1e-4


def parameter_values(system: System, params: Mapping[str, Any]) -> dict[Expr, Any]:
    return {system.scope.values[name]: np.float64(value) for name, value in params.items()}


def weight_matrix(laws: Sequence[Law], size: int, known: dict[Expr, Any]) -> Array:
    matrix = np.zeros((len(laws), size))
    for row, law in zip(matrix, laws):
        row[list(law.weights)] = [value_of(weight, known) for weight in law.weights.values()]
        if not np.isfinite(row).all():
            raise ModelError(f"The sum {law.text} has no finite value at these parameter values.")
    return matrix


def choose_steps(
    laws: Sequence[Law], weights: Array, sizes: Array, preferred: Collection[int] = ()
) -> Steps:
    """Pick the largest term of each sum in turn, so that the small states keep their accuracy.

    The sums go from the smallest to the largest, so that a small one is never computed from a
    large one. The `preferred` states win unless they are far smaller than the largest.
    """
    work = weights.copy()
    sizes = np.abs(sizes) + 1e-30 * (np.abs(sizes).max() or 1.0)
    bonus = 1 - 1e-9 * np.count_nonzero(weights, axis=0)  # in a tie, a state that fewer sums share
    bonus[list(preferred)] /= _SMALLEST_SHARE
    steps = []
    for law in np.argsort((np.abs(weights) * sizes).max(axis=1), kind="stable").tolist():
        row = work[law].copy()
        if not row.any():
            raise ModelError(
                f"At these parameter values the sum {laws[law].text} vanishes or repeats another. "
                "Change the parameters in it."
            )
        state = int(np.argmax(np.abs(row) * sizes * bonus))
        sharing = np.flatnonzero(work[:, state])
        change = np.outer(work[sharing, state] / row[state], row)
        rest = work[sharing] - change
        work[sharing] = np.where(np.abs(rest) > 1e-12 * np.abs(change), rest, 0.0)
        steps.append((law, state))
    return tuple(steps)


def onto_constraints(
    laws: Sequence[Law],
    known: dict[Expr, Any],
    state: Array,
    bounds: Array,
    unset: Collection[int] = (),
) -> Array:
    """Return a state near `state` that obeys the declared constraints, within `bounds` if it can.

    The `unset` states take up the difference, or else the largest ones. If that leaves the
    domain, all states change in proportion to their size.
    """
    weights = weight_matrix(laws, len(state), known)
    totals = np.array([value_of(law.total, known) for law in laws])
    if not np.isfinite(totals).all():
        raise ModelError("The total of a constraint is not finite at these parameter values.")
    gap = totals - weights @ state
    if (np.abs(gap) <= 1e-14 * (np.abs(weights) @ np.abs(state))).all():
        return state
    scale = np.abs(state).max() or 1.0
    sizes = np.abs(state)
    sizes[list(unset)] = 1e6 * scale
    attempts = []
    for choice in (sizes, state):
        pivots = [pivot for _, pivot in choose_steps(laws, weights, choice)]
        moved = state.copy()
        moved[pivots] += np.linalg.solve(weights[:, pivots], gap)
        attempts.append(moved)
    shares = np.abs(state) + 1e-12 * scale
    multipliers = np.linalg.lstsq(weights * shares @ weights.T, gap, rcond=None)[0]
    attempts.append(state + shares * (multipliers @ weights))
    for moved in attempts:
        inside = np.clip(moved, bounds[:, 0], bounds[:, 1])
        if np.abs(inside - moved).max() <= 1e-11 * np.abs(moved).max():
            return np.asarray(inside)
    return attempts[0]
