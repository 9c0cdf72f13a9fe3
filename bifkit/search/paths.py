"""The compiled path tracker of the polynomial homotopy ``F(x) + exp(s) * G(x) = 0``.

Paths are followed in z = log(x) while s falls. In these coordinates every test is relative,
nothing overflows, and a path's end is a straight line (x ~ exp(w*s), a Puiseux series), so a few
long steps take the place of an endgame: the slope w says whether x tends to zero (w > 0), to
infinity (w < 0) or to something in between.
"""

import math

from bifkit.kernels.dense import eliminate, magnitude
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import ComplexMatrix, ComplexVector, IntVector, Struct, Vector
from bifkit.search.polynomials import OPERATION_ERROR

START = 12.0  # G outweighs F, whose coefficients are scaled to at most 1
CHECKPOINT = -8.0  # the paths have done most of their turning, and few have merged yet
END = -500.0  # exp(s) is still a normal number, and every slope has settled
_FIRST_STEP = 4.0  # a third of the way to where F begins to matter
_MOST_STEPS = 3000  # ends a path that creeps; it then counts as lost
_NEGLIGIBLE = -45.0  # the log of a term's share that no sum of doubles feels
_TERM_ROUNDINGS = 4.0  # in exp, cos and the products, besides those that their arguments bring
_PHASES = 0.37, 0.6, 0.53  # any that make the sample of rounding differ between equations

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
_AIMED_STRAIN = 0.25  # leaves room, so that few steps are refused
_LEAST_STRAIN = 1e-9  # keeps a quotient finite on a straight path
_LEAST_FACTOR, _MOST_FACTOR = 0.25, 2.5  # of the next step: a cubic extrapolates no further


class Paths(Struct):
    """A homotopy, as terms ``exp(logarithm + powers . z)``, and the state of its paths."""

    logarithms: ComplexVector
    factors: IntVector  # the unknowns of each term in turn, as often as their powers say
    first_factors: IntVector
    is_start: IntVector  # whether a term belongs to G
    turns: ComplexVector  # exp(i Im(logarithms)), and after those exp(i Im(z))
    first_terms: IntVector  # where each equation's terms begin, then their total
    care: float  # scales the error that a step may make
    points: ComplexMatrix  # one row a path: z at the start, then as far as the path got
    slopes: ComplexMatrix  # dz/ds there
    checkpoints: ComplexMatrix  # z at CHECKPOINT; untouched if the path did not get there cleanly
    reached: Vector  # the last s
    noise: Vector  # the error in z that rounding causes there
    exponents: ComplexVector
    system: ComplexMatrix
    work: ComplexMatrix


@inner
def _newton_step(paths: Paths, z: ComplexVector, s: float) -> bool:
    """Solve for the correction, the slope and a sample of rounding's effect, in `paths.system`."""
    n = len(z)
    system, exponents, factors, starts = (
        paths.system,
        paths.exponents,
        paths.factors,
        paths.first_factors,
    )
    turns, count = paths.turns, len(exponents)
    for j in range(n):  # products of these spare each term its sine and cosine
        turns[count + j] = complex(math.cos(z[j].imag), math.sin(z[j].imag))
    for i in range(n):
        first, last = paths.first_terms[i], paths.first_terms[i + 1]
        top = -math.inf
        for term in range(first, last):
            exponent = paths.logarithms[term] + paths.is_start[term] * s
            for k in range(starts[term], starts[term + 1]):
                exponent += z[factors[k]]
            exponents[term] = exponent
            top = max(top, exponent.real)
        for j in range(n + 2):
            system[i, j] = 0.0
        total = 0.0
        for term in range(first, last):
            if exponents[term].real - top > _NEGLIGIBLE:
                size, turn = math.exp(exponents[term].real - top), turns[term]
                for k in range(starts[term], starts[term + 1]):
                    turn *= turns[count + factors[k]]
                value = complex(size * turn.real, size * turn.imag)
                for k in range(starts[term], starts[term + 1]):
                    system[i, factors[k]] += value
                system[i, n] -= value
                if paths.is_start[term]:
                    system[i, n + 1] -= value
                total += size * (_TERM_ROUNDINGS + abs(top) + abs(exponents[term].imag))
        phase = complex(1.0 - _PHASES[0] * (i % 5), _PHASES[1] - _PHASES[2] * (i % 3))
        system[i, n + 2] = OPERATION_ERROR * total * phase
    return eliminate(system, n, n + 3) != 0


@inner
def _column_size(system: ComplexMatrix, column: int) -> float:
    largest = 0.0
    for i in range(len(system)):
        if not magnitude(system[i, column]) <= largest:
            largest = magnitude(system[i, column])
    return largest


@inner
def _correct(paths: Paths, z: ComplexVector, s: float) -> float:
    """Bring z onto the path, and return the strain: above 1, it may be another path.

    The first correction must be small, and the second much smaller, which it is only if the
    prediction was far closer to this path than to any other.
    """
    n = len(z)
    first, strain = 0.0, 0.0
    for iteration in range(4):
        if not _newton_step(paths, z, s):
            return _MOST_STRAIN
        size = _column_size(paths.system, n)
        for j in range(n):
            z[j] += paths.system[j, n]
        if iteration == 0:
            first, strain = size, size / (_FIRST_CORRECTION * paths.care)
        if size <= _NOISE_MARGIN * _column_size(paths.system, n + 2) and strain <= 1.0:
            return strain
        if iteration == 1:
            strain = max(strain, size / (_CONTRACTION * paths.care * first))
        if not strain <= 1.0:
            return strain if strain < _MOST_STRAIN else _MOST_STRAIN
        if size <= _CORRECTED * first:
            return strain
    return 2.0


@kernel
def track(paths: Paths, first: int, last: int) -> None:
    """Follow some of the paths: cubic Hermite prediction, Newton correction."""
    n = paths.points.shape[1]
    trial, before, slope_before = paths.work[0], paths.work[1], paths.work[2]
    for path in range(first, last):
        z, slope = paths.points[path], paths.slopes[path]
        s, step, last_step, noise = START, _FIRST_STEP, 1.0, 0.0
        for j in range(n):
            before[j], slope[j], slope_before[j] = z[j], 0.0, 0.0
        for _ in range(_MOST_STEPS):
            target = max(s - step, CHECKPOINT if s > CHECKPOINT else END)
            step = s - target
            r = step / last_step
            for j in range(n):
                chord = (before[j] - z[j]) * (1.0 / last_step)
                bend = (3 + 2 * r) * chord - (2 + r) * slope[j] - (1 + r) * slope_before[j]
                trial[j] = z[j] + step * (r * bend - slope[j])
            strain = _correct(paths, trial, target)
            if strain <= 1.0:
                s, last_step, noise = target, step, _column_size(paths.system, n + 2)
                if s in (CHECKPOINT, END):
                    _correct(paths, trial, s)
                    _correct(paths, trial, s)
                for j in range(n):
                    before[j], slope_before[j] = z[j], slope[j]
                    z[j], slope[j] = trial[j], paths.system[j, n + 1]
                    if s == CHECKPOINT and noise < CLEAN:
                        paths.checkpoints[path, j] = z[j]
                if s == END or noise > _LOST_IN_NOISE:
                    break
            elif step < (_SHORTEST_STEP if noise < REGULAR else _SHORTEST_SINGULAR_STEP):
                break
            factor = (_AIMED_STRAIN / (strain + _LEAST_STRAIN)) ** (1 / 4)  # the error has order 4
            step *= max(_LEAST_FACTOR, min(_MOST_FACTOR, factor))
        paths.reached[path], paths.noise[path] = s, noise
