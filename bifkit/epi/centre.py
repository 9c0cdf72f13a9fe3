"""The coefficients a and b of Castillo-Chavez and Song at a threshold, as numbers."""

from __future__ import annotations

import math

import numpy as np

from bifkit.analysis.preparation import prepared
from bifkit.epi.linearised.generation import Generation, null_vectors
from bifkit.model.compiled.field import Array
from bifkit.model.numerics import numerics

_CANCELLED = 1e-9  # of its terms: a smaller sum has no certain sign
_NO_SHARE = 1e-14  # of the largest: a smaller component of a null vector is zero
_TRACE = 1e-100  # an infection that only picks the side of a kink, as in max(0, I)
_BALANCING_STEPS = 8
_RANK_GAP = 1e-13


class Centre:
    """The centre manifold of the infection-free equilibrium `u` at the parameters `p`.

    Attributes
    ----------
    left, right
        The null vectors among the infected states; None unless the zero eigenvalue is simple.
    followers
        The uninfected states that do more than count.
    core
        The model without the others. Its conserved sums include those that the values make.
    """

    def __init__(self, generation: Generation, name: str, u: Array, p: Array) -> None:
        self.generation, self.name, self.u, self.p = generation, name, u, p
        self.model = generation.model_at(u, p)
        self.direction, self.a, self.b = "degenerate", math.nan, math.nan
        F, V = generation.matrices(u, p)
        if (vectors := null_vectors(F - V, np.eye(len(F)))) is None:
            return
        left, right = (np.where(np.abs(x) > _NO_SHARE * np.abs(x).max(), x, 0) for x in vectors)
        self.right = right / right[right != 0][0]
        self.left = left / (left @ self.right)
        column = list(self.model.params).index(name)
        self.b = float(generation.gradient(u, p, self.left, self.right, 1.0)[column])

        self.core = prepared(self.model, [name])[0]
        self.followers = [x for x in self.core.states if x not in generation.infected]
        view, rows = numerics(self.model), self._places(generation.infected)
        state = view.start.copy()
        state[rows] = _TRACE * self.right
        if (w := self._whole_null_vector(view.full_field.jacobian(state, view.p))) is not None:
            # Split by state, a shows how much cancels in it, and so whether its sign is certain.
            parts = view.full_field.multilinear(state, view.p, w, np.diag(w))[:, rows] * self.left
            self.a = float(parts.sum())
            if abs(self.a) > _CANCELLED * np.abs(parts).sum():
                self.direction = "backward" if self.a > 0 else "forward"

    def _places(self, names: tuple[str, ...] | list[str]) -> list[int]:
        return [self.model.states.index(name) for name in names]

    def _whole_null_vector(self, jacobian: Array) -> Array | None:
        """Complete the null vector by the uninfected states; None unless they follow uniquely."""
        rows, others = self._places(self.generation.infected), self._places(self.followers)
        weights = np.zeros((len(numerics(self.core).laws), len(jacobian)))
        weights[:, self._places(self.core.states)] = numerics(self.core).weights
        equations = np.vstack([jacobian[others], weights])
        matrix, target = equations[:, others], -equations[:, rows] @ self.right
        w = np.zeros(len(jacobian))
        w[rows] = self.right
        if not np.isfinite(equations).all():
            return None
        if others:
            # The trace of infection must not pass for a slope, which the balancing would magnify.
            matrix = np.where(np.abs(matrix) > math.sqrt(_TRACE), matrix, 0.0)
            units = np.ones(len(others))
            for _ in range(_BALANCING_STEPS):  # so that the rank does not depend on units
                row_sizes = np.sqrt(np.abs(matrix).max(axis=1))
                column_sizes = np.sqrt(np.abs(matrix).max(axis=0))
                row_sizes[row_sizes == 0], column_sizes[column_sizes == 0] = 1, 1
                matrix = matrix / row_sizes[:, None] / column_sizes
                target, units = target / row_sizes, units * column_sizes
            solution, _, rank, _ = np.linalg.lstsq(matrix, target, rcond=_RANK_GAP)
            if rank < len(others):
                return None
            w[others] = solution / units
        return w
