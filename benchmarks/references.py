"""Solving for the reference points of benchmarks/jobs.py without bifkit.

Run it as ``python -m benchmarks.references``. The equations are typed again here. Jacobians come
from complex steps, cycles from shooting with scipy's DOP853, and each point from Newton's method
on the eigenvalues or multipliers. A loop comes from bisection on the way in which the unstable
manifold leaves the saddle again. bifkit gives only the first guess.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import bisect

from benchmarks.auto_jobs import distance
from benchmarks.curves import follow, starts
from benchmarks.jobs import JOBS, Job

Function = Callable[[Any], Any]


def _lmhq(L, M, H, Q, *, h, b, **_):
    recruits = 0.05 + 6 * (L + M) * np.exp(-3.5 * (H + 2 * Q) / (L + 1))
    return recruits - (0.52 + b) * L, b * L - 0.15 * M, h * M - 0.062 * H, 0.52 * L - Q


def _co_oxidation(x, y, s, *, q2, k, **_):
    z = 1 - x - y - s
    return 5 * z**2 - 2 * x**2 - 10 * x * y, q2 * z - 0.1 * y - 10 * x * y, 0.0675 * (z - k * s)


def _lorenz84(X, Y, Z, U, *, F, T, **_):
    return (
        -(Y**2) - Z**2 + 0.25 * (F - X) - 0.987 * U**2,
        X * Y - X * Z - Y + 0.25,
        X * Y + X * Z - Z,
        -1.04 * U + 0.987 * U * X + T,
    )


def _circuit(x, y, z, *, nu, beta, **_):
    current = 0.93358 * (y - x) ** 3
    return (
        (-(beta + nu) * x + beta * y - 0.32858 * x**3 + current) / 0.6,
        beta * x - (beta - 0.6) * y - z - current,
        y + 0.001,
    )


def _lorenz(x, y, z, *, rho, s, **_):
    return s * (y - x), rho * x - y - x * z, x * y - 8 / 3 * z


def _morris_lecar(v, w, *, y, z, **_):
    calcium, potassium = (1 + np.tanh((v + 0.01) / 0.15)) / 2, (1 + np.tanh((v - z) / 0.145)) / 2
    return (
        y - 0.5 * (v + 0.5) - 2 * w * (v + 0.7) - calcium * (v - 1),
        1.15 * (potassium - w) * np.cosh((v - 0.1) / 0.29),
    )


_FIELDS = {
    "Lorenz": _lorenz,
    "Morris-Lecar": _morris_lecar,
    "LMHQ": _lmhq,
    "CO oxidation": _co_oxidation,
    "Lorenz-84": _lorenz84,
    "circuit": _circuit,
}


def _linearised(field: Function, u: Any, directions: Any) -> tuple[Any, Any]:
    values = field(u[:, None] + 1e-100j * directions)
    return values[:, 0].real, values.imag * 1e100


def _shoot(field: Function, u: Any, duration: float) -> tuple[Any, Any]:
    """Return the state after a time, and its derivative by the first state."""
    n = len(u)

    def variational(_: float, y: Any) -> Any:
        return np.append(*_linearised(field, y[:n], y[n:].reshape(n, n)))

    run = solve_ivp(
        variational, (0, duration), np.append(u, np.eye(n)), "DOP853", rtol=3e-14, atol=1e-16
    )
    return run.y[:n, -1], run.y[n:, -1].reshape(n, n)


def _condition(kind: str, matrix: Any) -> float:
    """Return a number that vanishes at a point of this kind, from its Jacobian or monodromy."""
    if kind == "LPC":  # 1 is a double root of the characteristic polynomial
        return np.polyval(np.polyder(np.poly(matrix)), 1).real
    if kind in ("LP", "PD"):
        return np.linalg.det(matrix + np.eye(len(matrix)) * (kind == "PD"))
    pairs = [value for value in np.linalg.eigvals(matrix) if value.imag > 0]
    return min((value.real if kind == "H" else abs(value) - 1 for value in pairs), key=abs)


def _newton(residual: Function, x: Any) -> tuple[Any, float]:
    """Return a root, and the relative size of the last correction to its last entry."""
    steps = np.diag(1e-7 * np.maximum(np.abs(x), 1e-3 * np.abs(x).max()))
    columns = [(residual(x + step) - residual(x - step)) / (2 * step.max()) for step in steps]
    for _ in range(4):
        change = np.linalg.solve(np.transpose(columns), residual(x))
        x = x - change
    return x, abs(change[-1] / x[-1])


def _way_out(field: Function, saddle: Any, orbit: Any) -> float:
    """Return 1 if the unstable manifold, after one loop, leaves the saddle as it first did."""
    saddle, size = _newton(field, saddle + 1e-9)[0], np.ptp(orbit, axis=0).max()
    values, vectors = np.linalg.eig(_linearised(field, saddle, np.eye(len(saddle)))[1])
    right, left = vectors[:, values.argmax()], np.linalg.inv(vectors)[values.argmax()]
    sign = np.sign(left @ (orbit[len(orbit) // 10] - saddle))

    def leaves(_: float, u: Any) -> float:
        return np.linalg.norm(u - saddle) - 0.05 * size

    leaves.direction, leaves.terminal = 1, 2
    start = saddle + 1e-8 * size * sign * right
    run = solve_ivp(
        lambda _, u: field(u), (0, 1e4), start, "DOP853", events=leaves, rtol=3e-14, atol=1e-20
    )
    return sign * np.sign(left @ (run.y[:, -1] - saddle))


def solve(job: Job) -> tuple[float, float]:
    """Return the first parameter of a job's reference point, and an estimate of its error."""
    branch = follow(job, starts(job)[job])
    points = (branch[0], branch[-1], *branch.special())
    guess = min(points, key=lambda point: distance(point, job.reference))
    kind, name = job.kind if len(job.ranges) == 2 else guess.kind, next(iter(job.reference))
    params = {**guess.model.params, **job.reference}
    first = np.array(list(guess.model.init.values()))

    def field_at(value: float) -> Function:
        return lambda u: np.array(_FIELDS[job.model](*u, **params | {name: value}))

    def at_rest(x: Any) -> Any:
        rate, jacobian = _linearised(field_at(x[-1]), x[:-1], np.eye(len(first)))
        return np.append(rate, _condition(kind, jacobian))

    def on_cycle(x: Any) -> Any:
        last, monodromy = _shoot(field_at(x[-1]), x[:-2], x[-2])
        phase = (x[:-2] - first) @ field_at(params[name])(first)
        return np.append(last - x[:-2], [phase, _condition(kind, monodromy)])

    if kind == "HOM":
        saddle = np.array([guess[state] for state in guess.model.states])
        orbit, bracket = guess.orbit(guess.orbit.t), guess[name] * np.array([1 - 1e-6, 1 + 1e-6])
        value = bisect(lambda v: _way_out(field_at(v), saddle, orbit), *bracket, xtol=1e-15)
        return value, 1e-12
    if job.periodic:
        root, doubt = _newton(on_cycle, np.append(first, [guess.period, guess[name]]))
    else:
        root, doubt = _newton(at_rest, np.append(first, guess[name]))
    return float(root[-1]), doubt


if __name__ == "__main__":
    for job in JOBS:
        (name, stored), (value, doubt) = next(iter(job.reference.items())), solve(job)
        print(
            f"{job.name:26} {name} = {value:.13g} (to {doubt:.0e}); "
            f"jobs.py differs by {abs(stored / value - 1):.0e}",
            flush=True,
        )
