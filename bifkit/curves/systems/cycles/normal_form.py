"""The cubic coefficients of period doubling and of the Neimark-Sacker bifurcation.

They are those of the periodic normal forms of Kuznetsov, Govaerts, Doedel and Dhooge (2005).
Each homological equation ``h' - A h = R - beta V``, ``h(T) = twist h(0)`` reuses the factors of
the last condensation, and its solvability condition comes out as the border unknown beta.
"""

import math

from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.curves.systems.forms import add_form
from bifkit.kernels.collocation import (
    choose_piece,
    first_row,
    integrate,
    interval_start,
    is_logarithm,
    respond,
)
from bifkit.kernels.cyclic import solve_cyclic
from bifkit.kernels.dense import generic_entry
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.lanes import LANES
from bifkit.kernels.schemes import PERIOD

# The functions along the orbit, each at every node and stage.
EIGENFUNCTION, _CONJUGATE, _MEAN_SHIFT, _HARMONIC, _FORCING, _RESONANT = range(6)


@inner
def _solve(curve: CycleCurve, resonant: int, twist: complex, norm: float, target: int) -> complex:
    """Solve for h, with <V, h> = norm and V the function `resonant`, or no V if that is -1."""
    c, functions, forcing = curve.collocation, curve.functions, curve.forcing
    n, points, blocks, scales = c.n, c.stages + 1, c.blocks, c.scales
    size, spare, extra = c.stages * n, points * n, 1 if resonant >= 0 else 0
    for j in range(c.count):
        for k in range(c.stages):
            for a in range(n):
                row, lane = (j // LANES * c.stages + k) * n + a, j % LANES
                right = functions[_FORCING, j * points + k + 1, a]
                border = -functions[resonant, j * points + k + 1, a]
                forcing[row, 0, lane], forcing[row, 1, lane] = right.real, right.imag
                forcing[row, 2, lane], forcing[row, 3, lane] = border.real, border.imag
    for group in range((c.count + LANES - 1) // LANES):
        for k in range(4):
            integrate(c, group, forcing, k, spare + k)
        respond(c, group, spare, spare + 4)
    columns, rows, nodes = curve.complex_columns, curve.complex_rows, curve.complex_nodes
    largest = 0.0
    for j in range(c.count):
        ahead, row, lane = j + 1 if j + 1 < c.count else 0, first_row(c, j) + size, j % LANES
        for a in range(n):
            response, inverse = blocks[row + a], 1.0 / scales[ahead, a]
            columns[j, a, 0] = (
                complex(response[spare + 2, lane], response[spare + 3, lane]) * inverse
            )
            columns[j, a, extra] = (
                complex(response[spare, lane], response[spare + 1, lane]) * inverse
            )
            rows[j, 0, a] = (
                functions[resonant, j * points + (0 if c.is_map else 1), a].conjugate()
                / scales[j, a]
            )
            largest = max(largest, abs(rows[j, 0, a].real), abs(rows[j, 0, a].imag))
    for j in range(c.count):
        for a in range(n):
            rows[j, 0, a] *= 1.0 / largest
    curve.complex_corner[0, 0], curve.complex_corner[0, 1] = 0.0, -norm
    is_regular = solve_cyclic(
        c.maps, columns, rows, curve.complex_corner, twist, c.count, extra,
        curve.complex_work, curve.complex_factors, nodes,
        curve.complex_transfers, curve.complex_legs, curve.leg_starts,
    )  # fmt: skip
    beta = nodes[0, 0, n] if extra else 0j
    for j in range(c.count if target >= 0 else 0):
        top, lane, solution = first_row(c, j), j % LANES, functions[target, j * points :]
        for a in range(n):
            solution[0, a] = nodes[0, j, a] * scales[j, a]
        for k in range(c.stages):
            for a in range(n):
                response = blocks[top + k * n + a]
                total = complex(response[spare, lane], response[spare + 1, lane])
                total += beta * complex(response[spare + 2, lane], response[spare + 3, lane])
                for b in range(n):
                    total += response[size + b, lane] * solution[0, b]
                solution[k + 1, a] = total
    return beta if is_regular else complex(math.nan, 0.0)


@inner
def _force(curve: CycleCurve, kept: float, factor: float, one: int, two: int, three: int) -> None:
    """Scale the forcing by `kept`, and add a multiple of B(one, two) or C(one, two, three)."""
    c, functions, orbit = curve.collocation, curve.functions, curve.x[curve.free_count :]
    points, time = c.stages + 1, 0.0
    for j in range(c.count):
        start = interval_start(c, j)
        choose_piece(c, j)
        for k in range(1, points):
            slot = 0 if c.is_map else k
            at, out = j * points + slot, functions[_FORCING, j * points + k]
            for a in range(c.n):
                out[a] = out[a] * kept if kept else 0j
            moment = orbit[PERIOD] * (time + orbit[start] * c.points[c.scheme, slot])
            add_form(
                curve, 2 if three < 0 else 3, moment, orbit[start + 1 + slot * c.n :],
                functions[one, at], functions[two, at], functions[three, at], factor,
                curve.directions, out,
            )  # fmt: skip
        time += orbit[start]


@inner
def _find_eigenfunction(curve: CycleCurve, multiplier: complex) -> bool:
    """Solve v' = A v, v(T) = multiplier v(0), with mean square 1, using arbitrary borders."""
    c, functions, orbit = curve.collocation, curve.functions, curve.x[curve.free_count :]
    points = c.stages + 1
    for j in range(c.count):
        for a in range(c.n):
            value = c.scales[j, a] * generic_entry(j * j + 3 * a * a + j * a + 1)
            for k in range(points):
                functions[_FORCING, j * points + k, a] = 0.0
                functions[_RESONANT, j * points + k, a] = value / orbit[PERIOD]
    beta = _solve(curve, _RESONANT, multiplier, 1.0, EIGENFUNCTION)
    square = 0.0
    for j in range(c.count):
        for k in range(c.stages):
            share = orbit[interval_start(c, j)] * c.quadrature[c.scheme, k]
            for a in range(c.n):
                value = functions[EIGENFUNCTION, j * points + k + 1, a]
                if is_logarithm(c, a):  # the norm is that of the model's own states
                    value *= math.exp(orbit[interval_start(c, j) + 1 + (k + 1) * c.n + a])
                square += share * (value.real**2 + value.imag**2)
    factor = 1.0 / math.sqrt(square)
    for at in range(c.count * points):
        for a in range(c.n):
            functions[EIGENFUNCTION, at, a] *= factor
            functions[_CONJUGATE, at, a] = functions[EIGENFUNCTION, at, a].conjugate()
    return not math.isnan(beta.real * factor)


@inner
def _use_flow(curve: CycleCurve, shear: complex) -> None:
    """Put f in the resonant function, and add shear * A v to the forcing."""
    c, functions = curve.collocation, curve.functions
    for j in range(c.count):
        for k in range(c.stages):
            at, lane = j * (c.stages + 1) + k + 1, j % LANES
            for a in range(c.n):
                linear = c.derivatives[(j // LANES * c.stages + k) * c.n + a]
                functions[_RESONANT, at, a] = linear[0, lane]
                for b in range(c.n if shear != 0.0 else 0):
                    slope = linear[1 + b, lane] * functions[EIGENFUNCTION, at, b]
                    functions[_FORCING, at, a] += shear * slope


@kernel
def cubic_coefficient(curve: CycleCurve, multiplier: complex) -> complex:
    """Return d of z' = d z |z|^2, for the orbit of the last ``analyse``.

    The multiplier is -1 or one of a pair on the unit circle. The bifurcation is supercritical
    if Re d < 0. The eigenfunction is left in ``functions[EIGENFUNCTION]``.
    """
    # A kink would add terms that these equations lack.
    if not (curve.needs_normal_form and _find_eigenfunction(curve, multiplier)) or curve.is_kinked:
        return complex(math.nan, 0.0)
    is_flip = multiplier.imag == 0.0
    _force(curve, 0.0, 1.0, EIGENFUNCTION, _CONJUGATE, -1)
    _use_flow(curve, 0j)
    drift = _solve(curve, _RESONANT if curve.is_autonomous else -1, 1.0 + 0j, 0.0, _MEAN_SHIFT)
    if is_flip:
        _force(curve, 0.0, 3.0, EIGENFUNCTION, _MEAN_SHIFT, -1)
    else:
        _force(curve, 0.0, 1.0, EIGENFUNCTION, EIGENFUNCTION, -1)
        drift += _solve(curve, -1, multiplier * multiplier, 0.0, _HARMONIC)
        _force(curve, 0.0, 2.0, EIGENFUNCTION, _MEAN_SHIFT, -1)
        _force(curve, 1.0, 1.0, _CONJUGATE, _HARMONIC, -1)
    _force(curve, 1.0, 1.0, EIGENFUNCTION, EIGENFUNCTION, _CONJUGATE)
    _use_flow(curve, (-3.0 if is_flip else -2.0) * drift)
    return _solve(curve, EIGENFUNCTION, multiplier, 0.0, -1) * (1 / 6 if is_flip else 0.5)
