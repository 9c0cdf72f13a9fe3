"""Curves of periodic orbits in a model with switches, seen from Python."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from bifkit.continuation.curve import CURRENT
from bifkit.curves.systems.cycles.problem import CycleProblem
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.switched import course, saltation
from bifkit.curves.systems.switched.itinerary import TOGETHER, Itinerary
from bifkit.curves.systems.switched.passage import Passage
from bifkit.curves.systems.switched.problem import PointwiseProblem, Preparation, SwitchedProblem
from bifkit.curves.systems.switched.work_space import SwitchedCurve
from bifkit.errors import ConvergenceError
from bifkit.kernels.jit import address_of
from bifkit.kernels.schemes import FIRST_INTERVAL, PERIOD
from bifkit.kernels.struct import IntMatrix, IntVector, Matrix, Vector

_FIRST_SWING = 1e-7  # of the states: far below the first step, and far above their rounding


class _IteratedCurve(CycleCurve):
    _prepare: Preparation

    def prepared(self, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        return self._prepare(x, tangent)


class SwitchedIterates(PointwiseProblem, CycleProblem):
    """The periodic orbits of a map."""

    work_space = _IteratedCurve

    def points_of(self, x: Vector) -> Matrix:
        return self.orbit(x).values[:, 0]

    def new_curve(self, x: Vector) -> CycleCurve:
        curve, (count, n) = super().new_curve(x), self.points_of(x).shape
        c = curve.collocation
        c.sides, c.piece = np.zeros((count, self.switch_count)), np.arange(count + 1)
        self._with_switches(curve, c.sides, self.lead + FIRST_INTERVAL + 1, 1 + 2 * n)
        return curve


def _returns(itinerary: Itinerary, own: IntMatrix) -> IntVector:
    """Return for each crossing the next one of its switch, if that takes it back; else -1."""
    changes, found = itinerary.changes, np.full(len(own), -1)
    for piece in np.flatnonzero(own.any(axis=1)).tolist():
        k = own[piece].argmax()
        later = np.roll(np.arange(len(own)), -piece - 1)
        following = later[changes[later, k] != 0][0]
        if own[following, k] and changes[following, k] == -changes[piece, k]:
            found[piece] = following
    return found


class SwitchedCycles(SwitchedProblem, CycleProblem):
    """The cycles of a flow. Each switch that they pass has a node, which moves with it."""

    work_space = SwitchedCurve
    # Towards an equilibrium on a switch, pieces grow too short before the parameter settles.
    stall_noise = 1e-4

    def new_curve(self, x: Vector) -> CycleCurve:
        curve, n, count = (
            cast(SwitchedCurve, super().new_curve(x)),
            len(self.typical),
            self.switch_count,
        )
        self._attach(curve).values = self.pieces.switching.rhs
        curve.spans, curve.heights = np.zeros(count), np.zeros(2 * count)
        curve.point, curve.arriving = np.zeros((2, n))
        curve.response = np.zeros((n, n + self.lead + 2))
        curve._switch_count = count
        curve.make_room(curve.room)
        methods = curve.methods
        methods.solve, methods.analyse = map(address_of, (saltation.solve, saltation.analyse))
        methods.describe, methods.adapt = map(address_of, (course.describe, course.adapt))
        curve.amend_newton = address_of(saltation.amend_newton)
        curve.amend_maps = address_of(saltation.amend_maps)
        curve._prepare = partial(self._prepared, curve)
        return curve

    def passage(self, x: Vector) -> Passage:
        return Passage(self, self.pieces, x)

    def itinerary(self, curve: SwitchedCurve) -> Itinerary:
        """Return that of the current point."""
        nodes = self.orbit(curve.samples.points[CURRENT, : curve.size]).nodes
        return Itinerary(np.append(nodes[curve.firsts[1:-1]], 1.0), curve.switches.sides)

    def adopt(
        self, curve: SwitchedCurve, passage: Passage, itinerary: Itinerary, firsts: IntVector
    ) -> None:
        own = passage.own(itinerary)
        curve.take(firsts, np.array(itinerary.sides), own, _returns(itinerary, own))
        curve.is_kinked = bool(own[:, ~self.pieces.is_clock].any())

    def _prepared(self, curve: SwitchedCurve, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        lead, orbit, motion = self.lead, self.orbit(x), self.orbit(tangent)
        is_at_rest = not np.ptp(orbit.values, axis=(0, 1)).any() and motion.values.any()
        swing = _FIRST_SWING / np.abs(motion.values / self.typical).max() if is_at_rest else 0.0
        # A cycle that is born on a switch shows its itinerary only in the way that it grows.
        guide = x + swing * np.append(tangent[:lead], orbit.direction(motion.values))
        passage = self.passage(guide)
        if (found := passage.as_meshed()) is None:
            itinerary, firsts, (grown, motion) = passage.laid(passage.searched(), motion)
            passage = self.passage(np.append(guide[:lead], grown.pack()))
            rest = np.broadcast_to(orbit.values[0, 0], grown.values.shape)
            x = np.append(x[:lead], (replace(grown, values=rest) if is_at_rest else grown).pack())
            head = tangent[: lead + PERIOD + 1]
            tangent = np.append(head, grown.direction(motion.values)[PERIOD + 1 :])
        else:
            itinerary, firsts = found
        self.adopt(curve, passage, itinerary, firsts)
        motion = self.orbit(tangent)
        if curve.is_kinked and motion.values.any() and not (is_at_rest or motion.widths.any()):
            delays = passage.delays(itinerary, firsts, motion.values)
            tangent = tangent + np.append(np.zeros(lead), passage.stretching(itinerary, delays))
        return x, tangent

    def is_astray(self, curve: ModelCurve) -> bool:
        phases = cast(SwitchedCurve, curve).phases[cast(SwitchedCurve, curve).firsts]
        return super().is_astray(curve) or bool(np.diff(phases).min() < 0.5 * TOGETHER)

    def refuse_start(self, x: Vector) -> None:
        if self.passage(x).slides():
            raise ConvergenceError(
                "This cycle slides along a switch at which the equations jump, and I could not "
                "follow that. Smooth the jump with tanh, or use orbit_diagram."
            )

    def carried_to(self, curve: ModelCurve, x: Vector, vector: Vector) -> Vector:
        """Carry each piece to its counterpart, as the points of one step correspond."""
        own = cast(SwitchedCurve, curve)
        itinerary, passage = self.itinerary(own), self.passage(x)
        if own.own.any() and passage.ignores_switches():  # as in a file of an early release
            laid = passage.laid(passage.searched(), self.orbit(vector))[2]
            mesh, head = np.append(x[: self.lead], laid[0].pack()), self.lead + PERIOD + 1
            moved = np.append(vector[:head], laid[0].direction(laid[1].values)[PERIOD + 1 :])
            x, vector, passage = mesh, mesh if vector is x else moved, self.passage(mesh)
        firsts = passage.firsts_of(itinerary, own.own) if len(own.own) > 1 else None
        if firsts is None:
            return super().carried_to(curve, x, vector)
        totals = np.add.reduceat(self.orbit(vector).widths, firsts[:-1])
        warped = x.copy()
        widths = self.orbit(warped).widths
        widths *= np.repeat(
            itinerary.widths / np.add.reduceat(widths, firsts[:-1]), np.diff(firsts)
        )
        result = super().carried_to(curve, warped, warped if vector is x else vector)
        mesh = self.orbit(curve.samples.points[CURRENT, : curve.size]).widths
        self.orbit(result).widths[:] = mesh * np.repeat(
            totals / itinerary.widths, np.diff(own.firsts)
        )
        return result
