"""Use every compiled part of bifkit once, so that its kernels are in the cache.

The build of a wheel runs this, as ``python -m tools.tour``. It takes a process for each core.
"""

from __future__ import annotations

import os
import pkgutil
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

import numpy as np

import bifkit as bk

_MOST_PROCESSES = 4
_LORENZ = "x' = 10*(y - x); y' = rho*x - y - x*z; z' = x*y - b*z"
_CIRCUIT = """
    x' = (-(beta + nu)*x + beta*y - 0.32858*x^3 + 0.93358*(y - x)^3)/0.6
    y' = beta*x - (beta - 0.6)*y - z - 0.93358*(y - x)^3
    z' = y + 0.001
"""


def _cycles() -> None:
    model = bk.Model(_CIRCUIT, dict(nu=-0.9, beta=0.5), [0.00125, -0.001, 0.000525])
    plane = {"nu": (-0.9, -0.55), "beta": (0.48, 0.52)}
    rest = bk.continue_equilibria(model, {"nu": plane["nu"]})
    cycles = bk.continue_cycles(rest.point("H1"), {"nu": (-0.65, -0.55)})
    for point in (*rest.special(), *cycles.special()):
        repr((point.normal_form, bk.continue_bifurcation(point, plane)))
    repr((cycles.max("x"), cycles.max("x*y"), cycles.at(nu=-0.6)[0].orbit))


def _runs() -> None:
    lorenz = bk.Model(_LORENZ, dict(rho=28, b=8 / 3), [1, 1, 1])
    logistic = bk.Model("x[n+1] = r*x*(1 - x)", dict(r=3.2), [0.3])
    bk.simulate(lorenz, 10)(5.0)
    bk.simulate(logistic, 10)
    bk.simulate(bk.Model("x' = 1e6*(cos(t) - x)", init=[0]), 100)
    bk.lyapunov(bk.Model("x' = sign(1 - x)*(1 - x)^2 - x", init=[2]))
    bk.lyapunov(lorenz)
    bk.regime_map(lorenz, {"rho": [5, 28]})
    bk.orbit_diagram(logistic, {"r": [2.5, 3.2]})
    flows = bk.Model.from_flows([(None, "n", "a"), ("n", None, "n")], dict(a=10), dict(n=0))
    bk.gillespie(flows, 1, 1, 0)


def _searches() -> None:
    bk.find_equilibria(bk.Model(_LORENZ, dict(rho=28, b=8 / 3)))
    bk.find_equilibria(bk.Model("x' = exp(-x) - y; y' = x - y"))


def _relax(u: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.asarray(p[0] - u * u - u * np.arange(len(u)))


def _large() -> None:
    model = bk.Model.from_function(_relax, {"a": 1.0}, np.ones(300))
    repr(bk.continue_equilibria(model, {"a": (-1, 2)}).point("LP1").normal_form)
    chain = "; ".join(f"z{i + 1}' = z{i} - 2*z{i + 1}" for i in range(55))
    forced = bk.Model(f"z0' = a*cos(t) - z0; {chain}", dict(a=1), period="2*pi")
    bk.continue_cycles(forced, {"a": (1, 2)}, max_step=1)
    ages = bk.epi.age_model("x' = -m*x; x(0) = 1", params=dict(m=1), ages=(0, 5), cells=4)
    bk.continue_equilibria(ages, {"m": (1, 2)})


def _planes(*cases: tuple[str, tuple[float, float], tuple[float, float]]) -> None:
    for text, one, other in cases:
        model = bk.Model(text, dict(a=float(np.mean(one)), b=float(np.mean(other))))
        repr(bk.diagram(model, {"a": one, "b": other}, progress=False))


def _connections() -> None:
    _planes(
        ("x' = y; y' = a + b*x + x^2 - x*y", (-0.3, 0.3), (-1, 0.5)),
        ("x' = v; v' = a - b*v - sin(x)", (0.3, 1.5), (0.5, 2)),
    )


def _branch_points() -> None:
    circle = "r = x^2 + y^2; x' = (a - r)*x - y; y' = x + (a - r)*y"
    _planes(
        (f"{circle}; z' = z*(r - b - z^2)", (-1, 3), (0.5, 1.5)),
        ("x' = x*(a + b*x - x^2)", (-1, 1), (-1, 1)),
        ("x[n+1] = y; y[n+1] = a*y - b*x - x^3", (0.5, 2), (0.6, 1.05)),
    )


def _kinks() -> None:
    _planes(
        ("T' = a - T*(1 + abs(T - S)); S' = b - S*(0.3 + abs(T - S))", (0.1, 5), (0, 2)),
        ("x' = y; y' = -x + y*(a - b*abs(x))", (-0.5, 0.5), (0.5, 1)),
        ("x[n+1] = a + b*abs(x)", (-1, 1), (-1.2, -0.5)),
    )


def _kernels() -> dict[str, bool]:
    """Return whether each kernel of the package has been compiled."""
    from bifkit.kernels.pipeline import Kernel

    found = {}
    for module in pkgutil.walk_packages(bk.__path__, "bifkit."):
        if module.name.startswith(("bifkit.__main__", "bifkit.studies.", "bifkit.models.")):
            continue
        try:
            values = vars(import_module(module.name)).values()
        except ImportError:  # it serves an extra that is not installed
            continue
        for value in values:
            if isinstance(value, Kernel):
                found[f"{value.__module__}.{value.__name__}"] = bool(value.overloads)
    return found


def _visit(part: Callable[[], None]) -> dict[str, bool]:
    warnings.simplefilter("ignore")
    part()
    return _kernels()


def main() -> None:
    # The long ones first. The later ones then find the shared kernels in the cache.
    parts = (_cycles, _runs, _searches, _large, _connections, _kinks, _branch_points)
    count = min(os.cpu_count() or 1, _MOST_PROCESSES)
    with ProcessPoolExecutor(count, get_context("spawn")) as pool:
        visits = list(pool.map(_visit, parts))
    missed = [name for name in visits[0] if not any(visit[name] for visit in visits)]
    done = f"{len(visits[0]) - len(missed)} of {len(visits[0])} kernels"
    print(done + f", not {', '.join(missed)}" * bool(missed))


if __name__ == "__main__":
    main()
