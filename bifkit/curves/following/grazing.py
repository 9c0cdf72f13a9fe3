"""Going on where a cycle changes its itinerary: it grazes a switch, or two crossings meet."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bifkit.continuation.curve import TINY, Stop
from bifkit.continuation.driver import norm, place_as_given, run_method, settle, turn_back
from bifkit.continuation.records import Records
from bifkit.curves.systems.switched.course import BRIEF, LEAST_WIDTH, SHALLOW
from bifkit.curves.systems.switched.cycles import SwitchedCycles
from bifkit.curves.systems.switched.itinerary import Itinerary
from bifkit.curves.systems.switched.work_space import SwitchedCurve
from bifkit.kernels.struct import Matrix, Vector

# In arclength.
_VANISHING = 2e-2  # a piece that lasts for longer has not stopped the curve,
_ALONG_WITH = 3.0  # and one that lasts this many times longer than another is not its twin
_OVERSHOOTS = (1e-6, 1e-5, 1e-4, 1e-3)  # at which the orbit itself is asked for its itinerary
_PROBE = 1e-7
# In spans of h.
_TOUCHING = 1e-5  # between its nodes an orbit is known no better
_FIRST_DEPTH = 20 * SHALLOW  # of a new visit, which so starts well clear of its end
_NEAR = 1e-2  # a larger margin tells nothing of the way to go
_BOLDER = (1.0, 6.0, 36.0)  # times the first width, should that be lost in the orbit's error
_SAME_CYCLE = 5e-3  # of its signature: a cycle that differs by more is another one
_TANGENT = 1e-3  # of h' on one side of a switch: with less, the other side's flow runs along it


@dataclass(frozen=True)
class _Change:
    """An itinerary for an orbit. Pieces up to `new_width` are new; `dropped` marks intervals."""

    x: Vector
    itinerary: Itinerary
    new_width: float = 0.0
    dropped: Any = False


class _Junction:
    """The point at which a curve of cycles has stopped."""

    def __init__(self, problem: SwitchedCycles, curve: SwitchedCurve) -> None:
        self._problem, self._curve, here = problem, curve, Records.current(curve)
        self._x, self._tangent = here.x(0), here.tangent(0) / norm(curve, here.tangent(0))
        least = self._margins(self._x)[: curve.switches.count]
        self._signature, self._scales = curve.signature.copy(), problem.signature_scales(curve)
        self._itinerary, self._firsts = problem.itinerary(curve), curve.firsts.copy()
        self._passage, self._own = problem.passage(self._x), curve.own.copy()
        count = curve.collocation.count
        self._dips = curve.dips[:count] / self._passage.spans
        # A switch on a parameter alone is passed by the whole cycle at once.
        self.is_on_switch = bool(((self._passage.spans <= TINY) & (least < _TOUCHING)).any())
        self._dip_phases = curve.dip_phases[:count].copy()

    def _margins(self, x: Vector) -> Vector:
        """Return the least margin of each switch over its span, and the width of each piece."""
        curve, s = self._curve, self._curve.switches
        curve.x[: len(x)] = x
        run_method(curve.methods.analyse, curve)
        run_method(curve.methods.describe, curve)
        least = curve.tests[s.first_test : s.first_test + s.count]
        # A switch that the orbit lies on, or that ignores the orbit, has no span.
        spans = np.maximum(
            curve.spans, curve.noise[s.first_test : s.first_test + s.count] / _TOUCHING
        )
        return np.append(np.minimum(least / (spans + TINY), 1), np.diff(curve.phases[curve.firsts]))

    def vanishings(self) -> Iterator[_Change]:
        itinerary, firsts = self._itinerary, self._firsts
        falls = -np.add.reduceat(self._problem.orbit(self._tangent).widths, firsts[:-1])
        lives = itinerary.widths / np.maximum(falls, TINY)
        for is_vanishing in (lives <= _ALONG_WITH * lives.min(), lives == lives.min()):
            if lives.min() < _VANISHING:
                changed = itinerary.without(is_vanishing, self._passage.is_forced)
                width = 2 * itinerary.widths[is_vanishing].max()
                yield _Change(self._x, changed, width, np.repeat(is_vanishing, np.diff(firsts)))

    def _touches(self) -> list[tuple[float, int, float]]:
        """Return the phase, the switch and the interval's width of each touch, deepest first."""
        found: list[tuple[float, int, float]] = []
        widths, moves = self._passage.orbit.widths, self._passage.spans > 2 * TINY
        rows, switches = np.nonzero((self._dips < _TOUCHING) & moves)
        for j, k in sorted(zip(rows.tolist(), switches.tolist()), key=self._dips.__getitem__):
            phase, width = float(self._dip_phases[j, k]), float(widths[j])
            if not any(
                k == i and abs((phase - other + 0.5) % 1 - 0.5) < width for other, i, _ in found
            ):
                found.append((phase, k, width))
        return found

    def _half_width(self, phase: float, switch: int, width: float) -> float:
        """Return how long a visit on each side of a touch takes to reach its first depth."""
        halves = np.geomspace(BRIEF * width, min(2 * LEAST_WIDTH, 0.5 * BRIEF * width), 12)
        phases = (phase + np.concatenate([[0.0], -halves, halves])) % 1
        heights = self._passage.heights(phases, self._itinerary.sides_at(phases))[:, switch]
        depths = np.abs(heights[1:] - heights[0]).reshape(2, -1).min(axis=0)
        is_shallow = depths < _FIRST_DEPTH * self._passage.spans[switch]
        return float(halves[is_shallow.argmax() if is_shallow.any() else -1])

    def visits(self) -> Iterator[_Change]:
        touches, itinerary, pieces = self._touches(), self._itinerary, self._problem.pieces
        for chosen in (touches, touches[:1])[: min(len(touches), 2)]:
            phases, switches = (np.array(column) for column in list(zip(*chosen))[:2])
            half, sides = (
                min(self._half_width(*touch) for touch in chosen),
                itinerary.sides_at(phases),
            )
            beyond = pieces.across(sides, self._passage.heights(phases, sides))
            changes: Matrix = (beyond - sides) * np.eye(pieces.count)[switches]
            # A touch at a crossing of another switch has a piece on each side of that.
            ends = np.append(0.0, itinerary.ends)
            nearest = ends[np.abs(phases[:, None] - ends).argmin(axis=1)]
            phases = np.where(np.abs(phases - nearest) < half, nearest, phases)
            for reach in half * np.array(_BOLDER):
                changed = itinerary.with_visits(phases - reach, phases + reach, changes)
                yield _Change(self._x, changed, 3 * reach)

    def overshoots(self) -> Iterator[_Change]:
        for way in _OVERSHOOTS:
            x = self._x + way * self._tangent
            found = self._problem.passage(x).searched()
            if not np.array_equal(found.sides, self._itinerary.sides):
                yield _Change(x, found)

    def takes(self, change: _Change) -> bool:
        """Try to put the curve on the cycle with a changed itinerary, heading away from here."""
        problem, curve, lead = self._problem, self._curve, self._problem.lead
        passage = problem.passage(change.x)
        itinerary, firsts, (orbit,) = passage.laid(change.itinerary, dropped=change.dropped)
        x, is_new = np.append(change.x[:lead], orbit.pack()), itinerary.widths <= change.new_width
        passage = problem.passage(x)
        problem.adopt(curve, passage, itinerary, firsts)
        widening = passage.stretching(itinerary, 1.0 * is_new - np.roll(is_new, -1))
        # A new visit widens like the root of the parameter's change, so that cannot lead the way.
        head = 0 * x[:lead] if is_new.any() else self._tangent[:lead] + TINY**0.25
        place_as_given(curve, x, np.append(head, widening))
        if not settle(curve):
            return False
        here = Records.current(curve)
        if not (np.abs(curve.signature - self._signature) < _SAME_CYCLE * self._scales).all():
            return False
        margins, count = self._margins(here.x(0)), curve.switches.count
        is_sound = curve.tests[curve.switches.first_test + count] > 0
        if not (is_sound and margins.min() > -_TOUCHING):
            return False
        rises = self._margins(here.x(0) + _PROBE * here.tangent(0)) - margins
        if (rises / (np.abs(margins) + _TOUCHING))[margins < _NEAR].sum() < 0:
            turn_back(curve)
        return True

    def obstacle(self) -> Stop | None:
        """Tell whether a jump of the equations lets the cycle go no further, and how."""
        itinerary = self._itinerary
        ends, switches = np.nonzero(self._own)
        places = [*zip(itinerary.ends[ends], switches), *(touch[:2] for touch in self._touches())]
        if not places:
            return None
        phases, switches = (np.array(column) for column in zip(*places))
        low, high = self._passage.speeds_on_both_sides(phases, itinerary.sides_at(phases), switches)
        slower, faster = np.sort(np.abs([low, high]), axis=0)
        is_tangent = (slower < _TANGENT * faster) & (
            faster > _TANGENT * self._passage.spans[switches]
        )
        if not is_tangent.any():
            return None
        return Stop.SLIDING if (high < low)[is_tangent].any() else Stop.SWITCH


def leave_junction(problem: SwitchedCycles, curve: SwitchedCurve, stop: Stop) -> Records | Stop:
    """Put the curve on the cycles beyond a change of itinerary, and return the first of them."""
    junction = _Junction(problem, curve)
    if (obstacle := junction.obstacle()) is not None:
        return obstacle
    ways = [junction.vanishings, junction.visits, junction.overshoots]
    for way in ways if stop == Stop.SWITCH else ways[:1]:
        for change in way():
            if junction.takes(change):
                return Records.current(curve)
            stop = Stop.SWITCH if curve.condition_count else stop
    return stop if curve.condition_count or junction.is_on_switch else Stop.STALLED
