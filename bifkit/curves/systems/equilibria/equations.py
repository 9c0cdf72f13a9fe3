"""The system of equilibria, f(u, p) = 0, and of fixed points, f(u, p) = u, with dense algebra.

The unknowns are the free parameters, then the state. With two conditions an unfolding
parameter beta stands between them, and the system is f + beta * psi, with psi in the memory.
"""

import math

from bifkit.continuation.curve import CURRENT, DOUBT, Stop, copy, parameter_scale
from bifkit.curves.systems.model_curve import (
    SMALLEST_SHARE,
    ModelCurve,
    is_unbounded,
    measure_edges,
    set_parameters,
)
from bifkit.kernels.calls import call_model
from bifkit.kernels.dense import eliminate
from bifkit.kernels.eigen import eigenvalues
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import ComplexMatrix, Matrix, Vector

LARGEST_UNFOLDING = 1e-7  # with a larger beta, a solution is no branch point

_EXACT = 2e-16  # of its terms: a smaller residual is rounding
_EDGE_BLUR = 1e-11  # of its size: the error of a state
_SWAMPED_STEP = 0.1  # of a short step: rounding holds the steps below it
_HUGE = 1e6  # times its typical size: a state whose rounding can do that
_VERTICAL = 1e-5  # the parameter's share of the tangent beside a pole
_CALM = 1e-9  # of the range: at a pole the parameter moves less,
_BLOW_UP = 1.5  # while a state grows by this factor


class EquilibriumCurve(ModelCurve):
    spectrum_error: float
    scales: Vector
    linear: Matrix  # [f | J | f_p]
    matrix: Matrix
    complex_matrix: ComplexMatrix  # work space for the kinds
    complex_vectors: ComplexMatrix
    directions: Matrix


@inner
def _linearise(curve: EquilibriumCurve) -> None:
    u, linear = curve.x[curve.condition_count + 1 :], curve.linear
    set_parameters(curve)
    call_model(curve.linearisation, 0.0, u, curve.p, linear)
    for i in range(curve.n if curve.on_circle else 0):
        linear[i, 0] -= u[i]
        linear[i, 1 + i] -= 1.0


@kernel
def solve(curve: EquilibriumCurve) -> int:
    newton = curve.newton
    n, size, lead = curve.n, curve.size, curve.condition_count + 1
    x, scales, linear, matrix = curve.x, curve.scales, curve.linear, curve.matrix
    _linearise(curve)
    is_exact = True
    for i in range(n):
        residual, terms = linear[i, 0], 0.0
        for j in range(curve.free_count):
            matrix[i, j] = linear[i, 1 + n + j]
        if lead > curve.free_count:
            matrix[i, 2] = curve.last_memory[i]
            residual += x[2] * curve.last_memory[i]
        for j in range(n):
            matrix[i, lead + j] = linear[i, 1 + j]
        for j in range(size):
            terms += abs(matrix[i, j] * x[j])
            matrix[i, j] *= scales[j]
        if not abs(residual) + terms < math.inf:
            newton.saw_nan = True
            return 0
        is_exact = is_exact and abs(residual) <= _EXACT * terms
        for j in range(lead + 1):
            matrix[i, size + j] = 0.0 if j else -residual
    for i in range(lead):
        for j in range(size):
            matrix[n + i, j] = newton.borders[i, j] * scales[j]
        for j in range(lead + 1):
            matrix[n + i, size + j] = 1.0 if j == i + 1 else 0.0
    sign = eliminate(matrix, size, size + lead + 1)
    for i in range(lead + 1):
        for j in range(size):
            # Near a branch point, correcting for rounding errors would only magnify them.
            newton.solutions[i, j] = matrix[j, size + i] * scales[j] if i or not is_exact else 0.0
    return sign


@kernel
def analyse(curve: EquilibriumCurve) -> int:
    n, matrix = curve.n, curve.matrix
    _linearise(curve)
    for i in range(n):
        copy(curve.linear[i, 1:], matrix[i], n)
        matrix[i, i] += 0.0 * curve.linear[i, 0]  # fails a point at which f itself is NaN
    if not eigenvalues(matrix, n, curve.spectrum):
        curve.newton.saw_nan = True
        return 0
    for i in range(n if curve.on_circle else 0):
        curve.spectrum[i] += 1.0
    curve.diagnostics[DOUBT] = curve.spectrum_error
    return 1


@kernel
def describe(curve: EquilibriumCurve) -> int:
    copy(curve.x, curve.signature, curve.size)
    measure_edges(curve, curve.x[curve.condition_count + 1 :], _EDGE_BLUR, True)
    return 1


@kernel
def adapt(curve: EquilibriumCurve) -> int:
    x, scales, largest, lead = (
        curve.samples.points[CURRENT],
        curve.scales,
        curve.largest,
        curve.size - curve.n,
    )
    for i in range(lead):
        scales[i] = parameter_scale(curve, i) if i < curve.free_count else 1.0
    for i in range(curve.n):
        size = curve.typical[i] if curve.periods[i] else abs(x[lead + i])
        largest[i] = max(largest[i], size)
        scales[lead + i] = size + SMALLEST_SHARE * largest[i]
    for i in range(curve.size):
        curve.gauge[i] = 1.0 / scales[i]
        curve.weight[i] = curve.gauge[i] ** 2 / (1.0 if i < lead else curve.n)
    curve.step_limit = math.inf
    # A huge state's rounding errors can swamp the others, and the steps then shrink.
    if curve.pace.has_history and curve.pace.step < _SWAMPED_STEP * curve.settings.short_step:
        for i in range(curve.n):
            is_huge = largest[i] > _HUGE * curve.typical[i] and abs(x[lead + i]) > 0.5 * largest[i]
            if is_huge and abs(curve.samples.tangents[CURRENT, 0]) < _VERTICAL * scales[0]:
                return Stop.UNBOUNDED.value
    return Stop.UNBOUNDED.value if is_unbounded(curve, _CALM, _BLOW_UP) else 0
