"""Stiff steps of a large system, by scipy's Radau method with a sparse Jacobian."""

from typing import Any

import numpy as np
from scipy.integrate import Radau

from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.kernels.struct import Matrix, Vector


class SparseSteps:
    """An integration from (t, u) to `t_end`; errors are relative to the size of each profile.

    Sums over all states are left out of the Jacobian, which only guides Newton's method here.
    """

    def __init__(
        self, field: Any, p: Vector, t: float, u: Vector, t_end: float, tolerance: float
    ) -> None:
        n = len(u)
        typical = getattr(field, "typical", np.full(n, np.abs(u).max() or 1.0))[:n]
        # scipy's error estimate is of order 3, and far above the error of its steps of order 5.
        tolerance = max(tolerance, 0.1 * tolerance ** (2 / 3))
        self.t_end = t_end
        self._solver = Radau(
            lambda time, state: field.evaluate(state, p, time),
            t,
            u,
            t_end,
            jac=lambda time, state: field.sparse_linearisation(state, p, (), time)[0][:n, :n],
            rtol=tolerance,
            atol=1e-3 * tolerance * typical * (min(1.0, np.abs(u / typical).max()) or 1.0),
        )

    def advance(self, steps: int) -> tuple[Vector, Matrix, bool]:
        """Return `DEGREE` times and states for each step, and whether a step has failed."""
        solver = self._solver
        times, states = [np.empty(0)], [np.empty((0, solver.n))]
        while solver.status == "running" and len(times) <= steps:
            try:
                with np.errstate(all="ignore"):
                    solver.step()
            except RuntimeError:  # a Jacobian that is not finite
                solver.status = "failed"
            if solver.status != "failed":
                times.append(np.linspace(solver.t_old, solver.t, DEGREE + 1)[1:])
                states.append(solver.dense_output()(times[-1]).T)
        return np.concatenate(times), np.concatenate(states), solver.status == "failed"
