"""Curves of periodic orbits, seen from Python."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from bifkit.continuation.curve import CURRENT
from bifkit.continuation.records import Records
from bifkit.curves import cycle_adaptation, cycle_system
from bifkit.curves.cycle_system import CycleCurve
from bifkit.curves.orbit import Orbit
from bifkit.curves.problem import DEFAULT_TOLERANCE, Problem
from bifkit.curves.system import ModelCurve
from bifkit.errors import ArgumentError
from bifkit.kernels.collocation import Collocation
from bifkit.kernels.floquet import WORK_MATRICES
from bifkit.kernels.jit import address_of
from bifkit.kernels.mesh import resample
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD, RADAU, collocation_schemes, map_scheme
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.compiled.field import Field

_MOST_STATES = 150
_MESH_TOLERANCE = 1e-6  # between the nodes; at the nodes the error is about its square


@dataclass(frozen=True, eq=False)
class CycleProblem(Problem):
    """The solution in x is an orbit, laid out as `kernels.schemes` says."""

    fineness: float = 1.0

    @property
    def is_autonomous(self) -> bool:
        return not self.model.is_map and self.model.period is None

    @property
    def field(self) -> Field:
        return self.numerics.field if self.model.period is None else self.numerics.phase_field

    @property
    def spectrum_size(self) -> int:
        return len(self.typical) - self.is_autonomous

    @property
    def most_points(self) -> int:
        return self.options.max_points or 3000

    @property
    def mark_count(self) -> int:
        return self.lead + 1 + 2 * len(self.typical)

    def fits(self, x: Vector) -> bool:
        orbit = self.orbit(x)
        is_mesh = (orbit.widths > 0).all() and abs(orbit.widths.sum() - 1) < 1e-6
        is_known = 0 <= orbit.scheme <= (0 if self.model.is_map else RADAU)
        return bool(is_mesh and is_known and self.lead == self.kind.condition_count + 1)

    def orbit(self, x: Vector) -> Orbit:
        return Orbit.unpack(x[self.lead :], len(self.typical), self.model.is_map)

    def new_curve(self, x: Vector) -> CycleCurve:
        n, free_count, is_map = len(self.typical), len(self.free), self.model.is_map
        if n > _MOST_STATES:
            raise ArgumentError(
                f"Cycles use dense algebra, for up to {_MOST_STATES} states; this model has {n}. "
                "Use a coarser discretisation, or simulate it."
            )
        curve = CycleCurve(
            solve=address_of(cycle_system.solve),
            analyse=address_of(cycle_system.analyse),
            describe=address_of(cycle_system.describe),
            adapt=address_of(cycle_adaptation.adapt),
            is_autonomous=self.is_autonomous,
            needs_normal_form=self.kind.needs_forms,
            floquet_work=np.zeros((WORK_MATRICES, n, n)),
            mesh_tolerance=_MESH_TOLERANCE * (self.options.tolerance / DEFAULT_TOLERANCE) ** 0.58,
            least_strictness=self.fineness,
            roots=np.zeros(n, complex),
            extremes=np.zeros((2, n)),
            widest=np.zeros(n),
            last_spread=np.zeros(2),
            rest_parameters=np.zeros(free_count),
            rest_extremes=np.zeros((2, n)),
            turn=0.12 if is_map else 0.35,
            outline=free_count + 1,
            outline_turn=0.12,
            motion=0.35,
            condition_noise=1e-13,
            resolution=1e-5,
            short_step=2e-3,
            clearance=1e-4 if is_map else 4e-3,
            slack=1e-9 if is_map else 2e-5,
        )
        self._furnish(curve, 1 / 40 if is_map else 1 / 22)
        curve.collocation = Collocation.build(
            map_scheme() if is_map else collocation_schemes(),
            n,
            free_count,
            is_map=is_map,
            linearisation=self.field.linearisation(self.free),
            p=curve.p,
        )
        intervals = len(self.orbit(x).widths)
        curve.make_room(intervals if is_map else max(24, intervals + intervals // 2))
        return curve

    def mark_scales(self, curve: ModelCurve) -> Vector:
        sizes = curve.largest + 0.3 * self.typical
        return np.concatenate([1 / curve.gauge[: self.lead + 1], sizes, sizes])

    def first_states(self, records: Records) -> Matrix:
        return records.unknowns(self.lead + FIRST_INTERVAL + 1, len(self.typical))

    def carried_to(self, curve: ModelCurve, x: Vector, vector: Vector) -> Vector:
        if self.model.is_map:
            return vector
        c, lead = cast(CycleCurve, curve).collocation, self.lead
        mesh = curve.points[CURRENT, : curve.size]
        result = mesh.copy() if vector is x else np.zeros(curve.size)
        result[: lead + PERIOD + 1] = vector[: lead + PERIOD + 1]
        resample(c, x[lead:], vector[None, lead:].copy(), mesh[lead:], c.count, result[None, lead:])
        return result

    def recall(self, curve: ModelCurve, records: Records) -> None:
        """Restore the sizes against which a collapse of the cycle is judged."""
        mean, size = np.split(self.marks(records.facts)[:, self.lead + 1 :], 2, axis=1)
        own, spans = cast(CycleCurve, curve), 2 * np.sqrt(np.abs(size**2 - mean**2)).max(axis=0)
        own.widest[:] = np.maximum(own.widest, np.where(spans > 1e-6 * size.max(axis=0), spans, 0))
        own.most_asymmetry = max(own.most_asymmetry, 0.3)

    def finer(self, factor: float = 1.7) -> Self | None:
        return None if self.model.is_map else replace(self, fineness=factor * self.fineness)
