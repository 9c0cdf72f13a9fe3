"""Choosing a mesh for an orbit, and moving functions from one mesh to another."""

import math

from bifkit.kernels.collocation import (
    Collocation,
    choose_piece,
    find_missing,
    interval_start,
    linearise,
)
from bifkit.kernels.eigen import rough_eigenvalues
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import LANES, local_vector
from bifkit.kernels.schemes import GAUSS, PERIOD, POINTS, RADAU, SCHEME, SCHEME_COUNT, STAGES
from bifkit.kernels.struct import ComplexVector, Matrix, Vector

FEWEST_INTERVALS = 8
_ERROR_CONSTANT = 3e-4  # the error of collocation on the monomial of degree STAGES + 1
_LONGEST_REACH = 2.2  # h T |eigenvalue| up to which an interval's map is exact to 5e-9
_STIFF_REACH = 10.0
LOOSE_REACH = 3.5  # the same where no multiplier is wanted, only a safe elimination,
MOST_FOR_SAFETY = 32  # for which no more intervals than this are spent

# The columns of the table that describes each interval's needs; densities are intervals a period.
DENSITY, _LASTING_RATE, _FASTEST_RATE, _LEADING = 0, 1, 2, 3


@inner
def _measure_rates(c: Collocation, orbit: Vector, needs: Matrix, roots: ComplexVector) -> float:
    """Find the fastest rate of the linearised flow, and the fastest that is not a decay.

    Returns the logarithm of the most that a perturbation can grow in one period.
    """
    find_missing(c, orbit)
    expansion = 0.0
    n, linear, period, time = c.n, c.linear, orbit[PERIOD], 0.0
    for j in range(c.count):
        start, middle = interval_start(c, j), c.stages // 2
        moment = period * (time + orbit[start] * c.points[c.scheme, middle])
        choose_piece(c, j)
        linearise(c, moment, orbit[start + 1 + middle * n :], 0.0)
        time += orbit[start]
        lasting = fastest = growth = 0.0
        for a in range(n):
            for b in range(n):
                linear[a, b] = linear[a, 1 + b]
        if rough_eigenvalues(linear, n, roots):
            for a in range(n):
                rate = math.sqrt(roots[a].real ** 2 + roots[a].imag ** 2)
                fastest, growth = max(fastest, rate), max(growth, roots[a].real)
                if roots[a].real > -0.5 * rate:
                    lasting = max(lasting, rate)
        needs[j, _LASTING_RATE], needs[j, _FASTEST_RATE] = period * lasting, period * fastest
        expansion += growth * period * orbit[start]
    return expansion


@inner
def _ends_piece(c: Collocation, j: int) -> bool:
    return c.piece_count > 0 and c.piece[j] != c.piece[j + 1]


@inner
def _measure_error(c: Collocation, orbit: Vector, allowed: Matrix, needs: Matrix) -> float:
    """Find the density at which the error is `allowed`, from jumps of the highest derivative."""
    n, count = c.n, c.count
    for j in range(count):
        start = interval_start(c, j)
        needs[j, DENSITY], stretch = 0.0, 1.0 / orbit[start] ** STAGES
        for a in range(n):
            total = 0.0
            for k in range(1, STAGES + 1):
                rise = orbit[start + 1 + k * n + a] - orbit[start + 1 + a]
                total += c.barycentric[c.scheme, k] * rise
            needs[j, _LEADING + a] = total * stretch
    intervals = 0.0
    for j in range(count):
        if _ends_piece(c, j):  # there the derivatives jump by right
            continue
        k = j + 1 if j + 1 < count else 0
        width, jump = 0.5 * (orbit[interval_start(c, j)] + orbit[interval_start(c, k)]), 0.0
        for a in range(n):
            change = abs(needs[k, _LEADING + a] - needs[j, _LEADING + a])
            jump = max(jump, change / max(allowed[j, a], allowed[k, a]))
        density = (_ERROR_CONSTANT * jump / (width * (STAGES + 1))) ** (1.0 / (STAGES + 1))
        needs[j, DENSITY] += density * (1.0 if _ends_piece(c, (j - 1) % count) else 0.5)
        needs[k, DENSITY] += density * (1.0 if _ends_piece(c, k) else 0.5)
        intervals += density * width
    return intervals


@inner
def _share_out(c: Collocation, orbit: Vector, needs: Matrix) -> int:
    """Give each piece a whole number of intervals, so that its ends stay nodes; return the sum.

    It has two at least, as the error is read from neighbours.
    """
    count, first, wanted = 0, 0, 0.0
    for j in range(c.count):
        wanted += needs[j, DENSITY] * orbit[interval_start(c, j)]
        if _ends_piece(c, j):
            given = max(2, math.ceil(wanted))
            for k in range(first, j + 1):
                needs[k, DENSITY] *= given / wanted
            count, first, wanted = count + given, j + 1, 0.0
    return count


@inner
def _whole_intervals(c: Collocation, orbit: Vector, strictness: float, needs: Matrix) -> int:
    """Scale the densities so that the intervals fill whole groups of lanes; return their number."""
    total = 0.0
    for j in range(c.count):
        total += needs[j, DENSITY] * orbit[interval_start(c, j)]
    if not total * strictness < 1e7:
        return 10_000_000
    count = max(FEWEST_INTERVALS, LANES * math.ceil(total * strictness / LANES))
    for j in range(c.count):
        needs[j, DENSITY] *= count / total
    return _share_out(c, orbit, needs) if c.piece_count > 1 else count


@inner
def plan_mesh(
    c: Collocation,
    orbit: Vector,
    allowed: Matrix,
    strictness: float,
    needs: Matrix,
    roots: ComplexVector,
) -> int:
    """Set each interval's wanted density, scaled to whole intervals, and return their number.

    The mesh resolves the orbit to the error `allowed` (de Boor's equidistribution), and also
    the linearised flow, on which the multipliers depend. Fast decay is resolved only until it
    outweighs all growth by far: the multipliers that it makes are tiny either way.
    """
    affordable = max(8.0, 0.7 * _measure_error(c, orbit, allowed, needs))
    enough = (1.5 * _measure_rates(c, orbit, needs, roots) + 55.0) / _LONGEST_REACH
    for _ in range(80):
        resolved = fastest = 0.0
        for j in range(c.count):
            density = needs[j, _FASTEST_RATE] / _LONGEST_REACH
            if needs[j, _FASTEST_RATE] > needs[j, _LASTING_RATE]:
                resolved += min(density, affordable) * orbit[interval_start(c, j)]
                fastest = max(fastest, density)
        if resolved >= enough or fastest <= affordable:
            break
        affordable *= 1.25
    for j in range(c.count):
        decay = min(needs[j, _FASTEST_RATE] / _LONGEST_REACH, affordable)
        needs[j, DENSITY] = max(
            needs[j, DENSITY], needs[j, _LASTING_RATE] / _LONGEST_REACH, decay, 3.0
        )
    return _whole_intervals(c, orbit, strictness, needs)


@inner
def plan_loose_mesh(
    c: Collocation,
    orbit: Vector,
    allowed: Matrix,
    strictness: float,
    needs: Matrix,
    roots: ComplexVector,
) -> int:
    """Do as `plan_mesh` does for an orbit that has no multipliers, so that no decay matters."""
    _measure_error(c, orbit, allowed, needs)
    _measure_rates(c, orbit, needs, roots)
    for j in range(c.count):
        safe = min(needs[j, _LASTING_RATE] / LOOSE_REACH, MOST_FOR_SAFETY)
        needs[j, DENSITY] = max(needs[j, DENSITY], safe, 3.0)
    return _whole_intervals(c, orbit, strictness, needs)


@inner
def plan_stiff_mesh(
    c: Collocation, orbit: Vector, allowed: Matrix, strictness: float, needs: Matrix, rate: float
) -> int:
    """Do as `plan_mesh` does for a large system, of whose rates only a bound is known."""
    _measure_error(c, orbit, allowed, needs)
    lasting = min(rate * orbit[PERIOD] / LOOSE_REACH, MOST_FOR_SAFETY)
    for j in range(c.count):
        needs[j, DENSITY], needs[j, _FASTEST_RATE] = max(needs[j, DENSITY], lasting, 3.0), math.inf
    return _whole_intervals(c, orbit, strictness, needs)


@inner
def is_well_spread(c: Collocation, orbit: Vector, needs: Matrix) -> bool:
    """Tell whether the present mesh is close enough to the planned one to be kept."""
    for j in range(c.count):
        if needs[j, DENSITY] * orbit[interval_start(c, j)] > 1.12:
            return False
    return True


@inner
def lay_mesh(c: Collocation, orbit: Vector, needs: Matrix, count: int, target: Vector) -> None:
    """Write the scheme and the widths of the planned mesh into `target`."""
    j, used, reach = 0, 0.0, 0.0
    for new in range(count):
        width, wanted = 0.0, 1.0
        while j < c.count:
            density = needs[j, DENSITY]
            reach = max(reach, needs[j, _FASTEST_RATE] / density)
            left = orbit[interval_start(c, j)] - used
            if left * density > wanted and new < count - 1:
                width += wanted / density
                used += wanted / density
                break
            width += left
            wanted -= left * density
            j, used = j + 1, 0.0
        target[interval_start(c, new)] = width
    is_stiff = reach > (0.5 * _STIFF_REACH if c.scheme == RADAU else _STIFF_REACH)
    target[SCHEME] = (RADAU if is_stiff else GAUSS) + SCHEME_COUNT * c.logarithms


@inner
def lagrange_weights(c: Collocation, scheme: int, place: float, weights: Vector) -> None:
    """Set the weight of each point of a flow's interval in the value at a place from 0 to 1."""
    points, barycentric, before, after = c.points[scheme], c.barycentric[scheme], 1.0, 1.0
    for k in range(POINTS):
        weights[k] = barycentric[k] * before
        before *= place - points[k]
    for k in range(STAGES, -1, -1):
        weights[k] *= after
        after *= place - points[k]


@inner
def interpolated(c: Collocation, weights: Vector, values: Vector) -> float:
    """Return the state whose node is ``values[0]``. One that is constant stays exactly so."""
    total = 0.0
    for k in range(1, POINTS):
        total += weights[k] * (values[k * c.n] - values[0])
    return values[0] + total


@kernel
def resample(
    c: Collocation, mesh: Vector, sources: Matrix, new_mesh: Vector, count: int, targets: Matrix
) -> None:
    """Evaluate each row of `sources`, a function on the orbit `mesh`, on the points of `new_mesh`.

    Only the states of `targets` are written. Both meshes must be of collocation schemes.
    """
    n, old, new = c.n, int(mesh[SCHEME]) % SCHEME_COUNT, int(new_mesh[SCHEME]) % SCHEME_COUNT
    start, stride = interval_start(c, 0), interval_start(c, 1) - interval_start(c, 0)
    left = time = 0.0
    weights = local_vector(POINTS)
    for j in range(count):
        first = interval_start(c, j)
        for k in range(STAGES + 1):
            moment = time + new_mesh[first] * c.points[new, k]
            while moment > left + mesh[start] and start + stride < len(mesh):
                left += mesh[start]
                start += stride
            place, at = (moment - left) / mesh[start], first + 1 + k * n
            lagrange_weights(c, old, place, weights)
            for row in range(len(sources)):
                source, target = sources[row, start + 1 :], targets[row, at:]
                for a in range(n):
                    target[a] = interpolated(c, weights, source[a:])
        time += new_mesh[first]
