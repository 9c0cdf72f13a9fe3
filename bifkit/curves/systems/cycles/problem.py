"""Curves of periodic orbits, seen from Python."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self, cast

import numpy as np

from bifkit.continuation.curve import CURRENT, SIZE, Methods, Settings, Stop
from bifkit.continuation.records import Records
from bifkit.curves.systems.cycles import adaptation, equations
from bifkit.curves.systems.cycles.work_space import CONSTANT_SPAN, UNIT_SHARE, CycleCurve
from bifkit.curves.systems.laps import stretches_angles
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.orbit import Orbit, flagged, from_logarithms
from bifkit.curves.systems.problem import DEFAULT_TOLERANCE, FINER, MOST_STATES, CurveProblem
from bifkit.errors import ArgumentError, ConvergenceError
from bifkit.kernels.collocation import Collocation
from bifkit.kernels.extremes import greatest
from bifkit.kernels.jit import address_of
from bifkit.kernels.mesh import resample
from bifkit.kernels.schemes import (
    FIRST_INTERVAL,
    PERIOD,
    RADAU,
    SCHEME,
    SCHEME_COUNT,
    STAGES,
    collocation_schemes,
    map_scheme,
)
from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.lazy import lazy
from bifkit.model.circles import DISC_CENTRE
from bifkit.model.compiled.field import LARGEST_DENSE, Field, SymbolicField
from bifkit.model.compiled.pieces import may_switch
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.model.positivity import logarithmic_field, positive_states, unfed_states
from bifkit.model.symmetry import Symmetry

_SPARSE_SHARE = 0.15  # of the Jacobian's entries
_VANISHED = 20.0  # a fall in its logarithm after which a state no longer moves the others
_SHRUNK = 0.1  # of its largest: a symmetric cycle this small can be too degenerate to solve
_BESIDE_ZERO = 5e-3  # of the range: a stall this near an end of 0 is due to the limit there
_HALVED, _SOME_POINTS = 0.01, 12  # of the span, between its halves, on a branch that has gone far
_SHORTER = 0.85  # a period that grew from this share of its value has clearly grown
_MESH_TOLERANCE = 1e-6  # between the nodes; at the nodes the error is about its square
_WIDTH_ERROR = 1e-6  # a saved mesh whose widths miss 1 by more is damaged
_ORDER_RATIO = 0.58  # the order between the nodes over that at them, 7/12
_SPARE_ROOM, _ROOM_STEP = 1.5, 24  # the factor on a first mesh, and the intervals to round up to
_PAST_ASYMMETRY = 0.3  # what the halves of earlier orbits are taken to have differed by

# See `Settings`. An orbit may turn faster than what is drawn of it. Each remeshing moves it by
# about the mesh's error, so it keeps further from singular points than a map's exact orbit does.
_FLOW_STEPS = dict(
    turn=0.35,
    outline_turn=0.12,
    motion=0.35,
    condition_noise=1e-13,
    resolution=1e-5,
    short_step=2e-3,
    clearance=4e-3,
    slack=2e-5,
)
_MAP_STEPS = _FLOW_STEPS | dict(turn=0.12, clearance=1e-4, slack=1e-9)


def has_large_cycles(model: Model) -> bool:
    """Tell whether a model's cycles are better solved with sparse algebra.

    At a moderate size, that is not worth the loss of logarithms and of exact switches.
    """
    view = numerics(model)
    n = len(view.states)
    if model.is_map or not LARGEST_DENSE < n <= MOST_STATES:
        return n > MOST_STATES and not model.is_map
    if view.expressions is None:
        return True
    is_plain = not (may_switch(view.field) or unfed_states(model))
    return (
        is_plain and cast(SymbolicField, view.field).sparse_entries()[0].size < _SPARSE_SHARE * n**2
    )


@dataclass(frozen=True, eq=False)
class CycleProblem(CurveProblem):
    """The solution in x is an orbit, laid out as `kernels.schemes` says."""

    fineness: float = 1.0

    stops = frozenset(Stop) - {Stop.NONE, Stop.NEEDS_ROOM}
    work_space: ClassVar[type[CycleCurve]] = CycleCurve
    is_dense: ClassVar[bool] = True
    has_exact_tangents = False
    # A canard also grows at one parameter value, but its multipliers are far from 1.
    fine_share, parameter_noise, flat_fold_test, stall_noise = 10.0, 1e-8, 1e-8, 1e-5

    @property
    def on_circle(self) -> bool:
        return True

    @lazy
    def is_autonomous(self) -> bool:
        return not self.model.is_map and self.model.period is None

    @property
    def field(self) -> Field:
        view = self.numerics
        return view.lifted_field if self.model.period is None else view.phase_field

    @property
    def spectrum_size(self) -> int:
        return len(self.typical) - self.is_autonomous

    @property
    def most_points(self) -> int:
        return self.options.max_points or 3000

    @property
    def signature_size(self) -> int:
        return self.lead + 1 + 2 * len(self.typical)

    def fits(self, x: Vector) -> bool:
        return self._is_orbit(self.orbit(x)) and self.lead == self.kind.condition_count + 1

    def _is_orbit(self, orbit: Orbit) -> bool:
        is_mesh = (orbit.widths > 0).all() and abs(orbit.widths.sum() - 1) < _WIDTH_ERROR
        is_known = 0 <= orbit.scheme <= (0 if self.model.is_map else RADAU)
        is_held_wrongly = orbit.logarithms and orbit.logarithms & ~self._may_be_logarithm
        return bool(is_mesh and is_known and not is_held_wrongly)

    def orbit(self, x: Vector) -> Orbit:
        orbit = Orbit.unpack(x[self.lead :], len(self.typical), self.model.is_map)
        view = self.numerics
        return orbit.on_circles(view.angle_periods) if view.has_angles else orbit

    @lazy
    def _may_be_logarithm(self) -> int:
        states = () if has_large_cycles(self.model) else positive_states(self.model)
        return sum(1 << state for state in states)

    def _addresses(self, field: Field) -> list[int]:
        forms = [field.form(2), field.form(3)] if self.kind.needs_forms else [0, 0]
        return [field.linearisation(self.free), *forms]

    def _in_model(self, records: Records, values: Matrix) -> Matrix:
        """Return a row of values for each point, with no state as its logarithm."""
        logarithms = records.unknown(self.lead + SCHEME) // SCHEME_COUNT
        if not logarithms.any():
            return values
        return np.asarray(from_logarithms(values, flagged(logarithms, len(self.typical))))

    def _methods(self) -> Methods:
        return Methods(
            solve=address_of(equations.solve),
            analyse=address_of(equations.analyse),
            describe=address_of(equations.describe),
            adapt=address_of(adaptation.adapt),
        )

    def _trailing(self, x: Vector) -> int:
        """Return the number of unknowns after the orbit."""
        return 0

    def _orbit_ends(self, records: Records) -> IntVector:
        return records.offsets + records.diagnostics[:, SIZE].astype(np.int64)

    def new_curve(self, x: Vector) -> CycleCurve:
        n, is_map = len(self.typical), self.model.is_map
        if n > MOST_STATES and self.is_dense:
            what = "The orbits of a map" if is_map else f"{self.kind.name} curves"
            raise ArgumentError(
                f"{what} use dense algebra, for up to {MOST_STATES} states; this model has {n}. "
                "Use a coarser discretisation, or simulate it."
            )
        trailing, block = self._trailing(x), 1 + (2 if is_map else STAGES + 1) * n
        room = intervals = (len(x) - self.lead - FIRST_INTERVAL - trailing) // block
        if not is_map:
            room = _ROOM_STEP * math.ceil(_SPARE_ROOM * intervals / _ROOM_STEP)
        make = partial(self._blank_curve, room, trailing)
        curve = self._blank(make, room * block, trailing) if self.is_dense else make()
        curve.stretches_angles = is_map and stretches_angles(self.numerics, self.p)
        options, curve.least_strictness = self.options, self.fineness
        looseness = (options.tolerance / DEFAULT_TOLERANCE) ** _ORDER_RATIO
        curve.mesh_tolerance = _MESH_TOLERANCE * looseness
        curve.largest_multiplier, curve.visible = options.largest_multiplier, options.visible
        curve._logarithmic_fields = lambda: self._addresses(
            logarithmic_field(self.model, self.kernel_field, self.switch_count)
        )
        return self._furnish(curve, 1 / 40 if is_map else 1 / 22)

    def _blank_curve(self, room: int, trailing: int) -> CycleCurve:
        n, free_count, is_map = len(self.typical), len(self.free), self.model.is_map
        curve = self.work_space(
            methods=self._methods(),
            trailing=trailing,
            is_autonomous=self.is_autonomous,
            needs_normal_form=self.kind.needs_forms and self.is_dense,
            state=np.zeros(n),
            pole=np.zeros(3),
            wiggle_parameters=np.zeros(free_count),
            roots=np.zeros(n, complex),
            extremes=np.zeros((2, n)),
            widest=np.zeros(n),
            last_spread=np.zeros(2),
            rest_parameters=np.zeros(free_count),
            rest_extremes=np.zeros((2, n)),
            settings=Settings(outline=free_count + 1, **_MAP_STEPS if is_map else _FLOW_STEPS),
        )
        self._lay_out(curve, flags=n)
        curve.may_be_logarithm = self._may_be_logarithm
        curve.fields = np.array([self._addresses(self.kernel_field), [0, 0, 0]], np.int64)
        curve.collocation = Collocation.build(
            map_scheme() if is_map else collocation_schemes(),
            n,
            free_count,
            is_map=is_map,
            unfed=sum(1 << state for state in (unfed_states(self.model) if self.is_dense else ())),
            p=curve.p,
        )
        curve.make_room(room)
        return curve

    def signature_scales(self, curve: ModelCurve) -> Vector:
        sizes = curve.largest + UNIT_SHARE * self.typical
        return np.concatenate([1 / curve.gauge[: self.lead + 1], sizes, sizes])

    def first_states(self, records: Records) -> Matrix:
        values = records.unknowns(self.lead + FIRST_INTERVAL + 1, len(self.typical))
        return self._in_model(records, values)

    def solution_from(self, orbit: Orbit) -> Vector:
        return orbit.pack()

    def moments(self, diagnostics: Vector) -> tuple[float, Vector, Vector]:
        signature = self.signature(diagnostics)[self.lead :]
        mean, size = np.split(signature[1:], 2)
        return float(signature[0]), mean, size

    def mirrored(self, vector: Vector, symmetry: Symmetry) -> Vector:
        image = self._mirrored_orbit(self.orbit(vector), symmetry)
        return np.append(vector[: self.lead], image.pack())

    @staticmethod
    def _mirrored_orbit(orbit: Orbit, symmetry: Symmetry) -> Orbit:
        flags = orbit.is_logarithm[symmetry.order]
        if (symmetry.signs[flags] < 0).any():
            raise ConvergenceError("A state that is held as its logarithm cannot change sign.")
        logarithms = sum(1 << state for state in np.flatnonzero(flags).tolist())
        return replace(orbit, values=symmetry(orbit.values), logarithms=logarithms)

    def sizes_at(self, x: Vector) -> Vector:
        return self.typical

    @property
    def signature_sizes(self) -> Vector:
        return np.tile(self.typical, 2)

    def turns(self, records: Records) -> Vector:
        return records.unknown(self.lead + PERIOD)

    def greatest(self, records: Records, sign: int) -> Matrix:
        if self.model.is_map:
            orbits = (self.orbit(records.x(i)) for i in range(len(records)))
            return np.array([(sign * orbit.values[:, 0]).max(axis=0) for orbit in orbits])
        tables, out = collocation_schemes(), np.empty((len(records), len(self.typical)))
        starts, ends = records.offsets + self.lead, self._orbit_ends(records)
        work = np.empty(tables.points.shape[1])
        greatest(
            records.values, starts, ends, float(sign), tables.points, tables.monomials, work, out
        )
        return sign * self._in_model(records, sign * out)

    def pole_of_period(self, records: Records) -> float:
        """Return where 1/period reaches zero, if it runs on straight beyond the first point."""
        periods, values = self.turns(records), records.unknown(0)
        earlier = int(np.argmax(periods < _SHORTER * periods[0]))
        slope = (values[0] - values[earlier]) / (1 / periods[0] - 1 / periods[earlier] or np.inf)
        ((low, high),) = self.ranges.values()
        return float(np.clip(values[0] - slope / periods[0], low, high))

    def collocation_points(self) -> Matrix:
        return np.zeros((0, 0)) if self.model.is_map else collocation_schemes().points

    def reason_for_stall(self, records: Records) -> Stop:
        """Blame a birth of the cycles, an end of the range or a homoclinic orbit, on evidence."""
        mean, size = np.split(self.signature(records.diagnostics)[:, self.lead + 1 :], 2, axis=1)
        swings = np.sqrt(np.abs(size**2 - mean**2) / (size**2 + self.typical**2)).max(axis=1)
        if self.is_autonomous and swings[0] < _SHRUNK * swings.max():
            return Stop.SHRUNK
        may_have_halved = self.is_autonomous and len(records) > _SOME_POINTS
        if may_have_halved and self.orbit(records.x(0)).runs_twice(_HALVED):
            return Stop.HALVED
        periods, values = self.turns(records), records.unknowns(0, len(self.free))
        if self._is_at_zero_end(records):
            return Stop.SINGULAR_END
        (shorter,) = np.nonzero(periods < _SHORTER * periods[0])
        if len(shorter):
            drift = np.ptp(values[: shorter[0] + 1], axis=0) / self.widths_at(values[0])
            if drift.max() < self.stall_noise:
                return Stop.LONG_PERIOD
        return Stop.STALLED

    def _is_at_zero_end(self, records: Records) -> bool:
        """Tell whether the first point lies beside an end of 0 of a range."""
        values, ends = records.head(0)[: len(self.free)], np.array(list(self.ranges.values()))
        is_near = np.abs(values) < _BESIDE_ZERO * self.widths_at(values)
        return bool(((ends == 0).any(axis=1) & is_near).any())

    def carried_to(self, curve: ModelCurve, x: Vector, vector: Vector) -> Vector:
        if self.model.is_map:
            return vector
        c, lead = cast(CycleCurve, curve).collocation, self.lead
        mesh = curve.samples.points[CURRENT, : curve.size]
        result = mesh.copy() if vector is x else np.zeros(curve.size)
        result[: lead + PERIOD + 1] = vector[: lead + PERIOD + 1]
        source = vector[None, lead:].copy()
        if self.orbit(x).logarithms != c.logarithms:
            self._convert(self.orbit(x), self.orbit(mesh), source[0], vector is x)
        resample(c, x[lead:], source, mesh[lead:], c.count, result[None, lead:])
        return result

    def _convert(self, old: Orbit, new: Orbit, vector: Vector, is_point: bool) -> None:
        """Put a packed vector on the mesh of one orbit into the coordinates of another."""
        values, states = Orbit.unpack(vector, len(self.typical), False).values, old.states
        for state in np.flatnonzero(old.is_logarithm != new.is_logarithm).tolist():
            own = states[..., state]
            if old.is_logarithm[state]:
                values[..., state] = own if is_point else values[..., state] * own
            elif own.min() > 0:
                values[..., state] = np.log(own) if is_point else values[..., state] / own
            else:  # it has vanished, which in logarithms is a long way down
                profile = new.values_at(old.phases.ravel())[:, state].reshape(own.shape)
                values[..., state] = profile - _VANISHED if is_point else 0.0

    def recall(self, curve: ModelCurve, records: Records) -> None:
        """Restore the sizes against which a collapse of the cycle is judged."""
        mean, size = np.split(self.signature(records.diagnostics)[:, self.lead + 1 :], 2, axis=1)
        own, spans = cast(CycleCurve, curve), 2 * np.sqrt(np.abs(size**2 - mean**2)).max(axis=0)
        if self.numerics.has_angles:  # their place in the disc has the length 1 / (1 + variance)
            length = np.hypot(mean / self.typical - DISC_CENTRE, size / self.typical - DISC_CENTRE)
            swings = 2 * self.typical * np.sqrt(np.abs(1 / np.maximum(length, 0.5) - 1)).max(axis=0)
            spans = np.where(self.numerics.angle_periods > 0, swings, spans)
        own.widest[:] = np.maximum(
            own.widest, np.where(spans > CONSTANT_SPAN * size.max(axis=0), spans, 0)
        )
        own.most_asymmetry = max(own.most_asymmetry, _PAST_ASYMMETRY)

    def finer(self, factor: float = FINER) -> Self | None:
        return None if self.model.is_map else replace(self, fineness=factor * self.fineness)
