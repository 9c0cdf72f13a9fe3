"""The reproduction number of a periodically forced model (Bacaër; Wang and Zhao).

Without infection the model has a periodic solution, along which the infected states obey
``x' = (F(t) - V(t)) x``. R0 is the divisor of F at which one period multiplies an infection by 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy

from bifkit.dynamics.trajectories.simulate import simulate
from bifkit.epi.linearised.generation import Generation, Request
from bifkit.epi.linearised.infection_free import derived_model
from bifkit.epi.linearised.terms import Infection
from bifkit.errors import ConvergenceError, ModelError
from bifkit.model.compiled.field import Array
from bifkit.model.forcing import check_period, period_of
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.symbolic.interpreter import Expr, value_of

_TOLERANCE = 1e-12  # of a step of the integration
_CLOSED = 1e-10  # relative: a smaller gap after one period is the integration's error
_NUDGE = 1e-6  # relative: the step of a difference quotient, which is about as exact
_NEUTRAL = 1e-4  # a multiplier that is no further above 1 may be 1
_SETTLING = (0, 4, 200)  # the periods to run before each try of Newton's method
_NEWTON_STEPS = 20
_LOG_STEP = 1e-4  # of a central difference in the logarithm of a parameter
_ELASTICITY_DIGITS = 6  # what such a difference leaves
_FIRST_BRACKET, _WIDEST_BRACKET = 0.05, 50.0  # in the logarithm of R0
_OVERFLOW = 700.0  # the logarithm of the largest float, nearly


def linearise(request: Request) -> Generation:
    """Return the linearisation of a model, forced or not."""
    infection = request.infection()
    return (SeasonalGeneration if infection.seasons.factors else Generation)(request, infection)


class SeasonalGeneration(Generation):
    """Here `u` is the periodic solution at time 0. `equilibrium` is that of the averaged model."""

    def __init__(self, request: Request, infection: Infection | None = None) -> None:
        model = request.model
        super().__init__(request, infection)
        check_period(model._system, model.params, numerics(model).start)
        seasons = self.infection.seasons.factors
        self.is_steady = not any(rate.has(*seasons) for rate in self._rates.values())
        self.u = self.moved(self.p, self.u)
        if not np.isfinite(self.u).all():
            raise ConvergenceError(
                "No periodic solution without infection was found, so there is no seasonal R0. "
                "Simulate the model without infection to see what it does."
            )

    @cached_property
    def _rates(self) -> dict[Expr, Expr]:
        """The equations without infection."""
        infection = self.infection
        rates = {x: infection.without_infection(infection.equations[x]) for x in infection.healthy}
        return rates | dict.fromkeys(infection.tallies, sympy.S.Zero)

    @cached_property
    def _divisor(self) -> str:
        return "divisor" + "_" * max(map(len, (*self.model.states, *self.model.params)))

    def _flow(self, rates: dict[Expr, Expr]) -> Model:
        factors = self.infection.seasons.factors
        equations = {x: rate.xreplace(factors) for x, rate in rates.items()}
        return derived_model(equations, {**self.model.params, self._divisor: 1.0})

    @cached_property
    def _healthy_flow(self) -> Model:
        return self._flow(self._rates)

    @cached_property
    def _linear_flow(self) -> Model:
        """The uninfected states, then ``x' = (F/divisor - V) x``."""
        states = self.infection.infected
        rates = dict.fromkeys(states, sympy.S.Zero)
        for matrix, factor in ((self.F, 1 / sympy.Symbol(self._divisor)), (self.V, -1)):
            for (i, j), entry in matrix.items():
                rates[states[i]] += factor * entry * states[j]
        return self._flow(self._rates | rates)

    def _params(self, p: Array) -> dict[str, float]:
        return dict(zip(self.model.params, p.tolist()))

    def _averaged(self, p: Array) -> Array:
        """Return `p` with the means of the seasons that its parameters give."""
        means = self.infection.seasons.means(self._params(p))
        return np.array([means.get(x, value) for x, value in zip(self.subsystem.parameters, p)])

    def _run(self, flow: Model, start: Array, p: Array, times: Array) -> Array:
        """Return the states at those times; NaN if the run fails."""
        with suppress(ModelError, ConvergenceError):
            begun = flow.replace(self._params(p) | dict(zip(flow.states, start)))
            run = simulate(begun, times[-1], times=times, tolerance=_TOLERANCE, progress=False)
            if run.complete:
                return np.array(run._states)
        return np.full((len(times), len(start)), np.nan)

    def _after(self, flow: Model, start: Array, p: Array, periods: int = 1) -> Array:
        end = periods * period_of(self.model._system, self._params(p))
        return self._run(flow, start, p, np.array([end]))[-1] if periods else start

    def _period_map(self, u: Array, p: Array) -> tuple[Array, Array, Array]:
        """Return a size for each state, and in those units the gap and the map's derivative."""
        flow, image = self._healthy_flow, self._after(self._healthy_flow, u, p)
        sizes = np.where(u != 0, np.abs(u), _NUDGE * (np.abs(u).max() or 1.0))
        nudged = np.array([self._after(flow, start, p) for start in u + np.diag(_NUDGE * sizes)])
        return sizes, (image - u) / sizes, ((nudged - image) / (_NUDGE * sizes)).T

    def _closed(self, u: Array, p: Array) -> Array | None:
        """Solve for a periodic solution by shooting, if it is stable. Totals stay as they are."""
        weights = self.subsystem.view.weights[:, :-1]
        for _ in range(_NEWTON_STEPS):
            sizes, gap, slopes = self._period_map(u, p)
            if not np.isfinite(slopes).all():
                break
            rows = weights * sizes / np.abs(weights * sizes).max(axis=1, keepdims=True)
            matrix = np.vstack([np.eye(len(u)) - slopes, rows])
            step = np.linalg.lstsq(matrix, np.append(gap, np.zeros(len(rows))), rcond=None)[0]
            if np.abs(gap).max() < _CLOSED:
                return u if np.abs(np.linalg.eigvals(slopes)).max() < 1 + _NEUTRAL else None
            u = u + np.where((u == 0) & (gap == 0), 0.0, step * sizes)
        return None

    def moved(self, p: Array, near: Array) -> Array:
        u = self.equilibrium.moved(self._averaged(p), self.equilibrium.u)
        if self.is_steady:
            return u
        for periods in _SETTLING:
            u = self._after(self._healthy_flow, u, p, periods)
            if (closed := self._closed(u, p)) is not None:
                return closed
        return np.full(len(near), np.nan)

    def _course(self, u: Array, p: Array, times: Array) -> tuple[Array, Array]:
        """Return the uninfected states, and F and V stacked, at times within the period."""
        states = np.tile(u, (len(times), 1))
        if not self.is_steady and times[-1] > 0:
            states = self._run(self._healthy_flow, u, p, times)
        seasons, parameters = self.infection.seasons, self.subsystem.parameters
        known = dict(zip(parameters, p)) | {seasons.time: times}
        columns = [value_of(seasons.factors.get(x, x), known) + 0 * times for x in parameters]
        return states, self.matrices(states, np.transpose(columns))

    def first_matrices(self) -> Array:
        return self._course(self.u, self.p, np.zeros(1))[1][:, 0]

    def _log_growth(self, u: Array, p: Array, log_divisor: float) -> float:
        """Return the logarithm of the factor by which a period multiplies a small infection."""
        flow = self._linear_flow.replace({self._divisor: math.exp(log_divisor)})
        # Positive starts stay positive, so each state keeps its relative accuracy in a trough.
        starts = 1 + np.eye(len(self.infected))
        ends = np.array([self._after(flow, np.append(u, x), p)[len(u) :] for x in starts])
        if not np.isfinite(ends).all():
            return _OVERFLOW
        factor = np.abs(np.linalg.eigvals(np.linalg.solve(starts, ends))).max()
        return math.log(factor) if factor else -_OVERFLOW

    def radius(self, u: Array, p: Array, rows: Sequence[int] | None = None) -> float:
        from scipy.optimize import brentq

        if not np.isfinite(u).all():
            return math.nan
        F, V = self._course(u, p, self.infection.seasons.times(self._params(p)))[1].mean(axis=1)
        if not np.isfinite([F, V]).all() or np.linalg.matrix_rank(V) < len(V):
            return math.nan
        if not (averaged := np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max()):
            return 0.0
        near, step = math.log(averaged), _FIRST_BRACKET
        side = math.copysign(1.0, self._log_growth(u, p, near))
        while side * self._log_growth(u, p, near + side * step) > 0:
            near, step = near + side * step, 2 * step
            if step > _WIDEST_BRACKET:
                return math.nan
        root = brentq(
            lambda x: self._log_growth(u, p, x), near, near + side * step, xtol=_TOLERANCE
        )
        # A jump from overflow to decay is no root.
        return math.exp(root) if abs(self._log_growth(u, p, root)) < _NEUTRAL else math.nan

    def elasticities(self) -> dict[str, float]:
        if not self.value > 0:
            return dict.fromkeys(self.model.params, math.nan)
        level, steps = math.log(self.value), (_LOG_STEP, -_LOG_STEP)

        def change(name: str) -> float:
            both = [
                self.parameters_at({name: self.model.params[name] * math.exp(h)}) for h in steps
            ]
            ahead, behind = (self._log_growth(self.moved(p, self.u), p, level) for p in both)
            return ahead - behind

        ahead, behind = (self._log_growth(self.u, self.p, level + h) for h in steps)
        return {
            name: round(change(name) / (behind - ahead), _ELASTICITY_DIGITS) + 0.0
            for name in self.model.params
        }

    def problems(self, u: Array, p: Array) -> list[str]:
        if not np.isfinite(u).all():
            return ["there is no stable periodic solution without infection"]
        times = self.infection.seasons.times(self._params(p))
        states, (F, V) = self._course(u, p, times)
        if not np.isfinite([F, V]).all():
            return ["the rates are undefined on the periodic solution without infection"]
        found = []
        if outside := self.infection.outside(states.min(0)) or self.infection.outside(
            states.max(0)
        ):
            found.append(f"the infection-free solution leaves the domain ({outside[0]})")
        if self.is_steady and self.subsystem.growth(u, p) > 0:
            found.append("the infection-free state is unstable even without infection")
        if not self.F:
            found.append("no term counts as a new infection; name them with new_infections")
        transfers = -V * (1 - np.eye(len(self.infected)))
        for what, rates in (("the new infections", F), ("the transfers", transfers)):
            when, i, j = np.unravel_index(rates.argmin(), rates.shape)
            if rates[when, i, j] < -_CLOSED * np.abs(rates[:, i, j]).max():
                found.append(
                    f"{what} from {self.infected[j]} to {self.infected[i]} are negative at "
                    f"t = {times[when]:.3g}"
                )
        if not found and self._log_growth(u, p, _WIDEST_BRACKET) > -_CLOSED:
            found.append("the infection does not die out when new infections stop")
        return found

    def contradictions(self) -> list[str]:
        """R0 is defined by the growth of the infection here, so it can only be missing."""
        return ["the growth in one period overflows"] * math.isnan(self.value)
