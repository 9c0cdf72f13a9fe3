"""The point where R0 = 1, and the direction in which endemic states leave it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bifkit.archive import Record, Saveable, array_entry, entry
from bifkit.epi.fold import endemic_branch, last_fold
from bifkit.epi.generation import Generation
from bifkit.epi.reproduction import null_vectors
from bifkit.errors import ArgumentError, ConvergenceError, ModelError
from bifkit.model.compiled.field import Array
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.text.source import listed, suggestion

if TYPE_CHECKING:
    from bifkit.results.branch import Branch
    from bifkit.results.point import Point

# Factors on the parameter: fine steps nearby, where R0 may turn, then coarse ones out to 1e15.
_FACTORS = np.exp(np.cumsum(np.minimum(0.002 * 1.2 ** np.arange(160), 0.27)))
_ROUNDING = 1e-9


def threshold(
    model: Model,
    p: str | Mapping[str, tuple[float, float]],
    infected: Sequence[str] | str,
    *,
    at: Mapping[str, float] | Point | None = None,
    new_infections: Mapping[str, Any] | None = None,
) -> Threshold:
    """Find the value of a parameter at which R0 = 1, and the direction of the bifurcation there.

    On the centre manifold the size s of the infection obeys ``s' = (a/2) s^2 + b (p - p*) s``, with
    the coefficients of Castillo-Chavez and Song: ``a = v.f_uu(w, w)``, and ``b = v.(d f_u/dp) w``
    along the infection-free equilibrium. The null vectors are scaled so that w is 1 in the first
    infected state and ``v.w = 1``. The bifurcation is backward if a > 0.

    Parameters
    ----------
    model : Model
    p : str or mapping
        The parameter. The crossing nearest to its value, and of the same sign, is taken.
        ``{"beta": (low, high)}`` confines the search, and the endemic branch, to a range.
    infected, at, new_infections
        As for `r0`.

    Returns
    -------
    Threshold

    Raises
    ------
    ConvergenceError
        If R0 does not reach 1.
    ModelError
        If it does so only where it has no meaning.
    """
    name, limits = _parameter(model, p)
    generation = Generation(model, infected, at, new_infections, free=name)
    return Threshold(generation, name, limits, *_Scan(generation, name).crossing(limits))


class Threshold(Saveable):
    """The result of `threshold`.

    Attributes
    ----------
    parameter : str
    value : float
        The parameter's value at R0 = 1.
    direction : str
        "forward" if the nearby endemic states have R0 > 1, and "backward" if they have R0 < 1.
        "degenerate" if a is zero or undefined, as in an epidemic without births.
    a, b : float
    model : Model
        The model at the threshold, started at the infection-free equilibrium.
    """

    def __init__(
        self,
        generation: Generation,
        name: str,
        limits: tuple[float, float] | None,
        u: Array,
        p: Array,
    ) -> None:
        self._generation, self._limits, self._u = generation, limits, u
        column = list(generation.model.params).index(name)
        self.parameter, self.value = name, float(p[column])
        self.model = generation.model_at(u, p)
        self.direction, self.a, self.b = "degenerate", math.nan, math.nan

        F, V = generation.matrices(u, p)
        if (vectors := null_vectors(F - V, np.eye(len(F)))) is None:
            return
        left, right = vectors
        right = right / right[np.abs(right) > 1e-14 * np.abs(right).max()][0]
        left = left / (left @ right)
        self.b = float(generation.gradient(u, p, left, right, 1.0)[column])

        view, rows = numerics(self.model), [self.model.states.index(x) for x in generation.infected]
        w = _whole_null_vector(self.model, rows, right, generation.infection.tallies)
        if w is not None:
            # Split by state, a shows how much cancels in it, and so whether its sign is certain.
            parts = view.full_field.multilinear(view.start, view.p, w, np.diag(w))[:, rows] * left
            self.a = float(parts.sum())
            if abs(self.a) > _ROUNDING * np.abs(parts).sum():
                self.direction = "backward" if self.a > 0 else "forward"

    def __float__(self) -> float:
        return self.value

    def _healthy_at(self, value: float) -> tuple[Array, Array]:
        return _Scan(self._generation, self.parameter).locate(value, self._u)

    @property
    def _backwards(self) -> int:
        return -int(np.sign(self.b)) if self.direction == "backward" else 0

    @cached_property
    def branch(self) -> Branch:
        """The endemic equilibria that leave the threshold, followed when first asked for."""
        if math.isnan(self.a):
            raise ModelError(
                "No single endemic branch leaves this threshold: the equilibria there are not "
                "isolated. Add births, or a loss of immunity."
            )
        beside = self.value * (1 + 1e-4) if self.value else 1e-4 / abs(self.b)
        near = self._generation.model_at(*self._healthy_at(beside))
        infected = self._generation.infected
        return endemic_branch(
            near, self.parameter, self.value, infected, self._limits, self._backwards
        )

    @cached_property
    def fold(self) -> Point | None:
        """The fold beyond which the endemic branch has no equilibrium, so infection dies out.

        None unless the bifurcation is backward and the branch turns within the range.
        """
        return last_fold(self.branch, self.parameter, self._backwards) if self._backwards else None

    @cached_property
    def fold_r0(self) -> float | None:
        """R0 at the `fold`; None without one, and NaN if R0 has no meaning there."""
        if self.fold is None:
            return None
        u, p = self._healthy_at(self.fold[self.parameter])
        return math.nan if self._generation.problems(u, p) else self._generation.radius(u, p)

    def __repr__(self) -> str:
        name = self.parameter
        text = (
            f"R0 = 1 at {name} = {self.value:.10g}: {self.direction} "
            f"(a = {self.a:+.6g}, b = {self.b:+.6g})"
        )
        if not self._backwards:
            return text
        try:
            fold, r0 = self.fold, self.fold_r0
        except (ConvergenceError, ModelError) as error:
            return f"{text}\n  {error}"
        if fold is None or r0 is None:
            far = max(self.branch[name], key=lambda value: self._backwards * value)
            end = f"as far as they were followed, to {name} = {far:.6g}"
        else:
            there = "R0 has no meaning" if math.isnan(r0) else f"R0 = {r0:.10g}"
            end = f"to the fold at {name} = {fold[name]:.10g}, where {there}"
        return f"{text}\n  endemic states persist {end}"

    def _to_record(self) -> Record:
        own = {"value": self.value, "limits": self._limits, "uninfected": self._u}
        return self._generation._to_record() | own

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        generation, name = Generation._from_record(record), entry(record, "free", str)
        limits = None
        if record["limits"] is not None:
            low, high = map(float, record["limits"])
            limits = low, high
        p = generation.p.copy()
        p[list(generation.model.params).index(name)] = entry(record, "value", float)
        u = array_entry(record, "uninfected", float, len(generation.u))
        return cls(generation, name, limits, u, p)


def _whole_null_vector(
    model: Model, rows: list[int], infected_part: Array, tallies: list[Any]
) -> Array | None:
    """Complete the null vector by the uninfected states; None if they do not follow uniquely."""
    view = numerics(model)
    idle = [model.states.index(x.name) for x in tallies]
    others = np.delete(np.arange(len(model.states)), rows + idle)
    jacobian = view.full_field.jacobian(view.start, view.p)
    equations = np.vstack([jacobian[others], view.weights[~view.weights[:, idle].any(axis=1)]])
    matrix, target = equations[:, others], -equations[:, rows] @ infected_part
    w = np.zeros(len(model.states))
    w[rows] = infected_part
    if not np.isfinite(equations).all():
        return None
    if len(others):
        units = np.ones(len(others))
        for _ in range(8):  # balance rows and columns, so that the rank does not depend on units
            row_sizes = np.sqrt(np.abs(matrix).max(axis=1))
            column_sizes = np.sqrt(np.abs(matrix).max(axis=0))
            row_sizes[row_sizes == 0], column_sizes[column_sizes == 0] = 1, 1
            matrix = matrix / row_sizes[:, None] / column_sizes
            target, units = target / row_sizes, units * column_sizes
        solution, _, rank, _ = np.linalg.lstsq(matrix, target, rcond=1e-13)
        if rank < len(others):
            return None
        w[others] = solution / units
    return w


class _Scan:
    """Follows the infection-free equilibrium through one parameter."""

    def __init__(self, generation: Generation, name: str) -> None:
        self.generation, self.name = generation, name
        self.column = list(generation.model.params).index(name)
        self.seen: list[float] = []

    def locate(self, value: float, near: Array) -> tuple[Array, Array]:
        p = self.generation.p.copy()
        p[self.column] = value
        return self.generation.equilibrium.moved(p, near), p

    def growth(self, u: Array, p: Array) -> float:
        """Return the growth rate of the infection: it has the sign of R0 - 1, and no poles in V."""
        F, V = self.generation.matrices(u, p)
        if not np.isfinite([F, V]).all():
            return math.nan
        return float(np.linalg.eigvals(F - V).real.max())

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
                if not abs(generation.radius(u, p) - 1) < 1e-6:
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


def _parameter(model: Model, p: Any) -> tuple[str, tuple[float, float] | None]:
    if not isinstance(model, Model):
        raise ArgumentError(f"threshold needs a Model, not {type(model).__name__}.")
    name, limits = p, None
    if isinstance(p, Mapping) and len(p) == 1:
        ((name, given),) = p.items()
        try:
            low, high = sorted(map(float, given))
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise ArgumentError(f"The range of {name} must be two different finite numbers.")
        limits = low, high
    if (name := str(name)) not in model.params:
        hint = suggestion(name, model.params) or f" They are {listed(model.params)}."
        raise ArgumentError(f"p must name one parameter, and {name!r:.60} is not one.{hint}")
    return name, limits
