"""The fixed description of a curve: its model, kind, ranges and options."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from bifkit.continuation.blueprint import Blueprint
from bifkit.continuation.curve import DOUBT, HEADER, RANGE_UNIT, Role, Stop
from bifkit.continuation.records import Records
from bifkit.curves.systems.kind import Kind
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.jit import address_of, kernel
from bifkit.kernels.struct import ComplexMatrix, Matrix, Vector
from bifkit.lazy import lazy
from bifkit.model.compiled.field import Field
from bifkit.model.compiled.pieces import Pieces, may_switch, pieces_of
from bifkit.model.model import Model
from bifkit.model.numerics import Numerics, numerics
from bifkit.model.symmetry import Symmetry

Ranges = Mapping[str, tuple[float, float]]
SomeCurve = TypeVar("SomeCurve", bound=ModelCurve)

DEFAULT_TOLERANCE = 1e-9
_UNIT_AT_ZERO = 0.0125  # of the range: a twentieth of the unit far from zero
_LEAST_HINT = 1e-3  # of that; a smaller unit would cost many steps and show nothing
# A range is four units of arclength. The excess digits keep steps off round values, where branch
# points like to sit.
_RANGE_LENGTH = 3.98942
UNSEEN = -1e150  # stands in a large system's spectrum for stable eigenvalues that were not computed
MOST_STATES = 150  # of an orbit with dense algebra
_MOST_COPIED = 2000  # unknowns: for more, making a work space anew takes little of the time
FINER = 1.7  # the factor on the number of intervals that gains two digits


def unit_at_zero(own: float, low: float, high: float) -> float:
    """Return a parameter's unit of arclength where its value is zero.

    People guess ranges far too wide, so the model's own value and the nearer end are taken as
    hints of the scale on which things happen.
    """
    usual, nearer = _UNIT_AT_ZERO * (high - low), min(abs(low), abs(high))
    hinted = min(usual, max(abs(own), nearer) or usual)
    return max(hinted, _LEAST_HINT * usual, nearer if low < 0 < high else 0.0)


@kernel
def _mark_stable(diagnostics: Matrix, first: int, last: int, on_circle: bool, flags: Any) -> None:
    for row in range(len(diagnostics)):
        doubt = diagnostics[row, DOUBT]
        doubt, flags[row] = DEFAULT_TOLERANCE if doubt > DEFAULT_TOLERANCE else doubt, True
        for k in range(HEADER + 2 * first, HEADER + 2 * last, 2):
            real, imaginary = diagnostics[row, k], diagnostics[row, k + 1]
            size = math.hypot(real, imaginary) if imaginary else abs(real)
            flags[row] &= size < 1.0 - doubt if on_circle else real < -doubt * size


@dataclass(frozen=True)
class CurveOptions:
    """What a user may set; None leaves the choice to the system."""

    tolerance: float = DEFAULT_TOLERANCE
    max_step: float | None = None  # as a share of a parameter's range
    max_points: int | None = None  # in each direction
    progress: bool | None = None
    seconds: float = np.inf  # in each direction
    visible: float = 0.0  # of the range: finer detail on the way to a homoclinic orbit is skipped
    largest_multiplier: float = np.inf  # cycles end where they are more unstable
    threads: int = 0  # from 1 on, each half of a costly curve has a work space of its own


@dataclass(frozen=True, eq=False)
class CurveProblem(ABC):
    """A curve to follow. Each system has a subclass.

    Curves that descend from one another share `model`, and so the choice of reduced states;
    `p` holds this curve's own parameter values. `typical` is a size for each reduced state.
    """

    model: Model
    p: Vector
    kind: Kind
    ranges: Ranges
    typical: Vector
    options: CurveOptions

    stops: ClassVar[frozenset[Stop]]  # the reasons for which its curves can end
    fine_share: ClassVar[float]  # of the tolerance, to which a point at an event is corrected
    parameter_noise: ClassVar[float]  # the relative error of a parameter at a computed point
    flat_fold_test: ClassVar[float]  # the largest fold test on a family at one parameter value
    has_exact_tangents: ClassVar[bool]
    stall_noise: ClassVar[float]  # the share of the ranges before a stall in which tests are noise

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the model's compiled code, which another process makes for itself."""
        return {name: value for name, value in vars(self).items() if name != "numerics"}

    @lazy
    def numerics(self) -> Numerics:
        return numerics(self.model)

    @property
    def field(self) -> Field:
        return self.numerics.resting_field

    def find_pieces(self) -> Pieces | None:
        """Return the smooth pieces of `field`, if this curve can meet more than one."""
        view = self.numerics
        if not (self.ranges and view.expressions and may_switch(view.lifted_field)):
            return None
        timed = self.kind.system == "cycles" and self.model.period is not None
        return pieces_of(self.field, len(self.p), self.free, timed)

    @property
    def switch_count(self) -> int:
        return 0

    @property
    def kernel_field(self) -> Field:
        """`field` as the kernels call it: with a side for each switch after the parameters."""
        return self.field

    def is_astray(self, curve: ModelCurve) -> bool:
        """Tell whether the point under trial lies outside the piece on which it was solved."""
        return False

    def refuse_start(self, x: Vector) -> None:  # noqa: B027
        """Raise ConvergenceError if x shows why no solution is found near it."""

    @lazy
    def saved_forms(self) -> dict[bytes, dict[str, Any]]:
        """Normal forms by their point's x, from the file of a model whose code it cannot hold."""
        return {}

    @lazy
    def free(self) -> tuple[int, ...]:
        """The places of the free parameters in `p`."""
        return tuple(map(self.numerics.parameters.index, self.ranges))

    @lazy
    def widths(self) -> Vector:
        """The length of each free parameter's range."""
        return np.array([high - low for low, high in self.ranges.values()])

    @lazy
    def _units_at_zero(self) -> list[float]:
        return [unit_at_zero(self.model._params[k], *ends) for k, ends in self.ranges.items()]

    def widths_at(self, values: Vector) -> Vector:
        """Return the ranges' lengths as they count at these free values: less close to zero."""
        local = 2 * np.abs(values[..., : len(self.free)]) + self._units_at_zero
        return np.asarray(np.minimum(self.widths, local / RANGE_UNIT))

    def first_width_at(self, value: float) -> float:
        """Do as `widths_at` does, for one value of the first parameter."""
        low, high = next(iter(self.ranges.values()))
        return float(min(high - low, (2 * abs(value) + self._units_at_zero[0]) / RANGE_UNIT))

    @lazy
    def lead(self) -> int:
        """The number of unknowns before the solution itself."""
        return len(self.ranges) + (self.kind.condition_count == 2)

    @property
    @abstractmethod
    def on_circle(self) -> bool:
        """Whether the spectrum holds multipliers, not eigenvalues."""

    @property
    @abstractmethod
    def spectrum_size(self) -> int: ...

    @property
    @abstractmethod
    def signature_size(self) -> int: ...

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
    def signature_scales(self, curve: ModelCurve) -> Vector:
        """Return the unit of each entry of the signature at the current point."""

    @abstractmethod
    def first_states(self, records: Records) -> Matrix:
        """Return the reduced state of each point; on an orbit, the one at time 0."""

    def states(self, records: Records) -> Matrix:
        """Return all the model's states at each point; on an orbit, those at time 0."""
        reduced, view = self.first_states(records), self.numerics
        if not view.laws:
            return reduced
        return view.expand(reduced, self.parameters(records.unknowns(0, len(self.free))))

    @abstractmethod
    def orbit(self, x: Vector) -> Orbit:
        """Return the solution as an orbit; an equilibrium is one of a single point."""

    @abstractmethod
    def solution_from(self, orbit: Orbit) -> Vector:
        """Return the part of x that stands for an orbit, or for its first state."""

    @abstractmethod
    def moments(self, diagnostics: Vector) -> tuple[float, Vector, Vector]:
        """Return a point's period, and the mean and root mean square of each state.

        For an angle they are two positive numbers that tell where on the circle it is.
        """

    @abstractmethod
    def sizes_at(self, x: Vector) -> Vector:
        """Return the typical sizes for a new curve that starts at x."""

    @lazy
    def sizes(self) -> Vector:
        """A size for each state of a large system: alike along a profile, even where that is 0."""
        n = len(self.typical)
        profile = getattr(self.field, "typical", np.full(n, np.median(self.typical)))[:n]
        return np.asarray(
            np.maximum(self.typical, profile * min(1, (self.typical / profile).max()))
        )

    @property
    def signature_sizes(self) -> Vector:
        """The typical size of each entry of a signature that is a state or one of its means."""
        return self.typical

    @abstractmethod
    def mirrored(self, vector: Vector, symmetry: Symmetry) -> Vector:
        """Return the image of x, or of a tangent."""

    @property
    def signature_periods(self) -> Vector:
        """The period of each entry of a signature that is an angle, and 0 for the others."""
        return np.zeros(self.signature_size)

    def turns(self, records: Records) -> Vector | None:
        """Return each point's period, in forcing periods if it is forced; None if it has none."""
        return None

    def greatest(self, records: Records, sign: int) -> Matrix:
        """Return the greatest of `sign` times each reduced state over each point's orbit."""
        return sign * self.first_states(records)

    def stable(self, diagnostics: Matrix) -> Any:
        """Tell where the spectrum is stable, apart from what the curve holds critical."""
        flags, rows = np.empty(len(diagnostics), bool), np.ascontiguousarray(diagnostics)
        _mark_stable(rows, self.kind.critical_count, self.spectrum_size, self.on_circle, flags)
        return flags

    def collocation_points(self) -> Matrix:
        """Return the places in an interval at which each scheme holds a state."""
        return np.zeros((0, 0))

    def pole_of_period(self, records: Records) -> float:
        """Return the parameter's value towards which a curve that ends with SLOWING heads."""
        return float(records.head(0)[0])

    def reason_for_stall(self, records: Records) -> Stop:
        """Say why a curve ends, if it stalled at the first of these points."""
        return Stop.STALLED

    def carried_to(self, curve: ModelCurve, x: Vector, vector: Vector) -> Vector:
        """Return a vector that is laid out like x in the layout of the curve's current point."""
        return vector

    def recall(self, curve: ModelCurve, records: Records) -> None:  # noqa: B027
        """Tell a fresh work space what it should know of the points that came before."""

    def finer(self, factor: float = FINER) -> Self | None:
        """Return the problem with a finer discretisation, if it has one."""
        return None

    def within(self, ranges: Ranges) -> Self:
        return replace(self, ranges=ranges)

    def parameters(self, free_values: Vector) -> Vector:
        """Return `p` with the free values in place; leading axes carry over."""
        p = np.empty(free_values.shape[:-1] + self.p.shape)
        p[...] = self.p
        for i, place in enumerate(self.free):
            p[..., place] = free_values[..., i]
        return p

    def unknowns(self, p: Vector, solution: Vector) -> Vector:
        """Return x for parameter values and a solution (a state, or an orbit)."""
        x = np.zeros(self.lead + len(solution))
        for i, place in enumerate(self.free):
            x[i] = p[place]
        x[self.lead :] = solution
        return x

    def spectra(self, diagnostics: Matrix) -> ComplexMatrix:
        return diagnostics[..., HEADER : HEADER + 2 * self.spectrum_size].view(complex)

    @lazy
    def test_count(self) -> int:
        """The number of the kind's tests, rates included."""
        return len(self.kind.tests) + self.spectrum_size - self.kind.critical_count

    def tests(self, diagnostics: Matrix) -> Matrix:
        """Return the kind's tests, then those of the domain's edges."""
        return diagnostics[..., self._test_columns]

    @lazy
    def _test_columns(self) -> slice:
        first = HEADER + 2 * self.spectrum_size
        return slice(first, first + self.test_count + len(self.edges[0]))

    def memory(self, diagnostics: Matrix) -> Matrix:
        first = self._test_columns.start + self._all_test_count
        return diagnostics[..., first : -self.signature_size]

    def signature(self, diagnostics: Matrix) -> Matrix:
        return diagnostics[..., -self.signature_size :]

    @property
    def diagnostic_count(self) -> int:
        memory = self.kind.memory_size(len(self.typical))
        return HEADER + 2 * self.spectrum_size + self._all_test_count + memory + self.signature_size

    @property
    def edges(self) -> tuple[Any, Vector, Vector]:
        """The state, the bound and the inward sign of each finite bound of the domain."""
        return self.numerics.edges

    @lazy
    def _all_test_count(self) -> int:
        switches = self.switch_count and self.switch_count + 1
        return self.test_count + len(self.edges[0]) + switches + 2 * len(self.ranges) + 1

    def _roles(self) -> Any:
        named = [role for _, role in self.kind.tests]
        rates = [Role.RATE] * (self.test_count - len(named))
        edges, ends = [Role.DOMAIN] * len(self.edges[0]), [Role.RANGE] * (2 * len(self.ranges))
        switches = [Role.SWITCH] * (self.switch_count and self.switch_count + 1)
        return np.array([*named, *rates, *edges, *switches, *ends, Role.LAP], np.int64)

    def _blank(self, make: Callable[[], SomeCurve], unknowns: int, *more: Hashable) -> SomeCurve:
        """Return a copy of ``make()``, a work space with room for about that many unknowns.

        It may depend on the equations, the domain, the kind, which parameters are free and on
        `more`, but on no value, range, size or option.
        """
        if unknowns > _MOST_COPIED:
            return make()
        kind, geometry = self.kind, self.numerics.geometry
        key = type(self), self.kernel_field, kind.name, kind.needs_forms, self.free, geometry
        return self.model._system.remember((key, unknowns, more), lambda: Blueprint(make())).build()

    def _lay_out(self, curve: ModelCurve, flags: int = 0) -> None:
        """Give a blank curve what all systems have. `p` gets room for that many `flags`."""
        kind, n, settings, free_count = self.kind, len(self.typical), curve.settings, len(self.free)
        curve.n, curve.free = n, np.array(self.free)
        curve.p = np.zeros(len(self.p) + self.switch_count + flags)
        curve.free_count, curve.condition_count = free_count, kind.condition_count
        curve.on_circle, curve.periods = self.on_circle, self.numerics.angle_periods
        settings.low, settings.high, settings.unit_at_zero = np.zeros((3, free_count))
        settings.roles, settings.first_edge = self._roles(), self.test_count
        curve.typical, curve.largest, curve.calm_largest = np.zeros((3, n))
        curve.calm_parameters = np.zeros(free_count)
        curve.methods.monitor = address_of(kind.monitor)
        if kind.conditions:
            curve.methods.conditions = address_of(kind.conditions)
        if kind.needs_forms:
            curve.second_form, curve.third_form = map(self.kernel_field.form, (2, 3))
        if len(self.edges[0]):
            curve.edge_states, curve.edge_bounds, curve.edge_signs = self.edges
            curve.expansion = self.numerics.expansion.rhs
            curve.full = np.zeros((3, len(self.model.states)))
        curve.allocate_diagnostics(kind.memory_size(n), self.signature_size, self.spectrum_size)
        curve.lap.periods[:] = self.signature_periods
        curve.forget()

    def _furnish(self, curve: SomeCurve, default_step: float) -> SomeCurve:
        """Write this problem's values, ranges, sizes and options into a blank curve."""
        settings, options = curve.settings, self.options
        curve.p[: len(self.p)] = self.p
        curve.typical[:] = curve.largest[:] = curve.calm_largest[:] = self.typical
        for i, (ends, unit) in enumerate(zip(self.ranges.values(), self._units_at_zero)):
            (settings.low[i], settings.high[i]), settings.unit_at_zero[i] = ends, unit
        settings.tolerance = options.tolerance
        settings.fine_tolerance = options.tolerance * self.fine_share
        settings.largest_step = _RANGE_LENGTH * (options.max_step or default_step)
        return curve
