"""Curves of branch points, which persist only through an invariant set or a symmetry.

The equilibrium equations are singular all along such a curve. Moore's (1980) unfolding
``f + beta psi = 0`` with the conditions ``w J = 0`` and ``w f_p = 0`` is regular, and its
solutions are branch points wherever beta = 0. The memory holds psi, a row phi that is not
orthogonal to the null vector, and the direction across the curve in which f_p is taken.

The test is ``a = w B(q, q)``, whose zeros are the SNT points. On a curve of pitchforks it is
nothing but the error of the state, so its noise is what a shift of the state does to it.
"""

import math
from dataclasses import replace

from bifkit.continuation.curve import DOUBT, Role, copy
from bifkit.curves.kinds.spectrum import take_real, write_rates
from bifkit.curves.systems.equilibria.equations import LARGEST_UNFOLDING, EquilibriumCurve
from bifkit.curves.systems.kind import Kind
from bifkit.kernels.calls import call_model
from bifkit.kernels.dense import eliminate, generic_entry
from bifkit.kernels.jit import inner, kernel

_SHIFT = 1e-7  # of each state's unit: a hundred times its usual error
_ACROSS = 1e-4  # its share off the null vector, where a stiff model magnifies any shift
_DOUBT_MARGIN = 1e3  # the multiple of the spectrum's doubt that difference quotients add to it


@inner
def _solve_bordered(curve: EquilibriumCurve, transposed: bool) -> bool:
    """Leave the scaled right or left null vector, then its residual, in the last column."""
    n, matrix, scales, memory = curve.n, curve.matrix, curve.scales[3:], curve.last_memory
    for i in range(n):
        column, row = memory[i] / scales[i], memory[n + i] * scales[i]
        for k in range(n):
            entry = curve.linear[i, 1 + k] * scales[k] / scales[i]
            matrix[k if transposed else i, i if transposed else k] = entry
        matrix[i, n], matrix[n, i] = (row, column) if transposed else (column, row)
        matrix[i, n + 1] = 0.0
    matrix[n, n], matrix[n, n + 1] = 0.0, 1.0
    return eliminate(matrix, n + 1, n + 2) != 0


@inner
def _quadratic_coefficient(curve: EquilibriumCurve, shift: float) -> tuple[float, float]:
    """Return a for unit scaled null vectors, and the size of its terms.

    A `shift` moves the state along the null vector of the last call.
    """
    n, scales, joined, value = curve.n, curve.scales[3:], curve.directions[0], curve.directions[1]
    for i in range(n):
        joined[i] = curve.x[3 + i]
        if shift:
            across = _ACROSS * scales[i] * (1.0 + generic_entry(i + 1))
            joined[i] += shift * (joined[n + i] + across)
    call_model(curve.linearisation, 0.0, joined, curve.p, curve.linear)
    for i in range(n if curve.on_circle else 0):
        curve.linear[i, 1 + i] -= 1.0
    is_regular, right, left = _solve_bordered(curve, False), 0.0, 0.0
    for i in range(n):
        right += curve.matrix[i, n + 1] ** 2
        joined[n + i] = joined[2 * n + i] = curve.matrix[i, n + 1] * scales[i]
    call_model(curve.second_form, 0.0, joined, curve.p, value)
    if not (is_regular and _solve_bordered(curve, True)):
        return math.nan, math.nan
    total, terms = 0.0, 0.0
    for i in range(n):
        left += curve.matrix[i, n + 1] ** 2
        total += curve.matrix[i, n + 1] * value[i] / scales[i]
        terms += abs(curve.matrix[i, n + 1] * value[i] / scales[i])
    return total / (right * math.sqrt(left)), terms / (right * math.sqrt(left))


@kernel
def conditions(curve: EquilibriumCurve) -> int:
    n, linear, across = curve.n, curve.linear, curve.last_memory[2 * curve.n :]
    is_regular = _solve_bordered(curve, True)
    curve.values[0], curve.values[1] = curve.matrix[n, n + 1], 0.0
    for i in range(n):
        slope = linear[i, n + 1] * across[0] + linear[i, n + 2] * across[1]
        curve.values[1] += curve.matrix[i, n + 1] / curve.scales[3 + i] * slope
    return is_regular


@kernel
def monitor(curve: EquilibriumCurve) -> int:
    settings = curve.settings
    n, memory, scales = curve.n, curve.memory, curve.scales[3:]
    copy(curve.last_memory, memory, len(memory))
    for side in range(2):
        if not _solve_bordered(curve, side == 0):
            return 0
        square = 0.0
        for i in range(n):
            square += curve.matrix[i, n + 1] ** 2
        for i in range(n):  # dividing by the square keeps the border's length
            unit = 1.0 / scales[i] if side else scales[i]
            memory[side * n + i] = unit * curve.matrix[i, n + 1] / square
    widths = (settings.high[0] - settings.low[0], settings.high[1] - settings.low[1])
    one, other = curve.tangent[1] / widths[1], -curve.tangent[0] / widths[0]
    along = one * memory[2 * n] / widths[0] + other * memory[2 * n + 1] / widths[1]
    if along != 0.0:
        factor = (1.0 if along > 0.0 else -1.0) / (abs(one) + abs(other))
        memory[2 * n], memory[2 * n + 1] = factor * one * widths[0], factor * other * widths[1]
    shift = _SHIFT + _DOUBT_MARGIN * curve.diagnostics[DOUBT]
    _quadratic_coefficient(curve, 0.0)  # for the null vector
    beside = _quadratic_coefficient(curve, shift)[0]
    curve.tests[0], terms = _quadratic_coefficient(curve, 0.0)  # last, to leave `linear` as it was
    curve.noise[0] = abs(beside - curve.tests[0]) + shift * terms
    take_real(curve, 1.0 if curve.on_circle else 0.0)
    write_rates(curve, 1)
    return abs(curve.x[2]) < LARGEST_UNFOLDING


BRANCH_POINT = Kind(
    "BP",
    monitor,
    (("SNT", Role.SPECIAL),),
    {"fold": "BT", "branch": "BP", "pair": "ZH"},
    conditions,
    condition_count=2,
    critical_count=1,
    memory=(2, 2),
    needs_forms=True,
)
MAP_BRANCH_POINT = replace(
    BRANCH_POINT, crossings={"fold": "R1", "branch": "BP", "flip": "LPPD", "pair": "LPNS"}
)
