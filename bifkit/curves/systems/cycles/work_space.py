"""The work space of a curve of periodic orbits."""

import math
from collections.abc import Callable

import numpy as np

from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.kernels.collocation import (
    Collocation,
)
from bifkit.kernels.floquet import WORK_MATRICES
from bifkit.kernels.lanes import LANES
from bifkit.kernels.schemes import FIRST_INTERVAL
from bifkit.kernels.struct import (
    ComplexMatrix,
    ComplexStack,
    ComplexVector,
    IntMatrix,
    IntVector,
    Matrix,
    Stack,
    Vector,
)

_MOST_BYTES = 600e6
_MOST_INTERVALS = 20_000
UNIT_SHARE = 0.3  # of its typical size, which a state's unit has beyond its size on the orbit
CONSTANT_SPAN = 1e-6  # of its size: a state that varies by less over an orbit is constant


class CycleCurve(ModelCurve):
    collocation: Collocation
    is_autonomous: bool
    stretches_angles: bool  # a map that takes one lap to several has no steady pace
    room: int  # for this many intervals
    trailing: int  # the unknowns after the orbit

    # Logarithmic coordinates; see `coordinates`.
    may_be_logarithm: int  # a bit for each state
    fields: IntMatrix  # the linearisation and two forms: without logarithms, then with them
    needs_logarithms: bool
    state: Vector

    # The positive states that are zero all along the orbit; see `boundary`.
    absent: int  # a bit for each
    absent_maps: Stack
    absent_sign: float

    # For a flow with switches: the methods that put them into the condensed system.
    amend_newton: int
    amend_maps: int
    is_kinked: bool  # the orbit passes a switch that depends on the states

    # The condensed Newton system; see `solve_cyclic`.
    phase: Vector
    columns: Stack
    rows: Stack
    corner: Matrix
    work: Matrix
    factors: Stack
    nodes: Stack
    transfers: Stack
    legs: Stack
    leg_starts: IntVector
    is_kicked: bool  # the orbit is to jump at its second node; see `symmetric`

    flow: Matrix
    floquet_work: Stack

    # Adapting; see `adaptation` and `ends`.
    mesh_tolerance: float
    least_strictness: float
    strictness: float
    allowed: Matrix
    needs: Matrix
    roots: ComplexVector
    carried: Matrix
    resampled: Matrix
    extremes: Matrix
    widest: Vector
    last_spread: Vector
    most_asymmetry: float
    rest_parameters: Vector
    rest_extremes: Matrix
    rest_period: float
    tiny_steps: int
    largest_multiplier: float
    visible: float
    wiggle_parameters: Vector
    wiggle_period: float
    wiggles: int
    folds: int
    pole: Vector  # an earlier parameter value, its period, and where the period was heading

    # The linearised problems of normal forms; see `normal_form`.
    needs_normal_form: bool
    functions: ComplexStack
    forcing: Stack
    directions: Matrix
    complex_columns: ComplexStack
    complex_rows: ComplexStack
    complex_corner: ComplexMatrix
    complex_work: ComplexMatrix
    complex_factors: ComplexStack
    complex_nodes: ComplexStack
    complex_transfers: ComplexStack
    complex_legs: ComplexStack

    _logarithmic_fields: Callable[[], list[int]]

    def forget(self) -> None:
        super().forget()
        self.strictness, self.tiny_steps, self.folds, self.pole[:] = 1.0, 0, 0, np.nan
        self.most_asymmetry = self.widest[:] = self.last_spread[:] = 0.0
        self.rest_parameters[:] = self.wiggle_parameters[:] = np.inf

    def make_room(self, intervals: int) -> None:
        """Allocate all that depends on the number of intervals."""
        c, n = self.collocation, self.n
        self.room = intervals
        capacity = self.free_count + FIRST_INTERVAL + intervals * (1 + (c.stages + 1) * n)
        capacity += self.trailing
        self.allocate(capacity)
        self.phase = np.zeros(capacity)
        self.carried, self.resampled = np.zeros((2, 4 + self.condition_count, capacity))
        self.flow, self.allowed = np.zeros((2, intervals, n))
        self.needs = np.zeros((intervals, 3 + n))
        self._allocate_algebra(intervals)

    def _allocate_algebra(self, intervals: int) -> None:
        c, n, extra = self.collocation, self.n, self.free_count + 1
        c.allocate(intervals)
        self.floquet_work = np.zeros((WORK_MATRICES, n, n))
        self.absent_maps = np.zeros((intervals if self.may_be_logarithm else 0, n, n))
        self.leg_starts = np.zeros(intervals + 1, np.int64)
        self._allocate_cyclic("", float, extra, extra)
        if self.needs_normal_form:
            self._allocate_cyclic("complex_", complex, 1, 1)
            self.functions = np.zeros((6, intervals * (c.stages + 1), n), complex)
            self.forcing = np.zeros((len(c.derivatives), 4, LANES))
            self.directions = np.zeros((2, 4 * n))

    def _allocate_cyclic(self, prefix: str, dtype: type, extra: int, sides: int) -> None:
        n, intervals = self.n, self.room
        width = LANES * math.ceil((3 * n + 2 * extra + sides) / LANES)
        narrow = LANES * math.ceil((n + extra + sides) / LANES)
        shapes = {
            "columns": (intervals, n, extra + sides),
            "rows": (intervals, extra, n),
            "corner": (extra, extra + sides),
            "work": (2 * n + extra + 1, width),
            "factors": (intervals, n, width),
            "nodes": (sides, intervals + 1, n + extra),
            "transfers": (intervals, n, narrow),
            "legs": (intervals, n + extra, narrow),
        }
        for name, shape in shapes.items():
            setattr(self, prefix + name, np.zeros(shape, dtype))

    def grow(self) -> bool:
        if self.needs_logarithms:
            self.fields[1], self.needs_logarithms = self._logarithmic_fields(), False
            return True
        c = self.collocation
        used = c.blocks.nbytes + 2 * self.samples.points.nbytes + self.found.values.nbytes
        if 2 * self.room > _MOST_INTERVALS or 2 * used > _MOST_BYTES:
            return False
        self.make_room(2 * self.room)
        return True
