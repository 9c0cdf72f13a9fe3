"""The fixed description of a curve: its model, kind, ranges and options."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from bifkit.continuation.curve import HEADER, Role
from bifkit.continuation.records import Records
from bifkit.curves.kind import Kind
from bifkit.curves.system import ModelCurve
from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import ComplexMatrix, Matrix, Vector
from bifkit.model.compiled.field import Field
from bifkit.model.model import Model
from bifkit.model.numerics import Numerics, numerics

Ranges = Mapping[str, tuple[float, float]]
SomeCurve = TypeVar("SomeCurve", bound=ModelCurve)

DEFAULT_TOLERANCE = 1e-9
UNSEEN = -1e150  # stands in a large system's spectrum for stable eigenvalues that were not computed


@dataclass(frozen=True)
class Options:
    """What a user may set; None leaves the choice to the system."""

    tolerance: float = DEFAULT_TOLERANCE
    max_step: float | None = None  # as a share of a parameter's range
    max_points: int | None = None  # in each direction
    progress: bool | None = None
    seconds: float = np.inf  # in each direction


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """A curve to follow. Each system has a subclass.

    Curves that descend from one another share `model`, and so the choice of reduced states;
    `p` holds this curve's own parameter values. `typical` is a size for each reduced state.
    """

    model: Model
    p: Vector
    kind: Kind
    ranges: Ranges
    typical: Vector
    options: Options

    @property
    def numerics(self) -> Numerics:
        return numerics(self.model)

    @property
    def field(self) -> Field:
        return self.numerics.field

    @cached_property
    def saved_forms(self) -> dict[bytes, dict[str, Any]]:
        """Normal forms by their point's x, from the file of a model whose code it cannot hold."""
        return {}

    @cached_property
    def free(self) -> tuple[int, ...]:
        """The places of the free parameters in `p`."""
        return tuple(map(self.numerics.parameters.index, self.ranges))

    @cached_property
    def widths(self) -> Vector:
        """The length of each free parameter's range."""
        return np.array([high - low for low, high in self.ranges.values()])

    @property
    def lead(self) -> int:
        """The number of unknowns before the solution itself."""
        return len(self.ranges) + (self.kind.condition_count == 2)

    @property
    def on_circle(self) -> bool:
        return self.kind.is_periodic or self.model.is_map

    @property
    @abstractmethod
    def spectrum_size(self) -> int: ...

    @property
    @abstractmethod
    def mark_count(self) -> int: ...

    @property
    @abstractmethod
    def most_points(self) -> int: ...

    @abstractmethod
    def new_curve(self, x: Vector) -> ModelCurve:
        """Return a fresh work space with room for x."""

    @abstractmethod
    def fits(self, x: Vector) -> bool:
        """Tell whether x, from a file, is laid out as the kernels expect."""

    @abstractmethod
    def mark_scales(self, curve: ModelCurve) -> Vector:
        """Return the unit of each mark at the current point."""

    @abstractmethod
    def first_states(self, records: Records) -> Matrix:
        """Return the reduced state of each point; on an orbit, the one at time 0."""

    def carried_to(self, curve: ModelCurve, x: Vector, vector: Vector) -> Vector:
        """Return a vector that is laid out like x in the layout of the curve's current point."""
        return vector

    def recall(self, curve: ModelCurve, records: Records) -> None:  # noqa: B027
        """Tell a fresh work space what it should know of the points that came before."""

    def finer(self, factor: float = 1.7) -> Self | None:
        """Return the problem with a finer discretisation, if it has one."""
        return None

    def within(self, ranges: Ranges) -> Self:
        return replace(self, ranges=ranges)

    def parameters(self, free_values: Vector) -> Vector:
        """Return `p` with the free values in place; leading axes carry over."""
        p = np.empty(free_values.shape[:-1] + self.p.shape)
        p[...] = self.p
        p[..., self.free] = free_values[..., : len(self.free)]
        return p

    def unknowns(self, p: Vector, solution: Vector) -> Vector:
        """Return x for parameter values and a solution (a state, or an orbit)."""
        return np.concatenate([p.take(self.free), [0.0] * (self.lead - len(self.free)), solution])

    def spectra(self, facts: Matrix) -> ComplexMatrix:
        return np.ascontiguousarray(facts[..., HEADER : HEADER + 2 * self.spectrum_size]).view(
            complex
        )

    @property
    def test_count(self) -> int:
        """The number of the kind's tests, rates included."""
        return len(self.kind.tests) + self.spectrum_size - self.kind.critical_count

    def tests(self, facts: Matrix) -> Matrix:
        """Return the kind's tests, then those of the domain's edges."""
        first = HEADER + 2 * self.spectrum_size
        return facts[..., first : first + self.test_count + len(self.edges[0])]

    def notes(self, facts: Matrix) -> Matrix:
        return facts[..., HEADER + 2 * self.spectrum_size + len(self._roles) : -self.mark_count]

    def marks(self, facts: Matrix) -> Matrix:
        return facts[..., -self.mark_count :]

    @property
    def fact_count(self) -> int:
        notes = self.kind.note_count(len(self.typical))
        return HEADER + 2 * self.spectrum_size + len(self._roles) + notes + self.mark_count

    @cached_property
    def edges(self) -> tuple[Any, Vector, Vector]:
        """The state, the bound and the inward sign of each finite bound of the domain."""
        bounds = np.concatenate([self.numerics.lower, self.numerics.upper])
        (finite,) = np.isfinite(bounds).nonzero()
        is_upper, states = np.divmod(finite, len(bounds) // 2)
        return states, bounds[finite], 1.0 - 2.0 * is_upper

    @cached_property
    def _roles(self) -> Any:
        named = [role for _, role in self.kind.tests]
        rates = [Role.RATE] * (self.test_count - len(named))
        edges = [Role.DOMAIN] * len(self.edges[0]) + [Role.RANGE] * (2 * len(self.ranges))
        return np.array([*named, *rates, *edges, Role.LAP], np.int64)

    def _furnish(self, curve: SomeCurve, default_step: float) -> SomeCurve:
        """Set the fields of a curve that do not depend on its system."""
        kind, n = self.kind, len(self.typical)
        curve.n, curve.p, curve.free = n, self.p.copy(), np.array(self.free)
        curve.free_count, curve.condition_count = len(self.free), kind.condition_count
        curve.low, curve.high = np.array(list(zip(*self.ranges.values(), strict=True)))
        curve.on_circle, curve.tolerance = self.on_circle, self.options.tolerance
        curve.fine_tolerance = curve.tolerance * (10.0 if kind.is_periodic else 0.01)
        # The irrational factor keeps steps off round values, where branch points like to sit.
        curve.largest_step = 3.98942 * (self.options.max_step or default_step)
        curve.typical, curve.largest, curve.calm_largest = np.array([self.typical] * 3)
        curve.calm_parameters = np.zeros(len(self.free))
        curve.monitor = address_of(kind.monitor)
        if kind.conditions:
            curve.conditions = address_of(kind.conditions)
        if kind.needs_forms:
            curve.second_form, curve.third_form = self.field.form(2), self.field.form(3)
        curve.first_edge, curve.sought, curve.is_precise = self.test_count, -1, True
        if len(self.edges[0]):
            curve.edge_states, curve.edge_bounds, curve.edge_signs = self.edges
            curve.expansion = self.numerics.expansion.rhs
            curve.full = np.zeros((3, len(self.model.states)))
        curve.allocate_facts(self._roles, kind.note_count(n), self.mark_count, self.spectrum_size)
        curve.forget()
        return curve
