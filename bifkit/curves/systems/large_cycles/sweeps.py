"""The collocation equations of an orbit, linearised and factorised one interval at a time.

On an interval, sum_m D[k, m] U[m] = h T f(U[k]) for each stage k. A *sweep* solves these from a
change of the first node round to the last, so the monodromy matrix is applied but never formed.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bifkit.curves.systems.large_cycles.blocks import (
    Pattern,
    factorise,
    filled_pattern,
    padded,
    solve,
)
from bifkit.curves.systems.large_cycles.jacobians import Jacobians, jacobians_at
from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.jit import kernel
from bifkit.kernels.lanes import LANES, load, spread, store
from bifkit.kernels.schemes import STAGES, collocation_schemes
from bifkit.kernels.struct import Matrix, Stack, Struct, Vector


class Intervals(Struct):
    """What the kernels know of the linearised equations."""

    pattern: Pattern
    slope: Matrix  # D
    onward: Vector  # the next node from an interval's points
    factors: Stack  # the blocks of each interval
    sources: Stack  # by interval, stage and state, and source
    gaps: Matrix  # between the end of each interval and the next node


class Linearisations:
    """Makes the `Sweeps` of a field. Their pattern is kept, and grows if a Jacobian leaves it."""

    def __init__(self, field: Any, free: tuple[int, ...]) -> None:
        self._field, self._free = field, free
        self._places = np.zeros(0, np.int64)
        self._pattern: Pattern | None = None

    def about(self, orbit: Orbit, p: Vector) -> "Sweeps":
        """Linearise about an orbit. Raises ArithmeticError if that is singular or not finite."""
        stages, times = orbit.values[:, 1:], orbit.period * orbit.phases[:, 1:]
        states = stages.reshape(times.size, -1)
        jacobians = jacobians_at(self._field, states, p, self._free, times.ravel())
        if self._pattern is None or not np.array_equal(jacobians.places, self._places):
            places = np.union1d(self._places, jacobians.places)
            if self._pattern is None or len(places) > len(self._places):
                self._places, self._pattern = places, filled_pattern(jacobians.size, places)
            values = np.zeros((len(states), len(places)))
            values[:, places.searchsorted(jacobians.places)] = jacobians.values
            jacobians = replace(jacobians, places=places, values=values)
        return Sweeps(orbit, self._field.evaluate(stages, p, times), jacobians, self._pattern)


class Sweeps:
    """The linearised equations about an orbit.

    The *sources* are the free parameters, the period, and the residual.
    """

    def __init__(self, orbit: Orbit, rates: Stack, jacobians: Jacobians, pattern: Pattern) -> None:
        schemes, values, (count, _, n) = collocation_schemes(), orbit.values, rates.shape
        slope, onward = schemes.derivative[orbit.scheme], schemes.onward[orbit.scheme]
        widths, offsets = orbit.widths[:, None, None], values[:, 1:] - values[:, :1]
        self.slopes = slope[:, 1:] @ offsets
        by_parameters = jacobians.slopes.reshape(count, STAGES, *jacobians.slopes.shape[1:])
        sources = np.zeros((count, STAGES, jacobians.size, by_parameters.shape[-1] + 2))
        sources[..., :-2] = (widths * orbit.period)[..., None] * by_parameters
        sources[:, :, :n, -2] = widths * rates
        sources[:, :, :n, -1] = widths * orbit.period * rates - self.slopes
        gaps = onward[1:] @ offsets + values[:, 0] - np.roll(values[:, 0], -1, axis=0)
        gaps[-1] -= orbit.advance
        if not all(np.isfinite(part).all() for part in (sources, gaps, jacobians.values)):
            raise ArithmeticError
        self._intervals = Intervals(
            pattern=pattern,
            slope=slope,
            onward=onward,
            factors=np.empty((count, STAGES * (len(pattern.columns) + 1), padded(STAGES))),
            sources=sources.reshape(count, STAGES * jacobians.size, -1),
            gaps=gaps,
        )
        entries = jacobians.values.reshape(count, STAGES, -1)
        for j, width in enumerate(orbit.widths.tolist()):
            if not _factorise_interval(self._intervals, j, width * orbit.period, entries[j]):
                raise ArithmeticError

    def __call__(self, first: Matrix, amounts: Matrix | None = None) -> tuple[Matrix, Stack]:
        """Return the change of the last node, and that of every point, for columns of changes.

        `first` holds those of the first node, and `amounts` those of the sources.
        """
        (count, n), width = self._intervals.gaps.shape, first.shape[1]
        changes = np.empty((count, (STAGES + 1) * n, padded(width)))
        return self._swept(first, amounts, changes), changes[:, :, :width]

    def last(self, first: Matrix, amounts: Matrix | None = None) -> Matrix:
        """Return only the change of the last node."""
        return self._swept(first, amounts, np.empty((0, 0, 0)))

    def _swept(self, first: Matrix, amounts: Matrix | None, changes: Stack) -> Matrix:
        width, size = first.shape[1], len(self._intervals.pattern.order)
        right = np.empty((STAGES * (size + 1), padded(width)))
        node, given = _widened(first), _widened(first[:0] if amounts is None else amounts)
        _sweep(self._intervals, node, given, right, changes)
        return node[:, :width]


def _widened(columns: Matrix) -> Matrix:
    wide = np.zeros((len(columns), padded(columns.shape[1])))
    wide[:, : columns.shape[1]] = columns
    return wide


@kernel
def _factorise_interval(intervals: Intervals, j: int, span: float, entries: Matrix) -> bool:
    """Factorise D - span * J, where `entries` are those of J at each stage."""
    pattern, blocks, slope = intervals.pattern, intervals.factors[j], intervals.slope
    for row in range(len(blocks)):
        for register in range(blocks.shape[1] // LANES):
            store(blocks, row, register, spread(0.0))
    for state in range(intervals.gaps.shape[1]):  # auxiliaries have no slope
        own = blocks[STAGES * pattern.diagonals[pattern.order[state]] :]
        for stage in range(STAGES):
            for m in range(STAGES):
                own[stage, m] = slope[stage, 1 + m]
    for entry, home in enumerate(pattern.homes):
        own = blocks[STAGES * home :]
        for stage in range(STAGES):
            own[stage, stage] -= span * entries[stage, entry]
    return factorise(pattern, blocks)


@kernel
def _sweep(
    intervals: Intervals, node: Matrix, amounts: Matrix, right: Matrix, changes: Stack
) -> None:
    """Carry `node` round the orbit. Either of `amounts` and `changes` may be empty."""
    order, slope, onward = intervals.pattern.order, intervals.slope, intervals.onward
    n, size, registers = len(node), len(order), node.shape[1] // LANES
    for j in range(len(intervals.factors)):
        sources, gaps = intervals.sources[j], intervals.gaps[j]
        for state in range(size):
            first = STAGES * order[state]
            for r in range(registers):
                start = load(node, state, r) if state < n else spread(0.0)
                for stage in range(STAGES):
                    total = spread(-slope[stage, 0]) * start
                    for k in range(len(amounts)):
                        source = spread(sources[stage * size + state, k])
                        total = total + source * load(amounts, k, r)
                    store(right, first + stage, r, total)
        solve(intervals.pattern, intervals.factors[j], right)
        for state in range(n):
            first = STAGES * order[state]
            for r in range(registers):
                if len(changes):
                    points = changes[j]
                    store(points, state, r, load(node, state, r))
                    for stage in range(STAGES):
                        store(points, (1 + stage) * n + state, r, load(right, first + stage, r))
                total = spread(onward[0]) * load(node, state, r)
                for stage in range(STAGES):
                    total = total + spread(onward[1 + stage]) * load(right, first + stage, r)
                if len(amounts):
                    total = total + spread(gaps[state]) * load(amounts, len(amounts) - 1, r)
                store(node, state, r, total)
