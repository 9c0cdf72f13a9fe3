"""The compiled path tracker of the polynomial homotopy ``F(x) + exp(s) * G(x) = 0``.

Paths are followed in z = log(x) while s falls. In these coordinates every test is relative,
nothing overflows, and a path's end is a straight line (x ~ exp(w*s), a Puiseux series), so a few
long steps take the place of an endgame: the slope w says whether x tends to zero (w > 0), to
infinity (w < 0) or to something in between.

Each lane follows a path at its own pace, and all lanes make their next Newton iteration together.
"""

import math

import numpy as np

from bifkit.kernels.dense import magnitude
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import LANES
from bifkit.kernels.struct import ComplexMatrix, IntVector, Struct, Vector
from bifkit.search.homotopy.terms import CORRECTION, NOISE, SLOPE, Terms, place, solution, solve
from bifkit.search.polynomials import OPERATION_ERROR

START = 12.0  # G outweighs F, whose coefficients are scaled to at most 1
CHECKPOINT = -8.0  # the paths have done most of their turning, and few have merged yet
END = -500.0  # exp(s) is still a normal number, and every slope has settled
_FIRST_STEP = 4.0  # a third of the way to where F begins to matter
_MOST_STEPS = 3000  # ends a path that creeps; it then counts as lost
_MOST_ITERATIONS = 4  # of a step, and again to bring a point that is compared down to rounding
_IDLE = -1  # the path of a lane that has none

# The noise is the error in z that rounding causes. It grows where paths meet.
CLEAN = 1e-11  # the point is exact enough to be compared with those of other paths
REGULAR = 1e-9  # above it, the path is closing in on a multiple root or a continuum
_LOST_IN_NOISE = 1e-4  # going on would make the end worse
_NOISE_MARGIN = 4.0  # a correction within this many samples of the noise is noise
_SHORTEST_STEP, _SHORTEST_SINGULAR_STEP = 1e-9, 1e-3  # only a regular path repays short steps

# A step's strain is 1 at either of the first two limits.
_FIRST_CORRECTION = 0.3  # in z: well within the distance between the start system's roots
_CONTRACTION = 0.2  # of the second correction to the first; under 1/4 the root is unique
_CORRECTED = 0.01  # of the first correction: small beside the next prediction's error
_MOST_STRAIN = 1e3  # stands for a singular matrix or NaN
_SLOW_STRAIN = 2.0  # and for corrections that are too slow to end
_UNDECIDED = -1.0  # and for the need of another correction
_AIMED_STRAIN = 0.25  # leaves room, so that few steps are refused
_LEAST_STRAIN = 1e-9  # keeps a quotient finite on a straight path
_LEAST_FACTOR, _MOST_FACTOR = 0.25, 2.5  # of the next step: a cubic extrapolates no further


class Paths(Struct):
    """A homotopy, and the state of its paths."""

    terms: Terms
    care: float  # scales the error that a step may make
    points: ComplexMatrix  # one row a path: z at the start, then as far as the path got
    slopes: ComplexMatrix  # dz/ds there
    checkpoints: ComplexMatrix  # z at CHECKPOINT; untouched if the path did not get there cleanly
    reached: Vector  # the last s
    noise: Vector  # the error in z that rounding causes there

    # The step that each lane is making.
    path: IntVector
    steps_tried: IntVector
    iterations: IntVector
    polishes: IntVector  # that are left to do, once the step has been accepted
    target: Vector  # s
    last_step: Vector
    first_correction: Vector
    strain: Vector
    trial: ComplexMatrix  # z
    before: ComplexMatrix  # the point before the last
    slope_before: ComplexMatrix


def paths_from(points: ComplexMatrix, terms: Terms, care: float) -> Paths:
    """Return paths that start at these roots of G."""
    count, n = points.shape
    return Paths(
        terms=terms,
        care=care,
        points=points,
        slopes=np.zeros_like(points),
        checkpoints=np.full_like(points, np.nan),
        reached=np.full(count, START),
        noise=np.zeros(count),
        path=np.full(LANES, _IDLE, np.int64),
        **{name: np.zeros(LANES, np.int64) for name in ("steps_tried", "iterations", "polishes")},
        **{name: np.zeros(LANES) for name in ("target", "last_step", "first_correction", "strain")},
        **{name: np.zeros((LANES, n), complex) for name in ("trial", "before", "slope_before")},
    )


@inner
def _size(paths: Paths, lane: int, side: int) -> float:
    """Return the largest entry of a solution, or infinity if one is not finite."""
    largest, total = 0.0, 0.0
    for j in range(paths.points.shape[1]):
        size = magnitude(solution(paths.terms, lane, side, j))
        largest, total = max(largest, size), total + size
    return largest if total < math.inf else math.inf


@inner
def _noise(paths: Paths, lane: int) -> float:
    """Return the error in z from the rounding of the terms, and of z itself."""
    largest = 0.0
    for logarithm in paths.trial[lane]:
        largest = max(largest, magnitude(logarithm))
    return _size(paths, lane, NOISE) + OPERATION_ERROR * largest


@inner
def _predict(paths: Paths, lane: int, step: float) -> None:
    """Begin a step, on the cubic through the last two points and their slopes."""
    path, last_step = paths.path[lane], paths.last_step[lane]
    z, slope, s = paths.points[path], paths.slopes[path], paths.reached[path]
    trial, before, slope_before = paths.trial[lane], paths.before[lane], paths.slope_before[lane]
    paths.target[lane] = max(s - step, CHECKPOINT if s > CHECKPOINT else END)
    step = s - paths.target[lane]
    r = step / last_step
    for j in range(len(z)):
        chord = (before[j] - z[j]) * (1.0 / last_step)
        bend = (3 + 2 * r) * chord - (2 + r) * slope[j] - (1 + r) * slope_before[j]
        trial[j] = z[j] + step * (r * bend - slope[j])
    paths.iterations[lane] = paths.polishes[lane] = 0
    paths.steps_tried[lane] += 1


@inner
def _correct(paths: Paths, lane: int) -> float:
    """Move the trial point towards the path, and return the strain: above 1, it may be another.

    The first correction must be small, and the second much smaller, which it is only if the
    prediction was far closer to this path than to any other.
    """
    size, noise = _size(paths, lane, CORRECTION), _noise(paths, lane)
    if not size + noise < math.inf:
        return _MOST_STRAIN
    trial, is_noise = paths.trial[lane], size <= _NOISE_MARGIN * noise
    for j in range(len(trial)):
        trial[j] += solution(paths.terms, lane, CORRECTION, j)
    if paths.polishes[lane]:
        paths.polishes[lane] -= 1
        return paths.strain[lane] if is_noise or not paths.polishes[lane] else _UNDECIDED
    paths.iterations[lane] += 1
    if paths.iterations[lane] == 1:
        paths.first_correction[lane] = size
        paths.strain[lane] = size / (_FIRST_CORRECTION * paths.care)
    first, strain = paths.first_correction[lane], paths.strain[lane]
    if paths.iterations[lane] == 2 and not is_noise:
        paths.strain[lane] = strain = max(strain, size / (_CONTRACTION * paths.care * first))
    if strain > 1.0:
        return min(strain, _MOST_STRAIN)
    if not (is_noise or size <= _CORRECTED * first):
        return _UNDECIDED if paths.iterations[lane] < _MOST_ITERATIONS else _SLOW_STRAIN
    if paths.target[lane] in (CHECKPOINT, END):
        paths.polishes[lane] = _MOST_ITERATIONS
        return _UNDECIDED
    return strain


@inner
def _conclude(paths: Paths, lane: int, strain: float) -> None:
    """Accept or refuse a step, and begin the next one unless the path has ended."""
    path, s = paths.path[lane], paths.target[lane]
    z, slope, step = paths.points[path], paths.slopes[path], paths.reached[path] - s
    if strain <= 1.0:
        paths.reached[path], paths.last_step[lane] = s, step
        paths.noise[path] = noise = _noise(paths, lane)
        for j in range(len(z)):
            paths.before[lane, j], paths.slope_before[lane, j] = z[j], slope[j]
            z[j], slope[j] = paths.trial[lane, j], solution(paths.terms, lane, SLOPE, j)
            if s == CHECKPOINT and noise < CLEAN:
                paths.checkpoints[path, j] = z[j]
        has_ended = s == END or noise > _LOST_IN_NOISE
    else:
        is_regular = paths.noise[path] < REGULAR
        has_ended = step < (_SHORTEST_STEP if is_regular else _SHORTEST_SINGULAR_STEP)
    if has_ended or paths.steps_tried[lane] == _MOST_STEPS:
        paths.path[lane] = _IDLE
    else:
        factor = (_AIMED_STRAIN / (strain + _LEAST_STRAIN)) ** (1 / 4)  # the error has order 4
        _predict(paths, lane, step * max(_LEAST_FACTOR, min(_MOST_FACTOR, factor)))


@inner
def _begin(paths: Paths, lane: int, path: int) -> None:
    paths.path[lane], paths.steps_tried[lane], paths.last_step[lane] = path, 0, 1.0
    for j in range(paths.points.shape[1]):
        paths.before[lane, j], paths.slope_before[lane, j] = paths.points[path, j], 0.0
    _predict(paths, lane, _FIRST_STEP)


@kernel
def track(paths: Paths, first: int, last: int) -> None:
    """Follow some of the paths: cubic Hermite prediction, Newton correction."""
    waiting = first
    while True:
        is_busy = False
        for lane in range(LANES):
            if paths.path[lane] == _IDLE and waiting < last:
                _begin(paths, lane, waiting)
                waiting += 1
            if paths.path[lane] != _IDLE:
                place(paths.terms, lane, paths.trial[lane], paths.target[lane])
                is_busy = True
        if not is_busy:
            return
        solve(paths.terms)
        for lane in range(LANES):
            if paths.path[lane] != _IDLE:
                strain = _correct(paths, lane)
                if strain != _UNDECIDED:
                    _conclude(paths, lane, strain)
