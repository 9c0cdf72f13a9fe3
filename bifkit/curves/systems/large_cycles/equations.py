"""The methods of a large cycle: Newton-Krylov steps on the collocation equations.

The layout, the metric and the ends of a curve are those of other cycles.
"""

from typing import Any

import numpy as np

from bifkit.continuation.curve import CURRENT, DOUBT, LEAST_DOUBT, Stop
from bifkit.curves.systems.cycles.adaptation import remesh, set_units, strictness_now
from bifkit.curves.systems.cycles.ends import reason_to_end
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.large_cycles.jacobians import rate_bound
from bifkit.curves.systems.large_cycles.subspace import Subspace
from bifkit.curves.systems.large_cycles.sweeps import Linearisations, Sweeps
from bifkit.curves.systems.model_curve import set_current_parameters
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.python_methods import PythonMethods
from bifkit.kernels.collocation import read_mesh
from bifkit.kernels.jit import kernel
from bifkit.kernels.mesh import is_well_spread, plan_stiff_mesh
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD, RADAU
from bifkit.kernels.struct import Matrix, Vector

_BLOCK = 2  # generic vectors: a symmetric domain has double multipliers, and one would see one
_SOLVED = 1e-9  # the relative residual of a Newton step
_DECISIVE = 0.3  # multipliers above this must have settled,
_SETTLED = 1e-9  # to this residual;
_SHOWN = 1e-6  # and others are given if they have this one
_FEWEST_BLOCKS = 4  # after which a multiplier near the unit circle has shown itself
_RATE_SAMPLES = 3


class LargeCycleCurve(PythonMethods, CycleCurve):
    lasting_rate: float  # a bound on the growth and the frequency of any perturbation

    def attach(self, problem: Any) -> None:
        self._problem, self._sizes, self.absent_sign = problem, problem.sizes[:, None], 1.0
        self._generic = np.random.default_rng(0).normal(size=(self.n, _BLOCK))
        self._linearised: tuple[Vector, Sweeps] | None = None
        self._linearisations = Linearisations(problem.field, problem.free)
        self.methods.solve, self.methods.analyse = map(self.callback, (self._solve, self._analyse))

    def _allocate_algebra(self, intervals: int) -> None:
        self.collocation.scales = np.ones((intervals, self.n))
        self.collocation.blocks = np.zeros((0, 0, 0))

    def _sweeps(self) -> Sweeps | None:
        problem, x = self._problem, self.x[: self.size]
        if self._linearised is None or not np.array_equal(self._linearised[0], x):
            orbit, p = problem.orbit(x), problem.parameters(x)
            try:
                self._linearised = x.copy(), self._linearisations.about(orbit, p)
            except ArithmeticError:
                self.newton.saw_nan = True
                return None
        return self._linearised[1]

    def _by_interval(self, vectors: Matrix) -> Any:
        """Return a view of the states in some vectors, by vector, interval, and point and state."""
        orbits = vectors[:, self.free_count + FIRST_INTERVAL : self.size]
        return orbits.reshape(len(vectors), self.collocation.count, -1)[:, :, 1:]

    def _rows(self, sweeps: Sweeps) -> Matrix:
        """Return the phase condition, as predicted at the first iteration, and the borders."""
        if self.newton.iteration == 0:
            self.phase[:] = 0.0
            if self.is_autonomous:
                widths = self._problem.orbit(self.x[: self.size]).widths
                slopes = (sweeps.slopes / widths[:, None, None]).reshape(len(widths), -1)
                weights = self._by_interval(self.weight[None])[0, :, self.n :]
                self._by_interval(self.phase[None])[0, :, self.n :] = weights * slopes
            else:
                self.phase[self.free_count + PERIOD] = 1.0
        return np.vstack([self.phase, self.newton.borders])[:, : self.size]

    def _subspace(self, sweeps: Sweeps, start: Matrix, functionals: Matrix) -> Subspace:
        def apply(block: Matrix) -> tuple[Matrix, Matrix]:
            if not len(functionals):
                return sweeps.last(block * self._sizes) / self._sizes, block[:0]
            last, changes = sweeps(block * self._sizes)
            return last / self._sizes, functionals @ changes.reshape(-1, block.shape[1])

        return Subspace(apply, start)

    def _solve(self) -> int:
        lead, x = self.free_count, self.x[: self.size]
        if not x[lead + PERIOD] > 0 or (sweeps := self._sweeps()) is None:
            return 0
        rows, extra = self._rows(sweeps), lead + 1
        functionals = self._by_interval(rows).reshape(extra, -1)
        units = np.diag(np.append(1 / self.gauge[:extra], 1.0))
        last, changes = sweeps(np.zeros((self.n, extra + 1)), units)
        pushes, corner = last / self._sizes, functionals @ changes.reshape(-1, extra + 1)
        corner[:, :extra] += rows[:, :extra] / self.gauge[:extra]
        corner[0, extra] += rows[0] @ (x - self.samples.points[CURRENT, : self.size])
        space = self._subspace(sweeps, np.hstack([pushes, self._generic]), functionals)
        for _ in range(_FEWEST_BLOCKS):
            space.grow()
        while True:
            (inside, outside), own = space.projection(), space.basis.T @ pushes
            count = len(inside)
            matrix = np.block(
                [[np.eye(count) - inside, -own[:, :extra]], [space.readings, corner[:, :extra]]]
            )
            right = np.eye(len(matrix), extra, -count)
            right[:, 0] = np.append(own[:, extra], -corner[:, extra])
            try:
                answer = np.linalg.solve(matrix, right)
            except np.linalg.LinAlgError:
                return 0
            misses = np.linalg.norm(outside @ answer[:count], axis=0)
            if (misses <= _SOLVED * np.abs(answer).max(axis=0)).all() or not space.grow():
                break
        if not np.isfinite(answer).all():
            return 0
        amounts = units @ np.vstack([answer[count:], np.eye(1, extra)])
        solutions = self.newton.solutions
        solutions[:, : self.size], solutions[:, :extra] = 0.0, amounts[:extra].T
        solutions[:, lead + PERIOD] *= self.is_autonomous
        changes = sweeps(space.basis @ answer[:count] * self._sizes, amounts)[1]
        self._by_interval(solutions)[:] = changes.transpose(2, 0, 1)
        return int(np.linalg.slogdet(matrix)[0])

    def _dominant(self, sweeps: Sweeps) -> tuple[Subspace, Any]:
        """Return a space in which the leading multipliers have settled, with its Ritz values.

        A flow's own direction comes first in it: the response to a longer period.
        """
        n, skipped = self.n, int(self.is_autonomous)
        is_complete = len(self.spectrum) == n - skipped
        start = np.eye(n) if is_complete else self._generic
        if skipped:
            flow = sweeps.last(np.zeros((n, 1)), np.eye(self.free_count + 2, 1, -self.free_count))
            start = np.hstack([flow / self._sizes, start])
        space = self._subspace(sweeps, start, np.zeros((0, self._by_interval(self.x[None]).size)))
        blocks, found = 0, None
        while space.grow():
            blocks, found = blocks + 1, None
            if blocks >= 2 * _FEWEST_BLOCKS:
                values, misses = found = space.ritz_values(skipped)
                sizes, kept = np.abs(values), slice(len(self.spectrum))
                if (misses < _SETTLED * max(sizes[0], 1.0))[kept][sizes[kept] > _DECISIVE].all():
                    break
        return space, found or space.ritz_values(skipped)

    def _analyse(self) -> int:
        if (sweeps := self._sweeps()) is None:
            return 0
        space, (values, misses) = self._dominant(sweeps)
        unit, size = max(abs(values[0]), 1.0), len(self.spectrum)
        is_decisive = np.abs(values) > _DECISIVE
        values = values[is_decisive | (misses < _SHOWN * unit)]
        values = values[: size - np.count_nonzero(values[:size].imag) % 2]
        self.spectrum[:] = np.append(values, np.zeros(size - len(values)))
        doubt = misses[:size][is_decisive[:size]].max(initial=0.0) / unit
        if self.is_autonomous:
            doubt += np.linalg.norm(space.images[:, 0] - space.basis[:, 0])
        self.diagnostics[DOUBT] = doubt + LEAST_DOUBT * unit
        self._bound_rates()
        return 1

    def _bound_rates(self) -> None:
        problem, x = self._problem, self.x[: self.size]
        states = problem.orbit(x).states_at(np.arange(_RATE_SAMPLES) / _RATE_SAMPLES)
        p = problem.parameters(x)
        self.lasting_rate = rate_bound(problem.field, states, p, problem.free, problem.sizes)

    def flip_mode(self) -> tuple[Orbit, Any]:
        """Return the orbit at x, and the eigenfunction of the multiplier nearest to -1."""
        orbit = self._problem.orbit(self.x[: self.size].copy())
        if (sweeps := self._sweeps()) is None:
            return orbit, np.full(orbit.values.shape, np.nan)
        space = self._dominant(sweeps)[0]
        values, vectors, _ = space.ritz_pairs(0)
        first = space.basis @ vectors[:, [np.abs(values + 1).argmin()]].real
        return orbit, sweeps(first * self._sizes)[1].reshape(orbit.values.shape)


@kernel
def adapt(curve: LargeCycleCurve) -> int:
    c, lead = curve.collocation, curve.free_count
    orbit = curve.samples.points[CURRENT, lead:]
    read_mesh(c, orbit, curve.size - lead)
    set_current_parameters(curve)
    set_units(curve)
    strictness = strictness_now(curve)
    fineness = strictness * curve.least_strictness
    count = plan_stiff_mesh(c, orbit, curve.allowed, fineness, curve.needs, curve.lasting_rate)
    if count > curve.room:
        return Stop.NEEDS_ROOM.value
    curve.strictness, curve.step_limit = strictness, np.inf
    if count != c.count or c.scheme != RADAU or not is_well_spread(c, orbit, curve.needs):
        remesh(curve, count)
        set_units(curve)
    return reason_to_end(curve)
