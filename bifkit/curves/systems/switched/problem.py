"""Curves of equilibria, and of the orbits of maps, in a model with switches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bifkit.continuation.curve import CURRENT, Methods
from bifkit.continuation.driver import place_as_given, run_method
from bifkit.curves.systems.equilibria.equations import EquilibriumCurve
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem
from bifkit.curves.systems.switched import held, margins
from bifkit.curves.systems.switched.sides import ON_SWITCH, resting_sides
from bifkit.curves.systems.switches import Switches
from bifkit.kernels.jit import address_of
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.circles import shortest
from bifkit.model.compiled.field import Field
from bifkit.model.compiled.pieces import Pieces

Preparation = Callable[[Vector, Vector], tuple[Vector, Vector]]

TIED = 1e4  # in blurs: a solution with a smaller margin lies on the switch
_SAME_POINT = 1e-9  # of a state's size: iterates that differ by less have met
_METHODS = ("solve", "analyse", "describe", "adapt", "conditions", "monitor")


class SwitchedProblem(CurveProblem):
    """What the systems with switches share."""

    @property
    def pieces(self) -> Pieces:
        pieces = self.find_pieces()
        assert pieces is not None
        return pieces

    @property
    def switch_count(self) -> int:
        return self.pieces.count

    @property
    def kernel_field(self) -> Field:
        return self.pieces.field

    def _attach(self, curve: ModelCurve) -> Switches:
        pieces, n = self.pieces, len(self.typical)
        curve.switches = Switches(
            smooth=Methods(**{name: getattr(curve.methods, name) for name in _METHODS}),
            count=pieces.count,
            first_side=len(self.p),
            first_test=self.test_count + len(self.edges[0]),
            is_floor=pieces.is_floor.astype(np.int64),
            linearisation=pieces.switching.linearisation(self.free),
            linear=np.zeros((2 * pieces.count, 1 + n + len(self.free))),
        )
        return curve.switches

    def is_astray(self, curve: ModelCurve) -> bool:
        tests = slice(curve.switches.first_test, curve.switches.first_test + self.switch_count + 1)
        return bool((curve.tests[tests] < -TIED * curve.noise[tests]).any())


class PointwiseProblem(SwitchedProblem):
    """A solution of one or a few points, each of which has its own sides."""

    def points_of(self, x: Vector) -> Matrix:
        raise NotImplementedError

    def _with_switches(self, curve: Any, sides: Matrix, first_state: int, stride: int) -> None:
        s, size = self._attach(curve), self.spectrum_size
        s.sides, s.first_state, s.stride = sides, first_state, stride
        s.other_sides, s.margins, s.blurs = np.zeros((3, *sides.shape))
        s.spectra, s.measures = np.zeros((2, size), complex), np.zeros((2, 2 + size))
        curve.methods.describe = address_of(margins.describe)
        curve.methods.adapt = address_of(margins.adapt)
        curve._prepare = partial(self._prepared, curve)

    @property
    def held_crossing(self) -> int | None:
        """The place in `held.CROSSINGS` of the corners that continue this kind of curve."""
        return {"LP": 0, "PD": 1, "H": 2, "NS": 2}.get(self.kind.name)

    def choose(self, curve: ModelCurve, sides: Matrix, other_sides: Matrix | None = None) -> None:
        """Keep a curve to one piece, or with `other_sides` to the switch between two."""
        s, methods = curve.switches, curve.methods
        s.sides[:], s.is_held = sides, other_sides is not None
        if self.kind.condition_count:
            methods.conditions, methods.monitor = s.smooth.conditions, s.smooth.monitor
        if other_sides is not None:
            s.other_sides[:], s.crossing = other_sides, self.held_crossing or 0
            methods.conditions, methods.monitor = map(address_of, (held.conditions, held.monitor))

    def margins_at(self, curve: ModelCurve, x: Vector) -> Matrix:
        curve.x[: len(x)] = x
        run_method(curve.methods.analyse, curve)
        run_method(curve.methods.describe, curve)
        return curve.switches.margins.copy()

    def ties(self, curve: ModelCurve, x: Vector) -> Any:
        """Mark the switches on or beyond which each point of x lies."""
        return self.margins_at(curve, x) <= TIED * curve.switches.blurs

    def is_ambiguous(self, curve: ModelCurve) -> bool:
        """Tell whether the current point, taken alone, would be put on another piece."""
        x = curve.samples.points[CURRENT, : curve.size]
        sides = resting_sides(self, self.pieces, self.points_of(x), self.parameters(x))
        return not curve.switches.is_held and bool((sides != curve.switches.sides).any())

    def is_astray(self, curve: ModelCurve) -> bool:
        return super().is_astray(curve) or self.is_ambiguous(curve)

    def has_collapsed(self, x: Vector) -> bool:
        """Tell whether an orbit runs more than once through a shorter one."""
        points = self.points_of(x)
        offsets = shortest(points[1:] - points[0], self.numerics.angle_periods)
        return bool(
            (np.abs(offsets) < _SAME_POINT * (np.abs(points[0]) + self.typical)).all(axis=1).any()
        )

    def across(self, x: Vector, sides: Matrix, flipped: Any, tied: Any) -> Matrix:
        """Return the sides with some flipped. Those that are not `tied` follow from the others."""
        pieces, heights = (
            self.pieces,
            partial(self.pieces.heights, self.points_of(x), self.parameters(x)),
        )
        sides = np.where(flipped, pieces.across(np.floor(sides), heights(sides)), np.floor(sides))
        for _ in range(pieces.count):
            sides, before = np.where(tied, sides, pieces.sides_of(heights(sides))), sides
            if np.array_equal(sides, before):
                break
        return sides

    def _prepared(self, curve: ModelCurve, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        sides = resting_sides(self, self.pieces, self.points_of(x), self.parameters(x))
        self.choose(curve, sides)
        if self.held_crossing is None or (sides == ON_SWITCH).any():
            return x, tangent
        x, tangent = x.copy(), tangent.copy()  # they may be rows of the work space
        place_as_given(curve, x, tangent)
        if (tied := self.ties(curve, x)).any():
            self.choose(curve, sides, self.across(x, sides, tied, tied))
            run_method(curve.methods.monitor, curve)
            test = curve.switches.first_test + self.switch_count
            if not curve.tests[test] > curve.noise[test]:
                self.choose(curve, sides)
        return x, tangent


class _RestingCurve(EquilibriumCurve):
    _prepare: Preparation

    def prepared(self, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        return self._prepare(x, tangent)


class SwitchedEquilibria(PointwiseProblem, EquilibriumProblem):
    work_space = _RestingCurve

    def points_of(self, x: Vector) -> Matrix:
        return x[None, self.lead :]

    def new_curve(self, x: Vector) -> ModelCurve:
        curve = super().new_curve(x)
        self._with_switches(curve, curve.p[None, len(self.p) :], self.lead, 0)
        if not self.kind.condition_count:
            curve.methods.monitor = address_of(margins.monitor_equilibrium)
        return curve
