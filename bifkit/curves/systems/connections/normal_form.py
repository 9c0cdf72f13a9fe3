"""What the eigenvalues of its saddles say of a connecting orbit."""

import math
from typing import Any, cast

import numpy as np

from bifkit.curves.systems.connections.problem import RATIO, ConnectionProblem
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.struct import Vector
from bifkit.model.positivity import positive_states

_UNFOLDED = 1e-6  # of its terms: parameters that push less along the null vector cannot fold it


def _leading(problem: ConnectionProblem, x: Vector) -> tuple[complex, complex]:
    """Return the weakest unstable and stable eigenvalue among the states that the orbit has."""
    found = problem.connection(x)
    jacobian = problem.field.jacobian(found.equilibria[0], problem.parameters(x))
    present = found.orbit.states.any(axis=(0, 1))
    present |= ~np.isin(np.arange(len(jacobian)), positive_states(problem.model))
    values = np.linalg.eigvals(jacobian[np.ix_(present, present)])
    values = values[np.argsort(-values.real)]
    return complex(values[found.unstable_count - 1]), complex(values[found.unstable_count])


def critical_saddle(problem: CurveProblem, x: Vector) -> Vector:
    """Return the saddle that has the eigenvalue nearest to zero."""
    saddles = cast(ConnectionProblem, problem).connection(x).equilibria
    spectra = np.linalg.eigvals(problem.field.jacobian(saddles, problem.parameters(x)))
    return np.asarray(saddles[np.abs(spectra).min(axis=1).argmin()])


def _is_fold(problem: CurveProblem, x: Vector) -> bool:
    saddle, n = critical_saddle(problem, x), len(problem.typical)
    sizes = np.abs(saddle) + problem.typical
    slopes = problem.field.jacobian(saddle, problem.parameters(x), problem.free)
    slopes = slopes * np.append(sizes, problem.widths) / sizes[:, None]
    left = np.linalg.svd(slopes[:, :n])[0][:, -1]
    return bool(np.abs(left @ slopes[:, n:]).max() > _UNFOLDED * np.abs(slopes).max())


def describe_saddles(
    problem: CurveProblem, x: Vector, diagnostics: Vector, role: str
) -> dict[str, Any]:
    """Return the normal form of a point of that role, as docs/bifurcations.md lists it."""
    if role == "NCH":
        return {"type": "fold" if _is_fold(problem, x) else "branch point"}
    if problem.kind.name != "HOM":
        ratio = float(problem.memory(diagnostics)[RATIO])
        return {} if math.isnan(ratio) else {"ratio": ratio}
    growth, decay = _leading(cast(ConnectionProblem, problem), x)
    form: dict[str, Any] = {"saddle_quantity": growth.real + decay.real}
    if role != "HOM":  # a special point lies between two types
        return form
    weakest = min(growth, decay, key=lambda value: abs(value.real))
    is_focus = bool(growth.imag or decay.imag)
    return form | {
        "type": "Shilnikov" if weakest.imag else "saddle-focus" if is_focus else "saddle"
    }
