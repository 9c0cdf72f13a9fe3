"""Equilibria and fixed points, by Newton's method from many starts at once."""

from collections.abc import Sequence

import numpy as np

from census.case import Array, Case, Equilibrium
from census.oracle.motion import wrapped
from census.oracle.tape import evaluate, record

STARTS, ITERATIONS = 120, 40
SAME_STATE = 1e-5  # relative; far above the error of either side
FARTHEST = 1e4  # times the typical size; a branch may be called unbounded beyond
NEUTRAL = 1e-6  # of the fastest rate; central differences give eigenvalues to about 1e-9 of it
_DIFFERENCE = 1e-6
_CONVERGED = 1e-10
_KINK = 1e-3  # the slopes on the two sides of a smooth function differ by about _DIFFERENCE
_SMALL = 1e-2  # of the typical size: below it, errors count as absolute


class Equilibria:
    def __init__(self, case: Case) -> None:
        self.case, self._scale, self._is_angle = case, case.scale, case.is_angle
        self._rates = record(case, [case.equations[x] for x in case.states])
        self._all_states = record(case, [*case.states, *case.conserved])

    def _units(self, states: Array) -> Array:
        return np.where(self._is_angle, 1.0, np.abs(states) + _SMALL * self._scale)

    def distance(self, one: Array, other: Array) -> Array:
        return np.abs(wrapped(one - other, self._is_angle) / self._units(one)).max(axis=-1)

    def _residuals(self, value: float, states: Array) -> Array:
        rows = np.ascontiguousarray(states.reshape(-1, states.shape[-1]))
        rates = evaluate(*self._rates, rows, value).reshape(states.shape)
        return wrapped(rates - states, self._is_angle) if self.case.is_map else rates

    def _slopes(self, value: float, states: Array, side: int) -> Array:
        """Return one-sided Jacobians of the residual, with each state in its own unit."""
        units = self._units(states)[:, None, :]
        moved = states[:, None, :] + side * _DIFFERENCE * units * np.eye(states.shape[1])
        change = self._residuals(value, moved) - self._residuals(value, states)[:, None, :]
        return np.asarray(change / units / (side * _DIFFERENCE)).transpose(0, 2, 1)

    def spectrum(self, value: float, state: Array) -> Array | None:
        """Return the eigenvalues or multipliers; None at a kink or a singularity."""
        right, left = (self._slopes(value, state[None], side)[0] for side in (1, -1))
        size = max(np.abs(right).max(), 1 / self.case.time)
        if not np.abs(right - left).max() < _KINK * size:
            return None
        return np.linalg.eigvals((right + left) / 2) + self.case.is_map

    def growth(self, spectrum: Array) -> Array:
        """Return how far each eigenvalue is beyond neutral, relative to the fastest rate."""
        excess = np.abs(spectrum) - 1 if self.case.is_map else spectrum.real
        return excess / self.fastest(spectrum)

    def fastest(self, spectrum: Array) -> float:
        return float(max(np.abs(spectrum).max(), 1 if self.case.is_map else 1 / self.case.time))

    def stability(self, value: float, state: Array) -> bool | None:
        spectrum = self.spectrum(value, state)
        if spectrum is None or np.abs(self.growth(spectrum)).min() < NEUTRAL:
            return None
        return bool(self.growth(spectrum).max() < 0)

    def imbalance(self, value: float, state: Array) -> float:
        """Return the relative change of the state that would account for its residual."""
        residual = self._residuals(value, state) / self._units(state)
        slopes = np.abs(self._slopes(value, state[None], 1)[0]).sum(axis=1)
        return float(np.max(np.abs(residual) / (slopes + 1 / self.case.time)))

    def is_inside(self, value: float, states: Array) -> Array:
        is_near = np.abs(states / self._scale).max(axis=1) < FARTHEST
        if not self.case.positive:
            return np.asarray(is_near)
        lowest = evaluate(*self._all_states, np.ascontiguousarray(states), value).min(axis=1)
        return np.asarray(is_near & (lowest > -_CONVERGED * self._scale.min()))

    def scattered(self, rng: np.random.Generator, count: int) -> Array:
        """Return states spread over the domain."""
        shape = count, len(self._scale)
        if self.case.positive:
            return self._scale * 10 ** (0.5 - 4 * rng.random(shape) ** 2)
        spread = rng.normal(size=shape) * 10 ** rng.uniform(-0.7, 0.5, (count, 1))
        return np.where(self._is_angle, rng.uniform(-np.pi, np.pi, shape), self._scale * spread)

    def _solved(self, value: float, states: Array) -> Array:
        roots = [states[:0]]
        for _ in range(ITERATIONS):
            slopes, units = self._slopes(value, states, 1), self._units(states)
            is_regular = np.abs(np.linalg.det(slopes)) > 0
            states, slopes, units = states[is_regular], slopes[is_regular], units[is_regular]
            residuals = self._residuals(value, states) / units
            steps = np.linalg.solve(slopes, residuals[..., None])[..., 0]
            states, lengths = states - units * steps, np.abs(steps).max(axis=1)
            states = np.where(self._is_angle, states % (2 * np.pi), states)
            roots.append(states[lengths < _CONVERGED])
            states = states[lengths >= _CONVERGED]
            if not len(states):
                break
        return np.concatenate(roots)

    def find(
        self, value: float, rng: np.random.Generator, guesses: Sequence[Array]
    ) -> list[Equilibrium]:
        if self.case.period:
            return []
        starts = self.scattered(rng, STARTS)
        if self.case.positive:  # every other start lies on some face of the domain
            starts[::2] *= rng.random(starts[::2].shape) < 0.6
        roots = self._solved(value, np.vstack([*guesses, starts]))
        roots, found = roots[self.is_inside(value, roots)], []
        while len(roots):
            # Newton's method also ends beside a point at which a ratio of states is 0/0.
            exact = np.where(np.abs(roots[0]) < SAME_STATE * self._units(roots[0]), 0.0, roots[0])
            is_defined = np.isfinite(self._residuals(value, exact[None])).all()
            if is_defined and self.imbalance(value, roots[0]) < SAME_STATE:
                found.append(Equilibrium(roots[0], self.stability(value, roots[0])))
            roots = roots[self.distance(roots[0], roots) > SAME_STATE]
        return found
