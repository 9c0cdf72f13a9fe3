"""The arms that leave a corner of equilibria, or of a map's orbits."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from bifkit.continuation.corrector import correct
from bifkit.continuation.curve import CURRENT, ERROR, SIZE, Curve, Stop
from bifkit.continuation.driver import norm, place_as_given, run_method, settle
from bifkit.continuation.records import Records
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.switched.problem import PointwiseProblem
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.compiled.pieces import with_sides

# In arclength.
_REACHES = (1e-6, 1e-4)  # of a first point on an arm; the longer is for one that leaves slowly
_ON_PIECE = 3e-7  # a piece whose solution is further from the corner is cut off by a jump
_LONGEST_CHORD = 100.0  # in reaches, for an arm that leaves at a slant
_SAME_WAY = 1e-3  # unit tangents that differ by less belong to one arm
_STILL = 1e-4  # of the tangent: parameters with a smaller share do not move
_MOST_PIECES = 64  # that are tried where several switches meet
_MOST_HELD_TIES = 3


@dataclass(frozen=True)
class Arm:
    """A point just beside a corner, heading away, and the sides that hold there."""

    point: Records
    sides: Matrix
    other_sides: Matrix | None
    is_in_domain: bool

    def enter(self, problem: PointwiseProblem, curve: ModelCurve) -> bool:
        """Make the point the current one of a curve."""
        problem.choose(curve, self.sides, self.other_sides)
        curve.last_memory[:] = problem.memory(self.point.diagnostics[0])
        place_as_given(curve, self.point.x(0), self.point.tangent(0))
        return settle(curve)

    def runs_along(self, curve: ModelCurve, direction: Vector) -> bool:
        own = self.point.tangent(0)
        return norm(curve, own / norm(curve, own) - direction / norm(curve, direction)) < _SAME_WAY


def _remember_pair(problem: PointwiseProblem, curve: ModelCurve) -> bool:
    """Tell a curve of H or NS which pair it is to hold; False if there is none."""
    run_method(curve.methods.analyse, curve)
    pairs = curve.spectrum[curve.spectrum.imag > 0]
    if len(pairs):
        pair = pairs[np.abs(np.abs(pairs) - 1 if problem.on_circle else pairs.real).argmin()]
        curve.last_memory[0] = pair.real if problem.on_circle else pair.imag**2
    return bool(len(pairs))


def _inwards(problem: PointwiseProblem, curve: ModelCurve, x: Vector, tied: Any) -> Vector:
    """Return the direction in which the margins grow fastest."""
    s, pieces, p = curve.switches, problem.pieces, problem.parameters(x)
    points, direction = problem.points_of(x), np.zeros(len(x))
    slopes = pieces.switching.jacobian(points, with_sides(p, s.sides), problem.free)
    signs = s.sides - pieces.across(s.sides, pieces.heights(points, p, s.sides))
    slopes = np.einsum("jk,jka->ja", signs * tied, np.nan_to_num(slopes[:, : s.count]))
    direction[: len(problem.free)] = slopes[:, curve.n :].sum(axis=0)
    for j, row in enumerate(slopes):
        first = s.first_state + j * s.stride
        direction[first : first + curve.n] = row[: curve.n]
    weight = curve.weight[: len(x)]
    return direction / np.where(weight > 0, weight, np.inf)


def arm_on(
    problem: PointwiseProblem,
    curve: ModelCurve,
    corner: Records,
    tied: Any,
    sides: Matrix,
    other_sides: Matrix | None = None,
) -> Arm | None:
    """Return the arm of one piece, or along the switch between two, if it has any."""
    x, size, s = corner.x(0), len(corner.x(0)), curve.switches
    problem.choose(curve, sides, other_sides)
    place_as_given(curve, x, corner.tangent(0))
    if problem.kind.critical_count == 2 and not s.is_held and not _remember_pair(problem, curve):
        return None
    directions = []
    if settle(curve) and norm(curve, curve.x[:size] - x) < _ON_PIECE:
        directions = [sign * curve.tangent[:size] for sign in (1, -1)]
    if curve.condition_count and directions:
        speed = np.abs(directions[0] * curve.gauge[:size])
        if speed[:2].max() < _STILL * speed.max():  # a linear piece is singular all through
            return None
    if not curve.condition_count:  # a branch point on the switch has no tangent
        directions.append(_inwards(problem, curve, x, tied))
    watched = tied if other_sides is None else tied & (sides == other_sides)
    edges, last = slice(curve.settings.first_edge, s.first_test), s.first_test + s.count
    for reach, direction in product(_REACHES, directions):
        if not (length := norm(curve, direction)) > 0:
            continue
        curve.samples.points[CURRENT, :size] = x
        curve.samples.tangents[CURRENT, :size] = direction / length
        curve.x[:size] = x + reach * direction / length
        if not correct(curve.seen_as(Curve), -1, True):
            continue
        margins = np.append(s.margins[watched], curve.tests[last])
        blurs = np.append(s.blurs[watched], curve.noise[last])
        # An arm may also run along a switch, but then it must do so for longer.
        is_inside = (margins >= -blurs if reach == _REACHES[-1] else margins > blurs).all()
        is_inside &= margins[-1] > blurs[-1]
        if is_inside and norm(curve, curve.x[:size] - x) < _LONGEST_CHORD * reach:
            row = curve.diagnostics[None].copy()
            row[0, SIZE] = size
            point = Records.packed(row, np.append(curve.x[:size], curve.tangent[:size]))
            return Arm(point, sides, other_sides, all(curve.tests[edges] >= -curve.noise[edges]))
    return None


def _flips(tied: Any) -> Iterator[Any]:
    """Yield the ways to flip some of the tied switches, all of them first."""
    for choice in islice(product((True, False), repeat=int(tied.sum())), _MOST_PIECES):
        flipped = np.zeros_like(tied)
        flipped[tied] = choice
        yield flipped


def arms_at(problem: PointwiseProblem, curve: ModelCurve, corner: Records) -> Iterator[Arm]:
    """Yield each arm at the point where the curve stands, first that across all its switches."""
    x, own = corner.x(0), curve.switches.sides.copy()
    tied, memory = problem.ties(curve, x), curve.last_memory.copy()
    pieces = [problem.across(x, own, flipped, tied) for flipped in _flips(tied)]
    choices: list[tuple[Matrix, Matrix | None]] = [(sides, None) for sides in pieces]
    if problem.held_crossing is not None and tied.sum() <= _MOST_HELD_TIES:
        choices += [(one, other) for k, one in enumerate(pieces) for other in pieces[:k]]
    found: list[Arm] = []
    for choice in choices if tied.any() else ():
        curve.last_memory[:] = memory
        arm = arm_on(problem, curve, corner, tied, *choice)
        if arm and not any(arm.runs_along(curve, known.point.tangent(0)) for known in found):
            found.append(arm)
            yield arm


def sharpen(problem: PointwiseProblem, curve: ModelCurve, corner: Records) -> None:
    """Move a point along its tangent right onto its switch, and count the move as its error."""
    x, tangent = corner.x(0), corner.tangent(0) / norm(curve, corner.tangent(0))
    ahead, tied = problem.margins_at(curve, x + _REACHES[0] * tangent), problem.ties(curve, x)
    s = curve.switches
    falls = np.where(tied, np.nan_to_num(s.margins - ahead), 0.0)
    steepest = np.unravel_index(
        np.argmax(falls / np.where(s.blurs > 0, s.blurs, np.inf)), falls.shape
    )
    if falls[steepest] > s.blurs[steepest] and not s.is_held:
        way = _REACHES[0] * s.margins[steepest] / falls[steepest]
        x += way * tangent * (abs(way) < _REACHES[0])
        corner.diagnostics[0, ERROR] += abs(way)
    else:
        corner.diagnostics[0, ERROR] += curve.settings.fine_tolerance


def leave_corner(
    problem: PointwiseProblem, curve: ModelCurve, corner: Records
) -> tuple[Records, int] | Stop:
    """Put the curve on the arm beyond a corner; return the corner as seen from there, and the
    number of such arms.
    """
    if not problem.ties(curve, corner.x(0)).any():
        return Stop.STALLED
    sharpen(problem, curve, corner)
    back = -corner.tangent(0)
    arms = [arm for arm in arms_at(problem, curve, corner) if not arm.runs_along(curve, back)]
    inside = [arm for arm in arms if arm.is_in_domain]
    if not inside:
        return Stop.DOMAIN if arms else Stop.SWITCH
    if problem.has_collapsed(corner.x(0)):
        return Stop.SWITCH
    if not inside[0].enter(problem, curve):
        return Stop.STALLED
    return seen_from(problem, corner, inside[0]), len(inside)


def seen_from(problem: PointwiseProblem, corner: Records, arm: Arm) -> Records:
    """Return the corner with the tangent and the spectrum that it has on an arm."""
    departure = arm.point.only(0)
    departure.x(0)[:] = corner.x(0)
    problem.signature(departure.diagnostics)[:] = problem.signature(corner.diagnostics)
    return departure
