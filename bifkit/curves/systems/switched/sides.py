"""Choosing the sides of the switches for a solution, also one that lies on a switch."""

from typing import Any

import numpy as np

from bifkit.continuation.curve import TINY
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.dense import generic_vector
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.compiled.pieces import Pieces, with_sides

_NUDGE = 1e-13  # of a state: more than its rounding, and less than the blur of a margin
_DIFFERENT = 1e-9  # of their terms: two pieces that differ by less agree
ON_SWITCH = 0.5  # the side at which abs has the slope 0 and sign the value 0


def _inward(problem: CurveProblem, states: Any, floors: Vector) -> Any:
    """Return a tiny move into the domain, by different shares of the states."""
    view = problem.numerics
    shares = _NUDGE * (2 + generic_vector(len(floors)))
    return (shares * (np.abs(states) + floors) + TINY) * np.where(
        states < view.upper[view.kept], 1, -1
    )


def natural_sides(
    problem: CurveProblem, pieces: Pieces, states: Any, p: Vector, times: Any, floors: Vector
) -> Any:
    """Return the sides that the model takes. On a switch, those just inside the domain count."""
    return pieces.sides_of(pieces.natural(states + _inward(problem, states, floors), p, times))


def resting_sides(problem: CurveProblem, pieces: Pieces, states: Matrix, p: Vector) -> Matrix:
    """Return the sides of an equilibrium, or of each iterate of a map's orbit."""
    move = _inward(problem, states, problem.typical)
    inner, outer = pieces.sides_of(pieces.natural(np.array([states + move, states - move]), p))
    if (inner == outer).all():
        return np.asarray(inner)
    options = np.array(
        [inner, outer, np.where((inner != outer) & pieces.is_even, ON_SWITCH, inner)]
    )
    view, n = problem.numerics, states.shape[1]
    rates = pieces.field.evaluate(states, with_sides(p, options))
    slopes = pieces.field.jacobian(states, with_sides(p, options), problem.free)
    units = np.append(np.abs(states).max(axis=0) + problem.typical, problem.widths)
    slopes = np.nan_to_num(slopes * units)
    terms = np.abs(slopes).sum(axis=-1).max(axis=0) + TINY
    with np.errstate(all="ignore"):
        misses = np.nan_to_num(np.abs(rates - problem.field.evaluate(states, p)) / terms).max(
            axis=(1, 2)
        )
    if misses[0] > _DIFFERENT:  # f jumps, and the solution belongs to another piece
        return np.asarray(options[misses.argmin()])
    is_on_edge = (states <= view.lower[view.kept]).any() or (states >= view.upper[view.kept]).any()
    is_alike = (np.abs(slopes[0] - slopes[1]).sum(axis=-1) <= _DIFFERENT * terms).all()
    if len(states) > 1 or is_on_edge or is_alike or misses[2] > _DIFFERENT:
        return np.asarray(inner)
    # A branch that stays on the switch, as the rest state of an oscillator does, takes the mean.
    matrix = (slopes[2, 0] - problem.model.is_map * np.eye(n, len(units)) * units) / terms[
        0, :, None
    ]
    normals = pieces.switching.jacobian(states[0], with_sides(p, options[2, 0]), problem.free)
    normals = np.nan_to_num(normals[: pieces.count][(inner != outer)[0]] * units)
    across = normals - normals @ np.linalg.pinv(matrix) @ matrix
    stays = np.abs(across).max() <= _DIFFERENT * np.abs(normals).max()
    return np.asarray(options[2] if stays else inner)
