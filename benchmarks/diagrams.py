"""The time of a whole one-parameter diagram, warm, by the clock."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator

import bifkit as bk
from benchmarks import problems
from benchmarks.table import Row
from bifkit.models import dealers, ecstasy, lmhq

LIMIT = 5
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


def run() -> Iterator[Row]:
    """Yield a row for each model: the second call, with what it found."""
    for name, model, parameter, bounds in _JOBS:
        job = f"{name} in {parameter}"
        try:
            bk.diagram(model, {parameter: bounds}, progress=False)
        except bk.BifkitError as error:
            yield Row(job, None, LIMIT, fault=str(error))
            continue
        start = time.perf_counter()
        diagram = bk.diagram(model, {parameter: bounds}, progress=False)
        kinds = Counter(point.kind for point in diagram.special())
        seconds = time.perf_counter() - start
        counts = {"branches": len(diagram.branches), **kinds, "unfinished": len(diagram.unfinished)}
        note = ", ".join(f"{what} {count}" for what, count in counts.items() if count)
        yield Row(job, seconds, LIMIT, note=note)
