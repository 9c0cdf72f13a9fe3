"""What ten times the mesh, the points or the cells costs, in time and in memory.

Kernels allocate nothing, so tracemalloc sees all the memory of a call. The mesh and the points
adapt and never grow exactly tenfold, so each cost is scaled to a tenfold size.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import bifkit as bk
from benchmarks.curves import read
from benchmarks.table import Row, quantity
from benchmarks.timing import cpu_time, least_times
from bifkit.models import lmhq

LIMIT = 12

Work = Callable[[], int]  # does a job and returns its size


def _size_and_memory(work: Work) -> tuple[int, int]:
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _compare(
    name: str, unit: str, small: Work, large: Work, is_slow: bool = False
) -> Iterator[Row]:
    small()
    seconds = [cpu_time(small), cpu_time(large)] if is_slow else least_times(small, large)
    sizes, memory = zip(_size_and_memory(small), _size_and_memory(large), strict=True)
    scale = 10 * sizes[0] / sizes[1]
    fault = "the size did not grow about tenfold" * (not 0.5 < scale < 2)
    for what, costs, texts in (
        ("time", seconds, map(quantity, seconds)),
        ("memory", memory, (quantity(size / 1e6, "MB") for size in memory)),
    ):
        note = " to ".join(f"{text} for {size}" for text, size in zip(texts, sizes, strict=True))
        job, growth = f"ten times the {name}: {what}", scale * costs[1] / costs[0]
        yield Row(job, growth, LIMIT, "×", note=f"{note} {unit}", fault=fault)


def _points(call: Callable[..., bk.Branch], max_step: float) -> int:
    read(branch := call(max_step=max_step, max_points=10**6, progress=False))
    return len(branch)


def _mesh(harmonic: int) -> Work:
    """Return a branch of cycles with `harmonic` waves in each, all of which need their mesh."""
    model = bk.Model(
        "x' = y; y' = F*n^2*cos(n*t) - y - x - x^3",
        params=dict(F=0.5, n=harmonic),
        init=dict(x=0, y=0),
        period="2*pi",
    )
    start = bk.continue_cycles(model, {"F": (0.5, 0.6)})[0]
    call = partial(bk.continue_cycles, start, {"F": (0.5, 1)}, max_step=0.02, progress=False)
    size = sum(len(point.orbit.t) for point in call())

    def work() -> int:
        read(call())
        return size

    return work


def _cells(rows: int, columns: int) -> int:
    values = {"s": np.linspace(3.5, 8, rows), "delta": np.linspace(0.02, 0.25, columns)}
    return bk.regime_map(lmhq.replace(h=0.007), values, threads=1, progress=False).regimes.size


def branches() -> Iterator[Row]:
    """Yield the rows of the mesh and of the points."""
    yield from _compare("mesh", "nodes on the branch", _mesh(4), _mesh(40))
    equilibria = partial(bk.continue_equilibria, lmhq, {"h": (0.001, 0.07)})
    cycles = partial(bk.continue_cycles, equilibria().point("H1"), {"h": (0.003, 0.011)})
    for name, call, step in (("equilibria", equilibria, 1e-3), ("cycles", cycles, 1e-2)):
        small, large = (partial(_points, call, share) for share in (step, step / 10))
        yield from _compare(name, "points", small, large)


def cells() -> Iterator[Row]:
    """Yield the rows of a regime map."""
    yield from _compare("cells", "cells", partial(_cells, 30, 30), partial(_cells, 90, 100), True)
