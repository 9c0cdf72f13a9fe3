"""Hopf curves: a pair of eigenvalues stays on the imaginary axis.

The memory holds the pair's squared frequency.
"""

import math

from bifkit.continuation.curve import DOUBT, Role
from bifkit.curves.kinds.spectrum import modulus, pair_pitch, pair_residual, take_pair, write_rates
from bifkit.curves.systems.equilibria.equations import EquilibriumCurve
from bifkit.curves.systems.forms import add_form
from bifkit.curves.systems.kind import Kind
from bifkit.curves.systems.model_curve import LEAST_SQUARE, ROUNDING, ModelCurve
from bifkit.kernels.dense import eliminate, generic_entry
from bifkit.kernels.jit import inner, kernel

_MODE, _CONJUGATE, _MEAN_SHIFT, _HARMONIC, _FORCING = range(5)
_SINGULAR = 1e-18  # of the squared frequency: with a smaller squared eigenvalue, J is singular
_COEFFICIENT_NOISE = 1e-7  # of its terms, from rounding
_DOUBT_MARGIN = 100.0  # and the multiple of the spectrum's doubt that adds to it


@kernel
def conditions(curve: ModelCurve) -> int:
    take_pair(curve, curve.last_memory[0])
    curve.values[0] = pair_residual(curve, curve.spectrum[0], curve.spectrum[1])
    return 1


@inner
def _solve(
    curve: EquilibriumCurve, shift: complex, bordered: bool, norm: float, target: int
) -> complex:
    """Solve (shift - J) h + beta q = forcing with <q, h> = norm; clear the forcing; return beta."""
    n, matrix, vectors = curve.n, curve.complex_matrix, curve.complex_vectors
    scales, size = curve.scales[2:], n + 1 if bordered else n
    for i in range(n):
        inverse = 1.0 / scales[i]
        for k in range(n):
            matrix[i, k] = -curve.linear[i, 1 + k] * scales[k] * inverse
        matrix[i, i] += shift
        matrix[i, n] = vectors[_MODE, i] * inverse
        matrix[n, i] = matrix[i, n].conjugate()
        matrix[i, size], vectors[_FORCING, i] = vectors[_FORCING, i] * inverse, 0.0
    matrix[n, n], matrix[n, n + 1] = 0.0, norm
    failed = math.nan if eliminate(matrix, size, size + 1) == 0 else 0.0
    for i in range(n):
        vectors[target, i] = matrix[i, size] * scales[i] + failed
    return matrix[n, size] + failed


@inner
def _force(curve: EquilibriumCurve, factor: float, one: int, two: int, three: int) -> None:
    vectors = curve.complex_vectors
    add_form(
        curve, 2 if three < 0 else 3, 0.0, curve.x[2:], vectors[one], vectors[two], vectors[three],
        factor, curve.directions, vectors[_FORCING],
    )  # fmt: skip


@inner
def _cubic_coefficient(curve: EquilibriumCurve, frequency: float) -> tuple[float, float]:
    """Return Re c1 for an eigenvector of unit scaled length, and the size of its terms."""
    n, vectors, scales = curve.n, curve.complex_vectors, curve.scales[2:]
    for i in range(n):
        vectors[_MODE, i], vectors[_FORCING, i] = (
            scales[i] * generic_entry(i * i + 1),
            0.0,
        )
    _solve(curve, 1j * frequency, True, 1.0, _MODE)
    square = 0.0
    for i in range(n):
        square += (modulus(vectors[_MODE, i]) / scales[i]) ** 2
    for i in range(n):
        vectors[_MODE, i] *= 1.0 / math.sqrt(square)
        vectors[_CONJUGATE, i] = vectors[_MODE, i].conjugate()
    _force(curve, 1.0, _MODE, _CONJUGATE, -1)
    _solve(curve, 0j, False, 0.0, _MEAN_SHIFT)
    _force(curve, 1.0, _MODE, _MODE, -1)
    _solve(curve, 2j * frequency, False, 0.0, _HARMONIC)
    _force(curve, 1.0, _MODE, _MODE, _CONJUGATE)
    _force(curve, 2.0, _MODE, _MEAN_SHIFT, -1)
    _force(curve, 1.0, _CONJUGATE, _HARMONIC, -1)
    terms = 0.0
    for i in range(n):
        terms += frequency * (modulus(vectors[_HARMONIC, i]) / scales[i]) ** 2
    coefficient = 0.5 * _solve(curve, 1j * frequency, True, 0.0, _HARMONIC)
    return coefficient.real, terms + modulus(coefficient)


@kernel
def monitor(curve: EquilibriumCurve) -> int:
    spectrum, tests = curve.spectrum, curve.tests
    take_pair(curve, curve.last_memory[0])
    square = tests[0] = curve.memory[0] = pair_pitch(curve, spectrum[0], spectrum[1])
    # The coefficient has a pole wherever the Jacobian is singular.
    tests[1], sign, nearest, fastest = math.nan, 1.0, square, 0.0
    for i in range(2, len(spectrum)):
        nearest = min(nearest, modulus(spectrum[i]) ** 2)
        fastest = max(fastest, modulus(spectrum[i]))
        sign = -sign if spectrum[i].imag == 0.0 and spectrum[i].real < 0.0 else sign
    if square > LEAST_SQUARE * abs(curve.last_memory[0]) and nearest > _SINGULAR * square:
        coefficient, terms = _cubic_coefficient(curve, math.sqrt(square))
        poles = sign * math.sqrt(nearest * square)
        tests[1] = coefficient * poles
        curve.noise[1] = (
            (_COEFFICIENT_NOISE + _DOUBT_MARGIN * curve.diagnostics[DOUBT]) * terms * abs(poles)
        )
        # Where the frequency vanishes, a coefficient that is zero all along keeps the rounding of
        # the other rates. At the step's start that counted for more than it does here.
        curve.noise[1] += ROUNDING * fastest * abs(poles) * max(1.0, curve.last_memory[0] / square)
    write_rates(curve, 2)
    return 1


HOPF = Kind(
    "H",
    monitor,
    (("BT", Role.TERMINAL), ("GH", Role.SPECIAL)),
    {"fold": "ZH", "pair": "HH"},
    conditions,
    condition_count=1,
    critical_count=2,
    memory=(1, 0),
    needs_forms=True,
)
