"""Reading off an orbit where it passes switches, and laying a mesh with nodes there.

The itinerary is stored nowhere: the points of an orbit show it.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bifkit.continuation.curve import TINY
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.curves.systems.switched.itinerary import TOGETHER, Itinerary
from bifkit.curves.systems.switched.sides import natural_sides
from bifkit.kernels.schemes import STAGES, collocation_schemes
from bifkit.kernels.struct import IntMatrix, IntVector, Matrix, Stack, Vector
from bifkit.model.compiled.pieces import Pieces, with_sides

_ON_SWITCH = 1e-3  # of the span of h: from a node so near, Newton's method finds the switch
_CLOCK_SAMPLES = 2048  # a period, so that a short pulse of the forcing is seen
_SECTIONS, _ROUNDS = 32, 8  # they place a crossing to 1e-12 of the gap between two samples
_MOST_CROSSINGS = 2000  # more are the chatter of an orbit that lies on a switch
_DIFFERENCE_STEP = 1e-7  # of the period


class Passage:
    """The orbit of x among the switches of its model."""

    def __init__(self, problem: CurveProblem, pieces: Pieces, x: Vector) -> None:
        self._problem, self.pieces = problem, pieces
        self.orbit, self.p = problem.orbit(x), problem.parameters(x)
        self.is_forced = problem.model.period is not None

    def _values(self, orbit: Orbit, phases: Vector) -> Matrix:
        laps, within = np.divmod(phases, 1.0)
        return np.asarray(orbit.values_at(within) + laps[:, None] * orbit.advance)

    def _place(self, phases: Vector) -> tuple[Matrix, Vector]:
        """Return the model's states and the time at phases, of this period or the next."""
        return self.orbit.in_model(self._values(self.orbit, phases)), self.orbit.period * phases

    def _sides(self, states: Any, times: Any) -> Any:
        floors = self._problem.typical * ~self.orbit.is_logarithm
        return natural_sides(self._problem, self.pieces, states, self.p, times, floors)

    def heights(self, phases: Vector, sides: Matrix) -> Matrix:
        states, times = self._place(phases)
        return self.pieces.heights(states, self.p, sides, times)

    def _speeds(self, phases: Vector, sides: Matrix) -> Matrix:
        """Return the derivative of each h by the phase, in the flow of those sides."""
        (states, times), pieces, p = self._place(phases), self.pieces, with_sides(self.p, sides)
        slopes = pieces.switching.jacobian(states, p, self._problem.free, times)
        rates = pieces.field.evaluate(states, p, times)
        along = np.einsum("pka,pa->pk", slopes[:, : pieces.count, : rates.shape[1]], rates)
        clock = pieces.switching.evaluate(states, p, times)[:, pieces.count :]
        return np.asarray(self.orbit.period * (along + clock))

    def speeds_on_both_sides(self, phases: Vector, sides: Matrix, switches: IntVector) -> Matrix:
        """Return h' of one switch at each phase, in the flow of its lower side and of its upper."""
        rows, other = np.arange(len(phases)), sides.copy()
        other[rows, switches] = self.pieces.across(sides, self.heights(phases, sides))[
            rows, switches
        ]
        options = np.minimum(sides, other), np.maximum(sides, other)
        return np.array([self._speeds(phases, option)[rows, switches] for option in options])

    def slides(self) -> bool:
        """Tell whether the orbit lies somewhere on a switch towards which both sides flow."""
        phases = self.orbit.phases.ravel()
        sides = self._sides(*self._place(phases))
        heights = self.heights(phases, sides)
        misses = np.abs(heights - np.round(heights) * self.pieces.is_floor)
        rows, switches = np.nonzero(misses < _ON_SWITCH * self.spans)
        low, high = self.speeds_on_both_sides(phases[rows], sides[rows], switches)
        return bool((np.minimum(low, -high) > _ON_SWITCH * self.spans[switches]).any())

    @cached_property
    def spans(self) -> Vector:
        """How far each h moves over the orbit; for a floor, at most from one level to the next."""
        orbit = self.orbit
        heights = self.pieces.natural(orbit.states, self.p, orbit.period * orbit.phases)
        spans = np.ptp(np.nan_to_num(heights, posinf=0, neginf=0), axis=(0, 1))
        return np.where(self.pieces.is_floor, np.minimum(spans, 1), spans) + TINY

    def _misses(self, itinerary: Itinerary) -> tuple[Matrix, Matrix]:
        """Return how far each h that changes side is from its level, and how far it jumps."""
        ends, sides = itinerary.ends, itinerary.sides
        levels = np.maximum(sides[:-1], sides[1:]) * self.pieces.is_floor
        both = self.heights(np.tile(ends, 2), np.vstack([sides[:-1], sides[1:]]))
        before, after = np.split(both, 2)
        with np.errstate(all="ignore"):
            misses = np.maximum(np.abs(before - levels), np.abs(after - levels)) / self.spans
            jumps = np.abs(after - before) / self.spans
        return np.where((itinerary.changes != 0) & (misses >= 0), misses, np.inf), jumps

    def own(self, itinerary: Itinerary) -> IntMatrix:
        """Mark the switches whose h passes its level at each end. Others only change with those."""
        misses = self._misses(itinerary)[0]
        allowed = np.maximum(misses.min(axis=1, keepdims=True), _ON_SWITCH)
        return np.ascontiguousarray((misses <= allowed) & (itinerary.changes != 0), np.int64)

    def _clock_phases(self) -> Vector:
        count = _CLOCK_SAMPLES * round(self.orbit.period) if self.is_forced else 0
        return (np.arange(count) + np.sqrt(0.5)) / (count or 1)

    def ignores_switches(self) -> bool:
        """Tell whether a switch is passed well inside an interval."""
        orbit, inner = self.orbit, slice(1, STAGES)
        states, times = orbit.states[:, inner], orbit.period * orbit.phases[:, inner]
        heights = self.pieces.natural(states, self.p, times)
        blur = _ON_SWITCH * self.spans
        least, most = self.pieces.sides_of(
            np.array([heights.min(axis=1) + blur, heights.max(axis=1) - blur])
        )
        return bool((least < most).any() and np.ptp(states, axis=(0, 1)).any())

    def as_meshed(self) -> tuple[Itinerary, IntVector] | None:
        """Return the itinerary and each piece's first interval, if the mesh suits them as it is."""
        orbit, inner = self.orbit, slice(1, STAGES)
        if not orbit.widths.min() > 0.1 * TOGETHER:
            return None
        states, times = orbit.states[:, inner], orbit.period * orbit.phases[:, inner]
        sides = self._sides(
            np.concatenate([states, states[:1] + orbit.advance]),
            np.concatenate([times, times[:1] + orbit.period]),
        )
        if (sides != sides[:, :1]).any():
            return None
        is_break = (sides[1:, 0] != sides[:-1, 0]).any(axis=1)
        firsts = np.array([0, *(np.flatnonzero(is_break[:-1]) + 1), len(is_break)])
        if np.diff(firsts).min() < 2 or (is_break.any() and not (is_break[-1] or self.is_forced)):
            return None
        itinerary = Itinerary(np.append(orbit.nodes[firsts[1:-1]], 1.0), sides[firsts, 0])
        if is_break.any():
            misses, jumps = self._misses(itinerary)
            is_first = misses == misses.min(axis=1, keepdims=True)
            is_first[-1] &= not self.is_forced  # that node cannot move
            is_there = misses < np.where(is_first, _ON_SWITCH, TOGETHER)
            if ((itinerary.changes != 0) & ~is_there & (jumps < _ON_SWITCH)).any():
                return None
        if self.pieces.is_clock.any() and len(phases := self._clock_phases()):
            clock = self._sides(orbit.first_state, orbit.period * phases)
            if (clock != itinerary.sides_at(phases))[:, self.pieces.is_clock].any():
                return None
        return itinerary, firsts

    def searched(self) -> Itinerary:
        """Return the itinerary, wherever the crossings lie."""
        samples = np.sort(np.append(self.orbit.phases[:, 1:STAGES], self._clock_phases()))
        samples = samples[(samples > TOGETHER) & (samples < 1)]
        samples = np.append(samples, 1 + samples[0])
        sides = self._sides(*self._place(samples))
        (steps,) = np.nonzero((sides[1:] != sides[:-1]).any(axis=1))
        starts, ends, before, after = (
            samples[steps],
            samples[steps + 1],
            sides[steps],
            sides[steps + 1],
        )
        phases, changes = [np.zeros(0)], [sides[:0]]
        while len(starts) and sum(map(len, phases)) < _MOST_CROSSINGS:
            starts, reached = self._first_changes(starts, ends, before)
            phases.append(starts)
            changes.append(reached - before)
            has_more = (reached != after).any(axis=1) & (reached != before).any(axis=1)
            starts, ends, before, after = (a[has_more] for a in (starts, ends, reached, after))
        return Itinerary.of_changes(sides[0], np.concatenate(phases), np.vstack(changes))

    def _first_changes(self, starts: Vector, ends: Vector, sides: Matrix) -> tuple[Vector, Matrix]:
        """Return where the sides first change in each of some steps, and to what."""
        rows = np.arange(len(starts))
        for _ in range(_ROUNDS):
            grid = np.linspace(starts, ends, _SECTIONS + 1, axis=1)
            found = self._sides(*self._place(grid[:, 1:].ravel())).reshape(len(rows), _SECTIONS, -1)
            first = (found != sides[:, None]).any(axis=2).argmax(axis=1)
            starts, ends = grid[rows, first], grid[rows, first + 1]
        return ends, found[rows, first]

    def laid(
        self, itinerary: Itinerary, *others: Orbit, dropped: Any = False
    ) -> tuple[Itinerary, IntVector, list[Orbit]]:
        """Return the orbit, and directions on its mesh, on a like mesh with a node at each end.

        An autonomous orbit begins on a switch. The intervals that are `dropped` attract no nodes.
        """
        origin, orbit = 0.0, self.orbit
        if not self.is_forced:
            itinerary, origin = itinerary.from_crossing()
        weights = np.where(dropped | (orbit.widths < TOGETHER), TOGETHER, 1.0)
        old = np.append(0.0, np.tile(np.maximum(orbit.widths, 0), 3).cumsum()) - 1 - origin
        ranks, borders = (
            np.append(0.0, np.tile(weights, 3).cumsum()),
            np.append(0.0, itinerary.ends),
        )
        places = np.interp(borders, old, ranks)
        counts = np.maximum(2, np.round(np.diff(places)).astype(np.int64))
        nodes: list[Any] = [np.zeros(1)]
        for k, count in enumerate(counts.tolist()):
            inner = np.interp(np.linspace(places[k], places[k + 1], count + 1)[1:-1], ranks, old)
            is_short = places[k + 1] - places[k] < 1
            nodes += [
                borders[k : k + 2].mean(keepdims=True) if is_short else inner,
                borders[k + 1 : k + 2],
            ]
        mesh = replace(orbit, widths=np.diff(np.concatenate(nodes)))
        phases, shape = mesh.phases.ravel() + origin, (len(mesh.widths), *orbit.values.shape[1:])
        sources = [orbit, *(replace(orbit, values=other.values, advance=0.0) for other in others)]
        moved = [replace(mesh, values=self._values(s, phases).reshape(shape)) for s in sources]
        return itinerary, np.append(0, counts.cumsum()), moved

    def velocity(self) -> Stack:
        """Return the orbit's derivative by its phase, at each of its points."""
        tables, orbit = collocation_schemes(), self.orbit
        slopes = np.vstack([tables.monomials[orbit.scheme, 1], tables.derivative[orbit.scheme]])
        return np.asarray(
            slopes @ (orbit.values - orbit.values[:, :1]) / orbit.widths[:, None, None]
        )

    def stretching(self, itinerary: Itinerary, moves: Vector) -> Vector:
        """Return the packed change of the orbit when the ends of its pieces move by `moves`."""
        moves = np.append(moves[:-1], 0.0 if self.is_forced else moves[-1])
        borders, moves = np.append(0.0, itinerary.ends), np.append(moves[-1], moves)
        widths = np.diff(np.interp(self.orbit.nodes, borders, moves))
        values = self.velocity() * np.interp(self.orbit.phases, borders, moves)[..., None]
        return Orbit(0.0, 0, widths, values).pack()

    def delays(self, itinerary: Itinerary, firsts: IntVector, direction: Stack) -> Vector:
        """Return how far the end of each piece moves, if the orbit does so at fixed times."""
        orbit, nodes, rows = self.orbit, firsts[1:] % firsts[-1], np.arange(len(itinerary.ends))
        own, values = self.own(itinerary), self._values(orbit, itinerary.ends)
        velocity = self.velocity()
        size = np.abs(velocity).max() / (np.abs(direction).max() + TINY)

        def heights(change: Matrix, delay: float) -> Vector:
            states = orbit.in_model(values + _DIFFERENCE_STEP * change)
            times = orbit.period * (itinerary.ends + _DIFFERENCE_STEP * delay)
            found = self.pieces.heights(states, self.p, itinerary.sides[1:], times)
            return np.asarray(found[rows, own.argmax(axis=1)])

        level = heights(0 * values, 0.0)
        rise, speed = (
            heights(size * direction[nodes, 0], 0.0) - level,
            heights(velocity[nodes, 0], 1.0) - level,
        )
        return -rise / (size * np.where(own.any(axis=1) & (speed != 0), speed, np.inf))

    def firsts_of(self, itinerary: Itinerary, own: IntMatrix) -> IntVector | None:
        """Return the first interval of each piece, if the orbit has a neighbour's itinerary."""
        orbit, firsts, middle = self.orbit, [0], STAGES // 2
        states, times = orbit.states[:, middle], orbit.period * orbit.phases[:, middle]
        for sides, k in zip(itinerary.sides[:-2], own.argmax(axis=1).tolist(), strict=False):
            found = self.pieces.sides_of(self.pieces.heights(states, self.p, sides, times))
            (beyond,) = np.nonzero(found[firsts[-1] + 2 : -1, k] != sides[k])
            if not len(beyond):
                return None
            firsts.append(firsts[-1] + 2 + int(beyond[0]))
        return np.array([*firsts, len(orbit.widths)])
