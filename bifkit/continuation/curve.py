"""What the loop knows of a curve.

A curve is the solution set of F(x) = 0, g(x) = 0. The unknowns x start with the free
parameters. A *system* (equilibria, cycles) supplies F, which leaves one dimension more than
there are conditions g. A *kind* (plain branch, fold, Hopf, ...) supplies g and the test
functions, from the spectrum. Both do so through the addresses in `Methods`.
"""

import math
from enum import IntEnum

import numpy as np

from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, load_run, spread, store_run, sum_of_lanes
from bifkit.kernels.struct import ComplexVector, Count, Dimension, IntVector, Matrix, Struct, Vector

# The diagnostics of a point start with these entries.
POSITION = 0  # the distance along the tangent at the step's start
ORIENTATION = 1  # the sign of the bordered Jacobian's determinant; 0 at a branch point
DOUBT = 2  # the relative error of the spectrum
SIZE = 3  # the number of unknowns
EVENT = 4  # the test that vanishes here, or -1
STOP = 5  # the reason to end here, if any
ERROR = 6  # the estimated error of the parameters, relative to their ranges
CORNER = 7  # how the point lies on a switch of the model: not at all (0), or as below
HEADER = 8
AT_CORNER, ON_CORNERS = 1, 2  # the curve passes to another piece here; it runs along the switch

UNTRUSTED = 1e-4  # with more doubt than this, the spectrum supports no claim

# The rows of the samples; those from FIRST_FREE on hold points within the step.
PREVIOUS, CURRENT, NEXT, SCRATCH, FIRST_FREE, ROWS = 0, 1, 2, 3, 6, 40

RANGE_UNIT = 0.25  # the share of a parameter's range that is one unit of arclength
_NARROWEST = 5.0  # in clearances: the least unit of a parameter, relative to its value
LONGEST_ARC = 1.5  # two points of one step are at most this many times their positions apart
RANGE_NOISE = 1e-12  # the share of its range within which a parameter lies on an end
TINY = 1e-300  # keeps a divisor off zero
LEAST_DOUBT = 1e-12  # rounding leaves this much in any spectrum


class Role(IntEnum):
    """What a sign change of a test function means."""

    RATE = 0  # an eigenvalue crosses the stability boundary
    SPECIAL = 1  # a special point
    TURN = 2  # the parameter turns back, which is located only beside a branch point
    ERRATIC = 3  # a special point whose test is too steep or too noisy to steer steps by
    CUSP = 4  # a special point whose test, like TURN, is odd in the tangent
    TERMINAL = 5  # a special point that ends the curve
    RANGE = 6
    DOMAIN = 7
    LAP = 8
    SWITCH = 9  # the edge of a smooth piece of the model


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
    SINGULAR_END = 16
    DIED_OUT = 17
    UNSTABLE = 18
    TIP = 19
    SWITCH = 20
    SLIDING = 21
    SLOWING = 22


class Methods(Struct):
    """The addresses of what the loop calls, written once by the system and the kind.

    Each method takes the curve and returns an int, 0 for failure unless stated:

    ``solve``
        Linearise F at `x`. Put in ``solutions[0]`` the Newton correction that every row of
        `borders` annihilates, and in ``solutions[1 + i]`` the null vector on which row i gives
        1 and the others 0. Return the sign of the determinant of F' over `borders`.
    ``analyse``
        Fill `spectrum` and ``diagnostics[DOUBT]`` at `x`.
    ``describe``
        Fill `signature`, and the tests and noise of the domain's edges, at `x`.
    ``adapt``
        Prepare a step from ``points[CURRENT]``: set `weight`, `gauge` and `step_limit`. A new
        discretisation changes `size`, `transversals` and rows PREVIOUS and CURRENT of `points`
        and `tangents`. Return a `Stop`.
    ``conditions``
        Fill `values` with g, after ``analyse``.
    ``monitor``
        Fill the kind's `tests`, their `noise` and its `memory`, after ``analyse``.
    """

    solve: int
    analyse: int
    describe: int
    adapt: int
    conditions: int
    monitor: int


class Settings(Struct):
    """What Python writes once, before the first step. Lengths are in arclength."""

    low: Vector
    high: Vector
    unit_at_zero: Vector  # of each parameter; see `parameter_scale`
    roles: IntVector
    first_edge: Dimension  # after the kind's tests: the domain's, switches', ranges' and the lap

    tolerance: float
    fine_tolerance: float  # for the last correction of a point that locates an event
    is_noisy: bool  # g itself comes from differences, so its own need long, central steps
    condition_noise: float  # the rounding error of g, if g has no unit

    largest_step: float
    turn: float  # the angle between tangents that steps aim for
    outline: int  # this many leading unknowns are drawn, and so must turn more gently
    outline_turn: float
    motion: float  # the most that a rate near zero may move in one step
    short_step: float  # below this step, a singular point may be near
    resolution: float  # below this step, a converged point is accepted as it is
    clearance: float  # the corrector stays this far from a branch point
    slack: float  # how far a change of discretisation may move a point


class Newton(Struct):
    """What the corrector and the system's ``solve`` pass to each other."""

    borders: Matrix
    solutions: Matrix
    transversals: Matrix  # with the tangent, they span the null space of F'
    slopes: Matrix
    shifted: Vector
    iteration: int
    saw_nan: bool


class Samples(Struct):
    """The points of one step, a row each. Locating events fills all but the first rows."""

    points: Matrix
    tangents: Matrix
    diagnostics: Matrix
    order: IntVector  # the rows by position
    count: int
    sought: int  # the test whose zero is being located, or -1; a kind may then skip the others
    is_precise: bool  # a sample's tangent is needed to full accuracy, not only its place


class Pace(Struct):
    """What the loop carries from one step to the next."""

    step: float
    steps_taken: int
    untrusted_length: float  # the arclength for which the spectrum still counts as noise
    has_history: bool
    is_adapted: bool


class Lap(Struct):
    """Where the run began. The test for coming back is ``heading . (signature - origin)``."""

    origin: Vector
    weight: Vector
    heading: Vector
    periods: Vector  # of the entries that are angles, and 0 for the others


class Found(Struct):
    """Accepted points, until Python collects them: diagnostics, and x then the tangent."""

    diagnostics: Matrix
    values: Vector
    offsets: IntVector  # where each point starts in `values`
    count: Count
    length: Count

    _scratch = ("diagnostics", "values", "offsets")


class Curve(Struct):
    """The work space of one curve. Its own fields are those that a system and a kind write."""

    methods: Methods
    settings: Settings
    newton: Newton
    samples: Samples
    pace: Pace
    lap: Lap
    found: Found
    free_count: Dimension
    condition_count: Dimension

    # The discretisation and the metric, from ``adapt``.
    size: Count
    weight: Vector  # arclength is sqrt(sum(weight * dx**2))
    gauge: Vector  # errors are max(gauge * |dx|)
    step_limit: float

    # The point under trial. The four arrays after `diagnostics` are views of it.
    x: Vector
    tangent: Vector
    diagnostics: Vector
    tests: Vector
    memory: Vector  # what the kind must remember from point to point
    signature: Vector  # coordinates free of mesh and phase, to recognise a solution again
    spectrum: ComplexVector
    noise: Vector
    values: Vector
    last_memory: Vector  # the memory at the step's start

    def allocate_diagnostics(self, memory: int, signature: int, spectrum: int) -> None:
        """Make the parts whose size does not depend on the discretisation."""
        tests = len(self.settings.roles)
        start = HEADER + 2 * spectrum + tests
        width = start + memory + signature
        self.diagnostics = row = np.zeros(width)
        self.spectrum = row[HEADER : start - tests].view(complex)
        self.tests, self.memory = row[start - tests : start], row[start : start + memory]
        self.signature = row[start + memory :]
        self.noise, self.last_memory, self.values = np.zeros(tests), np.zeros(memory), np.zeros(2)
        origin, heading, weight, periods = np.zeros((4, signature))
        self.lap = Lap(origin=origin, heading=heading, weight=weight, periods=periods)
        self.pace = Pace()
        self.newton = Newton(slopes=np.ones((2, 3)))
        rows, order = np.zeros((ROWS, width)), np.zeros(ROWS, np.int64)
        self.samples = Samples(diagnostics=rows, order=order, sought=-1, is_precise=True)
        most = ROWS + min(256, 200_000 // width)
        self.found = Found(diagnostics=np.empty((most, width)), offsets=np.empty(most, np.int64))

    def allocate(self, capacity: int) -> None:
        """Make room for `capacity` unknowns, keeping the points of the step in hand."""
        conditions, samples, newton = self.condition_count, self.samples, self.newton
        for part, name, rows in (
            (samples, "points", ROWS),
            (samples, "tangents", ROWS),
            (newton, "transversals", conditions),
        ):
            grown = np.zeros((rows, capacity))
            if self.size:
                grown[:NEXT, : self.size] = getattr(part, name)[:NEXT, : self.size]
            setattr(part, name, grown)
        self.x, self.tangent, self.weight, self.gauge, newton.shifted = np.zeros((5, capacity))
        newton.borders = np.zeros((conditions + 1, capacity))
        newton.solutions = np.zeros((conditions + 2, capacity))
        self.found.values = np.empty(2 * capacity * (ROWS + 4) + 4096)

    def forget(self) -> None:
        """Clear what the steps so far have taught, to start afresh."""
        self.pace.steps_taken = 0
        self.pace.step = self.pace.untrusted_length = self.lap.heading[:] = 0.0

    def prepared(self, x: Vector, tangent: Vector) -> tuple[Vector, Vector]:
        """Get ready to stand on a point, and return it in the layout that is needed for that."""
        return x, tangent

    def raise_pending(self) -> None:
        """Raise what a method written in Python raised while the compiled loop was calling it."""

    def grow(self) -> bool:
        """Make more room after `Stop.NEEDS_ROOM`; False if there is a limit to it."""
        return False


@inner
def whole_runs(count: int) -> int:
    """Return how many of that many entries fill whole registers."""
    return count - count % LANES


@inner
def copy(source: Vector, target: Vector, count: int) -> None:
    for i in range(0, whole_runs(count), LANES):
        store_run(target, i, load_run(source, i))
    for i in range(whole_runs(count), count):
        target[i] = source[i]


@inner
def dot(curve: Curve, a: Vector, b: Vector) -> float:
    weight, totals, whole = curve.weight, spread(0.0), whole_runs(curve.size)
    for i in range(0, whole, LANES):
        totals = totals + load_run(weight, i) * load_run(a, i) * load_run(b, i)
    total = sum_of_lanes(totals, LANES)
    for i in range(whole, curve.size):
        total += weight[i] * a[i] * b[i]
    return total


@inner
def combine(curve: Curve, factor: float, target: Vector, multiple: float, other: Vector) -> None:
    """Set ``target = factor * target + multiple * other``."""
    kept, added, whole = spread(factor), spread(multiple), whole_runs(curve.size)
    for i in range(0, whole, LANES):
        store_run(target, i, kept * load_run(target, i) + added * load_run(other, i))
    for i in range(whole, curve.size):
        target[i] = factor * target[i] + multiple * other[i]


@inner
def shorter_way(offset: float, period: float) -> float:
    """Return a difference of angles less its whole laps. With a period of 0 it is no angle."""
    return offset - period * math.floor(offset / period + 0.5) if period else offset


@inner
def first_test(curve: Curve) -> int:
    """Return the column of the diagnostics at which the tests start."""
    return HEADER + 2 * len(curve.spectrum)


@inner
def keep(curve: Curve, row: int) -> None:
    """Store the point under trial as a sample."""
    copy(curve.x, curve.samples.points[row], curve.size)
    copy(curve.tangent, curve.samples.tangents[row], curve.size)
    copy(curve.diagnostics, curve.samples.diagnostics[row], len(curve.diagnostics))


@inner
def move(curve: Curve, source: int, target: int) -> None:
    samples = curve.samples
    copy(samples.points[source], samples.points[target], curve.size)
    copy(samples.tangents[source], samples.tangents[target], curve.size)
    copy(samples.diagnostics[source], samples.diagnostics[target], len(curve.diagnostics))


@inner
def parameter_scale(curve: Curve, index: int) -> float:
    """Return a parameter's unit of arclength: a quarter of its range, less close to zero.

    A range such as (0.001, 100) usually has its structure near the small end. A very narrow
    range would magnify the parameter's rounding errors, so the unit has a floor.
    """
    settings, size = curve.settings, abs(curve.samples.points[CURRENT, index])
    widest = RANGE_UNIT * (settings.high[index] - settings.low[index])
    scale = min(widest, 2.0 * size + settings.unit_at_zero[index])
    return max(scale, _NARROWEST * settings.clearance * size)
