"""The values of names and expressions at the computed points of a curve."""

from typing import Any

import numpy as np

from bifkit.continuation.curve import DOUBT, UNTRUSTED
from bifkit.continuation.records import Records
from bifkit.curves.systems.orbit import from_logarithms
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.schemes import collocation_schemes, lagrange_basis
from bifkit.kernels.struct import Matrix, Vector
from bifkit.lazy import lazy
from bifkit.model.numerics import evaluate

_SAMPLES = 13


class Values:
    """Evaluates text along `records`. On a cycle, a state's value is the one at time 0."""

    def __init__(self, problem: CurveProblem, records: Records) -> None:
        self._problem, self._records = problem, records
        self._extremes: dict[int, Matrix] = {}

    @lazy
    def _free(self) -> Matrix:
        return self._records.unknowns(0, len(self._problem.free))

    @lazy
    def _params(self) -> dict[str, Any]:
        problem = self._problem
        fixed = dict(zip(problem.model.params, problem.p.tolist(), strict=False))
        return fixed | dict(zip(problem.ranges, self._free.T, strict=True))

    @lazy
    def states(self) -> Matrix:
        return self._problem.states(self._records)

    @lazy
    def periods(self) -> Vector | None:
        """The period of each point, if its system has one."""
        problem, turns = self._problem, self._problem.turns(self._records)
        if turns is None or problem.model.period is None:
            return turns
        return turns * self._evaluate(problem.model._system.period, self.states, slice(None))

    def _evaluate(self, text: Any, states: Matrix, rows: Any, t: Any = 0.0) -> Vector:
        """Evaluate at ``states[i, ..., :]``, which belong to the points ``rows[i]``."""
        shape = (-1,) + (1,) * (states.ndim - 2)
        params = {
            name: value[rows].reshape(shape) if name in self._problem.ranges else value
            for name, value in self._params.items()
        }
        return evaluate(self._problem.model, text, states, params, t)

    def _is_period(self, text: object) -> bool:
        model = self._problem.model
        return text == "period" and text not in (*model.params, *model.states, *model.definitions)

    def of(self, text: str) -> Vector:
        problem = self._problem
        if isinstance(text, str):
            if text in problem.ranges:
                return self._records.unknown([*problem.ranges].index(text))
            if text in (positions := problem.model._system.positions):
                return self.states[:, positions[text]].copy()
            if self._is_period(text) and self.periods is not None:
                return self.periods.copy()
        return self._evaluate(text, self.states, slice(None))

    def extreme(self, text: str, sign: int) -> Vector:
        """Return the largest (`sign` 1) or smallest (-1) value over each point's orbit."""
        problem = self._problem
        if self.periods is None or (isinstance(text, str) and self._is_period(text)):
            return self.of(text)
        if self._records.deferred is not None and text in problem.model.states:
            return self._saved_extreme(text, sign, self._records.deferred)
        if text not in problem.numerics.states:
            return self._extreme_of_expression(text, sign, self.periods)
        if sign not in self._extremes:
            self._extremes[sign] = problem.greatest(self._records, sign)
        return sign * self._extremes[sign][:, problem.numerics.states.index(text)]

    def _saved_extreme(self, state: str, sign: int, deferred: Any) -> Vector:
        """Take the extremes of deferred points from their file, and compute those of the others."""
        place = int(sign < 0), self._problem.model.states.index(state)
        values = np.array(
            [np.nan if point is None else point.extremes[place] for point in deferred]
        )
        if others := [i for i, point in enumerate(deferred) if point is None]:
            values[others] = Values(self._problem, self._records.only(*others)).extreme(state, sign)
        return values

    def _extreme_of_expression(self, text: str, sign: int, periods: Vector) -> Vector:
        problem = self._problem
        orbits = [problem.orbit(self._records.x(i)) for i in range(len(self._records))]
        counts = [len(orbit.widths) for orbit in orbits]
        owner, firsts = np.repeat(np.arange(len(orbits)), counts), np.cumsum([0, *counts[:-1]])
        values = np.concatenate([orbit.values for orbit in orbits])
        schemes = np.repeat([orbit.scheme for orbit in orbits], counts)
        is_logarithm = np.array([orbit.is_logarithm for orbit in orbits])[owner, None]
        # A connecting orbit has no finite period, and no expression of its model has the time.
        periods = np.where(np.isinf(periods), 0.0, periods)[owner]
        starts = periods * np.concatenate([orbit.nodes[:-1] for orbit in orbits])
        spans = periods * np.concatenate([orbit.widths for orbit in orbits])
        p = problem.parameters(self._free)

        def heights(intervals: Any, places: Matrix) -> Matrix:
            states = values[intervals, :1]
            if not problem.model.is_map:
                basis = np.empty((*places.shape, values.shape[1]))
                for scheme, points in enumerate(collocation_schemes().points):
                    chosen = schemes[intervals] == scheme
                    basis[chosen] = lagrange_basis(points, places[chosen].ravel()).reshape(
                        -1, *basis.shape[1:]
                    )
                states = states + basis @ (values[intervals] - states)
                states = from_logarithms(states, is_logarithm[intervals])
            if problem.numerics.laws:
                states = problem.numerics.expand(states, p[owner[intervals], None])
            times = starts[intervals, None] + spans[intervals, None] * places[:, : states.shape[1]]
            return sign * self._evaluate(text, states, owner[intervals], times)

        grid = np.linspace(0, 1, _SAMPLES)
        coarse = heights(slice(None), np.tile(grid[::2], (len(owner), 1)))
        tops = coarse.max(axis=1)
        best = np.maximum.reduceat(tops, firsts)
        if problem.model.is_map:
            return sign * best
        # Zoom in on each interval that could hold its orbit's extreme.
        (near,) = np.nonzero(tops + 0.1 * np.ptp(coarse, axis=1) >= best[owner])
        centres, reach = grid[::2][coarse[near].argmax(axis=1)], 2 / (_SAMPLES - 1)
        for _ in range(5):
            places = np.clip(centres[:, None] + reach * (2 * grid - 1), 0, 1)
            fine = heights(near, places)
            centres, reach = (
                places[np.arange(len(near)), fine.argmax(axis=1)],
                2 * reach / (_SAMPLES - 1),
            )
        np.maximum.at(best, owner[near], fine.max(axis=1))
        return sign * best

    def stable(self) -> Any:
        return self._problem.stable(self._records.diagnostics)

    def is_unknown(self) -> Any:
        """Tell where the spectrum has a NaN, which says nothing of stability."""
        return np.isnan(self._problem.spectra(self._records.diagnostics)).any(axis=1)

    def trusted(self) -> Any:
        return (self._records.diagnostics[:, DOUBT] <= UNTRUSTED) & ~self.is_unknown()
