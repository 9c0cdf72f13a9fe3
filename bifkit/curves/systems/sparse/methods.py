"""The methods of Hopf and branch-point curves that need a matrix, for large systems.

They mirror those of `hopf` and `branch_point`. A fold curve needs only the spectrum.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bifkit.continuation.driver import run_method
from bifkit.curves.systems.equilibria import normal_form
from bifkit.curves.systems.equilibria.equations import LARGEST_UNFOLDING
from bifkit.curves.systems.model_curve import LEAST_SQUARE
from bifkit.kernels.struct import Vector

if TYPE_CHECKING:
    from bifkit.curves.systems.sparse.problem import SparseCurve

_COEFFICIENT_NOISE = 1e-6  # of its modulus, from the difference quotients


def _write_rates(curve: SparseCurve, critical_count: int) -> None:
    """Sort the spectrum after its critical part, and end the kind's tests with its real parts."""
    others = curve.spectrum[critical_count:]
    others[:] = others[np.argsort(-others.real, kind="stable")]
    rates = slice(curve.settings.first_edge - len(others), curve.settings.first_edge)
    curve.tests[rates], curve.noise[rates] = others.real, curve.spectrum_error * np.abs(others)


def _hopf_monitor(curve: SparseCurve) -> int:
    run_method(curve.methods.conditions, curve)  # puts the critical pair first
    square = curve.tests[0] = curve.memory[0] = (curve.spectrum[0] * curve.spectrum[1]).real
    curve.tests[1] = np.nan
    if square > LEAST_SQUARE * abs(curve.last_memory[0]):
        at = normal_form.Linearisation(curve._problem, curve.x)
        coefficient = normal_form.resonant_coefficients(at, 1j * square**0.5, (2, 1))[2, 1]
        # The coefficient has a pole wherever the Jacobian is singular.
        real = curve.spectrum[2:].real[curve.spectrum[2:].imag == 0]
        poles = square * np.prod(-real / np.sqrt(real**2 + square))
        curve.tests[1], curve.noise[1] = (
            coefficient.real * poles,
            _COEFFICIENT_NOISE * abs(coefficient * poles),
        )
    _write_rates(curve, 2)
    return 1


def _null_vectors(curve: SparseCurve) -> tuple[Vector, Vector] | None:
    """Return the residual and then the vector, for the left and for the right null vector."""
    n, memory = curve.n, curve.last_memory
    row, units = np.append(0.0, memory[n : 2 * n])[None], np.append(1.0, curve.scales[3:])
    if (factors := curve.pencil().bordered(0.0, memory[:n, None], row, units)) is None:
        return None
    first = np.eye(1, n + 1)[0]
    return factors.refined(first, True), factors.refined(first)


def _branch_point_conditions(curve: SparseCurve) -> int:
    if (vectors := _null_vectors(curve)) is None:
        return 0
    left, across = vectors[0], curve.last_memory[2 * curve.n :]
    curve.values[:] = left[0], left[1:] @ curve.pencil().slopes @ across
    return 1


def _branch_point_monitor(curve: SparseCurve) -> int:
    if (vectors := _null_vectors(curve)) is None:
        return 0
    n, scales, widths = curve.n, curve.scales[3:], curve.settings.high - curve.settings.low
    left, right = vectors[0][1:] * scales, vectors[1][1:] / scales
    across = curve.last_memory[2 * n :]
    normal = (curve.tangent[:2] / widths)[::-1] * [1, -1]
    if along := normal @ (across / widths):
        across = np.sign(along) * normal * widths / np.abs(normal).sum()
    curve.memory[:] = np.concatenate(
        [scales * left / (left @ left), right / scales / (right @ right), across]
    )
    at = normal_form.Linearisation(curve._problem, curve.x)
    right, left = scales * right / np.linalg.norm(right), left / scales / np.linalg.norm(left)
    curve.tests[0], curve.noise[0] = normal_form.quadratic_coefficient(at, right, left)
    critical = np.abs(curve.spectrum).argmin()
    curve.spectrum[critical] = curve.spectrum[0]
    curve.spectrum[0] = 0.0
    _write_rates(curve, 1)
    return bool(abs(curve.x[2]) < LARGEST_UNFOLDING)


# The conditions and the monitor of each kind; None keeps the compiled one.
METHODS: dict[str, tuple[Callable[[SparseCurve], int] | None, ...]] = {
    "H": (None, _hopf_monitor),
    "BP": (_branch_point_conditions, _branch_point_monitor),
}
