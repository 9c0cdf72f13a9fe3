"""Finding the cycles of a curve again, from what is known of each and the orbits of a few.

A cycle is known by its *outline*: its signature, then the extremes of its states. From the nearest
orbit the curve is followed by pseudo-arclength steps from one outline to the next. Each step's
length is the Gauss-Newton estimate of the way to the wanted outline.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from bifkit.continuation.corrector import correct, sample
from bifkit.continuation.curve import CORNER, CURRENT, NEXT, ORIENTATION, POSITION, SIZE, Curve
from bifkit.continuation.driver import keep_trial, norm, place, run_method, settle
from bifkit.continuation.records import Records
from bifkit.curves.following import phase
from bifkit.curves.systems.model_curve import SMALLEST_SHARE
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.schemes import PERIOD
from bifkit.kernels.struct import Matrix, Stack, Vector

# The phase is found between nodes, where the usual mesh has only six digits. The other meshes are
# for places so near to singular that Newton's method converges on one mesh and not on another.
_FINENESS = (1.5, 1.0, 2.2)
_STARTS = 2  # on each side, that are tried
_MOST_SKIPS = 4  # of points in a row that a walk cannot stop at
_MOST_STEPS = 40  # between two neighbours
_PROBE = 1e-6  # in arclength: the step of a difference quotient of outlines
_BEND = 0.5  # of a step: a correction that is longer may have left the curve
_PASSING = 0.25  # of the last step: this near, a point on the way counts as passed
_NEAR = 1e-5  # in arclength: the noise of the extremes is smaller, and a straight step exact
_EXACT_WEIGHT = 1e3  # the parameters and the period are known so much better than the rest
_SAME_OUTLINE = 1e-3  # two meshes can disagree by this much, beside a singular point
_CLOSER = 0.25  # of the way to a singular point, which is left for a cubic to bridge
_SINGULAR_ROUNDS = 4  # of Gauss-Newton along a polynomial, which each double the digits


class _Lost(Exception):
    """A walk has failed."""


@dataclass
class Retracer:
    """Solves for the points of which `records` hold only the first unknowns and the diagnostics.

    `extremes[point, 0 or 1]` are the greatest and least reduced states. `rough` has an
    approximate x for some regular points, and `solved` the points that are known in full.
    """

    problem: CurveProblem
    records: Records
    extremes: Stack
    landmarks: list[phase.Landmark]
    rough: dict[int, Vector]
    solved: dict[int, Records] = field(default_factory=dict)

    @cached_property
    def outlines(self) -> Matrix:
        signatures = self.problem.signature(self.records.diagnostics)
        return np.column_stack([signatures, self.extremes.reshape(len(signatures), -1)])

    def is_singular(self, index: int) -> bool:
        return bool(self.records.diagnostics[index, ORIENTATION] == 0)

    def state_units(self, index: int) -> Vector:
        sizes: Vector = np.abs(self.extremes[index]).max(axis=0)
        return sizes + SMALLEST_SHARE * self.problem.typical

    def point(self, index: int) -> Records:
        """Return one point in full, or raise ConvergenceError."""
        if index in self.solved:
            return self.solved[index]
        known = sorted(k for k in {*self.rough, *self.solved} if not self.is_singular(k))
        is_corner = self.records.diagnostics[:, CORNER] > 0
        stretches = is_corner.cumsum()
        known = [k for k in known if stretches[k] == stretches[index] and not is_corner[k]]
        middle = int(np.searchsorted(known, index))
        sides = known[:middle][::-1], known[middle:]
        starts = [
            start
            for rank in range(_STARTS)
            for start in sorted((s[rank] for s in sides if s[rank:]), key=lambda k: abs(k - index))
        ]
        found: list[tuple[float, Records]] = []
        for tried, (fineness, start) in enumerate(product(_FINENESS, starts)):
            with suppress(_Lost), np.errstate(all="ignore"):
                found.append(_Walk(self, start, fineness).to(index))
            # A poor match may lie on the other arm of a hairpin, which the other side would show.
            if found and (tried or found[0][0] < _NEAR):
                self.solved[index] = min(found, key=lambda pair: pair[0])[1]
                return self.solved[index]
        raise ConvergenceError(
            f"The orbit of point {index} is not in the saved file, and could not be solved again. "
            "Take a point nearby, or compute the branch again."
        )


class _Walk:
    """A work space that moves along the curve. Its tangent points in the order of the points."""

    def __init__(self, known: Retracer, start: int, fineness: float) -> None:
        self._known, self._start = known, start
        self._problem = problem = known.problem.finer(fineness) or known.problem
        whole = known.solved.get(start)
        x = known.rough[start] if whole is None else whole.x(0)
        self._curve = curve = problem.new_curve(x)
        self._goes_round = np.asarray(problem.orbit(x).advance) != 0
        self._aim_at(start)
        place(curve, x, np.eye(1, len(x))[0] if whole is None else whole.tangent(0))
        if not settle(curve):
            raise _Lost
        if whole is None and self._outline_and_slope()[1] @ self._onward(start) < 0:
            curve.tangent[:] *= -1
        self._stand()

    def _aim_at(self, index: int) -> None:
        known, problem = self._known, self._problem
        self._goal = goal = known.outlines[index]
        states = known.state_units(index)
        spans = np.where(self._goes_round, np.inf, states)  # a turning angle's depend on the phase
        period = goal[problem.lead : problem.lead + 1]
        units = [problem.widths_at(goal), period, states, states, spans, spans]
        self._weights = 1 / np.concatenate(units)
        self._curve.last_memory[:] = problem.memory(known.records.diagnostics[index])

    def _onward(self, index: int) -> Vector:
        """Return the way in which the outline changes there. Neighbours may repeat a point."""
        chords = (self._known.outlines - self._goal) * self._weights
        lengths = np.linalg.norm(chords, axis=1)
        (apart,) = np.nonzero(lengths > _NEAR)
        after = int(apart.searchsorted(index))
        sides = apart[max(after - 1, 0) : after + 1]
        return np.asarray(np.sign(sides - index) / lengths[sides] @ chords[sides])

    def _stand(self) -> None:
        """Make the point under trial the current one, on a mesh that suits it."""
        curve = self._curve
        place(curve, curve.x[: curve.size].copy(), curve.tangent[: curve.size].copy())

    def _outline(self) -> Vector:
        curve, problem = self._curve, self._problem
        run_method(curve.methods.describe, curve)
        point = _one_point(curve.diagnostics, curve.x[: curve.size], curve.tangent[: curve.size])
        extremes = [sign * problem.greatest(point, sign)[0] for sign in (1, -1)]
        return np.concatenate([curve.signature, *extremes])

    def _outline_and_slope(self) -> tuple[Vector, Vector]:
        """Return how far the trial point's outline is from the goal, and its rate of change."""
        curve, x = self._curve, self._curve.x.copy()
        here = self._outline()
        curve.x[:] += _PROBE * curve.tangent
        slope = (self._outline() - here) / _PROBE
        curve.x[:] = x
        return (self._goal - here) * self._weights, slope * self._weights

    def _way_left(self, exact_weight: float = 1.0) -> float:
        """Return the multiple of the tangent that takes the point under trial nearest the goal."""
        gap, slope = self._outline_and_slope()
        for vector in (gap, slope):
            vector[: self._problem.lead + 1] *= exact_weight
        if not np.isfinite(way := gap @ slope / (slope @ slope)):
            raise _Lost
        return float(way)

    def _try(self, length: float, precise: bool) -> bool:
        """Make the point at `length` along the current tangent the one under trial."""
        curve = self._curve
        guess = curve.samples.points[CURRENT] + length * curve.samples.tangents[CURRENT]
        curve.x[:] = guess
        if not correct(curve.seen_as(Curve), -1, precise):
            return False
        correction = norm(curve, (curve.x - guess)[: curve.size])
        return correction < _BEND * abs(length) + curve.settings.slack

    def _step(self, length: float, precise: bool = False) -> float:
        """Move along the curve, by `length` or as far as converges; return how far."""
        curve = self._curve
        length = float(np.clip(length, -curve.settings.largest_step, curve.settings.largest_step))
        while not self._try(length, precise):
            length /= 2
            if abs(length) < curve.settings.resolution:
                curve.x[:] = curve.samples.points[CURRENT]
                curve.tangent[:] = curve.samples.tangents[CURRENT]
                raise _Lost
        curve.newton.transversals[:] = curve.newton.solutions[2:]
        self._stand()
        return length

    def _pass(self, index: int) -> None:
        self._aim_at(index)
        last = 0.0
        for _ in range(_MOST_STEPS):
            if abs(left := self._way_left()) < max(_PASSING * abs(last), _NEAR):
                return
            last = self._step(left)

    def _reach(self) -> None:
        with suppress(_Lost):  # at the tip of a hairpin, where it stands may be near enough
            for _ in range(_MOST_STEPS):
                if abs(left := self._way_left()) < _NEAR:
                    break
                self._step(left)
            if abs(left := self._way_left(_EXACT_WEIGHT)) > _NEAR or not self._try(left, True):
                self._step(0.0, True)

    def _reach_singular(self) -> None:
        """Stop short of a point where the corrector fails, and extrapolate to it."""
        curve = self._curve
        clearance = _CLOSER * min(curve.settings.clearance, max(abs(self._way_left()), _NEAR))
        for _ in range(_MOST_STEPS):
            if abs(left := self._way_left()) < (1 + _BEND) * clearance:
                break
            self._step(left - np.copysign(clearance, left))
        for row, length in ((NEXT, -np.copysign(clearance, left)), (CURRENT, 0.0)):
            if not self._try(length, True):
                raise _Lost
            keep_trial(curve, row)
            curve.samples.diagnostics[row, POSITION] = length
        position = left
        for _ in range(_SINGULAR_ROUNDS):
            sample(curve.seen_as(Curve), CURRENT, NEXT, position, False)
            position += self._way_left()

    def to(self, index: int) -> tuple[float, Records]:
        """Walk to a point; return by how much its outline is missed, and the point."""
        known, curve = self._known, self._curve
        way, skips = 1 if index > self._start else -1, 0
        for passed in range(self._start, index, way)[1:]:
            try:
                if not known.is_singular(passed):
                    self._pass(passed)
                skips = 0
            except _Lost:
                if (skips := skips + 1) > _MOST_SKIPS:
                    raise
        self._aim_at(index)
        if known.is_singular(index):
            self._reach_singular()
        else:
            self._reach()
        if not (miss := float(np.abs(self._outline_and_slope()[0]).max())) < _SAME_OUTLINE:
            raise _Lost
        x, tangent = self._in_phase(index, curve.x[: curve.size], curve.tangent[: curve.size])
        exact = self._problem.lead + PERIOD + 1
        x[:exact] = self._goal[:exact]
        return miss, _one_point(known.records.diagnostics[index], x, tangent)

    def _in_phase(self, index: int, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        known, problem, curve, lead = self._known, self._problem, self._curve, self._problem.lead
        orbit, first = problem.orbit(x), problem.first_states(known.records.only(index))[0]
        if problem.model.period is not None:
            return x.copy(), tangent
        shift = phase.drift(orbit, known.landmarks[index], first, known.state_units(index))
        orbit, direction = phase.shifted(orbit, problem.orbit(tangent), shift)
        x, tangent = np.append(x[:lead], orbit.pack()), np.append(tangent[:lead], direction.pack())
        if not known.is_singular(index):
            curve = problem.new_curve(x)
            curve.last_memory[:] = self._curve.last_memory
            place(curve, x, tangent)
            if settle(curve):
                return curve.x[: curve.size].copy(), curve.tangent[: curve.size]
        return x, tangent


def _one_point(diagnostics: Vector, x: Vector, tangent: Vector) -> Records:
    row = diagnostics[None].copy()
    row[0, SIZE] = len(x)
    return Records.packed(row, np.concatenate([x, tangent]))
