"""Connecting orbits and their curves, seen from Python."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bifkit.continuation.curve import CURRENT, SIZE, Methods, Stop
from bifkit.continuation.records import Records
from bifkit.curves.systems.connections import adaptation, equations
from bifkit.curves.systems.connections.connection import Connection, saddle_count
from bifkit.curves.systems.connections.work_space import TRAILER, ConnectionCurve
from bifkit.curves.systems.cycles.problem import CycleProblem
from bifkit.curves.systems.cycles.work_space import UNIT_SHARE, CycleCurve
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.jit import address_of
from bifkit.kernels.schemes import FIRST_INTERVAL, STAGES
from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.model.symmetry import Symmetry

# What a kind keeps in its memory: whether the cycles that end on the orbit are stable, and the
# product of its saddles' ratios of growth to decay.
ATTRACTS, RATIO = 0, 1

_TRUNCATION_SHARE = 0.01  # of the tolerance
_GAP_POWER = -6.0  # of the fineness: so the gaps gain as many digits as the mesh does
_SHRUNK = 0.05  # of its largest: an orbit this small has stalled for rounding


@dataclass(frozen=True, eq=False)
class ConnectionProblem(CycleProblem):
    """The solution in x is a `Connection`: a cycle that is cut open at its saddles."""

    stops = frozenset(
        {
            *(Stop.RANGE, Stop.DOMAIN, Stop.CLOSED, Stop.TERMINAL, Stop.STALLED, Stop.NOT_FINITE),
            *(Stop.UNBOUNDED, Stop.SHRUNK, Stop.LONG_PERIOD, Stop.MESH_LIMIT, Stop.MOST_POINTS),
            *(Stop.INTERRUPTED, Stop.SINGULAR_END),
        }
    )
    work_space = ConnectionCurve
    fine_share = 1.0

    @property
    def on_circle(self) -> bool:
        return False

    def find_pieces(self) -> None:
        """Leave a model's kinks to the mesh, which crowds round them."""

    @property
    def spectrum_size(self) -> int:
        return len(self.typical)

    @property
    def test_count(self) -> int:
        return len(self.kind.tests)

    @property
    def signature_size(self) -> int:
        return self.lead + 2 * len(self.typical)

    def connection(self, x: Vector) -> Connection:
        return Connection.unpack(x[self.lead :], len(self.typical))

    def orbit(self, x: Vector) -> Orbit:
        found, view = self.connection(x), self.numerics
        is_loop = view.has_angles and len(found.saddles) == 1
        return found.orbit.on_circles(view.angle_periods) if is_loop else found.orbit

    def fits(self, x: Vector) -> bool:
        n, length = len(self.typical), len(x) - self.lead - FIRST_INTERVAL - TRAILER
        intervals, rest = divmod(length, 1 + (STAGES + 1) * n)
        if intervals < 2 or not rest or rest % n or not (self.ranges and self.is_autonomous):
            return False
        found, is_folded = self.connection(x), self.kind.name == "SNIC"
        count = len(found.saddles)
        is_possible = (
            (0 if is_folded else 1) <= found.unstable_count < n
            and found.window[0] < found.window[1]
            and (is_folded or (count > 1) == (self.kind.name == "HET"))
            and not (found.is_resonant and self.kind.name != "HET")
        )
        return is_possible and self._is_orbit(found.orbit)

    def _methods(self) -> Methods:
        return Methods(
            solve=address_of(equations.solve),
            analyse=address_of(equations.analyse),
            describe=address_of(equations.describe),
            adapt=address_of(adaptation.adapt),
        )

    def _trailing(self, x: Vector) -> int:
        n = len(self.typical)
        return TRAILER + n * saddle_count(len(x) - self.lead, n)

    def new_curve(self, x: Vector) -> CycleCurve:
        curve, found = cast(ConnectionCurve, super().new_curve(x)), self.connection(x)
        n, count = len(self.typical), len(found.saddles)
        size = (2 + count) * n + self.lead + 1
        curve.saddle_count, curve.unstable_count = count, found.unstable_count
        curve.is_folded, curve.is_resonant = self.kind.name == "SNIC", found.is_resonant
        curve.positive, curve.settings.outline = curve.may_be_logarithm, self.lead
        curve.units, curve.reach = np.ones((2, n))
        curve.jacobian, curve.square = np.zeros((n, n)), np.zeros((n, 2 * n))
        curve.ordered, curve.projectors = np.zeros(n, complex), np.zeros((2, n, n))
        curve.closing = np.zeros((size, size + self.lead))
        curve.vectors = np.zeros((4, curve.trailing))
        curve.rates, curve.pinned = np.zeros((count, count)), np.zeros(count, np.int64)
        curve.gap_tolerance = _TRUNCATION_SHARE * self.options.tolerance
        curve.gap_share = self.fineness**_GAP_POWER
        return curve

    def signature_scales(self, curve: ModelCurve) -> Vector:
        sizes = curve.largest + UNIT_SHARE * self.typical
        return np.concatenate([1 / curve.gauge[: self.lead], sizes, sizes])

    def _orbit_ends(self, records: Records) -> IntVector:
        sizes, n = records.diagnostics[:, SIZE].astype(np.int64), len(self.typical)
        trailing = TRAILER + n * saddle_count(int(sizes[0]) - self.lead, n)
        return records.offsets + sizes - trailing

    def first_states(self, records: Records) -> Matrix:
        """Return the saddle that each orbit leaves."""
        places = self._orbit_ends(records)[:, None] + np.arange(len(self.typical))
        return self._in_model(records, records.values[places])

    def greatest(self, records: Records, sign: int) -> Matrix:
        saddles = (self.connection(records.x(i)).equilibria for i in range(len(records)))
        tops = np.array([(sign * states).max(axis=0) for states in saddles])
        return np.asarray(np.maximum(super().greatest(records, sign), tops))

    def turns(self, records: Records) -> Vector:
        return np.full(len(records), np.inf)

    def moments(self, diagnostics: Vector) -> tuple[float, Vector, Vector]:
        mean, size = np.split(self.signature(diagnostics)[self.lead :], 2)
        return math.inf, mean, size

    def stable(self, diagnostics: Matrix) -> Any:
        return self.memory(diagnostics)[:, ATTRACTS] > 0

    def mirrored(self, vector: Vector, symmetry: Symmetry) -> Vector:
        found = self.connection(vector)
        orbit = self._mirrored_orbit(found.orbit, symmetry)
        image = replace(found, orbit=orbit, saddles=symmetry(found.saddles))
        return np.append(vector[: self.lead], image.pack())

    def reason_for_stall(self, records: Records) -> Stop:
        spans = (self.greatest(records, 1) + self.greatest(records, -1)) / self.typical
        if spans[0].max() < _SHRUNK * spans.max():
            return Stop.SHRUNK
        return Stop.SINGULAR_END if self._is_at_zero_end(records) else Stop.STALLED

    def carried_to(self, curve: ModelCurve, x: Vector, vector: Vector) -> Vector:
        """Beyond its own ends, a point takes the tails of the current one."""
        here = self.connection(curve.samples.points[CURRENT, : curve.size])
        source, moved = self.connection(x), self.connection(vector.copy())
        (start, end), (own_start, own_end) = here.window, source.window
        values, saddles = moved.orbit.values, moved.saddles
        for state in np.flatnonzero(source.orbit.is_logarithm != here.orbit.is_logarithm).tolist():
            for new, old in ((values, source.orbit.states), (saddles, source.equilibria)):
                own, was_held = old[..., state], source.orbit.is_logarithm[state]
                if vector is x:
                    new[..., state] = own if was_held else np.log(np.abs(own))
                else:
                    new[..., state] *= own if was_held else 1 / own
        phases = (start + (end - start) * here.orbit.phases - own_start) / (own_end - own_start)
        found = replace(source.orbit, values=values).values_at(phases.clip(0, 1).ravel())
        found = found.reshape(here.orbit.values.shape)
        last = min(1, len(saddles) - 1)
        for saddle, is_beyond in ((0, phases < 0), (last, phases > 1)):
            tail = here.orbit.values[is_beyond] - here.saddles[saddle]
            found[is_beyond] = saddles[saddle] + tail * (vector is x)
        time = moved.orbit.period * (end - start) / (own_end - own_start)
        if vector is x:
            result = replace(here, orbit=replace(here.orbit, period=time, values=found))
        else:
            result = replace(moved, orbit=Orbit(time, 0, 0 * here.orbit.widths, found))
        return np.append(vector[: self.lead], replace(result, saddles=saddles).pack())

    def at_rest(self, x: Vector, p: Vector, state: Vector) -> Vector:
        """Return x for the orbit of no size, on the mesh of another."""
        found = self.connection(x)
        orbit = replace(found.orbit, values=0 * found.orbit.values + state, logarithms=0)
        return self.unknowns(
            p, replace(found, orbit=orbit, saddles=0 * found.saddles + state).pack()
        )

    def recall(self, curve: ModelCurve, records: Records) -> None:
        """No end of such a curve depends on more than its last few points."""
