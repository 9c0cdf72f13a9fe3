"""Finding the linear relations that a cycle keeps as the parameters vary."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from bifkit.curves.systems.cycles.problem import CycleProblem
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.symmetric import equations
from bifkit.curves.systems.symmetric.equations import SAMPLED, SymmetricCurve
from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import Matrix, Vector

# A multiplier 1 breaks a symmetry of even order, and an odd power of that has one of these shifts.
_SHIFTS = (1 / 8, 1 / 4, 1 / 2)
_SAMPLES_A_STATE = 24
_BROKEN = 1e-4  # of the states' sizes: the mesh's own error leaves less in a true relation
_ROUNDS, _MOVE = 3, 0.2  # of the spreading, and the share of a size or range that each moves


@dataclass(frozen=True, eq=False)
class SymmetricProblem(CycleProblem):
    work_space = SymmetricCurve

    def _relations(self, x: Vector, shift: float) -> Matrix:
        """Return the relations that hold on the orbit, and that the model then preserves.

        The few harmonics of a smooth orbit meet others by chance. Mixing its points, and moving
        them with the model at other parameter values, breaks those.
        """
        orbit, typical, random = self.orbit(x), self.typical, np.random.default_rng(0)
        count = _SAMPLES_A_STATE * (1 + len(typical))
        phases = random.uniform(0, 1 - shift, (count, 1)) + np.array([0, shift])
        if not orbit.is_discrete:
            pairs = orbit.states_at(phases.ravel()).reshape(count, 2, -1)
        elif (len(orbit.widths) * shift) % 1:
            return np.zeros((0, 2 * len(typical) + 1))
        else:
            pairs = orbit.states[(phases * len(orbit.widths)).astype(int), 0]
        bounds, seen = np.array(list(self.ranges.values())).T, [pairs]
        for _ in range(_ROUNDS):
            pairs = pairs + random.random((count, 1, 1)) * (random.permutation(pairs) - pairs)
            values = x[: self.lead] + _MOVE * (random.uniform(*bounds) - x[: self.lead])
            moves = self.field.evaluate(pairs, self.parameters(values), orbit.period * phases)
            moves = np.nan_to_num((moves - pairs * orbit.is_discrete) / typical, posinf=0, neginf=0)
            pairs = pairs + _MOVE * typical * moves / (np.abs(moves).max() or 1.0)
            seen.append(pairs)
        rows = (np.concatenate(seen) / typical).reshape(len(seen) * count, -1)
        _, sizes, basis = np.linalg.svd(np.column_stack([rows, np.ones(len(rows))]), False)
        return np.ascontiguousarray(basis[sizes < _BROKEN * np.sqrt(len(rows))])

    def new_curve(self, x: Vector) -> CycleCurve:
        curve = cast(SymmetricCurve, super().new_curve(x))
        curve.solve_cycle, curve.methods.solve = curve.methods.solve, address_of(equations.solve)
        shifts = (*_SHIFTS, 0.0) if self.model.is_map else _SHIFTS
        found = {shift: self._relations(x, shift) for shift in shifts}
        # With no shift, the two samples are equal whatever the orbit.
        curve.shift = max(shifts, key=lambda s: len(found[s]) - (s == 0) * len(self.typical))
        curve.relations = found[curve.shift]
        curve.sampled = np.zeros((SAMPLED, 2 * len(self.typical)))
        curve.products = np.zeros(SAMPLED)
        return curve
