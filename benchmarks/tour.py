"""Use every compiled part of bifkit once. waits.py times this with an empty cache."""

from __future__ import annotations

import pkgutil
from importlib import import_module

import numpy as np

import bifkit as bk
from benchmarks import problems
from benchmarks.large import bratu
from bifkit.kernels.pipeline import Kernel
from bifkit.models import dealers, lmhq


def _curves() -> None:
    model = problems.circuit.replace(eps=0.001, x=0.00125, y=-0.001, z=0.000525)
    plane = {"nu": (-0.9, -0.55), "beta": (0.48, 0.52)}
    rest = bk.continue_equilibria(model, {"nu": plane["nu"]})
    cycles = bk.continue_cycles(rest.point("H1"), {"nu": (-0.65, -0.55)})
    for point in (*rest.special(), *cycles.special()):
        repr((point.normal_form, bk.continue_bifurcation(point, plane)))
    repr((cycles.max("x"), cycles.max("x*y"), cycles.at(nu=-0.6)[0].orbit))
    for point in bk.continue_equilibria(dealers, {"z": (1e-5, 1e-3)}).special():
        bk.continue_bifurcation(point, {"z": (1e-5, 1e-3), "mu": (0, 0.5)})
    for point in bk.continue_equilibria(problems.henon, {"beta": (-0.5, 1.5)}).special():
        bk.continue_bifurcation(point, {"alpha": (1, 2.5), "beta": (-0.5, 1.5)})
    large = bk.Model.from_function(bratu, {"a": 1.0}, np.zeros(300))
    repr(bk.continue_equilibria(large, {"a": (0.5, 4)}).point("LP1").normal_form)


def _ages() -> None:
    model = bk.epi.age_model("x' = -m*x; x(0) = 1", params=dict(m=1), ages=(0, 5), cells=4)
    bk.continue_equilibria(model, {"m": (1, 2)})


def _searches() -> None:
    bk.find_equilibria(problems.lorenz.replace(rho=28))
    bk.find_equilibria(lmhq)


def _runs() -> None:
    bk.simulate(lmhq, 10)(5.0)
    bk.simulate(problems.logistic, 10)
    bk.simulate(problems.fitzhugh_nagumo.replace(eps=1e-5), 1e5)
    bk.lyapunov(bk.Model("x' = sign(1 - x)*(1 - x)^2 - x", init=dict(x=2)))  # one with a switch
    bk.lyapunov(lmhq)
    bk.regime_map(lmhq, {"h": [0.05, 0.07]})
    flows = bk.Model.from_flows([(None, "n", "a"), ("n", None, "n")], dict(a=10), dict(n=0))
    bk.gillespie(flows, 1, 1, 0)


def _kernels() -> dict[str, bool]:
    """Return whether each kernel of the package has been compiled."""
    found = {}
    for module in pkgutil.walk_packages(bk.__path__, "bifkit."):
        if not module.name.startswith(("bifkit.__main__", "bifkit.studies.", "bifkit.models.")):
            for value in vars(import_module(module.name)).values():
                if isinstance(value, Kernel):
                    name = f"{value.__module__.rpartition('.')[2]}.{value.__name__}"
                    found[name] = bool(value.overloads)
    return found


if __name__ == "__main__":
    _curves()
    _ages()
    _searches()
    _runs()
    kernels = _kernels()
    missed = ", ".join(name for name, compiled in kernels.items() if not compiled)
    print(f"{sum(kernels.values())} of {len(kernels)} kernels" + f", not {missed}" * bool(missed))
