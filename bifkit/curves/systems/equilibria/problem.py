"""Curves of equilibria and of fixed points, seen from Python."""

from typing import Any, ClassVar

import numpy as np

from bifkit.continuation.curve import LEAST_DOUBT, Methods, Settings, Stop
from bifkit.continuation.records import Records
from bifkit.curves.systems.equilibria import equations as system
from bifkit.curves.systems.laps import orbit_of_iterates
from bifkit.curves.systems.model_curve import SMALLEST_SHARE, ModelCurve
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.eigen import eigenvalues
from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import ComplexVector, Matrix, Vector
from bifkit.model.circles import DISC_CENTRE, TURN
from bifkit.model.symmetry import Symmetry

_ON_EDGE = 1e-14  # of its size: a state this close to an edge is off it by rounding alone
_DIFFERENCED_DOUBT = 1e-9  # the error of a spectrum that comes from difference quotients

# See `Settings`. A turn of 0.12 is the most that a drawn line can hide.
_STEPS = dict(turn=0.12, outline_turn=0.12, resolution=1e-6, short_step=5e-3, slack=1e-9)
_USUAL_STEP = 1 / 40  # of the range
_MULTIPLIER_MOTION = 0.2  # eigenvalues have no unit in which to limit theirs
_CLEARANCE, _CURVE_CLEARANCE = 1e-4, 5e-4  # a condition's differences need the more


class EquilibriumProblem(CurveProblem):
    """The solution in x is the reduced state."""

    stops = frozenset(Stop) - {
        *(Stop.NONE, Stop.NEEDS_ROOM, Stop.SHRUNK, Stop.HALVED),
        *(Stop.LONG_PERIOD, Stop.MESH_LIMIT, Stop.ORIGIN),
        *(Stop.SINGULAR_END, Stop.DIED_OUT, Stop.UNSTABLE, Stop.TIP, Stop.SLOWING),
    }
    work_space: ClassVar[type[system.EquilibriumCurve]] = system.EquilibriumCurve
    has_exact_tangents = True
    fine_share, parameter_noise, flat_fold_test, stall_noise = 0.01, 1e-10, np.inf, 0.0

    @property
    def on_circle(self) -> bool:
        return self.model.is_map

    @property
    def spectrum_size(self) -> int:
        return len(self.typical)

    @property
    def most_points(self) -> int:
        return self.options.max_points or 20_000

    @property
    def signature_size(self) -> int:
        return self.lead + len(self.typical)

    def fits(self, x: Vector) -> bool:
        # A lone equilibrium has no free parameter.
        wanted = (2,) if self.kind.condition_count else (0, 1)
        return len(x) == self.signature_size and len(self.ranges) in wanted

    def new_curve(self, x: Vector) -> ModelCurve:
        return self._furnish(self._blank(lambda: self._dense_curve(len(x)), len(x)), _USUAL_STEP)

    def _dense_curve(self, size: int) -> ModelCurve:
        n = len(self.typical)
        curve = self.work_space(
            methods=Methods(solve=address_of(system.solve), analyse=address_of(system.analyse)),
            linearisation=self.kernel_field.linearisation(self.free),
            linear=np.zeros((n, 1 + n + len(self.free))),
            matrix=np.zeros((size, size + self.lead + 1)),
        )
        if self.kind.needs_forms:
            curve.complex_matrix = np.zeros((n + 1, n + 2), complex)
            curve.complex_vectors = np.zeros((5, n), complex)
            curve.directions = np.zeros((2, 4 * n))
        self._lay_out_states(curve, size)
        return curve

    def _finish(self, curve: system.EquilibriumCurve, size: int) -> ModelCurve:
        """Set all that does not depend on the linear algebra."""
        self._lay_out_states(curve, size)
        return self._furnish(curve, _USUAL_STEP)

    def _lay_out_states(self, curve: system.EquilibriumCurve, size: int) -> None:
        curve.methods.describe = address_of(system.describe)
        curve.methods.adapt = address_of(system.adapt)
        # Difference quotients stand in for the Jacobian of a model that has no equations.
        curve.spectrum_error = LEAST_DOUBT if self.numerics.expressions else _DIFFERENCED_DOUBT
        curve.settings = Settings(
            is_noisy=not self.numerics.expressions,
            outline=len(self.free),
            motion=_MULTIPLIER_MOTION if self.on_circle else np.inf,
            clearance=_CURVE_CLEARANCE if self.kind.condition_count else _CLEARANCE,
            **_STEPS,
        )
        curve.scales = np.ones(size)
        self._lay_out(curve)
        curve.allocate(size)

    def signature_scales(self, curve: ModelCurve) -> Vector:
        return 1 / curve.gauge

    def first_states(self, records: Records) -> Matrix:
        return records.unknowns(self.lead, len(self.typical))

    def states(self, records: Records) -> Matrix:
        """Return the states, exactly on any edge of the domain that they lie on."""
        full, (states, bounds, _) = super().states(records), self.edges
        margins = self.tests(records.diagnostics)[:, self.test_count :]
        largest = max(self.typical.tolist())
        if margins.size and not margins.min() > _ON_EDGE * largest:
            sizes = np.full(full.shape[1], largest)
            sizes[self.numerics.kept] = self.typical
            rows, edges = np.nonzero(~(margins > _ON_EDGE * sizes[states]))
            full[rows, states[edges]] = bounds[edges]
        return full

    def orbit(self, x: Vector) -> Orbit:
        if self.model.is_map:
            return orbit_of_iterates(self.numerics, self.parameters(x), x[None, self.lead :])
        return Orbit.of_iterates(x[None, self.lead :])

    def solution_from(self, orbit: Orbit) -> Vector:
        return orbit.first_state

    def moments(self, diagnostics: Vector) -> tuple[float, Vector, Vector]:
        state = self.signature(diagnostics)[self.lead :]
        mean, size = state, np.abs(state)
        if self.numerics.has_angles:  # as a cycle marks them
            (angles,), mean = self.numerics.angle_periods.nonzero(), state.copy()
            radii = self.numerics.angle_periods[angles] / TURN
            mean[angles] = radii * (DISC_CENTRE + np.cos(state[angles] / radii))
            size[angles] = radii * (DISC_CENTRE + np.sin(state[angles] / radii))
        return float(self.model.is_map), mean, size

    @property
    def signature_periods(self) -> Vector:
        return np.concatenate([np.zeros(self.lead), self.numerics.angle_periods])

    def mirrored(self, vector: Vector, symmetry: Symmetry) -> Vector:
        return np.append(vector[: self.lead], symmetry(vector[self.lead :]))

    def sizes_at(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x[self.lead :]), SMALLEST_SHARE * self.typical)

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
            inside, matrix = matrix, np.zeros((len(right),) * 2, np.result_type(matrix, border))
            matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1] = inside, border, border.conj()
        rows = np.abs(matrix).max(axis=1)
        return np.linalg.solve(matrix / rows[:, None], right / rows)

    def spectrum_at(self, x: Vector) -> ComplexVector:
        spectrum = np.full(self.spectrum_size, np.nan, complex)
        eigenvalues(np.array(self.jacobian(x), order="C"), len(spectrum), spectrum)
        return spectrum + self.model.is_map
