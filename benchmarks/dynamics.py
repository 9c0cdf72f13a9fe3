"""Race `simulate` against scipy's ``solve_ivp``, and `regime_map` against JiTCODE.

Each function returns rows in which `target` is the least ``peer_s/ours_s`` that passes.
bifkit runs at its defaults, warm. Each peer gets its fastest
method and the cheapest setting that is about as accurate. Times are CPU times on one thread,
except in the race between one thread and two.
"""

from __future__ import annotations

import math
import shutil
import time
import warnings
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import bifkit as bk
from benchmarks.timing import least_times
from bifkit.models import lmhq

Row = dict[str, Any]
Slope = Callable[[float, Any], list[Any]]

INSTALL_JITCODE = "JiTCODE needs a C compiler and: pip install jitcode"
# LMHQ at h = 0.007: fixed-step RK4 with Gram-Schmidt, 32 runs of 40,000 years, good to 1e-4.
LEADING_EXPONENT = 0.01569


def _row(job: str, peer: str, ours: float, theirs: float | None, target: float, **more: Any) -> Row:
    row = {"job": job, "peer": peer, "ours_s": ours, "peer_s": theirs, "target": target}
    return row | {"ours_error": None, "peer_error": None, "note": ""} | more


def _seconds(
    call: Callable[[], Any], repeats: int, clock: Callable[[], float] = time.process_time
) -> float:
    times = []
    for _ in range(repeats):
        began = clock()
        call()
        times.append(clock() - began)
    return min(times)


def _lmhq_slope(h: float, exp: Callable[[Any], Any] = math.exp) -> Slope:
    def slope(t: float, u: Any) -> list[Any]:
        L, M, H, Q = u
        initiation = 0.05 + 6 * (L + M) * exp(-3.5 * (H + 2 * Q) / (L + 1))
        return [initiation - 0.92 * L, 0.4 * L - 0.15 * M, h * M - 0.062 * H, 0.52 * L - Q]

    return slope


def _van_der_pol(t: float, u: Any) -> list[Any]:
    x, y = u
    return [y, 1000 * (1 - x * x) * y - x]


def _robertson(t: float, u: Any) -> list[Any]:
    a, b, c = u
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]


def _race_solve_ivp(job: str, model: bk.Model, slope: Slope, t_end: float, stiff: bool) -> Row:
    """The error is the largest relative one at twenty times, so both need their dense output."""
    start, times = list(model.init.values()), np.linspace(0, t_end, 21)[1:]

    def solve(method: str, tolerance: float) -> Any:
        def on_floats(t: float, u: Any) -> list[Any]:  # twice as fast as on numpy's scalars
            return slope(t, u.tolist())

        options = {"rtol": tolerance, "atol": 1e-8 * tolerance, "dense_output": True}
        return solve_ivp(on_floats, (0, t_end), start, method, **options).sol

    methods = ("Radau", "LSODA") if stiff else ("DOP853", "LSODA")
    truth = solve(methods[0], 3e-14)(times)
    ours_error = np.abs(bk.simulate(model, t_end)(times).T / truth - 1).max()
    entries = []
    for method in methods:
        for tolerance in np.logspace(-7, -13, 13):
            error = np.abs(solve(method, tolerance)(times) / truth - 1).max()
            if error <= 2 * ours_error:
                break
        entries.append((_seconds(partial(solve, method, tolerance), 2), method, tolerance, error))
    _, method, tolerance, error = min(entries)
    ours, theirs = least_times(
        partial(bk.simulate, model, t_end), partial(solve, method, tolerance)
    )
    errors = {"ours_error": float(ours_error), "peer_error": float(error)}
    return _row(f"simulate, {job}", f"solve_ivp ({method})", ours, theirs, 50, **errors)


def simulation() -> list[Row]:
    """Return the races against ``solve_ivp``, two of them stiff."""
    oscillator = bk.Model("x' = y; y' = 1000*(1 - x^2)*y - x", init=[2, 0])
    reactions = bk.Model(
        "a' = -0.04*a + 1e4*b*c; b' = 0.04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2", init=[1, 0, 0]
    )
    jobs = [
        ("LMHQ, 100 years", lmhq, _lmhq_slope(0.07), 100, False),
        ("LMHQ torus, 1000 years", lmhq.replace(h=0.0085), _lmhq_slope(0.0085), 1000, False),
        ("van der Pol, mu = 1000", oscillator, _van_der_pol, 3000, True),
        ("Robertson", reactions, _robertson, 1e7, True),
    ]
    return [_race_solve_ivp(*job) for job in jobs]


def _jitcode_cell(error_allowed: float) -> tuple[float, float]:
    """Return JiTCODE's time for a cell that is as accurate as ours, and its error."""
    import symengine
    from jitcode import jitcode_lyap, y

    slope = _lmhq_slope(0.007, symengine.exp)(0.0, [y(i) for i in range(4)])
    system = jitcode_lyap(slope, n_lyap=2, verbose=False, simplify=False)
    with TemporaryDirectory() as folder, chdir(folder):  # or setuptools reads our pyproject.toml
        system.compile_C()
    system.set_integrator("dop853", rtol=1e-6, atol=1e-6)
    # The tangents are made orthonormal only every 50 years, to spare it Python's overhead.
    times, transient, starts = np.arange(50.0, 12_001, 50), 4, np.linspace(0.8, 1.2, 24)
    rates, began = [], time.process_time()
    for light in starts:
        system.set_initial_value([light, *list(lmhq.init.values())[1:]], 0.0)
        rates.append([system.integrate(t)[1][0] for t in times])
    seconds = (time.process_time() - began) / len(starts)
    means = np.cumsum(np.array(rates)[:, transient:], axis=1) / np.arange(1, len(times) - 3)
    errors = np.sqrt(np.mean((means - LEADING_EXPONENT) ** 2, axis=0))
    enough = min([*np.flatnonzero(errors <= error_allowed), len(errors) - 1])
    return seconds * (transient + enough + 1) / len(times), float(errors[enough])


def regime_cell() -> list[Row]:
    """Return the race on chaotic cells, which are the dearest common kind.

    The error is the root mean square, over many initial states, of that of the leading exponent.
    """
    scan = partial(bk.regime_map, lmhq.replace(h=0.007), threads=1, progress=False)
    starts = {"L": np.linspace(0.8, 1.2, 512)}
    error = float(np.sqrt(np.mean((scan(starts).exponents[:, 0] - LEADING_EXPONENT) ** 2)))
    ours = _seconds(lambda: scan(starts), 3) / 512
    row = _row("regime_map, a chaotic cell", "jitcode_lyap", ours, None, 20, ours_error=error)
    if not (find_spec("jitcode") and shutil.which("cc")):
        return [row | {"note": INSTALL_JITCODE}]
    with warnings.catch_warnings(action="ignore"):
        row["peer_s"], row["peer_error"] = _jitcode_cell(error)
    return [row]


def _plane(rows: int, columns: int, threads: int) -> bk.RegimeMap:
    values = {"s": np.linspace(3.5, 8, rows), "delta": np.linspace(0.02, 0.25, columns)}
    return bk.regime_map(lmhq.replace(h=0.007), values, threads=threads, progress=False)


def regime_threads() -> list[Row]:
    """Return the race of two threads against one, by the clock; it needs two idle cores."""
    _plane(8, 8, 1)
    two, one = (_seconds(partial(_plane, 100, 100, n), 2, time.perf_counter) for n in (2, 1))
    return [_row("regime_map, 100 x 100 cells, two threads", "one thread", two, one, 1.7)]
