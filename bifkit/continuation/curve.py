"""What the loop knows of a curve.

A curve is the solution set of F(x) = 0, g(x) = 0. The unknowns x start with the free
parameters. A *system* (equilibria, cycles) supplies F, which leaves one dimension more than
there are conditions g. A *kind* (plain branch, fold, Hopf, ...) supplies g and the test
functions, from the spectrum. Both do so through the method addresses in `Curve`.
"""

from enum import IntEnum

import numpy as np

from bifkit.kernels.jit import inner
from bifkit.kernels.struct import ComplexVector, IntVector, Matrix, Struct, Vector

# The facts of a point start with these entries.
POSITION = 0  # the distance along the tangent at the step's start
ORIENTATION = 1  # the sign of the bordered Jacobian's determinant; 0 at a branch point
DOUBT = 2  # the relative error of the spectrum
SIZE = 3  # the number of unknowns
EVENT = 4  # the test that vanishes here, or -1
STOP = 5  # the reason to end here, if any
ERROR = 6  # the estimated error of the parameters, relative to their ranges
HEADER = 8

UNTRUSTED = 1e-4  # with more doubt than this, the spectrum supports no claim

# The rows of the samples; those from FIRST_FREE on hold points within the step.
PREVIOUS, CURRENT, NEXT, SCRATCH, FIRST_FREE, ROWS = 0, 1, 2, 3, 6, 40


class Role(IntEnum):
    """What a sign change of a test function means."""

    RATE = 0  # an eigenvalue crosses the stability boundary
    SPECIAL = 1  # a special point
    TURN = 2  # the parameter turns back, which is located only beside a branch point
    WILD = 3  # a special point whose test is too wild or too noisy to steer steps by
    CUSP = 4  # a special point whose test, like TURN, is odd in the tangent
    TERMINAL = 5  # a special point that ends the curve
    RANGE = 6
    DOMAIN = 7
    LAP = 8


class Stop(IntEnum):
    """Why the loop returned. The names are saved in files."""

    NONE = 0
    RANGE = 1
    DOMAIN = 2
    CLOSED = 3
    TERMINAL = 4
    STALLED = 5
    NOT_FINITE = 6
    UNBOUNDED = 7
    SHRUNK = 8
    HALVED = 9
    LONG_PERIOD = 10
    MESH_LIMIT = 11
    MOST_POINTS = 12
    INTERRUPTED = 13
    ORIGIN = 14
    NEEDS_ROOM = 15


class Curve(Struct):
    """The state that the loop shares with a system and a kind.

    Each method takes the curve and returns an int, 0 for failure unless stated:

    ``solve``
        Linearise F at `x`. Put in ``solutions[0]`` the Newton correction that every row of
        `borders` annihilates, and in ``solutions[1 + i]`` the null vector on which row i gives
        1 and the others 0. Return the sign of the determinant of F' over `borders`.
    ``analyse``
        Fill `spectrum` and ``facts[DOUBT]`` at `x`.
    ``describe``
        Fill `marks`, and the tests and noise of the domain's edges, at `x`.
    ``adapt``
        Prepare a step from ``points[CURRENT]``: set `weight`, `gauge` and `step_limit`. A new
        discretisation changes `size`, `transversals` and rows PREVIOUS and CURRENT of `points`
        and `tangents`. Return a `Stop`.
    ``conditions``
        Fill `values` with g, after ``analyse``.
    ``monitor``
        Fill the kind's `tests`, their `noise` and its `notes`, after ``analyse``.
    """

    solve: int
    analyse: int
    describe: int
    adapt: int
    conditions: int
    monitor: int

    size: int
    free_count: int
    condition_count: int
    low: Vector
    high: Vector
    weight: Vector  # arclength is sqrt(sum(weight * dx**2))
    gauge: Vector  # errors are max(gauge * |dx|)

    # The point under trial. The four arrays after `facts` are views of it.
    x: Vector
    tangent: Vector
    facts: Vector
    tests: Vector
    notes: Vector  # what the kind must remember from point to point
    marks: Vector  # coordinates free of mesh and phase, to recognise the start again
    spectrum: ComplexVector
    noise: Vector
    values: Vector
    recalled: Vector  # the notes at the step's start
    roles: IntVector
    first_edge: int  # tests are the kind's, then the domain's, the ranges' and the lap

    # Newton's method.
    borders: Matrix
    solutions: Matrix
    transversals: Matrix  # with the tangent, they span the null space of F'
    slopes: Matrix
    shifted: Vector
    iteration: int
    tolerance: float
    fine_tolerance: float  # for the last correction of a point that locates an event
    saw_nan: bool
    is_noisy: bool  # g itself comes from differences, so its own need long, central steps
    condition_noise: float  # the rounding error of g, if g has no unit

    # The samples of one step, and their rows by position.
    points: Matrix
    tangents: Matrix
    ledger: Matrix
    order: IntVector
    sample_count: int
    sought: int  # the test whose zero is being located, or -1; a kind may then skip the others
    is_precise: bool  # a sample's tangent is needed to full accuracy, not only its place

    # Step control.
    step: float
    largest_step: float
    step_limit: float
    turn: float  # the angle between tangents that steps aim for
    outline: int  # this many leading unknowns are drawn, and so must turn more gently
    outline_turn: float
    motion: float  # the most that a rate near zero may move in one step
    short_step: float  # below this step, a singular point may be near
    resolution: float  # below this step, a converged point is accepted as it is
    clearance: float  # the corrector stays this far from a branch point
    slack: float  # how far a change of discretisation may move a point
    blind: float  # the arclength for which the spectrum still counts as noise
    has_history: bool
    is_adapted: bool

    # The lap test is heading . (marks - origin).
    origin: Vector
    mark_weight: Vector
    heading: Vector
    steps_taken: int

    # Accepted points: a row of facts each, and x then the tangent, end to end.
    found_facts: Matrix
    found_values: Vector
    found_count: int
    found_length: int

    def allocate_facts(self, roles: IntVector, notes: int, marks: int, spectrum: int) -> None:
        """Make the arrays whose size does not depend on the discretisation."""
        tests = len(roles)
        start = HEADER + 2 * spectrum + tests
        width = start + notes + marks
        self.facts = facts = np.zeros(width)
        self.spectrum = facts[HEADER : start - tests].view(complex)
        self.tests, self.notes = facts[start - tests : start], facts[start : start + notes]
        self.marks = facts[start + notes :]
        self.roles, self.noise, self.recalled = roles, np.zeros(tests), np.zeros(notes)
        self.values, self.slopes = np.zeros(2), np.ones((2, 3))
        self.origin, self.heading, self.mark_weight = np.zeros((3, marks))
        self.ledger, self.order = np.zeros((ROWS, width)), np.zeros(ROWS, np.int64)
        self.found_facts = np.empty((ROWS + min(256, 200_000 // width), width))

    def allocate(self, capacity: int) -> None:
        """Make room for `capacity` unknowns, keeping the points of the step in hand."""
        conditions = self.condition_count
        for name, rows in (("points", ROWS), ("tangents", ROWS), ("transversals", conditions)):
            grown = np.zeros((rows, capacity))
            if name in self._held:
                grown[:NEXT, : self.size] = self._held[name][:NEXT, : self.size]
            setattr(self, name, grown)
        self.x, self.tangent, self.weight, self.gauge, self.shifted = np.zeros((5, capacity))
        self.borders = np.zeros((conditions + 1, capacity))
        self.solutions = np.zeros((conditions + 2, capacity))
        self.found_values = np.empty(2 * capacity * (ROWS + 4) + 4096)

    def forget(self) -> None:
        """Clear what the steps so far have taught, to start afresh."""
        self.steps_taken = 0
        self.step = self.blind = self.heading[:] = 0.0

    def raise_pending(self) -> None:
        """Raise what a method written in Python raised while the compiled loop was calling it."""

    def grow(self) -> bool:
        """Make more room after `Stop.NEEDS_ROOM`; False if there is a limit to it."""
        return False


@inner
def copy(source: Vector, target: Vector, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def dot(curve: Curve, a: Vector, b: Vector) -> float:
    weight, total = curve.weight, 0.0
    for i in range(curve.size):
        total += weight[i] * a[i] * b[i]
    return total


@inner
def combine(curve: Curve, factor: float, target: Vector, multiple: float, other: Vector) -> None:
    """Set ``target = factor * target + multiple * other``."""
    for i in range(curve.size):
        target[i] = factor * target[i] + multiple * other[i]


@inner
def first_test(curve: Curve) -> int:
    """Return the column of the facts at which the tests start."""
    return HEADER + 2 * len(curve.spectrum)


@inner
def keep(curve: Curve, row: int) -> None:
    """Store the point under trial as a sample."""
    copy(curve.x, curve.points[row], curve.size)
    copy(curve.tangent, curve.tangents[row], curve.size)
    copy(curve.facts, curve.ledger[row], len(curve.facts))


@inner
def move(curve: Curve, source: int, target: int) -> None:
    copy(curve.points[source], curve.points[target], curve.size)
    copy(curve.tangents[source], curve.tangents[target], curve.size)
    copy(curve.ledger[source], curve.ledger[target], len(curve.facts))


@inner
def parameter_scale(curve: Curve, index: int) -> float:
    """Return a parameter's unit of arclength: a quarter of its range, less close to zero.

    A range such as (0.001, 100) usually has its structure near the small end. A very narrow
    range would magnify the parameter's rounding errors, so the unit has a floor.
    """
    low, high = curve.low[index], curve.high[index]
    quarter = 0.25 * (high - low)
    size = abs(curve.points[CURRENT, index])
    scale = min(quarter, 2.0 * size + 0.05 * quarter) if low * high >= 0.0 else quarter
    return max(scale, 5.0 * curve.clearance * size)
