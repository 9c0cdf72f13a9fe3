"""Curves of equilibria and of fixed points, seen from Python."""

from typing import Any

import numpy as np

from bifkit.continuation.records import Records
from bifkit.curves import equilibrium_system as system
from bifkit.curves.problem import Problem
from bifkit.curves.system import ModelCurve
from bifkit.kernels.eigen import eigenvalues
from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import ComplexVector, Matrix, Vector


class EquilibriumProblem(Problem):
    """The solution in x is the reduced state."""

    @property
    def spectrum_size(self) -> int:
        return len(self.typical)

    @property
    def most_points(self) -> int:
        return self.options.max_points or 20_000

    @property
    def mark_count(self) -> int:
        return self.lead + len(self.typical)

    def fits(self, x: Vector) -> bool:
        # A lone equilibrium has no free parameter.
        wanted = (2,) if self.kind.condition_count else (0, 1)
        return len(x) == self.mark_count and len(self.ranges) in wanted

    def new_curve(self, x: Vector) -> ModelCurve:
        n, size = len(self.typical), len(x)
        curve = system.EquilibriumCurve(
            solve=address_of(system.solve),
            analyse=address_of(system.analyse),
            linearisation=self.field.linearisation(self.free),
            linear=np.zeros((n, 1 + n + len(self.free))),
            matrix=np.zeros((size, size + self.lead + 1)),
        )
        if self.kind.needs_forms:
            curve.complex_matrix = np.zeros((n + 1, n + 2), complex)
            curve.complex_vectors = np.zeros((5, n), complex)
            curve.directions = np.zeros((2, 4 * n))
        return self._finish(curve, size)

    def _finish(self, curve: Any, size: int) -> ModelCurve:
        """Set what does not depend on the linear algebra."""
        curve.describe, curve.adapt = address_of(system.describe), address_of(system.adapt)
        # Difference quotients stand in for the Jacobian of a model that has no equations.
        curve.spectrum_error = 1e-12 if self.numerics.expressions else 1e-9
        curve.is_noisy = not self.numerics.expressions
        curve.turn, curve.motion = 0.12, 0.2 if self.on_circle else np.inf
        curve.outline, curve.outline_turn = len(self.free), curve.turn
        curve.resolution, curve.short_step, curve.slack = 1e-6, 5e-3, 1e-9
        curve.clearance = 5e-4 if self.kind.condition_count else 1e-4
        curve.scales = np.ones(size)
        furnished: ModelCurve = self._furnish(curve, 1 / 40)
        furnished.allocate(size)
        return furnished

    def mark_scales(self, curve: ModelCurve) -> Vector:
        return 1 / curve.gauge

    def first_states(self, records: Records) -> Matrix:
        return records.unknowns(self.lead, len(self.typical))

    def jacobian(self, x: Vector) -> Any:
        """Return the Jacobian of the equilibrium condition in the state."""
        matrix = self.field.jacobian(x[self.lead :], self.parameters(x))
        return matrix - np.eye(len(matrix)) if self.model.is_map else matrix

    def solve_shifted(
        self, jacobian: Any, sizes: Vector, shift: complex, right: Any, border: Any
    ) -> Any:
        """Solve with ``shift - jacobian`` in units of `sizes`, bordered unless `border` is None."""
        matrix = shift * np.eye(len(sizes)) - jacobian * sizes / sizes[:, None]
        if border is not None:
            matrix = np.block([[matrix, border[:, None]], [border.conj(), np.zeros(1)]])
        rows = np.abs(matrix).max(axis=1)
        return np.linalg.solve(matrix / rows[:, None], right / rows)

    def spectrum_at(self, x: Vector) -> ComplexVector:
        spectrum = np.full(self.spectrum_size, np.nan, complex)
        eigenvalues(np.array(self.jacobian(x), order="C"), len(spectrum), spectrum)
        return spectrum + self.model.is_map
