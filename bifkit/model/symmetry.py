"""The symmetries of a model that permute its states and change their signs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.model.model import Model
from bifkit.model.numerics import numerics

Array = NDArray[Any]

_MOST_STATES = 40
_MOST_SYMMETRIES = 240
_MOST_TRIALS = 3000  # of partial assignments; a model with more keeps those found so far
_PROBES = 3
_ROUNDING = 1e-11  # of the largest rate: sums in another order differ by less


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The image of u is ``signs * u[order]``."""

    order: Array
    signs: Array

    def __call__(self, u: Array) -> Array:
        return np.asarray(self.signs * u[..., self.order]) + 0.0

    @property
    def matrix(self) -> Array:
        return self(np.eye(len(self.order))).T


def symmetries(model: Model, ranges: Any) -> list[Symmetry]:
    """Return those, but for the identity, that hold for all parameter values in the ranges.

    States are assigned one by one. A partial assignment must commute with the equations on
    points at which all other states have one value, which a symmetry leaves as it is.
    """
    view, random = numerics(model), np.random.default_rng(0)
    n, lower, upper = len(view.states), view.lower[view.kept], view.upper[view.kept]
    if n > _MOST_STATES or view.laws:
        return []
    p = np.tile(view.p, (_PROBES, 1))
    for name, (low, high) in ranges.items():
        p[:, view.parameters.index(name)] = random.uniform(low, high, _PROBES)
    probes, times = random.uniform(0.2, 1.0, (_PROBES, n)), random.random(_PROBES)
    is_signed = bool((lower < 0).all())
    background, trials = 0.0 if is_signed else random.uniform(0.2, 1.0), iter(range(_MOST_TRIALS))

    def choices(sources: list[int], signs: list[float]) -> Iterator[tuple[int, float]]:
        """Yield each state and sign whose image can be the next state."""
        k = len(sources)
        options = [
            (j, sign)
            for j in range(n)
            for sign in (1.0, -1.0)[: 1 + is_signed]
            if j not in sources
            and sorted([sign * lower[j], sign * upper[j]]) == [lower[k], upper[k]]
            if (j, sign) == (k, 1.0) or not view.angle_periods[[j, k]].any()
        ]
        points = np.full((1 + len(options), _PROBES, n), background)
        points[0, :, : k + 1] = probes[:, : k + 1]
        points[1:, :, sources] = probes[:, :k] * signs
        for row, (j, sign) in enumerate(options, 1):
            points[row, :, j] = sign * probes[:, k]
        image, *others = np.nan_to_num(view.field.evaluate(points, p, times), False, 0, 0, 0)
        for (j, sign), rates in zip(options, others, strict=True):
            moved = rates[:, [*sources, j]] * [*signs, sign]
            if (np.abs(moved - image[:, : k + 1]) <= _ROUNDING * np.abs(image).max()).all():
                yield j, sign

    def completed(sources: list[int], signs: list[float]) -> Iterator[Symmetry]:
        if len(sources) == n:
            yield Symmetry(np.array(sources), np.array(signs))
        elif next(trials, None) is not None:
            for j, sign in choices(sources, signs):
                yield from completed([*sources, j], [*signs, sign])

    # The equations must agree at all sizes, not only on the piece of a kink that holds the probes.
    wide = 10 ** random.uniform(-3, 3, (64, 1, 1)) * random.normal(size=(64, _PROBES, n))
    wide = wide if is_signed else np.abs(wide)
    rates = view.field.evaluate(wide, p, times)
    is_finite = np.isfinite(rates).all(axis=-1)
    allowed = _ROUNDING * (np.abs(rates) + np.abs(wide)).max(axis=-1, keepdims=True)

    def holds(g: Symmetry) -> bool:
        misses = np.abs(view.field.evaluate(g(wide), p, times) - g(rates))
        return bool(is_finite.any() and (misses <= allowed)[is_finite].all())

    with np.errstate(all="ignore"):
        found = islice(completed([], []), _MOST_SYMMETRIES)
        return [g for g in found if (g.matrix != np.eye(n)).any() and holds(g)]
