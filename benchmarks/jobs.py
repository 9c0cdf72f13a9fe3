"""The stretches of curve on which bifkit races AUTO."""

from __future__ import annotations

from dataclasses import dataclass

import bifkit as bk
from benchmarks.problems import circuit, co_oxidation, lorenz84, morris_lecar
from bifkit.models import lmhq


@dataclass(frozen=True, eq=False)
class Job:
    """A curve, followed both ways from its start to the edges of `ranges`.

    `start` is a model, or another job and the label of one of its points. `finds` lists the
    special points that both sides must report. `reference` is a special point or an end of the
    stretch; the value of its first parameter comes from benchmarks/references.py.
    """

    model: str
    kind: str
    start: bk.Model | tuple[Job, str]
    ranges: dict[str, tuple[float, float]]
    finds: str
    reference: dict[str, float]

    @property
    def name(self) -> str:
        curve = "" if self.kind in ("equilibria", "cycles") else " curve"
        return f"{self.kind}{curve}, {self.model}"

    @property
    def periodic(self) -> bool:
        return self.kind in ("cycles", "LPC", "PD", "NS", "HOM")

    @property
    def root(self) -> Job:
        """The branch of equilibria from which this job descends."""
        return self.start[0].root if isinstance(self.start, tuple) else self


def _lmhq() -> list[Job]:
    name, h = "LMHQ", (0, 0.012)
    rest = Job(name, "equilibria", lmhq, {"h": (0.001, 0.07)}, "H", {"h": 0.010247908915848})
    cycles = Job(
        name, "cycles", (rest, "H1"), {"h": (0.003, 0.07)}, "NS PD", {"h": 0.00350115840248}
    )
    # The folds of cycles lie at a smaller b.
    low_rest = Job(name, "equilibria", lmhq.replace(b=0.13), {"h": (0.001, 0.07)}, "H", {})
    low_cycles = Job(name, "cycles", (low_rest, "H1"), {"h": (0.0029, 0.07)}, "LPC LPC NS", {})
    return [
        rest,
        Job(
            name,
            "H",
            (rest, "H1"),
            {"h": (1e-4, 0.012), "b": (0.04, 1)},
            "",
            {"h": 0.0093180142248696, "b": 1},
        ),
        cycles,
        Job(
            name,
            "PD",
            (cycles, "PD1"),
            {"h": h, "b": (0.15, 0.8)},
            "R2",
            {"h": 0.001900338902792, "b": 0.15},
        ),
        Job(
            name,
            "LPC",
            (low_cycles, "LPC1"),
            {"h": (0.001, 0.012), "b": (0.04, 1)},
            "CPC",
            {"b": 0.0677419112985, "h": 0.001},
        ),
        Job(
            name,
            "NS",
            (cycles, "NS1"),
            {"h": h, "b": (0.15, 1)},
            "",
            {"h": 0.004001138105968, "b": 0.15},
        ),
    ]


def _co_oxidation() -> list[Job]:
    name, q2 = "CO oxidation", (0.5, 2.3)
    rest = Job(name, "equilibria", co_oxidation, {"q2": q2}, "H H LP LP", {"q2": 1.040991569533})
    cycles = Job(name, "cycles", (rest, "H1"), {"q2": (0.5, 1.05)}, "LPC", {"q2": 1.039162965369})
    return [
        rest,
        Job(
            name,
            "LP",
            (rest, "LP1"),
            {"q2": q2, "k": (0.1, 1.2)},
            "BT BT CP",
            {"q2": 1.493938444514, "k": 1.2},
        ),
        Job(
            name,
            "H",
            (rest, "H1"),
            {"q2": q2, "k": (0.1, 0.7)},
            "GH GH",
            {"q2": 1.286493980145, "k": 0.7},
        ),
        cycles,
        Job(
            name,
            "LPC",
            (cycles, "LPC1"),
            {"q2": q2, "k": (0.35, 0.41)},
            "",
            {"q2": 0.9810984046304, "k": 0.35},
        ),
    ]


def _lorenz84() -> list[Job]:
    name = "Lorenz-84"
    rest = Job(name, "equilibria", lorenz84, {"F": (1, 3)}, "H H H LP", {"F": 2.859875412748})
    return [
        rest,
        Job(
            name,
            "LP",
            (rest, "LP1"),
            {"F": (1, 3), "T": (-0.06, 0.06)},
            "BT BT CP ZH ZH",
            {"F": 1.63889652328, "T": 0.06},
        ),
    ]


def _circuit() -> list[Job]:
    name, nu = "circuit", (-0.9, -0.55)
    model = circuit.replace(eps=0.001, x=0.00125, y=-0.001, z=0.000525)
    rest = Job(name, "equilibria", model, {"nu": nu}, "H", {})
    cycles = Job(
        name, "cycles", (rest, "H1"), {"nu": (-0.65, -0.55)}, "LPC NS PD", {"nu": -0.6146816768752}
    )
    return [
        cycles,
        Job(
            name,
            "PD",
            (cycles, "PD1"),
            {"nu": nu, "beta": (0.4, 0.6)},
            "",
            {"nu": -0.6455799953818, "beta": 0.6},
        ),
        Job(
            name,
            "LPC",
            (cycles, "LPC1"),
            {"nu": nu, "beta": (0.4, 0.52)},
            "",
            {"nu": -0.6182839701585, "beta": 0.4},
        ),
        Job(
            name,
            "NS",
            (cycles, "NS1"),
            {"nu": nu, "beta": (0.4, 0.55)},
            "",
            {"nu": -0.6182914926432, "beta": 0.4},
        ),
    ]


def _loops() -> list[Job]:
    convection = bk.Model(
        "x' = s*(y - x); y' = rho*x - y - x*z; z' = x*y - 8/3*z", dict(rho=20, s=10), [7, 7, 19]
    )
    cases = {
        "Lorenz": (convection, {"rho": (5, 26), "s": (5, 20)}, {"rho": 16.09389827487, "s": 20}),
        "Morris-Lecar": (
            morris_lecar,
            {"y": (0, 0.2), "z": (0.085, 0.12)},
            {"y": 0.0308248269765, "z": 0.12},
        ),
    }
    jobs = []
    for name, (model, plane, end) in cases.items():
        line = dict(list(plane.items())[:1])
        rest = Job(name, "equilibria", model, line, "", {})
        cycles = Job(name, "cycles", (rest, "H1"), line, "", {})
        jobs.append(Job(name, "HOM", (cycles, "HOM1"), plane, "", end))
    return jobs


JOBS = [*_lmhq(), *_co_oxidation(), *_lorenz84(), *_circuit(), *_loops()]
