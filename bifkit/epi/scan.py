"""Looking along one parameter for the value at which R0 = 1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from bifkit.epi.linearised.generation import Generation
from bifkit.errors import ConvergenceError, ModelError
from bifkit.model.compiled.field import Array

# Factors on the parameter: fine steps nearby, where R0 may turn, then coarse ones out to 1e15.
_FACTORS = np.exp(np.cumsum(np.minimum(0.002 * 1.2 ** np.arange(160), 0.27)))
AT_ONE = 1e-6  # a sign change of the growth that leaves R0 further from 1 is a pole


class Scan:
    """Follows the infection-free equilibrium through one parameter.

    With `rows`, it watches that one of the generation's strains.
    """

    def __init__(self, generation: Generation, name: str, rows: list[int] | None = None) -> None:
        self.generation, self.name = generation, name
        self.rows = rows or list(range(len(generation.infected)))
        self.column = list(generation.model.params).index(name)
        self.seen: list[float] = []

    def locate(self, value: float, near: Array) -> tuple[Array, Array]:
        p = self.generation.p.copy()
        p[self.column] = value
        return self.generation.moved(p, near), p

    def growth(self, u: Array, p: Array) -> float:
        """Return the growth rate of the infection: it has the sign of R0 - 1, and no poles in V."""
        F, V = self.generation.matrices(u, p)
        if not np.isfinite([F, V]).all():
            return math.nan
        return float(np.linalg.eigvals((F - V)[np.ix_(self.rows, self.rows)]).real.max())

    def walk(self, values: Array) -> Iterator[tuple[Array, Array] | None]:
        """Yield, for each step through `values`, the crossing within it or None."""
        from scipy.optimize import brentq

        near, last, before = self.generation.u, math.nan, math.nan
        for value in values:
            u, p = self.locate(value, near)
            growth = self.growth(u, p)
            if math.isnan(growth):
                yield None
                continue
            self.seen.append(value)
            root = value if growth == 0 else None
            if np.sign(growth) * np.sign(before) < 0:
                try:
                    root = brentq(self._growth_at, last, value, (near,), xtol=1e-300, disp=False)
                except ValueError:  # a pole of the equilibrium
                    root = None
            yield None if root is None else self.locate(root, near)
            near, last, before = u, value, growth

    def _growth_at(self, value: float, near: Array) -> float:
        return self.growth(*self.locate(value, near))

    def crossing(self, limits: tuple[float, float] | None) -> tuple[Array, Array]:
        generation, name = self.generation, self.name
        objection = ""
        for pair in zip_longest(*map(self.walk, _paths(generation.p[self.column], limits))):
            for u, p in filter(None, pair):
                if not abs(generation.radius(u, p, self.rows) - 1) < AT_ONE:
                    continue
                if not (problems := generation.problems(u, p)):
                    return u, p
                objection = objection or f"{name} = {p[self.column]:.6g}, where {problems[0]}"
        if objection:
            raise ModelError(f"R0 reaches 1 only where it has no meaning: at {objection}.")
        if problems := generation.problems(generation.u, generation.p):
            raise ModelError(f"R0 has no meaning here: {problems[0]}.")
        ends = min(self.seen, default=math.nan), max(self.seen, default=math.nan)
        first, last = (generation.radius(*self.locate(end, generation.u)) for end in ends)
        raise ConvergenceError(
            f"R0 does not cross 1 for {name} from {ends[0]:.3g} (R0 = {first:.6g}) to "
            f"{ends[1]:.3g} (R0 = {last:.6g}). Try another range, or a parameter with a larger "
            "elasticity: see epi.r0(...).elasticities."
        )


def _paths(value: float, limits: tuple[float, float] | None) -> list[Array]:
    """Return the values to visit on each side of the parameter's own."""
    if limits is not None:
        value = float(np.clip(value, *limits))
    if value == 0:
        ladder = np.concatenate([1 / _FACTORS[::-1], _FACTORS])
    else:
        ladder = value * np.concatenate([1 / _FACTORS, _FACTORS, [0.0]])
    if limits is not None:
        ladder = np.concatenate([ladder, np.linspace(*limits, 201)])
        ladder = ladder[(ladder >= limits[0]) & (ladder <= limits[1])]
    ladder = np.unique(np.append(ladder, value))
    return [ladder[ladder >= value], ladder[ladder <= value][::-1]]
