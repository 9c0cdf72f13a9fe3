"""Normal-form coefficients at equilibria, after Kuznetsov (Elements of Applied Bifurcation Theory).

Eigenvectors have unit length in all the model's states, whichever a constraint removes.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.model_curve import SMALLEST_SHARE
from bifkit.kernels.dense import generic_vector
from bifkit.kernels.struct import Vector

Power = tuple[int, int]  # of z and of its conjugate
_BIAS = 0.4  # keeps a generic border from being orthogonal to a smooth profile
_SHIFT = 1e-6  # of a state's size: more than its error, and than that of difference quotients
_CUBIC_REACH = 1e-4  # of a state's size: a cubic term that wins from there on hides the quadratic
_SHIFT_ACROSS = 1e-11  # the same off the null vector, where a stiff model magnifies any shift
_DEGENERATE = 1e-9  # of its modulus: a smaller real part is rounding


class Linearisation:
    """The derivatives of a model at an equilibrium."""

    def __init__(self, problem: EquilibriumProblem, x: Vector) -> None:
        self._problem, self.u, self.p = problem, x[problem.lead :], problem.parameters(x)
        self.sizes = np.abs(self.u) + SMALLEST_SHARE * problem.typical
        self.jacobian = problem.jacobian(x)

    def shifted(self, null: Vector) -> "Linearisation":
        """Return the derivatives at a state that is off by more than a branch point's error."""
        problem, across = self._problem, self.sizes * (1 + _BIAS * generic_vector(len(self.u)))
        shift = _SHIFT * null / np.abs(null / self.sizes).max() + _SHIFT_ACROSS * across
        return Linearisation(problem, problem.unknowns(self.p, self.u + shift))

    def inward_sign(self, vector: Vector) -> float:
        """Return the sign with which the vector makes the states that are zero grow; else 1."""
        view = self._problem.numerics
        whole = view.expansion.jacobian(self.u, self.p) @ vector if view.laws else vector
        state = view.expand(self.u, self.p)
        leaving = whole * (np.abs(state) <= _DEGENERATE * np.abs(state).max())
        largest = leaving[np.abs(leaving).argmax()]
        return -1.0 if largest < -_DEGENERATE else 1.0

    def form(self, *vectors: Any) -> Any:
        return self._problem.field.multilinear(self.u, self.p, *vectors)

    def solve(
        self, shift: complex, right: Any, border: Any = None, transposed: bool = False
    ) -> Any:
        """Solve ``(shift - J) h + beta border = right[:n]``, ``<border, h> = right[n]``.

        Returns h then beta; without a border, h of the plain system. States are scaled within.
        """
        n, sizes = len(self.u), 1 / self.sizes if transposed else self.sizes
        matrix = self.jacobian.T if transposed else self.jacobian
        scaled = np.append(right[:n] / sizes, right[n:])
        solution = self._problem.solve_shifted(
            matrix, sizes, shift, scaled, None if border is None else border / sizes
        )
        solution[:n] *= sizes
        return solution

    def eigenvector(self, value: complex, left: bool = False) -> Any:
        """Return an eigenvector of unit length: J q = value q, or w J = value w if `left`."""
        n = len(self.u)
        vector = (generic_vector(n) + _BIAS) * (1 / self.sizes if left else self.sizes)
        vector = self.solve(value, np.append(np.zeros(n), 1.0), vector, left)[:n]
        numerics = self._problem.numerics
        whole = (
            numerics.expansion.jacobian(self.u, self.p) @ vector
            if numerics.laws and not left
            else vector
        )
        largest = whole[np.abs(whole).argmax()]
        return vector * abs(largest) / (largest * np.linalg.norm(whole))


def _splits(total: Power, parts: list[Power]) -> Iterator[list[Power]]:
    """Yield each way to write `total` as a sum of `parts`, without regard to order."""
    if total == (0, 0):
        yield []
    for k, part in enumerate(parts):
        if part[0] <= total[0] and part[1] <= total[1]:
            rest = (total[0] - part[0], total[1] - part[1])
            yield from ([part, *others] for others in _splits(rest, parts[k:]))


def resonant_coefficients(
    at: Linearisation, value: complex, highest: Power
) -> dict[Power, complex]:
    """Return the coefficients g of ``z' = value z + sum g[j, k] z**j conj(z)**k``.

    The centre manifold ``sum h[j, k] z**j conj(z)**k`` of a simple zero eigenvalue (k = 0) or
    imaginary pair is found order by order from the homological equations, up to `highest`.
    """
    n, q = len(at.u), at.eigenvector(value)
    manifold: dict[Power, Any] = {(1, 0): q} | ({(0, 1): q.conj()} if highest[1] else {})
    found: dict[Power, complex] = {}
    powers = product(range(highest[0] + 1), range(highest[1] + 1))
    for j, k in sorted((power for power in powers if sum(power) > 1), key=sum):
        right = np.zeros(n, q.dtype)
        for split in _splits((j, k), list(manifold)):
            repeats = math.prod(map(math.factorial, Counter(split).values()))
            right += at.form(*(manifold[part] for part in split)) / repeats
        for (a, b), g in found.items():
            for lower, factor in (
                ((j - a + 1, k - b), (j - a + 1) * g),
                ((j - b, k - a + 1), (k - a + 1) * np.conj(g)),
            ):
                if sum(lower) > 1 and lower in manifold:
                    right -= factor * manifold[lower]
        shift = (j - k) * value
        if not value or abs(j - k) == 1:
            solution = at.solve(shift, np.append(right, 0.0), q if j > k else q.conj())
            manifold[j, k] = solution[:n]
            if j > k:
                found[j, k] = solution[n]
        else:
            manifold[j, k] = at.solve(shift, right)
    return found


def criticality(coefficient: complex) -> dict[str, str]:
    """Return the "type" entry for a cubic coefficient, whose real part may be only rounding."""
    if not abs(coefficient.real) > _DEGENERATE * abs(coefficient):
        return {"type": "degenerate"}
    return {"type": "supercritical" if coefficient.real < 0 else "subcritical"}


def fold(at: Linearisation) -> dict[str, Any]:
    return {"a": float(resonant_coefficients(at, 0.0, (2, 0))[2, 0].real)}


def cusp(at: Linearisation) -> dict[str, Any]:
    return {"c": float(resonant_coefficients(at, 0.0, (3, 0))[3, 0].real)}


def quadratic_coefficient(at: Linearisation, right: Vector, left: Vector) -> tuple[float, float]:
    """Return ``left B(right, right)`` at a branch point, and a bound on its error."""
    terms = left * at.form(right, right)
    beside = at.shifted(right)
    own_right, own_left = beside.eigenvector(0.0), beside.eigenvector(0.0, left=True)
    own_right *= (right @ right) / (own_right @ right)
    own_left *= (left @ left) / (own_left @ left)
    change = own_left @ beside.form(own_right, own_right) - terms.sum()
    return float(terms.sum()), float(abs(change) + _SHIFT * np.abs(terms).sum())


def branch_point(at: Linearisation) -> dict[str, Any]:
    """Return the type, with a of ``z' = a z**2`` or, if that vanishes, c of ``z' = c z**3``.

    The states that are zero grow with z, so an invasion with a > 0 is backward.
    """
    right, left = at.eigenvector(0.0), at.eigenvector(0.0, left=True)
    value, error = quadratic_coefficient(at, right, left)
    if not abs(value) > error:
        return {"type": "pitchfork"} | cusp(at)
    return {"type": "transcritical", "a": at.inward_sign(right) * fold(at)["a"]}


def hopf(at: Linearisation, omega: float) -> dict[str, Any]:
    c1 = resonant_coefficients(at, 1j * omega, (2, 1))[2, 1]
    return {"omega": omega, "l1": float(c1.real / omega)} | criticality(c1)


def generalised_hopf(at: Linearisation, omega: float) -> dict[str, Any]:
    found = resonant_coefficients(at, 1j * omega, (3, 2))
    return {
        "omega": omega,
        "l1": float(found[2, 1].real / omega),
        "l2": float(found[3, 2].real / omega),
    }


def jordan_chain(at: Linearisation) -> tuple[Vector, Vector, Vector, Vector]:
    """Return q0 and q1, with J q1 = q0, of a double zero eigenvalue, and their duals."""
    n = len(at.u)
    q0, p1 = at.eigenvector(0.0), at.eigenvector(0.0, left=True)
    border = generic_vector(n) + _BIAS
    q1 = at.solve(0.0, np.append(-q0, 0.0), border * at.sizes)[:n]
    p1 = p1 / (p1 @ q1)
    p0 = at.solve(0.0, np.append(-p1, 0.0), border / at.sizes, transposed=True)[:n]
    return q0, q1, p0 - (p0 @ q1) * p1, p1


def symmetric_cubic(at: Linearisation) -> float:
    """Return c of ``x'' = c x**3`` at a BT point whose quadratic term is absent; otherwise 0."""
    q0, q1, _, p1 = jordan_chain(at)
    square = at.form(q0, q0)
    bend = at.solve(0.0, np.append(square, 0.0), q0 + q1 * np.abs(q0).max() / np.abs(q1).max())
    cubic = float(p1 @ (at.form(q0, q0, q0) + 3 * at.form(q0, bend[:-1])) / 6)
    is_symmetric = abs(p1 @ square) * np.abs(q0 / at.sizes).max() < _CUBIC_REACH * abs(cubic)
    return cubic if is_symmetric else 0.0


def bogdanov_takens(at: Linearisation) -> dict[str, Any]:
    """Return a and b of ``x' = y``, ``y' = a x**2 + b x y``."""
    q0, q1, p0, p1 = jordan_chain(at)
    square = at.form(q0, q0)
    return {"a": float(p1 @ square / 2), "b": float(p0 @ square + p1 @ at.form(q0, q1))}
