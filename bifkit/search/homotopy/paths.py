"""The compiled path tracker of the polynomial homotopy ``F(x) + exp(s) * G(x) = 0``.

Paths are followed in z = log(x) while s falls. In these coordinates every test is relative,
nothing overflows, and a path's end is a straight line (x ~ exp(w*s), a Puiseux series), so a few
long steps take the place of an endgame: the slope w says whether x tends to zero (w > 0), to
infinity (w < 0) or to something in between.
"""

import math

from numba import uint64

from bifkit.kernels.dense import magnitude
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import spread, store
from bifkit.kernels.struct import ComplexMatrix, ComplexVector, IntVector, Struct, Vector
from bifkit.search.homotopy.elimination import eliminate_in_lanes
from bifkit.search.polynomials import OPERATION_ERROR

START = 12.0  # G outweighs F, whose coefficients are scaled to at most 1
CHECKPOINT = -8.0  # the paths have done most of their turning, and few have merged yet
END = -500.0  # exp(s) is still a normal number, and every slope has settled
_FIRST_STEP = 4.0  # a third of the way to where F begins to matter
_MOST_STEPS = 3000  # ends a path that creeps; it then counts as lost
_SLOPE, _CORRECTION, _NOISE = range(3)  # the right-hand sides, after the Jacobian's n columns
_LARGEST_LEVEL = 1e12  # sums of levels fit an integer, and z has hardly a digit left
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
    """A homotopy, and the state of its paths.

    A number is held as ``mantissa * exp(level)`` with a whole level. So a term is a product, which
    is far cheaper than the exponential of a sum, and still cannot overflow.
    """

    coefficients: ComplexVector  # the mantissa of each term's
    coefficient_levels: IntVector
    parents: IntVector  # monomial 0 is 1; the next n + 1 are x and exp(s); each other one is the
    multipliers: IntVector  # product of these two earlier ones
    monomials: IntVector  # of each term
    factors: IntVector  # the unknowns of each term in turn, as often as their powers say; n is s
    first_factors: IntVector
    first_terms: IntVector  # where each equation's terms begin, then their total
    shares: Vector  # exp(-k), and last 0 for all that is negligible
    care: float  # scales the error that a step may make
    points: ComplexMatrix  # one row a path: z at the start, then as far as the path got
    slopes: ComplexMatrix  # dz/ds there
    checkpoints: ComplexMatrix  # z at CHECKPOINT; untouched if the path did not get there cleanly
    reached: Vector  # the last s
    noise: Vector  # the error in z that rounding causes there
    mantissas: ComplexVector  # of the monomials
    levels: IntVector
    system: ComplexMatrix  # n rows of an even length: the Jacobian and the right-hand sides
    work: ComplexMatrix


@inner
def _evaluate_monomials(paths: Paths, z: ComplexVector, s: float) -> float:
    """Return the largest angle in z, or NaN if z is beyond all levels."""
    n, mantissas, levels = len(z), paths.mantissas, paths.levels
    parents, multipliers, angle = paths.parents, paths.multipliers, 0.0
    for j in range(n + 1):
        logarithm = z[j] if j < n else complex(s, 0.0)
        if not magnitude(logarithm) < _LARGEST_LEVEL:
            return math.nan
        levels[1 + j] = level = math.floor(logarithm.real + 0.5)
        size = math.exp(logarithm.real - level)
        mantissas[1 + j] = complex(size * math.cos(logarithm.imag), size * math.sin(logarithm.imag))
        angle = max(angle, abs(logarithm.imag))
    for m in range(uint64(n + 2), uint64(len(levels))):
        one, other = uint64(parents[m]), uint64(multipliers[m])
        mantissas[m], levels[m] = mantissas[one] * mantissas[other], levels[one] + levels[other]
    return angle


@inner
def _newton_step(paths: Paths, z: ComplexVector, s: float) -> bool:
    """Solve for minus the slope, minus the correction and the noise, in `paths.system`."""
    angle = _evaluate_monomials(paths, z, s)
    if not angle >= 0.0:
        return False
    n, system, shares = len(z), paths.system, paths.shares
    coefficients, own_levels = paths.coefficients, paths.coefficient_levels
    monomials, mantissas, levels = paths.monomials, paths.mantissas, paths.levels
    factors, starts = paths.factors, paths.first_factors
    for i in range(n):
        first, last = uint64(paths.first_terms[i]), uint64(paths.first_terms[i + 1])
        top = own_levels[first] + levels[monomials[first]]
        for term in range(first, last):
            top = max(top, own_levels[term] + levels[uint64(monomials[term])])
        for register in range(system.shape[1] // 2):
            store(system, i, register, spread(0.0))
        row, residual, total, begin = system[i], 0j, 0.0, uint64(starts[first])
        for term in range(first, last):
            m, end = uint64(monomials[term]), uint64(starts[term + uint64(1)])
            share = shares[uint64(min(top - own_levels[term] - levels[m], len(shares) - 1))]
            value = coefficients[term] * mantissas[m]
            value = complex(share * value.real, share * value.imag)
            for k in range(begin, end):
                row[uint64(factors[k])] += value
            residual, total, begin = residual + value, total + magnitude(value), end
        phase = complex(1.0 - _PHASES[0] * (i % 5), _PHASES[1] - _PHASES[2] * (i % 3))
        row[n + _CORRECTION] = residual
        row[n + _NOISE] = OPERATION_ERROR * total * (_TERM_ROUNDINGS + abs(top) + angle) * phase
    return eliminate_in_lanes(system)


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
        size = _column_size(paths.system, n + _CORRECTION)
        for j in range(n):
            z[j] -= paths.system[j, n + _CORRECTION]
        if iteration == 0:
            first, strain = size, size / (_FIRST_CORRECTION * paths.care)
        if size <= _NOISE_MARGIN * _column_size(paths.system, n + _NOISE) and strain <= 1.0:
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
                s, last_step, noise = target, step, _column_size(paths.system, n + _NOISE)
                if s in (CHECKPOINT, END):
                    _correct(paths, trial, s)
                    _correct(paths, trial, s)
                for j in range(n):
                    before[j], slope_before[j] = z[j], slope[j]
                    z[j], slope[j] = trial[j], -paths.system[j, n + _SLOPE]
                    if s == CHECKPOINT and noise < CLEAN:
                        paths.checkpoints[path, j] = z[j]
                if s == END or noise > _LOST_IN_NOISE:
                    break
            elif step < (_SHORTEST_STEP if noise < REGULAR else _SHORTEST_SINGULAR_STEP):
                break
            factor = (_AIMED_STRAIN / (strain + _LEAST_STRAIN)) ** (1 / 4)  # the error has order 4
            step *= max(_LEAST_FACTOR, min(_MOST_FACTOR, factor))
        paths.reached[path], paths.noise[path] = s, noise
