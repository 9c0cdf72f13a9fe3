"""A model's equilibrium condition, as the searches see it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.model.circles import shortest, with_radii
from bifkit.model.compiled.field import Field, SymbolicField
from bifkit.model.compiled.rounding import rounding_field
from bifkit.model.numerics import numerics
from bifkit.search.newton import FAILED, LOWER, SCALE, UPPER, newton
from bifkit.search.polynomials import OPERATION_ERROR, ROUNDING

if TYPE_CHECKING:
    from bifkit.model.model import Model

_DOMAIN_SLACK = 1e-12  # of a state's terms: what a converged root may be off by
_ON_BOUND = 1e-14  # a few dozen roundings, so that moving onto the bound spoils no residual
# A function's terms cannot be seen, but their changes can.
_TERM_PROBE = 0.23  # of each state: large, and no simple fraction that could meet another root
_ERROR_A_CHANGE = 4e-15  # a term is some four times its change, and is rounded several times


class EquilibriumCondition:
    """The equation f(u) = 0, or f(u) - u = 0 for a map, in a model's reduced states."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.numerics = system = numerics(model)
        self.p = np.array(system.p)
        self.guess = np.array(system.guess)
        self.is_reduced = len(self.guess) < len(system.lower)
        self.limits = np.empty((3, len(self.guess)))
        self.limits[SCALE] = np.abs(self.guess)
        if system.has_angles:
            self.limits[SCALE] = with_radii(self.limits[SCALE], system.angle_periods)
        self.limits[LOWER] = self.lower = system.lower.take(system.kept)
        self.limits[UPPER] = self.upper = system.upper.take(system.kept)

    @property
    def noun(self) -> str:
        """What a solution is called."""
        return "fixed point" if self.model.is_map else "equilibrium"

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of each name in the equations that is not a state."""
        time = {self.model._system.time.name: 0.0} if self.model._system.has_time else {}
        return time | dict(zip(self.numerics.parameters, self.p.tolist(), strict=True))

    @cached_property
    def typical(self) -> Vector:
        """A positive size for each state, which follows a change of its units."""
        from bifkit.search.sizes import balanced_sizes

        reach = np.maximum(np.abs(self.lower), np.abs(self.upper))
        hints = np.where(self.guess != 0, np.abs(self.guess), np.where(reach < np.inf, reach, 1.0))
        hints[hints == 0] = 1.0
        if (expressions := self.numerics.expressions) is None:
            field: Any = self.numerics.field
            given = field.typical[: len(hints)]
            return np.array(given) if field.is_large else np.where(self.guess != 0, hints, given)
        sizes = balanced_sizes(
            expressions, self.numerics.states, self.values, self.model.is_map, hints
        )
        sizes = np.where(reach > 0, np.minimum(sizes, reach), sizes)
        return with_radii(sizes, self.numerics.angle_periods)

    def apart(self, one: Matrix, other: Matrix) -> Matrix:
        """Return how far each state of one point or many is from that of another."""
        system, offsets = self.numerics, one - other
        return np.abs(shortest(offsets, system.angle_periods) if system.has_angles else offsets)

    def residual(self, u: Matrix) -> Matrix:
        """Return the equation's left side at one point or many."""
        value = self.numerics.resting_field.evaluate(u, self.p)
        return value - u if self.model.is_map else value

    def jacobian(self, u: Matrix) -> Matrix:
        """Return the derivative of `residual`."""
        matrix = self.numerics.resting_field.jacobian(u, self.p)
        return matrix - np.eye(len(self.guess)) if self.model.is_map else matrix

    @cached_property
    def _rounding(self) -> Field | None:
        field = self.numerics.resting_field
        if not isinstance(field, SymbolicField):
            return None
        return self.model._system.remember(
            ("rounding", field), lambda: rounding_field(field, rounded_data=True)
        )

    def noise(self, u: Vector) -> Vector:
        """Return the rounding error of `residual` at one point."""
        if self._rounding is not None:
            errors = ROUNDING * self._rounding.evaluate(u, self.p)
        else:
            steps = np.diag(_TERM_PROBE * u)
            changes = np.abs(self.residual(u + np.array([steps, -steps])))
            errors = _ERROR_A_CHANGE * np.nan_to_num(np.fmin(*changes), posinf=0.0).sum(axis=0)
        return np.asarray(errors + OPERATION_ERROR * self.model.is_map * np.abs(u))

    def solve(
        self, starts: Matrix, sizes: Vector | None = None, known: Matrix | None = None
    ) -> IntVector:
        """Run `newton` from each start, in place; `sizes` default to those of the guess.

        Angles end in their usual lap.
        """
        limits = self.limits if sizes is None else np.array([sizes, self.lower, self.upper])
        address = self.numerics.resting_field.linearisation()
        outcomes = newton(address, self.model.is_map, self.p, limits, starts, known)
        if self.numerics.has_angles:  # a far lap has fewer digits, so those are solved again
            with np.errstate(all="ignore"):
                wrapped = self.numerics.wrap(starts)
            is_far = (wrapped != starts).any(axis=1) & (outcomes != FAILED)
            if len(moved := wrapped[is_far]):
                again = newton(address, self.model.is_map, self.p, limits, moved)
                starts[is_far], outcomes[is_far] = moved, np.minimum(outcomes[is_far], again)
        return outcomes

    def inside(self, u: Matrix) -> NDArray[np.bool_]:
        """Tell, for one point or many, whether every state is in the domain, rounding apart."""
        system = self.numerics
        full = system.expand(u, self.p) if self.is_reduced else u
        excess = np.maximum(system.lower - full, full - system.upper)
        if not excess.max(initial=0.0) <= 0:
            terms = np.abs(full)
            if self.is_reduced:
                terms += np.abs(system.expansion.jacobian(u, self.p) * u[..., None, :]).sum(axis=-1)
            excess -= _DOMAIN_SLACK * terms
        return np.asarray((excess <= 0).all(axis=-1))

    def onto_boundary(self, u: Vector) -> Vector:
        """Move a point by a rounding error, so that states at a bound are exactly on it."""
        u = self.numerics.wrap(u.copy())
        for bound in (self.lower, self.upper):
            u = np.where(np.abs(u - bound) <= _ON_BOUND * np.abs(u), bound, u)
        u = np.clip(u, self.lower, self.upper) + 0.0
        if self.is_reduced:
            system = self.numerics
            shares = system.expansion.jacobian(u, self.p) * u
            for state, j in enumerate(np.abs(shares).argmax(axis=1)):
                for _ in range(2 if state not in system.kept else 0):
                    value = system.expand(u, self.p)[state]
                    if 0 < abs(value) <= _ON_BOUND * abs(shares[state, j]):
                        u[j] -= u[j] * value / shares[state, j]
        return u

    def describe(self, u: Vector) -> str:
        """Return the first few states' values, for a message."""
        pairs = list(zip(self.model.states, self.numerics.expand(u, self.p), strict=True))
        text = ", ".join(f"{name} = {value:.6g}" for name, value in pairs[:8])
        return text + ", ..." * (len(pairs) > 8)
