"""Finding the cycle on which a simulation has settled."""

from dataclasses import replace

import numpy as np

from bifkit.dynamics.integration.interpolation import interpolate
from bifkit.dynamics.integration.run import Run
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.dynamics.scans import verdicts
from bifkit.dynamics.scans.survey import SurveySettings, survey
from bifkit.dynamics.tangents.window import Array
from bifkit.dynamics.trajectories.recurrence import Returns, find_returns, resolving_laps
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ArgumentError, BifkitError
from bifkit.model.circles import shortest, whole_laps
from bifkit.model.model import Model
from bifkit.model.numerics import numerics

Cycle = tuple[float, Array, Array]

_NEAR = 0.1  # a return this close, for the size of the loop, is worth Newton's method
_CLOSED = 1e-6
_MOST_CANDIDATES = 8
_MOST_SHOT_STATES = 60

_REFUSALS = {
    verdicts.STATIONARY: "it seems to settle at an equilibrium. Use continue_equilibria, or "
    "simulate from another state or at other parameter values",
    verdicts.CYCLIC: "it has not settled yet, though it seems to be on its way to one. "
    "Simulate for longer",
    verdicts.QUASI_PERIODIC: "it seems to be quasi-periodic, on a torus. Start from parameter "
    "values at which the motion is periodic",
    verdicts.CHAOTIC: "it seems to be chaotic. Start from parameter values at which the motion "
    "is periodic; regime_map finds the windows within chaos",
    verdicts.UNBOUNDED: "it seems to grow without bound. Simulate from another state",
    verdicts.UNDECIDED: "it has not settled yet. Simulate for longer",
}


def settled_cycle(trajectory: Trajectory) -> Cycle | None:
    """Return what `find_cycle` does, or None where that would say what else the run is."""
    if not trajectory.complete or len(trajectory) < 2:
        return None
    with np.errstate(all="ignore"):
        return _Shooting(trajectory).search()


def find_cycle(trajectory: Trajectory) -> Cycle:
    """Return the least period of the cycle that a run has reached, and one period of it.

    Close returns of the run give candidates, shortest first. Each is solved by single shooting,
    ``flow(T, u) = u``, and the first that attracts is taken. So a slow approach that alternates
    is not mistaken for a doubled cycle, nor a small doubling for the cycle that it left.

    Returns
    -------
    period, times, states
        The times run from 0 to the period, and a forced flow starts at phase 0. A map gives
        its k points, at the times 0 to k - 1. `states` holds all the states; angles
        may end whole laps from where they began.

    Raises
    ------
    ArgumentError
        If the run is not near a cycle, saying what it seems to be.
    """
    if not trajectory.complete:
        raise ArgumentError(f"This trajectory is not a cycle. {trajectory.stop_reason}")
    model = trajectory.final
    if (cycle := settled_cycle(trajectory)) is not None:
        return cycle
    try:
        regime = int(survey(model, [], np.empty((1, 0)), SurveySettings()).regimes[0])
    except BifkitError:  # too large, or driven without a period
        regime = verdicts.UNDECIDED
    raise ArgumentError(f"This trajectory is not a cycle: {_REFUSALS[regime]}.")


class _Shooting:
    """Times here are the run's own, turned round if it ran backwards."""

    def __init__(self, trajectory: Trajectory) -> None:
        model = self._model = trajectory.final
        self._system = numerics(model)
        self._direction = 1.0 if trajectory.t[-1] > trajectory.t[0] else -1.0
        forced = model.period is not None and self._system.depends_on_time()
        self._stride = 1.0 if model.is_map else model.period if forced else None
        self._degree = 1 if model.is_map else trajectory._degree or DEGREE
        if trajectory._changes:
            trajectory = trajectory.after(trajectory._changes[-1][0])
        times, states = self._direction * trajectory.t, trajectory._states
        if trajectory._degree is None:  # the samples may be too sparse to show the returns
            times, states = self._orbit(model, states[-1], times[-1], np.ptp(times), 1e-10)
        self._times, self._states = times, states

    def _orbit(
        self, model: Model, state: Array, t: float, duration: float, tolerance: float = 1e-12
    ) -> tuple[Array, Array]:
        sign = self._direction
        run = Run(model, state, sign * t, tolerance=tolerance, direction=sign)
        times, states = run.whole(sign * (t + duration))
        return sign * times, np.full_like(states, np.nan) if run.failure else states

    def _image(self, u: Array, t: float, duration: float) -> Array:
        system = self._system
        return system.reduce(self._orbit(self._model, system.expand(u), t, duration)[1][-1])

    def _anchors(self) -> list[int]:
        """Return the latest of the far excursions, where loops differ the most, and the end."""
        late = self._states[2 * len(self._times) // 3 :]
        distance = (np.abs(late - late.mean(axis=0)) / (np.ptp(late, axis=0) + 1e-300)).sum(axis=1)
        far = np.flatnonzero(distance >= 0.9 * distance.max())
        return [-1] if self._stride or not len(far) else [far[-1] - len(late), -1]

    def search(self) -> Cycle | None:
        if len(self._times) < 3 or not np.isfinite(self._states).all():
            return None
        periods = self._system.full_periods
        if periods.any() and self._stride is None:
            self._times, self._states = resolving_laps(
                self._times, self._states, self._degree, periods
            )
        for anchor in self._anchors():
            passes = find_returns(
                self._times, self._states, self._degree, self._stride, anchor, periods
            )
            # After many laps an angle has too few digits left for shooting.
            passes = replace(passes, state=passes.state - whole_laps(passes.state, periods))
            misses = np.where(passes.extents > 1e-3, passes.misses, np.inf)  # else it is at rest
            records = misses < 0.7 * np.minimum.accumulate(np.append(np.inf, misses[:-1]))
            candidates = np.flatnonzero(records & (misses < _NEAR))[:_MOST_CANDIDATES]
            for k in candidates:
                found = (
                    self._solve(passes, k) if len(self._system.kept) <= _MOST_SHOT_STATES else None
                )
                if found is None and misses[k] < _CLOSED:  # neutral, or begun on an unstable cycle
                    found = passes.state, passes.lags[k]
                cycle = found and self._one_period(*found, passes, k)
                if cycle:
                    return cycle
        return None

    def _solve(self, passes: Returns, k: int) -> tuple[Array, float] | None:
        """Return a point and the period of the attracting cycle near a return, if there is one."""
        system, t, period = self._system, passes.time, float(passes.lags[k])
        u, width = system.reduce(passes.state), system.reduce(passes.scale) * passes.extents[k]
        loop = system.reduce(self._states[self._times >= t - period])
        periods = system.angle_periods
        one_sign = (np.abs(np.sign(loop).sum(axis=0)) == len(loop)) & (periods == 0)
        scale, n = np.where(one_sign, np.minimum(width, np.abs(u)), width), len(u)
        for _ in range(10):
            image = self._image(u, t, period)
            shifted = [self._image(u + 1e-6 * shift, t, period) for shift in np.diag(scale)]
            monodromy = (shortest(np.array(shifted) - image, periods) / (1e-6 * scale)).T
            matrix, residual = monodromy - np.eye(n), shortest(u - image, periods) / scale
            if self._stride is None:
                flow = self._direction * period * system.field.evaluate(image, system.p, t) / scale
                matrix = np.block([[matrix, flow[:, None]], [flow, 0.0]])
                residual = np.append(residual, 0.0)
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(matrix, residual)[0]
            u, period = u + step[:n] * scale, period * (1 + step[n:].sum())
            moved = np.abs((u - system.reduce(passes.state)) / width).max()
            if not (moved < 2 * _NEAR and abs(period / passes.lags[k] - 1) < 2 * _NEAR):
                return None
            if np.abs(residual).max() < 1e-8:
                multipliers = np.linalg.eigvals(monodromy)
                others = multipliers[np.argsort(np.abs(multipliers - 1))[self._stride is None :]]
                return (system.expand(u), period) if (np.abs(others) < 1 + 1e-5).all() else None
        return None

    def _one_period(self, state: Array, period: float, passes: Returns, k: int) -> Cycle | None:
        times, states = self._orbit(self._model, state, passes.time, period)
        extent = np.abs((states - state) / passes.scale).max()
        if not extent > 0.5 * passes.extents[k]:  # Newton's method found an equilibrium
            return None
        degree = 1 if self._model.is_map else DEGREE
        parts = np.array([m for m in range(k + 1, 1, -1) if not self._stride or (k + 1) % m == 0])
        if len(parts):
            early = interpolate(times, states, degree, True, passes.time + period / parts)
            misses = np.abs(shortest(early - state, self._system.full_periods) / passes.scale)
            repeats = parts[misses.max(axis=1) < _CLOSED * extent]
            if len(repeats):
                period /= repeats[0]
                times, states = self._orbit(self._model, state, passes.time, period)
        times = times - times[0]
        if self._model.is_map:
            return round(period), times[:-1], states[:-1]
        if self._direction < 0:
            times, states = times[-1] - times[::-1], states[::-1]
        times[-1] = period
        return float(period), times, states
