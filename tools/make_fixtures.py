"""Write one small saved file of each kind, for later releases to open.

    python tools/make_fixtures.py [FOLDER]

The folder is tests/fixtures/formatN by default. A file that exists is kept: it stands for the
files that users hold. Every model here has closed forms, which test_fixtures.py states.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import sympy

import bifkit as bk
from bifkit.archive import FORMAT_VERSION

BAUTIN = "s = x^2 + y^2; g = a + b*s - s^2; x' = g*x - 2*y; y' = 2*x + g*y"
CUSP = "a + b*x - x^3"
DELAYED = "x[n+1] = y; y[n+1] = a*y - b*x - x^3"
# Seen from the cycle (cos t, 0) in a frame that turns half as fast, the rates are a - b^2 and -1.
TWISTED = """
    u = x - cos(t); m = (a - b^2 - 1)/2 - u^2 - y^2; d = (a - b^2 + 1)/2
    x' = m*u + d*(cos(t)*u + sin(t)*y) - y/2 - sin(t)
    y' = m*y + d*(sin(t)*u - cos(t)*y) + u/2
"""
# Seen from the same cycle, this is the normal form of a Hopf point at a = b^2.
SPIRAL = """
    u = x - cos(t); m = a - b^2 - u^2 - y^2
    x' = m*u - y/10 - sin(t); y' = m*y + u/10
"""
# Sandstede's model: at m = 1 the curve y^2 = x^2 (1 - x) is a loop, whatever a is.
LOOP = """
    x' = a*x + y - a*x^2 + (m - 1)*x*(2 - 3*x)
    y' = x + a*y - 1.5*x^2 - 1.5*a*x*y - 2*(m - 1)*y
"""
# At m = 1 the curves 2 y^2 = (1 - x^2)^2 join the saddles at x = -1 and 1.
LEGS = "x' = y; y' = x^3 - x + a*y*(m - 1 + (1 - x^2)^2 - 2*y^2)"
RING = "r = x^2 + y^2; x' = (m - r)*x - y; y' = x + (m - r)*y; z' = z*(r - a^2 - z^2)"
SIS = [("S", "I", "beta*S*I"), ("I", "S", "gamma*I")]
BALANCED = "x' = b*(x + y) - (mu + k)*x; y' = k*x - mu*y; dead' = mu*(x + y)"
FEW: dict[str, Any] = dict(max_step=1.0)


def bautin() -> bk.Model:
    return bk.Model(BAUTIN, dict(a=-0.1, b=1), dict(x=0, y=0))


def sis() -> bk.Model:
    return bk.Model.from_flows(SIS, dict(beta=0.05, gamma=1), dict(S=10, I=0))


def logistic() -> bk.Model:
    return bk.Model("x[n+1] = r*x*(1 - x)", dict(r=2.9), dict(x=0.6), (0, 1))


def forced(text: str) -> bk.Model:
    return bk.Model(text, dict(a=0.24, b=0.5), dict(x=1, y=0), period="2*pi")


def xpp() -> bk.Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "decay.ode")
        path.write_text("par k=2\n!half=k/2\nx'=-HALF*X\naux twice=2*x\ninit x=3\ndone\n")
        return bk.Model.from_file(path)


def bautin_function(u: Any, p: Any) -> Any:
    s = u[0] ** 2 + u[1] ** 2
    g = p[0] + p[1] * s - s**2
    return g * u[0] - 2 * u[1], 2 * u[0] + g * u[1]


def large_point() -> bk.Point:
    def relax(u: Any, p: Any) -> Any:
        rates = np.empty(len(u))
        for k in range(len(u)):
            rates[k] = p[0] - (k + 1) * u[k]
        return rates

    model = bk.Model.from_function(relax, dict(a=1), np.ones(251))
    return bk.find_equilibria(model)[0]


def branch(model: bk.Model, **ranges: tuple[float, float]) -> bk.Branch:
    return bk.continue_equilibria(model, ranges, **FEW)


def cycles(start: Any, **ranges: tuple[float, float]) -> bk.Branch:
    return bk.continue_cycles(start, ranges, **FEW)


def curve(point: bk.Point, **ranges: tuple[float, float]) -> bk.Branch:
    return bk.continue_bifurcation(point, ranges, **FEW)


def folds(text: str, least: float) -> bk.Branch:
    fold = branch(bk.Model(text, dict(a=0, b=0.03), dict(x=0.17)), a=(-0.01, 0)).point("LP")
    return curve(fold, a=(-0.003, 0.003), b=(least, 0.04))


def delayed(a: float, b: float) -> bk.Model:
    return bk.Model(DELAYED, dict(a=a, b=b), dict(x=0, y=0))


def outer_cycles() -> bk.Branch:
    start = bautin().replace(a=-0.249, x=0.73)
    return cycles(bk.simulate(start, 400), a=(-10, -0.249))


def settled(text: str, params: dict[str, float], init: list[float], **ranges: Any) -> bk.Branch:
    return cycles(bk.simulate(bk.Model(text, params, init), 600), **ranges)


def invaded_doubling() -> bk.Branch:
    text = "x[n+1] = r*x*(1 - x); z[n+1] = z*(a*x - z^2)"
    return settled(text, dict(r=3.2, a=1.5), [0.5, 0], a=(1.5, 1.7))


MAKERS: dict[str, Callable[[], Any]] = {
    "model_text": bautin,
    "model_sympy": lambda: bk.Model({sympy.Symbol("x"): -sympy.Symbol("x") / 3}, init=[3]),
    "model_flows": sis,
    "model_constrained": lambda: bk.Model(
        "x' = y - δ*x; y' = δ*x - y", {"δ": 3}, dict(x=1), (0, None), ["x + y = 2"]
    ),
    "model_xpp": xpp,
    "model_map": logistic,
    "model_forced": lambda: bk.Model("x' = cos(w*t) - x", dict(w=2), [0.2], period="2*pi/w"),
    "model_function": lambda: bk.Model.from_function(
        bautin_function, dict(a=-0.1, b=1), dict(x=0, y=0)
    ),
    "model_age": lambda: bk.epi.age_model("n' = -mu*n; n(0) = 5", dict(mu=0), ages=(0, 8), cells=2),
    "point_alone": lambda: max(
        bk.find_equilibria(sis().replace(beta=0.25)), key=lambda point: point["I"]
    ),
    "point_hopf": lambda: made("equilibria").point("H1"),
    "point_cycle": lambda: made("cycles").point("LPC1"),
    "point_function": lambda: made("equilibria_function").point("H1"),
    "point_large": large_point,
    "equilibria": lambda: branch(bautin(), a=(-0.2, 0.1)),
    "equilibria_conserved": lambda: branch(sis().replace(beta=0.25, S=4, I=6), beta=(0.05, 0.3)),
    "equilibria_function": lambda: branch(made("model_function"), a=(-0.2, 0.1)),
    "equilibria_map": lambda: branch(logistic(), r=(2.8, 3.1)),
    "cycles": outer_cycles,
    "cycles_map": lambda: cycles(made("equilibria_map").point("PD1"), r=(2.9, 3.5)),
    "cycles_forced": lambda: cycles(forced(TWISTED), a=(0.24, 0.26)),
    "curve_LP": lambda: folds(f"x' = {CUSP}", -0.01),
    "curve_BP": lambda: curve(
        made("equilibria_conserved").point("BP"), beta=(0.05, 0.3), gamma=(0.8, 1.2)
    ),
    "curve_H": lambda: curve(made("point_hopf"), a=(-1, 1), b=(-0.5, 1)),
    "curve_LPC": lambda: curve(made("point_cycle"), a=(-1, 0), b=(1, 1.02)),
    "curve_PD": lambda: curve(made("cycles_forced").point("PD"), a=(0, 1), b=(0.5, 0.52)),
    "curve_NS": lambda: curve(
        cycles(forced(SPIRAL), a=(0.24, 0.26)).point("NS"), a=(0, 1), b=(0.5, 0.52)
    ),
    "cycles_to_loop": lambda: settled(LOOP, dict(m=1.002, a=-0.5), [0.9, 0], m=(0.9, 1.002)),
    "curve_HOM": lambda: curve(made("cycles_to_loop").point("HOM"), a=(-0.52, -0.5), m=(0.9, 1.1)),
    "curve_HET": lambda: curve(
        settled(LEGS, dict(m=0.9, a=0.5), [0.5, 0], m=(0.9, 1.1)).point("HET"),
        a=(0.5, 0.52),
        m=(0.9, 1.1),
    ),
    "curve_SNIC": lambda: curve(
        settled("x' = m - a*sin(x)", dict(m=1.1, a=1), [0], m=(0.9, 1.1)).point("SNIC"),
        a=(1, 1.02),
        m=(0.9, 1.1),
    ),
    "curve_BPC": lambda: curve(
        settled(RING, dict(m=0.9, a=1), [1, 0, 0], m=(0.9, 1.1)).point("BPC"),
        a=(1, 1.02),
        m=(0.9, 1.5),
    ),
    "curve_map_BPC": lambda: curve(invaded_doubling().point("BP"), r=(3.2, 3.22), a=(1.4, 1.7)),
    "curve_map_LP": lambda: folds(f"x[n+1] = x + {CUSP}", 0.025),
    "curve_map_BP": lambda: curve(
        branch(delayed(1, 0.5), a=(1, 2)).point("BP"), a=(1, 2), b=(0.4, 0.6)
    ),
    "curve_map_PD": lambda: curve(
        branch(delayed(-1, 0.5), a=(-2, -1)).point("PD"), a=(-2, -1), b=(0.4, 0.6)
    ),
    "curve_map_NS": lambda: curve(
        branch(delayed(0.3, 0.9), b=(0.9, 1.1)).point("NS"), a=(-0.2, 0.4), b=(0, 2)
    ),
    "thinned": lambda: bk.continue_cycles(made("point_hopf"), {"a": (-1, 2)}, max_step=1.5e-3),
    "core": lambda: branch(bk.Model(BALANCED, dict(b=1, mu=1, k=1), [1, 1, 7]), k=(1, 2)),
    "diagram": lambda: bk.diagram(bk.Model("x' = a*x - x^2", dict(a=1)), {"a": (-1, 1)}),
    "trajectory": lambda: bk.simulate(
        bk.Model("x' = -k*x", dict(k=1), dict(x=1)), 2, schedule={1: dict(k=2)}
    ),
    "regime_map": lambda: bk.regime_map(logistic(), {"r": [2.5, 3.2, 3.9, 4.5], "x": [0.2, 0.3]}),
    "orbit_diagram": lambda: bk.orbit_diagram(logistic(), {"r": [2.5, 3.2]}, points=4),
    "ensemble": lambda: bk.gillespie(
        bk.Model.from_flows([("A", "B", "A")], init=dict(A=400, B=0)), 1, 8, 2**100, times=3
    ),
    "r0": lambda: bk.epi.r0(sis(), "I", new_infections={"I": "beta*S*I"}),
    "threshold": lambda: bk.epi.threshold(sis(), {"beta": (0.05, 0.3)}, "I"),
    "sensitivity": lambda: bk.sensitivity(
        sis(), made("r0"), {"beta": (0.1, 0.3), "gamma": (1, 2)}, samples=8, seed=2**100
    ),
}


@cache
def made(name: str) -> Any:
    return MAKERS[name]()


def main() -> None:
    default = Path(__file__).resolve().parent.parent / f"tests/fixtures/format{FORMAT_VERSION}"
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else default
    folder.mkdir(parents=True, exist_ok=True)
    for name in MAKERS:
        if not (path := folder / f"{name}.bifkit").exists():
            made(name).save(path)
            print(f"{path.stat().st_size:8,} {path.name}")


if __name__ == "__main__":
    main()
