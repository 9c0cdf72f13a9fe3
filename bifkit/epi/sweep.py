"""R0 at other values of the parameters."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from bifkit.epi.linearised.generation import Generation
from bifkit.epi.linearised.infection_free import Equilibrium
from bifkit.epi.linearised.seasonal import SeasonalGeneration, linearise
from bifkit.model.compiled.field import Array

_STAGES = 8  # in which an equilibrium without a formula is led to distant values


class Sweep:
    """A reproduction number as a function of the parameters in `names`.

    With `rows`, it is that of one strain.
    """

    def __init__(
        self, generation: Generation, names: Collection[str], rows: Sequence[int] | None = None
    ) -> None:
        if generation.holds(names):
            generation = linearise(generation.request._replace(free=tuple(names)))
        self._generation, self._rows = generation, rows
        self.is_seasonal = isinstance(generation, SeasonalGeneration)

    def along(self, values: Mapping[str, Array]) -> Array:
        """Return the formula's value along a path, with meaning or without."""
        generation = self._generation
        p = np.array(
            [generation.parameters_at(dict(zip(values, x))) for x in zip(*values.values())]
        )
        numbers = np.empty(len(p))
        # Outwards from the nearest point, so that an equilibrium without a formula is not lost.
        first = int((np.abs(p - generation.p) / (np.ptp(p, axis=0) + 1e-300)).sum(axis=1).argmin())
        for indices in (range(first, len(p)), range(first, -1, -1)):
            near = generation.u
            for index in indices:
                u = generation.moved(p[index], near)
                numbers[index] = generation.radius(u, p[index], self._rows)
                near = u if np.isfinite(u).all() else near
        return numbers

    def __call__(self, values: Mapping[str, float]) -> float:
        """Return the number, or NaN where it has no meaning.

        Where its equilibrium gives way to another, as when the vectors die out, that is taken.
        """
        generation = self._generation
        p = generation.parameters_at(values)
        u = generation.moved(p, generation.u)
        if self._is_unchecked or not generation.problems(u, p):
            return generation.radius(u, p, self._rows)
        states = [self._led(x, p) for x in self._equilibria]
        suitable = [u for u in states if not generation.problems(u, p)]
        is_unique = suitable and np.allclose(suitable, suitable[0], rtol=1e-8, atol=0)
        return generation.radius(suitable[0], p, self._rows) if is_unique else np.nan

    @cached_property
    def _is_unchecked(self) -> bool:
        """Whether the number has no meaning to begin with, so that its formula is wanted."""
        generation = self._generation
        return bool(generation.problems(generation.u, generation.p))

    @cached_property
    def _equilibria(self) -> list[Equilibrium]:
        generation = self._generation
        if self.is_seasonal:  # a periodic solution is found by settling
            return []
        return generation.subsystem.equilibria(generation.request.seconds)

    def _led(self, equilibrium: Equilibrium, p: Array) -> Array:
        u, stages = equilibrium.u, _STAGES if equilibrium.formulas is None else 1
        for between in np.linspace(self._generation.p, p, stages + 1)[1:]:
            u = equilibrium.moved(between, u)
        return u
