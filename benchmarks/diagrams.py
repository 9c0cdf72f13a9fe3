"""The time of a whole diagram, warm, by the clock."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Mapping

import bifkit as bk
from benchmarks import problems
from benchmarks.epidemics import MID_SIZE
from benchmarks.table import Row
from bifkit.models import dealers, ecstasy, lmhq

_Ranges = Mapping[str, tuple[float, float]]
_Job = tuple[bk.Model, _Ranges]

LIMIT, CHAOTIC_LIMIT = 5, 30
MID_SIZE_LIMIT, FORCED_LIMIT, FORCED_PLANE_LIMIT = 2, 3, 15
TWO_THREADS = 1.6
_FIG_4 = {"h": (1e-4, 0.012), "b": (0.01, 1)}
_MID_SIZE_RANGES = dict(
    malaria=(0.1, 1), vaccination=(0.02, 1.5), coinfection=(0.5, 12), dengue=(5, 100)
)
# With the rates of measles, it has coexisting subharmonics and chaos.
_FORCED_SIR = bk.Model(
    "new = b*(1 + e*cos(2*pi*t))*S*I; S' = mu - new - mu*S; I' = new - (g + mu)*I",
    params=dict(mu=0.02, b=1250, g=73, e=0.1),
    init=dict(S=0.06, I=1e-3),
    domain="nonnegative",
    period=1,
)
_JOBS = [
    ("LMHQ", lmhq, "h", (0.003, 0.07)),
    ("ecstasy", ecstasy, "phi", (0.01, 3)),
    ("ecstasy", ecstasy, "eps", (0.01, 0.06)),
    ("dealers", dealers, "z", (0, 1e-3)),
    ("CO oxidation", problems.co_oxidation, "q2", (0.5, 2.3)),
    ("Bratu", problems.bratu, "a", (0.01, 0.5)),
    ("Lorenz", problems.lorenz, "rho", (0, 30)),
    ("A → B → C", problems.abc_reaction, "D", (0, 0.5)),
    ("repressilator", problems.repressilator, "v", (0.1, 20)),
    ("stress switch", problems.stress_switch, "S", (0.1, 20)),
    ("Brusselator", problems.brusselator, "B", (1, 4)),
    ("stirred reactor", problems.stirred_reactor, "D", (0.13, 0.16)),
    ("FitzHugh-Nagumo", problems.fitzhugh_nagumo, "I", (-2.1, 5.1)),
    ("two totals", problems.two_totals, "k9", (1e-4, 1e-3)),
    ("binding", problems.binding, "k1", (0.01, 0.1)),
]


def _plane(text: str, domain: str | None = None, **ranges: tuple[float, float]) -> _Job:
    params = {name: 0.6 * low + 0.4 * high for name, (low, high) in ranges.items()}
    return bk.Model(text, params, domain=domain), ranges


def _row(job: str, model: bk.Model, ranges: _Ranges, limit: float) -> Row:
    """Return the time of the second call, with what it found."""
    try:
        bk.diagram(model, ranges, progress=False)
    except bk.BifkitError as error:
        return Row(job, None, limit, fault=str(error))
    start = time.perf_counter()
    diagram = bk.diagram(model, ranges, progress=False)
    kinds = Counter(point.kind for point in diagram.special())
    seconds = time.perf_counter() - start
    counts = {"branches": len(diagram.branches), **kinds}
    if len(ranges) == 2:
        counts = {**Counter(b.kind for b in diagram.branches), "regions": len(diagram.regions)}
    counts["unfinished"] = len(diagram.unfinished)
    return Row(job, seconds, limit, note=", ".join(f"{k} {n}" for k, n in counts.items() if n))


def run() -> Iterator[Row]:
    for name, model, parameter, bounds in _JOBS:
        yield _row(f"{name} in {parameter}", model, {parameter: bounds}, LIMIT)
    for name, epidemic in MID_SIZE.items():
        ranges = {epidemic.parameter: _MID_SIZE_RANGES[name]}
        yield _row(f"{name} in {epidemic.parameter}", epidemic.model(), ranges, MID_SIZE_LIMIT)
    yield _row("forced SIR in e", _FORCED_SIR, {"e": (0, 0.4)}, FORCED_LIMIT)


def _seconds_on(threads: int) -> float:
    start = time.perf_counter()
    bk.diagram(lmhq, _FIG_4, progress=False, threads=threads)
    return time.perf_counter() - start


def threads() -> Iterator[Row]:
    """Yield the race of two threads against one, by the clock; it needs two idle cores."""
    two, one = map(min, zip(*[(_seconds_on(2), _seconds_on(1)) for _ in range(3)]))
    yield Row("LMHQ, Fig. 4, two threads", two, TWO_THREADS, peer="one thread", theirs=one)


def planes() -> Iterator[Row]:
    yield _row("LMHQ, Fig. 4", lmhq, _FIG_4, CHAOTIC_LIMIT)
    policy = {"s": (3.5, 8), "delta": (0.02, 0.25)}
    yield _row("LMHQ, Fig. 6", lmhq.replace(h=0.007), policy, CHAOTIC_LIMIT)
    seasons = {"e": (0, 0.4), "b": (500, 2000)}
    yield _row("forced SIR", _FORCED_SIR, seasons, FORCED_PLANE_LIMIT)
    bazykin = "x' = x - x*y/(1 + a*x) - 0.01*x^2; y' = -y + x*y/(1 + a*x) - d*y^2"
    allee = "x' = x*(x - 0.2)*(1 - x) - x*y; y' = c*y*(x - m)"
    neuron = """V' = (I - 2*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84) - 2*(V + 60))/20
                w' = phi*((1 + tanh((V - 12)/17.4))/2 - w)*cosh((V - 12)/34.8)"""
    planar = {
        "Bogdanov-Takens": _plane("x' = y; y' = a + b*x + x^2 - x*y", a=(-0.3, 0.3), b=(-1, 0.5)),
        "Bazykin": _plane(bazykin, "nonnegative", a=(0.01, 1), d=(0.005, 0.35)),
        "Allee effect": _plane(allee, "nonnegative", m=(0.3, 1.2), c=(0.2, 2)),
        "Morris-Lecar": _plane(neuron, I=(0, 120), phi=(0.02, 0.5)),
        "pendulum": _plane("x' = v; v' = I - d*v - sin(x)", I=(0.05, 1.5), d=(0.1, 2)),
    }
    for name, job in planar.items():
        yield _row(name, *job, LIMIT)
