"""Curves of equilibria of large systems: the same loop, with sparse algebra in Python callbacks."""

from typing import Any, NamedTuple

import numpy as np

from bifkit.continuation.curve import DOUBT, Methods
from bifkit.continuation.driver import run_method
from bifkit.curves.systems.equilibria.equations import EquilibriumCurve
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import UNSEEN
from bifkit.curves.systems.python_methods import PythonMethods
from bifkit.curves.systems.sparse.methods import METHODS
from bifkit.curves.systems.sparse.rightmost import LARGEST_COMPLETE, Rightmost
from bifkit.kernels.struct import ComplexVector, Vector
from bifkit.model.compiled.pencil import Pencil

_SPECTRUM_SIZE = 128
_STABLE_RATES = 4  # that the loop watches; further ones come and go as the search finds them


class _Jacobian(NamedTuple):
    pencil: Pencil
    is_transposed: bool = False

    @property
    def T(self) -> "_Jacobian":
        return _Jacobian(self.pencil, not self.is_transposed)


class SparseCurve(PythonMethods, EquilibriumCurve):
    """The work space of a `SparseProblem`, whose methods are Python's."""

    def attach(self, problem: "SparseProblem") -> None:
        """Take over the methods that involve a matrix."""
        self._problem, self._rightmost = problem, Rightmost(problem.sizes)
        self._linearised: tuple[Vector, Pencil] | None = None
        self._compiled_monitor = self.methods.monitor
        self.methods.solve, self.methods.analyse = (
            self.callback(self._solve),
            self.callback(self._analyse),
        )
        conditions, self._own_monitor = METHODS.get(problem.kind.name, (None, None))
        if conditions:
            self.methods.conditions = self.callback(lambda: conditions(self))
        self.methods.monitor = self.callback(self._monitor)

    def pencil(self) -> Pencil:
        """Return the Jacobian at x."""
        if self._linearised is None or not np.array_equal(self._linearised[0], self.x):
            self._linearised = self.x.copy(), self._problem.jacobian(self.x).pencil
        return self._linearised[1]

    def _solve(self) -> int:
        problem, x = self._problem, self.x
        lead, pencil = problem.lead, self.pencil()
        residual, columns = problem.field.evaluate(x[lead:], problem.parameters(x)), pencil.slopes
        if lead > self.free_count:  # the unfolding of a curve of branch points
            residual += x[2] * self.last_memory[: self.n]
            columns = np.column_stack([columns, self.last_memory[: self.n]])
        if not (pencil.is_finite and np.isfinite(residual).all() and np.isfinite(columns).all()):
            self.newton.saw_nan = True
            return 0
        if (factors := pencil.bordered(0.0, columns, self.newton.borders, self.scales)) is None:
            return 0
        right = np.eye(self.size, lead + 1, 1)
        right[lead:, 0] = -residual
        self.newton.solutions[:] = factors.refined(right).T
        return factors.sign()

    def _analyse(self) -> int:
        values = self._rightmost(self.pencil())
        self.spectrum[:], self.diagnostics[DOUBT] = (
            _padded(values, len(self.spectrum)),
            self.spectrum_error,
        )
        self.newton.saw_nan = self.newton.saw_nan or not self.pencil().is_finite
        return self.pencil().is_finite

    def _monitor(self) -> int:
        if not (
            self._own_monitor(self)
            if self._own_monitor
            else run_method(self._compiled_monitor, self)
        ):
            return 0
        count = len(self.spectrum) - self._problem.kind.critical_count
        rates = self.tests[self.settings.first_edge - count : self.settings.first_edge]
        rates[np.count_nonzero(rates >= 0) + _STABLE_RATES :] = np.nan
        rates[rates == UNSEEN] = np.nan
        return 1


class SparseProblem(EquilibriumProblem):
    """Equilibria of a large flow. The spectrum holds the rightmost eigenvalues, then `UNSEEN`."""

    def find_pieces(self) -> None:
        """Turn at the corners of a large model as at any sharp bend."""

    @property
    def spectrum_size(self) -> int:
        return n if (n := len(self.typical)) <= LARGEST_COMPLETE else _SPECTRUM_SIZE

    @property
    def most_points(self) -> int:
        return self.options.max_points or 2000

    def new_curve(self, x: Vector) -> ModelCurve:
        curve = SparseCurve(methods=Methods())
        self._finish(curve, len(x))
        curve.largest[:] = curve.calm_largest[:] = self.sizes
        curve.attach(self)
        return curve

    def jacobian(self, x: Vector) -> _Jacobian:
        return _Jacobian(Pencil(self.field, x[self.lead :], self.parameters(x), self.free))

    def solve_shifted(
        self, jacobian: _Jacobian, sizes: Vector, shift: complex, right: Any, border: Any
    ) -> Any:
        n, (pencil, is_transposed) = len(sizes), jacobian
        column, row = (
            np.zeros((2, 0, n)) if border is None else ([-border * sizes], [border.conj() / sizes])
        )
        column, row = (row, column) if is_transposed else (column, row)
        lead, units = len(row), 1 / sizes if is_transposed else sizes
        rows = np.hstack([np.zeros((lead, lead)), row])
        factors = pencil.bordered(
            shift, np.transpose(column), rows, np.append(np.ones(lead), units)
        )
        if factors is None:
            raise np.linalg.LinAlgError
        solution = factors.refined(np.append(right[n:], -right[:n] * sizes), is_transposed)
        return np.append(solution[lead:] / sizes, solution[:lead])

    def spectrum_at(self, x: Vector) -> ComplexVector:
        return _padded(Rightmost(self.sizes)(self.jacobian(x).pencil), self.spectrum_size)


def _padded(values: ComplexVector, size: int) -> ComplexVector:
    """Return the first `size` values, less half a conjugate pair, and `UNSEEN` for the rest."""
    values = values[: size - (np.count_nonzero(values[:size].imag) % 2)]
    return np.append(values, np.full(size - len(values), UNSEEN, complex))
